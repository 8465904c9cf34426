"""When to wait, and for whom. Waiting lets messages travel together and makes equal sets likelier.

Pacing can delay a message and do nothing else. The proofs of safety allow any delay, so no mistake here can
cost that, and every wait ends. `Pacer` watches the peers across instances, and `Waits` times one instance.

It may import `protocol`.
"""
