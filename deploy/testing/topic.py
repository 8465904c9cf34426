"""One topic of a test's cluster: it is given inputs, and checks what comes of them."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ...node import AsyncClient, Client, Instance, Unreachable
from ...protocol import Conflict, InvalidInput, OperationError, Overloaded, Parameters, UsageError
from ...protocol.vectors import Vector, check_input, unpack
from ..clock import now
from ..results import InstanceResult, total_misbehaviour
from .checker import Account, check_accounts, least_patience_seconds
from .files import NodeName
from .lifecycle import Lifecycle

Inputs = Iterable[Iterable[float] | None] | Mapping[Any, Iterable[float] | None]
"""One for each node in order, or by node. None is no input."""

# How soon a daemon's death is noticed.
_WATCH_SECONDS = 0.25
# More messages than cross a slow link in turn in a usual instance.
_DELAYS_PER_DECISION = 50


class ClusterTopic:
    """What `cluster.topic(name)` gives. The default topic has no name."""

    def __init__(
        self, cluster: Lifecycle, name: str | None, parameters: Parameters, describe: Callable[[], str]
    ) -> None:
        self.parameters = parameters
        self._cluster, self._name, self._describe = cluster, name, describe
        self._clear()

    def client(self, node: NodeName) -> Client:
        """The cluster keeps and closes it."""
        client = self._cluster.client(node)
        return client if self._name is None else client.topic(self._name)

    def async_client(self, node: NodeName) -> AsyncClient:
        """A new one, for the caller to close."""
        client = self._cluster.async_client(node)
        return client if self._name is None else client.topic(self._name)

    def propose(self, instance: str, inputs: Inputs) -> None:
        __tracebackhide__ = True
        vectors = self._vectors(inputs)
        self._cluster.check()
        with self._cluster._lock:
            self._begun_at.setdefault(instance, now())
            present, liars = (
                [node for node in self._cluster._answering if node in vectors],
                self._cluster.byzantine,
            )
            for node in vectors.keys() - present:
                self._held[node].append((instance, vectors[node]))
        # The liars go first, as an input that comes after the decision would test nothing.
        for nodes in ([n for n in present if n in liars], [n for n in present if n not in liars]):
            with ThreadPoolExecutor(max(1, len(nodes))) as pool:
                offers = [pool.submit(self._offer, node, instance, vectors[node]) for node in nodes]
            for error in filter(None, (offer.exception() for offer in offers)):
                # Ours explain themselves, and a thread pool's frames would only bury that.
                raise error.with_traceback(None) if isinstance(error, UsageError | OperationError) else error

    def expect_agreement(
        self, instance: str, *, timeout_seconds: float | None = None, inputs: Inputs | None = None
    ) -> InstanceResult:
        __tracebackhide__ = True
        if timeout_seconds is None:
            delays = _DELAYS_PER_DECISION * self._cluster._links.longest_delay_seconds
            timeout_seconds = least_patience_seconds(self.parameters) + delays
        elif not timeout_seconds >= 0:
            raise UsageError(f"timeout_seconds must be 0 or more, not {timeout_seconds!r}")
        for node, vector in self._vectors({} if inputs is None else inputs).items():
            if node in self._unaskable:
                self._accounts[node].offered(instance, vector)
        asked_at, liars = now(), self._cluster.byzantine
        begun_at = self._begun_at.setdefault(instance, asked_at)
        honest = [node for node in self._cluster._answering if node not in liars]
        for node in honest:
            self._await_decision(node, instance, asked_at + timeout_seconds)
        seconds = now() - begun_at
        # Another program may have given an input to a node since it was asked.
        for node in self._cluster._answering:
            self._ask(node, instance)
        self._cluster.check()
        result, broken = check_accounts(
            instance,
            self.parameters,
            dict(zip(self._cluster.names, self._accounts, strict=True)),
            liars={self._cluster.names[node]: behaviour for node, behaviour in liars.items()},
            running=[self._cluster.names[node] for node in honest],
            seconds=seconds,
            misbehaviour=total_misbehaviour(self.client(node).status()["misbehaviour"] for node in honest),
        )
        if broken:
            raise AssertionError(f"{self._explain(result, broken)}\n\n{self._describe()}")
        return result

    @property
    def _unaskable(self) -> list[int]:
        """The nodes that may have had inputs which they cannot now report."""
        answering = self._cluster._answering
        return [n for n, account in enumerate(self._accounts) if account.lost_store or n not in answering]

    def _clear(self) -> None:
        self._accounts = [Account() for _ in self._cluster.names]
        self._begun_at: dict[str, float] = {}
        self._held: list[list[tuple[str, Vector]]] = [[] for _ in self._cluster.names]

    def _returned(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            while held := self._next_held(node):
                self._offer(node, *held)

    def _next_held(self, node: int) -> tuple[str, Vector] | None:
        with self._cluster._lock:
            return self._held[node].pop(0) if self._held[node] and node in self._cluster._answering else None

    def _store_lost(self, node: int) -> None:
        self._accounts[node].forget(self._begun_at)

    def _vectors(self, inputs: Inputs) -> dict[int, Vector]:
        """All are checked before any is given."""
        if isinstance(inputs, Mapping):
            nodes, given = self._cluster._distinct(inputs), list(inputs.values())
        else:
            nodes, given = self._cluster._nodes(()), list(inputs) if isinstance(inputs, Iterable) else []
        if len(given) != len(nodes):
            raise InvalidInput(f"give {len(nodes)} inputs, not {len(given)}: None stands for no input")
        vectors = {}
        for node, vector in zip(nodes, given, strict=True):
            try:
                if vector is not None:
                    vectors[node] = unpack(check_input(self.parameters, vector))
            except InvalidInput as error:
                raise InvalidInput(f"{self._cluster.names[node]}: {error}") from None
        return vectors

    def _offer(self, node: int, instance: str, vector: Vector) -> None:
        account, lying, starts = (
            self._accounts[node],
            node in self._cluster.byzantine,
            self._cluster._starts[node],
        )
        try:
            reply = self.client(node).propose(instance, vector)
        except Unreachable as error:
            account.offered(instance, vector)
            with self._cluster._lock:
                # Another thread has taken the node away, and may have brought it back.
                if away := node not in self._cluster._answering or self._cluster._starts[node] != starts:
                    self._held[node].append((instance, vector))
            if not away:
                raise self._cluster._silence(node, error) from None
            self._returned([node])
            return
        except Overloaded:
            if lying:
                return
            raise
        except Conflict as error:
            # Either it has another input, or the instance has ended without one.
            if (reply := self._get(node, instance)) and reply.input is not None:
                raise Conflict(f"{self._cluster.names[node]}: {error}") from None
        account.answered(instance, reply)

    def _await_decision(self, node: int, instance: str, deadline: float) -> None:
        __tracebackhide__ = True
        while True:
            turn_ends = min(deadline, now() + _WATCH_SECONDS)
            reply = self._ask(node, instance, max(0.0, turn_ends - now()))
            if (reply and reply.decided) or now() >= deadline:
                return
            self._cluster.check()
            # An instance that has failed or expired is reported at once, and may yet be decided.
            time.sleep(max(0.0, turn_ends - now()))

    def _ask(self, node: int, instance: str, wait: float = 0.0) -> Instance | None:
        __tracebackhide__ = True
        account = self._accounts[node]
        promised, reply = account.promised(instance), self._get(node, instance, wait)
        account.hold_to(promised, reply)
        if reply:
            account.note(reply)
        return reply

    def _get(self, node: int, instance: str, wait: float = 0.0) -> Instance | None:
        __tracebackhide__ = True
        try:
            return self.client(node).get(instance, wait=wait)
        except Unreachable as error:
            raise self._cluster._silence(node, error) from None

    def _explain(self, result: InstanceResult, broken: Sequence[tuple[str, str]]) -> str:
        from .explanation import explain

        absent = {
            name: "paused" if node in self._cluster._paused else "down"
            for node, name in enumerate(self._cluster.names)
            if node not in self._cluster._answering
        }
        accounts = zip(self._cluster.names, self._accounts, strict=True)
        forgetful = [name for name, account in accounts if result.instance in account.forgotten]
        return explain(
            result, broken, absent, forgetful, [self._cluster.names[node] for node in self._unaskable]
        )
