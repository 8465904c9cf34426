"""One node's process and disk."""

from collections.abc import Set
from hashlib import blake2b

from ..algorithms.catalog import MachineFactory
from ..behaviours import create_participant
from ..behaviours.wrapper import Wrapper
from ..machine import Machine, Step
from ..parameters import Parameters
from ..replica.core import Replica
from ..replica.frames import decode_chunk
from ..replica.memory import MemoryStorage
from ..replica.participant import Participant
from ..replica.storage import Batch
from ..signing import SIGNATURE_BYTES, Signer
from .history import History
from .scenario import Scenario
from .withholding import Withholding


class Host:
    def __init__(
        self, scenario: Scenario, index: int, history: History, machines: MachineFactory, awake: set[int]
    ) -> None:
        self.index = index
        self.honest = index not in scenario.liars
        self.storage = _ObservedStorage(index, history) if self.honest else MemoryStorage()
        self.participant: Participant | None = None
        self.steps = 0
        self.alarm_at: float | None = None
        self._scenario, self._history, self._machines, self._awake = scenario, history, machines, awake

    def start(self, now: float) -> None:
        """Start as a daemon does, from nothing but the disk."""
        scenario, signer = self._scenario, HashSigner(self.index)
        arguments = (scenario.parameters, self.index, self.storage, signer, scenario.settings, now)
        if self.honest:
            self.participant = Replica(*arguments, self._create_machine)
        else:
            self.participant = create_participant(scenario.liars[self.index], *arguments, scenario.seed)
        self.woken()

    def woken(self) -> Participant | None:
        """The participant, if it is running, for an event. It takes a step at the end of this tick."""
        self._awake.add(self.index)
        return self.participant

    def _create_machine(self, parameters: Parameters, me: int, instance: str, signer: Signer) -> Machine:
        machine = self._machines(parameters, me, instance, signer)
        if self._scenario.scheduler == "apart" and not parameters.synchronous:
            machine = Withholding(machine, f"{self._scenario.seed} {instance}").as_machine()
        return _Observed(machine, instance, self._history).as_machine()


class _Observed(Wrapper):
    def __init__(self, inner: Machine, instance: str, history: History) -> None:
        super().__init__(inner)
        self.receive = inner.receive
        self._instance, self._history = instance, history

    def advance(self, now: float, expected: Set[int]) -> Step:
        inner = self.inner
        inner.input, delivered = self.input, list(inner.inputs)
        step = inner.advance(now, expected)
        if step.messages:
            self._history.on_speech(self._instance, inner, step.messages, delivered)
        return step


class _ObservedStorage(MemoryStorage):
    def __init__(self, node: int, history: History) -> None:
        super().__init__()
        self._node, self._history = node, history

    def commit(self, batch: Batch) -> None:
        super().commit(batch)
        for said in batch.said:
            self._history.on_logged(said.instance, self._node, decode_chunk(said.chunk))


class HashSigner:
    """A keyed hash, far quicker than Ed25519. No liar is handed another node's signer, so none can forge."""

    def __init__(self, me: int) -> None:
        self._me = me

    def sign(self, statement: bytes) -> bytes:
        return _signature(self._me, statement)

    def verify(self, node: int, statement: bytes, signature: bytes) -> bool:
        return signature == _signature(node, statement)


def _signature(node: int, statement: bytes) -> bytes:
    return blake2b(statement, digest_size=SIGNATURE_BYTES, salt=bytes([node])).digest()
