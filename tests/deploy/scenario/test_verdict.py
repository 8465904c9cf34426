"""Each check must notice a node that breaks its promise. These nodes answer from a script."""

import asyncio

import pytest

from bvc.deploy.scenario.caller import Caller
from bvc.deploy.scenario.story import Scenario
from bvc.deploy.scenario.verdict import judge
from bvc.node import Instance
from bvc.protocol import Conflict, Parameters

from .stories import broken


class ScriptedNode:
    """Each answer is a decision, a status, or None for an unknown instance."""

    def __init__(self, answers, *, takes_input=True, keeps_input=True):
        self._answers, self._takes_input, self._keeps_input = list(answers), takes_input, keeps_input
        self._input = None

    async def propose(self, instance, vector):
        if not self._takes_input:
            raise Conflict("too late")
        self._input = vector if self._keeps_input else None
        return Instance(instance, "pending", input=vector)

    async def get(self, instance):
        answer = self._answers.pop(0)
        if isinstance(answer, float):
            return Instance(instance, "decided", (answer,), input=self._input)
        return answer and Instance(instance, answer, input=self._input, reason="why")

    async def status(self):
        return {"misbehaviour": {}, "last_sequence": 0}


async def verdict_with(last, *, others=(2.5, 2.5), failures="none", down=False):
    """Node i has the input i, and is asked twice."""
    story = Scenario(
        name="scripted",
        parameters=Parameters(nodes=4, faults=1, dim=1, algorithm="exact"),
        settings={},
        liars={},
        instances={"x": tuple((float(node),) for node in range(4))},
        timeout_seconds=1,
        failures=failures,
    )
    callers = [Caller(node) for node in [*(ScriptedNode(others) for _ in range(3)), last]]
    for caller, vector in zip(callers, story.instances["x"], strict=True):
        proposing = asyncio.create_task(caller.keep_proposing())
        caller.give("x", vector)
        await caller.caught_up.wait()
        proposing.cancel()
        await caller.ask_again(["x"])
        await caller.ask_again(["x"])
    if down:
        callers[-1].up.clear()
    return judge(story, {f"node{node}": caller for node, caller in enumerate(callers)}, {"x": 0.0}, 0.0)


@pytest.mark.parametrize(
    ("answers", "options", "expected"),
    [
        (["pending", 2.5], {}, {}),
        ([2.0, 2.0], {}, {"agreement": ["x: decisions differ by 0.5"]}),
        ([2.0, 2.0], {"down": True}, {"agreement": ["x: decisions differ by 0.5"]}),
        (["pending", "pending"], {"down": True}, {}),
        (["failed", "failed"], {}, {"termination": ["x: failed (why) at node3"]}),
        (["failed", "failed"], {"failures": "allowed"}, {}),
        (["expired", "expired"], {"failures": "allowed"}, {"termination": ["x: expired (why) at node3"]}),
        (["failed", 2.5], {"failures": "required"}, {}),
        (
            [2.5, 2.5],
            {"failures": "required"},
            {"required failure": ["no instance failed at any honest node"]},
        ),
        ([2.5, 2.0], {}, {"durability": ["x: node3 changed its decision"]}),
        ([2.5, "pending"], {}, {"durability": ["x: node3 forgot its decision"]}),
        ([2.5, None], {}, {"durability": ["x: node3 forgot its decision"]}),
    ],
)
async def test_one_node_answers(answers, options, expected):
    verdict = await verdict_with(ScriptedNode(answers), **options)
    assert broken(verdict) == expected and verdict.passed == (not expected)


async def test_a_decision_just_outside_the_hull_is_invalid():
    outside = [3 + 1e-14] * 2
    assert list(broken(await verdict_with(ScriptedNode(outside), others=outside))) == ["validity"]


async def test_an_input_that_was_refused_does_not_widen_the_hull():
    assert list(broken(await verdict_with(ScriptedNode([2.5, 2.5], takes_input=False)))) == ["validity"]


async def test_a_lost_input_is_noticed():
    verdict = await verdict_with(ScriptedNode([2.5, 2.5], keeps_input=False))
    assert broken(verdict) == {"durability": ["x: node3 lost an input that it had acknowledged"]}
