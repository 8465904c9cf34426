"""Whether this node may speak, from what its peers remember of it, and where it only learns."""

from collections.abc import Mapping, Set

from ...parameters import Parameters
from ..frames import Hello, Incarnation
from ..participant import Doubt
from ..storage import Identity, LogEntry, Position
from ..storage.writes import WriteBatch
from .incarnations import Finding, PeerIncarnation, compare


class Recovery:
    def __init__(
        self,
        parameters: Parameters,
        writes: WriteBatch,
        identity: Identity,
        positions: Mapping[int, Position],
        *,
        heedless: bool,
    ) -> None:
        self.identity, self._heedless = identity, heedless
        self._writes, self._quorums = writes, parameters.quorums
        self._own = Incarnation(identity.store, identity.rejoined_at, identity.start, writes.log.released)
        self.peers = {peer: PeerIncarnation(position.seen) for peer, position in positions.items()}
        self._findings: dict[int, Finding | None] = {}
        self._speakers: dict[str, set[int]] = {}
        self._settle()

    def hello(self, seen: Incarnation) -> Hello:
        return Hello(self._writes.log.released, self._own, self.rejoining, seen)

    def told(self, peer: int, seen: Incarnation) -> Doubt | None:
        if self._heedless:
            return None
        finding = self._findings[peer] = compare(self.hello(Incarnation()), seen)
        if [*self._findings.values()].count("forgot") >= self._quorums.one_honest:
            self._save(self.identity._replace(condition="forgotten"))
        self._settle()
        return finding and Doubt(f"node-{finding}")

    def rejoined(self) -> None:
        self._save(self.identity._replace(condition="sound"))
        self._settle()
        self._speakers.clear()

    def had_begun(self, name: str, peers: Set[int]) -> bool:
        return len(self._speakers.get(name, set()) | peers) >= self._quorums.one_honest

    def spoke(self, name: str, peers: Set[int]) -> None:
        self._speakers.setdefault(name, set()).update(peers)

    def speakers(self, name: str) -> list[int]:
        return sorted(self._speakers.get(name, ()))

    def closed(self, name: str) -> None:
        self._speakers.pop(name, None)

    def may_have_forgotten(self, name: str, entries: list[LogEntry]) -> bool:
        at = self.identity.rejoined_at
        return bool(at and (self._writes.is_marked(name) or (entries and entries[0].sequence < at)))

    def _settle(self) -> None:
        self.forgotten = self.identity.condition == "forgotten"
        self.rejoining = self.identity.condition == "rejoining"
        greeted = len(self._findings) >= self._quorums.available - 1
        self.may_learn = (greeted or self._heedless) and not self.forgotten
        self.may_vote = self.may_learn and not self.rejoining

    def _save(self, identity: Identity) -> None:
        if identity != self.identity:
            self.identity = identity
            self._writes.set_identity(identity)
