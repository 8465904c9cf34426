"""A memory of bounded size for things that are likely to come again soon."""

from collections.abc import Hashable


class Recent:
    """Counts how often each key was added. It remembers the latest `size`, and at most twice as many."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._new: dict[Hashable, int] = {}
        self._old: dict[Hashable, int] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._new or key in self._old

    def add(self, key: Hashable) -> int:
        count = 1 + (self._new.get(key) or self._old.get(key, 0))
        if len(self._new) >= self._size:
            self._new, self._old = {}, self._new
        self._new[key] = count
        return count
