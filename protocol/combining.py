"""The rule of each validity on its own, for vectors that are all in one place."""

from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import TYPE_CHECKING, Any

from ..geometry import MAX_MAGNITUDE, EmptySafeArea, ImpracticalShape
from ..geometry.inputs import read_any_points, read_count, read_points
from .bounds import Validity
from .errors import ConfigurationError, InvalidInput
from .parameters import check_blocks
from .vectors import is_shares, last_share, sum_problem

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import ArrayLike, NDArray

    _Doubles = NDArray[float64]


def combine(
    vectors: "ArrayLike | Iterable[Iterable[float]]",
    faults: int,
    validity: Validity = "hull",
    blocks: Iterable[int] | None = None,
) -> "NDArray[float64]":
    """One valid vector from a matrix with a row for each source, of which up to `faults` may lie.

    It has the bits that a cluster decides when every node holds just these inputs. `shares` and `box` need
    2·faults+1 rows, `simplex` d·faults+1, and `hull` (d+1)·faults+1, where d counts the columns, or those of
    the largest block. With fewer, it may raise EmptySafeArea. A shape that would take too long raises
    ImpracticalShape. Every error is a ValueError.

    A row that has another length, or anything but finite numbers within ±1e100, raises InvalidInput. So does
    one under `simplex` that is negative or does not sum to 1. Under `shares`, a row that is negative, is not
    finite or does not sum to 1 is left out as one of the `faults`. More such rows than that raise
    InvalidInput.
    """
    try:
        rows, faults = _matrix(vectors), read_count(faults, "faults")
    except ValueError as error:
        raise InvalidInput(str(error)) from None
    sizes = _sizes(blocks)
    check_blocks(rows.shape[1], validity, sizes)
    if validity == "shares":
        return _shares(rows, faults)
    _check_rows(rows, validity)
    try:
        return _safe_point(rows, faults, validity, sizes)
    except (EmptySafeArea, ImpracticalShape) as error:
        if len(rows) <= 2 * faults:
            raise
        raise type(error)(f"{error}. {_weaker_validity(rows, faults)}") from None


def _matrix(vectors: Any) -> "_Doubles":
    """A copy, in doubles, with no −0. Its values are yet to be checked."""
    import numpy as np

    if hasattr(vectors, "__array__") and not np.ma.is_masked(vectors):
        vectors = np.asarray(vectors)
        if vectors.dtype.kind in "fiu" and vectors.ndim == 2 and vectors.size:
            with np.errstate(all="ignore"):
                return vectors.astype(np.float64, order="C") + 0.0
    return np.array(read_any_points(vectors)) + 0.0


def _sizes(blocks: Any) -> tuple[Any, ...] | None:
    if blocks is None:
        return None
    unordered = isinstance(blocks, str | bytes | Mapping | Set)
    if unordered or not isinstance(blocks, Iterable) or getattr(blocks, "ndim", 1) == 0:
        raise ConfigurationError(f"blocks must be a sequence of sizes, such as (2, 2, 3), not {blocks!r:.40}")
    return tuple(int(size) if isinstance(size, Integral) and size is not True else size for size in blocks)


def _check_rows(rows: "_Doubles", validity: str) -> None:
    if not abs(rows).max() <= MAX_MAGNITUDE:
        try:
            read_points(rows)
        except ValueError as error:
            raise InvalidInput(str(error)) from None
    for index, row in enumerate(rows if validity == "simplex" else ()):
        if not is_shares(row):
            raise InvalidInput(_problem(rows, index, validity))


def _problem(rows: "_Doubles", index: int, validity: str) -> str:
    row = rows[index].tolist()
    if not all(abs(value) <= MAX_MAGNITUDE for value in row):
        return f"row {index} has a value that is not finite, or is beyond {MAX_MAGNITUDE:g}"
    return f"row {index}: {sum_problem(validity, row)}"


def _shares(rows: "_Doubles", faults: int) -> "_Doubles":
    from ..geometry.shares import combine_shares

    sound = list(map(is_shares, rows))
    if (lies := sound.count(False)) > faults:
        count = f"{lies:,} of the {len(rows):,} rows cannot be used, and faults is {faults}. "
        raise InvalidInput(count * bool(faults) + _problem(rows, sound.index(False), "shares"))
    if len(rows) <= 2 * faults:
        raise EmptySafeArea(
            f"with faults {faults}, shares validity takes {2 * faults + 1} inputs, and there are {len(rows)}"
        )
    return combine_shares(rows[sound], faults - lies).copy()


def _safe_point(rows: "_Doubles", faults: int, validity: str, blocks: tuple[int, ...] | None) -> "_Doubles":
    import numpy as np

    from ..geometry.bulk import safe_point_in_blocks

    dim = rows.shape[1]
    if validity == "simplex":
        point = safe_point_in_blocks(rows.T[:-1], (dim - 1,), faults)
        return np.append(point, last_share(point.tolist()))
    return safe_point_in_blocks(rows.T, blocks or ((1,) * dim if validity == "box" else (dim,)), faults)


def _weaker_validity(rows: "_Doubles", faults: int) -> str:
    if sum(map(is_shares, rows)) >= len(rows) - faults:
        return 'These rows are enough for validity="shares", which is weaker, but keeps the sum at 1'
    return 'These rows are enough for validity="box", which is weaker: each coordinate is valid on its own'
