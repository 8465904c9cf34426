"""What peers have said in instances that this node has not opened. It is kept in memory only.

Each peer has a buffer of its own, and only its own messages can push its older ones out. A buffer holds ids,
each with the place in the peer's log where it was found, and as many of their messages as fit.
"""

from collections import OrderedDict
from collections.abc import Collection, Iterable
from itertools import chain

from ..frames import count_messages
from ..limits import MOST_BUFFERED_MESSAGES
from ..settings import Settings

# What holding a chunk costs beyond its bytes.
_CHUNK_OVERHEAD_BYTES = 128


class _Buffer:
    def __init__(self) -> None:
        self.recent: OrderedDict[str, int] = OrderedDict()
        self.page: dict[str, int] = {}
        """The ids of the fetched page, which nothing pushes out while the other peers are asked."""
        self.chunks: OrderedDict[str, list[bytes]] = OrderedDict()
        """Only of the ids whose every chunk has been kept. For any other, the peer is asked when it opens."""
        self.bytes = 0

    def __contains__(self, instance: str) -> bool:
        return instance in self.recent or instance in self.page

    def take_chunks(self, instance: str) -> list[bytes] | None:
        if (chunks := self.chunks.pop(instance, None)) is not None:
            self.bytes -= sum(map(len, chunks)) + _CHUNK_OVERHEAD_BYTES * len(chunks)
        return chunks


class PendingBuffers:
    def __init__(self, settings: Settings, peers: Iterable[int]) -> None:
        self._settings = settings
        self._buffers = {peer: _Buffer() for peer in peers}
        self._speakers: dict[str, tuple[int, ...]] = {}
        """For each id in some buffer, all the peers that are known to have spoken in it."""
        self._has_news = False

    def __contains__(self, instance: str) -> bool:
        return instance in self._speakers

    def hold(self, peer: int, instance: str, position: int, chunk: bytes | None, *, fetched: bool) -> None:
        """With no chunk, the peer will have to repeat itself. Call `trim` or `end_page` afterwards."""
        buffer = self._buffers[peer]
        self._has_news |= chunk is not None
        if instance not in buffer:
            buffer.chunks[instance] = []
        if fetched and instance in buffer.recent:
            buffer.page[instance] = buffer.recent.pop(instance)
        ids = buffer.page if fetched or instance in buffer.page else buffer.recent
        ids[instance] = min(position, ids.get(instance, position))
        chunks = buffer.chunks.get(instance)
        if (
            chunk is None
            or chunks is None
            or sum(map(count_messages, (chunk, *chunks))) > MOST_BUFFERED_MESSAGES
        ):
            buffer.take_chunks(instance)
        else:
            chunks.append(chunk)
            buffer.bytes += len(chunk) + _CHUNK_OVERHEAD_BYTES
        while buffer.bytes > self._settings.quota_bytes:
            buffer.take_chunks(next(iter(buffer.chunks)))

    def spoke(self, peer: int, instance: str) -> int:
        """Note a speaker in an id that some buffer holds, and count them."""
        speakers = self._speakers.get(instance, ())
        if peer not in speakers:
            speakers = self._speakers[instance] = (*speakers, peer)
        return len(speakers)

    def take(self, instance: str) -> dict[int, list[bytes] | None]:
        """Each speaker, with its chunks if they were all kept."""
        held: dict[int, list[bytes] | None] = {}
        for peer in self._speakers.pop(instance, ()):
            buffer = self._buffers[peer]
            buffer.recent.pop(instance, None)
            buffer.page.pop(instance, None)
            held[peer] = buffer.take_chunks(instance)
        return held

    def take_news(self) -> bool:
        """Whether a message has come for the first time since the last call."""
        had_news, self._has_news = self._has_news, False
        return had_news

    def speakers(self, instance: str) -> int:
        return len(self._speakers[instance])

    def page(self, peer: int) -> Collection[str]:
        """It shrinks as the instances open."""
        return self._buffers[peer].page

    def has_room_for_page(self, peer: int) -> bool:
        buffer = self._buffers[peer]
        return len(buffer.recent) + len(buffer.page) <= self._settings.quota_instances

    def end_page(self, peer: int) -> None:
        """What is left of the page becomes the oldest of the buffer."""
        buffer = self._buffers[peer]
        while buffer.page:
            instance, position = buffer.page.popitem()
            buffer.recent[instance] = position
            buffer.recent.move_to_end(instance, last=False)

    def is_over_quota(self, peer: int) -> bool:
        return len(self._buffers[peer].recent) > self._settings.quota_instances

    def trim(self, peer: int) -> list[tuple[str, int]]:
        """Drop the peer's oldest ids beyond its quota. The caller must tell the peer their positions."""
        buffer, dropped = self._buffers[peer], []
        while self.is_over_quota(peer):
            instance, position = buffer.recent.popitem(last=False)
            buffer.take_chunks(instance)
            if not any(instance in self._buffers[speaker] for speaker in self._speakers[instance]):
                del self._speakers[instance]
            dropped.append((instance, position))
        return dropped

    def earliest(self, peer: int) -> int | None:
        buffer = self._buffers[peer]
        return min(chain(buffer.recent.values(), buffer.page.values()), default=None)

    def usage(self, peer: int) -> tuple[int, int]:
        """The ids and the bytes that the peer's buffer holds."""
        buffer = self._buffers[peer]
        return len(buffer.recent) + len(buffer.page), buffer.bytes
