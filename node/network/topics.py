"""The links of a topic other than the default. It is dialled only at peers whose default link offers it."""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

from ...protocol import Parameters
from ...protocol.rate_limit import WASTE_RATIO
from .. import limits
from ..config.directory import NodeConfig
from ..logs import Log
from .budget import Budget
from .hello import OFFER_BYTES, Comparison
from .link import Link
from .mesh import Mesh, Peer, Receiver
from .tls import PeerContexts


class _Dialling(NamedTuple):
    turns: asyncio.Semaphore
    budget: Budget


class Neighbours:
    """What the other topics share: the default topic's links, and the pace at which each peer is dialled."""

    def __init__(self, default: Mesh, parameters: Parameters) -> None:
        self.default = default
        price = WASTE_RATIO * max(1, parameters.faults)
        burst_seconds = 2 * limits.MAX_TOPICS * limits.HANDSHAKE_CPU_SECONDS
        turns = max(1, limits.TOPIC_DIALS // parameters.nodes)
        self.dialling = {
            index: _Dialling(asyncio.Semaphore(turns), Budget(price, price, burst_seconds))
            for index in default.peers
        }


class TopicMesh(Mesh):
    def __init__(
        self,
        config: NodeConfig,
        contexts: PeerContexts,
        receiver: Receiver,
        log: Log,
        budgets: Mapping[int, Budget],
        neighbours: Neighbours,
    ) -> None:
        super().__init__(config, contexts, receiver, log, budgets)
        self._name, self._neighbours = config.topic or "", neighbours
        self.rejections = neighbours.default.rejections
        for index, peer in self.peers.items():
            peer.misbehaviour = neighbours.default.peers[index].misbehaviour

    def is_offered(self, index: int) -> bool:
        return self._obstacle(index) is None

    def has_other_shape(self, index: int) -> bool:
        return self._offer_of(index) not in (None, self.hello.fingerprint[:OFFER_BYTES])

    def comparison(self, peer: Peer) -> Comparison | None:
        """The default link tells of the cluster files."""
        return None

    def _first_dials_seconds(self) -> float:
        """`Neighbours` paces them."""
        return 0.0

    def _offer_of(self, index: int) -> bytes | None:
        hello = self._neighbours.default.peers[index].hello
        return hello.topics.get(self._name) if hello else None

    def _obstacle(self, index: int) -> str | None:
        if not self._neighbours.default.peers[index].link:
            return "the default topic has no link to it"
        if self.has_other_shape(index):
            return "its cluster file gives this topic another shape"
        return None if self._offer_of(index) else "it does not run this topic"

    async def _dial(self, index: int) -> Link | None:
        peer, (turns, budget) = self.peers[index], self._neighbours.dialling[index]
        while obstacle := self._obstacle(index):
            if self.has_other_shape(index) and obstacle != peer.problem:
                self._log.warning(
                    "peer gives this topic another shape: remove it, and add a new name", peer=peer.name
                )
            peer.problem = None if peer.link else obstacle
            await self._neighbours.default.peers[index].greeted.wait()
        async with turns:
            await asyncio.sleep(budget.pause_seconds())
            if peer.link or self._obstacle(index):
                return None
            budget.charge(limits.HANDSHAKE_CPU_SECONDS)
            link = await super()._dial(index)
            while link and not (link.up or link.closed):
                peer.changed.clear()
                await peer.changed.wait()
        return link
