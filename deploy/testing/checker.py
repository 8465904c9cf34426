"""Holding the nodes to their promises, by what they were given and what they answered over their API."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from ...node.instances import Instance
from ...protocol import Parameters
from ...protocol.guarantees import describe_spread
from ...protocol.vectors import Vector
from ..results import InstanceResult, check_instance

PROMISES = ("validity", "agreement", "termination", "durability")

_LEAST_PATIENCE_SECONDS = 30.0


class Promised(NamedTuple):
    """What a node had said of an instance, and so must say in every later answer."""

    instance: str
    decided: bool
    input: Vector | None


class Account:
    """Of one node, by instance."""

    def __init__(self) -> None:
        self.inputs: dict[str, Vector] = {}
        """Those that the node has, or may have, taken."""
        self.replies: dict[str, Instance] = {}
        """The first decision, or else the latest answer."""
        self.failures: dict[str, str] = {}
        """The reason of each instance that was ever reported as failed."""
        self.lapses: dict[str, str] = {}
        """In words, how the node went back on an earlier answer."""
        self.forgotten: set[str] = set()
        """The instances that were known to have begun when the node lost its store."""
        self.lost_store = False
        self._acknowledged: dict[str, Vector] = {}

    def status(self, instance: str) -> str:
        return self.replies[instance].status if instance in self.replies else "unknown"

    def offered(self, instance: str, vector: Vector) -> None:
        self.inputs.setdefault(instance, vector)

    def answered(self, instance: str, reply: Instance | None) -> None:
        """The answer to a proposal, or None if it was refused."""
        if reply and reply.input is not None:
            self._note_input(instance, reply.input)
        elif (reply is None or reply.decided) and instance not in self.forgotten:
            # The others finished without this input, so validity must hold without it.
            self.inputs.pop(instance, None)

    def note(self, reply: Instance) -> None:
        """Any report of the node's. A stream and the answers to questions may overtake each other."""
        instance, earlier = reply.instance, self.replies.get(reply.instance)
        if reply.input is not None:
            self._note_input(instance, reply.input)
        if reply.status == "failed":
            self.failures[instance] = reply.reason or "no reason given"
        if not (earlier and earlier.decided and earlier.decision != reply.decision):
            self.replies[instance] = reply
        elif reply.decided:
            self.lapses[instance] = "changed its decision"

    def promised(self, instance: str) -> Promised:
        return Promised(instance, self.status(instance) == "decided", self._acknowledged.get(instance))

    def hold_to(self, promised: Promised, reply: Instance | None) -> None:
        """`reply` answers a question that was put after the promise."""
        if promised.decided and not (reply and reply.decided):
            self.lapses[promised.instance] = "forgot its decision"
        elif promised.input is not None and promised.input != (reply and reply.input):
            self.lapses[promised.instance] = "lost an input that it had acknowledged"

    def forget(self, begun: Collection[str]) -> None:
        """The node has lost its store, and with it what it promised.

        It must still learn each decision. Its inputs stay among the honest ones: they were true readings,
        which the others may have used before the loss.
        """
        self.lost_store = True
        self.forgotten.update(begun)
        self.replies.clear()
        self._acknowledged.clear()

    def _note_input(self, instance: str, vector: Vector) -> None:
        if instance not in self._acknowledged:
            self._acknowledged[instance] = vector
            if instance not in self.forgotten or instance not in self.inputs:
                self.inputs[instance] = vector


def check_accounts(
    instance: str,
    parameters: Parameters,
    accounts: Mapping[str, Account],
    *,
    liars: Mapping[str, str],
    running: Collection[str],
    seconds: float,
    endings: Collection[str] = ("decided",),
    misbehaviour: Mapping[str, Mapping[str, int]] | None = None,
) -> tuple[InstanceResult, list[tuple[str, str]]]:
    """The result, and each broken promise with what broke it. `endings` are the statuses that terminate.

    A node that is not running need not decide, but what it did decide is checked.
    """
    honest = {name: account for name, account in accounts.items() if name not in liars}
    result = check_instance(
        instance,
        parameters,
        nodes=list(accounts),
        inputs={name: each.inputs[instance] for name, each in accounts.items() if instance in each.inputs},
        byzantine=liars,
        replies={name: account.replies.get(instance) for name, account in honest.items()},
        seconds=seconds,
        misbehaviour=misbehaviour,
    )
    answerable = {*running, *result.decisions}
    result = replace(result, statuses={n: s for n, s in result.statuses.items() if n in answerable})
    broken = []
    if result.decisions and not result.valid:
        broken.append(("validity", "a decision lies outside what the honest inputs allow"))
    if result.spread and not result.agreed:
        broken.append(("agreement", describe_spread(parameters, result.decisions.values())))
    if unfinished := _unfinished(result, endings):
        broken.append(("termination", unfinished))
    broken += [("durability", f"{n} {a.lapses[instance]}") for n, a in honest.items() if instance in a.lapses]
    return result, broken


def least_patience_seconds(parameters: Parameters) -> float:
    """When to give up on an instance that costs little: far beyond all the waits of its algorithm."""
    waits = 4 * (parameters.grace_seconds or 0.0)
    if parameters.synchronous:
        waits += 3 * parameters.delta_seconds * (parameters.rounds + 2)
    return _LEAST_PATIENCE_SECONDS + waits


def _unfinished(result: InstanceResult, endings: Collection[str]) -> str:
    if not result.statuses:
        return "no honest node is left to decide"
    nodes_by_state: dict[str, list[str]] = {}
    for node, status in result.statuses.items():
        if status not in endings:
            reason = f" ({result.reasons[node]})" if node in result.reasons else ""
            nodes_by_state.setdefault(status + reason, []).append(node)
    return "; ".join(f"{state} at {', '.join(nodes)}" for state, nodes in nodes_by_state.items())
