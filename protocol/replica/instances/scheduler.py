"""Which machines to step next: those with news, and those whose timers have run out."""

import heapq
from collections.abc import Callable, Mapping
from itertools import islice

from ...machine import INLINE_GEOMETRY_SECONDS
from ...parameters import Parameters
from ..limits import FREE_PROMPTS, FREE_PROMPTS_PER_MESSAGE, TURN_SECONDS
from ..peer import Peer
from ..prices import STEP_COORDINATE_SECONDS, STEP_SECONDS
from .instance import Instance


class Scheduler:
    def __init__(self, parameters: Parameters, peers: Mapping[int, Peer]) -> None:
        self._peers = peers
        self._held: dict[str, None] = {}
        """The instances whose turn has come before this node may speak in them."""
        self._due: dict[str, None] = {}
        self._put_off: dict[int, dict[str, None]] = {}
        """For each peer past its share, the instances whose machines have unread news from it."""
        self._timers: dict[str, float] = {}
        self._backlog: set[str] = set()
        self._heap: list[tuple[float, str]] = []
        """It may hold timers that have since been moved."""
        step_seconds = STEP_SECONDS + STEP_COORDINATE_SECONDS * parameters.nodes * parameters.dim
        step_seconds += min(parameters.round_geometry_seconds, INLINE_GEOMETRY_SECONDS) / 4
        self._steps_per_turn = max(1, int(TURN_SECONDS / step_seconds))

    @property
    def idle(self) -> bool:
        return not self._due

    @property
    def is_empty(self) -> bool:
        """Idle, and with nothing put off either."""
        return not (self._due or self._put_off)

    @property
    def backlog(self) -> int:
        """The instances that are waiting for messages. One that is stuck has no timer, and does not count."""
        return len(self._backlog)

    @property
    def deadline(self) -> float | None:
        if self._due:
            return 0.0
        heap = self._heap
        while heap and self._timers.get(heap[0][1]) != heap[0][0]:
            heapq.heappop(heap)
        if not self._put_off:
            return heap[0][0] if heap else None
        return min([self._peers[peer].foreground_at for peer in self._put_off] + [due for due, _ in heap[:1]])

    def expects(self, name: str) -> bool:
        return name in self._due or name in self._timers

    def put_off_by(self, name: str) -> set[int]:
        return {peer for peer, names in self._put_off.items() if name in names}

    def add(self, name: str) -> None:
        self._due[name] = None

    def prompt(self, instance: Instance, peer: int, now: float) -> bool:
        """The machine has had a message from this peer. False if its step is put off."""
        name = instance.name
        if name in self._due:
            return True
        count = instance.prompts[peer] = instance.prompts.get(peer, 0) + 1
        free = count <= FREE_PROMPTS + FREE_PROMPTS_PER_MESSAGE * instance.times_spoken
        if free or self._pays(peer, now):
            self._due[name] = None
            return True
        self._put_off.setdefault(peer, {})[name] = None
        return False

    def set_timer(self, instance: Instance) -> None:
        name, due = instance.name, instance.machine.deadline
        # A liar can open any number of spare instances, by seconding an honest node that proposed alone.
        if due is None or instance.is_spare or not instance.machine.counts_as_backlog:
            self._backlog.discard(name)
        else:
            self._backlog.add(name)
        if due is None:
            self._timers.pop(name, None)
        elif self._timers.get(name) != due:
            self._timers[name] = due
            heapq.heappush(self._heap, (due, name))

    def remove(self, name: str) -> None:
        self._due.pop(name, None)
        self._held.pop(name, None)
        self._timers.pop(name, None)
        self._backlog.discard(name)
        for names in self._put_off.values():
            names.pop(name, None)

    def take(self, now: float) -> list[str]:
        """The instances to step now. Each must then be given its timer, or removed."""
        while self._heap and self._heap[0][0] <= now:
            due, name = heapq.heappop(self._heap)
            if self._timers.get(name) == due:
                del self._timers[name]
                self._due[name] = None
        if self._put_off:
            self._take_up(now)
        taken = list(islice(self._due, self._steps_per_turn))
        for name in taken:
            del self._due[name]
        return taken

    def hold(self, taken: list[str], must_wait: Callable[[str], bool]) -> list[str]:
        """Keep back those that this node may not speak in yet, and give the rest."""
        for name in taken:
            if must_wait(name):
                self._held[name] = None
            else:
                self._held.pop(name, None)
        return [name for name in taken if name not in self._held]

    def is_held(self, name: str) -> bool:
        return name in self._held

    def release_held(self) -> None:
        self._due |= self._held
        self._held = {}

    def _take_up(self, now: float) -> None:
        for peer, names in list(self._put_off.items()):
            while names and self._pays(peer, now):
                name = next(iter(names))
                self._due[name] = names.pop(name)
            if not names:
                del self._put_off[peer]

    def _pays(self, peer: int, now: float) -> bool:
        if affordable := now >= self._peers[peer].foreground_at:
            self._peers[peer].charge_foreground(STEP_SECONDS, now, wasted=True)
        return affordable
