"""Checking a suggested basis exactly, with FLINT."""

from collections.abc import Sequence

from .integers import Vector, bits, identity, matrix
from .program import Cone


def certified_vertex(basis: Sequence[Vector], objective: int) -> Vector | None:
    """The vertex of a basis along whose every edge the objective rises: nothing that meets these rows is lower.

    The objective is variable 1, s, or else variable 2 where no row but s ≥ 0 involves s.
    """
    square = _square(basis)
    if square is None:
        return None
    units = identity(len(square))
    try:
        rises, _ = matrix(square).transpose().solve(matrix([units[objective]]).transpose()).numer_denom()
    except ZeroDivisionError:
        return None
    edges = zip(square[1:], rises.entries()[1:], strict=True)
    if not all(rise > 0 or (rise == 0 and list(row) == units[1]) for row, rise in edges):
        return None
    return matrix(square).solve(matrix([units[0]]).transpose()).numer_denom()[0].entries()


def certified_cone(basis: Sequence[Vector]) -> Cone | None:
    """The basis as a start for the exact method, if all its edges are lexicographically positive."""
    square = _square(basis)
    if square is None:
        return None
    size = len(square)
    reduced, determinant, _ = matrix(
        [[*row, *unit] for row, unit in zip(square, identity(size), strict=True)]
    ).rref()
    if not reduced[size - 1, size - 1]:
        return None
    scale = abs(matrix(square).det())
    vectors = [
        [value * scale // determinant for value in column] for column in reduced.transpose().tolist()[size:]
    ]
    return Cone(vectors) if all(next(filter(None, edge)) > 0 for edge in vectors[1:]) else None


def _square(basis: Sequence[Vector]) -> list[Vector] | None:
    """The basis under the row that fixes h, with short rows first to keep the elimination short."""
    if not basis or len(basis) != len(basis[0]) - 1:
        return None
    return [[1, *[0] * len(basis)], *sorted(basis, key=bits)]
