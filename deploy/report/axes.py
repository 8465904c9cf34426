"""Scales that follow the honest inputs, however far away a liar is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

# A mark this many honest ranges away still widens the chart. Further ones become arrows at its edge.
_REACH = 1
_MARGIN = Fraction(1, 9)
_MAX_TICK_CHARACTERS = 8


@dataclass(frozen=True)
class Axis:
    """Exact, since 1e100 measured in ranges of 1e-300 overflows a double."""

    low: Fraction
    high: Fraction

    @classmethod
    def around(cls, core: Iterable[float], others: Iterable[float]) -> "Axis":
        values = list(core)
        low, high = Fraction(min(values)), Fraction(max(values))
        reach = _REACH * (high - low) or abs(low) / 10 or Fraction(1)
        near = [value for value in map(Fraction, others) if low - reach <= value <= high + reach]
        low, high = min([low, *near]), max([high, *near])
        margin = (high - low) * _MARGIN or reach
        return cls(low - margin, high + margin)

    def share(self, value: float | Fraction) -> Fraction:
        """0 at the low end and 1 at the high end."""
        return (Fraction(value) - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> tuple[list[tuple[float, str]], str]:
        """Round values with their shares, and what was taken off to keep them short, such as " − 1000"."""
        rough = (self.high - self.low) / most
        power = math.floor(math.log10(rough.numerator) - math.log10(rough.denominator))
        step = next(s for m in (1, 2, 5, 10, 20) if Fraction(s := Decimal(m).scaleb(power)) >= rough)
        counts = range(math.ceil(self.low / Fraction(step)), math.floor(self.high / Fraction(step)) + 1)
        values = [count * step for count in counts]
        origin = Decimal(0)
        if any(len(_written(abs(value))) > _MAX_TICK_CHARACTERS for value in values):
            origin = values[0]
        ticks = [(float(self.share(Fraction(value))), _written(value - origin)) for value in values]
        return ticks, f" {'−' if origin > 0 else '+'} {_written(abs(origin))}" if origin else ""


def _written(value: Decimal) -> str:
    value = value.normalize()
    if -5 < value.adjusted() < 7:
        return f"{value:f}".replace("-", "−")
    return f"{value:e}".replace("e+", "e").replace("-", "−")
