"""Plain text for people: tables, numbers, and names that came from a file."""

from collections.abc import Container, Sequence

from rich.cells import cell_len


def printable(text: str) -> str:
    """A name from a file must not be able to move the cursor or start a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], *, left: Container[int] = (0,)) -> None:
    """Columns are aligned right, but for those in `left`. No cell is cut to fit the terminal."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [cell + gaps[i] if i in left else gaps[i] + cell for i, cell in enumerate(line)]
        print("  ".join(cells).rstrip())
