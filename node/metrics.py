"""Prometheus metrics. A label is a member, topic or feed, or one of a fixed set: never an outsider's text."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Protocol, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ..protocol.faults import FaultKind
from ..protocol.feeds.ticker import Staleness
from ..protocol.replica.participant import Doubt
from .config.directory import NodeConfig
from .network.hello import Comparison
from .network.link import Rejection
from .topic import Topic
from .version import VERSION

_OUTCOMES = ("decided", "failed", "expired")
_LATENCY = "From a proposal at this node to its decision."


class Measured(Protocol):
    """A running node."""

    config: NodeConfig
    default: Topic
    topics: dict[str, Topic]
    responses: Counter[int]

    @property
    def doubts(self) -> dict[str, list[Doubt]]: ...


class Metrics(Collector):
    """The parts keep plain counts, which are read only when someone asks."""

    def __init__(self, runtime: Measured) -> None:
        self.api_certificate_ends: float | None = None
        self.reload_refused = False
        self._runtime = runtime
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        runtime, default = self._runtime, self._runtime.default
        store, mesh = default.store, default.mesh
        for name, text, value in (
            ("ready", "1 if linked to enough peers to decide, and not behind.", default.ready),
            (
                "behind",
                "1 until enough peers' logs are read, after a start or an outage.",
                default.driver.behind,
            ),
            ("missing_peers", "How many more links a decision needs.", default.missing_peers),
            ("rejoining", "1 from bvc rejoin until the node has caught up.", default.rejoining),
            ("byzantine", "1 if this node was told to misbehave.", bool(runtime.config.settings.byzantine)),
            ("open_instances", "Instances in memory.", default.driver.open_instances),
            ("waiters", "Requests and streams that are waiting.", default.service.waiters),
            ("handshakes", "Connections that are not links yet.", len(mesh.handshakes)),
            ("reload_refused", "1 if the latest reload kept an old file.", self.reload_refused),
            ("store_bytes", "The size of the store's main file.", store.size_bytes),
        ):
            yield GaugeMetricFamily(f"bvc_{name}", text, value=value)
        build = GaugeMetricFamily(
            "bvc_build_info", "Always 1, with the release as a label.", labels=["version"]
        )
        build.add_metric([VERSION], 1)
        yield build
        ends = "bvc_api_certificate_expiry_timestamp_seconds"
        yield GaugeMetricFamily(ends, "When the API's certificate expires.", value=self.api_certificate_ends)
        yield CounterMetricFamily("bvc_commits", "Writes to the store.", value=store.commits)
        yield CounterMetricFamily("bvc_commit_seconds", "Time spent in them.", value=store.commit_seconds)
        yield CounterMetricFamily(
            "bvc_slow_commits", "Those that took over a second.", value=store.slow_commits
        )
        outcomes = {status: store.outcome_counts[status] for status in _OUTCOMES}
        yield _counter("instances", "Outcomes since the node started.", "status", outcomes)
        rejections = {reason.value: mesh.rejections[reason] for reason in Rejection}
        yield _counter("rejected_connections", "Connections that never became links.", "reason", rejections)
        responses = {str(code): count for code, count in runtime.responses.items()}
        yield _counter("http_responses", "Answers of the API.", "code", responses)
        yield HistogramMetricFamily(
            "bvc_decision_seconds", _LATENCY, default.latency.buckets, default.latency.total_seconds
        )
        yield from self._collect_peers()
        yield from self._collect_feeds()
        yield from self._collect_topics()

    def _collect_topics(self) -> Iterator[Metric]:
        running, names = self._runtime.topics, self._runtime.config.cluster.topics
        for name, text, values in (
            ("running", "0 if it has stopped.", {each: each in running for each in names}),
            (
                "ready",
                "1 if it can decide.",
                {each: each in running and running[each].ready for each in names},
            ),
            ("rejoining", "1 until it has caught up.", {k: v.rejoining for k, v in running.items()}),
            (
                "open_instances",
                "Instances in memory.",
                {k: v.driver.open_instances for k, v in running.items()},
            ),
            ("store_bytes", "The size of its store.", {k: v.store.size_bytes for k, v in running.items()}),
        ):
            gauge = GaugeMetricFamily(f"bvc_topic_{name}", text, labels=["topic"])
            for topic, value in values.items():
                gauge.add_metric([topic], value)
            yield gauge
        outcomes = CounterMetricFamily(
            "bvc_topic_instances", "Outcomes since it started.", labels=["topic", "status"]
        )
        latency = HistogramMetricFamily("bvc_topic_decision_seconds", _LATENCY, labels=["topic"])
        labels = ["topic", "peer"]
        connected = GaugeMetricFamily("bvc_topic_peer_connected", "1 while there is a link.", labels=labels)
        differs = GaugeMetricFamily("bvc_topic_shape_differs", "1 if the peer's is another.", labels=labels)
        for name, topic in running.items():
            for status in _OUTCOMES:
                outcomes.add_metric([name, status], topic.store.outcome_counts[status])
            latency.add_metric([name], topic.latency.buckets, topic.latency.total_seconds)
            for index, peer in (mesh := topic.mesh).peers.items():
                connected.add_metric([name, peer.name], peer.link is not None)
                differs.add_metric([name, peer.name], mesh.has_other_shape(index))
        yield from (outcomes, latency, connected, differs)

    def _collect_feeds(self) -> Iterator[Metric]:
        topics = (self._runtime.default, *self._runtime.topics.values())
        owners = {name: topic.feeds for topic in topics for name in topic.feeds.declared}
        age = GaugeMetricFamily("bvc_feed_age_seconds", "Of the value, and +Inf with none.", labels=["feed"])
        stale = GaugeMetricFamily("bvc_feed_stale", "1 if stale for this reason.", labels=["feed", "reason"])
        spread = GaugeMetricFamily("bvc_feed_spread", "Rounded up to a power of two.", labels=["feed"])
        beyond = GaugeMetricFamily(
            "bvc_feed_beyond_tolerance",
            "1 if that node's reading was, in the value.",
            labels=["feed", "node"],
        )
        for name in self._runtime.config.settings.feeds.keys() - owners.keys():
            age.add_metric([name], math.inf)
        for name, feeds in owners.items():
            health = feeds.health(name)
            summary = feeds.summary(name, health)
            if summary.spread is not None:
                spread.add_metric([name], summary.spread)
            for node in () if feeds.tolerances[name] is None else self._runtime.config.cluster.names:
                beyond.add_metric([name, node], node in summary.beyond_tolerance)
            age.add_metric([name], math.inf if health.age_seconds is None else health.age_seconds)
            for reason in get_args(Staleness):
                stale.add_metric([name, reason], health.stale == reason)
        yield age
        yield stale
        yield spread
        yield beyond
        error = max((each.clock_error_seconds for each in owners.values()), key=abs, default=None)
        yield GaugeMetricFamily("bvc_clock_error_seconds", "How far it is ahead of the peers'.", value=error)

    def _collect_peers(self) -> Iterator[Metric]:
        peers = self._runtime.default.mesh.peers.values()
        connected = GaugeMetricFamily("bvc_peer_connected", "1 while there is a link.", labels=["peer"])
        misbehaviour = CounterMetricFamily("bvc_misbehaviour", "Proven faults.", labels=["peer", "kind"])
        doubted = GaugeMetricFamily(
            "bvc_store_doubt", "1 if the latest hello raised it.", labels=["peer", "kind"]
        )
        differs = GaugeMetricFamily(
            "bvc_revision_differs",
            "1 if the peer's cluster file differs in this way.",
            labels=["peer", "kind"],
        )
        doubts = self._runtime.doubts
        for peer in peers:
            found = self._runtime.default.mesh.comparison(peer)
            for difference in (Comparison.OLDER, Comparison.NEWER, Comparison.DIVERGED):
                differs.add_metric([peer.name, difference.value], found == difference)
            for doubt in Doubt:
                doubted.add_metric([peer.name, doubt.value], doubt in doubts.get(peer.name, ()))
            connected.add_metric([peer.name], peer.link is not None)
            for kind in FaultKind:
                misbehaviour.add_metric([peer.name, kind.value], peer.misbehaviour[kind])
        yield connected
        yield misbehaviour
        yield doubted
        yield differs
        for name, text in (
            ("connections", "Links that came up."),
            ("sent_bytes", "Frames sent, before TLS."),
            ("received_bytes", "Frames received, after TLS."),
        ):
            yield _counter(f"peer_{name}", text, "peer", {peer.name: getattr(peer, name) for peer in peers})
        paused = {peer.name: peer.budget.paused_seconds for peer in peers}
        yield _counter("peer_paused_seconds", "Time not read, for overusing the CPU.", "peer", paused)


def _counter(name: str, text: str, label: str, counts: Mapping[str, float]) -> Metric:
    family = CounterMetricFamily(f"bvc_{name}", text, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family
