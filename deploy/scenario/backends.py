"""What a scenario asks of a cluster, and a cluster of processes that provides it."""

import asyncio
import shutil
import threading
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ..local import LocalCluster
from ..ports import LOOPBACK
from .relay import Condition, Relay, Route
from .story import NodeAction, Scenario

_Result = TypeVar("_Result")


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
