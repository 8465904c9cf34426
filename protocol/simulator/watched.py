"""An honest replica, with the promises that last as long as its process: readiness, memory and accounting."""

import gc
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from types import FunctionType, ModuleType

from ..algorithms.catalog import MachineFactory
from ..behaviours.wrapper import earliest
from ..faults import Misbehaviour
from ..machine import Machine
from ..messages import Message
from ..parameters import Parameters
from ..replica.core import Replica
from ..replica.frames import Answer, Hello, Log, Page, decode_frame
from ..replica.participant import Output
from ..signing import SIGNATURE_BYTES, Signer
from ..vectors import COORDINATE_BYTES
from .disk import Disk
from .history import History
from .scenario import Scenario

# What work costs a daemon. It is counted where it is done, whatever the replica has charged for it.
_READ_SECONDS = 1.5e-5
_ROW_SECONDS = 5e-6
_STEP_SECONDS = 5e-5
_HONEST_FRAME_SECONDS = 3e-4
# A liar may waste 0.1 s at once, and all f together a twentieth of a core. Both have a margin here, since
# the liars' ordinary part in the instances is counted too.
_BURST_SECONDS = 0.12
_WASTED_SHARE = 0.07
# A third of that twentieth, and of a burst.
_PROBED_SHARE = 0.05 / 3
_PROBED_BURST_SECONDS = 0.1 / 3
_BYTE_SECONDS = 1e-8
_SMALL_FRAME_BYTES = 4096


