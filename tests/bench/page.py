"""Putting what a section printed into the manual's page, all of which below "Results" is output."""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "concepts" / "performance.md"

_RESULTS = "\n## Results\n"
_HEADING = "\n### "


class _Copy(io.StringIO):
    def __init__(self, screen):
        super().__init__()
        self._screen = screen

    def write(self, text):
        print(text, end="", file=self._screen, flush=True)
        return super().write(text)


def recording():
    return redirect_stdout(_Copy(sys.stdout))


def with_result(page, machine, headings, heading, body):
    """The page with one section's body replaced. It keeps only sections among `headings`, in their order."""
    prose, _, results = page.partition(_RESULTS)
    bodies = dict(each.split("\n", 1) for each in results.split(_HEADING)[1:]) | {heading: body}
    sections = "".join(f"{_HEADING}{each}\n{bodies[each]}" for each in headings if each in bodies)
    return f"{prose}{_RESULTS}\n{machine}\n{sections}"
