"""Packed bodies, and that the quick ways through JSON mean just what the standard library would."""

import json
import math
import random
import struct

import aiohttp
import pytest

from bvc.node import limits
from bvc.node.api import bodies
from bvc.node.packed import JSON, PACKED, WIDE
from bvc.protocol import InvalidInput
from bvc.protocol.parameters import MAX_DIM
from tests.node.support import PATIENCE_SECONDS

DIMS = [2, WIDE]
WAIT = f"?wait={PATIENCE_SECONDS}"


@pytest.fixture
def serve(make_nodes, stack):
    """A cluster of one, which decides what it is given."""

    async def start(dim, **settings):
        nodes = await make_nodes(settings, nodes=1, faults=0, dim=dim, validity="box").start()
        session = await stack.enter_async_context(aiohttp.ClientSession(nodes[0].api_url))

        async def ask(method, path, data=None, *, sent=PACKED, accept=PACKED, token="api.token"):
            bearer = f"Bearer {nodes.home.token(0, token)}"
            headers = {"Authorization": bearer, "Content-Type": sent, "Accept": accept}
            async with session.request(method, f"/v1/{path}", data=data, headers=headers) as response:
                line, _, rest = (await response.read()).partition(b"\n")
                assert response.content_type == (PACKED if b'"dim":' in line[:7] else JSON)
                return response.status, json.loads(line), rest

        return ask

    return start


def doubles(*numbers):
    return struct.pack(f"<{len(numbers)}d", *numbers)


def packed(head, *numbers):
    return f"{json.dumps(head)}\n".encode() + doubles(*numbers)


def any_doubles(generator, count):
    """Of every size, from the smallest subnormal up."""
    numbers = (struct.unpack("d", generator.randbytes(8))[0] for _ in iter(int, 1))
    allowed = (x for x in numbers if abs(x) <= 1e100)
    return [5e-324, -1e100, *(next(allowed) for _ in range(count - 2))]


@pytest.mark.parametrize("dim", DIMS)
async def test_every_route_takes_and_gives_the_same_bits_packed_as_in_json(serve, dim):
    ask = await serve(dim, feeds={"f": {"every_seconds": 0.1, "max_age_seconds": PATIENCE_SECONDS}})
    a = any_doubles(random.Random(dim), dim)
    b = a[::-1]
    status, head, rows = await ask("PUT", f"instances/a{WAIT}", packed({"dim": dim, "input": 0}, *a))
    assert (status, head["dim"], head["decision"], head["input"], rows) == (200, dim, 0, 1, doubles(*a, *a))
    status, body, _ = await ask("PUT", "instances/a", json.dumps({"input": a}), sent=JSON, accept="*/*")
    assert status == 200 and body["decision"] == body["input"] == a

    batch = packed({"inputs": {"b": 1, "a": 0}, "dim": dim}, *a, *b)
    _, head, rows = await ask("POST", f"instances{WAIT}", batch, sent=f"{PACKED.upper()}; v=1")
    assert [(each["instance"], each["decision"]) for each in head["instances"]] == [("b", 0), ("a", 2)]
    assert rows == doubles(*b, *b, *a, *a)
    assert await ask("POST", "instances", packed({"dim": dim, "inputs": {}})) == (
        200,
        {"dim": 0, "instances": []},
        b"",
    )

    assert await ask("PUT", "feeds/f", packed({"dim": dim, "input": 0}, *b)) == (200, {"feed": "f"}, b"")
    status, head, rows = await ask("GET", f"feeds/f{WAIT}")
    assert status == 200 and head["time"] and rows == doubles(*b, *b)


async def test_a_reader_gets_no_row_but_the_decision(serve):
    ask = await serve(2, keep_trace=True)
    _, head, rows = await ask("PUT", f"instances/a{WAIT}", packed({"dim": 2, "input": 0}, 1, 2))
    assert head["received"] == [{"node": 0, "value": 2}] and len(rows) > 32
    _, head, rows = await ask("GET", "instances/a", token="read.token")
    assert head["input"] is None and not head.keys() & {"trace", "received"} and rows == doubles(1, 2)


async def test_only_a_client_that_prefers_it_is_answered_packed(serve):
    ask = await serve(2)
    await ask("PUT", f"instances/a{WAIT}", b'{"input": [1, 2]}', sent="application/octet-stream")
    for accept in ("", "*/*", "application/*", JSON, f"{PACKED};q=0", f"{PACKED}; q=0.5, {JSON}"):
        assert (await ask("GET", "instances/a", accept=accept))[1]["decision"] == [1, 2]
    for accept in (f"{JSON}, {PACKED}", f"{JSON};q=0.1,{PACKED};q=0.2", f"{PACKED};q=x"):
        assert (await ask("GET", "instances/a", accept=accept))[1]["decision"] == 0


