"""The load generator. It shares the cores with the daemons, so it only writes and reads while it is timed."""

import itertools
import json
import math
import re
import socket
import ssl
import time
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass
from random import random
from statistics import median
from urllib.parse import urlsplit

from bvc.node.config.files import CERTIFICATE_FILE, TOKEN_FILE, read_token
from bvc.protocol import OperationError
from bvc.protocol.guarantees import agree, is_valid

from .daemons import Usage

LANES = 4
"""How many batches are in flight at once."""

_WAIT_SECONDS = 900
_LENGTH = re.compile(rb"content-length: (\d+)", re.I)
_numbers = itertools.count()


def default_batch(parameters):
    """About equal work whatever the cluster: 250 instances of `fast` at n=5, and 36 at n=13."""
    rounds = parameters.rounds if parameters.rule else 1
    # Time in a queue counts against a synchronous algorithm's delay bound.
    return min(
        25 if parameters.synchronous else 250,
        max(1, 6250 // (parameters.nodes**2 * rounds * math.ceil(parameters.dim / 20))),
    )


class _Connection:
    def __init__(self, daemons, node):
        home, url = daemons.homes[node], urlsplit(daemons.clients[node].url)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(home / CERTIFICATE_FILE)
        context.check_hostname = False
        self.socket = context.wrap_socket(socket.create_connection((url.hostname, url.port)))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._head = (
            f"POST /v1/instances?wait={_WAIT_SECONDS if node in daemons.honest else 0} HTTP/1.1\r\n"
            f"Host: {url.netloc}\r\nAuthorization: Bearer {read_token(home / TOKEN_FILE)}\r\n"
        )

    def request(self, inputs):
        body = json.dumps({"inputs": inputs})
        return f"{self._head}Content-Length: {len(body)}\r\n\r\n{body}".encode()

    def response(self):
        data = bytearray(self._read())
        while (start := data.find(b"\r\n\r\n")) < 0:
            data += self._read()
        end = start + 4 + int(_LENGTH.search(data, 0, start)[1])
        while len(data) < end:
            data += self._read()
        return data[start + 4 :]

    def _read(self):
        if data := self.socket.recv(1 << 14):
            return data
        raise OperationError("a daemon closed its connection")


class _Lane:
    """One connection to each running node, and the batch that is on them."""

    def __init__(self, daemons, stack):
        self._daemons = daemons
        self._connections = {node: _Connection(daemons, node) for node in daemons.processes}
        for connection in self._connections.values():
            stack.enter_context(connection.socket)

    def send(self, size):
        names, axes = [f"bench-{next(_numbers)}" for _ in range(size)], range(self._daemons.parameters.dim)
        self._inputs = {n: {name: [random() for _ in axes] for name in names} for n in self._connections}
        requests = [(each, each.request(self._inputs[node])) for node, each in self._connections.items()]
        self._sent_at = time.perf_counter()
        for connection, request in requests:
            connection.socket.sendall(request)

    def receive(self):
        """The seconds to the last honest answer, and each honest node's inputs and answer."""
        honest = self._daemons.honest
        answers = [(self._inputs[node], self._connections[node].response()) for node in honest]
        seconds = time.perf_counter() - self._sent_at
        for liar in self._connections.keys() - honest:
            self._connections[liar].response()
        return seconds, answers


@dataclass
class Sample:
    decided: int
    failed: int
    """Instances in which a synchronous algorithm found its delay bound broken."""
    seconds: float
    latencies: list[float]
    """Of each batch, sorted."""
    each: Usage
    """What one honest node used for one instance."""

    @property
    def median(self):
        return median(self.latencies)

    @property
    def p99(self):
        return self.latencies[math.ceil(0.99 * len(self.latencies)) - 1]

    @property
    def per_second(self):
        return self.decided / self.seconds


def one_at_a_time(daemons, seconds):
    return drive(daemons, batch=1, lanes=1, seconds=seconds)


def each_instance(daemons, seconds):
    """Decide one instance at a time, and give its id and latency before the next."""
    with ExitStack() as stack:
        lane, end = _Lane(daemons, stack), time.perf_counter() + seconds
        while time.perf_counter() < end:
            lane.send(1)
            latency, answers = lane.receive()
            yield next(iter(answers[0][0])), latency


def pipelined(daemons, seconds, batch=None):
    return drive(daemons, batch=batch or default_batch(daemons.parameters), lanes=LANES, seconds=seconds)


def warm_up(daemons):
    """A daemon imports the geometry's libraries when it first needs them."""
    drive(daemons, batch=default_batch(daemons.parameters), lanes=1, seconds=0)


def drive(daemons, *, batch, lanes, seconds=math.inf, instances=math.inf):
    """Fill every lane, and refill each as it is answered until either limit. The time includes the drain."""
    with ExitStack() as stack:
        flying, done = deque(_Lane(daemons, stack) for _ in range(lanes)), []
        before, started = daemons.usage(), time.perf_counter()
        for lane in flying:
            lane.send(batch)
        while flying:
            lane = flying.popleft()
            done.append(lane.receive())
            if time.perf_counter() - started < seconds and (len(done) + len(flying)) * batch < instances:
                lane.send(batch)
                flying.append(lane)
        elapsed, after = time.perf_counter() - started, daemons.usage()
    total = len(done) * batch
    decided = sum(count_decided(daemons.parameters, answers) for _, answers in done)
    each = Usage(*((new - old) / total for old, new in zip(before, after, strict=True)))
    return Sample(decided, total - decided, elapsed, sorted(latency for latency, _ in done), each)


def count_decided(parameters, answers):
    """Raises unless every instance of the batch is valid and agreed, by the exact tests."""
    bodies = [json.loads(body) for _, body in answers]
    if refusals := [body["error"] for body in bodies if "error" in body]:
        raise OperationError(f"a node refused a batch: {refusals[0]}")
    decided = 0
    for name, *replies in zip(answers[0][0], *(body["instances"] for body in bodies), strict=True):
        inputs = [given[name] for given, _ in answers]
        allowed = {"decided", "failed"} if parameters.synchronous else {"decided"}
        decisions = {tuple(reply["decision"]) for reply in replies if reply["status"] == "decided"}
        if not (
            all(reply["instance"] == name and reply["status"] in allowed for reply in replies)
            and all(is_valid(parameters, decision, inputs) for decision in decisions)
            and (len(decisions) < 2 or agree(parameters, decisions, inputs))
        ):
            raise OperationError(f"{name} is undecided, invalid or not agreed: {replies!r:.2000}")
        decided += all(reply["status"] == "decided" for reply in replies)
    return decided
