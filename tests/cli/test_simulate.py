import pytest


@pytest.mark.slow
def test_the_counts_are_a_markdown_table_whatever_the_number_of_processes(bvc):
    command = "simulate --seeds 51 --seed 7 --algorithm exact --dim 1 --faults 1"
    code, out, _ = bvc(command)
    rows = [
        [cell.strip() for cell in line.split("|")[1:3]] for line in out.splitlines() if line.startswith("|")
    ]
    assert (code, rows[0], rows[2:]) == (0, ["algorithm", "runs"], [["exact", "51"], ["all", "51"]])
    assert out.endswith("Seeds 7 to 57: no violation.\n")
    assert bvc(f"{command} --jobs 2")[:2] == (0, out)


@pytest.mark.parametrize(
    "liars", ["--liars 2 --byzantine false-witness", "--byzantine 3=corner --byzantine node4=corner"]
)
def test_a_failure_prints_the_command_that_replays_it(bvc, liars):
    code, out, _ = bvc(f"simulate --seeds 4 --algorithm fast -n 5 -f 1 --blocks 2,1 --lower -2.5 {liars}")
    lines = out.splitlines()
    at = next(index for index, line in enumerate(lines) if line.startswith("  replay: bvc "))
    assert code == 1 and lines[0].startswith("FAILED ")
    code, again, _ = bvc(lines[at].removeprefix("  replay: bvc "))
    assert code == 1 and "\n".join(lines[: at + 1]) in again


def test_one_run_is_described_and_can_be_traced(bvc):
    code, out, _ = bvc("simulate --seed 2 --algorithm witness --rule reports --validity simplex --trace")
    assert code == 0
    assert all(part in out for part in ("witness (reports)", "simplex", "REPORT of round 1", "No violation."))


def test_wide_area_prints_the_latency(bvc):
    assert "Simulated latency: median" in bvc("simulate --seeds 2 --scheduler wide-area")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--algorithm quick", "algorithm must be one of"),
        ("--algorithm fast --rule reports", "fast takes no rule"),
        ("--rule best", "not 'best'"),
        ("--scheduler fair", "scheduler must be one of"),
        ("--validity convex", "validity must be one of"),
        ("--algorithm fast -n 4 -f 1 -d 2 --validity hull", "at least 5 nodes"),
        ("--epsilon 0", "epsilon must be"),
        ("--lower 2 --upper 1", "above upper"),
        ("--validity simplex --dim 3 --upper 0.2", "sum to 1"),
        ("--byzantine sulky", "unknown behaviour"),
        ("--byzantine 0=silent", "needs --nodes"),
        ("-n 4 --byzantine 0=silent --byzantine slow", "either"),
        ("-n 4 --liars 4", "too small"),
        ("--trace", "give --seed"),
    ],
)
def test_bad_options_are_refused_with_the_cause(bvc, arguments, cause):
    code, _, err = bvc(f"simulate {arguments}")
    assert code == 2 and cause in err
