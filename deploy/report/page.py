"""The whole page: a summary, the instances, and what each node did."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from ...protocol import Parameters
from ...protocol.bounds import BIT_EQUAL
from ...protocol.faults import FaultKind
from ..results import InstanceResult
from .instance import instance_section
from .markup import Content, Markup, joined, stylesheet, table, tag
from .scene import Scene
from .wording import counted, number, shortened

# A drawn instance takes 10 to 100 kB, and a scenario may run many thousands.
MAX_DRAWN_INSTANCES = 200

# Even a name that got past the escaping could neither run nor fetch anything.
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)
_OFFENCES: dict[str, str] = {
    FaultKind.MALFORMED: "sent malformed messages",
    FaultKind.BAD_ROUND: "spoke in a round that does not exist",
    FaultKind.BAD_VALUE: "sent an impossible vector",
    FaultKind.BAD_SET: "named an impossible set of nodes",
    FaultKind.BAD_SIGNATURE: "sent a bad signature",
    FaultKind.WRONG_SENDER: "spoke in another node's name",
    FaultKind.EQUIVOCATION: "contradicted itself",
}


def page(results: Sequence[InstanceResult], columns: Sequence[str], title: str, notes: Sequence[str]) -> str:
    failed_first = sorted(range(len(results)), key=lambda index: results[index].ok)
    scenes = [Scene(results[index], columns) for index in sorted(failed_first[:MAX_DRAWN_INSTANCES])]
    headline = _headline(results)
    body = [
        tag("p", "Byzantine vector consensus", f" · {title}" if title else None, class_="eyebrow"),
        tag("h1", headline),
        _summary(results, scenes) if results else None,
        _index(scenes, len(results)) if len(scenes) > 1 else None,
        tag("div", _instances(scenes), class_="instances"),
        _conduct(results) if results else None,
        _panel("Notes", tag("ul", (tag("li", note) for note in notes))) if notes else None,
    ]
    head = tag("head", _HEAD, tag("title", f"bvc: {title or headline}"), stylesheet("charts.css", "page.css"))
    return "<!doctype html>\n" + tag("html", head, tag("body", tag("main", body)), lang="en")


def _panel(heading: str, *content: Content, anchor: str | None = None) -> Markup:
    return tag("section", tag("h2", heading), content, class_="panel", id=anchor)


def _headline(results: Sequence[InstanceResult]) -> str:
    if not results:
        return "No instance was run"
    if failed := sum(not result.ok for result in results):
        return f"{failed:,} of {counted(len(results), 'instance')} failed the check"
    if len(results) == 1:
        return "The honest nodes agreed on a valid decision"
    return f"The honest nodes agreed on {len(results):,} valid decisions"


def _validity(parameters: Parameters) -> str:
    if parameters.validity == "shares":
        weight = Fraction(parameters.faults, parameters.nodes - parameters.faults)
        return (
            f"it sums to 1, no share is below {1 - weight} of its lowest honest value, and the shares lie "
            f"outside their honest ranges by at most {weight} of the honest nodes' disagreement in all. "
            "This is shares validity, which is weaker than lying in the convex hull of the honest inputs"
        )
    if parameters.validity == "box":
        return (
            "each of its coordinates lies within the range of the honest inputs. "
            "This is box validity, which is weaker than lying in their convex hull"
        )
    if len(parameters.spans) > 1:
        return (
            f"each of its {len(parameters.spans):,} blocks of coordinates, on its own, is a blend of the "
            "honest inputs. This is weaker than hull validity"
        )
    meaning = "it is a blend of the honest nodes' inputs, that is, a point of their convex hull"
    return meaning + (" (simplex validity)" if parameters.validity == "simplex" else "")


def _summary(results: Sequence[InstanceResult], scenes: Sequence[Scene]) -> Content:
    parameters = results[0].parameters
    liars = len({node for result in results for node in result.byzantine})
    rule = f" with the {parameters.rule} rule" if parameters.rule else ""
    lead = tag(
        "p",
        f"{counted(parameters.nodes, 'node')} ran the ",
        tag("code", parameters.algorithm),
        f" algorithm{rule} on vectors of {counted(parameters.dim, 'coordinate')}. "
        f"The cluster tolerates {counted(parameters.faults, 'liar')}, and "
        f"{counted(liars, 'node') if liars else 'no node'} {'was' if liars < 2 else 'were'} set to lie. "
        "An answer is ",
        tag("b", "valid"),
        f" if {_validity(parameters)}.",
        class_="lead",
    )
    passed = sum(result.ok for result in results)
    cards = [_card(f"{passed:,} of {len(results):,}", "decided, valid and agreed", passed == len(results))]
    for kind in ("median", "mean"):
        valid = sum(scene.valid.get(kind, False) for scene in scenes)
        cards.append(_card(f"{valid:,} of {len(scenes):,}", f"valid with the {kind} instead", None))
    gaps = [result.spread for result in results if result.decisions]
    allowed = "none is allowed" if parameters.algorithm in BIT_EQUAL else f"ε = {number(parameters.epsilon)}"
    meaning = f"largest gap between decisions ({allowed})"
    cards.append(_card(number(max(gaps), 3) if gaps else "–", meaning, None))
    return lead, tag("div", cards, class_="cards")


def _card(figure: str, meaning: str, good: bool | None) -> Markup:
    tone = {True: "good", False: "bad", None: None}[good]
    return tag("div", tag("b", figure, class_=tone), tag("span", meaning), class_="panel")


def _index(scenes: Sequence[Scene], total: int) -> Markup:
    links = (
        tag(
            "a",
            None if scene.result.ok else "✗ ",
            shortened(scene.result.instance, 24),
            href=f"#i{index}",
            title=scene.result.instance,
            class_="bad" if not scene.result.ok else "good" if scene.valid.get("median") else "good telling",
        )
        for index, scene in enumerate(scenes)
    )
    words = "Choose one to see it below. A diamond marks those where the median would not have been valid."
    if total > len(scenes):
        words += f" {len(scenes)} of the {total:,} are drawn: the failed ones, and then the earliest."
    return _panel(
        "Instances", tag("p", words, class_="hint"), tag("nav", links, class_="index"), anchor="all"
    )


def _instances(scenes: Sequence[Scene]) -> Iterator[Markup]:
    """The style sheet shows the one that the address names, or else the one that comes first here."""
    opening = next((index for index, scene in enumerate(scenes) if not scene.result.ok), 0)
    for index in sorted(range(len(scenes)), key=lambda index: index != opening):
        links = [
            tag("a", "← Previous", href=f"#i{(index - 1) % len(scenes)}"),
            tag("a", "All", href="#all"),
            tag("a", "Next →", href=f"#i{(index + 1) % len(scenes)}"),
        ]
        yield instance_section(scenes[index], f"i{index}", tag("nav", links) if len(scenes) > 1 else None)


def _conduct(results: Sequence[InstanceResult]) -> Markup:
    behaviours = {node: behaviour for result in results for node, behaviour in result.byzantine.items()}
    rows: list[list[Content]] = []
    for node in dict.fromkeys(node for result in results for node in result.nodes):
        # The counts run on from one instance to the next, so the largest is the total.
        caught: dict[str, int] = {}
        for result in results:
            for kind, count in result.misbehaviour.get(node, {}).items():
                caught[kind] = max(count, caught.get(kind, 0))
        offences = [f"{_OFFENCES.get(kind, kind)} (×{count:,})" for kind, count in caught.items() if count]
        liar = node in behaviours
        rows.append(
            [
                node,
                tag("span", f"liar: {behaviours[node]}", class_="badge bad") if liar else "honest",
                f"{sum(node in result.inputs for result in results):,}",
                "–" if liar else f"{sum(node in result.decisions for result in results):,}",
                tag("b", "; ".join(offences)) if offences else tag("span", "nothing", class_="hint"),
            ]
        )
    rows.sort(key=lambda row: row[0] not in behaviours)
    words = (
        "A node is caught only when an honest peer holds proof. Silence, delay and a well-formed false "
        "input prove nothing, and the guarantees do not depend on catching anyone."
    )
    conduct = table(["Node", "Role", "Inputs", "Decisions", "Caught doing"], rows, "conduct")
    return _panel("What each node did", joined([tag("p", words, class_="hint"), conduct]))
