"""State machines with a part replaced."""

from collections.abc import Callable, Mapping, Set
from typing import Any, cast

from ..machine import Machine, Step
from ..vectors import Packed, Vector, pack, unpack


class Wrapper:
    """Stands in for a machine, and passes on whatever a subclass does not define."""

    quiet = False

    def __init__(self, inner: Machine) -> None:
        self.inner = inner
        self.input: Packed | None = None
        self.due: float | None = None
        """When the wrapper itself must next be advanced."""

    def __getattr__(self, name: str) -> Any:
        if name == "inner":
            # A copy is still being made.
            raise AttributeError(name)
        return getattr(self.inner, name)

    @property
    def deadline(self) -> float | None:
        return earliest(self.due, self.inner.deadline)

    def as_machine(self) -> Machine:
        return cast(Machine, self)


class Claiming(Wrapper):
    """Gives the machine an input of the liar's choosing in place of the one proposed."""

    def __init__(
        self,
        inner: Machine,
        claim: Callable[[Vector | None, Mapping[int, Vector]], Vector | None],
        patience_seconds: Callable[[Mapping[int, Vector]], float],
    ) -> None:
        super().__init__(inner)
        self._claim, self._patience_seconds = claim, patience_seconds
        self._seen, self._seen_at = -1, 0.0

    def advance(self, now: float, expected: Set[int]) -> Step:
        inner, self.due = self.inner, None
        if inner.input is None:
            seen = {node: unpack(vector) for node, vector in inner.offers.items() if node != inner.me}
            given = unpack(self.input) if self.input else None
            if len(seen) != self._seen:
                self._seen, self._seen_at = len(seen), now
            if now < (due := self._seen_at + self._patience_seconds(seen)):
                self.due = due
            elif (claimed := self._claim(given, seen)) is not None:
                inner.input = pack([x + 0.0 for x in claimed])
        return inner.advance(now, expected)


def earliest(first: float | None, second: float | None) -> float | None:
    return second if first is None else first if second is None else min(first, second)
