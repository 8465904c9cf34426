import html
import json
import random
import re
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from bvc.deploy.report import write_picture, write_report
from bvc.deploy.report.page import MAX_DRAWN_INSTANCES
from bvc.deploy.report.rounds import spreads
from bvc.protocol import OperationError
from tests.deploy import chromium
from tests.deploy.outcomes import outcome, undecided

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]
# The median of these, with the lie (0, 0, 0), is (0, 0, 0).
CORNERS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0)]
POSITIONS = [
    (48.858371, -2.294481),
    (48.858392, -2.294433),
    (48.858344, -2.294419),
    (48.858386, -2.294377),
    (48.858368, -2.294452),
]
HOSTILE = '</title><script>alert(1)</script><img src=x>"&\x1b\u202e'


def cloud(count, dim, seed=0):
    generator = random.Random(seed)
    return [[generator.gauss(20, 3) for _ in range(dim)] for _ in range(count)]


def columns(result):
    return [f"c{index}" for index in range(result.parameters.dim)]


@pytest.fixture
def page(tmp_path):
    def page(*results, names=None, **options):
        write_report(tmp_path / "out.html", results, names or columns(results[0]), **options)
        return (tmp_path / "out.html").read_text("utf-8")

    return page


@pytest.fixture
def picture(tmp_path):
    def picture(result, names=None):
        write_picture(tmp_path / "out.svg", result, names or columns(result))
        return ElementTree.parse(tmp_path / "out.svg").getroot()

    return picture


