"""Faults for the replica, each planted through pytest's `monkeypatch`. Most are rules that it once had."""

from bvc.protocol import Conflict, machine
from bvc.protocol.algorithms import ballot
from bvc.protocol.algorithms.rounds import Rounds
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.rate_limit import RateLimit
from bvc.protocol.replica import frames, limits, prices
from bvc.protocol.replica.core import Replica
from bvc.protocol.replica.instances.machines import Machines
from bvc.protocol.replica.instances.pending import PendingBuffers
from bvc.protocol.replica.instances.proposals import Proposals
from bvc.protocol.replica.instances.table import Table
from bvc.protocol.replica.peer import Peer
from bvc.protocol.replica.peer.asks import Asks
from bvc.protocol.replica.peer.progress import Progress
from bvc.protocol.replica.recovery import Recovery
from bvc.protocol.replica.recovery.incarnations import PeerMemory
from bvc.protocol.replica.recovery.learners import Learners
from bvc.protocol.replica.recovery.tombstones import TombstoneLists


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
    patch.setattr(ballot, "is_set", lambda _: True)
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
    _then(patch, Peer, "position", lambda _peer, position, _held: position._replace(dropped=None))


def a_loaded_instance_speaks_after_its_pruning(patch):
    patch.setattr(Table, "prune", lambda self, before: self._writes.prune(before).more)


def other_peers_are_not_probed(patch):
    patch.setattr(Peer, "probe", lambda *_: None)


def a_rejoined_node_votes_everywhere(patch):
    patch.setattr(Learners, "heard", lambda *_: None)


def one_peer_can_stop_a_node(patch):
    def count_twice(recovery, doubts, peer, *_):
        recovery._findings[~peer] = recovery._findings[peer]
        return doubts

    _then(patch, Recovery, "greeted", count_twice)


# The rules that liars could turn against an honest node.


def waste_counts_as_a_lie(patch):
    """A peer is treated as caught once its messages cannot be taken at once, or push others out."""

    def catch(replica, useful, index, *_):
        peer = replica._peers[index]
        if peer._loads.deferred or peer.has_drops:
            replica._pacer.blamed(index, 0.0)
        return useful

    _then(patch, Replica, "_hear_log", catch)


def logs_are_read_again_for_ever(patch):
    _then(patch, Progress, "request", lambda progress, after: progress.want_pass() or after)


def _inputs_are_not_waited_for(patch):
    patch.setattr(Machines, "_repeats", lambda *_: {})


def vain_loads_hold_up_answers(patch):
    """One allowance served all of a peer's work, and every load in vain was waste."""

    def share(peer, *_):
        peer._background = peer._foreground

    _then(patch, Peer, "__init__", share)
    patch.setattr(Peer, "spoke_in_evicted", lambda *_, **__: False)
    _inputs_are_not_waited_for(patch)


def asks_are_long_and_unordered(patch):
    patch.setattr(limits, "ids_per_ask", lambda _: frames.MAX_ITEMS // 2)
    patch.setattr(Asks, "hurry", lambda *_, **__: None)
    _inputs_are_not_waited_for(patch)


def patience_never_grows(patch):
    patch.setattr(limits, "longest_reply_seconds", lambda _: 0.25)


def geometry_goes_with_an_eviction(patch):
    patch.setattr(limits, "kept_geometry", lambda _: 0)


def probes_are_priced_without_their_bytes(patch):
    price = prices.vain_probe_seconds
    patch.setattr(prices, "vain_probe_seconds", lambda parameters, ids, _: price(parameters, ids, 0))


def a_throttled_leader_is_left_out(patch):
    """As if every leader were throttled: it is waited for, and then not named."""

    def members(machine, held):
        number = next(
            number
            for number, values in enumerate(machine._values, 1)
            if values.keys() == held and machine.me not in machine._round(number).offered
        )
        others = held - {machine._leader(number)}
        return others if len(others) >= machine.quorums.available else held

    patch.setattr(Rounds, "_members", members)


def a_missing_echo_is_held_against_the_echoer(patch):
    def voters(machine):
        opening, nodes = machine._round(0), machine._round(1).offered
        return {node for node in nodes if not opening.unechoed_by(node)}

    patch.setattr(Rounds, "voters", property(voters))


# The rules that lost what a node had to get back.


def only_the_fastest_lists_are_read(patch):
    def stop_reading(recovery, _):
        recovery.lists = recovery.lists if recovery.rejoining else None

    _then(patch, Recovery, "finish", stop_reading)
    patch.setattr(TombstoneLists, "answered", lambda *_: None)


def a_restart_forgets_the_speakers(patch):
    patch.setattr(Peer, "read_afresh", lambda _: None)
    patch.setattr(Peer, "has_read_drops", True)
    patch.setattr(Peer, "asked_about", lambda _: [])


def a_superseded_incarnation_counts(patch):
    judge = Recovery._judge

    def as_if_accepted(recovery, peer, *given):
        recovery._memories[peer].accepted = recovery._own.rejoined_at
        return judge(recovery, peer, *given)

    patch.setattr(Recovery, "_judge", as_if_accepted)


def a_new_key_voids_nothing(patch):
    patch.setattr(PeerMemory, "set_keys", lambda *_: None)


def an_old_cluster_file_will_do(patch):
    patch.setattr(Recovery, "_knows_later_key", lambda *_: False)


def a_rollback_can_be_outgrown(patch):
    patch.setattr(Peer, "shown_upto", property(lambda peer: peer._sender._log.released))


def positions_follow_the_clock_alone(patch):
    patch.setattr(Recovery, "_pass_old_positions", lambda *_: None)
