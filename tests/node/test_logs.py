import json
import logging

import pytest

from bvc.node import logs

HOSTILE = 'x\n2026-01-01 ERROR forged \x1b[2J\u2028" peer=node1'


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_outside_text_stays_inside_its_field(caplog, log_format):
    logs.Log(f"escaping-{log_format}").warning("event", detail=HOSTILE)
    line = logs.Formatter(log_format).format(caplog.records[0])
    assert line.isascii() and line.isprintable() and caplog.records[0].getMessage().isprintable()
    assert (
        json.loads(line)["detail"] if log_format == "json" else json.loads(line.split("detail=")[1])
    ) == HOSTILE


def test_a_librarys_message_and_traceback_are_escaped_too():
    error = ValueError(HOSTILE)
    record = logging.makeLogRecord({"msg": HOSTILE, "exc_info": (ValueError, error, None)})
    assert logs.Formatter("text").format(record).isprintable()


def test_a_flood_is_cut_short_and_counted_without_hiding_other_peers(caplog, monkeypatch):
    log = logs.Log("flooded")
    for index in range(100):
        log.warning("event", peer="node1", detail=index)
    log.warning("event", peer="node2")
    assert [record.fields["peer"] for record in caplog.records] == ["node1"] * 5 + ["node2"]
    monkeypatch.setattr(logs, "PERIOD_SECONDS", 0)
    log.warning("event", peer="node1")
    assert json.loads(logs.Formatter("json").format(caplog.records[-1]))["suppressed"] == 95
