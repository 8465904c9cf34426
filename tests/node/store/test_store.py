import inspect
import os
import random
import re
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from bvc.node import Pruned, StorageError
from bvc.node.store import SqliteStorage
from bvc.protocol.replica.frames import Incarnation
from bvc.protocol.replica.storage import PRUNED_BY_PEERS, Batch, Echo, LogEntry, Position, Record, Recovered
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.vectors import pack, unpack

FINGERPRINT = "ab" * 32
YEAR = 365 * 86400

DECIDED = Record(
    "a", "closed", "decided", pack((1.0, -1e100)), pack((0.1, 5e-324)), 3, 0, None, ((1, pack((0.5, 2.0))),)
)


def open_store(directory, fingerprint=FINGERPRINT, name="node0"):
    return SqliteStorage(directory, fingerprint, name, fsync=False)


@pytest.fixture
def store(tmp_path):
    with closing(open_store(tmp_path)) as store:
        yield store


@pytest.fixture(params=["memory", "sqlite"])
def storage(request):
    return MemoryStorage() if request.param == "memory" else request.getfixturevalue("store")


def saving(*records, **fields):
    return Batch({record.instance: record for record in records}, **fields)


def stream(store, after=0):
    return [(each.sequence, each.instance, each.status) for each in store.outcomes(after)]


def test_contract_recovers_what_was_committed(storage):
    assert storage.recover() == Recovered(0, [], {})
    assert storage.record("a") is None
    storage.commit(saving(Record("a"), Record("b"), positions={1: Position(5, 2), 2: Position(7, 0)}))
    storage.commit(saving(DECIDED, positions={1: Position(6)}))
    assert storage.record("a") == DECIDED
    assert storage.recover() == Recovered(0, [Record("b")], {1: Position(6), 2: Position(7, 0)})


def test_contract_pages_the_log(storage):
    said = [LogEntry(2 * i, "ab"[i % 2], bytes(10)) for i in range(1, 7)]
    storage.commit(Batch(entries=said))
    assert storage.log(0, 100, 1000) == said
    assert storage.log(3, 2, 1000) == said[1:3]
    assert storage.log(0, 100, 20) == said[:2]
    assert storage.log(0, 100, 21) == said[:3]
    assert storage.log(4, 100, 1000, "a") == [said[3], said[5]]


def test_contract_compacts_before_it_appends_and_never_forgets_a_sequence(storage):
    storage.commit(Batch(entries=[LogEntry(1, "a", b"old"), LogEntry(2, "b", b"other")]))
    storage.commit(Batch(erased=[1], entries=[LogEntry(3, "a", b"last")]))
    assert [said.chunk for said in storage.log(0, 10, 100)] == [b"other", b"last"]
    storage.commit(Batch(erased=[2, 3]))
    assert storage.log(0, 10, 100) == []
    assert storage.recover().last_sequence == 3


def test_contract_keeps_echoes_until_they_are_deleted(storage):
    echoes = [Echo("a", 2, 0, b"late"), Echo("a", 1, 3, b"early"), Echo("b", 1, 3, b"other")]
    storage.commit(saving(Record("a"), Record("b"), echoes=echoes))
    assert storage.echoes("a") == [b"early", b"late"]
    assert (storage.echoes("a", (2, 0)), storage.echoes("a", (2, 3))) == ([b"late"], [])
    storage.commit(saving(Record("a", "closed"), echoes=[Echo("a", 3, 0, b"last")], unechoed=["a"]))
    assert (storage.echoes("a"), storage.echoes("b")) == ([], [b"other"])


def test_pruning_takes_the_echoes(store):
    store.commit(saving(Record("a", "asleep"), echoes=[Echo("a", 0, 1, b"value")]))
    assert store.prune_idle(store.now()).more and store.echoes("a") == []


