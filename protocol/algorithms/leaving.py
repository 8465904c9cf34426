"""How a node of `fast` or `identical` learns that no peer needs it any more.

A VOUCH says that a value is final, so f+1 of them let any node decide it. A node that has decided and holds
2f+1 DONEs may leave: f+1 honest nodes have vouched for one value, and every node will say DONE. So may
one that holds n VOUCHes for one value, since the honest ones among those make every node say it.
"""

from ..faults import FaultKind, Misbehaviour
from ..machine import Decision, Machine
from ..messages import Kind, Message, only_value
from ..vectors import Packed, check_packed
from .digests import digest_of, names_by_digest

ENDINGS = (Kind.VOUCH, Kind.DONE)
_VOUCH, _DONE = ENDINGS


class Vouches:
    def __init__(self, machine: Machine) -> None:
        self.proven: dict[Packed, int] = {}
        """The values that an honest node has found final, each with its round."""
        self._machine = machine
        self._named: dict[tuple[int, int], bytes] = {}
        """This and the next two know a long value by its digest, so a liar's VOUCHes pin no vectors."""
        self._vouchers: dict[bytes, dict[int, int]] = {}
        self._unseconded: dict[int, bytes] = {}
        self._by_digest = names_by_digest(machine.parameters)
        self._last: tuple[bytes | None, bytes] = (None, b"")
        self._most_vouchers = 0
        self._done: set[int] = set()

    @property
    def wanted(self) -> bool:
        """Whether another final value could make this node speak."""
        return self._machine.decision is None or bool(self._unseconded)

    @property
    def is_due(self) -> bool:
        """Whether what was recorded may make this node decide, speak or leave."""
        return bool((self.proven and self.wanted) or self._unseconded) or self._owes_done() or self._is_over()

    def record(self, sender: int, message: Message) -> None:
        """A VOUCH names whose decision it is, which holds a sender to n of them across restarts."""
        if message.kind == _DONE:
            self._done.add(sender)
            return
        machine, value = self._machine, only_value(message)
        if message.origins[0] >= machine.parameters.nodes:
            raise Misbehaviour(FaultKind.MALFORMED)
        if value != self._last[0]:
            check_packed(value, machine.parameters.agreed_dim)
        name = self._name(value)
        origin = message.origins[0]
        if self._named.setdefault((sender, origin), name) != name:
            raise Misbehaviour(FaultKind.EQUIVOCATION)
        vouchers = self._vouchers.setdefault(name, {})
        vouchers.setdefault(sender, message.round)
        self._most_vouchers = max(self._most_vouchers, len(vouchers))
        if len(vouchers) == machine.quorums.one_honest:
            self.proven[value] = min(vouchers.values())
        if sender == origin == machine.me:
            machine.decision = Decision(value, message.round)
        elif sender == origin and machine.me not in vouchers:
            self._unseconded[origin] = name

    def vouch(self, finals: dict[Packed, int]) -> None:
        """Decide the first final value, and second each peer's decision that is among them."""
        me = self._machine.me
        if self._machine.decision is None and finals:
            vector, number = next(iter(finals.items()))
            self._say(me, vector, number)
        for origin, name in list(self._unseconded.items()):
            if me in self._vouchers[name] or (me, origin) in self._named:
                del self._unseconded[origin]
            elif value := next((each for each in finals if self._name(each) == name), None):
                del self._unseconded[origin]
                self._say(origin, value, finals[value])

    def may_leave(self) -> bool:
        """Say DONE if it is due."""
        if self._owes_done():
            self._machine.say(Message(_DONE, 0))
        return self._machine.decision is not None and self._is_over()

    def _name(self, value: bytes) -> bytes:
        """Nearly all VOUCHes are for one value, so the last that was checked is kept."""
        if value != self._last[0]:
            self._last = value, digest_of(value) if self._by_digest else value
        return self._last[1]

    def _owes_done(self) -> bool:
        quorums = self._machine.quorums
        due = self._most_vouchers >= quorums.honest_majority or len(self._done) >= quorums.one_honest
        return due and self._machine.me not in self._done

    def _is_over(self) -> bool:
        machine = self._machine
        return (
            len(self._done) >= machine.quorums.honest_majority
            or self._most_vouchers == machine.parameters.nodes
        )

    def _say(self, origin: int, value: bytes, number: int) -> None:
        self._machine.say(Message(_VOUCH, number, bytes([origin]), (value,)))
