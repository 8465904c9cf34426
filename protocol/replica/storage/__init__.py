"""What a replica keeps across restarts.

- `interface`: the records, and what a replica asks of a store. The daemon's store is in `node/store`.
- `writes`: the write batch, and reads that see it.
- `log`: all that this node has said, which is every peer's queue.
- `watermarks`: one watermark for each feed, in place of a tombstone for each tick.
- `memory`: a store in memory.

It may import `protocol` and `protocol/replica`.
"""

from .interface import (
    PRUNED_BY_PEERS,
    Batch,
    Echo,
    Identity,
    LogEntry,
    Position,
    Pruning,
    Record,
    Recovered,
    Status,
    Storage,
    map_vectors,
)

__all__ = [
    "PRUNED_BY_PEERS",
    "Batch",
    "Echo",
    "Identity",
    "LogEntry",
    "Position",
    "Pruning",
    "Record",
    "Recovered",
    "Status",
    "Storage",
    "map_vectors",
]
