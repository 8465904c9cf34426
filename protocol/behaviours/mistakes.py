"""Telling the mistakes of a user's behaviour from its lies.

A lie goes to the peers, which must survive it. A mistake is an answer that the liar's own replica cannot use,
and would leave it stuck or failing far from the cause. So it is raised at once, in the name of its method.
"""

import math
import reprlib
from collections.abc import Callable, Iterable
from functools import cache
from numbers import Integral, Real
from typing import Any, cast

from ...geometry import MAX_MAGNITUDE
from ..errors import OperationError, UsageError
from ..messages import Message
from .base import Behaviour


class BehaviourMistake(Exception):
    """Of none of bvc's kinds of error, since a daemon reports those without a traceback."""


@cache
def checked(own: type[Behaviour]) -> type[Behaviour]:
    """A subclass that checks the answer of each method that the user wrote."""
    written = [name for name in _DEMANDS if getattr(own, name) is not getattr(Behaviour, name)]
    methods = {name: _checking(own, name) for name in written}
    return cast(type[Behaviour], type(own.__name__, (own,), methods))


def _checking(own: type[Behaviour], name: str) -> Callable[..., Any]:
    code = getattr(getattr(own, name), "__code__", None)
    method = f"{own.__name__}.{name}" + (f" ({code.co_filename}:{code.co_firstlineno})" if code else "")

    def call(liar: Behaviour, *arguments: object, **keywords: object) -> Any:
        try:
            answer = getattr(super(checked(own), liar), name)(*arguments, **keywords)
            if isinstance(answer, Iterable) and not isinstance(answer, tuple | str | bytes):
                answer = list(answer)
        except BaseException as error:
            # An event loop would swallow what is no Exception, such as pytest's failures.
            hidden = isinstance(error, UsageError | OperationError) or not isinstance(error, Exception)
            if hidden and not isinstance(error, KeyboardInterrupt):
                raise BehaviourMistake(f"{method} raised {error!r}") from error
            raise
        if wanted := _DEMANDS[name](liar, answer):
            raise BehaviourMistake(f"{method} returned {reprlib.repr(answer)}, but must return {wanted}")
        return answer

    return call


# Each gives None for a sound answer, and otherwise says what was wanted.


def _claim(liar: Behaviour, answer: Any) -> str | None:
    dim = liar.parameters.agreed_dim
    if answer is None or (_all(answer, _is_coordinate) and len(answer) == dim):
        return None
    why = " (under simplex the last is left out)" * (dim != liar.parameters.dim)
    return (
        f"None or a vector of length {dim}{why}, of finite numbers up to {MAX_MAGNITUDE:g}. "
        "To send the peers a malformed vector, use restate in tell"
    )


def _patience(_: Behaviour, answer: Any) -> str | None:
    return None if isinstance(answer, Real) and not math.isnan(answer) else "a number of seconds"


def _tell(_: Behaviour, answer: Any) -> str | None:
    return None if _all(answer, lambda each: isinstance(each, Message)) else "a list of Messages"


def _send(liar: Behaviour, answer: Any) -> str | None:
    def is_sent(pair: Any) -> bool:
        match pair:
            case [Integral() as peer, bytes() | bytearray() | memoryview()]:
                return peer != liar.me and 0 <= int(peer) < liar.parameters.nodes
        return False

    return None if _all(answer, is_sent) else "a list of (peer, bytes), where a peer is another node's index"


def _all(answer: Any, test: Callable[[Any], bool]) -> bool:
    return isinstance(answer, list | tuple) and all(map(test, answer))


def _is_coordinate(x: Any) -> bool:
    return isinstance(x, Real) and -MAX_MAGNITUDE <= cast(float, x) <= MAX_MAGNITUDE


_DEMANDS: dict[str, Callable[[Behaviour, Any], str | None]] = {
    "prepare": lambda _liar, _answer: None,
    "claim": _claim,
    "patience_seconds": _patience,
    "tell": _tell,
    "send": _send,
}
