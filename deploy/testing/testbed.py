"""A test's cluster: its topics, and what it tells of a failure."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ...node import Cluster
from ...node.config.cluster import view_of
from ...node.config.files import StrPath
from ...protocol import Parameters, UsageError
from ..clock import now
from ..logs import last_lines
from ..results import InstanceResult
from .lifecycle import Lifecycle, Relayed
from .topic import ClusterTopic, Inputs

if TYPE_CHECKING:
    from ...protocol.behaviours import Behaviour

FAULTS_HEADING = "Faults so far:"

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
        topics: Mapping[str, Parameters | Mapping[str, Any]] | None = None,
        **fields: Any,
    ) -> None:
        if fields and parameters:
            raise UsageError(f"give either parameters or {', '.join(fields)}, not both")
        super().__init__(Parameters(**fields) if fields else parameters, directory, relay)
        self._autostart, self._logs = autostart, logs and Path(logs).absolute()
        self._declare_topics(topics or {})
        shapes = {None: self.parameters, **self._shapes}
        self._topics = {
            name: ClusterTopic(self, name, shape, self._describe) for name, shape in shapes.items()
        }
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

    def topic(self, name: str) -> ClusterTopic:
        """It has its own `propose`, `expect_agreement`, `client`, `async_client` and `parameters`."""
        if name not in self._topics:
            # One may have been added to the cluster's files since.
            parameters = view_of(Cluster.load(self.directory), name).parameters
            self._topics.setdefault(name, ClusterTopic(self, name, parameters, self._describe))
        return self._topics[name]

    def propose(self, instance: str, inputs: Inputs) -> None:
        """Give each node its input, from a list in the nodes' order or a dict by node. None is no input.

        The input of a node that is down or paused waits for it to come back.
        """
        __tracebackhide__ = True
        self._topics[None].propose(instance, inputs)

    def expect_agreement(
        self, instance: str, *, timeout_seconds: float | None = None, inputs: Inputs | None = None
    ) -> InstanceResult:
        """Wait for every honest node that is running to decide, and raise AssertionError if a promise broke.

        It waits for 30 s, plus the waits of the algorithm and 50 times the longest delay, unless
        `timeout_seconds` is given.

        The honest inputs are those given to `propose`, and those that the nodes report. `inputs` adds those
        that other code gave to nodes that are now down or paused, or have lost their stores.

        A node that has lost its store counts as one of the `faults` in every instance that had begun by then.
        It is excused from durability there, but must still learn the decision. Its inputs still count as
        honest, since the others may have used them before the loss.
        """
        __tracebackhide__ = True
        return self._topics[None].expect_agreement(instance, timeout_seconds=timeout_seconds, inputs=inputs)

    def _settle(self) -> None:
        """`check`, but also for a behaviour of the user's whose mistake is only now ending its daemon."""
        __tracebackhide__ = True
        if self._opened and self._owned:
            for node in self._answering:
                if node in self._parcels and ":" in self._parcels[node].name:
                    self._topics[None]._get(node, "probe")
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
        """Copy the logs where they outlast the cluster, and return where, unless there are none."""
        if not self._opened or not (logs := {name: log for name in self.names if (log := self.log(name))}):
            return None
        if directory is None:
            directory = self._logs = self._logs or tempfile.mkdtemp(prefix="bvc-logs-")
        Path(directory).mkdir(parents=True, exist_ok=True)
        for name, log in logs.items():
            Path(directory, f"{name}.log").write_text(log, encoding="utf-8")
        return Path(directory)

    def _clear_accounts(self) -> None:
        self._entered_at = now()
        for topic in self._topics.values():
            topic._clear()

    def _returned(self, nodes: Sequence[int]) -> None:
        for topic in list(self._topics.values()):
            topic._returned(nodes)

    def _store_lost(self, node: int) -> None:
        for topic in list(self._topics.values()):
            topic._store_lost(node)
