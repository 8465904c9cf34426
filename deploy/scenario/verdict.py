"""Judging what the nodes' callers were told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..results import InstanceResult, total_misbehaviour
from ..testing.checker import PROMISES, check_accounts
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
    liars = {name: scenario.liars[node] for node, name in enumerate(callers) if node in scenario.liars}
    honest = {name: caller for name, caller in callers.items() if name not in liars}
    survivors = {name: caller for name, caller in honest.items() if caller.up.is_set()}
    misbehaviour = total_misbehaviour(caller.misbehaviour for caller in survivors.values())
    results, problems = [], {promise: [] for promise in PROMISES}
    for instance in scenario.instances:
        ends = [caller.ended_at.get(instance, ended_at) for caller in survivors.values()]
        result, broken = check_accounts(
            instance,
            scenario.parameters,
            {name: caller.account for name, caller in callers.items()},
            liars=liars,
            running=survivors.keys(),
            endings=endings(scenario),
            seconds=max(ends, default=ended_at) - started_at[instance],
            misbehaviour=misbehaviour,
        )
        results.append(result)
        for promise, words in broken:
            problems[promise].append(f"{instance}: {words}")
    failures = dict(sorted(pair for caller in honest.values() for pair in caller.account.failures.items()))
    if scenario.failures == "required":
        problems["required failure"] = [] if failures else ["no instance failed at any honest node"]
    return Verdict(results, problems, failures)


def endings(scenario: Scenario) -> tuple[str, ...]:
    """The statuses that count as termination."""
    return ("decided",) if scenario.failures == "none" else ("decided", "failed")
