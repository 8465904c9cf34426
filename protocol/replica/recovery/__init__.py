"""A node that has lost its store, or got an old one back: noticing that, and rejoining.

- `state`: whether this node may speak, and when its rejoin is over. Other folders use only its `Recovery`.
- `incarnations`: what this node and each peer remember of one another's stores.
- `learners`: the instances in which it may have voted and forgotten, and so only learns.
- `tombstones`: reading the peers' lists of pruned ids, after their logs.

It may import `protocol`, `protocol/replica`, `protocol/replica/storage` and `protocol/replica/peer`.
"""

from .state import Recovery as Recovery
