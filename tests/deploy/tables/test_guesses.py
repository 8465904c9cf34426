"""A guess stands silently only if the file has no other reading."""

import json

import arro3.core as arrow
import pytest

from bvc.deploy.tables import TableError
from tests.deploy.tables.samples import MONDAY, POINTS, lines, parquet_of, xlsx

ROWS = [(node, *point) for node, point in MONDAY.items()]


def points(table):
    return [vector for inputs in table.instances.values() for vector in inputs.values()]


@pytest.mark.parametrize(("gap", "inner"), [(",", ";"), (",", "|"), (",", "\t"), (";", "\t"), ("|", ";")])
def test_a_delimiter_inside_a_cell_does_not_split_the_table(read, gap, inner):
    text = lines(("name", "x", "y", "groups"), *((*row, f"1{inner}2") for row in ROWS), gap=gap)
    table = read(text, columns=["x", "y"])
    assert table.instances == {"default": MONDAY} and not table.warnings
    with pytest.raises(TableError, match=r"give --columns 'x,y'$"):
        read(text)


def test_two_delimiters_that_explain_as_much_draw_a_warning(read):
    text = lines(("name", "x", "y", "a;b"), *((*row, "1;2") for row in ROWS))
    assert "--delimiter" in read(text, columns=["x", "y"]).warnings[0]
    assert not read(text, columns=["x", "y"], delimiter="comma").warnings


@pytest.mark.parametrize("mark", ["#", "%"])
@pytest.mark.parametrize("gap", [" ", "\t", ","])
@pytest.mark.parametrize(
    "form",
    [
        "{mark} x{gap}y\n{rows}",
        "{mark}x{gap}y\n{rows}",
        "{mark} x y\n{rows}",
        "{mark} rate: 10 Hz, at 2.5 m\n{mark}\n{mark} x{gap}y\n{rows}{mark} run 2\n",
        "{mark} two words\nx{gap}y\n{mark} 9{gap}9\n{rows}{mark}8.5{gap}8\n",
    ],
)
def test_comments(read, mark, gap, form):
    table = read(form.format(mark=mark, gap=gap, rows=lines(*POINTS, gap=gap)), columns=["x", "y"])
    assert (table.columns, points(table), table.warnings) == (("x", "y"), POINTS, ())


def test_a_heading_or_a_name_may_start_as_a_comment_does(read):
    assert read("% fat,# of eggs\n1.5,2\n3,4\n").columns == ("% fat", "# of eggs")
    text = "node,x\nann,1.5\n# bob,900\n"
    assert read(text).nodes == ("ann", "# bob") and "row 3 counts as data" in read(text).warnings[0]
    with pytest.raises(TableError, match="row 3: a quote in this comment"):
        read('x,y\n1.5,2\n# a,"b\n7,7\n# c"\n3,4\n')


def test_one_heading_over_a_date_and_its_time(read):
    preamble = "% program : SOLVER 1.0\n% mask : 15.0 deg\n%\n%  GPST      lat(deg) lon(deg)  Q\n"
    files = {
        f"{node}.txt": f"{preamble}2031/02/03 10:00:00.000  {x}  {y}  1\n" for node, (x, y) in MONDAY.items()
    }
    table = read(files, instance_column="GPST", columns=["lat(deg)", "lon(deg)"])
    assert table.instances == {"2031/02/03 10:00:00.000": MONDAY} and not table.warnings


@pytest.mark.parametrize("save", [lambda rows: lines(*rows), xlsx, json.dumps])
@pytest.mark.parametrize("headings", [(0.05, 0.95), (2030, 2031), (5, 3)])
def test_a_header_of_numbers_is_not_taken_for_a_node_in_silence(read, save, headings):
    content = save([("expert", *headings), *ROWS])
    assert "--header-row 1" in read(content).warnings[0]
    table = read(content, header_row=1)
    assert table.instances == {"default": MONDAY} and not table.warnings


