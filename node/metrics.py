"""Prometheus metrics. A label is a member, a feed or one of a fixed set, and never an outsider's text."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Protocol, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from ..protocol.faults import FaultKind
from ..protocol.feeds.ticker import Staleness
from ..protocol.replica.participant import Doubt
from .config.directory import NodeConfig
from .driver import Driver
from .feeds import Feeds
from .network.hello import Comparison
from .network.link import Rejection
from .network.mesh import Mesh
from .service import Service
from .store import SqliteStorage

_LATENCY_BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Measured(Protocol):
    """The parts of a running node."""

    config: NodeConfig
    store: SqliteStorage
    mesh: Mesh
    driver: Driver
    service: Service
    feeds: Feeds
    responses: Counter[int]
    doubts: dict[str, list[Doubt]]

    @property
    def rejoining(self) -> bool: ...

    @property
    def missing_peers(self) -> int: ...

    @property
    def ready(self) -> bool: ...


class _Latency:
    """Under a host's PROMETHEUS_MULTIPROC_DIR, the library's Histogram would write to the host's files."""

    def __init__(self) -> None:
        self._counts, self._sum = [0] * (len(_LATENCY_BUCKETS) + 1), 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(_LATENCY_BUCKETS, seconds)] += 1
        self._sum += seconds

    def family(self) -> Metric:
        bounds = [*(str(float(bound)) for bound in _LATENCY_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, accumulate(self._counts), strict=True))
        text = "From a proposal at this node to its decision."
        return HistogramMetricFamily("bvc_decision_seconds", text, buckets, self._sum)


class Metrics(Collector):
    """The parts keep plain counts, which are read only when someone asks."""

    def __init__(self, runtime: Measured) -> None:
        self.api_certificate_ends: float | None = None
        self.reload_refused = False
        self._runtime = runtime
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self.latency = _Latency()

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        runtime = self._runtime
        store, mesh = runtime.store, runtime.mesh
        for name, text, value in (
            ("ready", "1 if linked to enough peers to decide, and not behind.", runtime.ready),
            (
                "behind",
                "1 until enough peers' logs are read, after a start or an outage.",
                runtime.driver.behind,
            ),
            ("missing_peers", "How many more links a decision needs.", runtime.missing_peers),
            ("rejoining", "1 from bvc rejoin until the node has caught up.", runtime.rejoining),
            ("byzantine", "1 if this node was told to misbehave.", bool(runtime.config.settings.byzantine)),
            ("open_instances", "Instances in memory.", runtime.driver.open_instances),
            ("waiters", "Requests and streams that are waiting.", runtime.service.waiters),
            ("handshakes", "Connections that are not links yet.", len(mesh.handshakes)),
            ("reload_refused", "1 if the latest reload kept an old file.", self.reload_refused),
            ("store_bytes", "The size of the store's main file.", store.path.stat().st_size),
        ):
            yield GaugeMetricFamily(f"bvc_{name}", text, value=value)
        ends = "bvc_api_certificate_expiry_timestamp_seconds"
        yield GaugeMetricFamily(ends, "When the API's certificate expires.", value=self.api_certificate_ends)
        yield CounterMetricFamily("bvc_commits", "Writes to the store.", value=store.commits)
        yield CounterMetricFamily("bvc_commit_seconds", "Time spent in them.", value=store.commit_seconds)
        yield CounterMetricFamily(
            "bvc_slow_commits", "Those that took over a second.", value=store.slow_commits
        )
        outcomes = {status: store.outcome_counts[status] for status in ("decided", "failed", "expired")}
        yield _counter("instances", "Outcomes since the node started.", "status", outcomes)
        rejections = {reason.value: mesh.rejections[reason] for reason in Rejection}
        yield _counter("rejected_connections", "Connections that never became links.", "reason", rejections)
        responses = {str(code): count for code, count in runtime.responses.items()}
        yield _counter("http_responses", "Answers of the API.", "code", responses)
        yield self.latency.family()
        yield from self._collect_peers()
        yield from self._collect_feeds()

    def _collect_feeds(self) -> Iterator[Metric]:
        feeds = self._runtime.feeds
        age = GaugeMetricFamily("bvc_feed_age_seconds", "Of the value, and +Inf with none.", labels=["feed"])
        stale = GaugeMetricFamily("bvc_feed_stale", "1 if stale for this reason.", labels=["feed", "reason"])
        for name in feeds.declared:
            health = feeds.health(name)
            age.add_metric([name], math.inf if health.age_seconds is None else health.age_seconds)
            for reason in get_args(Staleness):
                stale.add_metric([name, reason], health.stale == reason)
        yield age
        yield stale
        error = feeds.clock_error_seconds if feeds.declared else None
        yield GaugeMetricFamily("bvc_clock_error_seconds", "How far it is ahead of the peers'.", value=error)

    def _collect_peers(self) -> Iterator[Metric]:
        peers = self._runtime.mesh.peers.values()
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
        for peer in peers:
            found = self._runtime.mesh.comparison(peer)
            for difference in (Comparison.OLDER, Comparison.NEWER, Comparison.DIVERGED):
                differs.add_metric([peer.name, difference.value], found == difference)
            for doubt in Doubt:
                doubted.add_metric([peer.name, doubt.value], doubt in self._runtime.doubts.get(peer.name, ()))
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
