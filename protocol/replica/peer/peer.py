"""One peer, across its links. It is told what has happened, and decides what to request and to send.

The work that a peer causes is charged to one of three rate limits, and a limit delays only its own work:

- *foreground*: what a live instance may be waiting for. Replies to the peer, steps that it prompts, and the
  first loads of an evicted instance that it speaks in.
- *background*: reading its log again, probing the others about its pages, searches, and repeated loads.
- *discards*: what is thrown away on arrival, and so cannot be put off. Past this one, its link is slowed.
"""

from collections.abc import Collection

from ...parameters import Parameters
from ...rate_limit import WASTE_RATIO, RateLimit
from .. import limits, prices
from ..frames import Ask, Hello, ListPruned, Resume, encode_frame
from ..settings import Settings
from ..storage import Position, Storage
from ..storage.log import Fresh, OwnLog
from .asks import Asks
from .loads import Loads
from .progress import Progress, State
from .sender import Sender

# Every turn tests each peer for it, and looking up an enum's member is slow.
_SYNCED = State.SYNCED


class Peer:
    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        storage: Storage,
        log: OwnLog,
        position: Position,
        now: float,
    ) -> None:
        self.is_linked = self.is_writable = False
        self.deadline: float | None = None
        """When `frames` will have more to give without any new event."""
        price = parameters.nodes - 1
        waste_price = max(price, WASTE_RATIO * parameters.faults)
        self._foreground, self._background, self._discards = (
            RateLimit(price, waste_price, limits.BURST_SECONDS * waste_price, now) for _ in range(3)
        )
        self._page_entries = limits.entries_per_page(settings)
        self._progress = Progress(position, settings.expiry_seconds)
        self._asks = Asks(parameters, settings)
        self._loads = Loads(limits.room_per_peer(parameters, settings))
        self._sender = Sender(storage, log, self._foreground)

    # The link

    @property
    def has_greeted(self) -> bool:
        return self._progress.state is not State.UNKNOWN

    @property
    def shown_upto(self) -> int:
        """How long this node has said that its log is, on the latest link."""
        return self._sender.pushed

    def linked(self, hello: Hello) -> None:
        self.unlinked()
        self.is_linked = self.is_writable = True
        self._sender.linked(hello)
        self._loads.want_search()

    def unlinked(self) -> None:
        """Whatever was on the link may have been lost."""
        self.is_linked = self.is_writable = False
        self._progress.unlinked()
        self._asks.unlinked()

    def set_writable(self, writable: bool) -> None:
        self.is_writable = writable and self.is_linked

    def greeted(self, length: int, *, new_log: bool) -> None:
        if new_log:
            self._progress.start_over()
        self._progress.greeted(length)

    def requested(self, request: Resume | Ask | ListPruned) -> bool:
        """False, and ignored, if the last of its kind has not been answered."""
        return self._sender.requested(request)

    def pinged(self) -> None:
        self._sender.pinged()

    def frames(self, now: float, fresh: list[Fresh]) -> list[bytes]:
        self.deadline = None
        if not self.is_writable:
            if fresh:
                self._sender.missed()
            return []
        sender = self._sender
        frames = sender.frames(now, fresh) if fresh or sender.due_at is not None else []
        if self._asks.due and (ask := self._asks.next(now)):
            frames.append(encode_frame(ask))
        fetch_at = None if self._progress.state is _SYNCED else self._fetch_at()
        if fetch_at is not None and fetch_at <= now:
            frames.append(encode_frame(Resume(self._progress.request(), self._page_entries)))
            fetch_at = None
        send_at = sender.due_at
        self.deadline = (
            send_at if fetch_at is None or (send_at is not None and send_at < fetch_at) else fetch_at
        )
        return frames

    # Its log, which is read again for a drop, and from the beginning when either of us has rejoined

    @property
    def is_synced(self) -> bool:
        """All that it has said is read, and nothing is dropped."""
        return self._progress.state is _SYNCED

    @property
    def is_catching_up(self) -> bool:
        return self._progress.state is State.CATCHING_UP

    @property
    def is_read_once(self) -> bool:
        """Its log has been read as far as its hello said."""
        return self.has_greeted and not self.is_catching_up

    @property
    def has_read_drops(self) -> bool:
        """Whether the pass that `read_drops` asked for is over."""
        return self._progress.has_passed

    @property
    def is_rereading(self) -> bool:
        return self._progress.state is State.REREADING

    @property
    def has_drops(self) -> bool:
        """Whether it may have spoken in any unopened instance, without the pending buffers knowing."""
        return self._progress.has_drops

    def position(self, earliest_buffered: int | None) -> Position:
        return self._progress.position(earliest_buffered)

    def pushed(self, upto: int) -> None:
        self._progress.pushed(upto)

    def page_came(self, after: int, upto: int) -> bool | None:
        """Whether the page is read for the first time, or None if it was not requested."""
        return self._progress.page_came(after, upto)

    def page_done(self, entries: int, *, opened: bool, now: float) -> None:
        self._progress.page_done(entries, opened=opened, now=now)

    def dropped(self, position: int, now: float, *, first_read: bool) -> None:
        """An entry past this position has been pushed out of its pending buffer."""
        self._progress.drop(position, now)
        if first_read:
            self._progress.want_pass()

    def drops_may_open(self) -> None:
        """Something has changed that could give f+1 speakers to an id that was dropped."""
        self._progress.want_pass()

    def read_drops(self) -> None:
        """A node that rejoins makes one pass, whether or not anything has changed."""
        self._progress.demand_pass()

    def read_afresh(self) -> None:
        self._progress.start_over()

    def _fetch_at(self) -> float | None:
        if (due_at := self._progress.due_at) is None:
            return None
        return due_at if self.is_catching_up else max(due_at, self._background.ready_at)

    # Asking it to repeat itself. These are all the reasons for an Ask; a broken link only sends one again.

    def instance_opened(self, instance: str) -> None:
        """What it said there may be among its drops."""
        if self._progress.has_drops:
            self._asks.ask(instance)

    def instance_loaded(self, instance: str) -> None:
        """The machine was rebuilt or replaced, and has this node's own messages alone."""
        self._loads.deferred.pop(instance, None)
        self._asks.ask(instance)

    def instance_stalled(self, instance: str) -> None:
        """The peer may have pruned it, and then a lack of inputs would be a false reason for its expiry."""
        self._asks.ask(instance)

    def messages_lost(self, instance: str) -> None:
        """They did not fit its buffer, or were of a round that was then too far ahead."""
        self._asks.ask(instance)

    def value_needed(self, instance: str, number: int, origin: int) -> None:
        """It has echoed a value that this node knows only by its digest."""
        self._asks.fetch(instance, number, origin)

    def probe(self, owner: int, unopened: Collection[str], now: float) -> None:
        """Another peer has spoken in these, and this one may have too."""
        self._asks.probe(owner, unopened, now)

    # Its answers

    @property
    def owes_answer(self) -> bool:
        return self._asks.unanswered

    def instance_proposed(self, instance: str) -> None:
        self._asks.hurry(instance, proposed=True)

    def instance_resumed(self, instance: str) -> None:
        """This node has spoken there since loading it."""
        self._asks.hurry(instance, proposed=False)

    def instance_unloaded(self, instance: str) -> None:
        self._asks.forget(instance)

    def is_asked_about(self, instance: str) -> bool:
        return self._asks.awaits(instance)

    def asked_about(self) -> list[str]:
        return self._asks.outstanding()

    def overdue_at(self, now: float) -> float:
        return self._asks.overdue_at(now)

    def probe_deadline(self, owner: int, now: float) -> float | None:
        """Until when the owner's page should wait for this peer. None if it has answered."""
        return self._asks.probe_deadline(owner, now)

    def probe_ended(self, owner: int, *, needed: bool, now: float) -> bool:
        """If its answer is still `needed`, it will say so when it answers. True if it cannot."""
        return self._asks.stop_probing(owner, needed=needed, now=now)

    def answered(self, now: float) -> tuple[Collection[str], bool]:
        """The instances in memory that it was asked about, and whether it had been too late for a probe."""
        return self._asks.answered(now)

    # Evicted instances

    @property
    def has_room(self) -> bool:
        return self._loads.hosted < self._loads.room

    @property
    def has_room_for_guests(self) -> bool:
        """Liars can make any number wait for its answers, so those get a quarter, and searches up to half."""
        return 4 * self._loads.hosted < self._loads.room

    @property
    def wants_search(self) -> bool:
        """A peer that cannot be asked, or does not answer, would only let the instances be evicted again."""
        return self._loads.search_after is not None and self.is_writable and not self._asks.unanswered

    def hosted(self) -> None:
        self._loads.hosted += 1

    def vacated(self) -> None:
        self._loads.hosted -= 1

    def spoke_in_evicted(self, instance: str, *, cheap: bool) -> bool:
        """Whether to load the instance for it would count as useful."""
        return self._loads.is_useful(instance, cheap=cheap)

    def may_load(self, now: float, *, useful: bool) -> bool:
        return self.has_room and now >= (self._foreground if useful else self._background).ready_at

    def load_deferred(self, instance: str, now: float, *, useful: bool) -> None:
        self._loads.defer(instance, now, useful=useful)

    def spoke_lately(self, instance: str, now: float) -> bool:
        deferred = self._loads.deferred.get(instance)
        return deferred is not None and now - deferred.spoke_at <= limits.DEFERRED_NEWS_SECONDS

    def is_deferred(self, instance: str) -> bool:
        return instance in self._loads.deferred

    def next_deferred(self) -> str | None:
        """The oldest whose load would be useful. It stays until it is loaded or `load_dropped`."""
        return next((instance for instance, load in self._loads.deferred.items() if load.useful), None)

    def load_dropped(self, instance: str) -> None:
        self._loads.deferred.pop(instance, None)

    def awaited(self) -> None:
        """A record that awaits it has been committed."""
        self._loads.want_search()

    def next_search(self, now: float) -> tuple[str, int] | None:
        """Where to go on from, and how many to load. Half its room is left for where it speaks now."""
        loads = self._loads
        room = (loads.room + 1) // 2 - loads.hosted
        if (
            loads.search_after is None
            or room <= 0
            or not self.wants_search
            or now < self._background.ready_at
        ):
            return None
        self._background.charge(prices.SEARCH_SECONDS, now, wasted=True)
        return loads.search_after, room

    def searched(self, upto: str | None) -> None:
        self._loads.searched(upto)

    # Its shares

    @property
    def foreground_at(self) -> float:
        """From when more foreground work may be done for it."""
        return self._foreground.ready_at

    @property
    def spare_at(self) -> float:
        """The same for a reply that is in no hurry."""
        return self._foreground.spare_at

    @property
    def background_at(self) -> float:
        return self._background.ready_at

    def charge_foreground(self, seconds: float, now: float, *, wasted: bool) -> None:
        self._foreground.charge(seconds, now, wasted=wasted)

    def charge_background(self, seconds: float, now: float) -> None:
        self._background.charge(seconds, now, wasted=True)

    def discarded(self, seconds: float, now: float) -> bool:
        """False if that is past its share, so that its link must pay instead, by a pause."""
        return self._discards.admit_waste(seconds, now)
