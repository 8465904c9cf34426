"""Waiting for a cluster's nodes to answer and to link, whatever they run as."""

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from ..node import Client
from ..protocol import OperationError, UsageError
from .clock import now
from .logs import log_ends
from .relay import Link

# Limits for a machine in trouble: every wait ends as soon as its condition holds.
_START_SECONDS = 180.0
_LIAR_LINK_SECONDS = 10.0
# A topic may have stopped, or be missing at some node, and that holds up nothing else for longer than this.
TOPIC_SECONDS = 30.0


@dataclass(frozen=True)
class Linking:
    """A node is an index into `names`."""

    names: Sequence[str]
    client: Callable[[int], Client]
    check: Callable[[], None]
    """Raises OperationError if a node has ended, which then need not be waited for."""
    log: Callable[[int], str]
    poll_seconds: float

    def linked(self, node: int) -> set[str] | None:
        """The names of the node's connected peers, or None if it does not answer."""
        try:
            peers = self.client(node).status()["peers"]
        except (OperationError, UsageError):
            # Perhaps another program has the port, in which case the daemon is about to say so and exit.
            return None
        return {name for name, peer in peers.items() if peer["connected"]}

    def wait_for_apis(self, nodes: Iterable[int]) -> None:
        self._require(nodes, lambda node: self.linked(node) is not None, "did not answer")

    def wait_for_mesh(self, nodes: Sequence[int], liars: Collection[int], cut: Collection[Link] = ()) -> None:
        """Return once every two honest ones of these nodes are linked, unless their link is cut."""
        honest = [node for node in nodes if node not in liars]

        def linked_to(peers: Sequence[int]) -> Callable[[int], bool]:
            def condition(node: int) -> bool:
                wanted = [p for p in peers if p != node and (min(node, p), max(node, p)) not in cut]
                return {self.names[peer] for peer in wanted} <= (self.linked(node) or set())

            return condition

        self._require(honest, linked_to(honest), "did not reach its peers")
        # A liar need not keep its links, but one that is not yet heard, even by a liar, would test less.
        if lying := [node for node in nodes if node in liars]:
            self._first_late(nodes, linked_to(nodes), _LIAR_LINK_SECONDS)
        self._first_late(honest, lambda node: self._has_topic_links(node, nodes, cut), TOPIC_SECONDS)
        self._first_late(lying[1:], lambda node: self._has_topic_links(node, lying, cut), _LIAR_LINK_SECONDS)

    def _has_topic_links(self, node: int, peers: Sequence[int], cut: Collection[Link]) -> bool:
        """Whether no topic's link to those peers is still being made."""
        wanted = [
            self.names[peer]
            for peer in peers
            if peer != node and (min(node, peer), max(node, peer)) not in cut
        ]
        try:
            topics = self.client(node).status().get("topics", {}).values()
        except (OperationError, UsageError):
            return False
        links = (topic["peers"][name] for topic in topics if topic["running"] for name in wanted)
        return all(link["connected"] or not link["offered"] for link in links)

    def _require(self, nodes: Iterable[int], condition: Callable[[int], bool], failure: str) -> None:
        if (late := self._first_late(nodes, condition, _START_SECONDS)) is not None:
            words = f"{self.names[late]} {failure} in {_START_SECONDS:g} s"
            raise OperationError(words + log_ends(self.log(late)))

    def _first_late(
        self, nodes: Iterable[int], condition: Callable[[int], bool], seconds: float
    ) -> int | None:
        """Poll one node at a time, the last to be started first, to leave the cores to the daemons."""
        deadline = now() + seconds
        for node in reversed(list(nodes)):
            while not condition(node):
                self.check()
                if now() > deadline:
                    return node
                time.sleep(self.poll_seconds)
        return None
