"""Mocks of the nodes' APIs, on loopback: for large clusters, and for hostile answers."""

import asyncio
import json
import math
import threading
import time
from contextlib import contextmanager
from functools import partial
from random import Random

from aiohttp import web

from bvc.deploy.ports import LOOPBACK, reserved_ports
from bvc.node import Instance, init_cluster
from bvc.protocol import combine
from bvc.protocol.distances import coarse, spread_of
from bvc.protocol.ticks import tick_id

_NEWER_FIELDS = {"version", "unready_because", "topics", "topic", "idle_feeds", "cluster_file"}
_NEWER_FIELDS |= {"tolerance", "spread", "beyond_tolerance", "distances"}


class Mocks:
    """Every node tells the same story, in which the last one's sensor drifts, until a test changes that."""

    def __init__(self, directory, cluster, feeds):
        self.directory, self.cluster, self.feeds = directory, cluster, feeds
        self.names, self.parameters = cluster.names, cluster.parameters
        self.requests, self.decided = [], []
        self.pruned = 0
        self.edits = {}
        """By node, a function of a path and a body, which gives the body to send."""
        self.handlers = {}
        """By node, what answers in its place. It gives None to leave a request alone."""
        self.now, self.ticks = int(time.time()), 120

    def decide(self, instance):
        random, p = Random(instance), self.parameters
        inputs = [[abs(random.gauss(20, 3)) for _ in range(p.dim)] for _ in self.names]
        if p.validity in ("shares", "simplex"):
            inputs = [[x / math.fsum(vector) for x in vector] for vector in inputs]
        self.decided.append((instance, inputs, tuple(combine(inputs, p.faults, p.validity).tolist())))

    def run_release_0_2_0(self, node):
        async def answer(request):
            if request.path.endswith("/history"):
                return web.json_response({"error": f"not found: {request.path}"}, status=404)
            return None

        def older(body):
            if not isinstance(body, dict):
                return body
            return {key: older(value) for key, value in body.items() if key not in _NEWER_FIELDS}

        self.handlers[node], self.edits[node] = answer, lambda _, body: older(body)

    def status(self, node):
        link = {"connected": True, "problem": None, "address": "", "revision": None, "cluster_file": "same"}
        own = {
            "ready": True,
            "unready_because": None,
            "behind": False,
            "rejoining": False,
            "unread_peers": [],
            "fingerprint": self.cluster.fingerprint,
            "parameters": dict(self.cluster.settled_parameters),
            "open_instances": 0,
            "last_sequence": len(self.decided),
            "peers": {peer: dict(link) for peer in self.names if peer != node},
        }
        return own | {
            "name": node,
            "byzantine": None,
            "uptime_seconds": 1.0,
            "version": "0.3.0",
            "wire_version": 3,
            "revision": self.cluster.revision,
            "misbehaviour": {},
            "doubts": {},
            "rejections": {},
            "feeds": {feed: self._feed(feed) for feed in self.feeds},
            "idle_feeds": {},
            "topics": {name: own | {"running": True} for name in self.cluster.topics},
        }

    async def answer(self, node, request):
        self.requests.append((node, request.method, request.path, request.headers["Authorization"]))
        if node in self.handlers and (response := await self.handlers[node](request)) is not None:
            return response
        edit = partial(self.edits.get(node, lambda _, body: body), request.path)
        *_, kind, last = request.path.split("/")
        outcomes = {
            name: Instance(name, "decided", decision, 1, tuple(inputs[self.names.index(node)]), sequence=at)
            for at, (name, inputs, decision) in enumerate(self.decided, 1)
        }
        if last == "status":
            return web.json_response(edit(self.status(node)))
        if last == "history":
            times = range(self.now - min(int(request.query["limit"]), self.ticks) + 1, self.now + 1)
            return web.json_response(edit({"instances": [self._tick(kind, at).to_json() for at in times]}))
        if kind == "feeds":
            return web.json_response(edit(self._tick(last, self.now).to_json()))
        if last == "decisions":
            if 0 < (after := int(request.query["after"])) < self.pruned:
                return web.json_response({"error": "past the retention", "code": "pruned"}, status=410)
            events = [edit(each.to_json()) for each in list(outcomes.values())[max(after, self.pruned) :]]
            await (response := web.StreamResponse()).prepare(request)
            await response.write("".join(f"data: {json.dumps(e)}\n\n" for e in events).encode() + b":\n\n")
            await asyncio.Future()
        if last in outcomes:
            return web.json_response(edit(outcomes[last].to_json()))
        refusal = {"error": f"this node has not heard of instance {last}", "code": "unknown-instance"}
        return web.json_response(refusal, status=404)

    def _feed(self, feed):
        tick = self._tick(feed, self.now)
        return {
            "every_seconds": 1.0,
            "max_age_seconds": 5.0,
            "instance": tick.instance,
            "age_seconds": 0.5,
            "stale": None,
            "reason": None,
            "reading_age_seconds": 0.1,
            "nodes_with_reading": len(self.names),
            "next_tick": "",
            "topic": None,
            "tolerance": 2.0,
            "spread": coarse(tick.spread),
            "beyond_tolerance": list(tick.beyond_tolerance),
            "declared_differently": {},
        }

    def _tick(self, feed, at):
        random = Random(f"{feed}{at}")
        distances = {node: random.uniform(0.1, 0.5) for node in self.names}
        if self.feeds.index(feed) % 10 == 0:
            distances[self.names[-1]] += max(0, at - self.now + 50) / 10
        return Instance(
            tick_id(feed, 1000 * at),
            "decided",
            tuple(20 + axis + 2 * math.sin(at / 15 + axis) for axis in range(self.parameters.dim)),
            distances=distances,
            spread=spread_of(distances.values(), self.parameters.quorums),
            beyond_tolerance=tuple(node for node, distance in distances.items() if distance > 2),
        )


@contextmanager
def mock_cluster(directory, parameters, feeds=(), topics=()):
    """A cluster's directory, with mocks at its nodes' addresses. The topics have the cluster's own shape."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    async def listen(node, port):
        server = web.Server(partial(mocks.answer, node), handler_cancellation=True, access_log=None)
        runners.append(runner := web.ServerRunner(server, shutdown_timeout=0.01))
        await runner.setup()
        await web.TCPSite(runner, LOOPBACK, port).start()

    with reserved_ports(2 * parameters.nodes) as ports:
        each, runners = [f"{LOOPBACK}:{port}" for port in ports], []
        addresses = list(zip(each[::2], each[1::2], strict=True))
        shapes = dict.fromkeys(topics, parameters)
        mocks = Mocks(
            directory, init_cluster(directory, parameters, addresses=addresses, topics=shapes), list(feeds)
        )
        thread.start()
        try:
            for node, port in zip(mocks.names, ports[1::2], strict=True):
                run(listen(node, port))
            yield mocks
        finally:
            for runner in runners:
                run(runner.cleanup())
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()
