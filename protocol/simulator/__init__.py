"""The daemon's own replicas under a seeded scheduler, in virtual time. A seed replays its run exactly.

It may import `protocol`, `protocol/algorithms`, `protocol/replica`, `protocol/replica/storage`,
`protocol/feeds` and `protocol/behaviours`.
"""

from .campaign import Tally, simulate, simulate_many
from .history import Violation
from .mix import Choices
from .schedulers import SCHEDULERS
from .world import Outcome

__all__ = ["SCHEDULERS", "Choices", "Outcome", "Tally", "Violation", "simulate", "simulate_many"]
