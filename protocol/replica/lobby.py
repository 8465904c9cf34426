"""What peers have said in instances that this node has not opened. It is kept in memory only.

Each peer has a share of its own, and only its own messages can push its older ones out. A share holds ids,
each with the place in the peer's log where it was found, and as many of their messages as fit.
"""

from collections import OrderedDict
from collections.abc import Collection, Iterable
from itertools import chain

from .frames import count_messages
from .settings import Settings

# What holding a chunk costs beyond its bytes.
_CHUNK_OVERHEAD_BYTES = 128
# What is held for an instance is read when another peer opens it, and at that peer's cost. More than this
# is asked for instead.
_MOST_MESSAGES = 15


class _Share:
    def __init__(self) -> None:
        self.recent: OrderedDict[str, int] = OrderedDict()
        self.page: dict[str, int] = {}
        """The ids of the fetched page, which nothing pushes out while the other peers are asked."""
        self.chunks: OrderedDict[str, list[bytes]] = OrderedDict()
        """Of the ids whose every chunk has been kept since they came."""
        self.bytes = 0

    def __contains__(self, instance: str) -> bool:
        return instance in self.recent or instance in self.page

    def take_chunks(self, instance: str) -> list[bytes] | None:
        if (chunks := self.chunks.pop(instance, None)) is not None:
            self.bytes -= sum(map(len, chunks)) + _CHUNK_OVERHEAD_BYTES * len(chunks)
        return chunks


class Lobby:
    def __init__(self, settings: Settings, peers: Iterable[int]) -> None:
        self._settings = settings
        self._shares = {peer: _Share() for peer in peers}
        self._speakers: dict[str, tuple[int, ...]] = {}
        """For each id in some share, all the peers that are known to have spoken in it."""

    def __contains__(self, instance: str) -> bool:
        return instance in self._speakers

    def hold(self, peer: int, instance: str, position: int, chunk: bytes | None, *, fetched: bool) -> None:
        """With no chunk, the peer will have to repeat itself. Call `trim` or `end_page` afterwards."""
        share = self._shares[peer]
        if instance not in share:
            share.chunks[instance] = []
        if fetched and instance in share.recent:
            share.page[instance] = share.recent.pop(instance)
        ids = share.page if fetched or instance in share.page else share.recent
        ids[instance] = min(position, ids.get(instance, position))
        chunks = share.chunks.get(instance)
        if chunk is None or chunks is None or sum(map(count_messages, (chunk, *chunks))) > _MOST_MESSAGES:
            share.take_chunks(instance)
        else:
            chunks.append(chunk)
            share.bytes += len(chunk) + _CHUNK_OVERHEAD_BYTES
        while share.bytes > self._settings.quota_bytes:
            share.take_chunks(next(iter(share.chunks)))

    def spoke(self, peer: int, instance: str) -> int:
        """Note a speaker in an id that some share holds, and count them."""
        speakers = self._speakers.get(instance, ())
        if peer not in speakers:
            speakers = self._speakers[instance] = (*speakers, peer)
        return len(speakers)

    def leave(self, instance: str) -> dict[int, list[bytes] | None]:
        """Each speaker, with its chunks if the lobby has them all."""
        held: dict[int, list[bytes] | None] = {}
        for peer in self._speakers.pop(instance, ()):
            share = self._shares[peer]
            share.recent.pop(instance, None)
            share.page.pop(instance, None)
            held[peer] = share.take_chunks(instance)
        return held

    def speakers(self, instance: str) -> int:
        return len(self._speakers[instance])

    def page(self, peer: int) -> Collection[str]:
        """A view, which shrinks as the instances open."""
        return self._shares[peer].page.keys()

    def has_room_for_page(self, peer: int) -> bool:
        share = self._shares[peer]
        return len(share.recent) + len(share.page) <= self._settings.quota_instances

    def end_page(self, peer: int) -> None:
        """What is left of the page becomes the oldest of the share."""
        share = self._shares[peer]
        while share.page:
            instance, position = share.page.popitem()
            share.recent[instance] = position
            share.recent.move_to_end(instance, last=False)

    def is_over_quota(self, peer: int) -> bool:
        return len(self._shares[peer].recent) > self._settings.quota_instances

    def trim(self, peer: int) -> list[tuple[str, int]]:
        """Drop the peer's oldest ids beyond its quota. The caller must record their positions as owed."""
        share, dropped = self._shares[peer], []
        while self.is_over_quota(peer):
            instance, position = share.recent.popitem(last=False)
            share.take_chunks(instance)
            if not any(instance in self._shares[speaker] for speaker in self._speakers[instance]):
                del self._speakers[instance]
            dropped.append((instance, position))
        return dropped

    def earliest(self, peer: int) -> int | None:
        share = self._shares[peer]
        return min(chain(share.recent.values(), share.page.values()), default=None)

    def usage(self, peer: int) -> tuple[int, int]:
        """The ids and the bytes that the peer's share holds."""
        share = self._shares[peer]
        return len(share.recent) + len(share.page), share.bytes
