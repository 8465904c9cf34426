"""A node that has lost its store, or got an old one back: noticing that, and rejoining.

It may import `protocol`, `protocol/replica`, `protocol/replica/storage` and `protocol/replica/peer`.
"""

from .state import Recovery as Recovery
