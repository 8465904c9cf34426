"""Whatever a refusal advises works when it is pasted."""

import json
import random
import re

import pytest

from bvc.cli.options import parse_blocks
from bvc.geometry import EmptySafeArea, ImpracticalShape, safe_area, safe_point
from bvc.protocol import ConfigurationError, Parameters
from tests.deploy.tables import samples
from tests.deploy.tables.samples import BY_DAY, HUB, LOG, LONG, NODES, WEEK, lines, wide, write

RIGHT = [list(safe_point(inputs.values(), 1)) for inputs in WEEK.values()]
OWN_LOGS = {
    f"{node}.csv": "".join(line.replace(f",{node},", ",") for line in LOG.splitlines(True) if node in line)
    for node in NODES
}


def medians(node, blank):
    """A hub's file with two quantiles, and a median that has no id."""
    rows = [
        ("XA", 1 + (day == "tue"), "quantile", {"x": 0.25, "y": 0.75}[axis], value)
        for day, _, axis, value in samples.long_rows([node])
    ]
    rows += [("XA", horizon, "median", blank, 7) for horizon in (1, 2)]
    return lines(("location", "horizon", "output_type", "output_type_id", "value"), *rows)


def submissions(heading, labelled=False):
    """A file for each model, with a row for each picture."""
    header = (heading, *["label"] * labelled, "cat", "dog")
    labels = {"mon": ["dog"] * labelled, "tue": ["cat"] * labelled}
    return {
        f"sub_{node}.csv": lines(
            header, *((101 + 6 * at, *labels[day], *WEEK[day][node]) for at, day in enumerate(WEEK))
        )
        for node in NODES
    }


