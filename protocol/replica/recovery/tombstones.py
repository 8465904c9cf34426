"""Finding the ids that f+1 peers have pruned, for a node that rejoins. No log names them any more.

The peers list them in order, a page at a time. The reading moves on as far as n−f−1 lists reach, so f peers
cannot hold it up, and it keeps one page of each. Every page also has all the marks of the peer's feeds.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ...parameters import Parameters
from ..frames import ListPruned, PrunedList

# It sorts after every id.
_END = "~"


class _List(NamedTuple):
    upto: str = ""
    ids: tuple[str, ...] = ()
    marks: tuple[str, ...] = ()


class Tombstones:
    def __init__(self, parameters: Parameters, peers: Iterable[int]) -> None:
        self._quorums = parameters.quorums
        self._lists = dict.fromkeys(peers, _List())
        self._reports: Counter[str] = Counter()
        self._asked: set[int] = set()
        self._adopted: dict[str, str] = {}

    @property
    def done(self) -> bool:
        return self._position == _END

    def request(self, peer: int) -> ListPruned | None:
        """To be sent, if this peer's page has been passed."""
        position = self._position
        if peer in self._asked or position == _END or self._lists[peer].upto > position:
            return None
        self._asked.add(peer)
        return ListPruned(position)

    def unlinked(self, peer: int) -> None:
        self._asked.discard(peer)

    def came(self, peer: int, page: PrunedList) -> list[str] | None:
        """The ids that an honest peer has now reported. None if the page was not asked for."""
        if peer not in self._asked:
            return None
        self._asked.remove(peer)
        old = self._lists[peer]
        self._lists[peer] = _List(max(old.upto, page.upto or _END), page.ids, page.marks)
        self._reports -= Counter(old.ids)
        self._reports.update(page.ids)
        return [instance for instance in page.ids if self._reports[instance] >= self._quorums.one_honest]

    def new_marks(self) -> list[str]:
        """For each feed, the highest mark that f+1 peers have reached, unless it was given before."""
        reports: dict[str, list[str]] = defaultdict(list)
        for each in self._lists.values():
            for feed, mark in {mark.partition(":")[0]: mark for mark in each.marks}.items():
                reports[feed].append(mark)
        needed = self._quorums.one_honest
        backed = {feed: sorted(marks)[-needed] for feed, marks in reports.items() if len(marks) >= needed}
        new = {feed: mark for feed, mark in backed.items() if mark > self._adopted.get(feed, "")}
        self._adopted |= new
        return list(new.values())

    @property
    def _position(self) -> str:
        reaches = [_END, *sorted((each.upto for each in self._lists.values()), reverse=True)]
        return reaches[self._quorums.available - 1]
