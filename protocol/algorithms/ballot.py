"""The ECHOs, or the READYs, of one round: who has voted for what, and how many have."""

from collections.abc import Callable, Iterator, Mapping

from ..faults import FaultKind, Misbehaviour
from ..messages import Message, is_set

Votes = Mapping[int, bytes]
"""For each origin, the name of a value."""

_NO_VOTES: Votes = {}


class Ballot:
    """Most nodes send the same batch of votes, so each batch is checked once and counted for all its senders.

    A sender has one vote for each origin. A message that adds none, or is refused, takes no memory.
    """

    __slots__ = ("_batches", "_counts", "_uncounted", "by_sender")

    def __init__(self) -> None:
        self.by_sender: dict[int, Votes] = {}
        self._batches: dict[Message, Votes] = {}
        self._uncounted: dict[Message, int] = {}
        """For each batch, how many more have sent it."""
        self._counts: dict[tuple[int, bytes], int] = {}

    def of(self, sender: int) -> Votes:
        return self.by_sender.get(sender, _NO_VOTES)

    def add(
        self, sender: int, message: Message, nodes: int, check: Callable[[Message], tuple[bytes, ...]]
    ) -> None:
        """`check` raises Misbehaviour for a bad name, and otherwise gives the copies to keep."""
        earlier, votes = self.by_sender.get(sender), self._batches.get(message)
        if votes is None:
            _check_origins(message, nodes)
        if earlier and not earlier.keys().isdisjoint(message.origins):
            message = _without_repeats(message, earlier)
            if not message.origins:
                return
            votes = self._batches.get(message)
        if votes is None:
            message = Message(message.kind, message.round, message.origins, check(message))
            votes = self._batches[message] = dict(zip(message.origins, message.values, strict=True))
        self.by_sender[sender] = {**earlier, **votes} if earlier else votes
        self._uncounted[message] = self._uncounted.get(message, 0) + 1

    def count(self, low: int, middle: int, high: int) -> Iterator[tuple[int, bytes, int, int]]:
        """Each origin and name that has just reached one of these counts, and its count before and now."""
        if len(self.by_sender) < low:
            return
        counts, uncounted, self._uncounted = self._counts, self._uncounted, {}
        for message, senders in uncounted.items():
            for vote in self._batches[message].items():
                counts[vote] = after = (before := counts.get(vote, 0)) + senders
                if before < low <= after or before < middle <= after or before < high <= after:
                    yield *vote, before, after


def _check_origins(message: Message, nodes: int) -> None:
    origins = message.origins
    if not origins or len(origins) != len(message.values) or origins[-1] >= nodes or not is_set(origins):
        raise Misbehaviour(FaultKind.MALFORMED)


def _without_repeats(message: Message, earlier: Votes) -> Message:
    votes = dict(zip(message.origins, message.values, strict=True))
    if any(earlier.get(origin, name) != name for origin, name in votes.items()):
        raise Misbehaviour(FaultKind.EQUIVOCATION)
    fresh = {origin: name for origin, name in votes.items() if origin not in earlier}
    return message._replace(origins=bytes(fresh), values=tuple(fresh.values()))
