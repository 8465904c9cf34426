"""Simulator runs in which some honest nodes run the last release's replica, and may be upgraded at a restart.

.venv/bin/python -m tests.protocol.simulator.mixed FIRST_SEED RUNS
"""

import sys
from dataclasses import replace
from functools import cache
from importlib import import_module
from itertools import count, islice
from random import Random
from types import ModuleType, SimpleNamespace

from bvc.protocol import Conflict, Overloaded
from bvc.protocol.replica.participant import Certificate
from bvc.protocol.replica.storage import Batch, Position, Record
from bvc.protocol.simulator import Choices
from bvc.protocol.simulator.mix import draw
from bvc.protocol.simulator.world import run
from tests.releases.source import source_tree

RELEASE = "0.2.0"


@cache
def released():
    """The release's protocol, beside today's under another name."""
    package = sys.modules["bvc_released"] = ModuleType("bvc_released")
    package.__path__ = [str(source_tree(RELEASE))]
    names = ("errors", "machine", "algorithms.catalog", "replica.core", "replica.frames", "replica.storage")
    modules = {name.rpartition(".")[2]: import_module(f"bvc_released.protocol.{name}") for name in names}
    old = SimpleNamespace(**modules)
    # The simulator watches machines by today's names.
    old.machine.Machine.is_final_message = staticmethod(old.machine.Machine.is_last_word)
    return old


class _OldStore:
    """Today's simulated disk, as the release reads and writes one."""

    def __init__(self, disk):
        self._disk = disk

    def __getattr__(self, name):
        return getattr(self._disk, name)

    def recover(self):
        found, position = self._disk.recover(), released().storage.Position
        return found._replace(positions={peer: position(*at[:3]) for peer, at in found.positions.items()})

    def commit(self, old):
        identity = old.identity or self._disk.identity
        accepted = 0 if identity.condition == "rejoining" else identity.rejoined_at
        positions = {peer: Position(*at, accepted=accepted) for peer, at in old.positions.items()}
        records, evicted = (
            {name: Record(*r) for name, r in each.items()} for each in (old.records, old.sleepers)
        )
        fields = {
            name: getattr(old, name)
            for name in ("erased", "echoes", "unechoed", "identity", "marks", "values")
        }
        self._disk.commit(
            Batch(records=records, evicted=evicted, entries=old.said, positions=positions, **fields)
        )


class OldReplica:
    unread_peers = ()

    def __init__(self, scenario, node, disk, signer, now, observed):
        old, self._disk = released(), disk
        machines = observed(old.catalog.create_machine)
        arguments = (scenario.parameters, node, _OldStore(disk), signer, scenario.settings, now, machines)
        self._replica = old.core.Replica(*arguments)

    def __getattr__(self, name):
        return getattr(self._replica, name)

    def propose(self, inputs, now):
        try:
            self._replica.propose(inputs, now)
        except released().errors.Conflict as error:
            raise Conflict(*error.args) from None
        except released().errors.Overloaded as error:
            raise Overloaded(*error.args) from None

    def certify(self, instance, now):
        found = self._replica.certify(instance, now)
        return Certificate(*found) if hasattr(found, "payload") else found

    def post_bulletin(self, bulletin):
        self._replica.post_bulletin(released().frames.Bulletin(*bulletin))

    def prune_idle(self, before):
        return self._disk.prune_idle(before).more

    def set_key_counts(self, node, counts):
        """The release knows of none."""


def fit_for_the_release(scenario):
    """Without what the release is known to fail at, or None if little would be left."""
    if scenario.parameters.validity == "shares" or scenario.evicts_eagerly or len(scenario.honest) < 2:
        return None
    if any(loss.running for loss in scenario.losses) or (scenario.punctual and scenario.timely):
        return None
    losses = tuple(
        loss._replace(clock="right", killed_after=None, stale_seat=None) for loss in scenario.losses
    )
    replacement = scenario.replacement and scenario.replacement._replace(stolen=False)
    return replace(scenario, punctual=False, losses=losses[:1], replacement=replacement)


def run_mixed(scenario, log=None):
    """At least one honest node starts with each code. A node changes code at one restart in three."""
    random, honest = Random(f"{scenario.seed} releases"), scenario.honest
    old, started = set(random.sample(honest, random.randrange(1, len(honest)))), set()

    def older(scenario, node, *arguments):
        if node in started and random.random() < 1 / 3:
            old.symmetric_difference_update({node})
        started.add(node)
        return OldReplica(scenario, node, *arguments) if node in old else None

    return run(scenario, log=log, older=older)


def mixed_outcomes(first_seed, runs):
    scenarios = (fit_for_the_release(draw(seed, Choices())) for seed in count(first_seed))
    return map(run_mixed, islice(filter(None, scenarios), runs))


if __name__ == "__main__":
    failures = 0
    for outcome in mixed_outcomes(int(sys.argv[1]), int(sys.argv[2])):
        failures += bool(outcome.violations)
        for violation in outcome.violations:
            print(outcome.scenario.seed, *violation, flush=True)
    print(f"{sys.argv[2]} runs, up to seed {outcome.scenario.seed}: {failures} with a violation")
    sys.exit(bool(failures))