@pytest.mark.parametrize(
    ("text", "option", "settled"),
    [
        ("0,1\n" + lines(*POINTS), "--header-row 1", {"header_row": 1}),
        ("2030,2031\n" + lines(*POINTS), "--header-row 1", {"header_row": 1}),
        ("model,4.25,3.5\n" + lines(*ROWS), "--header-row 1", {"header_row": 0}),
        ("x:y\n" + lines(*POINTS), "--header-row 0", {"header_row": 0}),
        ("18,5\n19,2\n17,7\n", "--decimal comma", {"decimal": "comma"}),
        ("city,x\n" + lines(*ROWS), "--node-column 1", {"node_column": "1"}),
        ("x,y,who\n1.5,2,a\n3,7,a\n2,2,b\n", "--node-column", {"columns": ["x", "y"]}),
        (
            "date,team,x\n2031-02-01,a,1.5\n2031-02-02,a,7\n2031-02-03,b,3\n",
            "--node-column",
            {"node_column": "date"},
        ),
        ("node,x\na,1\nb,5\nMean,3\n", "--where", {"where": ["node!=Mean"]}),
        ("# node 3 restarted\n1.5 2 3\n1.7 4 5\n", "--header-row", {"header_row": 0}),
        ("# a b\n# x y\n" + lines(*POINTS, gap=" "), "--header-row", {"header_row": 2}),
    ],
)
def test_a_warning_names_the_option_that_settles_it(read, text, option, settled):
    assert option in read(text).warnings[0]
    assert not read(text, **settled).warnings


def test_a_header_that_is_wider_than_the_rows(read):
    assert "3 cells, but the header has 4" in read("name Temp C Hum\n" + lines(*ROWS, gap=" ")).warnings[0]
    assert not read("node,x,notes\na,1.5\nb,3,checked\n").warnings


@pytest.mark.parametrize("text", ["1.0 20.0\n1.1 20.1\n0.9 19.9\n", lines(*POINTS), "mon,a,1\nmon,b,5\n"])
def test_a_first_row_that_is_like_the_others_is_data(read, text):
    table = read(text)
    assert len(points(table)) == len(text.splitlines()) and not table.warnings


@pytest.mark.parametrize(
    ("order", "options"),
    [
        ((0, 1, 2, 3), {"instance_column": "1"}),
        ((1, 0, 2, 3), {"instance_column": "2", "node_column": "1"}),
        ((0, 1, 2, 3), {"instance_column": "1", "columns": ["3", "4"]}),
    ],
)
def test_a_column_s_place_is_not_looked_for_as_a_heading(read, order, options):
    rows = [(day, *row) for day in (1, 2) for row in ROWS]
    table = read(lines(*([row[at] for at in order] for row in rows)), **options)
    assert table.instances == {"1": MONDAY, "2": MONDAY} and not table.warnings


def weekly(read, heading, stamps):
    rows = ((stamp, node, x) for stamp, node, x in zip(stamps, "abab", (1, 2, 11, 12), strict=True))
    return read(lines((heading, "node", "x"), *rows), instance_column=heading, time_bucket=604800)


@pytest.mark.parametrize("heading", ["date", "day", "Timestamp", "obs_date"])
@pytest.mark.parametrize("clock", ["", "101500", ".0"])
def test_dates_without_gaps(read, heading, clock):
    table = weekly(read, heading, [f"203102{day}{clock}" for day in ("03", "04", "17", "18")])
    assert list(table.instances.values()) == [{"a": (1,), "b": (2,)}, {"a": (11,), "b": (12,)}]
    assert next(iter(table.instances)) == "2031-01-30 00:00:00" and "as dates" in table.warnings[0]


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("n", [20310203, 20310204, 20310217, 20310218]),
        ("date", [20310203, 20310204, 20310217, 20310230]),
        ("date", [310203, 310204, 310217, 310218]),
        ("time", [2031020310, 2031020410, 2031021710, 2031021810]),
    ],
)
def test_other_numbers_that_could_be_dates(read, heading, stamps):
    assert "as seconds or finer" in weekly(read, heading, stamps).warnings[0]


def test_a_date_without_gaps_beside_its_time_of_day(read):
    text = "date,time,node,x\n20310203,10:15:00,a,1\n20310203,11:15:00,a,2\n"
    table = read(text, instance_column="date,time", time_bucket=3600)
    assert list(table.instances) == ["2031-02-03 10:00:00", "2031-02-03 11:00:00"]


def test_rows_under_a_second_key_of_a_json_object(read):
    assert "'later'" in read('{"data": [[1.5, 2], [3, 4]], "later": [[5, 6], [7, 8]]}').warnings[0]


@pytest.mark.parametrize("header", ["name,x\n", "sensor name,x\n", ""])
def test_a_name_that_ends_in_a_number_is_no_decimal_comma(read, header):
    table = read(header + "room 1,5\nhall 2,9\nattic 3,7\n")
    assert table.instances == {"default": {"room 1": (5,), "hall 2": (9,), "attic 3": (7,)}}
    assert any("--delimiter space" in warning for warning in table.warnings) == (header != "name,x\n")
    assert points(read("node x\na 1,5\nb 2,9\n")) == [(1.5,), (2.9,)]


