"""The blocking client. It needs only the standard library."""

import os
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, Self

from ..errors import UnknownTopic, Unreachable
from ..instances import Instance
from ..limits import HEARTBEAT_SECONDS
from ..times import Time
from . import calls
from .answers import Answer
from .bodies import Body
from .calls import BaseClient, Call
from .exchanges import Request, send
from .feeds import Pages


class Client(BaseClient):
    """Talks to one node's HTTP API. Close it, or use it in `with`.

    It imports only the standard library, and keeps its connections open. Threads may share it, and a forked
    process may go on using it. In every method, `wait` is how many seconds to wait for a result that is not
    there yet. A vector is any sequence of numbers, or a numpy array of an integer or floating type.

    A node that cannot be reached raises `Unreachable`. Behind a proxy, the client believes only answers in
    the node's own form: a 502, 503 or 504 raises `Unreachable`, and so does a proxy's own 200, 404 or error
    page. A proxy's 400, 401, 403, 413 or 429 is taken as the node's. With a node of release 0.1.0, the client
    changes from packed bodies to JSON by itself.
    """

    def _prepare(self) -> None:
        self._idle: dict[int, list[HTTPConnection]] = {}
        """By process. After a fork the others are the parent's, and each could read the other's answer."""

    def propose(self, instance: str, input: Iterable[float], *, wait: float = 0.0) -> Instance:
        """Give this node's input, which is on its disk when this returns. Repeating it is harmless."""
        return self._call(calls.propose_call(instance, input, wait)).instance(instance)

    def propose_many(self, inputs: Mapping[str, Iterable[float]], *, wait: float = 0.0) -> list[Instance]:
        """Propose up to 1,000 inputs, all or none. The answers are in the same order."""
        inputs = dict(inputs)
        return self._call(calls.batch_call(inputs, wait)).instances(list(inputs))

    def get(self, instance: str, *, wait: float = 0.0) -> Instance | None:
        """None if the node has not heard of the instance by the end of the wait."""
        return self._call(calls.get_call(instance, wait)).instance_if_known(instance)

    def certificate(self, instance: str, wait: float = 0.0) -> dict[str, Any] | None:
        """The decision with f+1 signatures, for `verify`. None if there is none by the end of the wait."""
        found = self._certificate_or_reason(instance, wait)
        return None if isinstance(found, str) else found

    def push(self, feed: str, vector: Iterable[float], time: Time | None = None) -> None:
        """Give the node a reading, taken at `time` or else now. It keeps the youngest, in memory only."""
        self._call(calls.push_call(feed, vector, time)).pushed(feed)

    def history(self, feed: str, since: Time | None = None, until: Time | None = None) -> list[Instance]:
        """The feed's decided ticks that the node keeps, oldest first. Both ends are included."""
        pages = Pages(feed, since, until)
        return [tick for call in pages.calls() for tick in pages.read(self._call(call))]

    def latest(self, feed: str, after: str | None = None, wait: float = 0.0) -> Instance | None:
        """The feed's newest decided tick, however old. None if there is none, or none past the id `after`."""
        return self._call(calls.latest_call(feed, after, wait)).value(feed)

    def decisions(self, after: int = 0, *, reconnect: bool = False) -> Generator[Instance, None, None]:
        """Every outcome past the `sequence` given, in this node's order, without end.

        Losing the node raises Unreachable or, with `reconnect`, resumes the stream when it is back.
        """
        while True:
            try:
                with closing(self._stream(after)) as stream:
                    for event in stream:
                        after = event.sequence or after
                        yield event
            except Unreachable:
                if not reconnect:
                    raise
            time.sleep(calls.RECONNECT_SECONDS)

    def status(self) -> dict[str, Any]:
        """The node's view of its peers, topics and feeds, as `GET /v1/status` gives it."""
        return self._own_status(self._call(Call("GET", "/v1/status")))

    def ready(self) -> bool:
        """Whether the node answers, is linked to enough peers to decide, and has caught up."""
        with suppress(Unreachable, UnknownTopic):
            return self.status()["ready"] if self._topic else self._call(Call("GET", "/readyz")).ready()
        return False

    def metrics(self) -> str:
        """The node's metrics, in Prometheus's text format."""
        return self._call(Call("GET", "/metrics")).metrics()

    def close(self) -> None:
        """Close the idle connections. The client may be used again."""
        while connection := self._take_idle():
            connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _certificate_or_reason(self, instance: str, wait: float) -> dict[str, Any] | str:
        return self._call(calls.certificate_call(instance, wait)).certificate()

    def _call(self, call: Call) -> Answer:
        answer = self._exchange(call, body := self._body(call))
        return self._exchange(call, self._body(call)) if self._must_repeat(body, answer) else answer

    def _exchange(self, call: Call, body: Body | None) -> Answer:
        request = self._request(call, body)
        while True:
            reused = self._take_idle()
            connection = reused or self._connection()
            try:
                with send(connection, request, self._timeout_seconds + call.wait) as response:
                    data = response.read()
            except (OSError, HTTPException) as error:
                connection.close()
                # The node may have closed an idle connection, and every call can safely be made twice.
                if reused and not isinstance(error, TimeoutError):
                    continue
                raise self._unreachable(error) from None
            self._idle.setdefault(os.getpid(), []).append(connection)
            return Answer(self.url, response.status, data, response.headers.get("Content-Type", ""))

    def _stream(self, after: int) -> Generator[Instance, None, None]:
        request = self._request(calls.stream_call(after), None)
        try:
            with (
                closing(self._connection()) as connection,
                send(connection, request, self._timeout_seconds + HEARTBEAT_SECONDS) as response,
            ):
                if response.status != 200:
                    raise Answer(self.url, response.status, response.read()).error()
                yield from filter(None, (Answer(self.url, 200, line).event() for line in response))
                raise ConnectionError("it ended the stream")
        except (OSError, HTTPException) as error:
            raise self._unreachable(error) from None

    def _take_idle(self) -> HTTPConnection | None:
        pid = os.getpid()
        for other in [each for each in list(self._idle) if each != pid]:
            for connection in self._idle.pop(other, ()):
                connection.close()
        with suppress(LookupError):
            return self._idle[pid].pop()
        return None

    def _connection(self) -> HTTPConnection:
        if self._tls:
            return HTTPSConnection(*self._address, context=self._tls)
        return HTTPConnection(*self._address)

    def _request(self, call: Call, body: Body | None) -> Request:
        headers = {"Host": self._host, **self._headers, **dict(call.headers)}
        if body is not None:
            headers["Content-Type"] = body.media
        return Request(call.method, self._prefix + call.target(self._topic), body and body.data, headers)
