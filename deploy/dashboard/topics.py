"""Each topic's state, its latest outcomes, and the chosen one."""

from statistics import median_low

from ...protocol.vectors import Vector
from ..report.markup import Content, Markup, tag
from ..report.wording import counted
from ..status import describe_shape, describe_topic
from .answers import Topic
from .claims import claims, hint, link, panel, quoted, says, written
from .decision import decision_part
from .view import Row, View, grouped


def topics_section(view: View) -> Markup | None:
    if not (view.statuses.values and view.topics):
        return None
    cards = [_card(view, name) for name in view.drawn_topics]
    return panel("Decisions", _index(view) if len(view.topics) > len(cards) else None, cards, anchor="topics")


def _title(name: str) -> Content:
    return quoted(name) if name else "The default topic"


def _states(view: View, name: str) -> dict[str, Topic]:
    return {node: topic for node, status in view.statuses.values.items() if (topic := status.topic(name))}


def _index(view: View) -> Content:
    links = []
    for name in view.topics:
        unready = sum(not topic.ready for topic in _states(view, name).values()) >= view.enough
        choice = view.choice._replace(topic=name, instance="")
        words, kind = ["✗ " * unready, _title(name)], "bad" if unready else None
        links.append(link(words, choice, current=name in view.drawn_topics, kind=kind))
    words = (
        f"{len(view.drawn_topics)} of {len(view.topics)} topics are drawn: choose where to start. "
        f"✗ is not ready, by the word of at least {counted(view.enough, 'node')}."
    )
    return hint(words), tag("nav", links, class_="index")


def _card(view: View, name: str) -> Markup:
    parameters, topic = view.topics[name], view.drawn_topics[name]
    header = tag("header", tag("h3", _title(name)), tag("span", describe_shape(parameters), class_="hint"))
    # The default topic's state is the node's own.
    states = claims(
        (node, describe_topic(vars(state)) + (f": {state.unready_because}" if state.unready_because else ""))
        for node, state in _states(view, name).items()
        if name
    )
    chosen = view.choice.topic == name and view.choice.instance
    follow = link("Follow the newest", view.choice._replace(topic=name, instance=""))
    form = tag(
        "form",
        Markup('<input name="instance" placeholder="Another id" aria-label="An instance\'s id" required>'),
        tag("button", "Show", name_="topic", value=name),
    )
    unread = [node for node in view.names if node in topic.streams.errors or node in topic.streams.awaited]
    latest = tag(
        "div",
        hint("The latest first. ", follow if chosen else "The picture follows them until you choose one.")
        if topic.latest or chosen or len(unread) > view.faults or not topic.streams.values
        else hint("There are none to list. bvc propose gives a node its input."),
        tag("ul", (_row(view, name, row) for row in topic.latest), class_="latest"),
        tag("div", claims((node, f"No list: {topic.streams.problem(node)}") for node in unread)),
        form,
    )
    drawn = tag("div", decision_part(view, parameters, topic) if topic.instance else None, class_="chosen")
    return tag(
        "article", header, tag("div", states), tag("div", latest, drawn, class_="pair"), data_topic=name
    )


def _row(view: View, topic: str, row: Row) -> Markup:
    def outcome(decision: Vector) -> str:
        return (
            written(decision, view.topics[topic].dim) if decision and row.status == "decided" else row.status
        )

    decisions = [event.decision for event in row.events.values() if event.decision]
    # The median of fewer than 2f+1 could be a liar's, so then each is given with whose it is.
    if len(decisions) > max(1, 2 * view.faults):
        whose = tag("span", f"at {len(decisions)} nodes", class_="whose", title=", ".join(row.events))
        said = [(outcome(tuple(map(median_low, zip(*decisions, strict=True)))), whose)]
    else:
        groups = grouped((node, outcome(event.decision)) for node, event in row.events.items())
        said = [(words, says(nodes)) for words, nodes in groups.items()]
    words = [tag("b", quoted(row.instance)), [tag("span", quoted(each), " ", whose) for each, whose in said]]
    choice = view.choice._replace(topic=topic, instance=row.instance)
    return tag("li", link(words, choice, current=row.instance == view.drawn_topics[topic].instance))
