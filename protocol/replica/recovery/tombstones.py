"""Reading the peers' lists of pruned ids, for a node that has rejoined. No log names those any more.

Each list is read to its end, a page at a time and at its own pace, so no peer can hold up another's. For the
ids of a page that are news to this node, the other peers are probed. So an id that f+1 peers hold is
found in any one of their lists. A list is read again if a peer missed its probes, once that peer is back.

A list follows its peer's log and a pass over what was dropped of that. An id that is pruned meanwhile is
therefore in one or the other. Every page also has the watermarks of the peer's feeds.
"""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from ...faults import Misbehaviour
from ...machine import Machine
from ...parameters import Parameters
from .. import limits, prices
from ..frames import Answer, ListPruned, PrunedList, decode_chunk
from ..peer import Peer
from ..storage.writes import WriteBatch
from .learners import is_unsettled


class Ended(NamedTuple):
    """An instance that f+1 peers have pruned or, if not `pruned`, that they have pruned or taken part in."""

    instance: str
    pruned: bool


class _Stage(Enum):
    LOG = auto()
    PASS = auto()
    ANSWERS = auto()
    LIST = auto()
    DONE = auto()


@dataclass(slots=True)
class _Reading:
    """Of one peer."""

    stage: _Stage = _Stage.LOG
    complete: bool = False
    """Its list has been read to the end, since the last of the logs was."""
    asked_about: list[str] = field(default_factory=list)
    """What it had yet to repeat when the pass ended. The node is not ready without those messages."""
    after: str = ""
    requested_after: str | None = None
    upto: str | None = None
    """Set while a page waits for the other peers. It is empty for the last."""
    unsettled: dict[str, None] = field(default_factory=dict)
    """The ids of that page that too few peers are known to hold."""
    missed: set[int] = field(default_factory=set)
    """The peers that did not answer in time about some such id."""
    again_at: float = 0.0
    rest_seconds: float = limits.FIRST_REST_SECONDS
    """It doubles, since a liar can miss every reading."""
    marks: tuple[str, ...] = ()


class _Holders(NamedTuple):
    pruned: set[int]
    spoke: set[int]
    decided: set[int]


