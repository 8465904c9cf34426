"""The links of a topic other than the default. It is dialled only at peers whose default link offers it."""

import asyncio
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

# A liar can make every peer speak in a topic that it has overrun. All of them get one part in this many.
_WEAKER_RATIO = 3


class _Dialling(NamedTuple):
    turns: asyncio.Semaphore
    budget: Budget


class Neighbours:
    """What the topics share of each peer, so that more topics do not give a liar more of the CPU."""

    def __init__(self, default: Mesh, parameters: Parameters) -> None:
        self.default, self.faults = default, parameters.faults
        price = WASTE_RATIO * max(1, self.faults)
        burst_seconds = 2 * limits.MAX_TOPICS * limits.HANDSHAKE_CPU_SECONDS
        turns = max(1, limits.TOPIC_DIALS // parameters.nodes)
        self.dialling = {
            index: _Dialling(asyncio.Semaphore(turns), Budget(price, price, burst_seconds))
            for index in default.peers
        }
        self._budgets = {(index, self.faults): peer.budget for index, peer in default.peers.items()}

    def budget(self, index: int, faults: int) -> Budget:
        """One for each f. Too many liars can get an honest peer throttled, but only where they are so."""
        price = WASTE_RATIO * max(faults, self.faults)
        shares = len(self.default.peers) * (_WEAKER_RATIO if faults < self.faults else 1)
        return self._budgets.setdefault((index, faults), Budget(shares, price))


class TopicMesh(Mesh):
    def __init__(
        self, config: NodeConfig, contexts: PeerContexts, receiver: Receiver, log: Log, neighbours: Neighbours
    ) -> None:
        super().__init__(config, contexts, receiver, log)
        self._name, self._neighbours = config.topic or "", neighbours
        self.rejections = neighbours.default.rejections
        for index, peer in self.peers.items():
            peer.misbehaviour = neighbours.default.peers[index].misbehaviour
            peer.budget = neighbours.budget(index, config.cluster.parameters.faults)

    def is_offered(self, index: int) -> bool:
        return self._obstacle(index) is None

    def has_other_shape(self, index: int) -> bool:
        return self._offer_of(index) not in (None, self.hello.fingerprint[:OFFER_BYTES])

    def comparison(self, peer: Peer) -> Comparison | None:
        """The default link tells of the cluster files."""
        return None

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
