"""Which nodes are worth a short wait. It affects speed and accuracy, never a guarantee."""

from collections.abc import Container

# A node whose input missed this many instances in a row, although they waited for it, is given a rest.
_STRIKES = 3
# After a rest it is waited for again, so an absent node costs about one part in this many of the time.
_REST_WAITS = 20
# Proof of a lie is never a matter of bad luck, so it is remembered for longer.
_CAUGHT_SECONDS = 60.0


class Attendance:
    def __init__(self, nodes: int, me: int, grace_seconds: float) -> None:
        self._rest_seconds = _REST_WAITS * grace_seconds
        self._linked = {me}
        self._strikes = [0] * nodes
        self._absent_until: dict[int, float] = {}
        self._faulty_until: dict[int, float] = {}

    def expected(self, now: float) -> set[int]:
        resting = (*self._absent_until.items(), *self._faulty_until.items())
        return self._linked.difference([node for node, until in resting if now < until])

    def caught(self, now: float) -> set[int]:
        return {node for node, until in self._faulty_until.items() if now < until}

    def connected(self, peer: int) -> None:
        self._linked.add(peer)
        self._attended(peer)

    def disconnected(self, peer: int) -> None:
        self._linked.discard(peer)

    def blamed(self, peer: int, now: float) -> None:
        self._faulty_until[peer] = now + max(self._rest_seconds, _CAUGHT_SECONDS)

    def take(self, present: Container[int], opened_at: float, backlog_seconds: float, now: float) -> None:
        """Note whose inputs had arrived by the end of an instance."""
        for node in self._linked:
            if node in present:
                self._attended(node)
            elif opened_at >= self._absent_until.get(node, opened_at):
                self._strikes[node] += 1
                if self._strikes[node] >= _STRIKES:
                    self._absent_until[node] = now + max(self._rest_seconds, _REST_WAITS * backlog_seconds)

    def _attended(self, node: int) -> None:
        self._strikes[node] = 0
        self._absent_until.pop(node, None)
