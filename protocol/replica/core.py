"""The replica itself, which wires its parts together. `participant` has the interface."""

from collections.abc import Iterable, Mapping

from ..algorithms.catalog import MachineFactory, create_machine
from ..faults import Fault, Misbehaviour
from ..jobs import Work
from ..means import Exact
from ..pacing.pacer import Pacer
from ..parameters import Parameters
from ..signing import Signer
from .admission import Admission
from .allowance import FRAME_SECONDS, Allowance
from .asks import Asks
from .channel import Channel
from .debt import Debt, State
from .frames import (
    MAX_ITEMS,
    PAGE_BYTES,
    Answer,
    Ask,
    Bulletin,
    Frame,
    Hello,
    ListPruned,
    Log,
    Page,
    Ping,
    Pong,
    PrunedList,
    Resume,
    Sign,
    Signatures,
    decode_frame,
    encode_frame,
)
from .identity import Acquaintance, Standing
from .instances import Instances
from .ledger import Ledger
from .notary import Notary
from .participant import Certificate, Output, Shortfall
from .proposals import Proposals
from .sender import Sender
from .settings import Settings, fitted, longest_reply_seconds, reply_seconds
from .sleep import Sleep
from .storage import Position, Record, Storage
from .tombstones import Tombstones

# Idleness is checked, positions are saved, and a busy node pings its peers, this often.
_SWEEP_SECONDS = 0.5
_PING = encode_frame(Ping())
_PAID = State.PAID


