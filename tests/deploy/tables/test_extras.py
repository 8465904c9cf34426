"""What programs add to a table, and the forms in which they write one."""

import io
import json
import pickle
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from bvc.deploy.tables import TableError, limits, read_table
from tests.deploy.tables.samples import MONDAY, NODES, POINTS, WEEK, lines

COUNT, UNIX = [1, 2, 3, 4, 5], [1_700_000_000 + step for step in (0, 1, 0, 2, 1)]


def beside(heading, cells):
    return lines(
        (heading, "node", "p", "q"), *((cell, n, *MONDAY[n]) for cell, n in zip(cells, NODES, strict=True))
    )


def points(table):
    return list(table.instances["default"].values())


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *(
            (name, COUNT)
            for name in ("rownames", "Row.names", "index", "level_0", "X", "V1", "...1", "#", "Obs")
        ),
        ("Unnamed: 0.1", [7, 3, 9, 4, 1]),
        ("__index_level_0__", [7, 3, 9, 4, 1]),
        ("index", [3, 7, 8, 12, 40]),
        ("index", [3, 0, 4, 1, 2]),
        *((name, [17, 4, 9, 31, 2]) for name in ("id", "record_id", "sensorID", "moteid")),
        ("uuid", ["a1f", "b2e", "c3d", "d4c", "e5b"]),
        *((name, UNIX) for name in ("timestamp", "ts", "created_at", "Time (UTC)")),
        ("time_ms", [1000 * stamp + 17 for stamp in UNIX]),
        ("time", [stamp + 0.25 for stamp in UNIX]),
        ("date", [20310201] * 5),
        ("timestamp", ["2031-02-01T10:00:00Z"] * 5),
    ],
)
def test_what_is_not_data_is_left_out_with_a_note(read, heading, cells):
    table = read(beside(heading, cells))
    assert (table.instances, table.left_out) == ({"default": MONDAY}, (heading,))
    assert f"left out {heading!r}" in table.notes[0] and not table.warnings
    if not isinstance(cells[0], str):
        assert points(read(beside(heading, cells), columns=[heading])) == [(cell,) for cell in cells]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("n", COUNT),
        ("year", range(2001, 2006)),
        ("step", [0, 1, 2, 0, 1]),
        ("index", [45, 52, 38, 41, 60]),
        ("seen", UNIX),
        ("time", [9.5, 9.75, 9.25, 9.5, 9.0]),
    ],
)
def test_what_may_be_data_is_kept_with_a_warning(read, heading, cells):
    table = read(beside(heading, cells))
    [warning] = table.warnings
    assert table.columns == (heading, "p", "q") and warning in table.notes
    assert warning.startswith(repr(heading)) and warning.endswith("--columns 'p,q'")
    assert not read(beside(heading, cells), columns=[heading, "p"]).warnings


@pytest.mark.parametrize("heading", ["index", "id", "humid", "response_time", "level_0", "X"])
def test_a_measurement_is_kept_whatever_its_heading(read, heading):
    table = read(beside(heading, [101.5, 99.25, 100, 98.5, 102]))
    assert table.columns == (heading, "p", "q") and not table.notes


@pytest.mark.parametrize(
    "text", ["X,Y\n1,7\n2,4\n3,9\n", "V1,V2\n1,7\n2,4\n3,9\n", "timestamp\n1700000000\n1700000004\n"]
)
def test_a_column_stays_if_its_neighbours_or_their_absence_show_it_to_be_data(read, text):
    table = read(text)
    assert table.columns == tuple(text.split()[0].split(",")) and table.warnings


def test_a_numbering_is_seen_before_rows_are_picked(read):
    assert read("n,k,x\n1,a,5\n2,b,9\n3,a,4\n4,b,7\n", where={"k": "a"}, node_column="x").warnings


RECORDS = [{"index": 9 - i, "p": p, "q": q} for i, (p, q) in enumerate(POINTS)]
WRITTEN = {
    "write.table": '"p" "q"\n' + lines(*((f'"{i}"', *point) for i, point in enumerate(POINTS, 1)), gap=" "),
    "write.table, sorted": '"p","q"\n' + lines(*((f'"{9 - i}"', *point) for i, point in enumerate(POINTS))),
    "write.table, unquoted": lines("pq", *((n, *point) for n, point in MONDAY.items()), gap="\t"),
    "write.table, with nodes": '"node" "p" "q"\n'
    + lines(*((f'"{i}"', f'"{n}"', *MONDAY[n]) for i, n in enumerate(NODES, 1)), gap=" "),
    "printed by pandas": "     p    q\n"
    + lines(*((3 * i, *point) for i, point in enumerate(POINTS)), gap="  "),
    "saved three times": lines(
        ("", "Unnamed: 0.1", "Unnamed: 0", "p", "q"), *((i, i, i, *x) for i, x in enumerate(POINTS))
    ),
    "with a schema": json.dumps(
        {"schema": {"primaryKey": ["index"], "pandas_version": "1.4.0"}, "data": RECORDS}
    ),
    "a header with spaces over tabs": "p q\n" + lines(*POINTS, gap="\t"),
    "the same, above a footnote": "p q\n" + lines(*POINTS, gap="\t") + "\nSource:lab\n",
    "a header with tabs over spaces": "p\tq\n" + lines(*POINTS, gap=" "),
}


