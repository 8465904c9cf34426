"""The frames that replicas exchange, as msgpack.

A chunk is the encoded messages of one instance. It is stored, queued and resent as bytes, and decoded
only for an open instance.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Annotated, Any, NamedTuple

import msgpack
from pydantic import AfterValidator, ConfigDict, Field, StringConstraints, TypeAdapter

from ..errors import InvalidInput
from ..faults import FaultKind, Misbehaviour
from ..messages import Message
from ..parameters import Parameters, vectors_per_message
from ..signing import SIGNATURE_BYTES
from ..ticks import NAME_PATTERN, TICK_PATTERN
from ..vectors import COORDINATE_BYTES
from .incarnation import Incarnation

WIRE_VERSION = 3

# A frame, and a chunk, stop growing once they pass this size.
PAGE_BYTES = 128 << 10
# The longest array. msgpack allocates what an array's header claims, so this also bounds a lie's cost.
MAX_ITEMS = 512
# An array's header, a longest id, and the header of a chunk.
_ENTRY_OVERHEAD_BYTES = 140
# Peers often say the same, so short chunks are decoded once. A liar's long ones must not stay in memory.
_REMEMBERED_CHUNK_BYTES = 512

ID_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._:-]{0,127}"
_ID = re.compile(ID_PATTERN)

Entry = tuple[str, bytes]


class Hello(NamedTuple):
    """The first frame on a link. The sender's log past `length` is pushed, and the rest can be fetched."""

    length: int
    own: Incarnation = Incarnation()
    """The sender's store as it was at this start."""
    rejoining: bool = False
    seen: Incarnation = Incarnation()
    """The receiver's store as the sender last saw it."""


class Log(NamedTuple):
    """All the entries of the sender's log with sequence numbers in (after, upto], pushed as it grows."""

    after: int
    upto: int
    entries: tuple[Entry, ...]
    pruned: int = 0
    """The last entry that retention has removed. If that is past `after`, the reader has missed something."""


class Resume(NamedTuple):
    """Send one page of your log past `after`. One Resume is out on a link at a time."""

    after: int
    most_entries: int = MAX_ITEMS


class Page(NamedTuple):
    """The reply to a Resume, with the fields of a Log."""

    after: int
    upto: int
    entries: tuple[Entry, ...]
    pruned: int = 0


class Ask(NamedTuple):
    """Repeat all that you have said in these instances. One Ask is out on a link at a time."""

    instances: tuple[str, ...]
    echoes: tuple[tuple[str, int, int], ...] = ()
    """Repeat these ECHOs with their values in full. Each is an instance, a round and an origin."""


class Answer(NamedTuple):
    """A part of the reply to an Ask."""

    last: bool
    entries: tuple[Entry, ...]
    pruned: tuple[str, ...] = ()
    """The instances asked about that are past the sender's retention, or that of f+1 of its peers."""


class Ping(NamedTuple):
    """Times the way to the peer's replica and back, queues included."""


class Pong(NamedTuple):
    """The reply to a Ping."""


class ListPruned(NamedTuple):
    """Send one page of the ids past `after` that you have pruned. One is out on a link at a time."""

    after: str


class PrunedList(NamedTuple):
    """The reply to a ListPruned."""

    ids: tuple[str, ...]
    upto: str
    """The last id that was looked at. Empty if there are no more."""
    marks: tuple[str, ...] = ()
    """For each feed, the tick up to which ids are pruned without being listed."""


class Sign(NamedTuple):
    """Sign what you have decided, or vouched for, in these instances. One Sign is out on a link at a time."""

    instances: tuple[str, ...]


class Signatures(NamedTuple):
    """The reply to a Sign: each is an instance, the SHA-256 of a payload, and a signature."""

    entries: tuple[tuple[str, bytes, bytes], ...]


class Bulletin(NamedTuple):
    """From a node that has feeds, about once a second. One that is lost is not sent again."""

    clock_ms: int
    feeds: tuple[tuple[str, int, int, bool], ...]
    """Each is a name, the period and the greatest age in milliseconds, and whether there is a reading."""


Speech = Log | Page | Answer
"""The frames that carry what a node has said in instances."""
Frame = Speech | Hello | Resume | Ask | Ping | Pong | ListPruned | PrunedList | Sign | Signatures | Bulletin


def _without_repeats(items: tuple[object, ...]) -> tuple[object, ...]:
    if len(set(items)) != len(items):
        raise ValueError("padded")
    return items


def _not_all_empty(fields: tuple[object, ...]) -> tuple[object, ...]:
    if not any(fields):
        raise ValueError("empty")
    return fields


_Id = Annotated[str, StringConstraints(pattern=f"^{ID_PATTERN}$")]
_Ids = Annotated[tuple[_Id, ...], AfterValidator(_without_repeats)]
_Count = Annotated[int, Field(ge=0, lt=1 << 62)]
_IdOrEmpty = Annotated[str, StringConstraints(pattern=f"^({ID_PATTERN})?$")]
_Incarnation = Annotated[
    tuple[_Count, _Count, _Count, _Count], AfterValidator(lambda fields: Incarnation(*fields))
]
_Signature = Annotated[bytes, Field(min_length=SIGNATURE_BYTES, max_length=SIGNATURE_BYTES)]
_Name = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}$")]
_Tick = Annotated[str, StringConstraints(pattern=f"^{TICK_PATTERN}$")]
_Echoes = Annotated[tuple[tuple[_Id, _Count, _Count], ...], AfterValidator(_without_repeats)]
_Entries = tuple[tuple[_Id, bytes], ...]


