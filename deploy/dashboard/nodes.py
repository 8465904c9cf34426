"""The nodes, their links, and who has caught whom."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from ..report.instance import badge
from ..report.markup import Content, Markup, joined, tag
from ..report.shapes import Chart, Pixel, text
from ..report.wording import counted, listed, shortened
from ..status import describe_counts, describe_readiness
from .answers import Status
from .claims import claims, hint, panel, quoted
from .view import View, grouped

_WIDTH, _HEIGHT, _RADIUS = 360, 290, 112
_MAX_NOTES = 4
# Past this many nodes, the ring's names run along its radii, and the links that are up are faint.
_FEW = 10


def nodes_section(view: View) -> Markup:
    caption = (
        "Each node draws its own half of a link: solid if it says that the link is up, dashed if down. "
    ) + ", ".join(
        each.replace(" ", "\N{NO-BREAK SPACE}")
        for each in ("✓ ready", "! not ready", "? no answer", "– not read", "✗ lying.")
    )
    ring = tag("figure", _ring(view).svg(), tag("figcaption", caption))
    # In a large cluster, the nodes that say the same share a line.
    alone = len(view.names) <= _FEW
    groups = grouped((node, (_state(view, node), node * alone)) for node in view.names)
    lines = (_row(nodes, *state) for (state, _), nodes in groups.items())
    rows = tag("ul", lines, class_="rows")
    words = hint("Each line is that node's own word, and a liar's may say anything.")
    return panel(
        "Nodes", tag("div", ring, tag("div", _conduct(view), words, rows), class_="pair"), anchor="nodes"
    )


def _conduct(view: View) -> Iterator[Markup]:
    for culprit in view.caught:
        accusers = view.accusations[culprit]
        yield tag(
            "div",
            tag("b", "✗ ", quoted(culprit), " is caught lying"),
            tag(
                "span",
                f" by {counted(len(accusers), 'node')}",
                ", of which at least one is honest.",
                class_="hint",
            ),
            claims(_offences(accusers)),
            class_="warning caught",
        )
    unproven: dict[str, list[str]] = {}
    for culprit, accusers in view.accusations.items():
        for node, kinds in accusers.items() if culprit not in view.caught else ():
            seen = _seen({kind: [count] for kind, count in kinds.items()})
            unproven.setdefault(node, []).append(f"{culprit}: {seen}")
    if unproven:
        yield tag(
            "div",
            tag("b", "Accused"),
            tag(
                "span",
                f" by fewer than {view.accusers_needed} nodes, which could be the liars.",
                class_="hint",
            ),
            claims((node, "; ".join(words)) for node, words in unproven.items()),
            class_="warning",
        )
    if view.statuses.values and not view.accusations:
        yield tag("p", "No node reports misbehaviour. Silence, delay and a false input leave no proof.")


def _offences(accusers: Mapping[str, Mapping[str, int]]) -> Iterator[tuple[str, str]]:
    """Each node has its own count, so those that name the same kinds share a line."""
    for kinds, nodes in grouped((node, tuple(sorted(kinds))) for node, kinds in accusers.items()).items():
        counts = {kind: sorted({accusers[node][kind] for node in nodes}) for kind in kinds}
        yield from ((node, _seen(counts)) for node in nodes)


def _seen(counts: Mapping[str, Sequence[int]]) -> str:
    """Each kind of misbehaviour, with its lowest and highest count."""
    return ", ".join(
        f"{kind} seen {f'{each[0]} to ' if each[1:] else ''}{counted(each[-1], 'time')}"
        for kind, each in counts.items()
    )


def _row(nodes: list[str], head: Markup, notes: tuple[str, ...]) -> Markup:
    header = tag("header", tag("b", quoted(", ".join(nodes), None)), head)
    return tag("li", header, (tag("p", quoted(note)) for note in notes), data_node=" ".join(nodes))


def _state(view: View, node: str) -> tuple[Markup, tuple[str, ...]]:
    if node in view.unread:
        return tag("span", "– not read", class_="badge"), tuple(filter(None, [view.unread[node]]))
    if not (status := view.statuses.values.get(node)):
        return tag("span", "? no answer", class_="badge bad"), (view.statuses.problem(node),)
    needed = view.parameters.quorums.available if view.parameters else 0
    words = describe_readiness(status.model_dump(include={"ready", "peers", "rejoining"}), needed)
    linked = sum(status.peers[peer].connected for peer in view.names if peer in status.peers)
    head = [
        badge(status.ready, words, words),
        tag("span", f"{linked} of {counted(len(view.names) - 1, 'link')} up", class_="hint"),
        tag("b", "✗ caught", class_="bad") if node in view.caught else None,
        tag("b", quoted(f"MISBEHAVING ({status.byzantine})"), class_="bad") if status.byzantine else None,
    ]
    notes = list(islice(_notes(view, node, status), _MAX_NOTES + 1))
    return joined(head), (*notes[:_MAX_NOTES], *("bvc status has more." for _ in notes[_MAX_NOTES:]))


def _notes(view: View, node: str, status: Status) -> Iterator[str]:
    if status.unready_because:
        yield f"Not ready: {status.unready_because}."
    peers = {peer: status.peers[peer] for peer in view.names if peer != node and peer in status.peers}
    down = grouped((peer, link.problem) for peer, link in peers.items() if not link.connected)
    if len(down) > 2:
        down = {f"such as: {next(iter(down))}": [peer for group in down.values() for peer in group]}
    for problem, group in down.items():
        yield f"Link to {listed(group, 4)}: down ({problem})."
    files = grouped((peer, link.cluster_file) for peer, link in peers.items())
    for comparison, group in files.items():
        if comparison not in (None, "same"):
            yield f"The cluster file of {listed(group, 4)} is {comparison}."
    for peer in filter(status.doubts.get, peers):
        yield f"Doubts about the store of {peer}: {', '.join(status.doubts[peer])}."
    if status.rejections:
        yield f"Connections rejected: {describe_counts(status.rejections)}."
    for feed, reason in status.idle_feeds.items():
        yield f"The feed {feed} is idle, since {reason}."
    for kind, own, shared in (("feeds", status.feeds, view.feeds), ("topics", status.topics, view.topics)):
        if alone := [shortened(name, 24) for name in own if name not in shared]:
            yield f"Too few other nodes have these {kind}: {listed(alone, 4)}."


def _ring(view: View) -> Chart:
    count = len(view.names)
    few, angles = count <= _FEW, {node: 360 * index / count - 90 for index, node in enumerate(view.names)}
    height = _HEIGHT if few else _WIDTH

    def at(node: str, radius: float = _RADIUS) -> Pixel:
        angle = math.radians(angles[node])
        return _WIDTH / 2 + radius * math.cos(angle), height / 2 + radius * math.sin(angle)

    halves = {True: "", False: ""}
    for node, status in view.statuses.values.items():
        for peer in view.names:
            if peer != node and peer in status.peers:
                (x, y), (far_x, far_y) = at(node), at(peer)
                halves[status.peers[peer].connected] += (
                    f"M{x:.0f} {y:.0f}L{(x + far_x) / 2:.0f} {(y + far_y) / 2:.0f}"
                )
    body: list[Content] = [
        tag("path", d=halves[up], class_=f"link {'up' if up else 'down'}{'' if few else ' many'}")
        for up in (True, False)
        if halves[up]
    ]
    size = min(13, math.pi * _RADIUS / count * 0.8)
    for node, angle in angles.items():
        (x, y), (sign, kind) = at(node), _sign(view, node)
        body.append(tag("circle", tag("title", node), cx=x, cy=y, r=size, class_=f"node {kind}"))
        body.append(tag("text", sign, x=x, y=y + size * 0.4, font_size=size * 1.2, class_="sign"))
        if few:
            name = (x, y - 19) if y < height / 2 + 1 else (x, y + 29)
            side = 0 if abs(x - _WIDTH / 2) < 30 else math.copysign(16, x - _WIDTH / 2)
            body.append(text(shortened(node, 12), (name[0] + side, name[1]), "label", "middle"))
        elif size > 5:
            (x, y), left = at(node, _RADIUS + size + 4), angle > 90
            label = text(shortened(node, 8), (0, 4), "tick", "end" if left else None)
            body.append(
                tag("g", label, transform=f"translate({x:.0f} {y:.0f}) rotate({angle - 180 * left:.0f})")
            )
    return Chart(_WIDTH, height, body, "The nodes and their links")


def _sign(view: View, node: str) -> tuple[str, str]:
    if node in view.unread:
        return "–", "unread"
    if not (status := view.statuses.values.get(node)):
        return "?", "away"
    return ("✗", "lying") if node in view.liars else ("✓", "ready") if status.ready else ("!", "unready")
