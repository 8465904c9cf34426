"""Clients that keep a cluster busy while a test injures it."""

import asyncio
import itertools
import random
from collections import defaultdict
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from bvc.node import Unreachable
from bvc.protocol import Conflict


class Load:
    """Proposes without pause, never repeats a lost proposal, and remembers all that the nodes reported."""

    def __init__(self, cluster, clients):
        self.cluster, self.clients = cluster, clients
        self.offered = defaultdict(dict)
        self.acknowledged = defaultdict(dict)
        self.reported = defaultdict(dict)
        self.progress = asyncio.Event()
        self._numbers = itertools.count()

    @classmethod
    @asynccontextmanager
    async def on(cls, cluster, workers=8):
        async with AsyncExitStack() as stack:
            load = cls(
                cluster, [await stack.enter_async_context(cluster.async_client(n)) for n in cluster.names]
            )
            load._workers = [asyncio.create_task(load._work()) for _ in range(workers)]
            try:
                yield load
            finally:
                for worker in load._workers:
                    worker.cancel()
                await asyncio.gather(*load._workers, return_exceptions=True)

    async def _work(self):
        while True:
            instance = f"load-{next(self._numbers)}"
            await asyncio.gather(*(self._propose(instance, node) for node in range(len(self.clients))))
            await asyncio.gather(*(self._ask(instance, node) for node in self.acknowledged[instance]))
            if instance not in self.reported:
                await asyncio.sleep(0.05)

    async def _propose(self, instance, node):
        generator = random.Random(f"{instance} {node}")
        vector = self.offered[instance][node] = (generator.random(), generator.random())
        with suppress(Unreachable, Conflict):
            await self.clients[node].propose(instance, vector)
            if node in self.cluster.honest:
                self.acknowledged[instance][node] = vector

    async def _ask(self, instance, node):
        certain = len(self.acknowledged[instance]) >= self.cluster.parameters.quorums.available
        with suppress(Unreachable):
            reply = await self.clients[node].get(instance, wait=60 if certain else 1)
            if reply.decided:
                self.reported[instance][node] = reply.decision
                self.progress.set()

    async def next_decision(self):
        self.progress.clear()
        waiter = asyncio.create_task(self.progress.wait())
        done, _ = await asyncio.wait(
            [waiter, *self._workers], timeout=120, return_when=asyncio.FIRST_COMPLETED
        )
        assert [task.result() for task in done] == [True], "the cluster stopped deciding"


def assert_nothing_lost(cluster, load):
    """Return how many instances had to be decided."""
    due = 0
    for instance, offered in load.offered.items():
        acknowledged, reported = load.acknowledged[instance], load.reported[instance]
        if must_decide := len(acknowledged) >= cluster.parameters.quorums.available or bool(reported):
            result = cluster.expect_agreement(instance, timeout_seconds=120)
            assert all(result.decisions[cluster.names[node]] == reported[node] for node in reported)
        replies = {node: cluster.client(node).get(instance) for node in cluster.honest}
        assert {node: replies[node].input for node in acknowledged} == acknowledged
        assert all(reply.input in (None, offered.get(node)) for node, reply in replies.items() if reply)
        if not must_decide and any(reply and reply.decided for reply in replies.values()):
            cluster.expect_agreement(instance, timeout_seconds=120)
        due += must_decide
    return due
