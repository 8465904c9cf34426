"""The options of the commands that read FILE. Each defaults to None, and all go to `load_table`."""

import csv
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
ColumnsOption = Annotated[
    str | None, _option("--columns", "A,B,...", "The coordinates, in order. By default, every column.")
]
NodeColumnOption = Annotated[
    str | None, _option("--node-column", "NAME", "The column that names the nodes, if not 'node'.")
]
InstanceColumnOption = Annotated[
    str | None, _option("--instance-column", "NAME", "The column that names instances, if not 'instance'.")
]
HeaderRowOption = Annotated[
    int | None, _option("--header-row", "N", "The row of the column names, from 1; 0 if there is none.")
]
DelimiterOption = Annotated[
    str | None, _option("--delimiter", "CHAR", "What separates cells: a character, tab or space.")
]
DecimalOption = Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: point or comma.")]
EncodingOption = Annotated[str | None, _option("--encoding", "NAME", "The code page, such as cp1251.")]
SheetOption = Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")]


def load_table(
    file: Path,
    *,
    columns: str | None,
    node_column: str | None,
    instance_column: str | None,
    header_row: int | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
) -> "Table":
    """Read FILE, and say on standard error what was skipped or assumed."""
    from ..deploy.tables import read_table

    table = read_table(
        file,
        None if columns is None else _split_names(columns),
        node_column=node_column,
        instance_column=instance_column,
        header_row=header_row,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    for note in table.notes:
        typer.echo(f"note: {note}", err=True)
    return table


def _split_names(text: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True, strict=True), [])
    except csv.Error:
        raise UsageError(f'--columns takes names such as x,y,"a name, with a comma", not {text!r}') from None
