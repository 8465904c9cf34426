"""The broadcasts of rounds 0 and 1 while nothing is amiss, which is most of the time.

All n nodes then say the same three things: an input, one ECHO of all the inputs, and the set of all nodes.
That needs no counting by origin. This has no rule of its own: at the first other message, or the first wait
in vain, `Broadcasts` is given all that was heard, and goes on as if it had run from the start.
On daemons it saves 30% of the time of a batch, and 12% of a lone decision's.
"""

from ..faults import Misbehaviour
from ..machine import Machine
from ..messages import Kind, Message
from ..pacing.waits import Waits
from ..vectors import check_packed

_INIT, _ECHO, _READY = Kind.INIT, Kind.ECHO, Kind.READY
_NOBODY = frozenset[int]()


class FastPath:
    __slots__ = ("_echo", "_echoers", "_machine", "_nodes", "everyone", "heard", "senders_of_sets")

    def __init__(self, machine: Machine) -> None:
        self.heard: list[tuple[int, Message]] = []
        self.senders_of_sets: set[int] = set()
        self.everyone = bytes(range(machine.parameters.nodes))
        self._machine, self._nodes = machine, machine.parameters.nodes
        self._echo: Message | None = None
        self._echoers: set[int] = set()

    def unanimous(self) -> bytes | None:
        return self.everyone if len(self.senders_of_sets) == self._nodes else None

    def take(self, sender: int, message: Message) -> bool:
        """False, with nothing recorded, unless it is the sender's first of the three."""
        machine, (kind, number, origins, values) = self._machine, message
        if kind == _ECHO:
            if sender in self._echoers or not (message == self._echo or self._is_first_echo(message)):
                return False
            self._echo = message
            self._echoers.add(sender)
            if len(self._echoers) == self._nodes:
                machine.inputs.update(enumerate(values))
            matters = len(self._echoers) in (machine.quorums.intersecting, self._nodes)
        elif kind != _INIT or origins != self.everyone[sender : sender + 1] or len(values) != 1:
            return False
        elif number == 0:
            if sender in machine.offers or not self._fits(sender, values[0]):
                return False
            machine.offers[sender] = values[0]
            matters = len(machine.offers) in (1, self._nodes)
        else:
            if number != 1 or sender in self.senders_of_sets or values[0] != self.everyone:
                return False
            self.senders_of_sets.add(sender)
            matters = len(self.senders_of_sets) == self._nodes
        self.heard.append((sender, message))
        if matters:
            machine.quiet = False
        return True

    def relay(self, waits: Waits) -> bool:
        """False if any other vote than the one ECHO is to be cast now."""
        machine, echoers, offers = self._machine, self._echoers, self._machine.offers
        if machine.decision is not None:
            return bool(machine.inputs)
        if machine.me not in echoers and len(offers) == self._nodes:
            machine.say(Message(_ECHO, 0, self.everyone, tuple([offers[node] for node in self.everyone])))
        if (
            machine.me not in echoers
            and offers
            and not waits.for_more_votes(0, _ECHO, offers.keys(), _NOBODY)
        ):
            return False
        if machine.quorums.intersecting <= len(echoers) < self._nodes:
            return waits.for_more_votes(0, _READY, set(self.everyone), _NOBODY)
        if machine.inputs and self.senders_of_sets:
            return waits.for_more_votes(1, _ECHO, self.senders_of_sets, _NOBODY)
        return True

    def offer_set(self) -> bool:
        """Whether it was due."""
        machine, me = self._machine, self._machine.me
        if due := bool(machine.inputs) and me not in self.senders_of_sets:
            machine.say(Message(_INIT, 1, self.everyone[me : me + 1], (self.everyone,)))
        return due

    def _is_first_echo(self, message: Message) -> bool:
        _, number, origins, values = message
        if self._echo or number or origins != self.everyone or len(values) != self._nodes:
            return False
        offers = self._machine.offers
        return all(offers[o] == v if o in offers else self._fits(o, v) for o, v in enumerate(values))

    def _fits(self, origin: int, value: bytes) -> bool:
        if self._echo:
            return value == self._echo.values[origin]
        try:
            return bool(check_packed(value, self._machine.parameters.agreed_dim))
        except Misbehaviour:
            return False
