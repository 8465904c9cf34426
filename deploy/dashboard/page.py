"""The page's frame, which never changes, and the content that its script fetches into it."""

import base64
import hashlib
from pathlib import Path

from ..report.markup import Markup, joined, styles, tag
from ..report.wording import counted
from ..status import describe_shape
from .claims import names
from .feeds import feeds_section
from .nodes import nodes_section
from .topics import topics_section
from .view import View

_SCRIPT = Markup(Path(__file__).with_name("live.js").read_text("utf-8"))
_STYLES = Markup(styles("charts.css", "page.css") + Path(__file__).with_name("live.css").read_text("utf-8"))
# The empty icon keeps the browser from asking for one.
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'
)


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


# Even a name that got past the escaping could neither run, nor restyle the page, nor reach another host.
POLICY = (
    f"default-src 'none'; script-src {_digest(_SCRIPT)}; style-src {_digest(_STYLES)}; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


def page(view: View) -> str:
    head = tag("head", _HEAD, tag("title", "bvc dashboard"), tag("style", _STYLES))
    lost = (
        "✗ The dashboard does not answer, so this page is out of date. After a restart it has a new address."
    )
    body = tag(
        "body",
        tag("p", lost, id="lost", role="alert", hidden=""),
        tag("main", content(view)),
        tag("script", _SCRIPT),
    )
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def content(view: View) -> Markup:
    shape = f" · n = {view.parameters.nodes}, {describe_shape(view.parameters)}" if view.parameters else ""
    return joined(
        [
            tag(
                "header",
                tag("p", f"bvc{shape}", class_="eyebrow"),
                tag("h1", _headline(view)),
                _missing(view),
            ),
            nodes_section(view),
            feeds_section(view),
            topics_section(view),
        ]
    )


def _headline(view: View) -> str:
    if not view.statuses.values:
        return "No node answers" if view.statuses.errors else "Waiting for the nodes"
    asked, ready = (
        len(view.names) - len(view.unread),
        sum(each.ready for each in view.statuses.values.values()),
    )
    if asked == 1:
        [node] = view.statuses.values
        return f"{node} is {'ready' if ready else 'not ready'}"
    caught = f", {len(view.caught)} caught lying" if view.caught else ""
    return f"{ready} of {counted(asked, 'node')} ready{caught}"


def _missing(view: View) -> Markup | None:
    if not view.unread:
        return None
    read = [node for node in view.names if node not in view.unread]
    words = (
        ". To see every node, and the inputs, give bvc dashboard the cluster's directory with all its tokens."
    )
    return tag("p", "This page has only the word of ", names(read), words, class_="warning")
