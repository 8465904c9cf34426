"""A feed's history: whether a page costs more in a larger store."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from bvc.node.store import SqliteStorage
from bvc.protocol import OperationError
from bvc.protocol.replica.storage import Batch, Record
from bvc.protocol.ticks import tick_id
from bvc.protocol.vectors import pack

from .tables import figure, row, table, verdict

_SIZES = (10_000, 100_000)
_PAGE = 1000
_REPEATS = 30


def history(_options):
    """Reading a page of 1,000 ticks from the store, in CPU time"""
    table("page", *(f"of {size:,} ticks" for size in _SIZES), "growth", "target", "")
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(_store(scratch, _SIZES[0])) as small,
        closing(_store(scratch, _SIZES[1])) as large,
    ):
        stores = list(zip((small, large), _SIZES, strict=True))
        for name, share in (("oldest", 0), ("middle", 0.5), ("newest", None)):
            runs = [[_seconds(store, size, share) for store, size in stores] for _ in range(_REPEATS)]
            few, many = map(min, zip(*runs, strict=True))
            times = (f"{figure(1000 * each)} ms" for each in (few, many))
            row(name, *times, *verdict(100 * (many / few - 1), most=25, unit="%"))


def _tick(number):
    return tick_id("room", 1000 * (1_800_000_000 + number))


def _store(scratch, ticks):
    store = SqliteStorage(Path(scratch, str(ticks)), "bench", "node0", fsync=False)
    vector = pack([21.5, 40])
    decided = Record(
        "", "closed", "decided", vector, vector, 1, heard=bytes(range(5)), distances=pack([0.5] * 5)
    )
    for first in range(0, ticks, _PAGE):
        names = map(_tick, range(first, first + _PAGE))
        store.commit(Batch(records={name: decided._replace(instance=name) for name in names}))
    return store


def _seconds(store, size, share):
    started = time.process_time()
    page = store.decided_ticks(_tick(int(size * (share or 0))), _tick(size), _PAGE, share is None)
    if len(page) != _PAGE:
        raise OperationError(f"a page had {len(page)} ticks")
    return time.process_time() - started
