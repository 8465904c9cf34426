"""A feed's settings, and whether a cluster can keep up with them."""

import re
from collections.abc import Collection
from typing import NamedTuple, Self

from ..errors import ConfigurationError
from ..parameters import Parameters
from ..ticks import NAME_PATTERN

# One bulletin lists them all.
MAX_FEEDS = 256

_LEAST_SECONDS = 0.01
_LONGEST_PERIOD_SECONDS = 7 * 86400
_DEFAULT_PERIODS = 3
_LEAST_DEFAULT_AGE_MS = 5000
# A round is at least a commit and a message, even on one machine.
_ROUND_SECONDS = 0.001


class Feed(NamedTuple):
    name: str
    every_ms: int
    max_age_ms: int

    @classmethod
    def declare(cls, name: str, every_seconds: float, max_age_seconds: float | None = None) -> Self:
        if not re.fullmatch(NAME_PATTERN, name):
            raise ConfigurationError(
                f"{name!r:.80} is not a feed's name: use 1 to 64 of A-Z a-z 0-9 . _ - "
                "and start with a letter or digit"
            )
        every_ms = _milliseconds(f"feed {name}: every_seconds", every_seconds, _LONGEST_PERIOD_SECONDS)
        if max_age_seconds is None:
            return cls(name, every_ms, max(_DEFAULT_PERIODS * every_ms, _LEAST_DEFAULT_AGE_MS))
        longest = _DEFAULT_PERIODS * _LONGEST_PERIOD_SECONDS
        return cls(name, every_ms, _milliseconds(f"feed {name}: max_age_seconds", max_age_seconds, longest))

    @property
    def stale_after_ms(self) -> int:
        """Even a healthy feed's value is more than a period old just before the next is decided."""
        return max(self.max_age_ms, 2 * self.every_ms)

    def describe(self) -> str:
        return f"every_seconds = {self.every_ms / 1000:.15g}, max_age_seconds = {self.max_age_ms / 1000:.15g}"


def check_feeds(parameters: Parameters, feeds: Collection[Feed]) -> None:
    """Refuse what would always be stale, or would fall ever further behind."""
    p = parameters
    # Only an algorithm with a rule always runs all its rounds.
    rounds = p.rounds if p.rule else 1
    work_seconds = rounds * (_ROUND_SECONDS + p.round_geometry_seconds)
    for feed in feeds:
        if work_seconds > feed.every_ms / 1000:
            cause = f"runs {rounds:,} rounds, which take" if p.rule else "takes"
            raise ConfigurationError(
                f"feed {feed.name}: a decision of {p.algorithm} here {cause} at least {work_seconds:.3g} s, "
                f"so it cannot keep up with a tick every {feed.every_ms / 1000:g} s: lengthen the period"
                + (", or use fast or identical" if p.rule else "")
            )
        if (
            p.synchronous
            and (age := timed_out_seconds(p) + feed.every_ms / 1000) > feed.stale_after_ms / 1000
        ):
            raise ConfigurationError(
                f"feed {feed.name}: one slow node can make {p.algorithm} wait out {p.rounds:,} rounds, "
                f"so the value would grow {age:.3g} s old and be stale: raise max_age_seconds past that, "
                "lengthen the period, lower delta, or use fast or identical"
            )


def timed_out_seconds(p: Parameters) -> float:
    """How long a decision may wait for a node that is late in every round."""
    return (p.grace_seconds or 0.0) + (3 * p.delta_seconds * p.rounds if p.synchronous else 0.0)


def _milliseconds(setting: str, seconds: float, most: int) -> int:
    if not _LEAST_SECONDS <= seconds <= most or round(seconds, 3) != round(seconds, 9):
        raise ConfigurationError(
            f"{setting} must be from {_LEAST_SECONDS} to {most}, in whole milliseconds, not {seconds!r}"
        )
    return round(seconds * 1000)
