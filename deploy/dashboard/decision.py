"""One instance: whether the nodes agree, and the report's picture of the decision among its inputs."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

from ...protocol import InvalidInput, Parameters
from ...protocol.guarantees import describe_spread
from ...protocol.vectors import Vector, check_input, unpack
from ..report.instance import badge, legend_list
from ..report.markup import Content, Markup, table, tag
from ..report.picture import main_chart
from ..report.scene import Scene
from ..report.wording import listed
from ..results import InstanceResult
from .agreement import Agreement, compare
from .answers import Outcome
from .claims import claims, hint, names, quoted, written
from .survey import DRAWN_TOPICS, KEPT_COORDINATES
from .view import TopicView, View

# An input that is further than this many safe ranges from the safe range is an arrow at the chart's edge.
_REACH = 20

_Pairs = tuple[tuple[str, Vector], ...]


class _LiveScene(Scene):
    def focus(self, axis: int) -> tuple[float, float]:
        """An input that counts as honest here may be an uncaught liar's, and must not set the scale."""
        low, high = self.safe_range(axis) or (0.0, 0.0)
        reach = _REACH * (high - low)
        near = [each[axis] for each in self.honest if low - reach <= each[axis] <= high + reach]
        return (min(near), max(near)) if near and reach else self.ranges[axis]


def decision_part(view: View, parameters: Parameters, topic: TopicView) -> Content:
    replies, dim = topic.replies, parameters.dim
    decisions = {
        node: tuple(reply.decision)
        for node, reply in replies.values.items()
        if reply.decision and len(reply.decision) == dim
    }
    inputs = dict(_inputs(parameters, replies.values))
    agreeing, differing, _ = agreement = compare(parameters, decisions, inputs.values())
    decision = decisions[agreeing[len(agreeing) // 2]] if agreeing else ()

    def decided(node: str) -> str:
        own = decision if node in agreeing else decisions[node]
        gap = f": {describe_spread(parameters, [decision, own])}" if decision and own != decision else ""
        return f"Decided {written(own[:KEPT_COORDINATES], dim)}{gap}"

    said: list[Content] = [claims((node, decided(node)) for node in [*agreeing, *differing])]
    undecided = [node for node in view.names if node not in decisions and node not in view.unread]
    said.append(
        claims((node, _no_decision(topic, node)) for node in undecided if node in view.statuses.values)
    )
    if away := [node for node in undecided if node not in view.statuses.values]:
        said.append(hint("No answer from ", names(away), "."))
    if len(view.names) - len(view.unread) == 1:
        picture = hint("Only one node is read, so there are no inputs to draw, and no decisions to compare.")
    elif len(inputs.keys() - view.liars) < min(2, len(view.names)):
        picture = hint(
            "There are no inputs to draw: a read token is shown none, and a node may have been given none."
        )
    else:
        # Too few nodes' word for a decision could be a liar's alone.
        drawn = tuple((node, decisions[node]) for node in agreeing) if len(agreeing) >= view.enough else ()
        picture = _picture(parameters, view.names, tuple(inputs.items()), tuple(view.liars), drawn)
    rows = [
        [
            quoted(node),
            *(written(of[node][:KEPT_COORDINATES], dim) if node in of else "–" for of in (inputs, decisions)),
        ]
        for node in replies.values
    ]
    details = tag(
        "details",
        tag("summary", "What each node says"),
        table(["Node", "Input", "Decision"], rows, "numbers"),
    )
    header = tag("header", tag("h3", quoted(topic.instance)), _verdict(parameters, agreement))
    return header, tag("div", said), [picture, details] if rows else None


def _verdict(parameters: Parameters, agreement: Agreement) -> Content:
    """Up to f nodes may report whatever they like, and that is neither a failure nor a success."""
    agreeing, differing, broken = agreement
    if broken:
        return badge(False, "", "the nodes do not agree")
    others = f"{listed(differing, 3)} {'differs' if len(differing) == 1 else 'differ'}"
    return [
        badge(True, f"{len(agreeing)} nodes agree", "")
        if len(agreeing) > max(1, parameters.faults)
        else None,
        badge(False, "", others) if differing else None,
    ]


def _inputs(parameters: Parameters, replies: Mapping[str, Outcome]) -> Iterator[tuple[str, Vector]]:
    for node, reply in replies.items():
        with suppress(InvalidInput):
            yield node, unpack(check_input(parameters, reply.input or ()))


def _no_decision(topic: TopicView, node: str) -> str:
    if not (reply := topic.replies.values.get(node)):
        return f"No decision: {topic.replies.problem(node)}"
    return f"No decision: {reply.status}" + (f" ({reply.reason})" if reply.reason else "")


@lru_cache(maxsize=DRAWN_TOPICS)
def _picture(
    parameters: Parameters, nodes: tuple[str, ...], inputs: _Pairs, liars: tuple[str, ...], decisions: _Pairs
) -> Markup:
    """Nobody who watches knows which nodes are honest, so unlike the report it calls no answer valid."""
    result = InstanceResult(
        instance="",
        parameters=parameters,
        nodes=nodes,
        inputs=dict(inputs),
        byzantine=dict.fromkeys(liars, ""),
        statuses={node: "decided" for node, _ in decisions},
        decisions=dict(decisions),
        rounds=0,
        spread=0.0,
        valid=True,
        agreed=True,
        seconds=0.0,
    )
    scene = _LiveScene(result, [f"x{axis + 1}" for axis in range(parameters.dim)])
    chart, caption = main_chart(scene, height=400)
    legend = [
        (kind, name, "") for kind, name, _ in scene.answers if kind == "decision" or not scene.of_shares
    ]
    legend.append(("honest", "Input", "What that node says that it was given."))
    if any(scene.claims.values()):
        legend.append(("liar", "A liar's input", "It may have told its peers another."))
    missing = [node for node in nodes if node not in result.inputs]
    words = [
        f"{caption} " if caption else None,
        "“Honest” means only that a node is not known to lie. The decision may rest on other inputs than "
        "these, since a late one is left out, and a liar may send any.",
        [" No input is shown by ", names(missing), ", so the regions may be too small."] if missing else None,
    ]
    figure = tag("figure", chart.svg(), tag("figcaption", words))
    return tag("div", figure, legend_list([*legend, *chart.legend]), class_="main")
