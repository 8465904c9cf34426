"""One node's whole protocol: many instances over links that break, in bounded memory. Nothing here is public.

It gives the algorithms the reliable channels that their proofs assume; docs/proofs.md has the argument.
Where a peer's message goes depends on its instance:

- In memory: to its machine (`instances`).
- Asleep on disk: it wakes the instance, or the record notes that the peer is awaited (`sleep`).
- Not opened yet: to that peer's share of the `lobby`, until f+1 peers have spoken (`admission`). What the
  share cannot hold is the peer's `debt`, and is read again.

No machine is stepped until enough peers have said what they remember of this node (`identity`). A node that
rejoins votes only once it has read their logs and their `tombstones`.

It may import `protocol`, `protocol/pacing` and `protocol/algorithms`.
"""
