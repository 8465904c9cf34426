"""Two honest copies of a node with one key, as in Twins: equivocation with no attack code.

The copies share one replica, so both are as durable and as bounded in memory as an honest node. In its log
the second copy's messages are marked by an offset to their kind.
"""

from collections.abc import Iterable, Set

from ..jobs import Work
from ..machine import Machine, Step
from ..means import Exact
from ..messages import Message
from ..parameters import Parameters
from ..signing import Signer
from .base import Behaviour, same_for_each_side
from .wrapper import Wrapper

_MARK = 64


class Twin(Behaviour):
    """Both copies hear everything. The first speaks to the near side, and the second to the far side."""

    @same_for_each_side
    def tell(self, instance: str, peer: int, message: Message) -> Iterable[Message]:
        second = message.kind >= _MARK
        return (_unmarked(message),) if second == (peer in self._plot(instance).far_side) else ()

    def _create_machine(self, parameters: Parameters, me: int, instance: str, signer: Signer) -> Machine:
        first, second = self._honest_machine(instance), self._honest_machine(instance)
        second.input = self._plot(instance).encoded_stories[1]
        return _Pair(first, second).as_machine()


class _Pair(Wrapper):
    def __init__(self, first: Machine, second: Machine) -> None:
        super().__init__(first)
        self._second, second.hints = second, first.hints

    def receive(self, sender: int, message: Message) -> bool:
        if sender == self.inner.me:
            return (self._second if message.kind >= _MARK else self.inner).receive(sender, _unmarked(message))
        self._second.receive(sender, message)
        return self.inner.receive(sender, message)

    def solved(self, job: Work, result: Exact) -> None:
        self.inner.solved(job, result)
        self._second.solved(job, result)

    def advance(self, now: float, expected: Set[int]) -> Step:
        self.inner.input = self.input
        step, other = self.inner.advance(now, expected), self._second.advance(now, expected)
        step.messages += [message._replace(kind=message.kind + _MARK) for message in other.messages]
        step.jobs += other.jobs
        step.ask |= other.ask
        step.fetches += other.fetches
        self.due = self._second.deadline
        return step

    def release(self) -> None:
        self.inner.release()
        self._second.release()

    def is_final_message(self, message: Message) -> bool:
        return self.inner.is_final_message(_unmarked(message))


def _unmarked(message: Message) -> Message:
    return message._replace(kind=message.kind % _MARK)
