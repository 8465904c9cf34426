"""The checker has to be able to fail."""

import pytest

from bvc.deploy.results import check_instance
from bvc.node import Instance
from bvc.protocol import Parameters

INPUTS = {"a": (0.0, 0.0), "b": (4.0, 4.0), "c": (1.0, 3.0), "d": (2.0, 2.0), "liar": (4.0, 0.0)}


def decided(*decision, **fields):
    return Instance("x", "decided", decision, rounds=1, **fields)


def check(replies, **parameters):
    return check_instance(
        "x",
        Parameters(nodes=5, faults=1, dim=2, **parameters),
        nodes=list(INPUTS),
        inputs=INPUTS,
        byzantine={"liar": "corner"},
        replies=replies,
        seconds=0.0,
    )


def test_a_liar_s_reply_is_ignored():
    result = check(dict.fromkeys("abcd", decided(1.0, 2.0)) | {"liar": decided(9.0, 9.0)})
    assert result.ok and not result.problems
    assert list(result.decisions) == list("abcd")


@pytest.mark.parametrize("point", [(4.0, 0.0), (2.0 + 1e-12, 2.0)])
def test_a_point_in_the_box_but_outside_the_honest_hull_is_not_valid(point):
    replies = dict.fromkeys("abcd", decided(*point))
    result = check(replies)
    assert (result.valid, result.agreed, result.ok) == (False, True, False)
    assert "not valid" in result.problems[0]
    assert check(replies, validity="box").ok


def test_decisions_further_apart_than_epsilon_do_not_agree():
    replies = dict.fromkeys("abc", decided(1.0, 2.0)) | {"d": decided(1.0, 2.5)}
    result = check(replies)
    assert (result.valid, result.agreed, result.spread) == (True, False, 0.5)
    assert check(replies, epsilon=0.5).ok
    assert not check(replies, epsilon=0.5, algorithm="exact").ok


def test_an_honest_node_without_a_decision_fails_the_instance():
    result = check(dict.fromkeys("ab", decided(1.0, 2.0)) | {"c": Instance("x", "failed", reason="too late")})
    assert not result.ok
    assert result.problems == ["no decision at c: too late", "no decision at d: unknown"]


def test_no_decision_is_not_a_valid_one():
    result = check({})
    assert (result.valid, result.agreed, result.decision) == (False, False, None)


def test_the_least_tolerance_is_shown():
    replies = dict.fromkeys("abc", decided(1.0, 2.0, tolerated=1)) | {"d": decided(1.0, 2.0, tolerated=0)}
    result = check(replies, algorithm="exact")
    assert result.tolerated == 0 and result.weakened and result.ok


def test_an_invalid_decision_names_the_lowered_tolerance():
    result = check(dict.fromkeys("abcd", decided(4.0, 0.0, tolerated=0)), algorithm="exact")
    assert "tolerated 0 of 1" in result.problems[0]
    assert not check(dict.fromkeys("abcd", decided(1.0, 2.0, tolerated=1)), algorithm="exact").weakened