class Replica:
    heedless = False
    """Whether it speaks whatever its peers remember of it."""

    def __init__(
        self,
        parameters: Parameters,
        me: int,
        storage: Storage,
        signer: Signer,
        settings: Settings,
        now: float,
        machines: MachineFactory = create_machine,
    ) -> None:
        settings = fitted(settings, parameters)
        self._parameters, self._settings = parameters, settings
        recovered = storage.recover()
        self._ledger = ledger = Ledger(storage, recovered)
        self._standing = standing = Standing(parameters, ledger, storage.begin(), heedless=self.heedless)
        self._channels = channels = {
            peer: self._channel(peer, storage, recovered.positions.get(peer, Position()), now)
            for peer in range(parameters.nodes)
            if peer != me
        }
        self._pacer = Pacer(parameters, me)
        self._instances = instances = Instances(
            parameters,
            settings,
            ledger,
            channels,
            self._pacer,
            standing,
            lambda name: machines(parameters, me, name, signer),
        )
        self._sleep = Sleep(parameters, settings, ledger, channels, instances)
        self._admission = Admission(parameters, settings, ledger, channels, instances, self._sleep)
        self._proposals = Proposals(parameters, settings, ledger, instances, self._sleep, self._admission)
        self._tombstones = Tombstones(parameters, channels)
        self._notary = Notary(parameters, me, storage, signer, channels)
        self._timed = (*channels.values(), ledger.log, instances.turns, self._admission, self._notary)
        self._peers_needed = parameters.quorums.available - 1
        self._behind = self._peers_needed > 0
        self._sweep_at: float | None = None
        self._stirred = True
        """Something has happened since the last sweep."""
        self._worked = False
        """An instance has been in memory since the last sweep."""
        self._unusual = True
        """Since the last turn, something else has come than a pushed log from a peer that owes nothing."""
        self._to_ping: set[int] = set()
        self._bulletin = b""
        for record in recovered.open:
            self._admission.admit(record.instance, record, now)

    @property
    def deadline(self) -> float | None:
        first = self._sweep_at
        for part in self._timed:
            if (due := part.deadline) is not None and (first is None or due < first):
                first = due
        return first

    @property
    def open_instances(self) -> int:
        return len(self._instances.open)

    @property
    def behind(self) -> bool:
        return self._behind or self._standing.rejoining

    @property
    def needs_turn(self) -> bool:
        """While all is well, a pushed log matters only through the machines that it prompts."""
        return self._unusual or self._sweep_at is None or not self._instances.is_at_rest

    def propose(self, inputs: Mapping[str, Iterable[object]], now: float) -> None:
        self._proposals.take(inputs, now)

    def certify(self, instance: str, now: float) -> Certificate | Shortfall:
        return self._notary.certify(instance, now)

    def forget_signatures(self) -> None:
        self._notary.forget()

    def post_bulletin(self, bulletin: Bulletin) -> None:
        self._bulletin = encode_frame(bulletin)

    def connected(self, peer: int) -> None:
        channel = self._channels[peer]
        channel.link(self._standing.hello(channel.acquaintance.seen))
        self._tombstones.unlinked(peer)
        self._notary.unlinked(peer)
        self._pacer.connected(peer)
        self._sleep.linked(peer)
        self._to_ping.add(peer)

    def disconnected(self, peer: int) -> None:
        self._channels[peer].unlink()
        self._notary.unlinked(peer)
        self._pacer.disconnected(peer)
        if sum(channel.linked for channel in self._channels.values()) < self._peers_needed:
            self._behind = True

    def set_writable(self, peer: int, writable: bool) -> None:
        self._channels[peer].set_writable(writable)

    def receive(self, peer: int, frame: bytes, now: float) -> bool:
        if not (channel := self._channels[peer]).linked:
            return True
        faults = self._instances.output.faults
        known_faults, self._stirred = len(faults), True
        try:
            useful = self._take(peer, decoded := decode_frame(frame), now)
        except Misbehaviour as misbehaviour:
            faults.append(Fault(peer, misbehaviour.kind))
            return False
        if type(decoded) is not Log or channel.debt.state is not _PAID:
            self._unusual = True
        # Opening an instance also reads what other peers had left in the lobby.
        return useful and (known_faults == len(faults) or all(f.node != peer for f in faults[known_faults:]))

    def solved(self, instance: str, job: Work, result: Exact) -> None:
        self._instances.solved(instance, job, result)

    def advance(self, now: float) -> Output:
        instances, ledger, sleep = self._instances, self._ledger, self._sleep
        self._worked |= bool(instances.open)
        for instance in instances.step(now):
            sleep.vacate(instance)
        sweeping = self._sweep_at is not None and now >= self._sweep_at
        if sweeping:
            self._sweep(now)
        rejoining = self._standing.rejoining and not self._behind
        if rejoining and self._tombstones.done:
            self._standing.rejoined()
            instances.release_held()
        speaking = ledger.log.is_due(now)
        saved = self._commit() if speaking or sweeping or ledger.urgent else []
        if self._standing.in_full:
            sleep.advance(now)
        self._stirred |= self._admission.advance(now)
        output = instances.take_output()
        output.saved, output.forgotten = saved, self._standing.forgotten
        for fault in output.faults:
            self._pacer.blamed(fault.node, now)
        self._send(output, now, speaking=speaking)
        if self._behind and instances.turns.idle:
            read = [c.debt.state not in (State.UNKNOWN, State.CATCHING_UP) for c in self._channels.values()]
            self._behind = sum(read) < self._peers_needed
        if self._standing.rejoining and not self._behind:
            self._read_tombstones(output)
        unsettled = self._stirred or instances.open or ledger.unsaved or sleep.searching
        if self._sweep_at is None and unsettled:
            self._sweep_at = now + _SWEEP_SECONDS
        self._unusual = self._behind or not self._standing.in_full
        return output

    def _channel(self, peer: int, storage: Storage, position: Position, now: float) -> Channel:
        parameters, settings = self._parameters, self._settings
        shares = Allowance(parameters, now), Allowance(parameters, now), Allowance(parameters, now)
        sender = Sender(storage, self._ledger.log, shares[0])
        page_entries = min(settings.quota_instances, MAX_ITEMS // 2)
        debt = Debt(position, settings.expiry_seconds)
        most = max(1, min(128, PAGE_BYTES // (8 * parameters.dim)))
        asks = Asks(most, reply_seconds(settings), longest_reply_seconds(settings))
        return Channel(debt, Acquaintance(position.seen), asks, sender, shares, page_entries)

    def _take(self, peer: int, frame: Frame, now: float) -> bool:
        channel = self._channels[peer]
        match frame:
            case Log():
                return self._admission.hear_log(peer, frame, now)
            case Page():
                return self._admission.hear_page(peer, frame, now)
            case Answer():
                return self._admission.hear_answer(peer, frame, now)
            case Resume() | Ask() | ListPruned():
                return channel.sender.requested(frame)
            case Hello():
                return self._hear_hello(peer, frame)
            case PrunedList():
                return self._hear_pruned(peer, frame, now)
            case Sign():
                return self._notary.requested(peer, frame)
            case Signatures():
                signed = self._notary.came(peer, frame)
                self._instances.output.signed += signed or ()
                return signed is not None
            case Bulletin():
                self._instances.output.bulletins[peer] = frame
                return channel.discards.excuses(FRAME_SECONDS, now)
            case Ping():
                channel.sender.pinged()
                return channel.discards.excuses(FRAME_SECONDS, now)
            case Pong():
                return self._pacer.pings.answered(peer, now)

    def _hear_hello(self, peer: int, hello: Hello) -> bool:
        channel, standing = self._channels[peer], self._standing
        if channel.debt.state is not State.UNKNOWN:
            return False
        confirmed = standing.confirmed
        self._admission.linked()
        doubts = channel.greeted(hello), standing.told(peer, hello.seen)
        self._instances.output.doubts[peer] = [doubt for doubt in doubts if doubt]
        if standing.confirmed and not confirmed:
            self._instances.release_held()
        return True

    def _hear_pruned(self, peer: int, page: PrunedList, now: float) -> bool:
        if (pruned := self._tombstones.came(peer, page)) is None:
            return False
        self._admission.adopt_marks(self._tombstones.new_marks(), now)
        for instance in pruned:
            self._admission.adopt_tombstone(instance, now)
        return True

    def _read_tombstones(self, output: Output) -> None:
        """After the logs, so that no decision that can still be learnt is taken for pruned."""
        for peer, channel in self._channels.items():
            if channel.writable and (request := self._tombstones.request(peer)):
                output.frames.append((peer, encode_frame(request)))

    def _sweep(self, now: float) -> None:
        self._sleep.sweep(self._admission.waiting_for_room, now)
        self._admission.sweep()
        for peer, channel in self._channels.items():
            self._ledger.set_position(peer, channel.position(self._admission.lobby.earliest(peer)))
        if self._worked:
            self._to_ping.update(self._channels)
        self._sweep_at, self._stirred, self._worked = None, False, False

    def _commit(self) -> list[Record]:
        saved = self._ledger.commit()
        self._sleep.committed()
        return saved

    def _send(self, output: Output, now: float, *, speaking: bool) -> None:
        fresh = self._ledger.log.release() if speaking else []
        for peer, channel in self._channels.items():
            for frame in channel.frames(now, fresh):
                output.frames.append((peer, frame))
        output.frames += self._notary.frames(now)
        if self._bulletin:
            output.frames += [(peer, self._bulletin) for peer, to in self._channels.items() if to.writable]
            self._bulletin = b""
        if self._to_ping:
            writable = [peer for peer in sorted(self._to_ping) if self._channels[peer].writable]
            output.frames += [(peer, _PING) for peer in writable if self._pacer.pings.send(peer, now)]
            self._to_ping.clear()
