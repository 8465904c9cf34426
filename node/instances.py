"""An instance as users see it, in Python and in JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ..protocol.replica.storage import Record, Status
from ..protocol.vectors import Vector, unpack


@dataclass(frozen=True, slots=True)
class Instance:
    """One agreement at one node. Only `decided` is final: `failed` and `expired` may yet become it."""

    instance: str
    status: Status
    decision: Vector | None = None
    rounds: int | None = None
    input: Vector | None = None
    """What was proposed at this node, if anything."""
    tolerated: int | None = None
    """For `exact`: how many liars, among the senders that were heard in time, the decision withstands."""
    reason: str | None = None
    """Why it failed or expired."""
    trace: tuple[tuple[int, Vector], ...] = ()
    """Pairs of a round and this node's value after it, under the setting `keep_trace`."""
    received: tuple[tuple[int, Vector], ...] = ()
    """Pairs of a node's index and the input accepted from it, under the same setting."""
    sequence: int | None = None
    """In a stream of decisions, the position to resume after."""
    heard: tuple[str, ...] | None = None
    """The names of the nodes whose inputs this node had when it decided."""
    time: str | None = None
    """Of a feed's value: its tick, as in 2026-12-19T02:18:00.000Z."""
    age_seconds: float | None = None
    """Of a feed's value: how long ago that was, by the node's clock."""
    stale: str | None = None
    """Of a feed's value that is too old: why."""

    @property
    def decided(self) -> bool:
        return self.status == "decided"

    def without_inputs(self) -> Self:
        """What a read token sees. A value in the trace can be an input, or give one away."""
        return replace(self, input=None, trace=(), received=())

    @classmethod
    def from_record(cls, record: Record, sequence: int | None = None, names: Sequence[str] = ()) -> Self:
        return cls(
            record.instance,
            record.status,
            unpack(record.decision) if record.decision else None,
            record.rounds,
            unpack(record.input) if record.input else None,
            record.tolerated,
            record.reason,
            tuple([(number, unpack(value)) for number, value in record.trace]),
            tuple([(node, unpack(value)) for node, value in record.received]),
            sequence,
            tuple([names[node] for node in record.heard]) if names and record.heard is not None else None,
        )

    @classmethod
    def from_json(cls, body: dict[str, Any]) -> Self:
        return cls(
            body["instance"],
            body["status"],
            body["decision"] and tuple(body["decision"]),
            body["rounds"],
            body["input"] and tuple(body["input"]),
            body.get("tolerated"),
            body.get("reason"),
            tuple((step["round"], tuple(step["value"])) for step in body.get("trace", ())),
            tuple((said["node"], tuple(said["value"])) for said in body.get("received", ())),
            body.get("sequence"),
            tuple(body["heard"]) if "heard" in body else None,
            body.get("time"),
            body.get("age_seconds"),
            body.get("stale"),
        )

    def to_json(self) -> dict[str, Any]:
        body: dict[str, Any] = {
            "instance": self.instance,
            "status": self.status,
            "decision": self.decision and list(self.decision),
            "rounds": self.rounds,
            "input": self.input and list(self.input),
        }
        for name in ("tolerated", "reason", "sequence", "time", "age_seconds", "stale"):
            if (value := getattr(self, name)) is not None:
                body[name] = value
        if self.heard is not None:
            body["heard"] = list(self.heard)
        if self.received:
            body["received"] = [{"node": node, "value": list(value)} for node, value in self.received]
        if self.trace:
            body["trace"] = [{"round": number, "value": list(value)} for number, value in self.trace]
        return body
