"""Many seeds, and the counts of what happened in them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context

from .history import Violation
from .mix import Choices, draw
from .scenario import variant
from .world import Outcome, run

# Few enough for steady progress, and enough to repay the trip to a worker.
_SEEDS_PER_BATCH = 50


@dataclass
class Tally:
    """The sum of many runs."""

    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """For each algorithm and rule: runs, instances, decided, failed, undecided, restarts, frames,
    violations, refusals, pruned, and `round 4` for the runs in which an honest node began that round."""
    failures: dict[int, tuple[Violation, ...]] = field(default_factory=dict)
    """The violations, by seed."""
    latencies_seconds: list[float] = field(default_factory=list)
    """From an instance's first proposal to its last honest decision, in virtual time."""

    @property
    def runs(self) -> int:
        """How many runs it covers."""
        return sum(counts["runs"] for counts in self.counts.values())

    def add(self, outcome: Outcome) -> None:
        """Count one more run."""
        scenario, instances = outcome.scenario, outcome.instances.values()
        counts = self.counts[variant(scenario.parameters)]
        counts.update(runs=1, instances=len(instances), restarts=outcome.restarts, frames=outcome.frames)
        counts.update(refusals=outcome.refusals, pruned=sum(bool(instance.pruned) for instance in instances))
        counts["round 4"] += any(instance.highest_round >= 4 for instance in instances)
        for instance in instances:
            if len(instance.decisions) == len(scenario.honest):
                counts["decided"] += 1
                self.latencies_seconds.append((instance.decided_at or 0.0) - (instance.proposed_at or 0.0))
            else:
                counts[
                    "failed" if any(r.status == "failed" for r in instance.records.values()) else "undecided"
                ] += 1
        if outcome.violations:
            counts["violations"] += 1
            self.failures[scenario.seed] = outcome.violations

    def merge(self, other: "Tally") -> None:
        """Count all the runs of another tally."""
        for name, counts in other.counts.items():
            self.counts[name].update(counts)
        self.failures |= other.failures
        self.latencies_seconds += other.latencies_seconds


def simulate(seed: int, choices: Choices | None = None, log: Callable[[str], None] | None = None) -> Outcome:
    """One run. `log` is told of each thing that an honest node does."""
    return run(draw(seed, choices or Choices()), log=log)


def simulate_many(seeds: range, choices: Choices | None = None, jobs: int = 1) -> Iterator[Tally]:
    """A tally for each batch of the seeds, in order. The number of processes does not change them."""
    batches = [seeds[at : at + _SEEDS_PER_BATCH] for at in range(0, len(seeds), _SEEDS_PER_BATCH)]
    if jobs == 1 or len(batches) <= 1:
        yield from map(partial(_tally, choices), batches)
        return
    pool = ProcessPoolExecutor(min(jobs, len(batches)), get_context("spawn"))
    try:
        yield from pool.map(partial(_tally, choices), batches)
    finally:
        pool.shutdown(cancel_futures=True)


def _tally(choices: Choices | None, seeds: range) -> Tally:
    tally = Tally()
    for seed in seeds:
        tally.add(simulate(seed, choices))
    return tally