REFUSED = {
    "hub with medians": ({f"{node}.csv": medians(node, "") for node in NODES}, ""),
    "hub with medians, as R writes": ({f"{node}/out.csv": medians(node, "NA") for node in NODES}, ""),
    "hub with an older round": (
        {f"{node}/2031-02-01.csv": samples.hub_file(node) for node in NODES}
        | {"ann/2031-01-25.csv": samples.hub_file("eve").replace("2031-02-01", "2031-01-25")},
        "--instance-column day --coordinate-column output_type_id --where output_type=pmf",
    ),
    "a file for each model": (submissions("image_id"), ""),
    "a file for each model, with any key": (submissions("picture"), ""),
    "a file for each model, with labels": (submissions("id", labelled=True), ""),
    "a file for each model, with labels, half told": (
        submissions("id", labelled=True),
        "--instance-column id",
    ),
    "hub": (HUB, ""),
    "hub, half told": (HUB, "--coordinate-column output_type_id --value-column value"),
    "hub, with the wrong instance": (HUB, "--instance-column reference_date"),
    "long": (LONG, ""),
    "long, with awkward headings": (LONG.replace("day,model_id", '"the day\'s, $name",who'), ""),
    "long, half told": (LONG, "--node-column model_id --instance-column day"),
    "an index with names": (BY_DAY, ""),
    "nodes in columns": (
        wide(lambda node, axis: f"{axis}_{node}")
        .replace("\nmon", "\nA")
        .replace("\ntue", "\nA")
        .replace("day", "league"),
        "",
    ),
    "a log": (LOG, ""),
    "a log, half told": (LOG, "--instance-column time"),
    "a log with Unix times": (samples.log(lambda s, ms: f"170000000{s}{ms}"), ""),
    "a log with numbered sensors": (
        re.sub(
            "|".join(NODES), lambda m: str(NODES.index(m[0])), samples.log(lambda s, _: 1_700_000_000 + s)
        ).replace("sensor", "sensor_id"),
        "",
    ),
    "a log for each sensor": ({name: "time,x,y\n" + text for name, text in OWN_LOGS.items()}, ""),
    "logs with an unnamed index": ({name: ",x,y\n" + text for name, text in OWN_LOGS.items()}, ""),
    "a column of dates": (
        BY_DAY.replace("day,who", "instance,node")
        .replace("\n", ",2031-02-01\n")
        .replace("y,2031-02-01", "y,seen"),
        "",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_advice_on_a_shape_reads_the_file_rightly(bvc, tmp_path, case):
    content, options = REFUSED[case]
    command = f"safe-point {write(tmp_path, content)} --faults 1 --json {options}"
    code, out, err = bvc(command)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    code, out, err = bvc(f"{command} {err.rpartition(', give ')[2]}")
    assert (code, [json.loads(line)["safe_point"] for line in out.splitlines()]) == (0, RIGHT), err
    assert all("given twice" in line for line in err.splitlines() if line.startswith("warning"))


@pytest.mark.parametrize(
    "content",
    [
        "node;x\na;1.234\n",
        "x\n1,5\n2,5\n",
        "a,1,2\nnode,x,y\nz,3,4\n",
        '{"city": {"0": "a1", "1": "b2", "2": "c3"}, "x": {"0": 1.5, "1": 2, "2": 7}}',
        "step,x\n1,5.5\n2,3.5\n3,4.5\n",
        '{"x": {"0": 1.5, "1": 2.5}, "y": {"0": 3.5, "1": 4.5}}',
    ],
)
def test_other_advice_settles_the_doubt(bvc, tmp_path, content):
    command = f"safe-point {write(tmp_path, content)} --faults 0"
    advised = re.findall(r"--transpose|--(?:decimal|delimiter|header-row|columns) [\w',]+", bvc(command)[2])
    assert advised
    for advice in advised:
        code, _, err = bvc(f"{command} {advice}")
        assert code == 0 and "warning" not in err, (advice, err)


def test_a_plain_mistake_gets_no_far_fetched_advice(bvc, tmp_path):
    for text in ("node,x,y\na,1,2\nb,3,4\nc,1,2\na,3,4\n", "x,y\n1,2\n3,oops\n4,5\n", LONG + "Sum up,,,7\n"):
        assert "To read" not in bvc(f"safe-point {write(tmp_path, text)} --faults 0")[2]


def test_no_advice_leads_to_a_reading_that_is_in_doubt(bvc, tmp_path):
    # Without the dates, each row would be a node, and the team a would have two votes.
    text = "x,team_name,seen\n1.5,a,2031-02-01\n7,a,2031-02-02 x\n3,b,2031-02-03\n"
    code, _, err = bvc(f"safe-point {write(tmp_path, text)} --faults 0")
    assert code == 2 and "To read" not in err


def test_the_options_for_gaps(bvc, tmp_path):
    path = write(tmp_path, "node,k,value\na,x,1\na,y,2\nb,x,3\nc,x,900\n")
    command = f"safe-point {path} --faults 0 --coordinate-column k --where node!=c"
    assert bvc(f"{command} --absent zero")[1] == "default: x=2.0, y=1.0\n"
    assert bvc(f"{command} --skip-incomplete")[1] == "default: x=1.0, y=2.0\n"


def remedies(message):
    return message.partition("What would fit: ")[2].strip().rstrip(".").split("; ")


def changes(remedy):
    options = dict(re.findall(r"--(\w+) (?!of )([\w.+-]+(?:,\d+)*)", remedy))
    kinds = {"faults": int, "epsilon": float, "blocks": parse_blocks}
    changed = {name: kinds.get(name, str)(value) for name, value in options.items()}
    for count, what in re.findall(r"^([\d,]+) (nodes|coordinates)", remedy):
        changed["nodes" if what == "nodes" else "dim"] = int(count.replace(",", ""))
    return changed | dict.fromkeys(re.findall(r"without --(\w+)", remedy))


@pytest.mark.parametrize(
    "shape",
    [
        {"nodes": 4, "faults": 1, "dim": 2},
        {"nodes": 7, "faults": 1, "dim": 20_000},
        {"nodes": 61, "faults": 5, "dim": 10},
        {"nodes": 100, "faults": 4, "dim": 40},
        {"nodes": 128, "faults": 9, "dim": 1000},
        {"nodes": 13, "faults": 4, "dim": 20_000, "validity": "box", "algorithm": "exact"},
        {"nodes": 19, "faults": 4, "dim": 250_000, "validity": "box"},
        {"nodes": 13, "faults": 1, "dim": 20_000},
        {"nodes": 6, "faults": 1, "dim": 9, "blocks": (5, 4)},
        {"nodes": 6, "faults": 1, "dim": 9, "validity": "simplex"},
        {
            "nodes": 29,
            "faults": 7,
            "dim": 2,
            "algorithm": "witness",
            "rule": "subsets",
            "lower": 0,
            "upper": 1,
            "epsilon": 0.01,
        },
    ],
)
def test_every_remedy_for_a_cluster_is_accepted(shape):
    with pytest.raises(ConfigurationError, match="What would fit") as refusal:
        Parameters(**shape)
    for remedy in remedies(str(refusal.value)):
        Parameters(**shape | changes(remedy))


@pytest.mark.parametrize(
    "options",
    ["-d 20000 -f 1", "-d 20000 -f 4", "-d 200 -f 1", "-d 10 -f 5", "-d 10 -n 128", "-d 20000 -n 13"],
)
def test_plan_advises_nothing_that_it_would_refuse(bvc, options):
    out = bvc(f"plan {options}")[1]
    advised = re.findall(r"With (--validity \w+) .* (?:needs (n) =|tolerates f =) (\d+)", out)
    assert advised or "No validity fits" in out
    for validity, nodes, count in advised:
        out = bvc(f"plan {options} {validity} {'-n' if nodes else '-f'} {count} --json")[1]
        assert json.loads(out.splitlines()[0])["refusal"] is None


def cloud(count, dim):
    generator = random.Random(0)
    return [[generator.random() for _ in range(dim)] for _ in range(count)]


def test_safe_point_refuses_before_any_work_and_its_remedies_work(bvc, tmp_path, monkeypatch):
    monkeypatch.setattr("bvc.deploy.run.safe_points._ADVISED_SECONDS", 0.3)
    rows = [["easy", *point] for point in cloud(3, 12)] * 20 + [["hard", *point] for point in cloud(121, 12)]
    command = f"safe-point {write(tmp_path, lines(['instance', *'abcdefghijkl'], *rows))} --faults 9"
    code, out, err = bvc(command)
    assert (code, out) == (2, "") and "'hard'" in err and len(remedies(err)) == 3
    for remedy in remedies(err):
        assert bvc(f"{command} {remedy.partition(' (')[0]}")[0] == 0


def test_a_hopeless_shape_is_refused_before_its_exact_elimination(monkeypatch):
    monkeypatch.setattr(safe_area, "Cloud", None)
    with pytest.raises(ImpracticalShape):
        safe_point(cloud(150, 100), 2)
    with pytest.raises(EmptySafeArea):
        safe_point(cloud(6, 300) * 2, 2)


def test_too_few_points_for_their_coordinates(bvc, tmp_path):
    command = f"safe-point {write(tmp_path, lines(*cloud(5, 100)))} --faults 1"
    code, _, err = bvc(command)
    assert code == 1 and "--blocks 3x33,1" in err
    for remedy in remedies(err):
        assert bvc(f"{command} {remedy.partition(' (')[0]}")[0] == 0
    points = cloud(6, 8)
    assert safe_point([*points, points[0]], 1) == tuple(points[0])
