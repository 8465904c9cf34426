"""Feeds on running nodes, through each way in. tests/protocol/feeds has their rules."""

import asyncio
import json
import logging
import re
import time
from datetime import UTC, datetime

import numpy
import pytest

from bvc.node import InvalidCertificate, Node, Pruned, Unauthorized, UnknownFeed, Unreachable, verify
from bvc.node.client.calls import Call
from bvc.node.client.feeds import NodeClock, clock_call, read_clock, taken_call
from bvc.node.config.settings import NodeSettings
from bvc.protocol import ConfigurationError, Conflict, InvalidInput, Parameters
from bvc.protocol.replica.storage import Batch, Record
from bvc.protocol.ticks import tick_id
from bvc.protocol.vectors import pack
from tests.node.support import PATIENCE_SECONDS, until

ROOM = {"feeds": {"room": {"every_seconds": 0.25, "max_age_seconds": 30}}}


async def sense(nodes):
    """Node 3 lies."""
    for index, node in nodes.running.items():
        await node.push("room", [1000 if index == 3 else index])


async def health(node):
    return (await node.status())["feeds"]["room"]


async def test_readings_become_a_value_that_outlives_pruning_and_restarts(make_nodes):
    nodes = await make_nodes(ROOM | {"retention_seconds": 0.1}).start()
    client = nodes.client(0)
    assert await client.latest("room") is None
    assert (await health(client))["stale"] == "no-reading"
    await client.push("room", [0])
    assert (await health(client))["stale"] == "too-few-readings"
    assert 'bvc_feed_age_seconds{feed="room"} +Inf' in await client.metrics()
    assert 'bvc_feed_stale{feed="room",reason="too-few-readings"} 1.0' in await client.metrics()
    await sense(nodes)
    first = await client.latest("room", wait=PATIENCE_SECONDS)
    second = await client.latest("room", first.instance, PATIENCE_SECONDS)
    assert first.instance < second.instance and 0 <= second.decision[0] <= 2 and second.stale is None
    at = datetime.fromisoformat(second.time).timestamp()
    assert (
        second.instance == tick_id("room", round(1000 * at))
        and 0 <= second.age_seconds <= time.time() - at + 0.001
    )

    async def pruned():
        await sense(nodes)
        return await asyncio.gather(nodes[0].get(first.instance), return_exceptions=True)

    while not isinstance((await pruned())[0], Pruned):
        await nodes[0].latest("room", (await nodes[0].latest("room")).instance, PATIENCE_SECONDS)
    last = await nodes[0].latest("room")
    await nodes.stop()
    assert (await (await nodes.start(0))[0].latest("room")).instance >= last.instance
    await nodes.stop()
    # The mark outlives the declaration.
    await nodes.start(0, feeds={})
    with pytest.raises(Conflict, match="pruned"):
        await nodes[0].propose(tick_id("room", 1000), [1])


async def test_the_value_is_reported_as_old_when_the_sensors_stop(make_nodes):
    settings = {"feeds": {"room": {"every_seconds": 0.1, "max_age_seconds": 0.5}}}
    node = (await make_nodes(settings, nodes=1, faults=0).start())[0]

    async def fresh():
        await node.push("room", [1])
        return (value := await node.latest("room")) and not value.stale

    async def stale():
        return (value := await node.latest("room")).stale and value

    await until(fresh)
    old = await until(stale)
    assert old.stale == "no-reading" and old.age_seconds >= 0.5
    await until(fresh)


async def test_what_is_refused(make_nodes):
    nodes = await make_nodes(ROOM, nodes=1, faults=0).start()
    client, reader = nodes.client(0), nodes.client(0, token=nodes.home.token(0, "read.token"))
    for way in (client, nodes[0]):
        for call, error, words in [
            (way.push("hall", [1]), UnknownFeed, "it has room"),
            (way.latest("a/b?c"), UnknownFeed, "no feed 'a/b"),
            (way.push("room", [1, 2]), InvalidInput, "2 coordinates"),
            (way.push("room", [float("nan")]), InvalidInput, "finite"),
            (way.latest("room", tick_id("hall", 0)), InvalidInput, "a tick of room"),
            (way.latest("room", wait=-1), InvalidInput, "wait"),
            (way.propose_many({"a": [1], tick_id("room", 1): [1]}), Conflict, "a reading instead"),
        ]:
            with pytest.raises(error, match=words):
                await call
    assert await client.get("a") is None
    with pytest.raises(Unauthorized):
        await reader.push("room", [1])
    await client.push("room", [7])
    assert (await client.latest("room", wait=PATIENCE_SECONDS)).input == (7,)
    assert (await reader.latest("room")).input is None
    waiting = asyncio.ensure_future(nodes[0].latest("room", tick_id("room", 1 << 45), PATIENCE_SECONDS))
    await asyncio.sleep(0)
    await nodes.stop()
    with pytest.raises(Unreachable):
        await waiting


