"""The log of all that this node has said, which is every peer's queue."""

from collections.abc import Iterator

from ..messages import Message
from .frames import MAX_ITEMS, PAGE_BYTES, Log, decode_chunk, encode_chunks, encode_frame
from .storage import Said, Storage

# What one turn may give a link. The rest is read back from storage as the link drains.
_FRESH_PAGES = 8

Page = tuple[int, int, bytes]
"""A Log frame's `after` and `upto`, and the frame."""


class OwnLog:
    def __init__(self, storage: Storage, last_sequence: int) -> None:
        self.released = last_sequence
        """Peers are owed the entries up to here."""
        self.deadline: float | None = None
        self._storage = storage
        self._last_sequence = last_sequence
        self._unreleased: list[Said] = []

    def append(self, instance: str, messages: list[Message], due: float) -> list[Said]:
        """The entries, which the caller commits before `release`. They go out by `due`, or with others."""
        entries: list[Said] = []
        for chunk in encode_chunks(messages):
            self._last_sequence += 1
            entries.append(Said(self._last_sequence, instance, chunk))
        self._unreleased += entries
        if self.deadline is None or due < self.deadline:
            self.deadline = due
        return entries

    def is_due(self, now: float) -> bool:
        return self.deadline is not None and self.deadline <= now

    def release(self) -> list[Page]:
        """The newest entries, encoded once for all the peers that are up to date."""
        pages: list[Page] = []
        after = self.released
        for _, entries in zip(range(_FRESH_PAGES), _paginate(self._unreleased), strict=False):
            pages.append(_page(after, entries[-1].sequence, entries))
            after = entries[-1].sequence
        self.released, self.deadline, self._unreleased = self._last_sequence, None, []
        return pages

    def page(self, after: int) -> Page:
        entries = self._storage.log(after, MAX_ITEMS, PAGE_BYTES)
        entries = [said for said in entries if said.sequence <= self.released]
        return _page(after, entries[-1].sequence if entries else self.released, entries)

    def of(self, instance: str) -> Iterator[tuple[int, list[Message]]]:
        """Each entry of one instance, with its sequence number."""
        after = 0
        while entries := self._storage.log(after, MAX_ITEMS, PAGE_BYTES, instance):
            after = entries[-1].sequence
            yield from ((said.sequence, decode_chunk(said.chunk)) for said in entries)


def _page(after: int, upto: int, entries: list[Said]) -> Page:
    return after, upto, encode_frame(Log(after, upto, tuple([said[1:] for said in entries])))


def _paginate(entries: list[Said]) -> Iterator[list[Said]]:
    start, room = 0, PAGE_BYTES
    for stop, said in enumerate(entries, 1):
        room -= len(said.chunk)
        if room <= 0 or stop - start == MAX_ITEMS or stop == len(entries):
            yield entries[start:stop]
            start, room = stop, PAGE_BYTES
