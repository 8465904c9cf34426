"""Under retention a feed leaves one mark and its value, however many ticks it has had."""

from contextlib import closing

from bvc.protocol.replica.storage import Batch, LogEntry, Record
from bvc.protocol.ticks import tick_id

from .test_store import DECIDED, open_store, saving


def tick(seconds, feed="room"):
    return tick_id(feed, 1000 * seconds)


def decided(*instances, **fields):
    return saving(*(DECIDED._replace(instance=instance) for instance in instances), **fields)


def prune(store):
    while store.prune_idle(store.now()).more:
        pass


def test_the_mark_replaces_tombstones_and_outlives_a_restart(tmp_path):
    others = ["room:1970", tick(1, "room2"), tick(1, "roo")]
    with closing(open_store(tmp_path)) as store:
        store.commit(saving(Record(tick(1), "asleep", "expired"), Record(tick(2))))
        store.commit(decided(*others, tick(3), tick(9999), values=[tick(3)]))
        prune(store)
        # Neither an undecided tick nor one past the value has moved the mark.
        assert store.record(tick(0)) is None and store.record(tick(3)).status == "decided"
        store.commit(
            decided(*map(tick, range(5, 900)), values=[tick(899)], entries=[LogEntry(1, tick(5), b"x")])
        )
        prune(store)
        assert store.log(0, 9, 99) == [] and store.last_pruned_entry == 1
    with closing(open_store(tmp_path)) as store:
        rows = {tick(2): False, tick(899): False, tick(9999): True} | dict.fromkeys(others, True)
        assert dict(store.ids("", 999)) == rows
        assert store.feeds["room"] == (tick(898), tick(899))
        statuses = [store.record(tick(k)).status for k in (0, 1, 2, 4, 898, 899)]
        assert statuses == ["pruned", "pruned", "pending", "pruned", "pruned", "decided"]
        assert store.record(tick(900)) is store.record(tick(0, "room2")) is store.record("room:1") is None
        store.commit(Batch(marks=[tick(7)], values=[tick(8)]))
        assert store.feeds["room"] == (tick(898), tick(899))


def test_many_values_do_not_hold_up_the_pruning(tmp_path):
    with closing(open_store(tmp_path)) as store:
        values = [tick(1, f"feed{k}") for k in range(300)]
        store.commit(decided(*values, values=values))
        store.commit(decided("later"))
        prune(store)
        assert [instance for instance, pruned in store.ids("", 999) if pruned] == ["later"]


def test_the_newest_decided_tick_is_a_real_one(tmp_path):
    with closing(open_store(tmp_path)) as store:
        store.commit(decided(tick(1), tick(2), tick(2) + "x", "room:19700101T000099.000Z", tick(500)))
        store.commit(saving(Record(tick(3))))
        assert store.newest_decided_tick("room:", tick(499)) == tick(2)
        assert store.newest_decided_tick(tick(2), tick(499)) is None


def test_distances_are_kept_beside_a_record_and_go_with_it(tmp_path):
    def measured():
        return [name for (name,) in store._database.execute("SELECT instance FROM distances")]

    records = [DECIDED._replace(instance=tick(k), heard=b"\0", distances=bytes(8)) for k in (1, 2, 3)]
    with closing(open_store(tmp_path)) as store:
        store.commit(saving(*records, values=[tick(3)]))
    with closing(open_store(tmp_path)) as store:
        store.check_rows()
        assert store.decided_ticks(tick(0), tick(9), 9, False) == records
        # As bvc 0.2.0 prunes it.
        store._database.execute("DELETE FROM instances WHERE instance = ?", (tick(1),))
        assert measured() == [tick(2), tick(3)]
        prune(store)
        assert measured() == [tick(3)] and store.record(tick(3)) == records[2]
