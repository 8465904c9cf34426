"""Getting a sensor's newest reading to a node with its true age, across the node's stalls and restarts.

Neither host's wall clock plays a part. The sender asks for the node's `elapsed` clock every second, and
says on that clock when a reading was taken. A node of 0.2.0 has none, and takes any reading for new.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..node import Client, UnknownFeed
from ..node.client.calls import push_call
from ..node.client.feeds import NodeClock, clock_call, read_clock, taken_call
from ..node.times import elapsed
from ..protocol import InvalidInput, OperationError, Parameters, UsageError
from ..protocol.vectors import check_input
from .readings import Line, parse_reading

_POLL_SECONDS = 1.0
# A node of 0.2.0 is given no reading that has waited for longer than this, or than half of max_age_seconds.
_UNTIMED_SECONDS = 5.0
# A later line is dated at least this much later, even if the estimate of the node's clock has slipped back.
_STEP_SECONDS = 1e-4
# While the node is away, this many lines are kept. Only it knows which of them have the right length.
_UNCHECKED_LINES = 16


class _Reading(NamedTuple):
    line: Line
    vector: list[float]


class Sender:
    def __init__(self, client: Client, feed: str, columns: Sequence[str], say: Callable[[str], None]) -> None:
        self._client, self._feed, self._columns, self._say = client, feed, columns, say
        self._parameters: Parameters | None = None
        self._untimed_seconds = 0.0
        self._clock: NodeClock | None = None
        """Its seconds are what to add to this host's clock. They err towards making a reading older."""
        self._polled_at = self._last_taken = -math.inf
        self._unchecked: list[_Reading] = []
        self._reading: _Reading | None = None
        self._due = self._delivered = False
        """Whether `_reading` has yet to reach this start of the node, and whether it has reached any."""
        self._any_delivered = self._too_old = False
        self._away: OperationError | None = None

    def run(self, batches: Iterable[list[Line]]) -> None:
        # A wrong name or token should not wait for the sensor's first line. The node may start later.
        self._step(quiet=True)
        any_lines = False
        for batch in batches:
            any_lines |= bool(batch)
            self._unchecked += filter(None, map(self._parsed, batch))
            if batch or elapsed() - self._polled_at >= _POLL_SECONDS:
                self._step(quiet=not any_lines)
        if self._away and (self._unchecked or (self._reading and not self._delivered)):
            raise OperationError(f"the last reading was not delivered: {self._away}")
        if any_lines and not self._any_delivered:
            raise OperationError("no reading was delivered")

    def _parsed(self, line: Line) -> _Reading | None:
        if line.cut:
            return self._skip(line, f"{line.text!r:.80} has no newline, so it may be cut short")
        try:
            return _Reading(line, parse_reading(line.text, self._columns))
        except InvalidInput as error:
            return self._skip(line, error)

    def _step(self, *, quiet: bool) -> None:
        try:
            if self._parameters is None or self._away or elapsed() - self._polled_at >= _POLL_SECONDS:
                self._poll()
            self._check()
            while self._due and self._reading:
                self._send(self._reading)
        except OperationError as error:
            if self._parameters:
                self._check()
            del self._unchecked[:-_UNCHECKED_LINES]
            if not quiet:
                if not self._away:
                    self._say(f"warning: only the newest reading is kept until the node answers: {error}")
                self._away = error
            return
        if self._away:
            self._away = None
            self._say("The node answers again.")

    def _poll(self) -> bool:
        """Whether the node has started anew, and so is due the reading again."""
        self._polled_at = elapsed()
        answer = self._client._call(clock_call(self._feed))
        seen_at, clock = elapsed(), read_clock(answer, self._feed)
        restarted = (clock and clock.start) != (self._clock and self._clock.start)
        if restarted or self._parameters is None:
            self._learn_settings()
            self._last_taken, self._due = -math.inf, self._due or clock is not None
        self._clock = clock and NodeClock(clock.start, clock.seconds - seen_at)
        return restarted

    def _learn_settings(self) -> None:
        status = self._client.status()
        if (feed := status["feeds"].get(self._feed)) is None:
            raise OperationError(f"the feed {self._feed} is not running")
        topic = feed.get("topic")
        parameters = Parameters(**(status["topics"][topic] if topic else status)["parameters"])
        if self._columns and len(self._columns) != parameters.dim:
            raise UsageError(f"--columns names {len(self._columns)}, but the feed's dim is {parameters.dim}")
        self._parameters, self._untimed_seconds = (
            parameters,
            min(_UNTIMED_SECONDS, feed["max_age_seconds"] / 2),
        )

    def _check(self) -> None:
        """The newest line that the node will accept becomes the reading."""
        assert self._parameters
        for reading in self._unchecked:
            try:
                check_input(self._parameters, reading.vector)
                self._reading, self._due, self._delivered = reading, True, False
            except InvalidInput as error:
                self._skip(reading.line, error)
        self._unchecked.clear()

    def _send(self, reading: _Reading) -> None:
        if self._clock:
            self._last_taken = max(reading.line.at + self._clock.seconds, self._last_taken + _STEP_SECONDS)
            call = taken_call(self._feed, reading.vector, NodeClock(self._clock.start, self._last_taken))
        elif (age := elapsed() - reading.line.at) <= self._untimed_seconds:
            call = push_call(self._feed, reading.vector)
        else:
            self._settle(reading, f"it is {age:,.1f} s old, and this node would take it for new")
            return
        try:
            (answer := self._client._call(call)).pushed(self._feed)
        except UnknownFeed:
            raise
        except InvalidInput as error:
            self._reading, self._due = None, False
            self._skip(reading.line, error)
            return
        if not (unused := answer.field("reason")) or not self._poll():
            self._settle(reading, unused)

    def _settle(self, reading: _Reading, unused: object) -> None:
        if unused and not self._too_old:
            self._say(f"warning: line {reading.line.number} is not used: {unused}")
        self._due, self._too_old = False, bool(unused)
        if not unused:
            self._delivered = self._any_delivered = True

    def _skip(self, line: Line, why: object) -> None:
        self._say(f"warning: line {line.number} is skipped: {why}")
