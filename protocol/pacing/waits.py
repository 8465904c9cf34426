"""The waits of one instance of `fast` or `identical`. Each method says whether to hold a message back.

Only the wait for inputs may last `grace`, since a sensor may be slow. Every other wait is for a message
that an honest node sends at once, and so is short: a small multiple of how long messages have lately taken.
The wait for a leader starts short too, but grows, since `identical` ends only once it is long enough.
"""

import math
from collections.abc import Mapping, Set

from ..bounds import LAST_SNAPPING_ROUND
from ..machine import Hints
from ..messages import Kind
from ..parameters import Parameters

# Gathering votes saves CPU but waits for the slowest link, so it gets at most this share of `grace`.
_GATHERING_SHARE = 1 / 8
# Giving up on the last ECHOs costs only a READY, so a busy node stretches that wait less than the others.
_HOPING_SHARE = 1 / 4
# A short wait is this many round trips, and the time that a ping does not see: a commit, and a timer's error.
_ROUND_TRIPS = 3
_UNSEEN_SECONDS = 0.008
# The first wait for a leader is at most this long, which it is while the round trip is unknown.
_FIRST_LEADER_SECONDS = 1.0
# A waiting instance stays in memory, so the doubling stops, at far more than the channels let messages take.
_LONGEST_LEADER_SECONDS = 600.0
_MOST_DOUBLINGS = math.ceil(math.log2(_LONGEST_LEADER_SECONDS / _UNSEEN_SECONDS))


class Waits:
    def __init__(self, parameters: Parameters) -> None:
        self.deadline: float | None = None
        """When the first of the waits since `resume` ends."""
        self.only_for_leaders = True
        """Whether nothing else is waited for since `resume`."""
        self._parameters, self._grace_seconds = parameters, parameters.grace_seconds or 0.0
        self._since: dict[tuple[int, str | Kind], float] = {}
        self._gathering = self._hoping = True
        self._missed: Set[int] = frozenset()
        """The nodes that this instance has once waited for in vain, and will not again."""

    def resume(self, now: float, expected: Set[int], hints: Hints) -> None:
        self.deadline, self._now, self._expected, self._hints = None, now, expected, hints
        self.only_for_leaders = True

    def for_more_votes(self, number: int, kind: Kind, covered: Set[int], delivered: Set[int]) -> bool:
        """Votes wait to travel in one message, until one such wait has been in vain.

        `covered` names the origins that this node will have voted on, once it has cast these votes.
        """
        if not self._gathering or not self._may_wait(number):
            return False
        awaited = self._awaited(number)
        # With everyone present, n ECHOs will probably deliver, and READY may never be needed.
        if (
            kind == Kind.READY
            and self._hoping
            and len(awaited) == self._parameters.nodes
            and not self._hints.tardy
        ):
            if awaited <= delivered:
                return False
            # One liar can make this wait vain, and that must not make every later vote travel alone.
            self._hoping = self._lasts(
                (number, "echoes"), self._short(number, _GATHERING_SHARE, _HOPING_SHARE)
            )
            if self._hoping:
                return True
        # A liar's input can be delivered here without its INIT, which may never come.
        if awaited <= covered or awaited - covered <= delivered:
            return False
        for_inputs = number == 0 and kind == Kind.ECHO
        seconds = self._longest(_GATHERING_SHARE) if for_inputs else self._short(number, _GATHERING_SHARE)
        self._gathering = self._lasts((number, kind), seconds)
        return self._gathering

    def for_more_values(self, number: int, offered: Set[int], held: Set[int]) -> bool:
        """A node that holds n−f values of a round waits for the rest, before it offers their set."""
        if not self._may_wait(number):
            return False
        # After an eviction, the grace starts only once the peers have repeated their inputs.
        repeats = self._hints.repeats.items() if number == 0 else ()
        if any(self._until(due) for peer, due in repeats if peer not in offered):
            self.only_for_leaders = False
            return True
        if not (missing := self._awaited(number) - held):
            return False
        inputs_are_in = number > 0 or missing <= offered
        # A liar can keep its own input from some nodes, which then hold back their ECHOs of all the others.
        seconds = self._short(number, 1.0) + (0.0 if number else self._longest(_GATHERING_SHARE))
        if self._lasts((number, "values"), self._longest(1.0)) and (
            not inputs_are_in or self._lasts((number, "deliveries"), seconds)
        ):
            return True
        self._missed |= missing
        return False

    def for_inits(self, lacking: Set[int], offered: Set[int]) -> bool:
        """Votes can overtake a long input. Fetching it from the voters would then bring it twice."""
        on_their_way = self._may_wait(0) and lacking <= self._expected - offered
        return on_their_way and self._lasts((0, Kind.INIT), self._short(0, 1.0))

    def for_need_of_liars(self, number: int, next_sets: Mapping[int, bytes]) -> bool:
        """Votes on caught liars wait until another node's set names one. The instance may end first."""
        caught = self._hints.caught
        if not self._may_wait(number) or len(self._expected) < self._parameters.quorums.available:
            return False
        trusted_sets = {named for sender, named in next_sets.items() if sender not in caught}
        if not all(map(caught.isdisjoint, trusted_sets)):
            return False
        return self._lasts((number, "liars"), 2 * self._short(number, 1.0))

    def for_leader(self, leader: int, turn: int) -> bool:
        """A node waits for the leader's value, whatever `grace` is. `turn` counts the earlier leaders.

        Among f+1 leaders in a row one is honest, so if all were waited for in vain, the wait was too short.
        """
        hints, one_honest = self._hints, self._parameters.quorums.one_honest
        # With a few links down, every honest leader lacks one, and liars could run rounds without a pause.
        if leader in hints.caught or (leader in hints.unlinked and turn <= one_honest):
            return False
        first = max(min(self._messages_seconds(), _FIRST_LEADER_SECONDS), hints.backlog_seconds)
        doublings = min(turn // one_honest, _MOST_DOUBLINGS)
        return self._lasts((turn, "leader"), min(first * 2**doublings, _LONGEST_LEADER_SECONDS))

    def _may_wait(self, number: int) -> bool:
        """Waiting makes equal sets likelier, which only the early rounds can profit from."""
        return self._grace_seconds > 0 and number < LAST_SNAPPING_ROUND

    def _awaited(self, number: int) -> Set[int]:
        return self._expected - self._hints.tardy - self._missed if number else self._expected

    def _longest(self, share_of_grace: float) -> float:
        """Giving up on a message that is only queued costs votes and rounds, which lengthen the queue."""
        return max(share_of_grace * self._grace_seconds, self._hints.backlog_seconds)

    def _messages_seconds(self) -> float:
        return _UNSEEN_SECONDS + _ROUND_TRIPS * self._hints.round_trip_seconds

    def _short(self, number: int, share_of_grace: float, share_of_backlog: float = 1.0) -> float:
        seconds = self._messages_seconds()
        if number:
            seconds += self._parameters.round_geometry_seconds
        return max(
            min(seconds, share_of_grace * self._grace_seconds), share_of_backlog * self._hints.backlog_seconds
        )

    def _lasts(self, wait: tuple[int, str | Kind], seconds: float) -> bool:
        """Whether a wait still lasts, counted from the first time that it was asked about."""
        if lasts := self._until(self._since.setdefault(wait, self._now) + seconds):
            self.only_for_leaders &= wait[1] == "leader"
        return lasts

    def _until(self, end: float) -> bool:
        if self._now < end:
            self.deadline = end if self.deadline is None else min(end, self.deadline)
        return self._now < end