def test_contract_lists_who_is_awaited(storage):
    asleep = [Record(name, "asleep", awaiting=bytes([0, 127])) for name in ("c", "a", "B")]
    storage.commit(saving(*asleep, Record("d", "asleep", awaiting=b"\1"), Record("e", awaiting=b"\0")))
    assert storage.awaiting(0, "", 10) == ["B", "a", "c"]
    assert storage.awaiting(127, "B", 1) == ["a"]
    assert storage.awaiting(2, "", 10) == []


def test_contract_keeps_the_identity_and_lists_tombstones(storage):
    first, second = storage.begin(), storage.begin()
    assert first.start < second.start and first._replace(start=0) == second._replace(start=0)
    seen, tombstone = Position(3, None, Incarnation(1, 2, 3, 4)), Record("B", "closed", "pruned")
    forgotten = second._replace(condition="forgotten")
    storage.commit(saving(DECIDED, tombstone, Record("c"), positions={1: seen}, identity=forgotten))
    assert (storage.begin().condition, storage.recover().positions) == ("forgotten", {1: seen})
    assert storage.record("B") == tombstone
    assert (storage.ids("", 2), storage.ids("a", 2)) == ([("B", True), ("a", False)], [("c", False)])


@pytest.mark.parametrize("seed", range(3))
def test_sqlite_matches_memory_through_random_commits_and_restarts(tmp_path, seed):
    generator, memory, store, sequence = random.Random(seed), MemoryStorage(), open_store(tmp_path), 0
    names = ["a", "1", "01", "1e3", "1000", "A"]
    for _ in range(100):
        one, two, three = (generator.choice(names) for _ in range(3))
        sequence += generator.randrange(1, 3)
        life = generator.choice(["open", "asleep", "closed"])
        batch = saving(
            Record(
                one, life, input=pack([generator.random()]), awaiting=bytes(generator.sample(range(3), 2))
            ),
            erased=[generator.randrange(1, sequence + 2)] * generator.randrange(2),
            entries=[LogEntry(sequence, three, generator.randbytes(9))],
            positions={generator.randrange(3): Position(sequence, generator.choice([None, 0, 1]))},
        )
        memory.commit(batch)
        store.commit(batch)
        if generator.random() < 0.1:
            store.close()
            store = open_store(tmp_path)
        ours, theirs = (each.recover() for each in (store, memory))
        assert ours._replace(open=sorted(ours.open)) == theirs._replace(open=sorted(theirs.open))
        assert store.record(two) == memory.record(two)
        assert store.log(sequence - 9, 3, 20) == memory.log(sequence - 9, 3, 20)
        assert store.log(0, 5, 99, one) == memory.log(0, 5, 99, one)
        assert store.awaiting(0, two, 2) == memory.awaiting(0, two, 2)
    store.close()


def test_commits_are_synced_by_default(tmp_path):
    with closing(SqliteStorage(tmp_path, FINGERPRINT, "node0")) as store:
        assert store._database.execute("PRAGMA synchronous").fetchone() == (2,)
        assert store._database.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_each_outcome_is_streamed_once_as_it_was(store):
    store.commit(saving(Record("a"), Record("b")))
    store.commit(saving(Record("a", "asleep", "expired", reason="quiet")))
    store.commit(saving(Record("a", "open", "expired", reason="quiet"), Record("b", "open", "failed")))
    store.commit(saving(DECIDED._replace(life="open")))
    store.commit(saving(DECIDED))
    assert stream(store) == [(1, "a", "expired"), (2, "b", "failed"), (3, "a", "decided")]
    first, _, last = store.outcomes(0)
    assert (first.decision, first.reason, last.decision) == (None, "quiet", unpack(DECIDED.decision))
    assert stream(store, 2) == [(3, "a", "decided")]


