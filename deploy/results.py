"""What came of one instance, and the check of it against the honest inputs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..node.instances import Instance
from ..protocol import Parameters
from ..protocol.guarantees import agree, describe_spread, is_valid, spread
from ..protocol.vectors import Vector


@dataclass(frozen=True, kw_only=True)
class InstanceResult:
    """One instance of a run, with its check. Every mapping is keyed by the nodes' names."""

    instance: str
    """The id."""
    parameters: Parameters
    """Those of its topic."""
    nodes: tuple[str, ...]
    """All the nodes, in the cluster's order."""
    inputs: Mapping[str, Vector]
    """What each node was given. A liar may have told its peers something else."""
    byzantine: Mapping[str, str]
    """The liars, with their behaviours."""
    statuses: Mapping[str, str]
    """For each honest node: decided, pending, failed, expired, or unknown if it knew of no such instance."""
    decisions: Mapping[str, Vector]
    """Of the honest nodes that decided."""
    reasons: Mapping[str, str] = field(default_factory=dict)
    """Why an honest node did not decide, where that is known."""
    rounds: int
    """The most that an honest node took."""
    spread: float
    """The largest difference between two decisions in one coordinate."""
    valid: bool
    """There are decisions, and each passed the exact test against the honest inputs."""
    agreed: bool
    """There are decisions, and they are as close as the algorithm promises."""
    tolerated: int | None = None
    """For `exact`: how many liars the decision is proof against. Missing inputs bring it below f."""
    seconds: float
    """From the first proposal to the last honest answer."""
    states: Mapping[str, tuple[tuple[int, Vector], ...]] = field(default_factory=dict)
    """Each honest node's (round, value) pairs, if the nodes kept them."""
    claims: Mapping[str, tuple[Vector, ...]] = field(default_factory=dict)
    """For each liar, the distinct inputs that honest nodes accepted from it, if the nodes kept them."""
    misbehaviour: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    """By culprit and kind, what the honest nodes had caught. Nodes count over a run, not by instance."""

    @property
    def honest_inputs(self) -> dict[str, Vector]:
        """The inputs of the nodes that were not told to lie."""
        return {node: vector for node, vector in self.inputs.items() if node not in self.byzantine}

    @property
    def missing(self) -> tuple[str, ...]:
        """The nodes that had no input."""
        return tuple(node for node in self.nodes if node not in self.inputs)

    @property
    def decision(self) -> Vector | None:
        """The first honest node's decision, to stand for them all."""
        return next(iter(self.decisions.values()), None)

    @property
    def terminated(self) -> bool:
        """Every honest node decided."""
        return bool(self.statuses) and len(self.decisions) == len(self.statuses)

    @property
    def weakened(self) -> bool:
        """Senders were left out, so the decision is proof against fewer than f liars."""
        return self.tolerated is not None and self.tolerated < self.parameters.faults

    @property
    def ok(self) -> bool:
        """Termination, validity and agreement all held."""
        return self.terminated and self.valid and self.agreed

    @property
    def problems(self) -> list[str]:
        """Each guarantee that did not hold, in words."""
        undecided: dict[str, list[str]] = {}
        for node, status in self.statuses.items():
            if node not in self.decisions:
                undecided.setdefault(self.reasons.get(node, status), []).append(node)
        problems = [
            f"no decision{'' if len(nodes) == len(self.statuses) else ' at ' + ', '.join(nodes)}: {reason}"
            for reason, nodes in undecided.items()
        ]
        if not self.statuses:
            problems.append("no node is honest")
        if self.decisions and not self.valid:
            cause = f" (senders were left out: tolerated {self.tolerated} of {self.parameters.faults})"
            problems.append(
                "not valid: a decision lies outside what the honest inputs allow" + cause * self.weakened
            )
        if self.decisions and not self.agreed:
            problems.append(f"no agreement: {describe_spread(self.parameters, self.decisions.values())}")
        return problems


def check_instance(
    instance: str,
    parameters: Parameters,
    *,
    nodes: Sequence[str],
    inputs: Mapping[str, Sequence[float]],
    byzantine: Mapping[str, str],
    replies: Mapping[str, Instance | None],
    seconds: float,
    misbehaviour: Mapping[str, Mapping[str, int]] | None = None,
) -> InstanceResult:
    """Judge the honest nodes' replies. Liars' replies are ignored, and a missing one is no decision."""
    honest = [node for node in nodes if node not in byzantine]
    answers = {node: reply for node in honest if (reply := replies.get(node)) is not None}
    decisions = {node: reply.decision for node, reply in answers.items() if reply.decision is not None}
    honest_inputs = [tuple(inputs[node]) for node in honest if node in inputs]
    distinct = list(set(decisions.values()))
    checkable = bool(distinct and honest_inputs)
    return InstanceResult(
        instance=instance,
        parameters=parameters,
        nodes=tuple(nodes),
        inputs={node: tuple(inputs[node]) for node in nodes if node in inputs},
        byzantine=dict(byzantine),
        statuses={node: answers[node].status if node in answers else "unknown" for node in honest},
        decisions=decisions,
        reasons={node: reply.reason for node, reply in answers.items() if reply.reason},
        rounds=max((reply.rounds or 0 for reply in answers.values()), default=0),
        spread=spread(distinct) if distinct else 0.0,
        valid=checkable and all(is_valid(parameters, decision, honest_inputs) for decision in distinct),
        agreed=checkable and agree(parameters, distinct, honest_inputs),
        tolerated=min((r.tolerated for r in answers.values() if r.tolerated is not None), default=None),
        seconds=seconds,
        states={node: reply.trace for node, reply in answers.items() if reply.trace},
        claims=_claims(nodes, byzantine, list(answers.values())),
        misbehaviour=misbehaviour or {},
    )


def total_misbehaviour(reports: Iterable[Mapping[str, Mapping[str, int]]]) -> dict[str, dict[str, int]]:
    """The sum of several nodes' counts, by culprit and kind, without the zeros."""
    caught: dict[str, Counter[str]] = {}
    for report in reports:
        for culprit, kinds in report.items():
            caught.setdefault(culprit, Counter()).update(kinds)
    return {culprit: dict(+kinds) for culprit, kinds in caught.items() if +kinds}


def _claims(
    nodes: Sequence[str], liars: Iterable[str], replies: Sequence[Instance]
) -> dict[str, tuple[Vector, ...]]:
    heard = dict.fromkeys(pair for reply in replies for pair in reply.received)
    if not heard:
        return {}
    return {liar: tuple(vector for sender, vector in heard if nodes[sender] == liar) for liar in liars}
