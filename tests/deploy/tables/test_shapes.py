"""The same readings come out of every shape."""

import json

import pytest

from bvc.deploy.tables import TableError, read_table
from tests.deploy.tables import samples
from tests.deploy.tables.samples import (
    HUB,
    LOG,
    LONG,
    MONDAY,
    NODES,
    WEEK,
    lines,
    log,
    long_rows,
    wide,
    write,
)

DAY = {"instance_column": "day"}
AS_LONG = DAY | {"coordinate_column": "variable", "value_column": "value"}
AS_HUB = DAY | {"coordinate_column": "output_type_id", "where": {"output_type": "pmf"}}
AS_WIDE = DAY | {"nodes_in_columns": NODES, "columns": ["x", "y"]}
BUCKET = {"instance_column": "time", "time_bucket": 1}


def own(node, order=(0, 1), gap=","):
    return lines(
        ["day", *("xy"[i] for i in order)], *([d, *(WEEK[d][node][i] for i in order)] for d in WEEK), gap=gap
    )


def turned(text):
    return lines(*zip(*(line.split(",") for line in text.splitlines()), strict=True))


def by_coordinate(day):
    return [[day, axis, *(point[i] for point in WEEK[day].values())] for i, axis in enumerate("xy")]


SHAPES = {
    "hub": (HUB, AS_HUB),
    "hub, picked by coordinate": (HUB, DAY | {"coordinate_column": "output_type_id", "columns": ["x", "y"]}),
    "hub in folders": ({f"{node}/2031-{node}.csv": samples.hub_file(node) for node in NODES}, AS_HUB),
    "hub with paperwork": (HUB | {"README.md": "# Hub", "readme.txt": "Hub", ".hidden.csv": "?"}, AS_HUB),
    "hub with a team that has no row left": (
        HUB | {"zed.csv": HUB["2031-02-01-team-cy.csv"].replace("pmf", "cdf")},
        AS_HUB,
    ),
    "a file for each node": ({f"{node}_log.csv": own(node) for node in NODES}, DAY),
    "files saved in different ways": (
        {f"{node}.csv": own(node) for node in NODES}
        | {"bob.csv": own("bob", (1, 0)).replace("x", "X"), "cy.csv": own("cy", gap=";").replace(".", ",")},
        DAY,
    ),
    "files that name their nodes": (
        {
            f"{d}.csv": lines(("day", "node", "x", "y"), *((d, n, *p) for n, p in WEEK[d].items()))
            for d in WEEK
        },
        DAY,
    ),
    "long": (LONG, AS_LONG),
    "long, with a total": (LONG + f"Total,,,{sum(row[3] for row in long_rows())}\n", AS_LONG),
    "long, by coordinate": (
        lines(("day", "node", "variable", "value"), *sorted(long_rows(), key=lambda r: r[2])),
        AS_LONG,
    ),
    "long, quoted as by R": (
        "".join(f'"{i or ""}","' + line.replace(",", '","') + '"\n' for i, line in enumerate(LONG.split())),
        AS_LONG,
    ),
    "long, in JSON": (
        json.dumps([dict(zip(("day", "node", "variable", "value"), r, strict=True)) for r in long_rows()]),
        AS_LONG,
    ),
    "nodes first": (wide(lambda node, axis: node + axis.upper()), AS_WIDE),
    "nodes in columns, with a total": (
        wide("{}{}".format) + lines(["Total", *(2 * x + 10 for point in MONDAY.values() for x in point)]),
        AS_WIDE,
    ),
    "long, with headings in words": (
        LONG.replace("model_id", "Model ID"),
        AS_LONG | {"node_column": "model_id"},
    ),
    "coordinates first": (wide(lambda node, axis: f"{axis}.{node}"), AS_WIDE),
    "coordinates not given": (
        wide(lambda node, axis: f"{node}_{axis}"),
        DAY | {"nodes_in_columns": ",".join(NODES)},
    ),
    "two rows of headings": (
        lines(["", *(n for n in NODES for _ in "xy")], ["", *"xy" * 5], ["day", *[""] * 10])
        + wide(max).partition("\n")[2],
        AS_WIDE,
    ),
    "turned": (turned(samples.BY_DAY.replace("day,who", "instance,node")), {"transpose": True}),
    "a column for each node": (
        lines(["day", "axis", *NODES], *by_coordinate("mon"), *by_coordinate("tue")),
        DAY | {"transpose": True},
    ),
    "an index of two levels": (samples.BY_DAY.replace("day,who", ","), {}),
    "the same, in JSON by index": (
        json.dumps({str((d, n)): {"x": x, "y": y} for d in WEEK for n, (x, y) in WEEK[d].items()}),
        {},
    ),
    "the same, split": (
        json.dumps(
            {
                "columns": ["x", "y"],
                "index": [[d, n] for d in WEEK for n in NODES],
                "data": [p for d in WEEK for p in WEEK[d].values()],
            }
        ),
        {},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_table(read, shape):
    content, options = SHAPES[shape]
    table = read(content, **options)
    assert (table.columns, table.nodes, table.instances) == (("x", "y"), tuple(NODES), WEEK)
    assert not table.warnings


@pytest.mark.parametrize(
    "content", [samples.PANDAS_JSON, turned(lines(("", "x", "y"), *((n, *p) for n, p in MONDAY.items())))]
)
def test_a_column_for_each_node(read, content):
    table = read(content, transpose=True)
    assert (table.columns, table.instances) == (("x", "y"), {"default": MONDAY})
    assert read(content, transpose=True, columns=["y"]).instances["default"]["ann"] == (3.25,)


def test_what_stands_around_a_turned_table(read):
    table = read("Title\nb,a,axis,remark\n1,2,x,new\n3,4,y,old\n4,6,Total,\n", transpose=True)
    assert (table.columns, table.instances) == (("x", "y"), {"default": {"b": (1, 3), "a": (2, 4)}})


def test_what_pandas_writes_by_default_gets_a_warning(read):
    table = read('{"x": {"0": 1.5, "1": 2.5}, "y": {"0": 3.5, "1": 4.5}, "z": {"0": 1, "1": 2}}')
    assert table.nodes == ("x", "y", "z") and "--transpose" in table.warnings[0]


def test_an_instance_for_each_combination(read):
    text = 'site,"a,b",node,x\n01,1,n,1.5\n01,2,n,2.5\n02,1,n,3.5\n'
    for columns in ('site,"a,b"', ["site", "a,b"]):
        assert list(read(text, instance_column=columns).instances) == ["01/1", "01/2", "02/1"]
    assert list(read(text, instance_column="a,b", where=["site=01"]).instances) == ["1", "2"]


def test_where(read):
    def nodes(*where):
        return read("node,k,h,x\na,p,1.0,5.5\nb,q,1.0,6.5\nc,r,2.0,7.5\n", columns=["x"], where=where).nodes

    assert nodes("k=p", "k=r") == ("a", "c")
    assert nodes("k=p", "k=r", "h=1") == ("a",)
    with pytest.raises(TableError, match=r"no row in .* has 'z' under 'k'. There are 'p', 'q', 'r'"):
        nodes("k=z")


def test_teams_may_spell_a_quantile_differently(read):
    files = {"a.csv": "q,value\n0.1,1\n0.50,2\n", "b.csv": "q,value\n0.5,4\n0.100,3\n"}
    assert read(files, coordinate_column="q").instances == {"default": {"a": (1, 2), "b": (3, 4)}}
    assert read(files, coordinate_column="q", columns=["0.5"]).instances == {
        "default": {"a": (2,), "b": (4,)}
    }


@pytest.mark.parametrize(
    ("names", "nodes"),
    [
        (["run-beta.v1.csv", "run-zeta.v1.csv"], ("beta", "zeta")),
        (["s10.csv", "s2.csv"], ("s2", "s10")),
        (["team.csv", "team-b.csv"], ("team-b", "team")),
        (["a/out.csv", "b/out.csv"], ("a", "b")),
    ],
)
def test_nodes_are_named_from_what_differs(read, names, nodes):
    assert read(dict.fromkeys(names, "x\n1.5\n")).nodes == nodes


def test_a_json_object_for_each_node(read):
    files = {f"{node}.json": json.dumps({"x": x, "y": y}) for node, (x, y) in MONDAY.items()}
    assert read(files).instances == {"default": MONDAY}


def test_the_date_and_the_time_may_have_a_column_each(read):
    table = read("date," + LOG.replace(" ", ","), instance_column="date,time", time_bucket=1)
    assert table == read(LOG, **BUCKET)


def test_a_file_that_is_not_read_is_named(read, tmp_path):
    table = read(HUB | {"late.feather": "?"}, **AS_HUB)
    assert "late.feather" in table.warnings[0] and len(table.files) == 5
    assert table.where("tue", "cy").endswith("team-cy.csv, row 4")
    with pytest.raises(TableError, match="same file"):
        read_table([tmp_path / "files", table.files[0]], **AS_HUB)


def test_a_row_is_an_instance_and_a_node_may_be_absent(read):
    table = read("aH,aD,bH,bD\n1,2,3,4\n5,6,,NA\n", nodes_in_columns=["a", "b"], columns=["D", "H"])
    assert table.instances == {"row2": {"a": (2, 1), "b": (4, 3)}, "row3": {"a": (6, 5)}}


@pytest.mark.parametrize(
    ("stamp", "first"),
    [
        (lambda s, ms: f"2031-02-01 10:00:0{s}.{ms}", "2031-02-01 10:00:00"),
        (lambda s, ms: f"2031-02-01T1{ms % 3}:00:0{s}.{ms}+0{ms % 3}:00", "2031-02-01 10:00:00Z"),
        (lambda s, ms: f"13/02/2031 10:00:0{s}.{ms} PM", "2031-02-13 22:00:00"),
        (lambda s, ms: f"10:00:0{s}.{ms}", "10:00:00"),
        (lambda s, ms: f"170000000{s}.{ms}", "2023-11-14 22:13:20Z"),
        (lambda s, ms: f"170000000{s}{ms}", "2023-11-14 22:13:20Z"),
        (lambda s, ms: f"170000000{s}{ms}999999", "2023-11-14 22:13:20Z"),
        (lambda s, ms: f"{s}.{ms}", "0"),
    ],
)
def test_times_fall_into_periods(read, stamp, first):
    table = read(log(stamp), **BUCKET)
    assert next(iter(table.instances)) == first and list(table.instances.values()) == list(WEEK.values())
    with pytest.raises(TableError, match=r"give --time-bucket 1$"):
        read(log(stamp), instance_column="time")


def test_the_last_reading_in_a_period_counts_wherever_it_stands(read, tmp_path):
    text = "time,node,x\n0.3,a,9\n0.29,a,2\n0.2,a,1\n0.295,a,NA\n"
    table = read(text, instance_column="time", time_bucket=0.1)
    assert list(table.instances.items()) == [("0.2", {"a": (2,)}), ("0.3", {"a": (9,)})]
    assert table.where("0.2", "a").endswith("row 3")
    long = "time,node,k,value\n0.4,a,x,2\n0.1,a,x,1\n0.2,a,y,3\n0.9,a,y,\n"
    assert read(long, coordinate_column="k", **BUCKET).instances == {"0": {"a": (2, 3)}}
    files = [write(tmp_path, f"time,node,x\n0.{n},a,{n}\n", f"{n}.csv") for n in (7, 3)]
    assert read_table(files, **BUCKET).instances == {"0": {"a": (7,)}}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            LONG.replace("tue,cy,y,15.25\n", ""),
            AS_LONG,
            "row 16: .*'tue', the node 'cy' has 'x' but no row for 'y'",
        ),
        (LONG + "mon,ann,x,1\n", AS_LONG, "row 22: .* already has a value for 'x' in row 2"),
        (LONG.replace("15.25", "oops"), AS_LONG, "row 17, column 'value': 'oops' is not a number"),
        (LONG, AS_LONG | {"columns": ["z"]}, "no coordinate 'z'. It has 'x', 'y'"),
        (LONG, {"value_column": "value"}, "needs --coordinate-column"),
        (LONG, AS_LONG | {"node_column": "variable"}, "cannot give both"),
        (LONG, {"where": ["day"]}, "COLUMN=VALUE"),
        (wide("{}{}".format).replace("15.25", "?1"), AS_WIDE, "row 3, column 'cyy'"),
        (wide("{}{}".format), AS_WIDE | {"nodes_in_columns": ["ann", "zed"]}, "no column for the node 'zed'"),
        (wide("{}{}".format), AS_WIDE | {"nodes_in_columns": ["ann", "ann"]}, "twice"),
        (wide("{}{}".format), AS_WIDE | {"transpose": True}, "different shapes"),
        ("ax,x.a\n1,2\n", {"nodes_in_columns": ["a"], "columns": ["x"]}, "'ax', 'x.a' all fit"),
        (",a,b\nx,1,2\ny,3,4?\n", {"transpose": True}, "column 3, row 'y'"),
        ("p,q,node,x\na/b,c,m,1\na,b/c,n,2\n", {"instance_column": "p,q"}, "both be called 'a/b/c'"),
        ({"a.csv": "x,y\n1,2\n", "b.csv": "x,z\n1,2\n"}, {}, "b.csv has the coordinates 'x', 'z', but"),
        ({"a.csv": "node,x\nn,1\n", "b.csv": "node,x\nn,2\n"}, {}, "already has an input in .*a.csv, row 2"),
        ({"a.csv": "instance,x\nt,1\n", "b.csv": "x\n2\n"}, {}, "names its instances, but"),
        (LOG, {"time_bucket": 1, "node_column": "sensor", "columns": ["x"]}, "--instance-column"),
        (LOG, BUCKET | {"time_bucket": float("nan")}, "above 0"),
        (LOG.replace("2031-02-01", "01/02/2031"), BUCKET, "row 2, .* more than one date"),
        (LOG.replace("01.100", "01.100Z"), BUCKET, "row 7, .* in a known zone, but"),
        (LOG.replace("2031-02-01 10:00:01.100", "noon"), BUCKET, "row 7, .*'noon' is not a time"),
    ],
)
def test_a_refusal_gives_the_place_and_the_cause(read, content, options, message):
    with pytest.raises(TableError, match=message):
        read(content, **options)


@pytest.mark.parametrize("slip", ["", '"a\nb",1,2\n', "\n# remark\n", "z,1,2,\n"])
def test_rows_keep_their_numbers_in_a_long_file(read, slip):
    rows = [f"node number {index},{index}.5,0.25\n" for index in range(4000)]
    text = "".join(["node,x,y\n", *rows[:3000], slip, *rows[3000:]])
    table = read(text)
    assert table.instances["default"]["node number 3999"] == (3999.5, 0.25)
    assert table.where("default", "node number 3999").endswith(f"row {len(text.splitlines())}")
