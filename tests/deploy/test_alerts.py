"""The alert rules, under Prometheus's own promtool."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.test_docs import anchors, text_of

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"
PEER = 'peer="node1"'
KIND = f'{PEER},kind="some"'
STALE = 'bvc_feed_stale{feed="room",reason="%s"}'
BEYOND = 'bvc_feed_beyond_tolerance{feed="room",node="node1"}'

# For each alert, series that raise it at the 20th minute. A value is `first+step`, once a minute.
FIRING = [
    ("BvcTooFewPeers", {"bvc_missing_peers{}": "1+0", "bvc_behind{}": "1+0"}),
    ("BvcPeerDown", {f"bvc_peer_connected{{{PEER}}}": "0+0"}),
    ("BvcNodeBehind", {"bvc_behind{}": "1+0"}),
    ("BvcPeerCaughtLying", {f"bvc_misbehaviour_total{{{KIND}}}": "1+0"}),
    ("BvcForgottenStore", {f"bvc_store_doubt{{{KIND}}}": "0x17 1 0+0"}),
    ("BvcRevisionsDiffer", {f"bvc_revision_differs{{{KIND}}}": "1x14 0 1+0"}),
    ("BvcTopicNotReady", {'bvc_topic_ready{topic="t"}': "0+0"}),
    ("BvcSlowDisk", {"bvc_commit_seconds_total{}": "0+20"}),
    ("BvcSlowDisk", {"bvc_slow_commits_total{}": "0+1"}),
    ("BvcCertificateNearItsEnd", {"bvc_api_certificate_expiry_timestamp_seconds{}": f"{13 * 86400}+0"}),
    ("BvcFeedStale", {STALE % "undecided": "1x17 0+0", STALE % "no-reading": "0x17 1+0"}),
    ("BvcFeedStale", {'bvc_feed_age_seconds{feed="idle"}': "Inf " * 25 + "0"}),
    ("BvcClockOff", {"bvc_clock_error_seconds{}": "-60+0"}),
    ("BvcClockOff", {"bvc_clock_error_seconds{}": "3+0"}),
    ("BvcClockOff", {STALE % "clock-off": "0x16 1+0"}),
    ("BvcNodeBeyondTolerance", {BEYOND: "1+0"}),
]
HEALTHY = {
    STALE % "undecided": "0x17 1+0",
    STALE % "clock-off": "0+0",
    "bvc_clock_error_seconds{}": "0.5+0",
    BEYOND: "0x18 1 0+0",
    "bvc_ready{}": "1+0",
    'bvc_topic_ready{topic="t"}': "1x18 0+0",
    "bvc_missing_peers{}": "0+0",
    f"bvc_peer_connected{{{PEER}}}": "1x18 0+0",
    "bvc_behind{}": "0x15 1+0",
    f"bvc_misbehaviour_total{{{KIND}}}": "0+0",
    f"bvc_store_doubt{{{KIND}}}": "1 0+0",
    f"bvc_revision_differs{{{KIND}}}": "0x14 1+0",
    "bvc_commits_total{}": "0+100",
    "bvc_commit_seconds_total{}": "0+1",
    "bvc_slow_commits_total{}": "0x10 1+0",
    "bvc_api_certificate_expiry_timestamp_seconds{}": f"{15 * 86400}+0",
}


def promtool(*arguments):
    if not shutil.which("promtool"):
        pytest.skip("promtool is not installed: it comes with Prometheus, and .ci/run installs it")
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_rule_reads_metrics_that_exist_and_names_a_section_that_does():
    rules = RULES.read_text("utf-8")
    manual = text_of("docs/tasks/monitoring.md") + text_of("docs/reference/metrics.md")
    alerts = re.findall(r"alert: (\w+)", rules)
    sections = re.findall(r"manual: (.*)#(.*)", rules)
    assert set(alerts) == {alert for alert, _ in FIRING} and len(sections) == len(alerts)
    assert all(section in anchors(page) for page, section in sections)
    assert all(f"`{name}`" in manual for name in re.findall(r"bvc_\w+", rules) + alerts)


def test_each_fault_raises_its_alert_and_no_other(tmp_path):
    def case(alert, faulty):
        series = [{"series": name, "values": f"{values}x25"} for name, values in (HEALTHY | faulty).items()]
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        expected = [{"expr": query, "eval_time": "20m", "exp_samples": firing}]
        return {"interval": "1m", "input_series": series, "promql_expr_test": expected}

    tests = {"rule_files": [str(RULES)], "tests": [case(*each) for each in [*FIRING, (None, {})]]}
    (tmp_path / "tests.yml").write_text(json.dumps(tests))
    promtool("check", "rules", RULES)
    promtool("test", "rules", tmp_path / "tests.yml")
