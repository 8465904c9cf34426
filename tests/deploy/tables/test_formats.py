"""Parquet, the spellings of a workbook, and the limits on both."""

import io
import json
import random
import re
import subprocess
import sys
import zipfile

import arro3.core as arrow
import openpyxl
import pytest
from arro3.core import DataType

from bvc.deploy.tables import TableError, limits
from tests.deploy.tables.samples import (
    MONDAY,
    NODES,
    WEEK,
    lines,
    long_rows,
    parquet,
    parquet_of,
    write,
    xlsx,
)

ROWS = [("node", "x", "y"), *((node, *point) for node, point in MONDAY.items())]


def column(values, kind):
    """Of any type that text can be cast to."""
    return arrow.Array(values, DataType.string()).cast(kind)


@pytest.mark.parametrize("compression", ["uncompressed", "snappy", "zstd(3)", "gzip(6)"])
def test_parquet(read, compression):
    table = read(parquet(ROWS, compression=compression, max_row_group_size=2), "in.parquet")
    assert table.instances == {"default": MONDAY} and not table.notes
    assert table.where("default", "eve").endswith("in.parquet, row 5")


def test_a_hub_in_parquet_and_csv_reads_as_one(read):
    files = {}
    for count, node in enumerate(NODES):
        rows = [
            (f"2031-02-0{1 + (day == 'tue')}", "1.0", {"x": "0.1", "y": "0.9"}[axis], str(value))
            for day, _, axis, value in long_rows([node])
        ]
        names = ("date", "horizon", "output_type_id", "value")
        day = [
            DataType.date32(),
            DataType.timestamp("ns"),
            DataType.dictionary(DataType.int32(), DataType.string()),
        ][count % 3]
        kinds = (day, DataType.float64(), DataType.float32(), DataType.decimal128(9, 2))
        columns = {
            n: column(list(c), kind) for n, c, kind in zip(names, zip(*rows, strict=True), kinds, strict=True)
        }
        suffix, content = ("csv", lines(names, *rows)) if count == 3 else ("parquet", parquet_of(columns))
        files[f"{node}/2031-01-25-{node}.{suffix}"] = content
    table = read(files, instance_column="date,horizon", coordinate_column="output_type_id")
    assert table.instances == {"2031-02-01/1": WEEK["mon"], "2031-02-02/1": WEEK["tue"]}
    assert table.columns == ("0.1", "0.9") and not table.notes


def test_the_index_of_pandas_names_the_nodes(read):
    columns = {
        "x": column(["1.5", "2"], DataType.float64()),
        "__index_level_0__": column(["a", "b"], DataType.string()),
    }
    content = parquet_of(columns, {"pandas": json.dumps({"index_columns": ["__index_level_0__"]})})
    assert read(content).instances == {"default": {"a": (1.5,), "b": (2,)}}


def test_null_and_nan_are_missing_and_a_list_is_no_number(read):
    table = read(parquet([("node", "x"), ("a", None), ("b", float("nan")), ("c", 1.5)]))
    assert table.instances == {"default": {"c": (1.5,)}}
    lists = arrow.fixed_size_list_array(arrow.Array([1.0, 2.0], DataType.float64()), 2)
    with pytest.raises(TableError, match=r"column 'x': '\[1.0, 2.0\]' is not a number"):
        read(parquet_of({"node": column(["a"], DataType.string()), "x": lists}))


def test_parquet_without_the_extra(read, monkeypatch):
    content = parquet(ROWS)
    monkeypatch.setitem(sys.modules, "arro3.io", None)
    with pytest.raises(TableError, match=re.escape("pip install 'bvc[parquet]'")):
        read({"a/out.parquet": content, "b/out.csv": lines(*ROWS)})


@pytest.mark.parametrize("save", [parquet, xlsx])
def test_a_damaged_file_gets_a_message(read, save):
    whole, generator, refused = save(ROWS), random.Random(0), 0
    for _ in range(60):
        at = generator.randrange(5, len(whole))
        try:
            read(generator.choice([whole[:at], whole[:at] + generator.randbytes(2) + whole[at + 2 :]]))
        except TableError as error:
            refused += 1
            assert "in.csv" in str(error) and "\n" not in str(error)
    assert refused > 30


