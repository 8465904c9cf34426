"""How far this node has read one peer's log, and when it reads on.

A peer may speak of endless ids that nobody else does, so what was dropped cannot be a list of them. There are
just two positions in its log: how far it has been read once, and the earliest place where something was
dropped. A peer pushes only what it says while the link lasts. The rest is fetched, a page at a time, and the
next page only when the last has left its buffer.
"""

from enum import Enum, auto
from typing import NamedTuple

from ..limits import FIRST_REST_SECONDS, REST_SECONDS_PER_ENTRY
from ..storage import Position


class State(Enum):
    UNKNOWN = auto()
    """There is no link, or the peer has not yet said how long its log is."""
    CATCHING_UP = auto()
    """What the peer said while there was no link is being read for the first time."""
    SYNCED = auto()
    """All that the peer has said is read, and nothing is dropped."""
    RESTING = auto()
    """Something was dropped, and no pass over the log is under way."""
    REREADING = auto()
    """A pass from the earliest drop is under way. What it drops again is left to the next."""


class _Request(NamedTuple):
    after: int
    rereads: bool
    upto: int | None = None
    """Set once the page has come, and is in the buffer."""


class Progress:
    def __init__(self, saved: Position, longest_back_off_seconds: float) -> None:
        self.state = State.UNKNOWN
        self._cursor, self._dropped = saved.cursor, saved.dropped
        self._greeted_at: int | None = None
        """The log's length when this link began."""
        self._pushed = 0
        self._pass: range | None = None
        """The positions that the present pass has yet to read."""
        self._request: _Request | None = None
        self._longest_seconds = longest_back_off_seconds
        self._back_off_seconds = self._first_seconds = min(FIRST_REST_SECONDS, longest_back_off_seconds)
        self._rest_until = 0.0
        self._pass_entries, self._pass_opened = 0, False
        self._pass_wanted = True
        """Whether a pass could find something that the last one did not."""
        self._passes_demanded = 0
        """How many more passes must end before one has covered all that was dropped at `demand_pass`."""

    @property
    def has_drops(self) -> bool:
        return self._dropped is not None or self._pass is not None

    @property
    def due_at(self) -> float | None:
        """When `request` may next be called."""
        state = self.state
        if self._request or state in (State.SYNCED, State.UNKNOWN):
            return None
        if state is State.RESTING:
            return self._rest_until if self._pass_wanted else None
        return 0.0

    @property
    def has_passed(self) -> bool:
        """Whether all that had been dropped at the last `demand_pass` has been read again."""
        return not (self.has_drops and self._passes_demanded)

    def want_pass(self) -> None:
        self._pass_wanted = True

    def demand_pass(self) -> None:
        self._pass_wanted, self._passes_demanded = True, self.has_drops + (self._pass is not None)
        self._back_off_seconds, self._rest_until = self._first_seconds, 0.0

    def position(self, earliest_buffered: int | None) -> Position:
        """What to save. A restart empties the buffer, so what it holds counts as dropped."""
        drops = (self._dropped, None if self._pass is None else self._pass.start, earliest_buffered)
        return Position(self._cursor, min((each for each in drops if each is not None), default=None))

    def greeted(self, length: int) -> None:
        if length < self._cursor:
            # No log shrinks, so another has been read in its place: perhaps that of a thief of the key.
            self.start_over()
        self._greeted_at, self._pushed, self._rest_until = length, length, 0.0
        self._settle()

    def start_over(self) -> None:
        """Read the log afresh. Before its loss was noticed, the peer may have used old positions again."""
        self._cursor, self._dropped, self._pass = 0, None, None
        self._passes_demanded = 0
        # A page of the old log may still be in the buffer, which holds only one.
        self._request = self._request and _Request(0, rereads=False, upto=0)

    def unlinked(self) -> None:
        self._greeted_at, self.state = None, State.UNKNOWN
        if self._request and self._request.upto is None:
            self._request = None

    def pushed(self, upto: int) -> None:
        if upto > self._pushed:
            self._pushed = upto
            self._settle()

    def drop(self, position: int, now: float) -> None:
        """An entry past this position is about to be forgotten."""
        if not self.has_drops:
            self._rest_until = now + self._back_off_seconds
        self._dropped = position if self._dropped is None else min(position, self._dropped)
        self._settle()

    def request(self) -> int:
        """The position to fetch a page from."""
        if self.state is State.RESTING and self._dropped is not None:
            self._pass, self._dropped = range(self._dropped, self._cursor), None
            self._pass_entries, self._pass_opened, self._pass_wanted = 0, False, False
            self._settle()
        if self.state is State.REREADING and self._pass is not None:
            self._request = _Request(self._pass.start, rereads=True)
        else:
            self._request = _Request(self._cursor, rereads=False)
        return self._request.after

    def page_came(self, after: int, upto: int) -> bool | None:
        request = self._request
        if request is None or request.upto is not None or request.after != after:
            return None
        self._request = request._replace(upto=upto)
        return not request.rereads

    def page_done(self, entries: int, *, opened: bool, now: float) -> None:
        """Each entry of the page has been taken, or is held in the buffer, or was dropped."""
        request = self._request
        if request is None or request.upto is None:
            return
        self._request = None
        if request.rereads and self._pass is not None:
            self._pass = range(request.upto, self._pass.stop) or None
            self._pass_entries, self._pass_opened = self._pass_entries + entries, self._pass_opened or opened
            if self._pass is None:
                self._rest(now)
        else:
            self._cursor = max(self._cursor, request.upto)
        self._settle()

    def _settle(self) -> None:
        """Once the backlog is read, what was pushed meanwhile joins it."""
        if self._greeted_at is None:
            self.state = State.UNKNOWN
        elif self._cursor < self._greeted_at:
            self.state = State.CATCHING_UP
        else:
            self._cursor = max(self._cursor, self._pushed)
            resting_or_synced = State.SYNCED if self._dropped is None else State.RESTING
            self.state = resting_or_synced if self._pass is None else State.REREADING

    def _rest(self, now: float) -> None:
        self._passes_demanded = max(0, self._passes_demanded - 1) if self._dropped is not None else 0
        if self._pass_opened or self._passes_demanded or self._dropped is None:
            self._back_off_seconds = self._first_seconds
            self._rest_until = now + self._back_off_seconds
        else:
            self._back_off_seconds = min(2 * self._back_off_seconds, self._longest_seconds)
            self._rest_until = now + self._back_off_seconds + self._pass_entries * REST_SECONDS_PER_ENTRY
