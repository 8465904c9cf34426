"""Faults for the replica, each planted through pytest's `monkeypatch`. Most are rules that it once had."""

from bvc.protocol import Conflict, machine
from bvc.protocol.algorithms import broadcast
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.rate_limit import RateLimit
from bvc.protocol.replica.core import Replica
from bvc.protocol.replica.instances.machines import Machines
from bvc.protocol.replica.instances.pending import PendingBuffers
from bvc.protocol.replica.instances.proposals import Proposals
from bvc.protocol.replica.instances.table import Table
from bvc.protocol.replica.peer import Peer
from bvc.protocol.replica.recovery import Recovery
from bvc.protocol.replica.storage.writes import WriteBatch


def _then(patch, owner, name, change):
    """Call `change(self, result, *arguments)` after the method, and return what that does."""
    method = getattr(owner, name)
    patch.setattr(owner, name, lambda self, *given: change(self, method(self, *given), *given))


def drops_are_forgotten(patch):
    patch.setattr(Peer, "dropped", lambda *_, **__: None)


def ready_at_once(patch):
    patch.setattr(Replica, "behind", False)


def ready_only_after_every_log(patch):
    behind = property(
        lambda self: any(peer.is_catching_up or not peer.has_greeted for peer in self._peers.values())
    )
    patch.setattr(Replica, "behind", behind)


def one_peer_evicts_anothers_messages(patch):
    def evict(pending, dropped, _peer):
        for instance, _ in dropped:
            pending.take(instance)
        return dropped

    _then(patch, PendingBuffers, "trim", evict)


def an_expired_id_takes_no_input(patch):
    def refuse(_replica, proposal, *_):
        if proposal and proposal[1] and proposal[1].status == "expired":
            raise Conflict("it has expired")
        return proposal

    _then(patch, Proposals, "_check", refuse)


def peers_instances_cause_a_429(patch):
    counted = property(lambda self: len(self.in_memory), lambda *_: None)
    patch.setattr(Table, "undecided_proposals", counted, raising=False)


def every_wait_lasts_the_grace(patch):
    patch.setattr(Waits, "_short", lambda self, _number, share, _=1.0: self._longest(share))


def padding_is_kept(patch):
    patch.setattr(broadcast, "is_set", lambda _: True)
    patch.setattr(machine, "check_shape", lambda _: None)


def the_buffers_have_no_limit(patch):
    patch.setattr(PendingBuffers, "trim", lambda *_: [])


def later_work_is_free(patch):
    patch.setattr(RateLimit, "charge", lambda *_, **__: None)


def dropped_words_are_asked_for_only_if_undecided_for_long(patch):
    patch.setattr(Peer, "instance_opened", lambda *_: None)


def loading_puts_off_the_pruning(patch):
    def reopen(table, instance, *_):
        table.update(instance, instance.record)
        return instance

    _then(patch, Table, "load", reopen)


def drops_are_not_saved(patch):
    _then(patch, Peer, "position", lambda _peer, position, _held: position._replace(owed=None))


def a_loaded_instance_speaks_after_its_pruning(patch):
    patch.setattr(WriteBatch, "is_pruned", lambda *_: False)


def other_peers_are_not_probed(patch):
    patch.setattr(Peer, "probe", lambda *_: None)


def a_rejoined_node_votes_everywhere(patch):
    patch.setattr(Machines, "note_speakers", lambda *_: None)


def one_peer_can_stop_a_node(patch):
    told = Recovery.told

    def told_twice(recovery, peer, seen):
        told(recovery, ~peer, seen)
        return told(recovery, peer, seen)

    patch.setattr(Recovery, "told", told_twice)
