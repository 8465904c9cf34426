"""The load generator. While the clock runs it only writes and reads: JSON and checks come before or after."""

import itertools
import json
import math
import time
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass
from statistics import median

import numpy as np

from bvc.protocol import OperationError
from bvc.protocol.guarantees import agree, is_valid

from .daemons import Usage
from .spells import Paced

_LANES = 4
_WAIT_SECONDS = 900
_numbers = itertools.count()
_random = np.random.default_rng(0)


def default_batch(parameters):
    """About equal work whatever the cluster: 250 instances of `fast` at n=5, and 36 at n=13."""
    rounds = parameters.rounds if parameters.rule else 1
    # Time in a queue counts against a synchronous algorithm's delay bound.
    return min(
        25 if parameters.synchronous else 250,
        max(1, 6250 // (parameters.nodes**2 * rounds * math.ceil(parameters.dim / 20))),
    )


@dataclass
class Sample:
    decided: int
    failed: int
    """Instances in which a synchronous algorithm found its delay bound broken."""
    seconds: float
    latencies: list[float]
    """Of each request."""
    each: Usage
    """What one honest node used for one instance."""

    @property
    def median(self):
        return median(self.latencies)

    @property
    def per_second(self):
        return self.decided / self.seconds


class Load(Paced):
    """Requests of `batch` instances to every running node, `lanes` of them in flight at once."""

    def __init__(self, daemons, batch=1, lanes=1):
        self.daemons, self.batch, self.lanes = daemons, batch, lanes
        self.proposed = 0

    def warm_up(self):
        # A daemon imports a part of the geometry when it first needs it, which one instance may not.
        if self.batch < (many := default_batch(self.daemons.parameters)):
            Load(self.daemons, min(many, 25)).run(1)
        return super().warm_up()

    def run(self, count, then=None):
        """The time includes the drain. `then` is called with each answered request's first instance."""
        daemons = self.daemons
        with ExitStack() as stack:
            lanes = [
                {node: stack.enter_context(daemons.connect(node)) for node in daemons.processes}
                for _ in range(self.lanes)
            ]
            batches = [_Batch(daemons, lanes[number % self.lanes], self.batch) for number in range(count)]
            waiting = deque(batches)
            before, started = daemons.usage(), time.perf_counter()
            for _ in range(min(count, self.lanes)):
                waiting.popleft().send()
            for batch in batches:
                batch.receive()
                if then:
                    then(batch.names[0])
                if waiting:
                    waiting.popleft().send()
            seconds = time.perf_counter() - started
            daemons.settle()
            after = daemons.usage()
        total = count * self.batch
        self.proposed += total
        decided = sum(count_decided(daemons.parameters, b.names, b.inputs, b.answers) for b in batches)
        each = Usage(*((new - old) / total for old, new in zip(before, after, strict=True)))
        return Sample(decided, total - decided, seconds, [batch.seconds for batch in batches], each)


def pipelined(daemons, batch=None):
    return Load(daemons, batch or default_batch(daemons.parameters), _LANES)


class _Batch:
    """One request to each running node. It is timed to the last honest answer."""

    def __init__(self, daemons, connections, size):
        self.names = [f"bench-{next(_numbers)}" for _ in range(size)]
        inputs = _random.random((len(connections), size, daemons.parameters.dim))
        if daemons.parameters.validity == "shares":
            inputs /= inputs.sum(axis=-1, keepdims=True)
        self.inputs = inputs[: len(daemons.honest)]
        self._connections, self._requests = list(connections.values()), []
        for (node, connection), vectors in zip(connections.items(), inputs.tolist(), strict=True):
            wait = f"wait={_WAIT_SECONDS if node in daemons.honest else 0}"
            if size == 1:
                request = "PUT", f"/v1/instances/{self.names[0]}?{wait}", {"input": vectors[0]}
            else:
                request = (
                    "POST",
                    f"/v1/instances?{wait}",
                    {"inputs": dict(zip(self.names, vectors, strict=True))},
                )
            self._requests.append(connection.encode(*request))

    def send(self):
        self._sent_at = time.perf_counter()
        for connection, request in zip(self._connections, self._requests, strict=True):
            connection.send(request)

    def receive(self):
        self.answers = [connection.receive() for connection in self._connections[: len(self.inputs)]]
        self.seconds = time.perf_counter() - self._sent_at
        for liar in self._connections[len(self.inputs) :]:
            liar.receive()


def count_decided(parameters, names, inputs, answers):
    """Raises unless every instance is valid and agreed, by the exact tests.

    `inputs` is an array by honest node, instance and coordinate, and `answers` has each such node's body.
    """
    bodies = [json.loads(answer) for answer in answers]
    if refusals := [body["error"] for body in bodies if "error" in body]:
        raise OperationError(f"a node refused a request: {refusals[0]}")
    allowed, decided = {"decided", "failed"} if parameters.synchronous else {"decided"}, 0
    by_node = [body.get("instances", [body]) for body in bodies]
    for name, given, *replies in zip(names, inputs.swapaxes(0, 1).tolist(), *by_node, strict=True):
        decisions = {tuple(reply["decision"]) for reply in replies if reply["status"] == "decided"}
        if not (
            all(reply["instance"] == name and reply["status"] in allowed for reply in replies)
            and all(is_valid(parameters, decision, given) for decision in decisions)
            and (len(decisions) < 2 or agree(parameters, decisions, given))
        ):
            raise OperationError(f"{name} is undecided, invalid or not agreed: {replies!r:.2000}")
        decided += all(reply["status"] == "decided" for reply in replies)
    return decided