async def test_a_different_declaration_and_a_wrong_clock_are_both_named(make_nodes, caplog, monkeypatch):
    nodes = await make_nodes(ROOM).start(1, 2)
    await nodes.start(3, feeds="room=2")
    await nodes.start(0)
    reports = nodes[0]._runtime.default.feeds._ticker.reports
    honest = reports.clock_error_seconds
    monkeypatch.setattr(reports, "clock_error_seconds", lambda now, wall: honest(now, wall + 3600))
    with caplog.at_level(logging.WARNING):
        await until(lambda: "clock is off" in caplog.text and "node=node0 peer=node3" in caplog.text)
    assert (
        'here="every_seconds = 0.25, max_age_seconds = 30" there="every_seconds = 2, max_age_seconds = 6"'
        in caplog.text
    )
    report = await health(nodes[0])
    assert report["declared_differently"] == {"node3": {"every_seconds": 2, "max_age_seconds": 6}}
    assert report["stale"] == "clock-off" and re.search(r"3,6\d\d.\d s ahead", report["reason"])


async def test_a_certificate_is_fresh_only_for_its_feed_and_for_a_while(
    make_nodes, bvc, tmp_path, monkeypatch
):
    nodes = await make_nodes(ROOM).start()
    await sense(nodes)
    value = await nodes[0].latest("room", wait=PATIENCE_SECONDS)
    certificate = await nodes[0].certificate(value.instance, PATIENCE_SECONDS)
    await nodes.stop()
    (tmp_path / "tick.json").write_text(json.dumps(certificate))
    command = "verify", tmp_path / "tick.json", "--cluster", nodes.home.directory / "cluster.toml"
    at = datetime.fromisoformat(value.time).timestamp()
    for age, options, code, words in [
        (9, "--feed room --max-age 10", 0, "Age: 9.0 s"),
        (9, "--feed room --max-age 10 --json", 0, '"age_seconds": 9.0'),
        (11, "--feed room --max-age 10", 1, "11.000 s old"),
        (-11, "--feed room --max-age 10", 1, "ahead of"),
        (0, "--feed roo --max-age 10", 1, "not a tick of the feed"),
        (0, "--feed room", 2, "both"),
        (0, "--max-age 10", 2, "both"),
        (0, "--feed room --max-age nan", 2, "above 0"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda age=age: at + age)
            result, out, err = bvc(*command, *options.split())
        assert result == code and words in out + err
    with pytest.raises(InvalidCertificate, match="not a tick"):
        verify(certificate, nodes.home.cluster).check_fresh("hall", 1e9)


def test_init_declares_a_feed_on_every_node(bvc, tmp_path):
    shape = "--nodes", 4, "--faults", 1, "--dim", 1
    assert bvc("init", tmp_path, *shape, "--feed", "room=0.25", "--feed", "a.b=60")[0] == 0
    assert (
        "[feeds.room]\nevery_seconds = 0.25\nmax_age_seconds = 5.0"
        in (tmp_path / "node3/node.toml").read_text()
    )
    assert NodeSettings.load(tmp_path / "node3", {}, {}).declared_feeds["a.b"] == ("a.b", 60_000, 180_000)
    assert [*NodeSettings.load(tmp_path / "node3", {"BVC_FEEDS": "x=1,y=2"}, {}).feeds] == ["x", "y"]
    for options, words in [
        ("--feed room", "NAME=SECONDS"),
        ("--feed room=0", "every_seconds must be"),
        ("--feed a:b=1", "not a feed's name"),
        ("--feed room=1 --algorithm simple-sync --lower 0 --upper 1", "would grow"),
    ]:
        code, _, err = bvc("init", tmp_path / "bad", *shape, *options.split())
        assert code == 2 and words in err and not (tmp_path / "bad").exists()
    with pytest.raises(ConfigurationError, match=r"unknown setting 'feeds\.room\.every'"):
        Node(tmp_path / "node0", feeds={"room": {"every": 1}})


async def test_a_reading_ages_from_its_time_and_the_younger_is_kept(make_nodes):
    nodes = await make_nodes(ROOM, nodes=1, faults=0).start()
    client = nodes.client(0)
    await client.push("room", [1], time.time() - 60)
    assert "60 s old when it came" in (await health(client))["reason"] and not await client.latest("room")
    await client.push("room", numpy.array([2.0]), datetime.fromtimestamp(time.time() - 10, UTC))
    for way in (client, nodes[0]):
        await way.push("room", [3], datetime.fromtimestamp(time.time() - 20, UTC).isoformat())
        for bad, words in [(time.time() + 60, "ahead of"), ("2027-01-01T00:00:00", "with a zone")]:
            with pytest.raises(InvalidInput, match=words):
                await way.push("room", [4], bad)
    assert 10 <= (await health(client))["reading_age_seconds"] < 20
    assert (await client.latest("room", wait=PATIENCE_SECONDS)).input == (2,)
    await client.push("room", [5], time.time() + 20)
    assert 0 <= (await health(client))["reading_age_seconds"] < 10
    await client.push("room", [6])
    value = await client.latest("room", tick_id("room", round(1000 * time.time())), PATIENCE_SECONDS)
    assert value.input == (6,)


async def test_a_reading_that_is_dated_by_the_node_s_clock(make_nodes):
    client = (await make_nodes(ROOM, nodes=1, faults=0).start()).client(0)
    start, seconds = read_clock(await client._call(clock_call("room")), "room")
    for taken, words in [
        (NodeClock("other", seconds), "earlier start"),
        (NodeClock(start, seconds - 31), "s old"),
    ]:
        assert words in (await client._call(taken_call("room", [1], taken))).field("reason")
    for bad in (float("nan"), time.time() - 3600, seconds + 600):
        with pytest.raises(InvalidInput, match="Bvc-Taken-At"):
            (await client._call(taken_call("room", [1], NodeClock(start, bad)))).pushed("room")
    assert (await health(client))["reading_age_seconds"] is None
    await client._call(taken_call("room", [1], NodeClock(start, seconds - 10)))
    assert 10 <= (await health(client))["reading_age_seconds"] < 30


async def test_every_node_names_the_sensor_that_is_off_and_a_reader_sees_no_distance(make_nodes, bvc):
    settings = {"feeds": {"room": ROOM["feeds"]["room"] | {"tolerance": 5}}}
    nodes = await make_nodes(settings, grace_seconds=PATIENCE_SECONDS).start()
    readings = {"node0": 0.1, "node1": 1.2, "node2": 2.7, "node3": 1000}
    for index, reading in enumerate(readings.values()):
        await nodes[index].push("room", [reading])
    for index in range(4):
        value = await nodes.client(index).latest("room", wait=PATIENCE_SECONDS)
        assert value.distances == {name: abs(x - value.decision[0]) for name, x in readings.items()}
        assert value.spread == sorted(value.distances.values())[-2] and value.beyond_tolerance == ("node3",)
    reader = nodes.client(0, token=nodes.home.token(0, "read.token"))
    for seen in (await reader.latest("room"), *await reader.history("room")):
        assert (seen.distances, seen.input, seen.spread, seen.beyond_tolerance) == (None, None, 2, ("node3",))
    assert (await health(reader)).items() >= {
        "spread": 2,
        "beyond_tolerance": ["node3"],
        "tolerance": 5,
    }.items()
    metrics = await reader.metrics()
    assert 'bvc_feed_spread{feed="room"} 2.0' in metrics
    assert re.findall(r'beyond_tolerance\{feed="room",node="(\w+)"\} 1', metrics) == ["node3"]
    for command, words in [
        ("status", "tolerance of 5: node3."),
        ("watch --feed room --count 1", "(off: node3 by 99"),
    ]:
        assert words in (await asyncio.to_thread(bvc, *command.split(), nodes.home[0]))[1]
    await nodes.stop()
    [kept] = await (await nodes.start(3))[3].history("room", value.time, value.time)
    assert kept.distances == value.distances


async def test_history_over_many_pages(make_nodes, bvc):
    nodes = await make_nodes(ROOM, nodes=1, faults=0).start()
    client, store, first = nodes.client(0), nodes[0]._runtime.default.store, 1_700_000_000
    assert await client.history("room") == await nodes[0].history("room") == []
    ticks = [tick_id("room", 1000 * first + k) for k in range(2100)]
    others = [f"{ticks[5]}x", tick_id("room2", 1000 * first), tick_id("room", 1 << 45)]
    records = {name: Record(name, "closed", "decided", None, pack([1.0]), 1) for name in ticks + others}
    gap = ticks.pop(7)
    records[gap] = Record(gap, "closed", "expired")
    store.commit(Batch(records=records))

    async def page(query):
        return [
            each.instance
            for each in (await client._call(Call("GET", f"/v1/feeds/room/history?{query}"))).ticks("room")
        ]

    for way in (client, nodes[0]):
        assert [each.instance for each in await way.history("room")] == ticks
        some = await way.history("room", first + 0.001, "2023-11-14T23:13:20.003+01:00")
        assert [each.instance for each in some] == ticks[1:4] and some[0].distances is None
        assert await way.history("room", first + 9) == await way.history("room", until=-1) == []
        with pytest.raises(UnknownFeed):
            await way.history("hall")
    assert await page("") == ticks[-1000:] and await page("since=0") == ticks[:1000]
    assert await page(f"until={first}.004&limit=2") == ticks[3:5]
    for query in ("limit=0", "limit=1001", "limit=x", "since=noon", "until=", "after=1"):
        with pytest.raises(InvalidInput, match=query.partition("=")[0]):
            await page(query)
    command = "watch", nodes.home[0], "--feed", "room", "--count", 1500, "--since"
    code, out, _ = await asyncio.to_thread(bvc, *command, first)
    assert code == 0 and [line.split()[0] for line in out.splitlines()] == ticks[:1500]
    assert (await asyncio.to_thread(bvc, *command, "noon"))[0] == 2


async def test_a_feed_says_at_once_that_it_has_stopped_and_a_new_one_when_it_starts(make_nodes, bvc):
    nodes = await make_nodes({"feeds": "room=0.25:600,hourly=3600"}).start()
    await sense(nodes)
    await nodes[0].latest("room", wait=PATIENCE_SECONDS)
    await nodes.stop(2, 3)
    await nodes.start(2, 3)

    async def stopped():
        return (await health(nodes[0]))[
            "reason"
        ] == "too few nodes have a reading: 2 of the 3 nodes that a tick takes have one"

    await until(stopped)
    out = (await asyncio.to_thread(bvc, "status", nodes.home[0]))[1]
    assert "STOPPED: too few" in out and re.search(r"hourly .*the next tick is at \S+:00:00.000Z", out)
    for command in ("get", "certificate"):
        code, _, err = await asyncio.to_thread(bvc, command, nodes.home[0], "room", "--wait", 0)
        assert code == 1 and "room is a feed" in err


def test_the_short_form_and_the_tolerance(bvc, tmp_path):
    shape = "--nodes", 1, "--faults", 0, "--dim", 1
    assert bvc("init", tmp_path, *shape, "--feed", "room=0.5:60")[0] == 0
    assert NodeSettings.load(tmp_path / "node0", {}, {}).declared_feeds["room"] == ("room", 500, 60_000)
    assert "tolerance" not in (tmp_path / "node0/node.toml").read_text()
    for bad in ("room=1:", "room=1:0", "room=1:2:3"):
        assert bvc("init", tmp_path / "bad", *shape, "--feed", bad)[0] == 2
    for bad in (-1, float("nan"), float("inf"), "wide"):
        with pytest.raises(ConfigurationError, match="tolerance"):
            NodeSettings.given({"feeds": {"room": {"every_seconds": 1, "tolerance": bad}}})


def test_the_limit_on_feeds_holds_for_all_topics_together():
    feeds = {f"feed{k}": {"every_seconds": 1, "topic": f"topic{k % 2}"} for k in range(256)}
    parameters = Parameters(nodes=1, faults=0, dim=1)
    NodeSettings.given({"feeds": feeds}).check_feeds(parameters)
    with pytest.raises(ConfigurationError, match="at most 256 feeds, not 257"):
        NodeSettings.given({"feeds": feeds | {"room": 1}}).check_feeds(parameters)
