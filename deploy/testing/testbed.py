"""A cluster that is given inputs, and checks what comes of them."""

import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ...node import Instance, Unreachable
from ...node.config.files import StrPath
from ...protocol import Conflict, InvalidInput, OperationError, Overloaded, Parameters, UsageError
from ...protocol.vectors import Vector, check_input, unpack
from ..clock import now
from ..logs import last_lines
from ..results import InstanceResult, total_misbehaviour
from .checker import Account, check_accounts, least_patience_seconds
from .lifecycle import Lifecycle, Relayed

if TYPE_CHECKING:
    from ...protocol.behaviours import Behaviour

Inputs = Iterable[Iterable[float] | None] | Mapping[Any, Iterable[float] | None]
"""One for each node in order, or by node. None is no input."""

FAULTS_HEADING = "Faults so far:"

# How soon a daemon's death is noticed.
_WATCH_SECONDS = 0.25
# More messages than cross a slow link in turn in a usual instance.
_DELAYS_PER_DECISION = 50
_LOG_LINES = 6


class Testbed(Lifecycle):
    """A context manager that runs a daemon for each node, and leaves none behind. See `LocalCluster`."""

    # Not a class of tests, whatever its name says to pytest.
    __test__ = False

    def __init__(
        self,
        parameters: Parameters | None = None,
        *,
        directory: StrPath | None = None,
        byzantine: "Mapping[Any, str | type[Behaviour]] | None" = None,
        settings: Mapping[str, object] | None = None,
        autostart: bool = True,
        relay: Relayed = False,
        logs: StrPath | None = None,
        **fields: Any,
    ) -> None:
        if fields and parameters:
            raise UsageError(f"give either parameters or {', '.join(fields)}, not both")
        super().__init__(Parameters(**fields) if fields else parameters, directory, relay)
        self._autostart, self._logs = autostart, logs and Path(logs).absolute()
        self._clear_accounts()
        self._configure_all(settings or {})
        liars = byzantine or {}
        for node, behaviour in zip(self._distinct(liars), liars.values(), strict=True):
            self.configure(node, byzantine=behaviour)

    def __enter__(self) -> Self:
        if self._opened:
            return self
        try:
            self._clear_accounts()
            self._open()
            if self._autostart:
                self._start(self._nodes(()))
                self.wait_for_mesh()
        except BaseException:
            self.close()
            raise
        self._entered_at = now()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                self._settle()
        finally:
            self.close()

    def propose(self, instance: str, inputs: Inputs) -> None:
        """Give each node its input. That of a node that is down or paused waits for it to come back."""
        __tracebackhide__ = True
        vectors = self._vectors(inputs)
        self.check()
        with self._lock:
            self._begun_at.setdefault(instance, now())
            present, liars = [node for node in self._answering if node in vectors], self.byzantine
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
        """Wait for every honest node that is running to decide, and raise AssertionError if a promise broke.

        The honest inputs are those given to `propose`, and those that the nodes report. `inputs` adds those
        that other code gave to nodes that are now down or paused, or have lost their stores.
        """
        __tracebackhide__ = True
        if timeout_seconds is None:
            delays = _DELAYS_PER_DECISION * self._links.longest_delay_seconds
            timeout_seconds = least_patience_seconds(self.parameters) + delays
        elif not timeout_seconds >= 0:
            raise UsageError(f"timeout_seconds must be 0 or more, not {timeout_seconds!r}")
        for node, vector in self._vectors({} if inputs is None else inputs).items():
            if node in self._unaskable:
                self._accounts[node].offered(instance, vector)
        asked_at, liars = now(), self.byzantine
        begun_at = self._begun_at.setdefault(instance, asked_at)
        honest = [node for node in self._answering if node not in liars]
        for node in honest:
            self._await_decision(node, instance, asked_at + timeout_seconds)
        seconds = now() - begun_at
        # Another program may have given an input to a node since it was asked.
        for node in self._answering:
            self._ask(node, instance)
        self.check()
        result, broken = check_accounts(
            instance,
            self.parameters,
            dict(zip(self.names, self._accounts, strict=True)),
            liars={self.names[node]: behaviour for node, behaviour in liars.items()},
            running=[self.names[node] for node in honest],
            seconds=seconds,
            misbehaviour=total_misbehaviour(self.client(node).status()["misbehaviour"] for node in honest),
        )
        if broken:
            raise AssertionError(f"{self._explain(result, broken)}\n\n{self._describe()}")
        return result

    def _settle(self) -> None:
        """`check`, but also for a behaviour of the user's whose mistake is only now ending its daemon."""
        __tracebackhide__ = True
        if self._opened and self._owned:
            for node in self._answering:
                if node in self._parcels and ":" in self._parcels[node].name:
                    self._get(node, "probe")
            self.check()

    def _describe(self) -> str:
        """The faults so far and the end of each log. It saves the logs, and says where."""
        if not self._opened:
            return ""
        faults = [f"{at - self._entered_at:8.2f} s  {words}" for at, words in self._faults]
        lines = [FAULTS_HEADING, *(faults or ["  none"])]
        for node, name in enumerate(self.names):
            if ending := last_lines(self._latest_log(node), _LOG_LINES):
                lines += ["", f"The log of {name} ends:", *(f"  {line}" for line in ending)]
        kept = self.save_logs()
        return "\n".join(lines + ["", f"The whole logs are in {kept}"] * bool(kept))

    def save_logs(self, directory: StrPath | None = None) -> Path | None:
        """Copy them where they outlast the cluster, and return where, unless there are none."""
        if not self._opened or not (logs := {name: log for name in self.names if (log := self.log(name))}):
            return None
        if directory is None:
            directory = self._logs = self._logs or tempfile.mkdtemp(prefix="bvc-logs-")
        Path(directory).mkdir(parents=True, exist_ok=True)
        for name, log in logs.items():
            Path(directory, f"{name}.log").write_text(log, encoding="utf-8")
        return Path(directory)

    @property
    def _unaskable(self) -> list[int]:
        """The nodes that may have had inputs which they cannot now report."""
        answering = self._answering
        return [n for n, account in enumerate(self._accounts) if account.lost_store or n not in answering]

    def _clear_accounts(self) -> None:
        self._entered_at = now()
        self._accounts = [Account() for _ in self.names]
        self._begun_at: dict[str, float] = {}
        self._held: list[list[tuple[str, Vector]]] = [[] for _ in self.names]

    def _returned(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            while held := self._next_held(node):
                self._offer(node, *held)

    def _next_held(self, node: int) -> tuple[str, Vector] | None:
        with self._lock:
            return self._held[node].pop(0) if self._held[node] and node in self._answering else None

    def _store_lost(self, node: int) -> None:
        self._accounts[node].forget(self._begun_at)

    def _vectors(self, inputs: Inputs) -> dict[int, Vector]:
        """All are checked before any is given."""
        if isinstance(inputs, Mapping):
            nodes, given = self._distinct(inputs), list(inputs.values())
        else:
            nodes, given = self._nodes(()), list(inputs) if isinstance(inputs, Iterable) else []
        if len(given) != len(nodes):
            raise InvalidInput(f"give {len(nodes)} inputs, not {len(given)}: None stands for no input")
        vectors = {}
        for node, vector in zip(nodes, given, strict=True):
            try:
                if vector is not None:
                    vectors[node] = unpack(check_input(self.parameters, vector))
            except InvalidInput as error:
                raise InvalidInput(f"{self.names[node]}: {error}") from None
        return vectors

    def _offer(self, node: int, instance: str, vector: Vector) -> None:
        account, lying, starts = self._accounts[node], node in self.byzantine, self._starts[node]
        try:
            reply = self.client(node).propose(instance, vector)
        except Unreachable as error:
            account.offered(instance, vector)
            with self._lock:
                # Another thread has taken the node away, and may have brought it back.
                if away := node not in self._answering or self._starts[node] != starts:
                    self._held[node].append((instance, vector))
            if not away:
                raise self._silence(node, error) from None
            self._returned([node])
            return
        except Overloaded:
            if lying:
                return
            raise
        except Conflict as error:
            # Either it has another input, or the instance has ended without one.
            if (reply := self._get(node, instance)) and reply.input is not None:
                raise Conflict(f"{self.names[node]}: {error}") from None
        account.answered(instance, reply)

    def _await_decision(self, node: int, instance: str, deadline: float) -> None:
        __tracebackhide__ = True
        while True:
            turn_ends = min(deadline, now() + _WATCH_SECONDS)
            reply = self._ask(node, instance, max(0.0, turn_ends - now()))
            if (reply and reply.decided) or now() >= deadline:
                return
            self.check()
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
            raise self._silence(node, error) from None

    def _explain(self, result: InstanceResult, broken: Sequence[tuple[str, str]]) -> str:
        from .explanation import explain

        absent = {
            name: "paused" if node in self._paused else "down"
            for node, name in enumerate(self.names)
            if node not in self._answering
        }
        accounts = zip(self.names, self._accounts, strict=True)
        forgetful = [name for name, account in accounts if result.instance in account.forgotten]
        return explain(result, broken, absent, forgetful, [self.names[node] for node in self._unaskable])
