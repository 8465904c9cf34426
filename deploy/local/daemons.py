"""A cluster's nodes as processes on this machine, with a relay in a thread of their owner."""

import asyncio
import os
import resource
import shutil
import signal
import threading
from collections.abc import Collection, Coroutine, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ...node.config.directory import NodeConfig
from ...node.store.rejoining import rejoin_store
from ...protocol import UsageError
from ..ports import LOOPBACK, reserved_ports
from ..relay import Condition, Link, Relay, Route
from .processes import Processes, describe_exit

LOG_FILE = "node.log"

_Result = TypeVar("_Result")

_STOP_SECONDS = 10.0
# Each end dials through a listener of its own, and both may be connected at once.
_DESCRIPTORS_PER_LINK = 6
# A caller's stream, proposals and questions, and the cluster's own client.
_DESCRIPTORS_PER_NODE = 4
_SPARE_DESCRIPTORS = 32


class Daemons:
    """A `Backend` of `deploy/testing`."""

    poll_seconds = 0.02

    def __init__(
        self, processes: Processes, homes: Sequence[Path], modules: Path, resources: ExitStack
    ) -> None:
        self._processes, self._homes, self._modules, self._resources = processes, homes, modules, resources
        self.pids: dict[int, int] = {}
        """Of each node's latest process."""
        self._relay, self._relayed = Relay(), set[Link]()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._detours: dict[Route, str] = {}

    def addresses(self) -> list[tuple[str, str]]:
        ports = self._resources.enter_context(reserved_ports(2 * len(self._homes)))
        each = [f"{LOOPBACK}:{port}" for port in ports]
        return list(zip(each[::2], each[1::2], strict=True))

    def supply(self, modules: Collection[str]) -> None:
        """The daemons have their owner's import path."""

    def start(self, variables: Mapping[int, Mapping[str, str]]) -> None:
        for node, own in variables.items():
            home, environment = self._homes[node], {**own, **self._detour_variables(node, own)}
            self.pids[node] = self._processes.start([str(home)], environment, home / LOG_FILE, self._modules)

    def end(self, nodes: Collection[int], *, gently: bool) -> None:
        self._signal(nodes, signal.SIGTERM if gently else signal.SIGKILL)
        self.resume(nodes)
        self._processes.wait([self.pids[node] for node in nodes], kill_after_seconds=_STOP_SECONDS)

    def pause(self, nodes: Collection[int]) -> None:
        self._signal(nodes, signal.SIGSTOP)

    def resume(self, nodes: Collection[int]) -> None:
        self._signal(nodes, signal.SIGCONT)

    def replace_store(self, node: int, variables: Mapping[str, str]) -> None:
        config = self._config(node, variables)
        data = config.data_directory
        if self._homes[node].resolve() not in data.resolve().parents:
            raise UsageError(f"{data} is not inside {self._homes[node]}, and so is left alone")
        if data.exists():
            shutil.rmtree(data.resolve())
        rejoin_store(data, config.cluster.fingerprint, config.name)

    def ended(self, nodes: Collection[int]) -> dict[int, str]:
        codes = self._processes.exit_codes()
        return {node: describe_exit(codes[self.pids[node]]) for node in nodes if self.pids[node] in codes}

    def log(self, node: int) -> str:
        path = self._homes[node] / LOG_FILE
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    def relay(self, links: Collection[Link]) -> None:
        self._relayed = set(links)

    def impose(self, conditions: Sequence[Condition]) -> None:
        self._on_loop(self._relay.impose(conditions))

    def _signal(self, nodes: Collection[int], number: signal.Signals) -> None:
        for node in nodes:
            self._processes.signal(self.pids[node], number)

    def _config(self, node: int, variables: Mapping[str, str]) -> NodeConfig:
        return NodeConfig.load(self._homes[node], {**os.environ, **variables}, {"byzantine": ""})

    def _detour_variables(self, node: int, variables: Mapping[str, str]) -> dict[str, str]:
        """The relay passes each connection on to where the node itself would have dialled."""
        if not (peers := [sum(link) - node for link in self._relayed if node in link]):
            return {}
        config = self._config(node, variables)
        dialled = config.settings.peer_addresses | {
            config.cluster.names[peer]: self._detour(Route(node, peer, *config.dial_address(peer)))
            for peer in peers
        }
        return {"BVC_PEER_ADDRESSES": ",".join(f"{name}={address}" for name, address in dialled.items())}

    def _detour(self, route: Route) -> str:
        if route not in self._detours:
            self._detours[route] = f"{LOOPBACK}:{self._on_loop(self._relay.listen(LOOPBACK, route))}"
        return self._detours[route]

    def _on_loop(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        if self._loop is None:
            self._loop = self._resources.enter_context(_background_loop())
            self._resources.callback(lambda: self._on_loop(self._relay.close()))
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


def claim_descriptors(links: int, nodes: int) -> None:
    """The relay runs in this process. Short of sockets, it would cut links that should be sound."""
    in_use = len(os.listdir("/dev/fd"))
    needed = in_use + links * _DESCRIPTORS_PER_LINK + nodes * _DESCRIPTORS_PER_NODE + _SPARE_DESCRIPTORS
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise UsageError(
                f"cannot cut or delay {links:,} links between {nodes} processes: that takes {needed:,} open "
                f"files, and the limit is {soft:,}. Raise it, trouble fewer links, or run on compose"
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
