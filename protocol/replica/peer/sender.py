"""What this node owes one peer: its log as it grows, and replies. Nothing queues; it is read from storage."""

from collections import deque

from ...rate_limit import RateLimit
from ..frames import (
    MAX_ITEMS,
    PAGE_BYTES,
    Answer,
    Ask,
    Entry,
    Hello,
    ListPruned,
    Log,
    Page,
    Pong,
    PrunedList,
    Resume,
    encode_frame,
)
from ..limits import ANSWER_READS, REMEMBERED_IDS
from ..prices import BYTE_SECONDS, QUERY_SECONDS, ROW_SECONDS
from ..recent import Recent
from ..storage import Storage
from ..storage.log import Fresh, OwnLog


class Sender:
    def __init__(self, storage: Storage, log: OwnLog, limit: RateLimit) -> None:
        self._storage, self._log, self._limit = storage, log, limit
        self._answered = Recent(REMEMBERED_IDS)
        """What the peer has lately asked about. To ask again counts as waste."""
        self.due_at: float | None = None
        """When `frames` will have something to give besides fresh entries."""
        self._served_upto = 0
        """Pages past here are new to the peer."""
        self._listed_upto = ""
        self._page_at = self._list_at = 0.0
        self.linked(Hello(0))

    @property
    def _answering(self) -> bool:
        return bool(self._asked or self._echoes)

    def linked(self, hello: Hello) -> None:
        self.pushed, self.due_at = hello.length, 0.0
        self._prompt: list[Hello | Pong] = [hello]
        self._resume: Resume | None = None
        self._listing: ListPruned | None = None
        self._asked: deque[str] = deque()
        self._echoes: deque[tuple[str, int, int]] = deque()
        self._answered_upto = 0
        self._first = False
        """Of the instance that is being answered."""

    def requested(self, request: Resume | Ask | ListPruned) -> bool:
        """False, and ignored, if the last of its kind has not been answered."""
        if isinstance(request, Resume) and self._resume is None:
            # A page that was served before waits for what is owed now, but not for Asks that come later.
            self._resume = request
            self._page_at = (
                self._limit.ready_at if request.after >= self._served_upto else self._limit.spare_at
            )
        elif isinstance(request, Ask) and not self._answering:
            self._asked, self._echoes = deque(request.instances), deque(request.echoes)
        elif isinstance(request, ListPruned) and self._listing is None:
            self._listing, self._list_at = request, self._limit.spare_at
        else:
            return False
        self.due_at = 0.0
        return True

    def pinged(self) -> None:
        if not any(isinstance(frame, Pong) for frame in self._prompt):
            self._prompt.append(Pong())
            self.due_at = 0.0

    def missed(self) -> None:
        """Fresh entries could not be pushed."""
        self.due_at = 0.0

    def frames(self, now: float, fresh: list[Fresh]) -> list[bytes]:
        frames: list[bytes] = []
        if self._prompt:
            frames, self._prompt = list(map(encode_frame, self._prompt)), []
        for after, upto, frame in fresh:
            if self.pushed == after:
                self.pushed = upto
                frames.append(frame)
        # Each entry is pushed at most once, so the peer is not charged for being slow.
        if self.pushed < self._log.released:
            missed = Log(*self._log.page(self.pushed, MAX_ITEMS))
            self.pushed = missed.upto
            frames.append(encode_frame(missed))
        # What is due is settled first, so that no kind of request can starve another.
        ready = now >= self._limit.ready_at
        if ready and self._answering:
            frames.append(encode_frame(self._answer(now)))
        if ready and self._resume and now >= self._page_at:
            frames.append(encode_frame(self._page(self._resume, now)))
        if ready and self._listing and now >= self._list_at:
            frames.append(encode_frame(self._list(self._listing.after, now)))
        ready_at = self._limit.ready_at
        due = [
            now if self.pushed < self._log.released else None,
            ready_at if self._answering else None,
            max(ready_at, self._page_at) if self._resume else None,
            max(ready_at, self._list_at) if self._listing else None,
        ]
        self.due_at = min((at for at in due if at is not None), default=None)
        return frames

    def _page(self, request: Resume, now: float) -> Page:
        page, self._resume = self._log.page(*request), None
        new = page.after >= self._served_upto and bool(page.entries)
        self._served_upto = max(self._served_upto, page.upto)
        self._limit.charge(_price(page.entries), now, wasted=not new)
        return page

    def _list(self, after: str, now: float) -> PrunedList:
        ids, self._listing = self._storage.ids(after, MAX_ITEMS), None
        marks = self._storage.feeds.newest(MAX_ITEMS)
        new = after >= self._listed_upto and bool(ids)
        self._listed_upto = ids[-1][0] if new else self._listed_upto
        self._limit.charge(QUERY_SECONDS + ROW_SECONDS * (len(ids) + len(marks)), now, wasted=not new)
        upto = ids[-1][0] if len(ids) == MAX_ITEMS else ""
        tombstones = tuple([instance for instance, pruned in ids if pruned])
        return PrunedList(tombstones, upto, marks)

    def _answer(self, now: float) -> Answer:
        entries: list[Entry] = []
        pruned: list[str] = []
        room = PAGE_BYTES
        for _ in range(ANSWER_READS):
            if self._echoes:
                entries += (found := self._echo(*self._echoes.popleft(), now))
                room -= sum(len(chunk) for _, chunk in found)
                if room <= 0 or not self._answering:
                    break
                continue
            instance, most = self._asked[0], MAX_ITEMS - len(entries)
            if not self._answered_upto:
                self._first = self._answered.add(instance) == 1
            logged = self._storage.log(self._answered_upto, most, room, instance)
            found = tuple([each[1:] for each in logged])
            entries += found
            room -= sum(len(chunk) for _, chunk in found)
            self._limit.charge(_price(found), now, wasted=not self._first)
            if len(logged) == most or room <= 0:
                self._answered_upto = logged[-1].sequence
                break
            if self._is_pruned(instance, now):
                pruned.append(instance)
            self._asked.popleft()
            self._answered_upto = 0
            if not self._asked:
                break
        return Answer(not self._answering, tuple(entries), tuple(pruned))

    def _echo(self, instance: str, number: int, origin: int, now: float) -> tuple[Entry, ...]:
        """A value that is not kept apart may be in the log: this node's own, or one from a vote in full."""
        found = tuple([(instance, chunk) for chunk in self._storage.echoes(instance, (number, origin))])
        self._limit.charge(_price(found), now, wasted=self._answered.add((instance, number, origin)) > 1)
        if not found and instance not in self._asked:
            self._asked.append(instance)
        return found

    def _is_pruned(self, instance: str, now: float) -> bool:
        self._limit.charge(QUERY_SECONDS, now, wasted=not self._first)
        record = self._storage.record(instance)
        return record is not None and record.is_known_pruned


def _price(entries: tuple[Entry, ...]) -> float:
    return QUERY_SECONDS + ROW_SECONDS * len(entries) + BYTE_SECONDS * sum(len(chunk) for _, chunk in entries)
