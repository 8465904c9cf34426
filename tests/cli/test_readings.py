"""A sensor's lines, however they are written and however they arrive."""

import json
import os
import threading

import pytest

from bvc.cli import readings
from bvc.cli.readings import MAX_LINE_CHARACTERS, Splitter, batches, parse_reading
from bvc.protocol import InvalidInput
from bvc.protocol.parameters import MAX_DIM


def split(data, at_once=1 << 16):
    splitter, parts = Splitter(), [data[at : at + at_once] for at in range(0, len(data), at_once)]
    return [line for at, part in enumerate([*parts, b""]) for line in splitter.split(part, at)]


def lines(data, at_once=1 << 16):
    return [line[:2] for line in split(data, at_once)]


@pytest.fixture
def pipe():
    out, into = os.pipe()
    with open(out, "rb"), open(into, "wb", buffering=0) as sensor:
        yield out, sensor


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("at_once", [5, 6, 7, 999])
def test_lines_keep_their_numbers(encoding, end, at_once):
    assert lines(end.join(["1 2", " ", "3 4"]).encode(encoding), at_once) == [(1, "1 2"), (3, "3 4")]


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
def test_a_line_does_not_wait_for_the_next(end):
    assert Splitter().split(b"1 2" + end, 7) == [(1, "1 2", 7, False)]


def test_a_line_is_as_old_as_its_first_byte():
    assert [(line.text, line.at) for line in split(b"1013.25\n7\n8\n", 4)] == [
        ("1013.25", 0),
        ("7", 2),
        ("8", 2),
    ]


@pytest.mark.parametrize(
    ("data", "cut"),
    [(b"10", [False]), (b"\n10", [False]), (b"1013\n10", [False, True]), (b"1\n2\n ", [False] * 2)],
)
def test_a_last_line_with_no_newline_is_cut_unless_it_is_the_only_one(data, cut):
    assert [line.cut for line in split(data)] == cut


def test_a_backlog_comes_as_one_batch_from_a_file_or_a_pipe(tmp_path, pipe, monkeypatch):
    monkeypatch.setattr(readings, "_PAUSE_SECONDS", 60)
    monkeypatch.setattr(readings, "_BACKLOG_SECONDS", 60)
    log = b"".join(b"%d.5000000000000000000000000000\n" % number for number in range(40_000))
    (tmp_path / "log").write_bytes(log)
    writer = threading.Thread(target=lambda: (pipe[1].write(log), pipe[1].close()))
    writer.start()
    with open(tmp_path / "log", "rb") as file:
        for descriptor in (pipe[0], file.fileno()):
            [batch] = filter(None, batches(descriptor, print, 0))
            assert batch[-1].number == 40_000 and len(batch) == 10_000
    writer.join()


def test_a_sensor_that_never_pauses_is_still_heard(monkeypatch):
    monkeypatch.setattr(readings, "_BACKLOG_SECONDS", 0.01)
    monkeypatch.setattr(readings, "_is_readable", lambda *_: True)
    with open(os.devnull, "rb") as device, monkeypatch.context() as patch:
        patch.setattr(os, "read", lambda *_: b"1\n" * 4096)
        assert next(batches(device.fileno(), print, 0))[-1].text == "1"


def test_a_line_that_waited_in_the_pipe_keeps_its_age_and_buffering_is_named(pipe, monkeypatch):
    now, said = [100.0], []
    monkeypatch.setattr(readings, "elapsed", lambda: now[0])
    stream = batches(pipe[0], said.append, 100.0)
    assert next(stream) == [] and not said
    now[0] = 111
    assert next(stream) == [] and "stdbuf -oL" in said[0]
    pipe[1].write(b"77\n")
    now[0] = 200
    assert next(stream) == [(1, "77", 111, False)]
    stream = batches(pipe[0], said.append, 199.0)
    assert next(stream) == []
    pipe[1].write(b"21.5\n" * 1000)
    assert len(next(stream)) == 1000 and "1,000 lines came at once" in said[1]


def test_an_object_gives_its_columns_or_says_which_is_wrong():
    assert parse_reading('{"h": 40, "id": "a", "t": 21.5}', ["t", "h"]) == [21.5, 40]
    assert parse_reading("21.5 40", ["t", "h"]) == [21.5, 40]
    for line, words in [
        ('{"h": 1}', "no key 't'"),
        ('{"t": null}', "'t' is not a number"),
        ('{"t": true}', "'t' is not a number"),
        ('{"t": 1, "t": 2}', "'t' twice"),
        ('{"t": 1', "not a reading"),
    ]:
        with pytest.raises(InvalidInput, match=words):
            parse_reading(line, ["t"])


def test_the_widest_vector_fits_on_a_line():
    vector = [-1.2345678901234567e-100] * MAX_DIM
    [(_, line)] = lines(json.dumps(vector).encode())
    assert parse_reading(line) == vector


@pytest.mark.parametrize(
    "line",
    ["1 -2.5", " 1\t-25e-1 ", "1,-2.5", "1 , -2.5", "[1, -2.5]", "1;-2.5", "1; -2.5;", "1,-2.5,", "1|-2.5"],
)
def test_numbers_and_json_lists_are_read(line):
    assert parse_reading(line) == [1, -2.5]


@pytest.mark.parametrize(
    "line",
    [
        "warm",
        "1,,2",
        "1,5;2,5",
        "[1, true]",
        '["1"]',
        "[1",
        "[" * 9999,
        "{}",
        "1°",
        "1_0",
        ",1",
        ";",
        "1;;2",
        "1,,",
    ],
)
def test_anything_else_is_refused(line):
    with pytest.raises(InvalidInput, match="not a reading"):
        parse_reading(line)


def test_a_line_without_end_is_not_kept_and_bad_bytes_spoil_only_their_own():
    (_, long), *rest = lines(b"1" * 3 * MAX_LINE_CHARACTERS + b"\n\xff\n2\n")
    assert len(long) < 2 * MAX_LINE_CHARACTERS and rest == [(2, "\ufffd"), (3, "2")]
    with pytest.raises(InvalidInput, match="longer than"):
        parse_reading(long)