def test_pruning_leaves_tombstones_and_spares_the_open_and_the_recent(tmp_path):
    with closing(open_store(tmp_path)) as store:
        old = [DECIDED._replace(instance=f"old{i}") for i in range(600)]
        store.commit(
            saving(*old, Record("open"), entries=[LogEntry(1, "open", b"x"), LogEntry(2, "old0", b"y")])
        )
        cutoff = store.now()
        store.commit(saving(DECIDED))
        while store.prune_idle(cutoff).more:
            pass
    with closing(open_store(tmp_path)) as store:
        assert all(store.record(each.instance) == Record(each.instance, "closed", "pruned") for each in old)
        assert store.recover() == Recovered(2, [Record("open")], {})
        assert (store.log(0, 10, 100), store.last_pruned_entry) == ([LogEntry(1, "open", b"x")], 2)
        assert stream(store) == stream(store, 600) == [(601, "a", "decided")]
        with pytest.raises(Pruned, match="600"):
            store.outcomes(599)


def test_noting_whom_a_sleeper_awaits_neither_puts_off_its_pruning_nor_undoes_it(store):
    sleeper = Record("a", "asleep")
    store.commit(saving(sleeper))
    cutoff = store.now()
    store.commit(Batch(evicted={"a": sleeper._replace(awaiting=b"\1")}))
    assert (store.awaiting(1, "", 9), store.record("a").awaiting) == (["a"], b"\1")
    assert store.prune_idle(cutoff).more
    store.commit(Batch(evicted={"a": sleeper._replace(awaiting=b"\2")}))
    assert (store.awaiting(2, "", 9), store.record("a").status) == ([], "pruned")


@pytest.mark.parametrize("jump", [YEAR, -YEAR])
def test_no_clock_erases_a_fresh_decision_or_stops_the_pruning(tmp_path, monkeypatch, jump):
    wall, uptime = time.time(), 5000.0
    monkeypatch.setattr(time, "time", lambda: wall)
    monkeypatch.setattr(time, "time_ns", lambda: int(wall * 1e9))
    monkeypatch.setattr(time, "monotonic", lambda: uptime)

    def kept(store):
        while store.prune_idle(store.now() - 1000).more:
            pass
        return [each.instance for each in store.outcomes(0)]

    with closing(open_store(tmp_path)) as store:
        store.commit(saving(DECIDED._replace(instance="before")))
        wall, uptime = wall + jump, uptime + 400
        store.commit(saving(DECIDED._replace(instance="during")))
        assert kept(store) == ["before", "during"]
    # The host restarts with its clock still wrong, and then again with it right. It writes nothing.
    for correction, left in ((0, ["before", "during"]), (-jump, ["during"]), (0, [])):
        wall, uptime = wall + correction, 7.0
        with closing(open_store(tmp_path)) as store:
            store.begin()
            uptime += 400
            assert kept(store) == left
            assert (store.record("before").status == "pruned") == ("before" not in left)


def test_pruned_space_is_used_again(store):
    def fill(generation):
        records = [DECIDED._replace(instance=f"{generation}-{i}", input=(0.5,) * 100) for i in range(500)]
        store.commit(saving(*records))
        while store.prune_idle(store.now()).more:
            pass
        return store._database.execute("PRAGMA page_count").fetchone()[0]

    sizes = [fill(generation) for generation in range(4)]
    assert sizes[-1] < 1.5 * sizes[0]


def test_one_process_holds_the_directory(store, tmp_path):
    with pytest.raises(StorageError, match="in use"):
        open_store(tmp_path)
    store.close()
    open_store(tmp_path).close()


@pytest.mark.parametrize("owner", [{"name": "node1"}, {"fingerprint": "cd" * 32}])
def test_a_store_serves_only_its_owner(store, tmp_path, owner):
    store.close()
    with pytest.raises(StorageError, match="belongs to node0 of cluster abab"):
        open_store(tmp_path, **owner)


