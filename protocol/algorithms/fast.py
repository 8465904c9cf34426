"""`fast`: the shared rounds, and then means, until the values are sure to lie within ε/2.

Each mean shrinks the range of the values by a known factor, and the inputs bound the range that they start
from. So a node can tell which round's values are close enough. docs/design/proofs.md calls that test (b).
"""

from collections.abc import Collection, Iterable
from fractions import Fraction

from ..bounds import first_final_round
from ..means import Exact
from ..parameters import Parameters, is_computed_in_bulk
from ..vectors import Packed, unpack
from .rounds import Rounds


class Fast(Rounds):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._final_from = (0, parameters.rounds)
        """How many inputs were in when the first final round was last worked out, and that round."""

    def _later_value(self, number: int, members: bytes) -> Exact | None:
        return self._mean(self._named(number, members))

    def _other_finals(self, number: int) -> Iterable[Exact]:
        values = self._values[number].values()
        return dict.fromkeys(values) if values and number >= self._first_final_round() else ()

    def _first_final_round(self) -> int:
        # Values of `shares` may leave the trimmed ranges, so the inputs cannot lower its cap.
        if self._final_from[0] != len(self.inputs) and self.parameters.validity != "shares":
            # Each input still unseen may be one of the f extremes, so one fewer can be trimmed.
            trim = len(self.inputs) - self.quorums.available
            p = self.parameters
            width = _widest_range(p, self.inputs.values(), trim)
            first = first_final_round(p.nodes, p.faults, width, p.agreed_epsilon)
            self._final_from = (len(self.inputs), first)
        return self._final_from[1]


def _widest_range(parameters: Parameters, vectors: Collection[Packed], trim: int) -> Fraction:
    if is_computed_in_bulk(parameters):
        from ..bulk import widest_ends

        ends = [widest_ends(vectors, trim)]
    else:
        columns = map(sorted, zip(*map(unpack, vectors), strict=True))
        ends = [(column[trim], column[-1 - trim]) for column in columns]
    # Rounding is monotone, so the widest range is among those that round to the widest.
    roughly = max(high - low for low, high in ends)
    return max(Fraction(high) - Fraction(low) for low, high in set(ends) if high - low == roughly)
