"""How a vector is cut into groups of coordinates that are each valid on their own."""

from itertools import accumulate, groupby, pairwise

# These promise ranges and no hull, so they need only the nodes of one dimension.
BY_COORDINATE = ("box", "shares")


def spans_of(dim: int, validity: str, blocks: tuple[int, ...] | None) -> tuple[slice, ...]:
    sizes = blocks or ((1,) * dim if validity in BY_COORDINATE else (dim - (validity == "simplex"),))
    return tuple(slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0)))


def even_blocks(dim: int, size: int) -> tuple[int, ...]:
    """Blocks of this size, and one for the rest."""
    count, rest = divmod(dim, size)
    return (size,) * count + (rest,) * bool(rest)


def blocks_option(dim: int, size: int) -> str:
    """`even_blocks`, as it is typed."""
    return f"--blocks {blocks_text(even_blocks(dim, size))}"


def blocks_text(blocks: tuple[int, ...]) -> str:
    """As they are typed, with a long run of one size as its count."""
    runs = [(str(size), len(list(run))) for size, run in groupby(blocks)]
    return ",".join([",".join([size] * count) if count <= 12 else f"{size}x{count}" for size, count in runs])
