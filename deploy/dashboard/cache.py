"""Each node's latest answers. A node is asked only while a page is open, however many are."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from ...protocol import OperationError, UsageError
from ..report.wording import shortened

_FRESH_SECONDS = 0.9
_KEPT_SECONDS = 8.0
# The page waits this long for all but f nodes, and then this long for the rest.
_PATIENCE_SECONDS, _GRACE_SECONDS = 0.5, 0.1

_Value = TypeVar("_Value")


@dataclass
class Replies(Generic[_Value]):
    """By node."""

    values: dict[str, _Value] = field(default_factory=dict)
    errors: dict[str, Exception] = field(default_factory=dict)
    awaited: list[str] = field(default_factory=list)
    """Those that have yet to answer for the first time."""

    def quorum(self, needed: int) -> int:
        """Fewer will do where nodes have failed, but not while they are awaited: a liar may be quickest."""
        return max(1, min(needed, len(self.values) + len(self.awaited)))

    def problem(self, node: str) -> str:
        return shortened(str(self.errors.get(node, "it has yet to answer")), 240)


@dataclass
class _Entry:
    task: asyncio.Task[None] | None = None
    value: Any = None
    error: Exception | None = None
    asked_at: float = -_FRESH_SECONDS
    wanted_at: float = 0.0

    async def renew(self, fetch: Callable[[], Awaitable[object]]) -> None:
        try:
            self.value, self.error = await fetch(), None
        except (OperationError, UsageError) as error:
            # Its traceback would keep the answer in memory.
            self.value, self.error = None, type(error)(str(error))


class Cache:
    def __init__(self) -> None:
        self._entries: dict[tuple[Hashable, str], _Entry] = {}

    async def ask(
        self,
        question: Hashable,
        nodes: Iterable[str],
        faults: int,
        fetch: Callable[[str, _Value | None], Awaitable[_Value]],
    ) -> Replies[_Value]:
        """`fetch` is given a node and its previous answer, which also stands while the node is slow."""
        now = time.monotonic()
        entries = {node: self._entries.setdefault((question, node), _Entry()) for node in nodes}
        for node, entry in entries.items():
            entry.wanted_at = now
            if (not entry.task or entry.task.done()) and now - entry.asked_at >= _FRESH_SECONDS:
                entry.asked_at = now
                entry.task = asyncio.create_task(entry.renew(partial(fetch, node, entry.value)))
        # A request that an earlier page has waited for in vain is not waited for again.
        recent = [entry for entry in entries.values() if now - entry.asked_at < _PATIENCE_SECONDS]
        await _wait({entry.task for entry in recent if entry.task}, min(faults, len(entries) - 1))
        return Replies(
            {node: entry.value for node, entry in entries.items() if entry.value is not None},
            {node: entry.error for node, entry in entries.items() if entry.error},
            [node for node, entry in entries.items() if entry.value is None and not entry.error],
        )

    def forget_unwanted(self, seconds: float = _KEPT_SECONDS) -> None:
        for key, entry in list(self._entries.items()):
            if time.monotonic() - entry.wanted_at >= seconds:
                del self._entries[key]
                if entry.task:
                    entry.task.cancel()


async def _wait(tasks: set[asyncio.Task[None]], spare: int) -> None:
    end = time.monotonic() + _PATIENCE_SECONDS
    while tasks and (left := end - time.monotonic()) > 0:
        _, tasks = await asyncio.wait(tasks, timeout=left, return_when=asyncio.FIRST_COMPLETED)
        if len(tasks) <= spare:
            end = min(end, time.monotonic() + _GRACE_SECONDS)
