"""What one file gives to a table. Its grid can then be forgotten."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from .grid import Caution, Grid
from .layout import split_header
from .options import Options
from .reshape import reshape
from .times import Time
from .totals import ends_in_total
from .vectors import Vector, read_vectors


@dataclass(kw_only=True)
class Part:
    """The lists from `instances` to `vectors` go together, as in `Entries`."""

    file: Path
    source: str
    row_word: str
    coordinates: list[str]
    instances: list[str]
    nodes: list[str]
    """Empty while they are still to be named after the file."""
    times: list[Time] | None
    numbers: list[int]
    vectors: list[Vector | None]
    instance_headings: list[str]
    left_out: list[str]
    notes: list[str]

    def place(self, entry: int) -> str:
        return f"{self.source}, {self.row_word} {self.numbers[entry]}"


def read_part(file: Path, grid: Grid, options: Options, *, alone: bool) -> Part:
    split_header(grid, options)
    entries = reshape(grid, options, alone=alone)
    vectors = read_vectors(grid, entries, options.decimal)
    count = len(vectors) - ends_in_total(grid, entries, vectors)
    instances = entries.instances[:count]
    if entries.times and not entries.nodes and alone:
        grid.notes.append(Caution("no column names the nodes, so each reading counts as a node of its own"))
    return Part(
        file=file,
        source=grid.source,
        row_word=grid.row_word,
        coordinates=entries.coordinates,
        instances=instances,
        nodes=entries.nodes[:count] if entries.nodes else _numbered(grid, instances) if alone else [],
        times=entries.times and entries.times[:count],
        numbers=entries.numbers[:count],
        vectors=vectors[:count],
        instance_headings=entries.instance_headings,
        left_out=entries.left_out,
        notes=grid.notes,
    )


def _numbered(grid: Grid, instances: list[str]) -> list[str]:
    sizes: Counter[str] = Counter()
    nodes: list[str] = []
    for instance in instances:
        nodes.append(f"node{sizes[instance]}")
        sizes[instance] += 1
    if len(set(sizes.values())) > 1:
        grid.notes.append("there is no node column, so a shorter instance is taken to lack the last nodes")
    return nodes