@pytest.mark.parametrize("cell", ["%", "#", "########", "#2"])
def test_a_row_is_not_lost_to_a_mark_in_a_column_that_is_left_out(read, cell):
    table = read(f"k,node,x\n1,a,1.5\n{cell},b,2.5\n3,c,3.5\n", columns=["x"])
    assert table.nodes == ("a", "b", "c") and "row 3 counts as data" in table.warnings[0]


@pytest.mark.parametrize("text", ["x,y\n####,5\n13,6\n14,8\n", "node,x,y\na,#REF!,1.5\nb,#VALUE!,3\n"])
def test_a_number_that_a_spreadsheet_could_not_show_is_refused(read, text):
    with pytest.raises(TableError, match=r"row 2, column 'x'.* is not a number"):
        read(text)


@pytest.mark.parametrize(
    ("above", "below", "doubted"),
    [
        ("1.7;2.2\n", "", True),
        ("1.5,2.5\n\n", "", True),
        ("", "\nzed\t1.7\t2.2\n", True),
        ("Table 1\n", "\nMeasured in 2031\n", False),
    ],
)
def test_a_skipped_line_of_numbers_draws_a_warning(read, above, below, doubted):
    table = read(above + lines(("node", "x", "y"), *ROWS) + below)
    assert table.instances == {"default": MONDAY} and bool(table.warnings) == doubted


@pytest.mark.parametrize(
    "text",
    [
        "0.05,0.5,0.95\n0.11,0.42,0.81\n0.02,0.55,0.99\n0.08,0.61,0.9\n",
        "2030,2031,2032\n1900,2200,2600\n2100,1800,2300\n2050,2000,1700\n",
        "1927000000,1927003600\n" + lines(*POINTS),
    ],
)
def test_a_scale_may_be_a_header(read, text):
    assert "--header-row 1" in read(text).warnings[0]


@pytest.mark.parametrize("form", ["3102{}", "{}022031", "02{}2031", "20310{}", "1015{}", "203102{}101500123"])
def test_any_spelling_of_a_date_in_digits_draws_a_warning(read, form):
    assert "as seconds or finer" in weekly(read, "t", map(form.format, (13, 14, 27, 28))).warnings[0]


def test_a_count_that_spells_no_date_draws_none(read):
    assert not weekly(read, "t", [345678, 345679, 999998, 999999]).warnings


@pytest.mark.parametrize("heading", ["day", "price_at_close"])
def test_numbers_that_may_be_dates_are_neither_kept_nor_dropped_in_silence(read, heading):
    table = read(f"node,{heading},x\na,20310203,1.5\nb,20310210,2.5\n")
    assert table.columns == (heading, "x") and "may hold dates" in table.warnings[0]


@pytest.mark.parametrize("text", ["m,Total,9\nm,a,2\nm,b,7\n", "m,a,1\nm,Mean,1\nt,a,5\nt,Mean,5\n"])
def test_a_summary_in_any_row_draws_a_warning(read, text):
    assert "counts as an input" in read("instance,node,x\n" + text).warnings[0]


@pytest.mark.parametrize(
    ("first", "second"),
    [("10:00:00.500", "10:00:00.5"), ("10:15", "10:15:00"), ("2031-02-03", "2031-02-03T00:00")],
)
def test_files_may_pad_a_time_differently(read, first, second):
    table = read({"a.csv": f"instance,x\n{first},1.5\n", "b.csv": f"instance,x\n{second},2.5\n"})
    assert table.instances == {first: {"a": (1.5,), "b": (2.5,)}}


def test_the_index_of_a_frame_in_parquet_is_no_coordinate(read):
    metadata = {"pandas": json.dumps({"index_columns": ["k"]})}
    columns = {
        name: arrow.Array(cells, arrow.DataType.int64()) for name, cells in [("x", [5, 9]), ("k", [7, 3])]
    }
    assert read(parquet_of(columns, metadata)).columns == ("x",)


def test_advice_for_a_file_for_each_model_whose_keys_are_file_names(read):
    files = {f"{node}.csv": f"image,p\n11.jpg,{x}\n14.jpg,{y}\n" for node, x, y in ROWS}
    with pytest.raises(TableError, match=r"give --instance-column image$"):
        read(files)
