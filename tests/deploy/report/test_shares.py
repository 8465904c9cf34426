import re
from random import Random
from xml.etree import ElementTree

import pytest

from bvc.deploy.report import write_picture, write_report
from tests.deploy.outcomes import outcome, undecided
from tests.protocol.shares_cases import case, scattered

from .test_report import HOSTILE, columns, placed, words

HONEST = [(0.7, 0.1, 0.1, 0.1, 0), (0.1, 0.7, 0.1, 0.1, 0), (0.1, 0.1, 0.7, 0.1, 0)]
HOARD = (0, 0, 0, 0, 1)


def drawn(tmp_path, result, names=None):
    """The page's words, and the picture."""
    write_report(tmp_path / "out.html", [result], names or columns(result))
    write_picture(tmp_path / "out.svg", result, names or columns(result))
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "<script" not in page and not re.search(r'"[^"<>]*\b(nan|inf)\b[^"<>]*"', page)
    return words(page), ElementTree.parse(tmp_path / "out.svg").getroot()


def widths(picture, kind):
    return [float(each.get("width")) for each in picture.iterfind(f".//{{*}}rect[@class='{kind}']")]


def test_five_shares_show_what_lies_outside_against_what_is_allowed(tmp_path):
    text, picture = drawn(tmp_path, outcome(HONEST, [HOARD], validity="shares"), [*"abcd", HOSTILE])
    assert "Outside the honest ranges: 0.15 in 1 share 0.333 is allowed" in text and "0.15 over" in text
    assert "no share is below 2/3 of its lowest honest value" in text and "blend" not in text
    assert widths(picture, "outside")[0] / widths(picture, "frame")[0] == pytest.approx(0.45, abs=0.001)
    assert (len(placed(picture, "decision")), len(placed(picture, "honest"))) == (5, 15)


def test_among_5000_the_one_that_a_liar_took_is_named(tmp_path):
    honest = [[*scattered(Random(node), 4999, 0.3), 0] for node in range(3)]
    text, picture = drawn(tmp_path, outcome(honest, [[0] * 4999 + [1]], validity="shares"))
    assert "c4999" in text and "All 5,000 shares, largest first" in text and "from rank 1 to 1" in text
    assert len(placed(picture, "decision")) == 10 and (tmp_path / "out.html").stat().st_size < 100_000


def test_a_broken_promise_and_an_unusable_lie_are_explained(tmp_path):
    result = outcome(
        HONEST, [(1e100, 0, -1e100, 0, 0)], decision=(0.1, 0.1, 0.1, 0.1, 0.6), validity="shares"
    )
    text, _ = drawn(tmp_path, result)
    assert "The decision lies 0.6 outside the honest ranges, and 0.333 is allowed" in text
    assert "What n3 told the others is out of bounds or does not sum to 1" in text


@pytest.mark.parametrize("seed", range(12))
def test_awkward_shares_are_drawn(tmp_path, seed):
    parameters, honest, _ = case(seed, (1, 2, 11, 100)[seed % 4])
    result = outcome(honest, faults=0, validity="shares")
    assert "Outside the honest ranges" in drawn(tmp_path, result)[0]
    assert len(widths(drawn(tmp_path, undecided(result))[1], "hull")) == min(parameters.dim, 10) + 1
