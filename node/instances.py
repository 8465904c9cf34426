"""An instance as users see it, in Python and in JSON."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ..protocol.distances import coarse
from ..protocol.replica.storage import Record, Status
from ..protocol.vectors import Vector, as_array, pack, unpack

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_OPTIONAL = ("tolerated", "reason", "sequence", "time", "age_seconds", "stale", "distances", "spread")
_NAMES = ("heard", "beyond_tolerance")


class _VectorField:
    """It reads as a tuple. Given packed, it stays so until then, and `vars` shows it as it is held."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, _: type | None = None) -> Vector | None:
        if instance is None:
            return None  # The field's default.
        held = instance.__dict__[self._name]
        if isinstance(held, bytes):
            held = instance.__dict__[self._name] = unpack(held)
        return held

    def __set__(self, instance: object, value: Vector | bytes | None) -> None:
        instance.__dict__[self._name] = value


@dataclass(frozen=True)
class Instance:
    """One agreement at one node. Only `decided` is final: `failed` and `expired` may yet become it."""

    instance: str
    """The id."""
    status: Status
    """`pending`, `decided`, `expired` (too few inputs came) or `failed` (a delay passed δ)."""
    decision: _VectorField = _VectorField()
    """The agreed vector as a tuple, or None."""
    rounds: int | None = None
    """How many rounds of messages it took at this node."""
    input: _VectorField = _VectorField()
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
    distances: dict[str, float] | None = field(default=None, hash=False)
    """Of a feed's value: by name, how far each heard node was from the decision, in its worst coordinate."""
    spread: float | None = None
    """Of a feed's value: the (f+1)-th largest distance. For the read token, rounded up to a power of two."""
    beyond_tolerance: tuple[str, ...] | None = None
    """Of the value of a feed that has a `tolerance`: the nodes whose distances are greater."""

    @property
    def decided(self) -> bool:
        """Whether the status is `decided`."""
        return self.status == "decided"

    def decision_array(self) -> "NDArray[np.float64] | None":
        """The decision in a new numpy array, made without a Python object for each coordinate."""
        held = vars(self)["decision"]
        return None if held is None else as_array(packed(held)).astype(float)

    def without_inputs(self) -> Self:
        """What a read token sees. A value in the trace can be an input, and a distance can give one away."""
        return changed(self, input=None, trace=(), received=(), distances=None, spread=coarse(self.spread))

    @classmethod
    def from_record(cls, record: Record, sequence: int | None = None, names: Sequence[str] = ()) -> Self:
        heard = record.heard
        return _made(
            cls,
            {
                "instance": record.instance,
                "status": record.status,
                "decision": record.decision,
                "rounds": record.rounds,
                "input": record.input,
                "tolerated": record.tolerated,
                "reason": record.reason,
                "trace": _unpacked(record.trace) if record.trace else (),
                "received": _unpacked(record.received) if record.received else (),
                "sequence": sequence,
                "heard": tuple([names[node] for node in heard]) if names and heard is not None else None,
            },
        )

    @classmethod
    def from_json(cls, body: dict[str, Any]) -> Self:
        """From the HTTP API's form."""
        return read_instance(cls, body, tuple)

    def to_json(self) -> dict[str, Any]:
        """In the HTTP API's form."""
        return write_instance(self, lambda held: list(unpacked(held)))


_Instance = TypeVar("_Instance", bound=Instance)
_DEFAULTS = vars(Instance("", "pending"))


def packed(held: Vector | bytes) -> bytes:
    return held if isinstance(held, bytes) else pack(held)


def unpacked(held: Vector | bytes) -> Vector:
    return unpack(held) if isinstance(held, bytes) else held


def changed(instance: _Instance, **fields: Any) -> _Instance:
    """Unlike `dataclasses.replace`, it leaves the vectors packed."""
    return _made(type(instance), vars(instance) | fields)


def read_instance(
    kind: type[_Instance], body: dict[str, Any], vector: Callable[[Any], Vector | bytes]
) -> _Instance:
    """`vector` is given whatever stands for one in the body."""
    decision, given = body["decision"], body["input"]
    fields = {
        "instance": body["instance"],
        "status": body["status"],
        "decision": None if decision is None else vector(decision),
        "rounds": body["rounds"],
        "input": None if given is None else vector(given),
    }
    for name in _OPTIONAL:
        if name in body:
            fields[name] = body[name]
    for name in _NAMES:
        if name in body:
            fields[name] = tuple(body[name])
    for name, key in (("trace", "round"), ("received", "node")):
        if name in body:
            fields[name] = _unpacked([(each[key], vector(each["value"])) for each in body[name]])
    return _made(kind, fields)


def write_instance(instance: Instance, vector: Callable[[Vector | bytes], object]) -> dict[str, Any]:
    """`vector` gives what is to stand for one in the body, and is asked about the decision first."""
    fields = vars(instance)
    decision, given = fields["decision"], fields["input"]
    body: dict[str, Any] = {
        "instance": fields["instance"],
        "status": fields["status"],
        "decision": None if decision is None else vector(decision),
        "rounds": fields["rounds"],
        "input": None if given is None else vector(given),
    }
    for name in _OPTIONAL:
        if fields[name] is not None:
            body[name] = fields[name]
    for name in _NAMES:
        if fields[name] is not None:
            body[name] = list(fields[name])
    if fields["received"]:
        body["received"] = [{"node": node, "value": vector(value)} for node, value in fields["received"]]
    if fields["trace"]:
        body["trace"] = [{"round": number, "value": vector(value)} for number, value in fields["trace"]]
    return body


def _made(kind: type[_Instance], fields: dict[str, Any]) -> _Instance:
    """A frozen class's own constructor makes a call for each field."""
    instance = object.__new__(kind)
    object.__setattr__(instance, "__dict__", _DEFAULTS | fields)
    return instance


def _unpacked(pairs: Sequence[tuple[int, Vector | bytes]]) -> tuple[tuple[int, Vector], ...]:
    return tuple([(number, unpacked(value)) for number, value in pairs])
