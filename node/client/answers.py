"""Reading an answer, which may come from a proxy that speaks for a node that is away.

Only an answer in the node's own form says anything of an instance. Any other is Unreachable, so that a
proxy's 200 is never taken for a saved input, nor its 404 for an instance that does not exist.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ...protocol.ticks import feed_of
from ...protocol.vectors import COORDINATE_BYTES, Vector
from ..errors import REFUSALS, Unreachable
from ..instances import Instance, read_instance
from ..packed import JSON, PACKED, swapped

# These mean the same whoever says them.
_ANYONES_STATUSES = (400, 401, 403, 413, 429)
_BY_STATUS = {each.status: each.raises for each in REFUSALS.values()}
# Nodes up to 0.2.0 send no code, and a proxy's 404 may be JSON with an `error` too.
_OLDER_404S = {
    "this node has not heard of instance": "unknown-instance",
    "this node has no feed": "unknown-feed",
    "not found: /openapi.json": "unknown-route",
}
_MISSHAPEN = (KeyError, TypeError, ValueError, AttributeError, RecursionError)

_Reader = Callable[[Any], Vector | bytes]
"""From what stands for a vector in a body."""


class Answer(NamedTuple):
    """Each method returns what the node said, or raises the error that the answer stands for."""

    url: str
    code: int
    data: bytes
    media: str = JSON

    def instance(self, name: str) -> Instance:
        body, vector = self._with_vectors()
        return self._instances([body], vector, [name])[0]

    def instance_if_known(self, name: str) -> Instance | None:
        return None if self.code == 404 and self._error_code() == "unknown-instance" else self.instance(name)

    def instances(self, names: Sequence[str]) -> list[Instance]:
        body, vector = self._with_vectors()
        return self._instances(body.get("instances"), vector, names)

    def certificate(self) -> dict[str, Any] | str:
        """The envelope, or why there is none yet."""
        body = self._success()
        if self.code == 200 and body.keys() >= {"payloadType", "payload", "signatures"}:
            return body
        if self.code == 202 and body.keys() >= {"instance", "reason"}:
            return str(body["reason"])
        raise self.error()

    def pushed(self, feed: str) -> None:
        if self._success().get("feed") != feed:
            raise self.error()

    def field(self, name: str) -> object:
        return self._success().get(name)

    def ticks(self, feed: str) -> list[Instance]:
        body, vector = self._with_vectors()
        with suppress(*_MISSHAPEN):
            if all(feed_of(each["instance"]) == feed for each in body["instances"]):
                return [read_instance(Instance, each, vector) for each in body["instances"]]
        raise self.error()

    def value(self, feed: str) -> Instance | None:
        body, vector = self._with_vectors()
        if self.code == 202 and body.get("feed") == feed:
            return None
        with suppress(*_MISSHAPEN):
            if feed_of(body["instance"]) == feed:
                return read_instance(Instance, body, vector)
        raise self.error()

    def status(self) -> dict[str, Any]:
        if not (body := self._success()).keys() >= {"name", "fingerprint", "peers"}:
            raise self.error()
        return body

    def ready(self) -> bool:
        return self.code == 200 and self._body().get("ready") is True

    def metrics(self) -> str:
        if self.code != 200 or b"\nbvc_ready " not in self.data:
            raise self.error()
        return self.data.decode(errors="replace")

    def event(self) -> Instance | None:
        """`data` is a line of the stream. One that was cut short is no event: it comes again on resuming."""
        if not (self.data.startswith(b"data: ") and self.data.endswith(b"\n")):
            return None
        with suppress(*_MISSHAPEN):
            return Instance.from_json(json.loads(self.data[6:]))
        raise self.error()

    def wants_json(self) -> bool:
        """Whether a packed body was refused for not being JSON, by a proxy or by a node of 0.1.0."""
        if self.code == 400 and (body := self._body()).keys() == {"error"}:
            return str(body["error"]).startswith("the body is")
        return self.code == 415

    def error(self) -> Exception:
        body = self._body()
        if code := self._error_code():
            return REFUSALS[code].raises(body["error"])
        # An older node has no code, and a newer one may have more. Only a 404 says nothing without one.
        fields = {name: type(value) for name, value in body.items()}
        in_form = fields in ({"error": str}, {"error": str, "code": str})
        if in_form and self.code != 404 and self.code in _BY_STATUS:
            return _BY_STATUS[self.code](body["error"])
        said = f"{self.url} answered {self.code}: {self.data[:200]!r}"
        if self.code in _ANYONES_STATUSES:
            return _BY_STATUS[self.code](said)
        return Unreachable(f"no answer from the node, but perhaps from a proxy before it: {said}")

    def _error_code(self) -> str | None:
        """None unless it is one of a node's, with its own status."""
        body = self._body()
        if not isinstance(message := body.get("error"), str):
            return None
        code = body.get("code")
        if body.keys() == {"error"}:
            code = next((code for words, code in _OLDER_404S.items() if message.startswith(words)), None)
        return (
            code
            if isinstance(code, str) and code in REFUSALS and REFUSALS[code].status == self.code
            else None
        )

    def _body(self) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            if isinstance(body := json.loads(self.data), dict):
                return body
        return {}

    def _success(self) -> dict[str, Any]:
        if self.code not in (200, 202):
            raise self.error()
        return self._body()

    def _with_vectors(self) -> tuple[dict[str, Any], _Reader]:
        if not self.media.startswith(PACKED):
            return self._success(), tuple
        line, _, doubles = self.data.partition(b"\n")
        body = Answer(self.url, self.code, line)._success()
        if not isinstance(dim := body.get("dim"), int) or len(doubles) % COORDINATE_BYTES:
            raise self.error()
        rows, size = swapped(doubles), dim * COORDINATE_BYTES

        def vector(row: int) -> bytes:
            if not isinstance(row, int) or not 0 <= row * size < (row + 1) * size <= len(rows):
                raise ValueError(row)
            return rows[row * size : (row + 1) * size]

        return body, vector

    def _instances(self, bodies: Any, vector: _Reader, names: Sequence[str]) -> list[Instance]:
        with suppress(*_MISSHAPEN):
            instances = [read_instance(Instance, each, vector) for each in bodies]
            # JSON has turned any number among a batch's keys into text.
            if [each.instance for each in instances] == list(map(str, names)):
                return instances
        raise self.error()
