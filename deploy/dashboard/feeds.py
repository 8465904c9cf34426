"""Each feed's value over time, with its spread and each node's distance."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import median_low

from ...node.times import rfc_3339
from ..report.axes import Axis
from ..report.markup import Content, Markup, tag
from ..report.shapes import Chart, Pixel, line, path, text
from ..report.wording import counted, number
from ..status import describe_feed
from .answers import Feed
from .cache import Replies
from .claims import claims, hint, link, names, panel, quoted, written
from .survey import KEPT_TICKS
from .view import Tick, View

_WIDTH, _LEFT, _RIGHT = 420, 66, 392
_SPARK_WIDTH, _SPARK_HEIGHT = 160, 26
# A line is broken where this many periods pass with no tick.
_GAP_PERIODS = 2.5

_Ticks = Mapping[int, Tick]


def feeds_section(view: View) -> Markup | None:
    if not view.statuses.values:
        return None
    if not view.feeds:
        words = "There are none. A feed turns sensors' readings into one value: see bvc init --feed."
        waiting = len(view.statuses.values) < view.enough
        return panel("Feeds", hint("Too few nodes have answered yet." if waiting else words), anchor="feeds")
    cards = [_card(view, name) for name in view.histories]
    return panel("Feeds", _index(view) if len(view.feeds) > len(cards) else None, cards, anchor="feeds")


def _declared(view: View, name: str) -> dict[str, Feed]:
    return {node: feed for node, status in view.statuses.values.items() if (feed := status.feeds.get(name))}


def _index(view: View) -> Content:
    links = []
    for name in view.feeds:
        feeds = _declared(view, name).values()
        stale = sum(bool(feed.stale or feed.reason) for feed in feeds) >= view.enough
        off = sum(bool(feed.beyond_tolerance) for feed in feeds) >= view.enough
        sign, kind = ("✗ ", "bad") if stale else ("▲ ", "off") if off else (None, None)
        choice = view.choice._replace(feed=name)
        links.append(link([sign, quoted(name)], choice, current=name in view.histories, kind=kind))
    words = (
        f"{len(view.histories)} of {counted(len(view.feeds), 'feed')} are drawn: choose where to start. "
        f"✗ is stale or stopped, and ▲ has a node that is off, "
        f"by the word of at least {counted(view.enough, 'node')}."
    )
    return hint(words), tag("nav", links, class_="index")


def _card(view: View, name: str) -> Markup:
    feeds, replies, topic = _declared(view, name), view.histories[name], view.feeds[name]
    histories = {node: ticks for node, ticks in replies.values.items() if ticks}
    ticks, dim = _middle(replies, view.faults), view.topics[topic].dim
    every = median_low(feed.every_seconds for feed in feeds.values())
    header = tag(
        "header",
        tag("h3", quoted(name)),
        tag("b", written(ticks[max(ticks)].value, dim), class_="value") if ticks else None,
        tag("span", f"every {every:g} s", [", in ", quoted(topic)] if topic else None, class_="hint"),
    )
    said = [
        claims((node, describe_feed(vars(feed))) for node, feed in feeds.items()),
        claims((node, _off(feed)) for node, feed in feeds.items() if feed.beyond_tolerance),
        claims((node, f"No history: {replies.problem(node)}") for node in replies.errors),
    ]
    if not ticks:
        return tag("article", header, said, hint("There is no value to draw yet."), data_feed=name)
    shown = len(ticks[max(ticks)].value)
    caption = [
        "The band is the spread. Times are UTC. ",
        f"These are the first {shown} of {dim:,} coordinates. " * (dim > shown),
        "Each figure is the median of what is said by " if len(histories) > 1 else "All of this is said by ",
        names(list(histories)),
        "." if len(histories) > 1 else " alone.",
    ]
    value = tag("figure", _value_chart(ticks, every).svg(), tag("figcaption", caption))
    tolerances = [feed.tolerance for feed in feeds.values() if feed.tolerance is not None]
    tolerance = median_low(tolerances) if len(tolerances) >= min(2 * view.faults + 1, len(feeds)) else None
    charts = tag("div", value, _distances(view, ticks, every, tolerance), class_="halves")
    return tag("article", header, said, charts, data_feed=name)


def _off(feed: Feed) -> str:
    return f"Off by more than the tolerance of {feed.tolerance or 0:g}: {', '.join(feed.beyond_tolerance)}."


def _middle(replies: Replies[dict[int, Tick]], faults: int) -> dict[int, Tick]:
    """The median of 2f+1 figures is within the honest ones' range, whatever f liars say."""
    histories, needed = replies.values.values(), replies.quorum(2 * faults + 1)
    # Nodes that are read with the read token have no distances, and do not count towards them.
    telling = sum(any(tick.distances for tick in ticks.values()) for ticks in histories)
    needed_for_distance = min(needed, max(telling, faults + 1))
    said: dict[int, list[Tick]] = {}
    for ticks in histories:
        for at, tick in ticks.items():
            said.setdefault(at, []).append(tick)
    middle = {}
    for at in sorted(at for at in said if len(said[at]) >= needed)[-KEPT_TICKS:]:
        spreads = [tick.spread for tick in said[at] if tick.spread is not None]
        distances: dict[str, list[float]] = {}
        for tick in said[at]:
            for node, distance in tick.distances.items():
                distances.setdefault(node, []).append(distance)
        middle[at] = Tick(
            tuple(map(median_low, zip(*(tick.value for tick in said[at]), strict=True))),
            median_low(spreads) if len(spreads) >= needed else None,
            {node: median_low(each) for node, each in distances.items() if len(each) >= needed_for_distance},
        )
    return middle


