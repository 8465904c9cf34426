"""A sensor's lines, however they are written and however they arrive."""

import io
import json
from types import SimpleNamespace

import pytest

from bvc.cli.readings import MAX_LINE_CHARACTERS, batches, parse_reading
from bvc.protocol import InvalidInput
from bvc.protocol.parameters import MAX_DIM


def lines(data, at_once=1 << 16):
    stream = io.BytesIO(data)
    stream.read1 = lambda _: stream.read(at_once)
    return [line for batch in batches(stream) for line in batch]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("at_once", [5, 6, 7, 999])
def test_lines_keep_their_numbers(encoding, end, at_once):
    assert lines(end.join(["1 2", " ", "3 4"]).encode(encoding), at_once) == [(1, "1 2"), (3, "3 4")]


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_a_line_does_not_wait_for_the_next(end):
    sensor = iter([b"1 2" + end])
    assert next(batches(SimpleNamespace(read1=lambda _: next(sensor)))) == [(1, "1 2")]


def test_the_widest_vector_fits_on_a_line():
    vector = [-1.2345678901234567e-100] * MAX_DIM
    [(_, line)] = lines(json.dumps(vector).encode())
    assert parse_reading(line) == vector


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
    (_, long), *rest = lines(b"1" * 3 * MAX_LINE_CHARACTERS + b"\n\xff\n2\n")
    assert len(long) < 2 * MAX_LINE_CHARACTERS and rest == [(2, "\ufffd"), (3, "2")]
    with pytest.raises(InvalidInput, match="longer than"):
        parse_reading(long)
