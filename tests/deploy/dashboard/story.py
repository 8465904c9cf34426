"""Real daemons with a liar and sensors, for the browser's test and for the README's picture."""

import itertools
import math
import threading
from contextlib import contextmanager, suppress
from random import Random

from bvc.node import Unreachable

CLUSTER = {
    "nodes": 5,
    "faults": 1,
    "dim": 2,
    "settings": {"feeds": {"room": {"every_seconds": 0.5, "tolerance": 2}}},
}
ROBOTS = [(1, 1), (7, 2), (8, 7), (2, 6), (13, 10)]


@contextmanager
def sensing(cluster):
    """Gives a dict, of how much each node's sensor is to drift with each reading."""
    drifts, done = {}, threading.Event()
    clients = [cluster.client(node) for node in range(len(cluster.names))]

    def sense():
        random, errors = Random(0), [0.0] * len(clients)
        for step in itertools.count():
            truth = (21 + 2 * math.sin(step / 25), 40 + 3 * math.cos(step / 40))
            for node, client in enumerate(clients):
                errors[node] += drifts.get(node, 0)
                with suppress(Unreachable):
                    client.push("room", [x + errors[node] + random.gauss(0, 0.15) for x in truth])
            if done.wait(0.25):
                return

    (thread := threading.Thread(target=sense)).start()
    try:
        yield drifts
    finally:
        done.set()
        thread.join()
