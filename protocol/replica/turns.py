"""Which machines to step next: those with news, and those whose timers have run out."""

import heapq
from itertools import islice

from ..machine import INLINE_GEOMETRY_SECONDS
from ..parameters import Parameters
from .allowance import Allowance
from .instance import OpenInstance

# One turn steps no more machines than take about this long, so that links and clients are not kept waiting.
_TURN_SECONDS = 0.05
STEP_SECONDS = 1e-4
_COORDINATE_SECONDS = 2e-7
# A peer may prompt this many steps of an instance, and this many more each time that this node speaks in it.
# That covers an honest peer's part. Further ones come out of its allowance.
FREE_PROMPTS = 4
FREE_PROMPTS_PER_SPEECH = 2


class Turns:
    def __init__(self, parameters: Parameters, allowances: dict[int, Allowance]) -> None:
        self._allowances = allowances
        self._due: dict[str, None] = {}
        self._put_off: dict[int, dict[str, None]] = {}
        """For each peer past its allowance, the instances whose machines have unread news from it."""
        self._timers: dict[str, float] = {}
        self._backlog: set[str] = set()
        self._heap: list[tuple[float, str]] = []
        """It may hold timers that have since been moved."""
        step_seconds = STEP_SECONDS + _COORDINATE_SECONDS * parameters.nodes * parameters.dim
        step_seconds += min(parameters.round_geometry_seconds, INLINE_GEOMETRY_SECONDS) / 4
        self._steps_per_turn = max(1, int(_TURN_SECONDS / step_seconds))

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
        return min([self._allowances[peer].free_at for peer in self._put_off] + [due for due, _ in heap[:1]])

    def expects(self, instance: str) -> bool:
        return instance in self._due or instance in self._timers

    def put_off_by(self, instance: str) -> set[int]:
        return {peer for peer, instances in self._put_off.items() if instance in instances}

    def add(self, instance: str) -> None:
        self._due[instance] = None

    def prompt(self, entry: OpenInstance, peer: int, now: float) -> bool:
        """The machine has had a message from this peer. False if its step is put off."""
        instance = entry.record.instance
        if instance in self._due:
            return True
        count = entry.prompts[peer] = entry.prompts.get(peer, 0) + 1
        free = count <= FREE_PROMPTS + FREE_PROMPTS_PER_SPEECH * entry.speeches
        if free or self._pays(peer, now):
            self._due[instance] = None
            return True
        self._put_off.setdefault(peer, {})[instance] = None
        return False

    def set_timer(self, entry: OpenInstance) -> None:
        instance, due = entry.record.instance, entry.machine.deadline
        # A liar can open any number of spare instances, by seconding an honest node that proposed alone.
        if due is None or entry.is_spare or not entry.machine.counts_as_backlog:
            self._backlog.discard(instance)
        else:
            self._backlog.add(instance)
        if due is None:
            self._timers.pop(instance, None)
        elif self._timers.get(instance) != due:
            self._timers[instance] = due
            heapq.heappush(self._heap, (due, instance))

    def remove(self, instance: str) -> None:
        self._due.pop(instance, None)
        self._timers.pop(instance, None)
        self._backlog.discard(instance)
        for instances in self._put_off.values():
            instances.pop(instance, None)

    def take(self, now: float) -> list[str]:
        """The instances to step now. Each must then be given its timer, or removed."""
        while self._heap and self._heap[0][0] <= now:
            due, instance = heapq.heappop(self._heap)
            if self._timers.get(instance) == due:
                del self._timers[instance]
                self._due[instance] = None
        if self._put_off:
            self._take_up(now)
        taken = list(islice(self._due, self._steps_per_turn))
        for instance in taken:
            del self._due[instance]
        return taken

    def _take_up(self, now: float) -> None:
        for peer, instances in list(self._put_off.items()):
            while instances and self._pays(peer, now):
                instance = next(iter(instances))
                self._due[instance] = instances.pop(instance)
            if not instances:
                del self._put_off[peer]

    def _pays(self, peer: int, now: float) -> bool:
        allowance = self._allowances[peer]
        if affordable := now >= allowance.free_at:
            allowance.spend(STEP_SECONDS, now)
        return affordable