def _runs(times: Sequence[int], every_seconds: float) -> Iterator[list[int]]:
    run: list[int] = []
    for at in times:
        if run and at - run[-1] > 1000 * _GAP_PERIODS * every_seconds:
            yield run
            run = []
        run.append(at)
    if run:
        yield run


def _across(ticks: _Ticks, left: float, right: float) -> Callable[[int], float]:
    first, last = min(ticks), max(ticks)
    return lambda at: right - (last - at) / (last - first or 1) * (right - left)


def _trend(pixels: Sequence[Pixel]) -> Markup:
    """A lone point is a line of no length, which the round ends make a dot."""
    return path(pixels if len(pixels) > 1 else [*pixels, *pixels], "trend")


def _value_chart(ticks: _Ticks, every: float) -> Chart:
    shown = len(ticks[max(ticks)].value)
    height, x = 150 if shown == 1 else 84, _across(ticks, _LEFT + 4, _RIGHT - 4)
    body: list[Content] = [
        list(_coordinate(ticks, every, axis, axis * height + 4, height - 14, x)) for axis in range(shown)
    ]
    first, last, bottom = min(ticks), max(ticks), shown * height + 8
    clock = slice(11, 19) if last - first < 86_400_000 else slice(0, 10)
    body.append(text(rfc_3339(first)[clock], (_LEFT, bottom), "tick") if first < last else None)
    body.append(text(rfc_3339(last)[clock], (_RIGHT, bottom), "tick", "end"))
    return Chart(_WIDTH, bottom + 4, body, "The value over time")


def _coordinate(
    ticks: _Ticks, every: float, axis: int, top: float, height: float, x: Callable[[int], float]
) -> Iterator[Content]:
    def edge(at: int, side: int) -> float:
        return ticks[at].value[axis] + side * (ticks[at].spread or 0)

    edges = [edge(at, side) for at in ticks for side in (-1, 1)]
    scale = Axis.around(edges, ())
    low, span = float(scale.low), float(scale.high - scale.low) or 1.0

    def y(value: float) -> float:
        return top + height * (1 - (value - low) / span)

    yield tag("rect", x=_LEFT, y=top, width=_RIGHT - _LEFT, height=height, rx=4, class_="frame")
    marks, offset = scale.ticks(max(4, int(height) // 30))
    for share, label in marks:
        level = top + height * (1 - share)
        yield (
            line((_LEFT, level), (_RIGHT, level), "grid"),
            text(label, (_LEFT - 6, level + 4), "tick", "end"),
        )
    for run in _runs(list(ticks), every):
        band = [(x(at), y(edge(at, side))) for side in (1, -1) for at in run[::side]]
        yield path(band, "band", closed=True), _trend([(x(at), y(edge(at, 0))) for at in run])
    yield text(f"x{axis + 1}", (_RIGHT + 5, top + height / 2 + 4), "axis")
    yield text(f"x{axis + 1}{offset}", (_LEFT + 6, top + 14), "label") if offset else None


def _distances(view: View, ticks: _Ticks, every: float, tolerance: float | None) -> Markup:
    newest = ticks[max(ticks)]
    spread = (
        hint("The spread is ", tag("b", number(newest.spread, 3)), ".") if newest.spread is not None else None
    )
    if not any(tick.distances for tick in ticks.values()):
        words = "There are no distances to draw: " + (
            "a read token is shown none, and only a rounded spread."
            if all(status.version for status in view.statuses.values.values())
            else "nodes of release 0.2.0 measure none, and a read token is shown none."
        )
        return tag("div", spread, hint(words))
    # A liar's distance may be 1e100, and must not flatten the others.
    usual = max(4 * max(tick.spread or 0 for tick in ticks.values()), 3 * (tolerance or 0))
    largest = max(distance for tick in ticks.values() for distance in tick.distances.values())
    most = max(min(largest, usual or largest), 1.2 * (tolerance or 0)) or 1.0
    x = _across(ticks, 2, _SPARK_WIDTH - 2)

    def y(distance: float) -> float:
        return _SPARK_HEIGHT - 2 - min(distance, most) / most * (_SPARK_HEIGHT - 4)

    rows = []
    for node in view.names:
        body: list[Content] = [tag("rect", width=_SPARK_WIDTH, height=_SPARK_HEIGHT, class_="frame")]
        if tolerance is not None:
            body.append(line((0, y(tolerance)), (_SPARK_WIDTH, y(tolerance)), "limit"))
        for run in _runs([at for at in ticks if node in ticks[at].distances], every):
            body.append(_trend([(x(at), y(ticks[at].distances[node])) for at in run]))
        distance = newest.distances.get(node)
        off = distance is not None and tolerance is not None and distance > tolerance
        figure = "not heard" if distance is None else number(distance, 3) + " ▲ off" * off
        chart = Chart(_SPARK_WIDTH, _SPARK_HEIGHT, body, f"The distance of {node} over time")
        rows.append(tag("li", quoted(node), chart.svg(), tag("span", figure), class_="off" if off else None))
    caption = f"Each node's distance from the value, over the same time, from 0 to {number(most, 3)}"
    caption += " or more." if largest > most else "."
    caption += "" if tolerance is None else f" The dashed line is the tolerance of {tolerance:g}."
    listing = tag("ul", rows, class_="distances many" if len(rows) > 8 else "distances")
    return tag("figure", spread, listing, tag("figcaption", caption))
