"""One start of a node's store, as frames tell of it and as peers' stores remember it."""

from typing import NamedTuple


class Incarnation(NamedTuple):
    """The first fields of the store's `Identity`, and how long its log was."""

    store: int = 0
    rejoined_at: int = 0
    start: int = 0
    length: int = 0
