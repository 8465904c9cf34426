"""A cluster's nodes, and the relay between them, as processes on this machine."""

import resource
import shutil
import signal
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...node.config.directory import NodeConfig
from ...node.rejoin import rejoin_stores
from ...protocol import OperationError, UsageError
from ..ports import LOOPBACK, reserved_ports
from ..relay import Condition, Link, Route
from .processes import Processes, describe_exit

LOG_FILE = "node.log"

_STOP_SECONDS = 10.0
# Each end dials through a listener of its own, and both may be connected at once.
_DESCRIPTORS_PER_LINK = 6
_SPARE_DESCRIPTORS = 32


class Daemons:
    """A `Backend` of `deploy/testing`. `inherited` are the BVC_* variables that every node gets."""

    poll_seconds = 0.02

    def __init__(
        self,
        processes: Processes,
        homes: Sequence[Path],
        modules: Path,
        inherited: Mapping[str, str],
        resources: ExitStack,
    ) -> None:
        self._processes, self._homes, self._modules, self._resources = processes, homes, modules, resources
        self.pids: dict[int, int] = {}
        """Of each node's latest process."""
        self._inherited, self._relayed = inherited, set[Link]()
        self._relay_pid: int | None = None
        self._detours: dict[Route, str] = {}

    def addresses(self) -> list[tuple[str, str]]:
        ports = self._resources.enter_context(reserved_ports(2 * len(self._homes)))
        each = [f"{LOOPBACK}:{port}" for port in ports]
        return list(zip(each[::2], each[1::2], strict=True))

    def supply(self, modules: Collection[str]) -> None:
        """The daemons have their owner's import path."""

    def start(self, variables: Mapping[int, Mapping[str, str]]) -> None:
        for node, own in variables.items():
            home, environment = (
                self._homes[node],
                {**self._inherited, **own, **self._detour_variables(node, own)},
            )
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
        rejoin_stores(config)

    def ended(self, nodes: Collection[int]) -> dict[int, str]:
        codes = self._processes.exit_codes()
        if self._relay_pid and self._relay_pid in codes:
            raise OperationError(f"the relay {describe_exit(codes[self._relay_pid])}")
        return {node: describe_exit(codes[self.pids[node]]) for node in nodes if self.pids[node] in codes}

    def log(self, node: int) -> str:
        path = self._homes[node] / LOG_FILE
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    def relay(self, links: Collection[Link]) -> None:
        self._relayed = set(links)

    def impose(self, conditions: Sequence[Condition]) -> None:
        self._order(conditions)

    def reset(self, links: Collection[Link]) -> None:
        self._order({"reset": sorted(links)})

    def _signal(self, nodes: Collection[int], number: signal.Signals) -> None:
        for node in nodes:
            self._processes.signal(self.pids[node], number)

    def _config(self, node: int, variables: Mapping[str, str]) -> NodeConfig:
        return NodeConfig.load(self._homes[node], {**self._inherited, **variables}, {"byzantine": ""})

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
            self._detours[route] = f"{LOOPBACK}:{self._order({'listen': route})}"
        return self._detours[route]

    def _order(self, order: object) -> Any:
        if self._relay_pid is None:
            self._relay_pid = self._processes.start_relay()
        return self._processes.order_relay(order)


def check_descriptors(links: int, nodes: int) -> None:
    """Short of sockets, the relay would cut links that should be sound. It raises its own soft limit."""
    needed = links * _DESCRIPTORS_PER_LINK + _SPARE_DESCRIPTORS
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < needed:
        raise UsageError(
            f"cannot cut or delay {links:,} links between {nodes} processes: that takes {needed:,} open "
            f"files, and the limit is {hard:,}. Raise it, trouble fewer links, or run on compose"
        )