def _validator(shape: Any) -> Any:
    return TypeAdapter(shape, config=ConfigDict(strict=True)).validator.validate_python


# A frame is the pair of its position here and its fields.
_FRAMES = (
    (Log, _validator(tuple[_Count, _Count, _Entries, _Count])),
    (Resume, _validator(tuple[_Count, Annotated[int, Field(ge=1, le=MAX_ITEMS)]])),
    (Ask, _validator(Annotated[tuple[_Ids, _Echoes], AfterValidator(_not_all_empty)])),
    (Answer, _validator(tuple[bool, _Entries, _Ids])),
    (Page, _validator(tuple[_Count, _Count, _Entries, _Count])),
    (Hello, _validator(tuple[_Count, _Incarnation, bool, _Incarnation])),
    (Ping, _validator(tuple[()])),
    (Pong, _validator(tuple[()])),
    (ListPruned, _validator(tuple[_IdOrEmpty])),
    (PrunedList, _validator(tuple[_Ids, _IdOrEmpty, tuple[_Tick, ...]])),
    (Sign, _validator(tuple[Annotated[_Ids, Field(min_length=1)]])),
    (Signatures, _validator(tuple[tuple[tuple[_Id, bytes, _Signature], ...]])),
    (Bulletin, _validator(tuple[_Count, tuple[tuple[_Name, _Count, _Count, bool], ...]])),
)
_TAGS = {frame: tag for tag, (frame, _) in enumerate(_FRAMES)}
_tagged = _validator(tuple[Annotated[int, Field(ge=0, lt=len(_FRAMES))], Any])
_Message = tuple[_Count, _Count, bytes, tuple[bytes, ...]]
_messages = _validator(Annotated[tuple[_Message, ...], Field(min_length=1)])
# The validator has checked the length, which is all that `Message._make` would add, at twice the cost.
_as_message = partial(tuple.__new__, Message)


def check_instance_id(instance: object) -> str:
    if not isinstance(instance, str) or not _ID.fullmatch(instance):
        raise InvalidInput(
            f"{instance!r:.140} is not an instance id: use 1 to 128 of A-Z a-z 0-9 . _ : - "
            "and start with a letter or digit"
        )
    return instance


def max_frame_bytes(parameters: Parameters) -> int:
    """No honest frame is longer: a full page and list of ids, then a full chunk, then the longest message."""
    chain = parameters.dim * COORDINATE_BYTES + parameters.quorums.one_honest * (1 + SIGNATURE_BYTES)
    longest_message = 2 * vectors_per_message(parameters) * (max(chain, parameters.nodes) + 8) + 32
    return 2 * (PAGE_BYTES + MAX_ITEMS * _ENTRY_OVERHEAD_BYTES) + longest_message


def encode_frame(frame: Frame) -> bytes:
    return _pack((_TAGS[type(frame)], frame))


def decode_frame(data: bytes) -> Frame:
    try:
        tag, fields = _tagged(_unpack(data))
        frame, validate = _FRAMES[tag]
        return tuple.__new__(frame, validate(fields))
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Misbehaviour(FaultKind.MALFORMED) from None


def encode_chunks(messages: Iterable[Message]) -> Iterator[bytes]:
    chunk: list[Message] = []
    size = 0
    for message in messages:
        chunk.append(message)
        size += 24 + 6 * len(message.values) + sum(map(len, message.values))
        if size >= PAGE_BYTES or len(chunk) == MAX_ITEMS:
            yield _pack(chunk)
            chunk, size = [], 0
    if chunk:
        yield _pack(chunk)


def decode_chunk(chunk: bytes) -> Sequence[Message]:
    return _decoded_lately(chunk) if len(chunk) <= _REMEMBERED_CHUNK_BYTES else _decoded(chunk)


def _decoded(chunk: bytes) -> Sequence[Message]:
    try:
        return tuple(map(_as_message, _messages(_unpack(chunk))))
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Misbehaviour(FaultKind.MALFORMED) from None


_decoded_lately = lru_cache(2 * MAX_ITEMS)(_decoded)


def count_messages(chunk: bytes) -> int:
    """Without decoding it: from 1 to 15 by the array's header, and MAX_ITEMS for anything else."""
    return chunk[0] - 0x90 if b"\x91" <= chunk[:1] <= b"\x9f" else MAX_ITEMS


def _pack(value: object) -> bytes:
    return msgpack.Packer(buf_size=1024).pack(value)


def _unpack(data: bytes) -> object:
    return msgpack.unpackb(data, use_list=False, max_array_len=MAX_ITEMS, max_map_len=0, max_ext_len=0)
