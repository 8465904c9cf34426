"""A reliable channel to one peer, across its links. What it missed is read from storage: nothing queues."""

from collections import deque
from itertools import islice

from .frames import MAX_ITEMS, PAGE_BYTES, Answer, Ask, Entry, Resume, encode_frame
from .log import OwnLog, Page
from .storage import Storage

# Reading storage for a peer is paced, so that one which keeps asking cannot take the whole CPU.
_PAGE_INTERVAL_SECONDS = 0.01
_ANSWER_READS = 128


class Channel:
    def __init__(self, storage: Storage, log: OwnLog, cursor: int) -> None:
        self.cursor = cursor
        """How far the peer's log has been taken in."""
        self.up = False
        self.writable = False
        self.resume_due = False
        self.stalled = False
        """Some of the peer's log was dropped, and must be read again."""
        self.wanted: dict[str, None] = {}
        """The instances in which the peer is to be asked to repeat itself."""
        self.asking: dict[str, None] = {}
        self.rousing: str | None = None
        """How far the sleeping instances that await this peer have been woken, or None when all have."""
        self.deadline: float | None = None
        """When `frames` will have more to give without any new event."""
        self._storage = storage
        self._log = log
        self._sent: int | None = None
        self._asked: deque[str] = deque()
        self._answered_upto = 0
        self._page_due = 0.0

    def reset(self, *, up: bool) -> None:
        """Whatever was on the old link may have been lost."""
        self.up = self.writable = self.resume_due = up
        self.rousing = "" if up else None
        self.wanted, self.asking = self.asking | self.wanted, {}
        self._sent, self._asked = None, deque()

    def owes(self, instance: str) -> bool:
        return instance in self.wanted or instance in self.asking

    def resume(self, cursor: int) -> None:
        """A cursor past the log's end is from before this node lost its store."""
        self._sent = cursor if cursor <= self._log.released else 0

    def asked(self, instances: tuple[str, ...]) -> None:
        self._asked, self._answered_upto = deque(instances), 0

    def frames(self, now: float, fresh: list[Page]) -> list[bytes]:
        frames: list[bytes] = []
        self.deadline = None
        if not self.writable:
            return frames
        if self.resume_due:
            frames.append(encode_frame(Resume(self.cursor)))
            self.resume_due = self.stalled = False
        if self.wanted and not self.asking:
            self.asking = dict.fromkeys(islice(self.wanted, MAX_ITEMS))
            for instance in self.asking:
                del self.wanted[instance]
            frames.append(encode_frame(Ask(tuple(self.asking))))
        for after, upto, frame in fresh:
            if self._sent == after:
                self._sent = upto
                frames.append(frame)
        if self._asked or self._sent not in (None, self._log.released):
            frames += self._from_storage(now)
        return frames

    def _from_storage(self, now: float) -> list[bytes]:
        frames: list[bytes] = []
        if self._page_due <= now:
            self._page_due = now + _PAGE_INTERVAL_SECONDS
            if self._asked:
                frames.append(encode_frame(self._answer()))
            if self._sent is not None and self._sent < self._log.released:
                _, self._sent, frame = self._log.page(self._sent)
                frames.append(frame)
        if self._asked or self._sent not in (None, self._log.released):
            self.deadline = self._page_due
        return frames

    def _answer(self) -> Answer:
        entries: list[Entry] = []
        room = PAGE_BYTES
        for _ in range(_ANSWER_READS):
            limit = MAX_ITEMS - len(entries)
            page = self._storage.log(self._answered_upto, limit, room, self._asked[0])
            entries += [(said.instance, said.chunk) for said in page]
            room -= sum(len(said.chunk) for said in page)
            if len(page) == limit or room <= 0:
                self._answered_upto = page[-1].sequence
                break
            self._asked.popleft()
            self._answered_upto = 0
            if not self._asked:
                break
        return Answer(not self._asked, tuple(entries))
