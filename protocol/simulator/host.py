"""One node's process and disk."""

from collections import Counter
from collections.abc import Callable, Set
from functools import partial
from hashlib import blake2b

from ..algorithms.catalog import MachineFactory
from ..algorithms.rounds import Rounds
from ..behaviours import create_participant
from ..behaviours.wrapper import Wrapper
from ..bounds import SET_BASED
from ..jobs import Job
from ..machine import Machine, Step
from ..messages import Kind, Message
from ..parameters import Parameters
from ..replica.frames import Hello, Incarnation, Log, encode_frame
from ..replica.participant import Participant
from ..replica.storage.memory import MemoryStorage
from ..signing import SIGNATURE_BYTES, Signer
from ..statements import signed_bytes
from ..vectors import Packed
from . import delivery
from .ambush import Ambush
from .clock import Clock
from .disk import Disk
from .history import History
from .liars import LIARS
from .scenario import Scenario
from .watched import Watched, holds, longest_message_bytes
from .withholding import Withholding

_FAR = 1 << 60

Older = Callable[
    [Scenario, int, Disk, Signer, float, Callable[[MachineFactory], MachineFactory]], Participant | None
]
"""Gives the replica of an earlier release for a node's start, or None for today's.

Its last argument wraps that release's machines for the checks.
"""


class Host:
    """`disks` is shared by all the hosts, and each honest one adds its own."""

    def __init__(
        self,
        scenario: Scenario,
        index: int,
        history: History,
        clock: Clock,
        machines: MachineFactory,
        awake: set[int],
        disks: dict[int, Disk],
        older: Older | None,
    ) -> None:
        self.index = index
        self.honest = index not in scenario.liars
        if self.honest:
            disks[index] = Disk(index, scenario.retention, history, clock, self.woken)
        self.disk = disks.get(index)
        self.participant: Participant | None = None
        self.signer = HashSigner(index)
        self.stale_seat: int | None = None
        """A seat whose latest key this node's cluster file lacks."""
        self.steps = 0
        self._older = older
        self.alarm_at: float | None = None
        self._scenario, self._history, self._machines, self._awake = scenario, history, machines, awake
        self._disks, self.storage = disks, self.disk or MemoryStorage()
        self._carried: dict[int, set[range]] = {}

    def start(self, now: float) -> None:
        """Start as a daemon does, from nothing but the disk."""
        scenario, signer = self._scenario, self.signer
        self._solved: Counter[tuple[str, Job]] = Counter()
        if self.disk:
            observed = partial(partial, self._create_machine, self.disk)
            if self.index in self._history.older:
                # Nothing watched the frames that an older replica read, so its own record of them is taken.
                for peer, position in self.disk.recover().positions.items():
                    self._carried.setdefault(peer, set()).add(range(position.cursor))
            older = self._older and self._older(scenario, self.index, self.disk, signer, now, observed)
            self._history.older |= {self.index} if older else set()
            machines = observed(self._machines)
            self.participant = older or Watched(
                scenario, self.index, self.disk, signer, now, machines, self._history, self._carried
            )
        else:
            name = scenario.liars[self.index]
            create = LIARS.get(name) or partial(create_participant, name)
            self.participant = create(
                scenario.parameters, self.index, self.storage, signer, scenario.settings, now, scenario.seed
            )
        self.participant.set_key_counts(self.index, self.key_counts(self))
        self.woken()

    def key_counts(self, listener: "Host") -> list[int]:
        """How many keys this node says that each seat has had. Each had two before the run.

        A stale seat stands in for the holder of its retired key, who has the same old file as the listener.
        """
        stale = listener.stale_seat if listener.stale_seat == self.index else self.stale_seat
        seats = range(self._scenario.parameters.nodes)
        return [2 + (seat == self.signer.replaced) - (seat == stale) for seat in seats]

    def meet_thief(self, seat: int, now: float) -> None:
        """It has the seat's old key, and has gone again before this node takes the new one."""
        if participant := self.woken():
            participant.connected(seat)
            participant.receive(seat, encode_frame(Hello(_FAR, Incarnation(7, _FAR, 1, _FAR), True)), now)
            participant.receive(seat, encode_frame(Log(_FAR, _FAR + 1, ())), now)
            participant.disconnected(seat)

    def install(self, seat: int) -> None:
        """Take the cluster file in which that seat has a new key."""
        self._history.note(self.index, f"takes the new key of node {seat}")
        self.signer.replaced = seat
        if participant := self.woken():
            participant.forget_signatures()
            participant.set_key_counts(self.index, self.key_counts(self))

    def woken(self) -> Participant | None:
        """The participant, if it is running, for an event. It takes a step at the end of this tick."""
        self._awake.add(self.index)
        return self.participant

    def _create_machine(
        self, disk: Disk, machines: MachineFactory, parameters: Parameters, me: int, name: str, signer: Signer
    ) -> Machine:
        history, record = self._history.instances[name], disk.peek(name)
        if record and record.life == "asleep":
            # If the last machine had everything, this one is owed only what is new.
            delivery.creditor(name, history, self._disks, me)
            history.evicted_heard.setdefault(me, []).append(history.heard.get(me, set()))
            disk.loaded(name)
        else:
            history.evicted_heard.pop(me, None)
            history.served.discard(me)
        bare = machine = machines(parameters, me, name, signer)
        if parameters.algorithm in SET_BASED and me not in self._history.older:
            bare._solve = partial(self._solve, name, bare._solve, set())
        if self._scenario.scheduler == "apart" and not parameters.synchronous:
            seed, has_leaders = f"{self._scenario.seed} {name}", parameters.algorithm == "identical"
            machine = (
                Ambush(machine, seed, name) if has_leaders else Withholding(machine, seed)
            ).as_machine()
        return _Observed(machine, bare, name, self._scenario, self._history).as_machine()

    def _solve(
        self, name: str, solve: Callable[[Job], Packed | None], own: set[Job], job: Job
    ) -> Packed | None:
        """`own` has what this machine has solved. Equal inputs can give its successor the same job afresh."""
        if job not in own:
            own.add(job)
            self._solved[name, job] += 1
            if self._solved[name, job] > self._scenario.parameters.nodes:
                detail = f"{name}: node {self.index} keeps solving the same geometry"
                self._history.violated("accounting", detail)
        return solve(job)


