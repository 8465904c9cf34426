"""Plain text for people: tables, numbers, and names that came from a file."""

from collections.abc import Container, Sequence

from rich.cells import cell_len

from ..protocol import Parameters
from ..protocol.blocks import blocks_text


def printable(text: str) -> str:
    """A name from a file must not be able to move the cursor or start a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_validity(parameters: Parameters) -> str:
    if parameters.validity == "box":
        return "box validity (weaker than hull: each coordinate on its own)"
    if parameters.validity == "shares":
        return "shares validity (weaker than hull: it sums to 1, in or near the honest ranges)"
    if parameters.blocks and len(parameters.blocks) > 1:
        sizes = blocks_text(parameters.blocks)
        return f"validity in blocks of {sizes} (weaker than hull: each block on its own)"
    return f"{parameters.validity} validity"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, left: Container[int] = (0,)) -> None:
    """Columns are aligned right, but for those in `left`. No cell is cut to fit the terminal."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [cell + gaps[i] if i in left else gaps[i] + cell for i, cell in enumerate(line)]
        print("  ".join(cells).rstrip())
