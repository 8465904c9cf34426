"""What a scenario asks of a cluster, and a cluster of processes that provides it."""

import asyncio
import resource
import shutil
import threading
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ...protocol import UsageError
from ..local.cluster import LocalCluster
from ..ports import LOOPBACK
from .relay import Condition, Relay, Route
from .story import NodeAction, Scenario

_Result = TypeVar("_Result")

# Each end dials through a listener of its own, and both may be connected at once.
_DESCRIPTORS_PER_LINK = 6
# A caller's stream, proposals and questions, and the cluster's own client.
_DESCRIPTORS_PER_NODE = 4
_SPARE_DESCRIPTORS = 32


class Backend(Protocol):
    """Methods block until what they do has taken effect."""

    def open(self, resources: ExitStack) -> list[Path]:
        """Start the cluster, leave its removal to `resources`, and return the nodes' directories."""
        ...

    def inflict(self, action: NodeAction, nodes: Sequence[int]) -> None: ...

    def impose(self, conditions: Sequence[Condition]) -> None: ...

    def check(self) -> None:
        """Raise OperationError if a node has ended by itself."""
        ...

    def save_logs(self, directory: Path) -> None: ...


class ProcessBackend:
    def __init__(self, scenario: Scenario) -> None:
        self._links = scenario.troubled_links
        _claim_descriptors(len(self._links), scenario.parameters.nodes)
        self._cluster = LocalCluster(
            scenario.parameters, byzantine=scenario.liars, settings=scenario.settings, autostart=False
        )
        self._nodes = range(scenario.parameters.nodes)
        self._logs: list[Path] = []
        self._relay = Relay()

    def open(self, resources: ExitStack) -> list[Path]:
        cluster = resources.enter_context(self._cluster)
        self._logs = [cluster.log_path(node) for node in self._nodes]
        self._loop = resources.enter_context(_background_loop())
        resources.callback(lambda: self._on_loop(self._relay.close()))
        for node in self._nodes:
            peers = [sum(link) - node for link in self._links if node in link]
            cluster.configure(node, peer_addresses={cluster.names[p]: self._detour(node, p) for p in peers})
        cluster.start()
        cluster.wait_for_mesh()
        return [cluster.node_directory(node) for node in self._nodes]

    def inflict(self, action: NodeAction, nodes: Sequence[int]) -> None:
        # Killing or restarting a node would hide that it had died already.
        self.check()
        getattr(self._cluster, action)(*nodes)

    def impose(self, conditions: Sequence[Condition]) -> None:
        self._on_loop(self._relay.impose(conditions))

    def check(self) -> None:
        self._cluster.check()

    def save_logs(self, directory: Path) -> None:
        for log in filter(Path.exists, self._logs):
            shutil.copyfile(log, directory / f"{log.parent.name}.log")

    def _detour(self, caller: int, callee: int) -> str:
        route = Route(caller, callee, *self._cluster.peer_address(callee))
        return f"{LOOPBACK}:{self._on_loop(self._relay.listen(LOOPBACK, route))}"

    def _on_loop(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


def _claim_descriptors(links: int, nodes: int) -> None:
    """The relay runs in this process. Short of sockets, it would cut links that the story leaves sound."""
    needed = links * _DESCRIPTORS_PER_LINK + nodes * _DESCRIPTORS_PER_NODE + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise UsageError(
                f"cannot cut or delay {links:,} links between {nodes} processes: that takes {needed:,} open "
                f"files, and the limit is {soft:,}. Raise it, trouble fewer links, or use --on compose"
            ) from None


@contextmanager
def _background_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="relay", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
