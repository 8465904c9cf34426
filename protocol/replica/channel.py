"""A reliable channel over one link. What the peer has missed is read from storage, so nothing queues."""

from collections import deque
from itertools import islice

from .frames import MAX_ITEMS, PAGE_BYTES, Answer, Ask, Entry, Frame, Log, Resume
from .storage import Said, Storage

# Reading storage for a peer is paced, so that one which keeps asking cannot take the whole CPU.
_PAGE_INTERVAL_SECONDS = 0.01
_PAGE_ENTRIES = 256


class Channel:
    def __init__(self, storage: Storage, wanted: set[str]) -> None:
        self.writable = True
        self.resume_due = True
        self.stalled = False
        """Some of the peer's log was dropped, and must be read again."""
        self.sent: int | None = None
        self.wanted = wanted
        self.asking: set[str] = set()
        self.rousing: str | None = ""
        """How far the sleeping instances that await this peer have been woken."""
        self._storage = storage
        self._asked: deque[str] = deque()
        self._answered_upto = 0
        self._page_due = 0.0

    def asked(self, instances: tuple[str, ...]) -> None:
        self._asked, self._answered_upto = deque(instances), 0

    def deadline(self, last_sequence: int) -> float | None:
        behind = self.sent is not None and self.sent < last_sequence
        return self._page_due if self.writable and (behind or self._asked) else None

    def frames(self, now: float, cursor: int, fresh: list[Said], last_sequence: int) -> list[Frame]:
        frames: list[Frame] = []
        if not self.writable:
            return frames
        if self.resume_due:
            frames.append(Resume(cursor))
            self.resume_due = self.stalled = False
        if self.wanted and not self.asking:
            self.asking = set(islice(sorted(self.wanted), MAX_ITEMS))
            self.wanted -= self.asking
            frames.append(Ask(tuple(sorted(self.asking))))
        if fresh and self.sent == fresh[0].sequence - 1:
            frames.append(self._log(fresh, fresh[-1].sequence))
        if (due := self.deadline(last_sequence)) is not None and due <= now:
            self._page_due = now + _PAGE_INTERVAL_SECONDS
            if self._asked:
                frames.append(self._answer())
            if self.sent is not None and self.sent < last_sequence:
                page = self._storage.log(self.sent, _PAGE_ENTRIES, PAGE_BYTES)
                frames.append(self._log(page, page[-1].sequence if page else last_sequence))
        return frames

    def _log(self, page: list[Said], upto: int) -> Log:
        after, self.sent = self.sent or 0, upto
        return Log(after, upto, tuple([(said.instance, said.chunk) for said in page]))

    def _answer(self) -> Answer:
        entries: list[Entry] = []
        room = PAGE_BYTES
        while self._asked and room > 0 and len(entries) < _PAGE_ENTRIES:
            page = self._storage.log(self._answered_upto, _PAGE_ENTRIES, room, self._asked[0])
            entries += [(said.instance, said.chunk) for said in page]
            room -= sum(len(said.chunk) for said in page)
            self._answered_upto = page[-1].sequence if page else 0
            if not page:
                self._asked.popleft()
        return Answer(not self._asked, tuple(entries))


def first_page(said: list[Said]) -> list[Said]:
    room = PAGE_BYTES
    for count, entry in enumerate(said, 1):
        room -= len(entry.chunk)
        if room <= 0 or count == MAX_ITEMS:
            return said[:count]
    return said
