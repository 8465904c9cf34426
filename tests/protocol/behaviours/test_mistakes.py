"""A user's behaviour that answers what its own replica cannot use is stopped at once, and named."""

import math
import sys
from fractions import Fraction

import numpy as np
import pytest

from bvc.protocol import InvalidInput, OperationError
from bvc.protocol.behaviours import Behaviour
from bvc.protocol.simulator.world import run
from tests.protocol.scenarios import cluster, scenario


@pytest.fixture
def violations(monkeypatch):
    """Of a simulated run beside a liar with these methods."""

    def violations(**methods):
        monkeypatch.setattr(sys.modules[__name__], "Own", type("Own", (Behaviour,), methods), raising=False)
        return run(scenario(cluster("fast"), liars={4: f"{__name__}:Own"})).violations

    return violations


@pytest.mark.parametrize(
    ("method", "answer", "wanted"),
    [
        ("claim", (math.nan, 0), "vector of length 2"),
        ("claim", (0, math.inf), "finite numbers"),
        ("claim", (10**400, 0), "finite numbers"),
        ("claim", (1.0,), "vector of length 2"),
        ("claim", np.zeros(3), "vector of length 2"),
        ("claim", ("1", "2"), "finite numbers"),
        ("claim", 1.0, "vector of length 2"),
        ("patience_seconds", None, "a number of seconds"),
        ("patience_seconds", math.nan, "a number of seconds"),
        ("tell", None, "a list of Messages"),
        ("tell", [(0.0, 0.0)], "a list of Messages"),
        ("send", None, "(peer, bytes)"),
        ("send", [(0, "text")], "(peer, bytes)"),
        ("send", [(4, b"to itself")], "another node's index"),
        ("send", [(5, b"to nobody")], "another node's index"),
    ],
)
def test_an_unusable_answer_names_the_method_and_its_line(violations, method, answer, wanted):
    [(check, detail)] = violations(**{method: lambda *_: answer})
    last = detail.splitlines()[-1]
    assert check == "exception" and f"Own.{method} ({__file__}:" in last and wanted in last


def test_a_message_is_not_taken_for_a_list_of_them(violations):
    [(_, detail)] = violations(tell=lambda self, instance, peer, message: message)
    assert "must return a list of Messages" in detail


@pytest.mark.parametrize("error", [InvalidInput, OperationError, SystemExit, pytest.fail.Exception])
@pytest.mark.parametrize("method", ["prepare", "claim", "tell"])
def test_an_error_that_a_daemon_would_hide_keeps_its_traceback(violations, method, error):
    def slip(*_):
        raise error("oops")

    [(_, detail)] = violations(**{method: slip})
    assert 'in slip\n    raise error("oops")' in detail and "BehaviourMistake" in detail


@pytest.mark.parametrize(
    "methods",
    [
        {"claim": lambda *_: np.array([1e100, -1e100])},
        {"claim": staticmethod(lambda instance, given, seen: (x for x in (1, Fraction(1, 3))))},
        {"claim": lambda *_: None},
        {"tell": lambda self, name, peer, message: iter([self.restate(name, message, [math.nan] * 3)])},
        {"send": lambda self, outgoing, now: [(peer, frame[::-1]) for peer, frame in outgoing]},
    ],
)
def test_a_lie_is_no_mistake(violations, methods):
    assert not violations(**methods)
