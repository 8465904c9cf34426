"""A request's path and query. aiohttp's own router and middlewares would cost as much as the handlers do."""

import re
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar
from urllib.parse import unquote

from aiohttp import web
from yarl import URL

from ...protocol import InvalidInput

Handler = Callable[..., Awaitable[web.StreamResponse]]

_Number = TypeVar("_Number", int, float)


class Route(NamedTuple):
    method: str
    path: str
    handler: Handler
    """It is given the request, and then what stands in the path's braces."""
    endless: bool = False
    """Any other GET may be asked as HEAD too."""


class Router:
    """The first route that matches applies."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self._routes: dict[str, list[tuple[re.Pattern[str], Handler]]] = {}
        for method, path, handler, endless in routes:
            # At a path's end any name matches, so that a bad one is answered with the rule, not a 404.
            pattern = re.sub(r"\\{\w+\\}$", "(.+)", re.escape(path))
            pattern = re.sub(r"\\{\w+\\}", "([^/]+)", pattern)
            for each in (method, "HEAD") if method == "GET" and not endless else (method,):
                self._routes.setdefault(each, []).append((re.compile(pattern, re.DOTALL), handler))

    def resolve(self, request: web.BaseRequest) -> tuple[Handler, Iterable[str]]:
        path = request.rel_url.path_safe
        for pattern, handler in self._routes.get(request.method, ()):
            if match := pattern.fullmatch(path):
                return handler, map(unquote, match.groups()) if "%" in path else match.groups()
        allowed = self._methods(path)
        raise web.HTTPMethodNotAllowed(request.method, allowed) if allowed else web.HTTPNotFound()

    def knows(self, request: web.BaseRequest) -> bool:
        return bool(self._methods(request.rel_url.path_safe))

    def _methods(self, path: str) -> set[str]:
        routes = self._routes.items()
        return {method for method, each in routes if any(pattern.fullmatch(path) for pattern, _ in each)}


def query_of(request: web.BaseRequest) -> Mapping[str, str]:
    """Its length counts a repeated name each time."""
    return _parse_query(request.rel_url.raw_query_string)


@lru_cache(maxsize=64)
def _parse_query(text: str) -> Mapping[str, str]:
    return URL.build(query_string=text, encoded=True).query


def parameter(request: web.BaseRequest, name: str, kind: type[_Number], default: _Number) -> _Number:
    """The one query parameter that the route takes."""
    if not request.rel_url.raw_query_string:
        return default
    if len(query := query_of(request)) != 1 or name not in query:
        raise InvalidInput(f"the only query parameter here is {name}, once, not {request.query_string!r:.80}")
    return number(name, query[name], kind)


def check_query(request: web.BaseRequest, *names: str) -> None:
    if len(query := query_of(request)) > len(set(names).intersection(query)):
        allowed = f"only {' and '.join(names)}, once each" if names else "no query"
        raise InvalidInput(f"this route takes {allowed}, not {request.query_string!r:.80}")


def number(name: str, text: str, kind: type[_Number]) -> _Number:
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number of seconds"
        raise InvalidInput(f"{name} must be {wanted}, not {text!r:.80}") from None
