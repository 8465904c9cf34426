"""What there is to draw for one instance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Literal, NamedTuple

from ...protocol.guarantees import is_valid
from ...protocol.means import mean, rounded
from ...protocol.shares_promise import Judgement, judge_shares
from ...protocol.vectors import Vector, pack, sum_problem, unpack
from ..results import InstanceResult
from .wording import number

Kind = Literal["honest", "liar", "mean", "median", "decision"]

_LEAST_DIGITS, _ALL_DIGITS = 6, 17


class Mark(NamedTuple):
    kind: Kind
    name: str
    vector: Vector


@dataclass(frozen=True)
class Scene:
    result: InstanceResult
    columns: Sequence[str]

    @cached_property
    def honest(self) -> list[Vector]:
        return list(self.result.honest_inputs.values())

    @cached_property
    def claims(self) -> dict[str, tuple[Vector, ...]]:
        """What each liar was heard to say or, where that was not recorded, what it was given."""
        result = self.result
        return {
            node: result.claims.get(node, (result.inputs[node],) if node in result.inputs else ())
            for node in result.byzantine
        }

    @cached_property
    def heard(self) -> list[Vector]:
        """One vector from each node, as a program that trusted them all would have collected."""
        return self.honest + [claims[0] for claims in self.claims.values() if claims]

    @cached_property
    def faults(self) -> int:
        tolerated = self.result.tolerated
        return self.result.parameters.faults if tolerated is None else tolerated

    @cached_property
    def answers(self) -> list[Mark]:
        """The decision, and the two usual ways to combine inputs."""
        decision = self.result.decision
        answers = [] if decision is None else [Mark("decision", "Decision", decision)]
        if self.heard:
            answers.append(Mark("median", "Median", tuple(map(median, zip(*self.heard, strict=True)))))
            answers.append(Mark("mean", "Mean", unpack(rounded(mean(list(map(pack, self.heard)))))))
        return answers

    @cached_property
    def valid(self) -> dict[Kind, bool]:
        return {
            kind: self.result.valid if kind == "decision" else self._is_valid(vector)
            for kind, _, vector in self.answers
        }

    @cached_property
    def marks(self) -> list[Mark]:
        """In the order of drawing, so that the decision is on top."""
        decisions = dict.fromkeys(self.result.decisions.values())
        # Decisions that agree would only be drawn over each other.
        others = list(decisions)[1:] if not self.result.ok else []
        return [
            *(Mark("honest", node, vector) for node, vector in self.result.honest_inputs.items()),
            *(Mark("liar", node, vector) for node, claims in self.claims.items() for vector in claims),
            *reversed(self.answers),
            *(Mark("decision", "Another decision", vector) for vector in others),
        ]

    @cached_property
    def ranges(self) -> list[tuple[float, float]]:
        """Of the honest inputs, by coordinate."""
        return [(min(column), max(column)) for column in zip(*self.honest, strict=True)]

    def focus(self, axis: int) -> tuple[float, float]:
        """The values of a coordinate that a chart's scale must hold."""
        return self.ranges[axis]

    @cached_property
    def lowest(self) -> list[float]:
        return [low for low, _ in self.ranges]

    @cached_property
    def highest(self) -> list[float]:
        return [high for _, high in self.ranges]

    @property
    def of_shares(self) -> bool:
        return self.result.parameters.validity == "shares"

    @cached_property
    def judgement(self) -> Judgement | None:
        """Of the decision, under `shares`."""
        decision = self.result.decision
        if not (self.of_shares and decision and self.honest):
            return None
        return judge_shares(self.result.parameters, decision, self.honest)

    def written(self, value: float, axis: int, more_digits: int = 0) -> str:
        """A coordinate, with the digits that tell the inputs apart."""
        if axis not in self._digits:
            inputs = {vector[axis] for vector in self.heard}
            self._digits[axis] = _digits(inputs, *self.ranges[axis]) if self.honest else _LEAST_DIGITS
        return number(value, self._digits[axis] + more_digits)

    @cached_property
    def _digits(self) -> dict[int, int]:
        return {}

    @cached_property
    def probabilities(self) -> bool:
        return (
            len(self.columns) > 1
            and bool(self.honest)
            and not any(sum_problem("simplex", vector) for vector in self.honest)
        )

    def safe_range(self, axis: int) -> tuple[float, float] | None:
        """What is left of a coordinate's values without the f lowest and the f highest."""
        values = sorted(vector[axis] for vector in self.heard)
        return (values[self.faults], values[-1 - self.faults]) if len(values) > 2 * self.faults else None

    def _is_valid(self, vector: Vector) -> bool:
        return bool(self.honest) and is_valid(self.result.parameters, vector, self.honest)


def _digits(inputs: set[float], low: float, high: float) -> int:
    """Enough for three digits of the honest range, and for no two inputs to look alike."""
    size = max(abs(low), abs(high))
    # Where the honest inputs are all alike, nothing says which digits matter.
    least = 3 + _exponent(size) - _exponent(high - low) if low < high else 12
    counts = range(max(least, _LEAST_DIGITS), _ALL_DIGITS)
    return next((n for n in counts if len({number(x, n) for x in inputs}) == len(inputs)), _ALL_DIGITS)


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
