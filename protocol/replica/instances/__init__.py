"""A node's many instances, from a peer's first message to the tombstone.

- `phases`: the phases of an instance, and the table of legal moves between them.
- `table`: makes those moves. Nothing else changes a phase, or writes an instance's record.
- `proposals`: clients' inputs.
- `admission`: where each of a peer's messages goes, and which instances f+1 peers open.
- `pending`: the buffers for messages of instances that are not open yet.
- `pages`: finding f+1 speakers among what those buffers have dropped.
- `eviction`: which instances leave memory, and when they are loaded again.
- `machines`: stepping the machines, in the order that `scheduler` gives.

It may import `protocol`, `protocol/pacing`, `protocol/algorithms`, `protocol/replica`,
`protocol/replica/storage`, `protocol/replica/peer` and `protocol/replica/recovery`.
"""