def test_an_unknown_format_is_refused_and_left_alone(store, tmp_path):
    store.close()
    with closing(sqlite3.connect(store.path)) as database:
        database.execute("PRAGMA user_version = 99")
    before = store.path.read_bytes()
    with pytest.raises(StorageError, match="format 99"):
        open_store(tmp_path)
    assert store.path.read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(b"not a database" * 100),
        lambda path: path.write_bytes(path.read_bytes()[:8192]),
        lambda path: path.write_bytes(path.read_bytes()[:-4096] + b"\xff" * 4096),
    ],
)
def test_a_damaged_file_is_refused(store, tmp_path, damage):
    store.commit(saving(DECIDED))
    store.close()
    damage(store.path)
    with pytest.raises(StorageError, match="is corrupt"):
        open_store(tmp_path)


def test_a_flipped_bit_is_never_served(store, tmp_path):
    said, echoes = [LogEntry(1, "a", b"precious")], [Echo("a", 0, 1, b"precious")]
    store.commit(saving(Record("a", reason="precious"), entries=said, echoes=echoes))
    store.close()
    store.path.write_bytes(store.path.read_bytes().replace(b"precious", b"qrecious"))
    with closing(open_store(tmp_path)) as store:
        for read in (
            store.recover,
            lambda: store.record("a"),
            lambda: store.log(0, 1, 1),
            lambda: store.echoes("a"),
        ):
            with pytest.raises(StorageError, match="checksum"):
                read()


def test_a_full_disk_saves_none_of_the_batch(store, tmp_path):
    store.commit(saving(Record("kept")))
    store._database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StorageError, match="disk is full"):
        store.commit(saving(DECIDED, entries=[LogEntry(1, "a", bytes(100_000))]))
    store.close()
    with closing(open_store(tmp_path)) as store:
        assert store.recover() == Recovered(0, [Record("kept")], {})
        assert store.record("a") is None and stream(store) == []


def test_no_other_user_can_read_the_files_whatever_the_umask_or_their_past(tmp_path):
    tmp_path.chmod(0o755)
    umask = os.umask(0)
    try:
        with closing(open_store(tmp_path)) as store:
            store.commit(saving(DECIDED))
            modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
            assert modes == dict.fromkeys(["lock", "store.sqlite3", "store.sqlite3-wal"], 0o600)
        store.path.chmod(0o644)
        with closing(open_store(tmp_path)) as store:
            store.commit(saving(DECIDED))
            assert not any(path.stat().st_mode & 0o007 for path in tmp_path.iterdir())
    finally:
        os.umask(umask)


def test_no_query_numbers_its_parameters():
    """Python 3.12.0 to 3.12.3 take them for named ones, and warn."""
    for path in Path(inspect.getfile(SqliteStorage)).parent.glob("*.py"):
        assert not re.search(r"\?\d", path.read_text("utf-8")), path


def test_contract_lists_an_id_that_its_peers_have_pruned_as_pruned(storage):
    mimic = PRUNED_BY_PEERS.encode().ljust(72)
    heard, lone = (Record(name, "asleep", "expired", mimic) for name in ("heard", "lone"))
    storage.commit(saving(heard._replace(reason=PRUNED_BY_PEERS), lone, Record("own", "closed", "pruned")))
    assert storage.ids("", 9) == [("heard", True), ("lone", False), ("own", True)]


def test_skipping_ahead_moves_the_log_and_the_stream_for_good(tmp_path):
    with closing(SqliteStorage(tmp_path, "cluster", "node")) as store:
        store.commit(saving(Record("a", "asleep", "expired")))
        store.rejoin()
        [old] = store.outcomes(0)
        store.commit(Batch(skip_to=(position := old.sequence + (1 << 36))))
    with closing(SqliteStorage(tmp_path, "cluster", "node")) as store:
        assert [each.sequence for each in store.outcomes(0)] == [position + 1]
        assert store.recover().last_sequence == position
        with pytest.raises(Pruned, match="rejoined"):
            store.outcomes(old.sequence)
