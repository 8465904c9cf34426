"""Finding violated rows by branching on the points to leave out: for high dimensions and few faults.

Any points whose removal exposes the target include a vertex of every simplex that holds it. So it is enough
to find one such simplex, remove each of its vertices in turn, and repeat until the faults are spent.
"""

from .cloud import Cloud
from .integers import Vector, primitive
from .simplex import Simplex, Walker


class Branching:
    def __init__(self, cloud: Cloud) -> None:
        self._cloud = cloud
        self._walker = Walker(cloud)
        self._target: Vector = ()
        self._supports: list[int] = []
        self._cuts: dict[Vector, None] = {}

    def cuts(self, target: Vector) -> list[Vector]:
        self._target, self._supports, self._cuts = target, [], {}
        self._search(self._walker.start, 0, 0, self._cloud.faults)
        return list(self._cuts)

    def _search(self, simplex: Simplex, removed: int, kept: int, budget: int) -> None:
        """Try every removal that extends `removed`; an earlier branch covered those that touch `kept`."""
        known = [support for support in self._supports if not support & removed]
        if known:
            support = min(known, key=lambda mask: (mask & ~kept).bit_count())
        else:
            simplex, cut, support = self._walker.walk(simplex, self._target, removed)
            if cut is not None:
                self._cuts[primitive(cut)] = None
                return
            self._supports.append(support)
        if not budget:
            return
        for vertex, weight in enumerate(self._cloud.weights):
            if (support & ~kept) >> vertex & 1 and weight <= budget:
                self._search(simplex, removed | 1 << vertex, kept, budget - weight)
                kept |= 1 << vertex
