"""Faults for the replica, each planted through pytest's `monkeypatch`. Most are rules that it once had."""

from bvc.protocol import Conflict, machine
from bvc.protocol.algorithms import broadcast
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.replica.admission import Admission
from bvc.protocol.replica.allowance import Allowance
from bvc.protocol.replica.asks import Asks
from bvc.protocol.replica.core import Replica
from bvc.protocol.replica.debt import Debt, State
from bvc.protocol.replica.identity import Standing
from bvc.protocol.replica.instances import Instances
from bvc.protocol.replica.ledger import Ledger
from bvc.protocol.replica.lobby import Lobby
from bvc.protocol.replica.proposals import Proposals


def _then(patch, owner, name, change):
    """Call `change(self, result, *arguments)` after the method, and return what that does."""
    method = getattr(owner, name)
    patch.setattr(owner, name, lambda self, *given: change(self, method(self, *given), *given))


def drops_are_forgotten(patch):
    patch.setattr(Debt, "drop", lambda *_: None)


def ready_at_once(patch):
    patch.setattr(Replica, "behind", False)


def ready_only_after_every_log(patch):
    unread = (State.UNKNOWN, State.CATCHING_UP)
    behind = property(lambda self: any(each.debt.state in unread for each in self._channels.values()))
    patch.setattr(Replica, "behind", behind)


def one_peer_evicts_anothers_messages(patch):
    def evict(lobby, dropped, _peer):
        for instance, _ in dropped:
            lobby.leave(instance)
        return dropped

    _then(patch, Lobby, "trim", evict)


def an_expired_id_takes_no_input(patch):
    def refuse(_replica, proposal, *_):
        if proposal and proposal[1] and proposal[1].status == "expired":
            raise Conflict("it has expired")
        return proposal

    _then(patch, Proposals, "_check", refuse)


def peers_instances_cause_a_429(patch):
    patch.setattr(Instances, "undecided_proposals", property(lambda self: len(self.open)))


def every_wait_lasts_the_grace(patch):
    patch.setattr(Waits, "_short", lambda self, _number, share, _=1.0: self._longest(share))


def padding_is_kept(patch):
    patch.setattr(broadcast, "is_set", lambda _: True)
    patch.setattr(machine, "check_shape", lambda _: None)


def the_lobby_has_no_limit(patch):
    patch.setattr(Lobby, "trim", lambda *_: [])


def later_work_is_free(patch):
    patch.setattr(Allowance, "spend", lambda *_, **__: None)


def dropped_words_are_asked_for_only_if_undecided_for_long(patch):
    admit = Admission.admit

    def admit_without_asking(self, instance, record, now):
        entry = admit(self, instance, record, now)
        for channel in self._channels.values() if record is None else ():
            if channel.debt.has_drops:
                channel.asks.forget(instance)
        return entry

    patch.setattr(Admission, "admit", admit_without_asking)


def waking_puts_off_the_pruning(patch):
    def reopen(instances, entry, *_):
        instances._save(entry, entry.record)
        return entry

    _then(patch, Instances, "wake", reopen)


def the_debt_is_not_saved(patch):
    _then(patch, Debt, "position", lambda _debt, position, _held: position._replace(owed=None))


def a_woken_instance_speaks_after_its_pruning(patch):
    patch.setattr(Ledger, "is_pruned", lambda *_: False)


def other_peers_are_not_probed(patch):
    patch.setattr(Asks, "probe", lambda *_: None)


def a_rejoined_node_votes_everywhere(patch):
    patch.setattr(Instances, "note_speakers", lambda *_: None)


def one_peer_can_stop_a_node(patch):
    told = Standing.told

    def told_twice(standing, peer, seen):
        told(standing, ~peer, seen)
        return told(standing, peer, seen)

    patch.setattr(Standing, "told", told_twice)
