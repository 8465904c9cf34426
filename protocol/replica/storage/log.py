"""The log of all that this node has said, which is every peer's queue."""

from collections.abc import Iterator

from ...messages import Message
from ..frames import MAX_ITEMS, PAGE_BYTES, Log, Page, encode_chunks, encode_frame
from .interface import LogEntry, Storage

# What one turn may give a link. The rest is read back from storage as the link drains.
_FRESH_PAGES = 8

Fresh = tuple[int, int, bytes]
"""A Log frame's `after` and `upto`, and the frame."""


class OwnLog:
    def __init__(self, storage: Storage, last_sequence: int) -> None:
        self.released = last_sequence
        """Peers are owed the entries up to here."""
        self.deadline: float | None = None
        self._storage = storage
        self.last_sequence = last_sequence
        self._unreleased: list[LogEntry] = []

    def append(self, instance: str, messages: list[Message], due: float) -> list[LogEntry]:
        """The entries, which the caller commits before `release`. They go out by `due`, or with others."""
        entries: list[LogEntry] = []
        for chunk in encode_chunks(messages):
            self.last_sequence += 1
            entries.append(LogEntry(self.last_sequence, instance, chunk))
        self._unreleased += entries
        if self.deadline is None or due < self.deadline:
            self.deadline = due
        return entries

    def skip_to(self, position: int, now: float) -> None:
        self.last_sequence, self.deadline = position, now

    def is_due(self, now: float) -> bool:
        return self.deadline is not None and self.deadline <= now

    def release(self) -> list[Fresh]:
        """The newest entries, encoded once for all the peers that are up to date."""
        pages: list[Fresh] = []
        after = self.released
        if not self._unreleased:
            # The log has only skipped ahead. The peers are told, so that they remember those positions.
            pages.append((after, self.last_sequence, encode_frame(Log(after, self.last_sequence, ()))))
        for _, entries in zip(range(_FRESH_PAGES), _paginate(self._unreleased), strict=False):
            upto = entries[-1].sequence
            pages.append(
                (after, upto, encode_frame(Log(after, upto, tuple([entry[1:] for entry in entries]))))
            )
            after = upto
        self.released, self.deadline, self._unreleased = self.last_sequence, None, []
        return pages

    def page(self, after: int, most_entries: int) -> Page:
        read = self._storage.log(after, most_entries, PAGE_BYTES)
        entries = [entry for entry in read if entry.sequence <= self.released]
        full = len(entries) == most_entries or sum(len(entry.chunk) for entry in entries) >= PAGE_BYTES
        upto = entries[-1].sequence if full else self.released
        return Page(after, upto, tuple([entry[1:] for entry in entries]), self._storage.last_pruned_entry)

    def of(self, instance: str) -> Iterator[LogEntry]:
        after = 0
        while entries := self._storage.log(after, MAX_ITEMS, PAGE_BYTES, instance):
            after = entries[-1].sequence
            yield from entries


def _paginate(entries: list[LogEntry]) -> Iterator[list[LogEntry]]:
    start, room = 0, PAGE_BYTES
    for stop, entry in enumerate(entries, 1):
        room -= len(entry.chunk)
        if room <= 0 or stop - start == MAX_ITEMS or stop == len(entries):
            yield entries[start:stop]
            start, room = stop, PAGE_BYTES
