"""The linear program of Vaidya and Garg's paper, in floating point: the baseline for tests and benchmarks."""

from itertools import combinations
from math import comb

from .cost import ImpracticalShape
from .inputs import Points, read_count, read_points
from .safe_area import empty_area

# HiGHS takes minutes and hundreds of megabytes at about this many coefficients.
_MAX_COEFFICIENTS = 1_000_000


def reference_safe_point(points: Points, faults: int) -> tuple[float, ...]:
    """A point that HiGHS finds in the hull of every subset that leaves out `faults` points.

    It is neither canonical nor exact, and its cost is exponential in `faults`: prefer `safe_point`.
    Raises ArithmeticError when HiGHS gives no answer, as it does for coordinates of 1e15 and above.
    """
    rows, faults = read_points(points), read_count(faults, "faults")
    count, dim, size = len(rows), len(rows[0]), len(rows) - faults
    if size <= 0:
        raise empty_area(count, dim, faults)
    if comb(count, faults) * size * (dim + 1) > _MAX_COEFFICIENTS:
        raise ImpracticalShape(
            f"the paper's program is too large for {count} points with {faults} faults: use safe_point"
        )
    import numpy as np

    from .highs import Solver

    # The variables are z, a constant 1, and each subset's weights: Σ weight·(point, 1) − (z, 1) = 0.
    subsets = np.array(list(combinations(range(count), size)))
    values = np.full((len(subsets), dim + 1, size + 1), -1.0)
    values[:, :, 1:] = np.column_stack([rows, np.ones(count)])[subsets].transpose(0, 2, 1)
    columns = np.empty(values.shape, dtype=np.int32)
    columns[:, :, 0] = np.arange(dim + 1)
    columns[:, :, 1:] = dim + 1 + np.arange(subsets.size).reshape(-1, 1, size)
    lower = np.concatenate([np.full(dim, -np.inf), np.zeros(1 + subsets.size)])
    solver = Solver(np.zeros(len(lower)), lower)
    zeros, one = np.zeros(len(subsets) * (dim + 1)), np.ones(1)
    solver.add_sparse(np.arange(len(zeros)) * (size + 1), columns.ravel(), values.ravel(), zeros, zeros)
    solver.add_sparse(np.zeros(1), np.array([dim]), one, one, one)
    solution = solver.solve()
    if solution is not None:
        return tuple(solution[:dim].tolist())
    if solver.is_infeasible():
        raise empty_area(count, dim, faults)
    raise ArithmeticError("HiGHS gave no answer to the paper's program")
