"""Scenarios written by hand, and a record of what honest nodes heard in them."""

from collections import defaultdict
from random import Random

from bvc.protocol import Parameters, nodes_needed
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.behaviours.wrapper import Wrapper
from bvc.protocol.replica.settings import Settings
from bvc.protocol.simulator.scenario import Proposal, Scenario
from bvc.protocol.simulator.world import run

SETTINGS = Settings(quota_instances=16, expiry_seconds=4.0, linger_seconds=0.5)


def cluster(algorithm, dim=2, faults=1, **options):
    """The fewest nodes, with inputs in the unit cube and an ε that takes a few rounds."""
    usual = {"nodes": nodes_needed(algorithm, dim, faults), "epsilon": 0.5, "lower": 0, "upper": 1}
    timing = {"delta_seconds": 0.05, "grace_seconds": 0.125}
    return Parameters(algorithm=algorithm, dim=dim, faults=faults, **usual | timing | options)


def scenario(parameters, inputs=None, *, seed=0, instances=1, **options):
    random = Random(seed)

    def drawn():
        return [tuple(random.random() for _ in range(parameters.dim)) for _ in range(parameters.nodes)]

    proposals = tuple(
        Proposal(f"i{k}", node, tuple(map(float, vector)))
        for k in range(instances)
        for node, vector in enumerate(inputs or drawn())
    )
    usual = {"settings": SETTINGS, "timely": parameters.synchronous}
    return Scenario(seed=seed, parameters=parameters, proposals=proposals, **usual | options)


def passed(given, machines=create_machine):
    outcome = run(given, machines)
    assert not outcome.violations, given.describe()
    return outcome


def decided(given, machines=create_machine):
    """The outcome, once it is known that every honest node decided every instance."""
    outcome = passed(given, machines)
    assert all(len(instance.decisions) == len(given.honest) for instance in outcome.instances.values())
    return outcome


class Ears:
    """Makes machines that note what they hear, in `heard[instance, sender][listener]`."""

    def __init__(self):
        self.heard = defaultdict(lambda: defaultdict(list))

    def __call__(self, parameters, me, instance, signer):
        return _Listening(create_machine(parameters, me, instance, signer), self.heard, instance)


class _Listening(Wrapper):
    def __init__(self, inner, heard, instance):
        super().__init__(inner)
        self._heard, self._instance = heard, instance

    def receive(self, sender, message):
        self._heard[self._instance, sender][self.me].append(message)
        return self.inner.receive(sender, message)

    def advance(self, now, expected):
        self.inner.input = self.input
        return self.inner.advance(now, expected)