class Watched(Replica):
    """`carried` has the stretches of each peer's log that have ever reached this node."""

    def __init__(
        self,
        scenario: Scenario,
        me: int,
        disk: Disk,
        signer: Signer,
        now: float,
        machines: MachineFactory,
        history: History,
        carried: dict[int, set[range]],
    ) -> None:
        super().__init__(scenario.parameters, me, disk, signer, scenario.settings, now, machines)
        self._scenario, self._me, self._disk, self._history = scenario, me, disk, history
        self._carried, self._started_at = carried, now
        self._hellos: dict[int, int | None] = {}
        """For each linked peer, how long it has said that its log is."""
        self._quorum = scenario.parameters.nodes - scenario.parameters.faults - 1
        self._ever_linked: set[int] = set()
        self._unread, self._rejoining = True, disk.identity.condition == "rejoining"
        self._unpaid_seconds = 0.0
        self._probed_seconds: dict[int, float] = defaultdict(float)
        most, nodes = scenario.settings.max_open_instances, scenario.parameters.nodes
        self._room = max(2 * most, self.open_instances) + (nodes - 1) * max(1, most // nodes)

    def connected(self, peer: int) -> None:
        self._hellos[peer] = None
        self._ever_linked.add(peer)
        super().connected(peer)

    def disconnected(self, peer: int) -> None:
        self._hellos.pop(peer, None)
        self._unread |= len(self._hellos) < self._quorum
        super().disconnected(peer)

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        if peer not in self._scenario.liars:
            self._unpaid_seconds -= _HONEST_FRAME_SECONDS
            hello, entries = _positions(frame)
            self._carried.setdefault(peer, set()).add(entries)
            if hello is not None and peer in self._hellos:
                self._hellos[peer] = hello
            if len(frame) > _SMALL_FRAME_BYTES:
                self._check_probes(peer, frame, now)
        before = self.deadline
        useful = super().receive(peer, frame, now)
        if not self.needs_turn and earliest(before, self.deadline) != before:
            self._history.violated("pacing", f"node {self._me} has an earlier deadline, and asks for no turn")
        self._check_share(peer)
        return useful

    def advance(self, now: float) -> Output:
        before = self._work_seconds()
        if self._scenario.evicts_eagerly and self._sweep_at is not None:
            self._sweep_at = now
        output = super().advance(now)
        self._unpaid_seconds += self._work_seconds() - before
        if self._rejoining and self._disk.identity.condition == "sound":
            self._rejoining = False
            self._history.on_rejoined(self._me, self._ever_linked)
        if self._unread:
            self._check_readiness()
        if self._scenario.liars:
            self._check_accounts(now)
        self._check_room()
        return output

    def _work_seconds(self) -> float:
        disk, steps = self._disk, self._history.machine_steps
        return disk.reads * _READ_SECONDS + disk.rows * _ROW_SECONDS + steps * _STEP_SECONDS

    def _check_readiness(self) -> None:
        read = sum(
            peer in self._scenario.liars or (length is not None and _reach(self._carried[peer]) >= length)
            for peer, length in self._hellos.items()
        )
        self._unread = read < self._quorum
        if self._unread and not self.behind:
            self._history.violated("readiness", f"node {self._me} is ready, having read only {read} logs")

    def _check_accounts(self, now: float) -> None:
        """A daemon times the reading of each frame itself. This is the work that is done later."""
        share = _WASTED_SHARE * (now - self._started_at) / max(1, self._scenario.parameters.faults)
        if self._unpaid_seconds > (limit := len(self._scenario.liars) * (_BURST_SECONDS + share)):
            detail = (
                f"node {self._me} has worked {self._unpaid_seconds:.3f} s for the liars, over {limit:.3f} s"
            )
            self._history.violated("accounting", detail)

    def _check_probes(self, peer: int, frame: bytes, now: float) -> None:
        """The liars' pages take under a third of what an honest peer will repeat for this node."""
        if isinstance(answer := decode_frame(frame), Answer):
            unopened = (chunk for name, chunk in answer.entries if self._disk.peek(name) is None)
            self._probed_seconds[peer] += _BYTE_SECONDS * sum(map(len, unopened))
            share = _PROBED_SHARE * (now - self._started_at) / max(1, self._scenario.parameters.faults)
            if self._probed_seconds[peer] > _PROBED_BURST_SECONDS + share:
                self._history.violated("accounting", f"node {self._me} probes node {peer} past its share")

    def _check_share(self, peer: int) -> None:
        """One page of the peer's log may be in its buffer beside its quota."""
        settings, (ids, size) = self._scenario.settings, self._pending.usage(peer)
        if ids > 2 * settings.quota_instances or size > settings.quota_bytes:
            self._history.violated(
                "memory", f"node {self._me} holds {ids} ids and {size} bytes for node {peer}"
            )

    def _check_room(self) -> None:
        if self.open_instances > self._room:
            for_peers = sum(entry.record.input is None for entry in self._table.in_memory.values())
            if for_peers > self._room:
                self._history.violated(
                    "memory", f"node {self._me} has {for_peers} instances open for its peers"
                )


def longest_message_bytes(p: Parameters) -> int:
    """No honest node passes on more than two values of each origin, each signed by at most f+1."""
    value = max(p.nodes, p.dim * COORDINATE_BYTES + (p.faults + 1) * (1 + SIGNATURE_BYTES))
    return 2 * p.nodes * (1 + value)


def holds(machine: Machine, message: Message) -> bool:
    """Whether the machine keeps the largest part of the message."""
    largest = max(message.origins, message.values, *message.values, key=len)
    seen: set[int] = set()
    stack: list[object] = [machine]
    while stack:
        if (item := stack.pop()) is largest:
            return True
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            stack += gc.get_referents(item)
    return False


@lru_cache(64)
def _positions(data: bytes) -> tuple[int | None, range]:
    """The length that a frame greets with, and the entries that it accounts for."""
    with suppress(Misbehaviour):
        match decode_frame(data):
            case Hello(length):
                return length, range(0)
            case Log(after, upto) | Page(after, upto):
                return None, range(after, upto)
            case _:
                pass
    return None, range(0)


def _reach(stretches: set[range]) -> int:
    """How far they cover a log from its beginning."""
    reach = 0
    for stretch in sorted(stretches, key=lambda each: each.start):
        reach = max(reach, stretch.stop) if stretch.start <= reach else reach
    return reach
