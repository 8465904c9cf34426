"""All that a node knows of one peer. Other folders use only `Peer`, and tell it what has happened.

- `progress`: how far the peer's log has been read, and when it is read again.
- `asks`: the instances in which the peer is asked to repeat itself, and why.
- `loads`: the evicted instances that are in memory, or should be, on the peer's account.
- `sender`: what the peer is owed: this node's log as it grows, and replies.

It may import `protocol`, `protocol/replica` and `protocol/replica/storage`.
"""

from .peer import Peer as Peer