class TombstoneLists:
    def __init__(self, parameters: Parameters, writes: WriteBatch, peers: Mapping[int, Peer]) -> None:
        self.deadline: float | None = None
        self._parameters, self._quorums, self._writes, self._peers = (
            parameters,
            parameters.quorums,
            writes,
            peers,
        )
        self._readings = {index: _Reading() for index in peers}
        self._holders: dict[str, _Holders] = {}
        """For each id that is unsettled in some page."""
        self._ended: list[Ended] = []
        self._adopted_marks: dict[str, str] = {}

    @property
    def complete(self) -> set[int]:
        return {index for index, reading in self._readings.items() if reading.complete}

    @property
    def unread(self) -> set[int]:
        """The peers whose lists have yet to be read to the end, or that have missed another's probes."""
        readings = self._readings
        unfinished = {index for index, reading in readings.items() if reading.stage is not _Stage.DONE}
        return unfinished.union(*(reading.missed for reading in readings.values()))

    def linked(self, index: int) -> None:
        """Whatever was on its last link may have been lost."""
        self._readings[index].requested_after = None
        for owner, reading in self._readings.items():
            if owner != index and reading.unsettled:
                reading.missed.add(index)

    def came(self, owner: int, page: PrunedList, now: float) -> bool:
        """False if the page was not requested."""
        reading = self._readings[owner]
        after, reading.requested_after = reading.requested_after, None
        if after is None:
            return False
        if reading.stage is not _Stage.LIST or after != reading.after:
            return True
        reading.upto, reading.marks = page.upto, page.marks
        for name in page.ids:
            if is_unsettled(self._writes.record(name)):
                reading.unsettled[name] = None
                self._holders.setdefault(name, _Holders(set(), set(), set()))
                self._note_pruned(name, owner)
        for index, peer in self._peers.items() if reading.unsettled else ():
            if index != owner and peer.is_linked:
                peer.probe(~owner, reading.unsettled, now)
        return True

    def answered(self, index: int, answer: Answer) -> None:
        for name in answer.pruned:
            self._note_pruned(name, index)
        for name, chunk in answer.entries:
            if name in self._holders:
                self._holders[name].spoke.add(index)
                with suppress(Misbehaviour):
                    if Machine.is_final_message(decode_chunk(chunk)[0]):
                        self._holders[name].decided.add(index)

    def take_ended(self) -> list[Ended]:
        ended, self._ended = self._ended, []
        return ended

    def take_marks(self) -> list[str]:
        """For each feed, the highest watermark that f+1 peers have reached, unless it was given before."""
        reports: dict[str, list[str]] = defaultdict(list)
        for reading in self._readings.values():
            for feed, mark in {mark.partition(":")[0]: mark for mark in reading.marks}.items():
                reports[feed].append(mark)
        needed = self._quorums.one_honest
        backed = {feed: sorted(marks)[-needed] for feed, marks in reports.items() if len(marks) >= needed}
        new = {feed: mark for feed, mark in backed.items() if mark > self._adopted_marks.get(feed, "")}
        self._adopted_marks |= new
        return list(new.values())

    def advance(self, now: float, *, rejoining: bool) -> list[tuple[int, ListPruned]]:
        """Move each reading on, and give the requests to send. They are background once the node is ready."""
        self.deadline = None
        self._note_logs_read(now)
        requests: list[tuple[int, ListPruned]] = []
        for index, reading in self._readings.items():
            peer = self._peers[index]
            if reading.upto is not None and not self._waits_for_probes(index, reading, now):
                self._end_page(index, reading, now, rejoining=rejoining)
            is_back = reading.stage is _Stage.DONE and any(map(self._is_back, reading.missed))
            if is_back and self._has_come(reading.again_at, now):
                self._begin(index, reading, now)
            if reading.stage is _Stage.PASS and peer.has_read_drops:
                reading.stage, reading.asked_about = _Stage.ANSWERS, peer.asked_about()
            while reading.asked_about and not peer.is_asked_about(reading.asked_about[-1]):
                reading.asked_about.pop()
            if reading.stage is _Stage.ANSWERS and not reading.asked_about:
                reading.stage = _Stage.LIST
            idle = reading.upto is None and reading.requested_after is None and peer.is_writable
            if reading.stage is _Stage.LIST and idle and self._has_come(peer.background_at, now):
                reading.requested_after = reading.after
                requests.append((index, ListPruned(reading.after)))
        return requests

    def _note_logs_read(self, now: float) -> None:
        """The lists wait for n−f−1 logs, so that no decision that can still be learnt is taken for pruned.

        Each later log may hold the other half of an id's f+1, so all begin again. That is at most f times.
        """
        readings, peers = self._readings, self._peers
        begun = [index for index, reading in readings.items() if reading.stage is not _Stage.LOG]
        read = [index for index in readings if index not in begun and peers[index].is_read_once]
        if read and len(begun) + len(read) >= self._quorums.available - 1:
            for index in begun + read:
                readings[index].complete = False
                self._begin(index, readings[index], now)

    def _begin(self, index: int, reading: _Reading, now: float) -> None:
        self._drop_page(index, reading, now)
        reading.stage, reading.after, reading.missed = _Stage.PASS, "", set()
        self._peers[index].read_drops()

    def _note_pruned(self, name: str, index: int) -> None:
        if (holders := self._holders.get(name)) is None:
            return
        holders.pruned.add(index)
        if len(holders.pruned) >= self._quorums.one_honest:
            self._settle(Ended(name, pruned=True))

    def _settle(self, ended: Ended) -> None:
        self._ended.append(ended)
        del self._holders[ended.instance]
        for reading in self._readings.values():
            reading.unsettled.pop(ended.instance, None)

    def _waits_for_probes(self, owner: int, reading: _Reading, now: float) -> bool:
        deadlines = [peer.probe_deadline(~owner, now) or now for peer in self._peers.values()]
        return bool(reading.unsettled) and not self._has_come(max(deadlines), now)

    def _end_page(self, owner: int, reading: _Reading, now: float, *, rejoining: bool) -> None:
        answered = 0
        for name in list(reading.unsettled):
            pruned, spoke, decided = self._holders[name]
            answered += bool(spoke)
            # Once the node is ready, any new instance has a first speaker before it has a record.
            if len(pruned | (spoke if rejoining else decided)) >= self._quorums.one_honest:
                self._settle(Ended(name, pruned=False))
        for index, peer in self._peers.items() if reading.unsettled else ():
            if index != owner and (not peer.is_linked or peer.probe_deadline(~owner, now) is not None):
                reading.missed.add(index)
        if not rejoining:
            seconds = prices.vain_probe_seconds(self._parameters, len(reading.unsettled), answered)
            self._peers[owner].charge_background(seconds, now)
        if reading.upto:
            reading.after = reading.upto
        else:
            reading.stage, reading.complete, reading.again_at = _Stage.DONE, True, now + reading.rest_seconds
            reading.rest_seconds = min(2 * reading.rest_seconds, limits.LONGEST_LIST_REST_SECONDS)
        self._drop_page(owner, reading, now)

    def _drop_page(self, owner: int, reading: _Reading, now: float) -> None:
        for peer in self._peers.values():
            peer.probe_ended(~owner, needed=False, now=now)
        names, reading.unsettled, reading.upto = reading.unsettled, {}, None
        for name in names:
            if not any(name in other.unsettled for other in self._readings.values()):
                del self._holders[name]

    def _is_back(self, index: int) -> bool:
        peer = self._peers[index]
        return peer.has_greeted and peer.is_writable and not peer.owes_answer

    def _has_come(self, due: float, now: float) -> bool:
        """If not, it becomes the deadline."""
        if now < due and (self.deadline is None or due < self.deadline):
            self.deadline = due
        return now >= due
