import pytest

from . import RELEASES, source
from .promises import broken, list_path, offered_by


@pytest.fixture(scope="module")
def today():
    return offered_by(None)


@pytest.mark.parametrize("release", RELEASES)
def test_all_that_a_release_offered_is_still_offered(release, today):
    problems = broken(list_path(release).read_text("utf-8"), today)
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize(
    "release", [*(pytest.param(each, marks=pytest.mark.slow) for each in [*RELEASES][:-1]), [*RELEASES][-1]]
)
def test_the_list_is_what_the_release_itself_gives(release):
    assert list_path(release).read_text("utf-8") == offered_by(release), "run python -m tests.releases"


@pytest.mark.parametrize("release", RELEASES)
def test_a_subprocess_imports_the_release_and_not_the_checkout(release):
    printed = source.run_python(release, "-c", "import bvc.protocol.errors as m; print(m.__file__)")
    assert printed.strip() == str(source.source_tree(release) / "protocol" / "errors.py")


def test_a_missing_commit_is_explained(monkeypatch):
    monkeypatch.setitem(RELEASES, "0.0.0", "0" * 40)
    with pytest.raises(LookupError, match=r"release 0\.0\.0.*whole history"):
        source.import_path("0.0.0")


@pytest.mark.parametrize(
    ("text", "replacement", "problem"),
    [
        ("flag bvc run --faults: value\n", "", "flag bvc run --faults is gone"),
        (
            "geometry.safe_point: (points, faults)",
            "geometry.safe_point: (points)",
            "call bvc.geometry.safe_point: faults is gone",
        ),
        ("setting fsync: True", "setting fsync: False", "setting fsync was True, and is False"),
        ("base bvc.protocol.Conflict UsageError\n", "", "base bvc.protocol.Conflict UsageError is gone"),
        ("member bvc.protocol.ALGORITHMS exact\n", "", "member bvc.protocol.ALGORITHMS exact is gone"),
        ("# Commands", "required bvc run --new", "bvc run --new is newly required"),
        ("# Commands", "required GET /v1/status new", "GET /v1/status new is newly required"),
    ],
)
def test_a_loss_is_caught(text, replacement, problem):
    promised = list_path("0.1.0").read_text("utf-8")
    assert broken(promised, promised.replace(text, replacement)) == [problem]


def test_growth_is_allowed():
    promised = list_path("0.1.0").read_text("utf-8")
    more = (
        "member bvc.protocol.ALGORITHMS new\nflag bvc run --new: value\ncommand bvc new\nrequired bvc new #1"
    )
    assert broken(promised, promised.replace("required bvc run #1\n", "") + more) == []


@pytest.mark.parametrize(
    ("old", "new", "compatible"),
    [
        ("(a, b=1)", "(a, b=1, c=2, *, d=3)", True),
        ("(a, *, b, c=1)", "(a, c=1, b=2)", True),
        ("(a, /)", "(b)", True),
        ("(*a, **b)", "(*c, e=1, **d)", True),
        ("(a, b)", "(b, a)", False),
        ("(a, b=1)", "(a, c=2, b=1)", False),
        ("(a, b=1)", "(a, *, b=1)", False),
        ("(a, b=1)", "(a, b=2)", False),
        ("(a, b=1)", "(a, b)", False),
        ("(a)", "(b)", False),
        ("(a)", "(a, /)", False),
        ("(a)", "(a, *, b)", False),
        ("(a, **b)", "(a)", False),
        ("(*a)", "(b=1, *a)", False),
        ("(a)", "async (a)", False),
    ],
)
def test_which_signatures_are_compatible(old, new, compatible):
    assert (not broken(f"call f: {old}", f"call f: {new}")) == compatible
