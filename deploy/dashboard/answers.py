"""What the page uses of a node's answers, with the types and sizes that they must have.

Other fields are skipped, and those that release 0.2.0 lacks have defaults.
"""

from typing import Annotated, TypeVar

import orjson
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from ...geometry import MAX_MAGNITUDE
from ...node.limits import MAX_TOPICS
from ...protocol import OperationError
from ...protocol.feeds.declaration import MAX_FEEDS
from ...protocol.parameters import MAX_DIM, MAX_NODES
from ..report.wording import shortened

_MAX_KINDS = 32
# Fields, lists and objects in one answer. Each takes far more memory than the bytes that spell it.
_MAX_PARTS = 30_000
# The most that an honest answer has is an input and a decision.
_MAX_NUMBERS = 2 * MAX_DIM

_Value = TypeVar("_Value")
_Text = Annotated[str, AfterValidator(lambda text: shortened(text, 240))]
_Name = Annotated[str, AfterValidator(lambda text: shortened(text, 128))]
_Count = Annotated[int, Field(ge=0, lt=1 << 63)]
_Number = Annotated[float, Field(ge=-10 * MAX_MAGNITUDE, le=10 * MAX_MAGNITUDE)]
_Distance = Annotated[_Number, Field(ge=0)]
_Vector = Annotated[list[Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]], Field(fail_fast=True)]
_Names = Annotated[list[_Name], Field(max_length=MAX_NODES, fail_fast=True)]
_Counts = Annotated[dict[_Name, _Count], Field(max_length=_MAX_KINDS)]
_ByNode = Annotated[dict[_Name, _Value], Field(max_length=MAX_NODES)]
_Sizes = Annotated[list[_Count], Field(fail_fast=True)]
_Parameters = Annotated[dict[_Name, _Count | _Number | _Name | _Sizes | None], Field(max_length=_MAX_KINDS)]


class _Answer(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Peer(_Answer):
    connected: bool
    problem: _Text | None = None
    cluster_file: _Name | None = None


class Feed(_Answer):
    every_seconds: Annotated[_Number, Field(ge=0.001)]
    max_age_seconds: _Number
    instance: _Name | None
    stale: _Name | None
    reason: _Text | None
    reading_age_seconds: _Number | None
    topic: _Name | None = None
    tolerance: _Distance | None = None
    spread: _Distance | None = None
    beyond_tolerance: _Names = []


class Topic(_Answer):
    """The status itself has these fields, for the default topic."""

    ready: bool
    running: bool = True
    unready_because: _Text | None = None
    parameters: _Parameters
    last_sequence: _Count = 0


class Status(Topic):
    name: _Name
    fingerprint: _Name
    version: _Name | None = None
    rejoining: bool = False
    byzantine: _Name | None
    peers: _ByNode[Peer]
    misbehaviour: _ByNode[_Counts]
    doubts: _ByNode[_Names] = {}
    rejections: _Counts = {}
    feeds: Annotated[dict[_Name, Feed], Field(max_length=MAX_FEEDS)] = {}
    idle_feeds: Annotated[dict[_Name, _Text], Field(max_length=MAX_FEEDS)] = {}
    topics: Annotated[dict[_Name, Topic], Field(max_length=MAX_TOPICS)] = {}

    def topic(self, name: str) -> Topic | None:
        """The default topic's name is empty."""
        return self.topics.get(name) if name else self


class Outcome(_Answer):
    """An instance, as an answer, an event of the stream or a feed's tick."""

    instance: _Name
    status: _Name
    decision: _Vector | None
    input: _Vector | None
    reason: _Text | None = None
    sequence: _Count = 0
    distances: _ByNode[_Distance] = {}
    spread: _Distance | None = None


class History(_Answer):
    instances: Annotated[list[Outcome], Field(max_length=1000, fail_fast=True)]


_Shape = TypeVar("_Shape", bound=_Answer)


def parse(shape: type[_Shape], data: bytes) -> _Shape:
    if sum(map(data.count, b":[{")) > _MAX_PARTS:
        raise OperationError(f"its answer has more than {_MAX_PARTS:,} parts")
    if data.count(b",") > _MAX_NUMBERS + _MAX_PARTS:
        raise OperationError(f"its answer has more than {_MAX_NUMBERS:,} numbers")
    try:
        return shape.model_validate(orjson.loads(data))
    except (orjson.JSONDecodeError, ValidationError):
        raise OperationError("its answer is not in the form that a node gives") from None
