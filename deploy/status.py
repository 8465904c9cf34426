"""The words for a node's status, which `bvc status` and the dashboard share."""

from collections.abc import Mapping
from typing import Any

from ..protocol import Parameters
from ..protocol.blocks import blocks_text


def describe_validity(parameters: Parameters) -> str:
    if parameters.validity == "box":
        return "box validity (weaker than hull: each coordinate on its own)"
    if parameters.validity == "shares":
        return "shares validity (weaker than hull: it sums to 1, in or near the honest ranges)"
    if parameters.blocks and len(parameters.blocks) > 1:
        sizes = blocks_text(parameters.blocks)
        return f"validity in blocks of {sizes} (weaker than hull: each block on its own)"
    return f"{parameters.validity} validity"


def describe_shape(parameters: Parameters) -> str:
    p = parameters
    return f"f = {p.faults}, d = {p.dim}, {p.algorithm}, {describe_validity(p)}"


def describe_readiness(status: Mapping[str, Any], needed: int) -> str:
    if status["ready"]:
        return "ready"
    if 1 + sum(peer["connected"] for peer in status["peers"].values()) < needed:
        return "not linked to enough peers to decide"
    return "rejoining" if status.get("rejoining") else "catching up"


def describe_counts(counts: Mapping[str, object]) -> str:
    return ", ".join(f"{kind} {count}" for kind, count in counts.items())


def describe_topic(topic: Mapping[str, Any]) -> str:
    return "ready" if topic["ready"] else "not ready" if topic["running"] else "STOPPED"


def describe_feed(feed: Mapping[str, Any]) -> str:
    if feed["stale"]:
        return f"STALE: {feed['reason']}"
    if feed["reason"]:
        return f"STOPPED: {feed['reason']}"
    age = feed["reading_age_seconds"]
    unaided = ", but without a reading from here" * (age is None or age > feed["max_age_seconds"])
    return f"fresh{unaided}" + ("" if feed.get("spread") is None else f", spread at most {feed['spread']:g}")
