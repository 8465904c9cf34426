"""Outsiders who ask one honest node for certificates, and check what they get."""

import json
from collections.abc import Iterator

from ..bounds import BIT_EQUAL
from ..replica.participant import Certificate
from ..vectors import pack
from .history import History, InstanceHistory, Violation
from .host import Host
from .scenario import Scenario

# Those who want no certificate must pay nothing for them, so most runs ask for none.
_ONE_RUN_IN = 4


def wants_certificates(scenario: Scenario) -> bool:
    return scenario.seed % _ONE_RUN_IN == 0 and len(scenario.liars) <= scenario.parameters.faults


class Verifiers:
    def __init__(self, scenario: Scenario, history: History, hosts: list[Host]) -> None:
        self._scenario, self._history = scenario, history
        self._honest = [host for host in hosts if host.honest]
        self._asking = wants_certificates(scenario)
        self._signer = self._honest[0].signer
        """They have the cluster file of the node that they ask, and ask again when it changes."""
        self._certified: dict[str, int | None] = {}

    def ask(self, now: float) -> None:
        host = self._honest[0]
        for name, instance in self._wanted():
            if host.index in instance.decisions and (participant := host.woken()):
                found = participant.certify(name, now)
                if isinstance(found, Certificate):
                    self._certified[name] = self._signer.replaced
                    self._check(name, instance, found)

    def owed(self) -> Iterator[Violation]:
        """Where decisions are the same bits, one that every honest node still keeps has a certificate."""
        if self._scenario.parameters.algorithm in BIT_EQUAL:
            for name, instance in self._wanted():
                if len(instance.decisions) == len(self._honest) and not instance.pruned:
                    yield Violation("certificate", f"{name} never got one")

    def _wanted(self) -> list[tuple[str, InstanceHistory]]:
        instances = self._history.instances.items() if self._asking else ()
        held = {name for name, replaced in self._certified.items() if replaced == self._signer.replaced}
        return [(name, instance) for name, instance in instances if name not in held]

    def _check(self, name: str, instance: InstanceHistory, certificate: Certificate) -> None:
        p, (payload, signatures) = self._scenario.parameters, certificate
        fields = json.loads(payload)
        value = tuple(fields["decision"])
        good = [node for node, each in signatures.items() if self._signer.is_certified(node, payload, each)]
        if len(good) < max(len(signatures), p.quorums.one_honest):
            self._history.violated("certificate", f"{name}: only {good} of {list(signatures)} signed")
        vouched = pack(value[: p.agreed_dim]) in instance.vouchers
        decided = value in instance.decisions.values() or value in instance.lost_decisions
        if fields["instance"] != name or not (vouched or decided):
            self._history.violated("certificate", f"{name}: no honest node stands behind {value}")
