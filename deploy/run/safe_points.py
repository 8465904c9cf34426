"""The safe points of a table's instances, with no daemons, under any validity."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ...geometry import ImpracticalShape, estimate_seconds, safe_point
from ...geometry.cost import MAX_SECONDS, describe_excess
from ...geometry.safe_area import check_points
from ...protocol import Parameters, UsageError, combine
from ...protocol.blocks import BY_COORDINATE, blocks_option, even_blocks, spans_of
from ...protocol.bounds import Validity
from ...protocol.parameters import MAX_DIM, MAX_ROUND_GEOMETRY_SECONDS, check_blocks
from ...protocol.quorums import tverberg_points
from ...protocol.vectors import Vector, last_share, sum_problem
from ..tables import Table

# Past these, no shape is practical.
_MOST_ADVISED_FAULTS = 60
_LARGEST_ADVISED_BLOCK = 100
# Well inside the limit, which is on an estimate.
_ADVISED_SECONDS = MAX_SECONDS / 4


class SafePoints:
    """Making one refuses, before any work, a table with an instance that would take too long."""

    def __init__(self, table: Table, faults: int, validity: Validity, blocks: tuple[int, ...] | None) -> None:
        self._dim, self._faults, self._validity, self._blocks = len(table.columns), faults, validity, blocks
        check_blocks(self._dim, validity, blocks)
        self._spans = spans_of(self._dim, validity, blocks)
        self._sizes = Counter(span.stop - span.start for span in self._spans)
        self._counts = {len(inputs) for inputs in table.instances.values() if inputs}
        self._table = table
        if validity in ("simplex", "shares"):
            _check_sums(table, validity)
        if validity == "shares":
            return
        slow = {count for count in self._counts if not _is_quick(count, self._sizes, faults)}
        for instance, inputs in table.instances.items():
            if len(inputs) in slow and (cause := self._excess(list(inputs.values()))):
                remedies = "; ".join(self.remedies()) or "fewer nodes, picked with --where"
                raise UsageError(f"instance {instance!r}: {cause}. What would fit: {remedies}.")

    def of(self, vectors: Sequence[Vector]) -> Vector:
        """Raises EmptySafeArea if there is none."""
        if self._validity == "shares":
            return tuple(combine(vectors, self._faults, "shares").tolist())
        blocks = (safe_point([vector[span] for vector in vectors], self._faults) for span in self._spans)
        point = tuple(value for block in blocks for value in block)
        return (*point, last_share(point)) if self._validity == "simplex" else point

    def _excess(self, vectors: Sequence[Vector]) -> str | None:
        """Repeated or dependent points can make a slow shape easy."""
        count, faults = len(vectors), self._faults
        for span in self._spans:
            try:
                check_points([vector[span] for vector in vectors], faults)
            except ImpracticalShape:
                return describe_excess(count, span.stop - span.start, faults)
        if (
            len(self._spans) > 1
            and (seconds := _seconds(count, self._sizes, faults)) > MAX_ROUND_GEOMETRY_SECONDS
        ):
            return (
                f"its {len(self._spans):,} blocks would take about {seconds:,.0f} seconds, "
                f"and the limit is {MAX_ROUND_GEOMETRY_SECONDS:g}"
            )
        return None

    def remedies(self) -> Iterator[str]:
        """Changes with which every instance is sure to have a safe point, and soon."""
        if self._validity == "shares":
            yield f"--faults {(min(self._counts) - 1) // 2}"
            return

        def fits(sizes: Counter[int], faults: int) -> bool:
            enough = min(self._counts) >= tverberg_points(max(sizes), faults)
            return enough and all(
                _seconds(count, sizes, faults) <= _ADVISED_SECONDS for count in self._counts
            )

        fewer = range(min(self._faults - 1, _MOST_ADVISED_FAULTS), 0, -1)
        if faults := next((f for f in fewer if fits(self._sizes, f)), None):
            yield f"--faults {faults}"
        sizes = range(min(max(self._sizes) - 1, _LARGEST_ADVISED_BLOCK), 1, -1)
        if size := next((d for d in sizes if fits(Counter(even_blocks(self._dim, d)), self._faults)), None):
            hull = "--validity hull " * (self._validity != "hull")
            yield f"{hull}{blocks_option(self._dim, size)} (weaker than hull validity)"
        if self._validity not in BY_COORDINATE:
            yield from self._by_coordinate()

    def _by_coordinate(self) -> Iterator[str]:
        faults = min(self._faults, (min(self._counts) - 1) // 2)
        fewer = f"--faults {faults} " * (faults < self._faults)
        no_blocks = " without --blocks" if self._blocks else ""
        vectors = (vector for inputs in self._table.instances.values() for vector in inputs.values())
        if 1 < self._dim <= MAX_DIM and not any(sum_problem("shares", vector) for vector in vectors):
            yield f"{fewer}--validity shares{no_blocks} (weaker, but it keeps the sum)"
        if all(_is_quick(count, Counter({1: self._dim}), faults) for count in self._counts):
            yield f"{fewer}--validity box{no_blocks} (weaker: each coordinate is valid only on its own)"


def _seconds(count: int, sizes: Counter[int], faults: int) -> float:
    return sum(estimate_seconds(count, size, faults) * times for size, times in sizes.items())


def _is_quick(count: int, sizes: Counter[int], faults: int) -> bool:
    slowest = max(estimate_seconds(count, size, faults) for size in sizes)
    return slowest <= MAX_SECONDS and _seconds(count, sizes, faults) <= MAX_ROUND_GEOMETRY_SECONDS


def _check_sums(table: Table, validity: Validity) -> None:
    from .runner import check_inputs

    check_inputs(table, Parameters(nodes=1, faults=0, dim=len(table.columns), validity=validity))