@pytest.mark.parametrize("dim", DIMS)
async def test_a_bad_packed_body_is_refused_with_the_cause(serve, dim):
    ask, one, zeros = await serve(dim), {"dim": dim, "input": 0}, [0] * dim
    for data, cause in [
        *[(packed(one, *zeros[1:], x), f"input[{dim - 1}]") for x in (math.nan, -math.inf, 1e101)],
        (packed(one, *zeros[1:]), f"doubles take {8 * dim}"),
        (packed(one, *zeros) + b"\n", f"{8 * dim + 1} bytes follow"),
        (packed(one) + struct.pack(f"<{dim}f", *zeros), f"{4 * dim} bytes follow"),
        (packed(one | {"dim": 1}, 0), f"dim is {dim}"),
        *[(packed(one | {"input": row}, *zeros), "own row") for row in (1, -1, 0.5, False, "0", None, zeros)],
        *[
            (packed(head, *zeros), "must start with the line")
            for head in ({"input": 0}, one | {"dim": str(dim)}, one | {"wait": 1}, [], {"input": zeros})
        ],
        *[(data, "must start with the line") for data in (b"", doubles(*zeros), b"[" * 100_000)],
    ]:
        status, body, _ = await ask("PUT", "instances/a", data)
        assert status == 400 and cause in body["error"] and not body["error"].startswith("the body")
    for data, cause in [
        (packed({"dim": dim, "inputs": {"a": 0, "b": 0}}, *zeros), "own row"),
        (packed({"dim": dim, "inputs": {"a": 0, "b": 1}}, *zeros, math.nan, *zeros[1:]), "b: input[0]"),
        (packed({"dim": dim, "inputs": [0]}, *zeros), "must start with the line"),
        (b'{"dim": %d, "inputs": {"a": 0, "a": 0}}\n' % dim + doubles(*zeros), "twice"),
    ]:
        status, body, _ = await ask("POST", "instances", data)
        assert status == 400 and cause in body["error"]
    too_long = packed(one) + bytes(limits.max_body_bytes(dim))
    assert (await ask("PUT", "instances/a", too_long))[0] == 413
    assert (await ask("GET", "instances/a"))[0] == 404


@pytest.mark.parametrize("dim", DIMS)
async def test_each_spelling_of_a_coordinate_means_the_same_however_wide_the_vector(serve, dim):
    ask = await serve(dim)
    taken = ["-0", "1E2", "1e-400", str(2**53 + 1), str(2**64 - 1), str(2**70 + 2**17 + 1), "0." + "3" * 900]
    refused = ["true", "false", "null", '"1"', "[1]", "{}", "NaN", "-Infinity", "1e400", "9" * 400, "1e101"]
    for index, text in enumerate(taken + refused):
        vector = f"[{'0, ' * (dim - 1)}{text}]"
        for method, path, data in [
            ("PUT", f"instances/a{index}", f'{{"input": {vector}}}'),
            ("POST", "instances", f'{{"inputs": {{"a{index}": {vector}}}}}'),
        ]:
            for encoding in ("utf-8", "utf-8-sig", "utf-16"):
                status, body, rows = await ask(method, path, data.encode(encoding), sent=JSON)
                if text in taken:
                    assert status < 300 and rows.endswith(doubles(float(text) + 0.0))
                else:
                    assert status == 400 and f"input[{dim - 1}]" in body["error"]


async def test_long_json_is_parsed_only_if_it_holds_no_more_than_it_may(serve, monkeypatch):
    ask, vector, padding = await serve(WIDE), [0] * WIDE, " " * limits.MIN_BODY_BYTES
    monkeypatch.setattr(limits, "MAX_BATCH", 3)
    full = {f"a{index}": vector for index in range(limits.MAX_BATCH)}
    assert (await ask("PUT", "instances/a", json.dumps({"input": vector}) + padding, sent=JSON))[0] < 300
    assert (await ask("POST", "instances", json.dumps({"inputs": full}) + padding, sent=JSON))[0] < 300
    monkeypatch.setattr(bodies, "json_field", None)
    for method, path, body in [
        ("PUT", "instances/b", {"input": [*vector, 0]}),
        ("PUT", "instances/b", {"input": [[]]}),
        ("POST", "instances", {"inputs": full | {"b": [0]}}),
        ("POST", "instances", {"inputs": {"b": [{}]}}),
    ]:
        status, answer, _ = await ask(method, path, json.dumps(body) + padding, sent=JSON)
        assert status == 400 and f"dim is {WIDE}" in answer["error"]


def reading(data):
    try:
        inputs = bodies.json_field(data, "inputs", dict)
    except InvalidInput as error:
        return str(error)
    # A whole number is the same input as the double nearest to it.
    return json.loads(json.dumps(inputs), parse_int=float, parse_constant=str)


def test_the_quick_parser_changes_no_outcome(monkeypatch):
    generator = random.Random(0)
    texts = [
        b'{"inputs": {"a": [1], "a": [2]}}',
        b'{"inputs": {"a": [1], "\\u0061": [2]}}',
        b'{"inputs": {"a": [1]}, "inputs": {"b": [2]}}',
        b'{"inputs": {}, "inputs": {}}',
        b'{"inputs": {"a": [{"k": 1, "k": 2}]}}',
        b'{"inputs": {"a\\"": [1], "\\ud800": [2], "\xed\xa0\x80": [3]}}',
        b'{"inputs": {"a": %b}}' % (b"[" * 2000 + b"]" * 2000),
        json.dumps({"inputs": {"a": any_doubles(generator, 2000)}}).encode(),
    ]
    for _ in range(3000):
        text = bytearray(b'{"inputs": {"a": [1.5, -2e3], "b": [0, %d]}}' % generator.getrandbits(90))
        for _ in range(generator.randrange(3)):
            text[generator.randrange(len(text))] = generator.choice(b'\0\x0c\n\xff"\\{}[],:.e90-+ab ')
        texts.append(bytes(text))
    quick = [reading(text) for text in texts]
    assert sum(bodies._plain_field(text, "inputs", dict) is not None for text in texts) > 1000
    monkeypatch.setattr(bodies, "_plain_field", lambda *_: None)
    assert quick == [reading(text) for text in texts]


def test_the_widest_vector_fits_in_a_body_even_indented():
    def size(dim):
        body = {"inputs": {"a" * 128: [-1.2345678901234567e-100] * dim}}
        return len(json.dumps(body, indent=4).replace("\n", "\r\n"))

    assert size(1) + (MAX_DIM - 1) * (size(2) - size(1)) <= limits.max_body_bytes(MAX_DIM)
