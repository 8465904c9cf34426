"""Waiting on an installation's pods, and giving up with the cause."""

import time
from collections.abc import Callable
from contextlib import suppress

from ...node.config.directory import NodeConfig
from ...protocol import OperationError
from ..logs import log_ends
from .installation import Installation
from .kubectl import Kubectl, one_line
from .sighting import Sighting, last_event_time, look

# Each look at the pods is a process or two.
POLL_SECONDS = 1.0

# Time for a host to be made, and to pull the image.
_WAIT_SECONDS = 600.0
# Kubernetes tries again after ten seconds, so a passing fault gets a second chance.
_LASTING_SECONDS = 20.0
_REJOIN_ADVICE = (
    "\nOn Kubernetes, that is the Job in kubernetes/rejoin/: see Rejoin in docs/tasks/kubernetes.md."
)


class Waiter:
    def __init__(self, kubectl: Kubectl, installation: Installation, say: Callable[[str], None]) -> None:
        self._kubectl, self._installation, self._say = kubectl, installation, say
        self._troubled_since: dict[tuple[int, str | None], float] = {}
        self._applied_after = ""
        self.seen: dict[int, Sighting] = {}
        """By each node's index, as of the latest look."""

    def discount_past_events(self) -> None:
        self._applied_after = last_event_time(self._kubectl)

    def look(self) -> None:
        self.seen = look(self._kubectl, self._installation, self._applied_after)

    def check(self) -> None:
        """Look again, and raise OperationError if a node is in trouble that waiting will not mend."""
        self.look()
        for node in self._installation.layout.nodes:
            sighting = self.seen[node.me]
            key, obstacle = (node.me, sighting.identity), sighting.obstacle
            if sighting.ready:
                self._troubled_since.pop(key, None)
            elif obstacle and obstacle.lasting:
                # Not reset when it runs again, which a daemon that keeps ending does between times.
                since = self._troubled_since.setdefault(key, time.monotonic())
                if time.monotonic() - since >= _LASTING_SECONDS:
                    log = self.log(node) if obstacle.ended else ""
                    advice = _REJOIN_ADVICE if "bvc rejoin" in log else ""
                    raise OperationError(f"{node.name} {obstacle.words}{log_ends(log)}{advice}")

    def until(self, lacking: Callable[[NodeConfig, Sighting], str | None]) -> None:
        """Return once no node lacks anything. `lacking` gives the words that follow a node's name."""
        started, said = time.monotonic(), set()
        while True:
            self.check()
            nodes = self._installation.layout.nodes
            if not (
                late := [(node, words) for node in nodes if (words := lacking(node, self.seen[node.me]))]
            ):
                return
            # One that is held up explains more than those that wait for it.
            node, words = min(late, key=lambda pair: self.seen[pair[0].me].obstacle is None)
            obstacle, waited = self.seen[node.me].obstacle, time.monotonic() - started
            cause = f"{node.name} {obstacle.words if obstacle else words}"
            if waited >= _WAIT_SECONDS:
                raise OperationError(f"after {_WAIT_SECONDS:g} s, {cause}{log_ends(self.log(node))}")
            if waited >= _LASTING_SECONDS and cause not in said:
                said.add(cause)
                self._say(f"Still waiting: {cause}")
            time.sleep(POLL_SECONDS)

    def log(self, node: NodeConfig) -> str:
        with suppress(OperationError):
            text = self._kubectl.run(
                "logs", self._installation.pod(node), "--container", "bvc", "--tail", "100"
            )
            return "\n".join(map(one_line, text.splitlines()))
        return ""
