"""All that a node keeps about one peer, across their links."""

from .allowance import Allowance
from .asks import Asks
from .debt import Debt, State
from .frames import Hello, Resume, encode_frame
from .identity import Acquaintance
from .log import Fresh
from .participant import Doubt
from .recent import Recent
from .sender import Sender
from .storage import Position

# Every turn tests each channel for it, and looking up an enum's member is slow.
_PAID = State.PAID


class Channel:
    """`page_entries` is how much of the peer's log the lobby takes at once."""

    def __init__(
        self,
        debt: Debt,
        acquaintance: Acquaintance,
        asks: Asks,
        sender: Sender,
        shares: tuple[Allowance, Allowance, Allowance],
        page_entries: int,
    ) -> None:
        self.acquaintance = acquaintance
        self.debt, self.asks, self.sender = debt, asks, sender
        self.foreground, self.background, self.discards = shares
        self.missed_probe = False
        self.loads = Recent(1024)
        self.deferred: dict[str, bool] = {}
        self.page_entries = page_entries
        self.linked = self.writable = False
        self.deadline: float | None = None
        """When `frames` will have more to give without any new event."""

    def link(self, hello: Hello) -> None:
        self.unlink()
        self.linked = self.writable = True
        self.sender.linked(hello)

    def unlink(self) -> None:
        """Whatever was on the link may have been lost."""
        self.linked = self.writable = False
        self.debt.unlinked()
        self.asks.unlinked()

    def greeted(self, hello: Hello) -> Doubt | None:
        known = self.acquaintance.seen.rejoined_at
        doubt = self.acquaintance.greeted(hello)
        if self.acquaintance.seen.rejoined_at != known:
            self.debt.rejoined()
        self.debt.greeted(hello.length)
        return doubt

    def position(self, earliest_held: int | None) -> Position:
        return self.debt.position(earliest_held)._replace(seen=self.acquaintance.seen)

    def set_writable(self, writable: bool) -> None:
        self.writable = writable and self.linked

    def frames(self, now: float, fresh: list[Fresh]) -> list[bytes]:
        self.deadline = None
        if not self.writable:
            if fresh:
                self.sender.missed()
            return []
        # Whether to fetch is settled first, so that a peer's endless requests cannot starve this node's own.
        fetch_at = None if self.debt.state is _PAID else self._fetch_at()
        frames = self.sender.frames(now, fresh) if fresh or self.sender.due_at is not None else []
        if self.asks.due and (ask := self.asks.next(now)):
            frames.append(encode_frame(ask))
        if fetch_at is not None and fetch_at <= now:
            frames.append(encode_frame(Resume(self.debt.request(), self.page_entries)))
            fetch_at = None
        send_at = self.sender.due_at
        self.deadline = (
            send_at if fetch_at is None or (send_at is not None and send_at < fetch_at) else fetch_at
        )
        return frames

    def _fetch_at(self) -> float | None:
        if (due_at := self.debt.due_at) is None:
            return None
        first_read = self.debt.state is State.CATCHING_UP
        return due_at if first_read else max(due_at, self.background.free_at)
