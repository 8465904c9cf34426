"""Where each of a peer's messages goes, and which new instances a node opens for its peers.

A new instance takes f+1 peers, so liars alone cannot make a node speak. Their messages may have been dropped
at different times and never meet in the lobby. So the ids of a fetched page stay there while every peer with
drops is asked whether it has spoken in them too.
"""

from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

from ..faults import FaultKind, Misbehaviour
from ..parameters import Parameters
from ..vectors import COORDINATE_BYTES
from .allowance import BYTE_SECONDS, QUERY_SECONDS
from .channel import Channel
from .debt import State
from .frames import Answer, Entry, Log, Page
from .instance import OpenInstance
from .instances import Instances
from .ledger import Ledger
from .lobby import Lobby
from .participant import Gap
from .settings import Settings
from .sleep import Sleep
from .storage import Record


class _Stay(NamedTuple):
    """A fetched page's time in the lobby."""

    until: float
    rereads: bool
    entries: int
    unopened: int
    probed: bool


class Admission:
    """The methods that take a frame return False if its sender has used up its share on waste."""

    def __init__(
        self,
        parameters: Parameters,
        settings: Settings,
        ledger: Ledger,
        channels: dict[int, Channel],
        instances: Instances,
        sleep: Sleep,
    ) -> None:
        self.lobby = Lobby(settings, channels)
        self._ledger, self._channels, self._instances, self._sleep = ledger, channels, instances, sleep
        self._backers = parameters.quorums.one_honest
        self._backed: OrderedDict[str, None] = OrderedDict()
        """The ids in the lobby that lack only room in memory."""
        self._stays: dict[int, _Stay] = {}
        self._changed = False
        self._input_seconds = parameters.dim * COORDINATE_BYTES * BYTE_SECONDS
        self.deadline: float | None = None

    @property
    def waiting_for_room(self) -> int:
        return len(self._backed)

    def hear_log(self, peer: int, log: Log, now: float) -> bool:
        channel = self._channels[peer]
        wasted = self._hear(peer, log.entries, log.after, now, fetched=False)
        if self.lobby.is_over_quota(peer):
            wasted += self._trim(peer, now, first_read=True)
        channel.debt.pushed(log.upto)
        channel.acquaintance.pushed(log.upto)
        if log.pruned > log.after:
            self._instances.output.gaps.append(Gap(peer, unread=True))
        return not wasted or channel.discards.excuses(wasted * QUERY_SECONDS, now)

    def hear_page(self, peer: int, page: Page, now: float) -> bool:
        channel = self._channels[peer]
        if len(page.entries) > channel.page_entries:
            raise Misbehaviour(FaultKind.MALFORMED)
        if (purpose := channel.debt.page_came(page.after, page.upto)) is None:
            return False
        if purpose is State.REREADING:
            channel.background.spend(self._hear_again(peer, page, now) * QUERY_SECONDS, now)
        else:
            self._hear(peer, page.entries, page.after, now, fetched=True)
        if page.pruned > page.after:
            self._instances.output.gaps.append(Gap(peer, unread=purpose is State.CATCHING_UP))
        unopened = self.lobby.page(peer)
        rereads = purpose is State.REREADING
        probes = unopened and (rereads or now >= channel.background.free_at)
        others = [other for other in self._others(peer) if probes and other.debt.has_drops]
        for other in others:
            other.asks.probe(peer, unopened, now)
        self._stays[peer] = _Stay(now + 0.25, rereads, len(page.entries), len(unopened), bool(others))
        return True

    def hear_answer(self, peer: int, answer: Answer, now: float) -> bool:
        channel, instances = self._channels[peer], self._instances
        if not channel.asks.unanswered:
            return False
        wasted = 0
        for instance, chunk in answer.entries:
            if instance not in instances.open and instance in self.lobby:
                self._note_speaker(peer, instance, now)
            if (entry := instances.open.get(instance)) is not None:
                wasted += not instances.deliver(entry, peer, chunk, now, again=True)
        for instance in answer.pruned:
            if (entry := instances.open.get(instance)) is not None:
                instances.note_pruned(entry, peer)
        if answer.last:
            instances.repeats_came(peer, channel.asks.answered(now))
            self._changed, channel.missed_probe = self._changed or channel.missed_probe, False
        return not wasted or channel.discards.excuses(wasted * QUERY_SECONDS, now)

    def admit(self, instance: str, record: Record | None, now: float) -> OpenInstance:
        """Open an instance with all that the lobby has of it, and ask for whatever it may lack."""
        instances = self._instances
        entry = instances.load(instance, record, now)
        self._backed.pop(instance, None)
        for channel in self._channels.values():
            if channel.debt.has_drops:
                channel.asks.ask(instance)
        held = self.lobby.leave(instance)
        instances.note_speakers(entry, held, now)
        for peer, chunks in held.items():
            if chunks is None:
                self._channels[peer].asks.ask(instance)
            for chunk in chunks or ():
                instances.deliver(entry, peer, chunk, now)
        return entry

    def adopt_tombstone(self, instance: str, now: float) -> None:
        """What this node already holds of the instance stays, but it must not vote there."""
        if (record := self._instances.record(instance)) is None:
            self._dismiss(instance)
            self._ledger.save(Record(instance, "closed", "pruned"))
        elif record.life != "closed" and not record.learner:
            entry = self._instances.open.get(instance) or self.admit(instance, record, now)
            self._instances.only_learn(entry, now)

    def adopt_marks(self, marks: list[str], now: float) -> None:
        """The same for all the ticks up to these. A sleeper is dealt with when it wakes."""
        if marks:
            self._ledger.lift_marks(marks)
            for instance in filter(self._ledger.is_marked, list(self._instances.open)):
                self.adopt_tombstone(instance, now)

    def advance(self, now: float) -> bool:
        """Whether a position in some peer's log has moved."""
        while self._backed and self._sleep.has_room:
            self._open_backed(next(iter(self._backed)), now)
        self.deadline, ended = None, False
        for peer, stay in list(self._stays.items()):
            if self._lacks_room(peer):
                continue
            if (until := self._stay_until(peer, stay, now)) <= now:
                self._end_page(peer, self._stays.pop(peer), now)
                ended = True
            elif self.deadline is None or until < self.deadline:
                self.deadline = until
        return ended

    def linked(self) -> None:
        self._changed = True

    def sweep(self) -> None:
        if self._changed:
            self._changed, channels = False, self._channels
            holders = sum(c.debt.has_drops or self.lobby.usage(peer)[0] > 0 for peer, c in channels.items())
            for channel in channels.values() if holders >= self._backers else ():
                channel.debt.want_pass()

    def _hear(self, peer: int, entries: Iterable[Entry], position: int, now: float, *, fetched: bool) -> int:
        """Take entries that are read for the first time, and count those that were of no use."""
        instances, wasted = self._instances, 0
        for instance, chunk in entries:
            if (entry := instances.open.get(instance)) is not None:
                wasted += not instances.deliver(entry, peer, chunk, now)
            elif self._ledger.recently_closed(instance):
                continue
            elif instance in self.lobby or (record := self._ledger.record(instance)) is None:
                self.lobby.hold(peer, instance, position, chunk, fetched=fetched)
                self._changed = True
                self._note_speaker(peer, instance, now)
            elif record.life == "asleep" and (entry := self._disturb(peer, record, now)):
                instances.deliver(entry, peer, chunk, now)
        return wasted

    def _disturb(self, peer: int, sleeper: Record, now: float) -> OpenInstance | None:
        return self._sleep.disturb(peer, self._instances.note_speaker_in_sleeper(sleeper, peer), now)

    def _hear_again(self, peer: int, page: Page, now: float) -> int:
        """An instance that was opened after the drop has asked for itself, so only the others matter."""
        ids = dict.fromkeys(instance for instance, _ in page.entries)
        for instance in ids:
            if instance in self.lobby or self._instances.record(instance) is None:
                self.lobby.hold(peer, instance, page.after, None, fetched=True)
                self._note_speaker(peer, instance, now)
        return len(ids)

    def _note_speaker(self, peer: int, instance: str, now: float) -> None:
        if self.lobby.spoke(peer, instance) < self._backers:
            return
        if self._sleep.has_room and not self._backed:
            self._open_backed(instance, now)
        else:
            self._backed[instance] = None

    def _open_backed(self, instance: str, now: float) -> None:
        """A feed's mark may have passed the id while it was in the lobby."""
        if self._ledger.is_marked(instance):
            self._dismiss(instance)
        else:
            self.admit(instance, None, now)
            self._instances.output.opened.append(instance)

    def _dismiss(self, instance: str) -> None:
        self._backed.pop(instance, None)
        self.lobby.leave(instance)

    def _trim(self, peer: int, now: float, *, first_read: bool) -> int:
        """The one place where a peer's word on an unopened instance is dropped."""
        dropped = self.lobby.trim(peer)
        for instance, position in dropped:
            self._channels[peer].debt.drop(position, now)
            if instance not in self.lobby:
                self._backed.pop(instance, None)
        if dropped and first_read:
            self._channels[peer].debt.want_pass()
        return len(dropped)

    def _others(self, peer: int) -> list[Channel]:
        return [channel for other, channel in self._channels.items() if other != peer and channel.linked]

    def _lacks_room(self, peer: int) -> bool:
        return bool(self._backed) and any(map(self._backed.__contains__, self.lobby.page(peer)))

    def _stay_until(self, peer: int, stay: _Stay, now: float) -> float:
        if not self.lobby.page(peer):
            return now
        others = self._others(peer)
        until = max([other.asks.probe_deadline(peer, now) or now for other in others], default=now)
        # A pass is background, and makes way for what the peer has said since.
        if stay.rereads and self._channels[peer].debt.state is State.REREADING:
            return until
        # Logs that are caught up on together keep in step, which spares dropping one and asking the other.
        overflows = not self.lobby.has_room_for_page(peer)
        in_step = overflows and any(other.debt.state is State.CATCHING_UP for other in others)
        return stay.until if in_step else min(until, stay.until)

    def _end_page(self, peer: int, stay: _Stay, now: float) -> None:
        channel, left = self._channels[peer], self.lobby.page(peer)
        for other in self._channels.values():
            if stay.rereads and left and other.asks.probe_deadline(peer, now) is not None:
                other.missed_probe = other.asks.unanswered
                self._changed |= not other.asks.unanswered
            other.asks.stop_probing(peer)
        opened = len(left) < stay.unopened
        if stay.probed:
            # A question in vain is paid for as if all had been asked, so f liars take under a third of what
            # this node may ask of an honest peer.
            answered = sum(self.lobby.speakers(instance) > 1 for instance in left)
            seconds = len(left) * QUERY_SECONDS + answered * self._input_seconds
            channel.background.spend(2 * len(self._channels) * seconds, now)
        self.lobby.end_page(peer)
        self._trim(peer, now, first_read=not stay.rereads)
        channel.debt.page_done(stay.entries, opened=opened, now=now)