@pytest.mark.parametrize("form", WRITTEN)
def test_what_r_and_pandas_write(read, form):
    table = read(WRITTEN[form])
    assert (table.columns, points(table)) == (("p", "q"), POINTS)


def test_a_title_is_still_a_title_and_a_decimal_comma_is_no_row_name(read):
    assert read("Sensor readings\n" + lines(*POINTS, gap="\t")).columns == ("x1", "x2")
    assert read("Lab Data\n" + lines(*POINTS, gap="\t"), columns=["x2"]).columns == ("x2",)
    assert read('"x"\n"1" 2.5\n"2" 3.5\n').instances == {"default": {"1": (2.5,), "2": (3.5,)}}
    for text in ("city,x\na,1,5\nb,2,5\n", "x,y\n1,5,2\n2,5,3\n", "node x\na 1 5\nb 2 5\n"):
        with pytest.raises(TableError, match="there are 3 cells"):
            read(text)


def saved(array, save=np.save):
    save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "array",
    [
        np.array(POINTS),
        np.asfortranarray(POINTS, ">f4"),
        np.array(
            [(i, *point) for i, point in enumerate(POINTS)], [("index", "i8"), ("p", "f8"), ("q", "f8")]
        ),
    ],
)
@pytest.mark.parametrize("save", [np.save, np.savez_compressed])
def test_arrays(read, array, save):
    assert points(read(saved(array, save))) == POINTS


def test_arrays_of_other_shapes(read):
    assert points(read(saved(np.array([5, 3])))) == [(5,), (3,)]
    assert points(read(saved(np.array(POINTS).T), transpose=True)) == POINTS
    cube = read(saved(np.array([list(day.values()) for day in WEEK.values()])))
    assert list(cube.instances["1"].values()) == list(WEEK["tue"].values())
    two = saved(None, lambda file, _: np.savez(file, a=[[1.5]], b=POINTS))
    assert points(read(two, sheet="b")) == POINTS
    for data, message in (
        (two, "'a', 'b'. Choose one with --sheet"),
        (saved(np.zeros((1, 1, 1, 1))), "no table"),
        (saved(np.array([[1.5, np.nan]])), "row 1, column 'x2': 'nan' is not a finite"),
        (saved(np.array([[1j]])), "not real numbers"),
        (saved(np.array(POINTS))[:-3], "cannot be read"),
    ):
        with pytest.raises(TableError, match=message):
            read(data)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_is_never_loaded(read, tmp_path):
    trap = Trap(tmp_path / "sprung")
    for data in (pickle.dumps(trap), saved(np.array([trap])), saved(np.array([trap]), np.savez)):
        with pytest.raises(TableError, match="pickle, which is never loaded"):
            read(data)
    assert not trap.path.exists()


def workbook(edit=lambda sheet: None, results=(), settings=None):
    """The column q holds formulas, if they have `results` to store."""
    book = openpyxl.Workbook()
    book.active.append(["node", "p", "q"])
    for node, (p, q) in MONDAY.items():
        book.active.append([node, p, "=1" if results else q])
    edit(book.active)
    book.save(first := io.BytesIO())
    stored = iter(results)
    with zipfile.ZipFile(first) as old, zipfile.ZipFile(second := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = re.sub(
                r"</f><v ?(/>|></v>)", lambda _: f"</f><v>{next(stored)}</v>", old.read(name).decode()
            )
            new.writestr(name, text if settings is None else text.replace('fullCalcOnLoad="1"', settings))
    return second.getvalue()


def test_formulas_that_were_never_computed(read):
    with pytest.raises(TableError, match="the formula in C2 has no stored result"):
        read(workbook(results=[0] * 5))
    with pytest.raises(TableError, match="the formula in C2"):
        read(workbook(results=[0] * 5), columns=["p"], instance_column="q")
    assert points(read(workbook(results=[0] * 5), columns=["p"])) == [point[:1] for point in POINTS]
    computed = read(workbook(results=[0] * 5, settings=""))
    assert points(computed)[0] == (0.5, 0) and not computed.notes
    assert "C3" in read(workbook(results=[7, 0, 2, 9, 4])).warnings[0]
    assert "C2" in read(workbook(results=[7] * 5, settings='calcMode="manual" calcOnSave="0"')).warnings[0]


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True), "row 3"),
        (lambda sheet: sheet.column_dimensions.group("B", "C", hidden=True), "column B, column C"),
        (lambda sheet: setattr(sheet["B4"], "number_format", ";;;"), "cell B4"),
    ],
)
def test_hidden_cells_count_with_a_warning(read, edit, named):
    table = read(workbook(edit))
    assert points(table) == POINTS and named in table.warnings[0]


def test_past_the_limits(read, tmp_path, monkeypatch):
    for name in ("a.csv", "b.csv"):
        with (tmp_path / name).open("wb") as file:
            file.truncate(limits.MAX_BYTES // 2 + 1)
    with pytest.raises(TableError, match="limit of 500 MB"):
        read_table(tmp_path)
    monkeypatch.setattr("bvc.deploy.tables.sources.MAX_DOCUMENT_BYTES", 5000)
    for content in (saved(np.zeros(1000), np.savez_compressed), json.dumps([[1]] * 2000)):
        with pytest.raises(TableError, match="larger than the limit"):
            read(content)
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    with pytest.raises(TableError, match="limit of 100 cells"):
        read("1,2\n" * 20 + "1," * 20)
