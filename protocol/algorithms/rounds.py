"""The rounds that `fast` and `identical` share. The two differ only in how they end, after round 3.

Only inputs travel as vectors; later rounds broadcast which values a node combined. Every value of round 1 is
a safe point, and every later one a convex combination of those, whoever sent it. docs/design/proofs.md has
the argument. It allows any delay, so `Waits` may hold any message back for a while.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Container, Iterable, Sequence, Set
from typing import Any, TypeVar

from ..bounds import LAST_SNAPPING_ROUND
from ..faults import FaultKind, Misbehaviour
from ..machine import Machine
from ..means import Exact, rounded
from ..messages import Kind, Message, check_set, encode_set
from ..pacing.waits import Waits
from ..parameters import Parameters
from ..vectors import Packed
from .broadcast import KINDS, VOTES, Broadcasts
from .digests import names_by_digest, vector_broadcasts
from .fast_path import FastPath
from .leaving import ENDINGS, Vouches
from .rules import safe_point_job

# Looking up an enum's member is slow.
_INIT, _ECHO, _READY = KINDS

_Value = TypeVar("_Value", bound=Exact)


class Rounds(Machine):
    def __init__(self, parameters: Parameters, me: int) -> None:
        super().__init__(parameters, me)
        self._fast_path: FastPath | None = FastPath(self)
        self._rounds: list[Broadcasts] = []
        """Empty for as long as `_fast_path` stands in for them."""
        self._values: list[dict[int, Any]] = [self.inputs]
        """For each round, the value of every sender whose broadcast has taken effect."""
        self._combined: dict[tuple[int, bytes], Exact] = {}
        self._finals: dict[Packed, int] = {}
        self._values_judged = 0
        self._common_set: bytes | None = None
        """The set that n−f senders have had delivered in round 1, if there is one."""
        self._vouches = Vouches(self)
        self._waits = Waits(parameters)
        if names_by_digest(parameters):
            self._round(0)

    @property
    def under_way(self) -> bool:
        """After a restart, its own first set shows that the inputs had been gathered."""
        if super().under_way:
            return True
        if self._fast_path:
            return self.me in self._fast_path.senders_of_sets
        return len(self._rounds) > 1 and self.me in self._rounds[1].offered

    @property
    def voters(self) -> Container[int]:
        if self._fast_path:
            return self._fast_path.senders_of_sets
        opening, offered = self._rounds[0], self._round(1).offered
        if not opening.is_cast(_READY):
            return offered
        # Each liar can keep its own input from an honest node, which then cannot echo it, and may be late.
        faults = self.parameters.faults
        unechoed = {node: opening.unechoed_by(node) for node in range(self.parameters.nodes)}
        return {node for node, count in unechoed.items() if count <= faults and (count or node in offered)}

    def release(self) -> None:
        del self._fast_path, self._rounds, self._vouches

    @abstractmethod
    def _later_value(self, number: int, members: bytes) -> Exact | None:
        """The value of a set of round 4 or later, whose members' values this node holds. None means later."""

    @abstractmethod
    def _other_finals(self, number: int) -> Iterable[Exact]:
        """The values of this round that are final by the algorithm's own test."""

    def _check_set(self, members: bytes) -> bytes:
        return check_set(members, self.parameters.nodes, self.quorums.available, self.parameters.nodes)

    def _round(self, number: int) -> Broadcasts:
        if fast_path := self._fast_path:
            self._fast_path, self.quiet = None, False
            self._rounds.append(opening := vector_broadcasts(self, 0, self._checked))
            self.offers = opening.offered
            self.inputs = self._values[0] = opening.delivered
            for sender, message in fast_path.heard:
                self._round(message.round).record(sender, message)
        while len(self._rounds) <= number:
            self._rounds.append(Broadcasts(self, len(self._rounds), self._check_set))
            self._values.append({})
        return self._rounds[number]

    def _record(self, sender: int, message: Message) -> None:
        if message.kind <= _READY:
            if message.round < len(self._rounds):
                self._rounds[message.round].record(sender, message)
            elif not (self._fast_path and self._fast_path.take(sender, message)):
                self._round(message.round).record(sender, message)
        elif message.kind in ENDINGS:
            self._vouches.record(sender, message)
            if self.quiet and self._vouches.is_due:
                self.quiet = False
        else:
            raise Misbehaviour(FaultKind.MALFORMED)

    def _act(self, now: float, expected: Set[int]) -> None:
        self._waits.resume(now, expected, self.hints)
        if self.input is not None and self.me not in self.offers:
            self.say(Message(_INIT, 0, bytes([self.me]), (self.input,)))
        if not (self._fast_path and self._stays_on_fast_path(self._fast_path, expected)):
            self._act_in_general()
        self.deadline = self._waits.deadline

    def _stays_on_fast_path(self, fast_path: FastPath, expected: Set[int]) -> bool:
        """The steps of `_act_in_general`, in its order. False where they must take over."""
        if len(expected) < self.parameters.nodes or self.hints.caught:
            return False
        if self.decision is None and (members := fast_path.unanimous()):
            self._take_short_cut(members)
        if not fast_path.relay(self._waits) or (self.decision is None and self._vouches.proven):
            return False
        if self.decision is not None and self._vouches.wanted:
            self._judge()
            self._vouches.vouch(self._finals)
        self._leave()
        # Its own set may be the last of the n, which takes another pass.
        offered_set = self.decision is None and fast_path.offer_set()
        self.quiet = not (offered_set or self._dropped)
        return True

    def _act_in_general(self) -> None:
        opening = self._round(0)
        for broadcasts in self._rounds:
            broadcasts.count()
        if (lacking := opening.lacking()) and not self._waits.for_inits(lacking, self.offers.keys()):
            opening.fetch()
        if self.decision is None and len(self._rounds) > 1:
            self._decide_if_unanimous()
        for number, broadcasts in enumerate(self._rounds):
            if broadcasts.owes_votes():
                self._relay(number)
            if len(self._values[number]) < len(broadcasts.delivered):
                self._decide_if_sets_are_equal()
                if self._needs_values():
                    self._take_effect(number)
        if self._vouches.wanted:
            self._judge()
            self._vouches.vouch(self._finals)
        self._leave()
        if self.decision is None:
            self._start_rounds()

    def _decide_if_unanimous(self) -> None:
        """If all n offer one set, n−f honest senders can have no other value."""
        if members := self._rounds[1].unanimous():
            self._take_short_cut(members)

    def _decide_if_sets_are_equal(self) -> None:
        """If n−f equal sets of round 1 are delivered, their value is final."""
        self._common_set = self._common_set or self._find_common_set()
        if self._common_set and self.decision is None:
            self._take_short_cut(self._common_set)

    def _needs_values(self) -> bool:
        """Not if this node decides the value of those equal sets: all will second that."""
        if not self._common_set:
            return True
        return self.decision is not None and self.decision.vector != self.geometry.get(self._common_set)

    def _find_common_set(self) -> bytes | None:
        sets, needed = list(self._rounds[1].delivered.values()), self.quorums.available
        members, count = _commonest(sets) if len(sets) >= needed else (None, 0)
        return members if count >= needed else None

    def _take_short_cut(self, members: bytes) -> None:
        """The value of this set of round 1 is that of n−f senders, and so is final."""
        if (value := self._combine(1, members)) is not None:
            self._finals.setdefault(vector := rounded(value), 1)
            if self._fast_path or self._rounds[1].offered.get(self.me) == members:
                self.trace[1] = vector
            self._vouches.vouch(self._finals)

    def _leave(self) -> None:
        self.finished = self._vouches.may_leave()

    def _holds(self, number: int, members: bytes) -> bool:
        earlier = self._values[number - 1]
        return len(earlier) == self.parameters.nodes or all(map(earlier.__contains__, members))

    def _abstains(self, number: int) -> bool:
        """A node that needs no more votes leaves the first to any node that does. Usually there is none."""
        broadcasts = self._rounds[number]
        if number == 0:
            return broadcasts.all_delivered() and not broadcasts.is_cast(_READY)
        return number == 1 and self.decision is not None and not any(map(broadcasts.is_cast, VOTES))

    def _relay(self, number: int) -> None:
        broadcasts = self._rounds[number]
        for kind in VOTES:
            # This node's own ECHO may be the one that earns its READY, or makes it needless.
            if not (votes := broadcasts.due(kind)) or self._abstains(number):
                continue
            if number and kind == _ECHO:
                held = {members for members in set(votes.values()) if self._holds(number, members)}
                votes = {origin: members for origin, members in votes.items() if members in held}
            if votes := votes and self._paced(number, kind, votes):
                broadcasts.vote(kind, votes)
                broadcasts.count()

    def _paced(self, number: int, kind: Kind, votes: dict[int, bytes]) -> dict[int, bytes]:
        """The votes to cast now. The rest stay due."""
        broadcasts, waits, caught = self._rounds[number], self._waits, self.hints.caught
        if not caught.isdisjoint(votes):
            next_sets = self._rounds[number + 1].offered if number + 1 < len(self._rounds) else {}
            if waits.for_need_of_liars(number, next_sets):
                votes = {origin: value for origin, value in votes.items() if origin not in caught}
        if self.decision is None and votes:
            covered, delivered = broadcasts.covered(kind, votes), broadcasts.delivered.keys()
            return {} if waits.for_more_votes(number, kind, covered, delivered) else votes
        return votes

    def _take_effect(self, number: int) -> None:
        values = self._values[number]
        for origin, members in self._rounds[number].delivered.items():
            if origin not in values and (value := self._combine(number, members)) is not None:
                values[origin] = value
                if origin == self.me:
                    self.trace[number] = rounded(value)

    def _combine(self, number: int, members: bytes) -> Exact | None:
        value = self._combined.get((number, members))
        if value is None and self._holds(number, members):
            if number == 1:
                value = self._safe_point(members)
            elif number <= LAST_SNAPPING_ROUND:
                value = self._value_of(number, self._named(number, members))
            else:
                value = self._later_value(number, members)
            if value is not None:
                self._combined[number, members] = value
        return value

    def _safe_point(self, members: bytes) -> Packed | None:
        if members not in self.geometry and (
            point := self._solve(safe_point_job(self.parameters, self._named(1, members)))
        ):
            self.geometry[members] = point
        return self.geometry.get(members)

    def _named(self, number: int, members: bytes) -> list[Any]:
        return [self._values[number - 1][member] for member in members]

    def _value_of(self, number: int, named: Sequence[Exact]) -> Exact | None:
        """In rounds 2 and 3: the value of all but f of the members, if there is one."""
        commonest, count = _commonest(named)
        return commonest if len(named) - count <= self.parameters.faults else self._mean(named)

    def _judge(self) -> None:
        """Add the values that have become final, earliest round first."""
        finals, held = self._finals, sum(map(len, self._values))
        if held != self._values_judged and len(self._values) > 1 and self._values[1]:
            self._values_judged = held
            for number, values in enumerate(self._values[1:], 1):
                if number < LAST_SNAPPING_ROUND and len(values) >= self.quorums.available:
                    commonest, count = _commonest(list(values.values()))
                    if count >= self.quorums.available:
                        finals.setdefault(rounded(commonest), number)
                for value in self._other_finals(number):
                    finals.setdefault(rounded(value), number)
        for vector, number in self._vouches.proven.items():
            finals.setdefault(vector, number)

    def _start_rounds(self) -> None:
        for number, values in enumerate(self._values[: self.last_round]):
            if len(values) < self.quorums.available:
                return
            following = self._round(number + 1)
            if self.me not in following.offered and not self._waits_to_offer(number + 1):
                following.offer(encode_set(self._members(values.keys())))

    def _members(self, held: Set[int]) -> Set[int]:
        """Which values this node's set names. Any n−f are valid, but the choice can change the decision.

        Only proven liars are left out: their values may reach only some nodes in time, and make sets differ.
        """
        trusted = held - self.hints.caught
        return trusted if len(trusted) >= self.quorums.available else held

    def _waits_to_offer(self, number: int) -> bool:
        offered, held = self._rounds[number - 1].offered.keys(), self._values[number - 1].keys()
        return self._waits.for_more_values(number - 1, offered, held)


def _commonest(values: Sequence[_Value]) -> tuple[_Value, int]:
    count = values.count(values[0])
    return (values[0], count) if 2 * count > len(values) else Counter(values).most_common(1)[0]