def words(page):
    return " ".join(html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d*\.?\d+", text)]


def placed(picture, kind):
    """Where the chart's marks are. Unlike the legend's, they have a tooltip."""
    marks = [mark for mark in picture.iterfind(f".//*[@class='{kind}']") if len(mark)]
    return [tuple(numbers(mark.get("transform"))) for mark in marks]


def corners(picture, kind):
    flat = numbers(picture.find(f".//{{*}}path[@class='{kind}']").get("d"))
    return set(zip(flat[::2], flat[1::2], strict=True))


def test_marks_and_regions_are_where_the_numbers_say(picture):
    drawn = picture(outcome(SQUARE, [(2, 2)]))
    (left, bottom), _, (right, top), _ = honest = placed(drawn, "honest")
    assert left < right and top < bottom
    assert corners(drawn, "hull") == set(honest)
    centre = pytest.approx(((left + right) / 2, (top + bottom) / 2), abs=0.1)
    assert placed(drawn, "decision") == placed(drawn, "liar") == [centre]
    assert list(corners(drawn, "safe point")) == [centre]
    ticks = {(tick.text, float(tick.get("x"))) for tick in drawn.iterfind(".//*[@class='tick']")}
    assert {("0", left), ("4", right)} <= ticks


def test_a_distant_liar_is_an_arrow_and_leaves_the_scale_alone(picture):
    near, far = picture(outcome(SQUARE, [(2, 2)])), picture(outcome(SQUARE, [(2, 1e100)]))
    assert placed(far, "honest") == placed(near, "honest")
    assert [heading for _, _, heading in placed(far, "liar far") + placed(far, "mean far")] == [-90, -90]
    assert "n4 at (2, 1e100)" in " ".join(far.itertext())


def test_a_liar_is_drawn_where_it_claimed_to_be(picture):
    result = outcome(SQUARE, [(2, 2)])
    drawn = picture(replace(result, claims={"n4": ((0.0, 0.0), (4.0, 4.0))}))
    assert placed(drawn, "liar") == placed(drawn, "honest")[::2]
    assert placed(picture(replace(result, claims={"n4": ()})), "liar") == []
    assert "not recorded" in " ".join(picture(replace(result, claims={})).itertext())


def test_the_page_says_why_a_liar_is_not_where_its_row_is(page):
    result = outcome(SQUARE, [(9, 9)])
    assert "was given" not in words(page(result))
    text = words(page(replace(result, claims={"n4": ((1e6, -1e6),)})))
    assert "n4 was given (9, 9), but it was set to lie as “outlier”, and told the others (1e6, −1e6)" in text


def test_marks_on_one_spot_share_a_label(picture):
    drawn = picture(outcome(SQUARE, [(1e6, 1e6)]))
    labels = ["".join(label.itertext()) for label in drawn.iterfind(".//*[@class='label']")]
    assert labels == ["Decision, Median, n2", "Mean, n4", "n3", "n1", "n0"]


def test_close_positions_keep_the_digits_that_tell_them_apart(page):
    source = page(outcome(POSITIONS))
    shown = [
        (float(short.replace("−", "-")), float(full))
        for full, short in re.findall(r'<span title="([^"]+)">([^<]+)', source)
    ]
    assert len(shown) == 18 and all(abs(short - full) < 1e-6 for short, full in shown)
    assert {short for short, _ in shown} >= {value for position in POSITIONS for value in position}


def test_box_validity_draws_a_box_and_says_that_it_is_weaker(picture, page):
    result = outcome([(0, 0), (1, 1), (4, 4)], [(9, 0)], validity="box")
    assert len(corners(picture(result), "hull")) == 4
    assert "box validity, which is weaker" in words(page(result))


def test_projections_are_labelled_and_verdicts_use_every_coordinate(page):
    text = words(page(outcome(CORNERS, [(0, 0, 0)])))
    assert "A projection on 2 of the 3 coordinates" in text
    assert "Safe area of the projected points" in text
    assert "Decision: valid" in text and "Median: not valid" in text
    assert "sum 0 " in text
    assert "rojection" not in words(page(outcome(SQUARE, [(2, 2)])))


def test_spread_follows_the_nodes_states():
    states = {"n0": ((1, (1.0, 1.0)),), "n1": ((1, (3.0, 1.0)), (2, (1.0, 1.5)))}
    result = replace(outcome(SQUARE, [(2, 2)]), states=states)
    assert spreads(result) == [("inputs", 4), ("round 1", 2), ("round 2", 0.5), ("decided", 0)]


def test_failures_gaps_and_misbehaviour_are_told(page):
    good = outcome(SQUARE, [(2, 2)], idle=1)
    results = [
        replace(good, misbehaviour={"n4": {"equivocation": 2}}),
        replace(undecided(good), misbehaviour={"n4": {"equivocation": 3}}),
        outcome(SQUARE, [(2, 2)], idle=1, decision=(5.0, 5.0)),
    ]
    text = words(page(*results, notes=["skipped the title"]))
    for expected in (
        "2 of 3 instances failed",
        "no decision: too few inputs",
        "Decision: not valid",
        "No input from n5",
        "n4 liar: outlier 3 – contradicted itself (×3)",
        "skipped the title",
    ):
        assert expected in text


def test_a_long_run_keeps_its_failures(page):
    good = outcome([[1], [2], [3]], [[4]])
    results = [good] * 500 + [replace(undecided(good), instance="the last")]
    source = page(*results)
    assert source.count('class="instance ') == MAX_DRAWN_INSTANCES
    assert "<h2>the last</h2>" in source and "1 of 501 instances failed" in source


AWKWARD = {
    "one coordinate": lambda: outcome([[1], [2], [3]], [[-1e100]]),
    "one node": lambda: outcome([(0, 0)], faults=0),
    "equal inputs": lambda: outcome([(7, 7)] * 4, [(1e100, -1e100)]),
    "collinear": lambda: outcome([(i, 2 * i) for i in range(4)], [(0, 5)]),
    "one ulp apart": lambda: outcome([(1 + x * 2**-54, 1e100 - y * 1e84) for x, y in SQUARE], [(0, 0)]),
    "subnormal": lambda: outcome([(x * 5e-324, y * 5e-324) for x, y in SQUARE], [(1e100, 1)]),
    "too many liars": lambda: outcome(SQUARE[:2], [(1e100, 0), (1e100, 1e100), (0, 1e100), (5e99, 1e100)]),
    "no honest input": lambda: undecided(outcome([], [(1, 1)], idle=4, decision=(1, 1))),
    "few inputs": lambda: undecided(outcome([(1, 1)], idle=4, decision=(1, 1))),
    "fifty nodes": lambda: outcome(cloud(45, 2), [(1e100, i) for i in range(5)], faults=12),
    "five coordinates": lambda: outcome(cloud(7, 5), [[1e100] * 5]),
    "simplex": lambda: outcome(CORNERS, [(0.5, 0.5, 0)], validity="simplex"),
    "simplex of two": lambda: outcome([(0.5, 0.5), (0.25, 0.75), (1, 0)], [(0, 1)], validity="simplex"),
    "blocks": lambda: outcome(cloud(5, 6), [[0] * 6], blocks=(1, 2, 3)),
    "a thousand coordinates": lambda: outcome(cloud(3, 1000), [[1e100] * 1000], validity="box"),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_instances_stay_on_a_small_canvas(page, picture, case):
    result = AWKWARD[case]()
    source = page(result)
    assert len(source) < 100_000
    assert not re.search(r"\b(nan|inf)\b", source, re.IGNORECASE)
    positions = re.findall(r' (?:x|y|x1|y1|x2|y2|cx|cy|d|width|transform)="([^"]*)"', source)
    assert max(abs(number) for text in positions for number in numbers(text)) <= 640
    assert result.instance in picture(result).findtext("{*}title")


def test_names_are_only_ever_text(page, picture):
    result = outcome(SQUARE, [(2, 2)], name=HOSTILE, nodes=[HOSTILE + str(i) for i in range(5)])
    source = page(result, result, names=[HOSTILE, "y"], title=HOSTILE, notes=[HOSTILE])
    assert not re.search("<script|<img|\x1b|\u202e", source)
    assert picture(result, [HOSTILE, "y"]).findtext("{*}title").startswith("</title><script>")


def test_paths_and_empty_runs(tmp_path):
    write_report(tmp_path / "one.SVG", [outcome(SQUARE, [(2, 2)])], ["x", "y"])
    assert (tmp_path / "one.SVG").read_text("utf-8").startswith("<svg")
    write_report(tmp_path / "none.html", [], ["x"])
    assert "No instance was run" in (tmp_path / "none.html").read_text("utf-8")
    for path in (tmp_path, tmp_path / "none.svg"):
        with pytest.raises(OperationError):
            write_report(path, [], ["x"])


# The report has no script, so a page around it does the clicking and the measuring.
INSPECTOR = """<!doctype html><iframe src="out.html" width="1200" height="900"></iframe><pre></pre><script>
onload = () => {
  const frame = document.querySelector("iframe"), page = frame.contentDocument, root = page.documentElement;
  const shown = () => [...page.querySelectorAll(".instance")].filter(s => s.offsetHeight);
  const names = () => shown().map(section => section.querySelector("h2").textContent);
  const seen = {opening: names()};
  page.querySelector(".index a").click();
  seen.chosen = names();
  shown()[0].querySelector("nav a:last-child").click();
  seen.next = names();
  const chart = shown()[0].querySelector(".chart"), box = chart.getBoundingClientRect();
  seen.drawn = ["hull", "safe", "honest", "liar", "decision", "median", "mean"].filter(kind => {
    const mark = chart.querySelector("." + kind), at = mark.getBoundingClientRect();
    return at.width > 3 && at.left >= box.left && at.right <= box.right && at.top >= box.top
      && at.bottom <= box.bottom && frame.contentWindow.getComputedStyle(mark).fill != "rgb(0, 0, 0)";
  });
  seen.overprinted = [...page.querySelectorAll(".instance")].flatMap(section => {
    section.style.display = "block";
    const texts = [...section.querySelectorAll(".main .chart text")];
    const boxes = texts.map(text => text.getBoundingClientRect());
    const meet = (a, b) =>
      a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
    return texts.filter((_, i) => boxes.some((b, j) => i != j && meet(boxes[i], b))).map(t => t.textContent);
  });
  seen.foreign = page.querySelectorAll("script, img, link, [src], a:not([href^='#'])").length;
  seen.fetched = frame.contentWindow.performance.getEntriesByType("resource").length;
  seen.overflow = [1200, 380].map(width => (frame.width = width, root.scrollWidth - root.clientWidth));
  document.querySelector("pre").textContent = JSON.stringify(seen);
};
</script>"""


def test_in_chromium(page, tmp_path):
    results = [outcome(cloud(8, 2, seed), [(1e100, 0)], name=f"t{seed}") for seed in range(3)]
    results += [outcome(POSITIONS), outcome(SQUARE, [(1e6, 1e6)])]
    page(*results, replace(undecided(results[0]), instance="<img src=x>"), title=HOSTILE * 3)
    (tmp_path / "inspector.html").write_text(INSPECTOR)
    command = [
        *chromium.command(tmp_path / "profile"),
        "--allow-file-access-from-files",
        *("--dump-dom", (tmp_path / "inspector.html").as_uri()),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom)[1])) == {
        "opening": ["<img src=x>"],
        "chosen": ["t0"],
        "next": ["t1"],
        "drawn": ["hull", "safe", "honest", "liar", "decision", "median", "mean"],
        "overprinted": [],
        "foreign": 0,
        "fetched": 0,
        "overflow": [0, 0],
    }