def test_parquet_is_judged_before_it_is_unpacked(read, monkeypatch):
    zeros = parquet([("x", "y"), *[(0, 0)] * 1000], compression="zstd(3)", dictionary_enabled=False)
    repeated = parquet([("x", "remark"), *[(1, "a" * 1000)] * 1000])
    monkeypatch.setattr(limits.check_bytes, "__defaults__", (100_000,))
    with pytest.raises(TableError, match="once unpacked, is larger than the limit"):
        read(repeated)
    monkeypatch.setattr("arro3.io.read_parquet", None)
    monkeypatch.setattr(limits, "MAX_CELLS", 1999)
    with pytest.raises(TableError, match="limit of 1,999 cells"):
        read(zeros)
    monkeypatch.setattr("bvc.deploy.tables.parquet.MAX_DOCUMENT_BYTES", 16_000)
    with pytest.raises(TableError, match="once unpacked, is larger than the limit"):
        read(zeros)


def respelled(content, respell):
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, respell(name, old.read(name).decode()))
    return file.getvalue()


def strict(_, text):
    text = text.replace("schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml")
    return text.replace(
        "schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument"
    )


def in_sheet(respell):
    return lambda name, text: respell(text) if "worksheets/" in name else text


SPELLINGS = {
    "strict": strict,
    "prefixed": in_sheet(lambda text: re.sub(r"<(/?)(?=\w)", r"<\1x:", text).replace("xmlns=", "xmlns:x=")),
    "single quotes": in_sheet(lambda text: text.replace('"', "'")),
    "no addresses": in_sheet(lambda text: re.sub(r' r="\w+"', "", text)),
    "indented": in_sheet(lambda text: re.sub(r"<(c|v|f|row)\b", r"\n  <\1", text)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_of_a_workbook_keeps_its_values_and_its_warnings(read, spelling):
    book = openpyxl.Workbook()
    for row in [(*ROWS[0], "z"), *((*row, "=1") for row in ROWS[1:]), ("fay", "#N/A", "#N/A")]:
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(file := io.BytesIO())
    content = respelled(file.getvalue(), SPELLINGS[spelling])
    table = read(content, columns=["x", "y"])
    assert table.instances == {"default": MONDAY} and "other: row 3." in table.warnings[0]
    with pytest.raises(TableError, match="the formula in D2 has no stored result"):
        read(content)


def test_a_far_cell_is_refused_before_room_is_made_for_it(read):
    with pytest.raises(TableError, match="limit of 25,000,000 cells"):
        read(respelled(xlsx(ROWS), in_sheet(lambda text: text.replace('r="C6"', 'r="CCC40000"'))))


def read_with_little_memory(path, spare):
    """The exit code and the message of `bvc safe-point`, with `spare` bytes more than it takes to start."""
    script = f"""
import resource, bvc.cli.app, bvc.deploy.run.safe_points
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + {spare}
resource.setrlimit(resource.RLIMIT_AS, (size, size))
bvc.cli.app.main(["safe-point", {str(path)!r}, "--faults", "0"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    return done.returncode, done.stderr


@pytest.mark.parametrize("name", ["in.json", "in.txt"])
def test_large_json_is_refused_before_it_is_loaded(tmp_path, name):
    with (path := tmp_path / name).open("wb") as file:
        file.write(b"[")
        file.seek(450_000_000)
        file.write(b"]")
    code, message = read_with_little_memory(path, 50_000_000)
    assert code == 2 and "larger than the limit of 100 MB" in message


@pytest.mark.parametrize("form", ["json", "parquet"])
def test_a_lack_of_memory_gets_one_line(tmp_path, form):
    content = json.dumps([{"x": 1.5, "y": 2}] * 300_000) if form == "json" else parquet(ROWS)
    code, message = read_with_little_memory(write(tmp_path, content, f"in.{form}"), 30_000_000)
    assert code == 2 and re.fullmatch(r"error: there is not enough memory to read .*\n", message)
