"""A request's query."""

from typing import TypeVar

from aiohttp import web

from ...protocol import InvalidInput

_Number = TypeVar("_Number", int, float)


def parameter(request: web.BaseRequest, name: str, kind: type[_Number], default: _Number) -> _Number:
    """The one query parameter that the route takes."""
    if not request.rel_url.raw_query_string:
        return default
    if len(query := request.query) != 1 or name not in query:
        raise InvalidInput(f"the only query parameter here is {name}, once, not {request.query_string!r:.80}")
    return number(name, query[name], kind)


def check_query(request: web.BaseRequest, *names: str) -> None:
    if len(query := request.query) > len(set(names).intersection(query)):
        allowed = f"only {' and '.join(names)}, once each" if names else "no query"
        raise InvalidInput(f"this route takes {allowed}, not {request.query_string!r:.80}")


def number(name: str, text: str, kind: type[_Number]) -> _Number:
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number of seconds"
        raise InvalidInput(f"{name} must be {wanted}, not {text!r:.80}") from None
