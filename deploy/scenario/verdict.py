"""Judging what the nodes' callers were told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..results import InstanceResult, check_instance, total_misbehaviour
from .caller import Caller
from .story import Scenario


@dataclass(frozen=True)
class Verdict:
    results: Sequence[InstanceResult]
    problems: Mapping[str, Sequence[str]]
    """For each check, in words, what broke it."""
    failures: Mapping[str, str]
    """The instances that an honest node reported as failed, with the reason. Some may be decided since."""

    @property
    def passed(self) -> bool:
        return not any(self.problems.values())


def judge(
    scenario: Scenario, callers: Mapping[str, Caller], started_at: Mapping[str, float], ended_at: float
) -> Verdict:
    """A node that the story leaves down or paused need not decide, but what it did decide is checked."""
    liars = {name: scenario.liars[node] for node, name in enumerate(callers) if node in scenario.liars}
    honest = {name: caller for name, caller in callers.items() if name not in liars}
    survivors = {name: caller for name, caller in honest.items() if caller.up.is_set()}
    misbehaviour = total_misbehaviour(caller.misbehaviour for caller in survivors.values())

    def result(instance: str) -> InstanceResult:
        ends = [caller.ended_at.get(instance, ended_at) for caller in survivors.values()]
        checked = check_instance(
            instance,
            scenario.parameters,
            nodes=list(callers),
            inputs={name: each.inputs[instance] for name, each in callers.items() if instance in each.inputs},
            byzantine=liars,
            replies={name: caller.replies.get(instance) for name, caller in honest.items()},
            seconds=max(ends, default=ended_at) - started_at[instance],
            misbehaviour=misbehaviour,
        )
        answerable = survivors.keys() | checked.decisions.keys()
        return replace(checked, statuses={n: s for n, s in checked.statuses.items() if n in answerable})

    results = [result(instance) for instance in scenario.instances]
    decided = [each for each in results if each.decisions]
    problems = {
        "validity": [
            f"{each.instance}: a decision lies outside what the honest inputs allow"
            for each in decided
            if not each.valid
        ],
        "agreement": [f"{e.instance}: decisions differ by {e.spread:.3g}" for e in decided if not e.agreed],
        "termination": [words for each in results if (words := _unfinished(each, endings(scenario)))],
        "durability": [
            f"{instance}: {name} {lapse}"
            for name, caller in honest.items()
            for instance, lapse in sorted(caller.lapses.items())
        ],
    }
    failures = dict(sorted(pair for caller in honest.values() for pair in caller.failures.items()))
    if scenario.failures == "required":
        problems["required failure"] = [] if failures else ["no instance failed at any honest node"]
    return Verdict(results, problems, failures)


def endings(scenario: Scenario) -> tuple[str, ...]:
    """The statuses that count as termination."""
    return ("decided",) if scenario.failures == "none" else ("decided", "failed")


def _unfinished(result: InstanceResult, accepted: tuple[str, ...]) -> str | None:
    if not result.statuses:
        return f"{result.instance}: no honest node is left to decide"
    nodes_by_state: dict[str, list[str]] = {}
    for node, status in result.statuses.items():
        if status not in accepted:
            reason = f" ({result.reasons[node]})" if node in result.reasons else ""
            nodes_by_state.setdefault(status + reason, []).append(node)
    states = [f"{state} at {', '.join(nodes)}" for state, nodes in nodes_by_state.items()]
    return f"{result.instance}: {'; '.join(states)}" if states else None
