"""One set of readings, written in every shape."""

import io
import json

import arro3.core as arrow
import arro3.io
import openpyxl

NODES = ["ann", "bob", "cy", "dee", "eve"]
POINTS = [(0.5, 3.25), (4.5, 0.25), (8.5, 5.25), (3.5, 8.25), (4.25, 4.5)]
MONDAY = dict(zip(NODES, POINTS, strict=True))
WEEK = {"mon": MONDAY, "tue": {node: (x + 10, y + 10) for node, (x, y) in MONDAY.items()}}


def write(directory, content, name="in.csv"):
    if isinstance(content, dict):
        for inner, each in content.items():
            write(directory / "files", each, inner)
        return directory / "files"
    (path := directory / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def lines(*rows, gap=","):
    return "".join(gap.join(map(str, row)) + "\n" for row in rows)


def xlsx(rows):
    sheet = (book := openpyxl.Workbook(write_only=True)).create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(rows, **settings):
    """The first row is the header. A column is text if any of its cells is."""
    columns = {}
    for name, *cells in zip(*rows, strict=True):
        if any(isinstance(cell, str) for cell in cells):
            texts = [cell if cell is None else str(cell) for cell in cells]
            columns[str(name)] = arrow.Array(texts, arrow.DataType.string())
        else:
            columns[str(name)] = arrow.Array(cells, arrow.DataType.float64())
    return parquet_of(columns, **settings)


def parquet_of(columns, metadata=None, **settings):
    table = arrow.Table.from_pydict(columns, metadata=metadata)
    arro3.io.write_parquet(table, file := io.BytesIO(), **settings)
    return file.getvalue()


def long_rows(nodes=NODES):
    return [
        (day, node, axis, value)
        for day, inputs in WEEK.items()
        for node in nodes
        for axis, value in zip("xy", inputs[node], strict=True)
    ]


def hub_file(node):
    """Two kinds of forecast, each with its own coordinates."""
    rows = [("2031-02-01", day, "pmf", axis, value) for day, _, axis, value in long_rows([node])]
    rows += [("2031-02-01", day, "quantile", q, 100 * q) for day in WEEK for q in (0.25, 0.5, 0.75)]
    return lines(("reference_date", "day", "output_type", "output_type_id", "value"), *rows)


def wide(heading):
    header = ["day", *(heading(node, axis) for node in NODES for axis in "xy")]
    return lines(
        header, *([day, *(x for point in inputs.values() for x in point)] for day, inputs in WEEK.items())
    )


HUB = {f"2031-02-01-team-{node}.csv": hub_file(node) for node in NODES}
LONG = lines(("day", "model_id", "variable", "value"), *long_rows())
BY_DAY = lines(("day", "who", "x", "y"), *((day, node, *WEEK[day][node]) for day in WEEK for node in NODES))
PANDAS_JSON = json.dumps({axis: {n: p[i] for n, p in MONDAY.items()} for i, axis in enumerate("xy")})


def log(stamp):
    """Each node reads once a second, at its own moment."""
    rows = [
        (stamp(second, 100 + 170 * index), node, *inputs[node])
        for second, inputs in enumerate(WEEK.values())
        for index, node in enumerate(NODES)
    ]
    return lines(("time", "sensor", "x", "y"), *rows)


LOG = log(lambda second, ms: f"2031-02-01 10:00:0{second}.{ms}")
