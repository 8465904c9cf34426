"""How the page marks a node's words, and whose they are."""

from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import urlencode

from ...protocol.vectors import Vector
from ..report.markup import Content, Markup, tag
from ..report.wording import listed, number, shortened
from .view import Choice, grouped

_MAX_GROUPS = 4
_MAX_NAMES = 5


def names(nodes: Sequence[str]) -> Markup:
    return tag("span", listed([shortened(node, 40) for node in nodes], _MAX_NAMES), title=", ".join(nodes))


def quoted(words: str, most: int | None = 300) -> Markup:
    """The style sheet keeps it from reordering, or drawing over, what is around it."""
    return tag("bdi", shortened(words, most or len(words)))


def says(nodes: Sequence[str]) -> Markup:
    return tag("span", "said by ", names(nodes), class_="whose")


def claims(made: Iterable[tuple[str, str]]) -> Iterator[Markup]:
    """A line for each thing that is said, with who says it."""
    groups = list(grouped(made).items())
    for words, nodes in groups[:_MAX_GROUPS]:
        yield tag("p", quoted(words), " ", says(nodes), class_="claim")
    if others := [node for _, nodes in groups[_MAX_GROUPS:] for node in nodes]:
        yield tag("p", "Something else ", says(list(dict.fromkeys(others))), class_="claim")


def link(words: Content, choice: Choice, *, current: bool = False, kind: str | None = None) -> Markup:
    query = urlencode({name: value for name, value in choice._asdict().items() if value})
    return tag("a", words, href=f"?{query}", aria_current="true" if current else None, class_=kind)


def written(vector: Vector, dim: int) -> str:
    """`vector` may be only the first of its `dim` coordinates."""
    words = ", ".join(number(value, 4 if dim > len(vector) else 6) for value in vector) + ", …" * (
        dim > len(vector)
    )
    return f"({words})" if dim > 1 else words


def panel(heading: Content, *content: Content, anchor: str) -> Markup:
    return tag("section", tag("h2", heading), content, class_="panel", id=anchor)


def hint(*words: Content) -> Markup:
    return tag("p", words, class_="hint")
