"""The options of the commands that read FILE."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..deploy.tables import Table

_MOST_NAMED_COLUMNS = 12


def _option(name: str, metavar: str, description: str) -> Any:
    return typer.Option(name, metavar=metavar, help=description, rich_help_panel="The format of FILE")


def _shape(name: str, metavar: str | None, description: str) -> Any:
    return typer.Option(name, metavar=metavar, help=description, rich_help_panel="The shape of FILE")


FilesArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="A row for each node and a column for each coordinate: CSV, TSV, JSON, xlsx, Parquet or npy. "
        "Of several files or directories, each is a node, unless the files name their nodes.",
    ),
]


@dataclass(frozen=True)
class Reading:
    """For a command under `with_groups`. The fields are those of `read_table`."""

    columns: Annotated[
        str | None, _shape("--columns", "A,B,...", "The coordinates, in order. By default, all the data.")
    ] = None
    node_column: Annotated[
        str | None, _shape("--node-column", "NAME", "The column that names the nodes, if not 'node'.")
    ] = None
    instance_column: Annotated[
        str | None,
        _shape("--instance-column", "A,B,...", "The columns that name the instances, if not 'instance'."),
    ] = None
    coordinate_column: Annotated[
        str | None, _shape("--coordinate-column", "NAME", "A row for each coordinate, named in this column.")
    ] = None
    value_column: Annotated[
        str | None, _shape("--value-column", "NAME", "The column of those rows' values, if not 'value'.")
    ] = None
    where: Annotated[
        list[str] | None,
        _shape("--where", "COLUMN=VALUE", "Only these rows, or with != all the others. Repeatable."),
    ] = None
    nodes_in_columns: Annotated[
        str | None,
        _shape("--nodes-in-columns", "A,B,...", "A row for each instance, with headings such as Ax or x.A."),
    ] = None
    time_bucket: Annotated[
        float | None,
        _shape("--time-bucket", "SECONDS", "Instances are periods, in which a node's last reading counts."),
    ] = None
    transpose: Annotated[bool, _shape("--transpose", None, "A column for each node.")] = False
    nodes_in_files: Annotated[
        bool, _shape("--nodes-in-files", None, "Each file is a node, whatever its directory and columns say.")
    ] = False
    absent: Annotated[
        str | None, _shape("--absent", "zero", "With a row for each coordinate: one that has no row is 0.")
    ] = None
    skip_incomplete: Annotated[
        bool, _shape("--skip-incomplete", None, "A row with some coordinates missing is no input.")
    ] = False
    header_row: Annotated[
        int | None, _option("--header-row", "N", "The row of the column names, from 1; 0 if there is none.")
    ] = None
    delimiter: Annotated[
        str | None, _option("--delimiter", "CHAR", "What separates cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The code page, such as cp1251.")] = None
    sheet: Annotated[
        str | None, _option("--sheet", "NAME", "The sheet of a workbook, or the array of an npz file.")
    ] = None

    def load(self, files: Sequence[Path]) -> "Table":
        """Read the files, and say on standard error how, and what was skipped or assumed."""
        from ..deploy.tables import read_table
        from .terminal import printable

        table = read_table(files, **asdict(self))
        typer.echo(printable(_account(table)), err=True)
        for note in table.notes:
            typer.echo(printable(f"{'warning' if note in table.warnings else 'note'}: {note}"), err=True)
        return table


def _account(table: "Table") -> str:
    from .terminal import counted

    source = table.files[0] if len(table.files) == 1 else counted(len(table.files), "file")
    return (
        f"Read {counted(len(table.instances), 'instance')} and {counted(len(table.nodes), 'node')} "
        f"from {source}. Coordinates: {_names(table.columns)}. "
        f"Left out: {_names(table.left_out) or 'nothing'}."
    )


def _names(columns: Sequence[str]) -> str:
    more = len(columns) - _MOST_NAMED_COLUMNS
    return ", ".join(columns[:_MOST_NAMED_COLUMNS]) + (f" and {more:,} more" if more > 0 else "")
