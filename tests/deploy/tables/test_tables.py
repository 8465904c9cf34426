import csv
import datetime
import json
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bvc.deploy.tables import Table, TableError, read_table

ROWS = [["instance", "node", "x", "y"], ["t0", "Zoé", 1.5, -2], ["t0", "b", 0.25, 1250.75], ["t1", "b", 3, 4]]
CLEAN = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
EXPECTED = Table(
    ("x", "y"), ("Zoé", "b"), {"t0": {"Zoé": (1.5, -2), "b": (0.25, 1250.75)}, "t1": {"b": (3, 4)}}
)
RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows=ROWS, edit=lambda book: None, **options):
        book = openpyxl.Workbook()
        for row in rows:
            book.worksheets[0].append(row)
        edit(book)
        book.save(tmp_path / "in.xlsx")
        return read_table(tmp_path / "in.xlsx", **options)

    return workbook


def vectors(table):
    return [vector for inputs in table.instances.values() for vector in inputs.values()]


SAME = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted and padded": "".join(" , ".join(f'"{cell}"' for cell in row) + " \n" for row in ROWS),
    "decimal commas": EUROPEAN,
    "decimal commas in tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas in quotes": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": CLEAN.replace("1250.75", '"1,250.75"'),
    "thousands by point": EUROPEAN.replace("1250", "1.250"),
    "thousands by space": EUROPEAN.replace("1250", "1\u202f250"),
    "real minus": CLEAN.replace("-2", "−2"),
    "accounting": CLEAN.replace("-2", "($2.00)"),
    "percentages": CLEAN.replace("1.5", "150%").replace("0.25", "25 %").replace(",3,", ",300%,"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "empty rows": "\n,,,\n" + CLEAN.replace("\n", "\n \n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "title": "Readings, week 3\nExported:,2024\n\n" + CLEAN,
    "title over decimal commas": "Readings, 2024\n" + EUROPEAN,
    "bracketed title": "[draft]\n" + CLEAN,
    "footnote": CLEAN + ",,,\nSource: the lab,,,\n",
    "comment": CLEAN.replace("t1", "# later\nt1"),
    "repeated header": CLEAN.replace("t1", "instance,node,x,y\nt1"),
    "remarks": CLEAN.replace("y\n", "y,remarks\n").replace("-2", "-2,checked"),
    "units": CLEAN.replace("y\n", "y\n,,m,kg\n"),
    "trailing minus": CLEAN.replace("-2", "2-"),
    "full width": CLEAN.replace("1.5", "１．５"),
    "excel hint": "sep=;\n" + EUROPEAN,
    "capitals": CLEAN.replace("instance,node", "Instance,NODE"),
    "unnamed labels": CLEAN.replace("node", ""),
    "pandas index": "".join(f"{i},{line}\n" for i, line in zip(["", 0, 1, 2], CLEAN.split(), strict=True)),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "json records": json.dumps(RECORDS, indent=1),
    "json rows": json.dumps(ROWS),
    "json wrapped": json.dumps({"version": 2, "data": RECORDS}),
    "json columns": json.dumps({key: [record[key] for record in RECORDS] for key in ROWS[0]}),
    "json split": json.dumps({"columns": ROWS[0], "data": ROWS[1:]}),
    "json strings": json.dumps([{key: str(value) for key, value in row.items()} for row in RECORDS]),
    "json keys in any case": json.dumps(RECORDS).replace('"x": 3', '"X": 3'),
    "json lines": "\r\n\r\n".join(map(json.dumps, RECORDS)).encode("utf-16"),
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_reads_as_the_clean_file(read, form):
    table = read(SAME[form])
    assert table == EXPECTED
    assert list(table.instances) == ["t0", "t1"]


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("clean", "no input from 'Zoé' in 't1'"),
        ("title", "row 1 ('Readings week 3'), row 2"),
        ("footnote", "row 6 ('Source: the lab')"),
        ("comment", "row 4"),
        ("remarks", "no number: 'remarks'"),
        ("units", "row 2 ('m kg')"),
        ("repeated header", "row 4"),
        ("percentages", "50% is 0.5"),
        ("pandas index", "numbers the rows"),
        ("cp1252", "'Zoé' in row 2"),
        ("json wrapped", "skipped 'version'"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(read, form, note):
    assert note in "\n".join(read(SAME[form]).notes)


@pytest.mark.parametrize(
    ("content", "nodes", "columns"),
    [
        ("1,2\n3,4\n", "node0 node1", "x1 x2"),
        ("Readings\n1 2\n3 4\n", "node0 node1", "x1 x2"),
        ("# a b\n1 2\n3 4\n", "node0 node1", "a b"),
        ("# made by a script\n1 2\n3 4\n", "node0 node1", "x1 x2"),
        ("Readings, lab, May\nx,y\n1,2\n3,4\n", "node0 node1", "x y"),
        ("a,1,2\nb,3,4\n", "a b", "x1 x2"),
        ("x,y\n(m),-\n1,2\n3,4\n", "node0 node1", "x y"),
        ("x,y,Name\n1,2,a\n3,4,b\n", "a b", "x y"),
        ("t,a,1,2\nt,b,3,4\n", "a b", "x1 x2"),
        ("Title,\nx,y\n1,2\n3,4\n", "node0 node1", "x y"),
        (",x,y\n7,1,2\n9,3,4\n", "7 9", "x y"),
        (",0,1\n0,1,2\n1,3,4\n", "0 1", "0 1"),
        (",city,x,y\n0,a,1,2\n1,b,3,4\n", "a b", "x y"),
        (",instance,x,y\n0,t,1,2\n1,t,3,4\n", "node0 node1", "x y"),
        ("model,2024,2025\na,1,2\nb,3,4\n", "a b", "2024 2025"),
        ("sensor_id,x,y\n7,1,2\n9,3,4\n", "7 9", "x y"),
        ("node,x,y\n007,1,2\nNA,3,4\n", "007 NA", "x y"),
        ("node,x,y\n#1,1,2\n#2,3,4\n", "#1 #2", "x y"),
        ("node,x,y,notes\na,1,2\nb,3,4,\n", "a b", "x y"),
        ("node,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "a b", "x y"),
        ("node,x,y\na,1,2\nidle,,NA\nb,3,4\n", "a idle b", "x y"),
        ("[[1, 2], [3, 4]]", "node0 node1", "x1 x2"),
        ("[1, 2]\n[3, 4]\n", "node0 node1", "x1 x2"),
        ('{"a": [1, 2], "b": [3, 4], "c": null}', "a b c", "x1 x2"),
        ('{"a": {"p": 1, "q": 2}, "b": {"q": 4, "p": 3}}', "a b", "p q"),
        ('{"t": {"a": [1, 2], "b": [3, 4]}}', "a b", "x1 x2"),
        ('[{"node": 1, "input": [1, 2]}, {"node": 2, "input": [3, 4]}]', "1 2", "input1 input2"),
    ],
)
def test_layouts(read, content, nodes, columns):
    table = read(content)
    assert (table.nodes, table.columns) == (tuple(nodes.split()), tuple(columns.split()))
    assert vectors(table) == [(1, 2), (3, 4)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("node,x,y\n", "no row of numbers"),
        ("node,x\na,\n", "no column holds numbers"),
        ("x,y\n1,2\n\n3,oops\n", "row 4, column 'y': 'oops' is not a number"),
        ("x,y\nabc,def\n1,2\n3,4\n", "row 2, column 'x'"),
        ("x,y\n1,2\n3,\n", "row 3, column 'y': the value is missing"),
        ("1\n2,3\n4,5\n6,7.5\n", "row 1, column 'x2': the value is missing"),
        ("x,y\n1,2\nnan,4\n", "row 3, column 'x': 'nan' .* the value is missing.*--skip-incomplete"),
        ("x,y\n1,2\n1e101,4\n", "'1e101' is out of range"),
        ("x,y\n1,2\n1_0,4\n", "'1_0' is not a number"),
        ("x,y\n18 °C,2\n19 °C,4\n", "row 2, column 'x'"),
        ("node,x,y\na,1,5,2,5\n", "row 2: there are 5 cells, but the header has 3"),
        ("node,x,y\na,1,2\nSource: lab\n", "row 3: 'Source: lab' stands alone"),
        ("node,x,\na,1,2\n", "row 2: column 3 holds '2' but has no heading"),
        ("node,x,x\na,1,2\n", "columns 2 and 3 are both called 'x'"),
        ("node,x,day\na,1,2024-05-01\n", "row 2, column 'day'.*--columns 'x'"),
        ("node,x\na,1\na,2\n", "row 3: the node 'a' already has an input in row 2"),
        ("node,x\na,1\n,2\n", "row 3, column 'node': the node has no name"),
        ("instance,node,x\nt,a,1\n,b,2\n", "row 3, column 'instance'"),
        ("a,1,2\nnode,x,y\nz,3,4\n", "row 1: this looks like data"),
        ('node,x\n"a,1\nb,2\n', "row 2: a quoted cell does not end"),
        ("node;x\na;1.234\n", "row 2, column 'x': '1.234' is 1.234 .* 1234 .*--decimal"),
        ("node\tx\na\t1,234\n", "'1,234' is 1234 .* 1.234 "),
        ("node;x\na;1,5\nb;2.5\n", "row 3, column 'x': '2.5' has a decimal point, but '1,5' in row 2"),
        ("x\n1,5\n2,5\n", "one number or two"),
        ("x,y\n30%,1\n30,1\n", "row 3, column 'x': '30' is not in the unit"),
        ("x,y\n$3,1\n€3,1\n", "not in the unit"),
        ("node,x\nМосква,1\n".encode("cp1251"), "row 2: .*--encoding"),
        ("node,x\nŁódź,1\n".encode("cp1250"), "row 2: .*--encoding"),
        (b"\xef\xbb\xbfnode,x\n\xff,1\n", "row 2: this is not utf-8"),
        (b"\x89PNG\r\n\x1a\n\x00\x00", "not text"),
        (b"\xd0\xcf\x11\xe0\xa1", "old .xls"),
        (b"PK\x03\x04 cut short", "not an xlsx workbook"),
        ('[{"x": 1},\n{"x": }]', "line 2, column 7: this is not JSON"),
        ('[{"x": 1, "x": 2}]', "key 'x' twice"),
        ('[{"x": 1}, {"x": true}]', "record 2, column 'x': 'true' is not a number"),
        ('{"x": 1}\n\n{"x": Infinity}', "line 3, column 'x'"),
        ('[{"x": 1}, {"x": 2, "y": 3}]', "record 1, column 'y': the value is missing"),
        ('[{"x": 1}, [2]]', "record 2: this is not an object"),
        ("[[1, 2], [3, 4], [5]]", "record 3, column 'x2'"),
        pytest.param("[" * 200_000 + "]" * 200_000, "nested too deeply", id="deep"),
    ],
)
def test_doubt_stops_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("node;x\na;1.234\n", {"decimal": "comma"}, {"default": {"a": (1234,)}}),
        ("node;x\na;1.234\n", {"decimal": "."}, {"default": {"a": (1.234,)}}),
        ("x\n1,5\n", {"decimal": "comma"}, {"default": {"node0": (1.5,)}}),
        ("x\n1,5\n", {"delimiter": "comma", "header_row": 0}, {"default": {"node0": (1, 5)}}),
        ("0,1\n2,3\n", {"header_row": 1}, {"default": {"node0": (2, 3)}}),
        ("node,x\nЯ,1\n".encode("cp1251"), {"encoding": "cp1251"}, {"default": {"Я": (1,)}}),
        ("node,X,unit,y\na,1,kg,2\n", {"columns": ["y", "x"]}, {"default": {"a": (2, 1)}}),
        ("x,remark\n1,fine\n", {"columns": ["x"]}, {"default": {"node0": (1,)}}),
        ("x,X\n1,2\n", {"columns": ["X"]}, {"default": {"node0": (2,)}}),
        ("day,who,x\n1,2,3\n", {"instance_column": "Day", "node_column": "who"}, {"1": {"2": (3,)}}),
    ],
)
def test_options_settle_doubt(read, content, options, expected):
    assert read(content, **options).instances == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["z"]}, "no column 'z'. It has 'instance', 'node', 'x', 'y'"),
        ({"columns": ["x", "X"]}, "twice"),
        ({"columns": ["node"]}, "holds names"),
        ({"columns": []}, "no column"),
        ({"node_column": "instance"}, "both"),
        ({"decimal": "comma"}, "row 2, column 'x'"),
        ({"decimal": "dot"}, "--decimal"),
        ({"encoding": "klingon"}, "--encoding"),
        ({"encoding": "hex"}, "--encoding"),
        ({"delimiter": "::"}, "--delimiter"),
        ({"header_row": 9}, "--header-row"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_wrong_options_are_named(read, options, message):
    with pytest.raises(TableError, match=message):
        read(CLEAN, **options)


def test_unreadable_paths(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(TableError, match="cannot read"):
            read_table(path)


def test_an_input_knows_its_row(read):
    assert read("Title\n\n" + CLEAN).where("t1", "b").endswith("in.csv, row 6")


def test_a_percentage_is_rounded_once(read):
    assert 1.1 / 100 != 0.011
    assert vectors(read("p\n1.1%\n")) == [(0.011,)]


def test_workbook(workbook):
    def edit(book):
        book.active.merge_cells("A3:A4")
        book.active["XFD1048576"].number_format = "0%"
        book.create_sheet("About", 0)["A1"] = "Readings from the lab"

    table = workbook([["Readings"], *ROWS], edit)
    assert table == EXPECTED
    assert table.where("t1", "b").endswith("sheet 'Sheet', row 5")


def test_workbook_with_two_tables_needs_a_choice(workbook):
    def edit(book):
        book.create_sheet("Other").append([7, 8])

    with pytest.raises(TableError, match=r"'Sheet', 'Other'.*--sheet"):
        workbook(edit=edit)
    assert vectors(workbook(edit=edit, sheet="other")) == [(7, 8)]
    with pytest.raises(TableError, match="no sheet 'third'"):
        workbook(edit=edit, sheet="third")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "no stored result"),
        (datetime.date(2024, 5, 1), "2024-05-01"),
        (True, "True"),
        ("#DIV/0!", "DIV"),
    ],
)
def test_workbook_cells_that_are_not_numbers(workbook, value, message):
    with pytest.raises(TableError, match=f"row 3.*{message}"):
        workbook([["node", "x"], ["a", 1], ["b", value]])


