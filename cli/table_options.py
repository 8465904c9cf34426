"""The options of the commands that read FILE."""

import csv
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..protocol import UsageError

if TYPE_CHECKING:
    from ..deploy.tables import Table


def _option(name: str, metavar: str, description: str) -> Any:
    return typer.Option(name, metavar=metavar, help=description, rich_help_panel="Reading FILE")


FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="A row for each node and a column for each coordinate: CSV, TSV, JSON or xlsx."
    ),
]


@dataclass(frozen=True)
class Reading:
    """For a command under `with_groups`. The fields are those of `read_table`."""

    columns: Annotated[
        str | None, _option("--columns", "A,B,...", "The coordinates, in order. By default, every column.")
    ] = None
    node_column: Annotated[
        str | None, _option("--node-column", "NAME", "The column that names the nodes, if not 'node'.")
    ] = None
    instance_column: Annotated[
        str | None,
        _option("--instance-column", "NAME", "The column that names instances, if not 'instance'."),
    ] = None
    header_row: Annotated[
        int | None, _option("--header-row", "N", "The row of the column names, from 1; 0 if there is none.")
    ] = None
    delimiter: Annotated[
        str | None, _option("--delimiter", "CHAR", "What separates cells: a character, tab or space.")
    ] = None
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: point or comma.")] = None
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The code page, such as cp1251.")] = None
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None

    def load(self, file: Path) -> "Table":
        """Read FILE, and say on standard error what was skipped or assumed."""
        from ..deploy.tables import read_table

        given: dict[str, Any] = asdict(self)
        given["columns"] = None if self.columns is None else _split_names(self.columns)
        table = read_table(file, **given)
        for note in table.notes:
            typer.echo(f"note: {note}", err=True)
        return table


def _split_names(text: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True, strict=True), [])
    except csv.Error:
        raise UsageError(f'--columns takes names such as x,y,"a name, with a comma", not {text!r}') from None
