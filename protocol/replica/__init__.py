"""One node's whole protocol: many instances over links that break, in bounded memory. Nothing here is public.

It gives the algorithms the reliable channels that their proofs assume: see docs/design/proofs.md.

- `participant` is the interface, and `core` hands each event to the part that owns it.
- `instances/` owns an instance's phase: opening, evicting, loading, closing and pruning it.
- `peer/` owns all that is known of one peer: how far its log is read, what it is asked again, and its shares.
- `recovery/` owns what happens after a store is lost.
- `storage/` is what is kept across restarts.
- `frames` is the wire, and `certificates` collects signatures on decisions.
- `limits`, `settings` and `prices` hold the numbers.

It may import `protocol`, `protocol/pacing` and `protocol/algorithms`.
"""