def test_an_archive_that_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "in.ods", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    with pytest.raises(TableError, match="Save it as xlsx or CSV"):
        read_table(tmp_path / "in.ods")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e100, 1e100)] * 2), min_size=1, max_size=4),
    name=st.text('ab ,;|"\n1', max_size=5),
    delimiter=st.sampled_from(",;\t"),
)
def test_what_the_csv_module_writes_reads_back(tmp_path_factory, rows, name, delimiter):
    inputs = {f"n{name}n{index}": row for index, row in enumerate(rows)}
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(
            [["node", "x", "y"], *([node, *row] for node, row in inputs.items())]
        )
    assert read_table(path, decimal="point").instances == {"default": inputs}


PIECES = [*',,;\t\n\n" #%[]{}:', "node", "instance", "1", "2.5", "1,5", "x", "NA", "Total", '"node":', "null"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        table = read_table(path)
    except TableError as error:
        assert path.name in str(error)
    else:
        assert {len(vector) for vector in vectors(table)} == {len(table.columns)}


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("[[1, 2],\n]", "remove the comma"),
        ('[{"x": 1,}]', "remove the comma"),
        ("// inputs\n[[1]]", "remove the comment"),
        ("```json\n[[1]]\n```", "remove the Markdown fence"),
        ("[{'x': 1}]", "use double quotes"),
    ],
)
def test_a_slip_in_json_is_named(read, text, fix):
    with pytest.raises(TableError, match=fix):
        read(text, "in.json")


@pytest.mark.parametrize("spelling", ["MONDAY", "monday.", "ｍｏｎｄａｙ"])
def test_names_that_look_alike_stay_apart_with_a_note(read, spelling):
    table = read(f"instance,node,x\nmonday,a,1\n{spelling},b,2\n")
    assert len(table.instances) == 2 and "spelled differently" in table.notes[0]
