"""Comparing two loads on a machine whose speed drifts within seconds: in turn, in short spells."""

from typing import NamedTuple

from .tables import figure, verdict

COLUMNS = ("range", "ratio", "target", "")

_WARM_SECONDS = 0.1


class Timed(NamedTuple):
    seconds: float
    median: float


class Paced:
    """A load that encodes its requests beforehand, and so takes a spell's count from the last one's pace.

    A subclass gives `run(count)`, whose result has the `seconds` that it took.
    """

    lanes = 1
    _per_second = 0.0

    def spell(self, seconds, **how):
        count = max(self.lanes, round(seconds * self._per_second))
        sample = self.run(count, **how)
        self._per_second = count / sample.seconds
        return sample

    def warm_up(self):
        while self.spell(2 * _WARM_SECONDS).seconds < _WARM_SECONDS:
            pass
        return self


def alternate(first, second, seconds, spells):
    """A pair of samples for each turn. Each load goes first in every other one."""
    loads, pairs = (first.warm_up(), second.warm_up()), []
    for turn in range(spells):
        order = -1 if turn % 2 else 1
        pairs.append([load.spell(seconds) for load in loads[::order]][::order])
    return pairs


def latencies(pairs):
    return [[sample.median for sample in pair] for pair in pairs]


def median_pair(pairs):
    """The one with the median ratio."""
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]


def ratio_cells(pairs, show, **target):
    """The two figures of the pair with the median ratio, and then `COLUMNS`."""
    (value, base), ratios = median_pair(pairs), sorted(value / base for value, base in pairs)
    span = f"{figure(ratios[0])} to {figure(ratios[-1])}"
    return show(value), show(base), span, *verdict(value / base, **target)
