"""--absent, --skip-incomplete, and rows that --where leaves out."""

import io

import numpy as np
import pytest

from bvc.deploy.tables import TableError
from tests.deploy.tables.samples import lines

HELD = {"f1": {"AAA": 0.6, "BBB": 0.4}, "f2": {"CCC": 0.2, "AAA": 0.5, "BBB": 0.3}, "f3": {"CCC": 1}}
FUNDS = {
    "files": {f"{fund}.csv": lines(("ticker", "weight"), *held.items()) for fund, held in HELD.items()},
    "one file": lines(("node", "ticker", "weight"), *((f, *each) for f in HELD for each in HELD[f].items())),
}
LONG = {"coordinate_column": "ticker", "value_column": "weight"}


@pytest.mark.parametrize("form", FUNDS)
def test_a_coordinate_with_no_row(read, form):
    with pytest.raises(TableError, match=r"--absent zero.*--skip-incomplete"):
        read(FUNDS[form], **LONG)
    table = read(FUNDS[form], **LONG, absent="zero")
    assert table.columns == ("AAA", "BBB", "CCC") and not table.warnings
    assert table.instances == {"default": {"f1": (0.6, 0.4, 0), "f2": (0.5, 0.3, 0.2), "f3": (0, 0, 1)}}
    table = read(FUNDS[form], **LONG, skip_incomplete=True)
    assert table.instances == {"default": {"f2": (0.5, 0.3, 0.2)}}
    assert "skipped 2 incomplete rows" in table.warnings[0]


@pytest.mark.parametrize("form", FUNDS)
def test_zeros_among_the_coordinates_that_are_picked(read, form):
    table = read(FUNDS[form], columns=["BBB", "AAA"], **LONG, absent="zero")
    assert table.instances == {"default": {"f1": (0.4, 0.6), "f2": (0.3, 0.5), "f3": (0, 0)}}
    assert not table.warnings
    assert "'AAB'" in read(FUNDS[form], columns=["AAA", "AAB"], **LONG, absent="zero").warnings[0]


def test_a_node_with_no_value_in_an_instance_has_no_input_rather_than_zeros(read):
    text = "instance,node,k,value\nmon,a,x,1\nmon,b,y,2\ntue,a,y,3\nwed,a,x,4\nwed,b,x,NA\n"
    table = read(text, coordinate_column="k", absent="zero")
    assert table.instances == {"mon": {"a": (1, 0), "b": (0, 2)}, "tue": {"a": (0, 3)}, "wed": {"a": (4, 0)}}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"absent": "zero"}, "--absent needs --coordinate-column"), (LONG | {"absent": "0"}, "takes zero")],
)
def test_wrong_uses_of_absent(read, options, message):
    with pytest.raises(TableError, match=message):
        read(FUNDS["one file"], **options)


@pytest.mark.parametrize("gap", ["NA", "", "nan", "NaN"])
def test_an_incomplete_row(read, gap):
    text = f"month,house,A,B\nfeb,p1,30,70\nfeb,p2,31,69\njan,p1,32,68\njan,p2,34,{gap}\n"
    options = {"instance_column": "month", "node_column": "house"}
    with pytest.raises(TableError, match=r"row 5, column 'B'.*--skip-incomplete"):
        read(text, **options)
    table = read(text, **options, skip_incomplete=True)
    assert table.instances == {"feb": {"p1": (30, 70), "p2": (31, 69)}, "jan": {"p1": (32, 68)}}
    assert "skipped 1 incomplete row" in table.notes[0] and not table.warnings


def test_a_file_whose_only_row_is_incomplete(read):
    files = {"a.csv": "x,y\n1.5,NA\n", "b.csv": "x,y\n2,3\n", "c.csv": "y,x\n5,4\n"}
    assert read(files, skip_incomplete=True).instances == {"default": {"b": (2, 3), "c": (4, 5)}}


@pytest.mark.parametrize("save", [np.save, np.savetxt])
def test_nan_is_a_reading_that_is_missing(read, save):
    save(file := io.BytesIO(), np.array([[np.nan, np.nan], [1.5, 2], [3, 4]]))
    table = read(file.getvalue())
    assert table.instances == {"default": {"node1": (1.5, 2), "node2": (3, 4)}} and not table.warnings


def test_rows_that_are_left_out(read):
    def table(*where):
        return read("node,k,h,x\na,p,1.0,5.5\nb,q,1.0,6.5\nc,,2.0,7.5\n", columns=["x"], where=where)

    assert table("k!=p").nodes == ("b", "c")
    assert table("k!=p", "k!=q").nodes == table("h!=1").nodes == ("c",)
    assert table("h=1", "node!=a").nodes == ("b",)
    assert table("k!=").nodes == table("k!=NA").nodes == ("a", "b")
    assert "no row has 'z' under 'k'" in table("k!=z").warnings[0]
    with pytest.raises(TableError, match="anything but '1' or '2'"):
        table("h!=1", "h!=2")
    assert read("node,go!,x\na,yes,1\nb,no,2\n", where=["go!=yes"]).nodes == ("a",)


def test_a_value_to_leave_out_need_be_in_only_one_file(read):
    table = read({f"{node}.csv": f"node,x\n{node},1.5\n" for node in "abc"}, where=["node!=b"])
    assert table.nodes == ("a", "c") and not table.warnings
