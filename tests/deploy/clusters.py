"""What the tests on real processes share."""

import os
import random
import time
from contextlib import suppress
from pathlib import Path

from bvc.node import Pruned

FOUR = {"nodes": 4, "faults": 1, "dim": 1}
LINE = [[0], [1], [2], [3]]
# Rounds end as soon as every node is heard, so generous limits cost nothing and keep a busy machine honest.
PATIENT = {"grace_seconds": 10.0, "delta_seconds": 5.0}


def random_instances(cluster, count, label):
    """Inputs in the unit cube. Two nodes sit at opposite corners, so that agreement is never a given."""
    generator, dim = random.Random(label), cluster.parameters.dim
    instances = {}
    for number in range(count):
        inputs = {name: tuple(generator.random() for _ in range(dim)) for name in cluster.names}
        low, high = generator.sample([cluster.names[node] for node in cluster.honest], 2)
        instances[f"{label}-{number}"] = inputs | {low: (0.0,) * dim, high: (1.0,) * dim}
    return instances


def agree(cluster, instances):
    for name, inputs in instances.items():
        cluster.propose(name, inputs)
    return [cluster.expect_agreement(name, timeout_seconds=120) for name in instances]


def set_behaviour(cluster, liars, behaviour):
    for liar in liars:
        cluster.configure(liar, byzantine=behaviour)
    cluster.restart(*liars)
    cluster.wait_for_mesh()


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def wait_for_status(cluster, nodes, instance, status):
    def status_at(node):
        try:
            return cluster.client(node).get(instance).status
        except Pruned:
            return "pruned"

    eventually(lambda: {*map(status_at, nodes)} == {status})


def processes_that_name(path):
    """A cluster's launcher and its daemons have a temporary cluster's directory among their arguments."""
    found = []
    for command in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            found += [command.parent.name] * (bytes(path) in command.read_bytes())
    return found


def is_running(pid):
    """A process whose parent has died may stay a zombie where nothing reaps orphans."""
    try:
        os.kill(pid, 0)
        with open(f"/proc/{pid}/stat") as stat:
            zombie = stat.read().rpartition(")")[2].split()[0] == "Z"
        # The first thread shows as a zombie before the others have ended, and so before it can be reaped.
        return not zombie or len(os.listdir(f"/proc/{pid}/task")) > 1
    except ProcessLookupError:
        return False
    except FileNotFoundError:
        return not os.path.isdir("/proc/self")