class _Observed(Wrapper):
    """`bare` is the machine without the scheduler's wrapping."""

    def __init__(
        self, inner: Machine, bare: Machine, instance: str, scenario: Scenario, history: History
    ) -> None:
        super().__init__(inner)
        self._bare, self._instance, self._history = bare, instance, history
        self._liars, self._longest_bytes = scenario.liars, longest_message_bytes(scenario.parameters)
        self._heard = history.instances[instance].heard[bare.me] = set[tuple[int, Message]]()

    @property
    def quiet(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.inner.quiet

    def receive(self, sender: int, message: Message) -> bool:
        taken = self.inner.receive(sender, message)
        if sender not in self._liars:
            self._heard.add((sender, message))
            if not taken and sender in (instance := self._history.instances[self._instance]).forgetful:
                instance.disowned.add((self._bare.me, sender))
        elif taken and (size := _size(message)) > self._longest_bytes and holds(self._bare, message):
            detail = (
                f"{self._instance}: node {self._bare.me} keeps a message of {size} bytes from node {sender}"
            )
            self._history.violated("memory", detail)
        return taken

    def advance(self, now: float, expected: Set[int]) -> Step:
        inner, bare = self.inner, self._bare
        # The step begins with this, and the checks must know what it finds.
        for broadcasts in bare._rounds if isinstance(bare, Rounds) else ():
            broadcasts.count()
        inner.input, delivered = self.input, list(bare.inputs)
        held = [set(values) for values in bare._values] if isinstance(bare, Rounds) else []
        step = inner.advance(now, expected)
        for kind, number, _, values in step.messages if held else ():
            if kind == Kind.INIT and 0 < number <= len(held):
                self._history.on_set(self._instance, bare.me, held[number - 1], values[0])
        self._history.on_step(self._instance, bare)
        if step.messages:
            self._history.on_speech(self._instance, bare, step.messages, delivered)
        return step


def _size(message: Message) -> int:
    return len(message.origins) + sum(map(len, message.values))


class HashSigner:
    """A keyed hash, far quicker than Ed25519. No liar is handed another node's signer, so none can forge."""

    cluster = "simulated"

    def __init__(self, me: int) -> None:
        self._me = me
        self.replaced: int | None = None
        """The seat that this node knows by its second key."""

    def sign(self, statement: bytes) -> bytes:
        return _signature(self._me, statement, new_key=self._me == self.replaced)

    def verify(self, node: int, statement: bytes, signature: bytes) -> bool:
        return signature == _signature(node, statement, new_key=node == self.replaced)

    def verify_retired(self, node: int, statement: bytes, signature: bytes) -> bool:
        return node == self.replaced and signature == _signature(node, statement, new_key=False)

    def certify(self, payload: bytes) -> bytes:
        return self.sign(signed_bytes(payload))

    def is_certified(self, node: int, payload: bytes, signature: bytes) -> bool:
        return self.verify(node, signed_bytes(payload), signature)


def _signature(node: int, statement: bytes, *, new_key: bool) -> bytes:
    return blake2b(statement, digest_size=SIGNATURE_BYTES, salt=bytes([node, new_key])).digest()
