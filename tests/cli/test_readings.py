"""A sensor's lines, however they are written and however they arrive."""

import io

import pytest

from bvc.cli.readings import MAX_LINE_CHARACTERS, batches, parse_reading
from bvc.protocol import InvalidInput


def lines(data, at_once=1 << 16):
    stream = io.BytesIO(data)
    stream.read1 = lambda _: stream.read(at_once)
    return [line for batch in batches(stream) for line in batch]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("at_once", [5, 999])
def test_lines_keep_their_numbers(encoding, end, at_once):
    assert lines(end.join(["1 2", " ", "3 4"]).encode(encoding), at_once) == [(1, "1 2"), (3, "3 4")]


@pytest.mark.parametrize("line", ["1 -2.5", " 1\t-25e-1 ", "1,-2.5", "1 , -2.5", "[1, -2.5]"])
def test_numbers_and_json_lists_are_read(line):
    assert parse_reading(line) == [1, -2.5]


@pytest.mark.parametrize(
    "line", ["warm", "1,,2", "1,5;2,5", "[1, true]", '["1"]', "[1", "[" * 9999, "{}", "1°"]
)
def test_anything_else_is_refused(line):
    with pytest.raises(InvalidInput, match="not a reading"):
        parse_reading(line)


def test_a_line_without_end_is_not_kept_and_bad_bytes_spoil_only_their_own():
    (_, long), *rest = lines(b"1" * 5 * MAX_LINE_CHARACTERS + b"\n\xff\n2\n")
    assert len(long) < 2 * MAX_LINE_CHARACTERS and rest == [(2, "\ufffd"), (3, "2")]
    with pytest.raises(InvalidInput, match="longer than"):
        parse_reading(long)
