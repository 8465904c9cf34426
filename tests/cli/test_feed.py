"""What `bvc feed` sends of a sensor's lines, and what it says of the rest, in virtual time."""

import json

import pytest

from bvc.cli import sender
from bvc.cli.readings import Line
from bvc.node import Unreachable
from bvc.node.client.answers import Answer
from bvc.protocol import OperationError, UsageError


class Node:
    """`start` is None for one of 0.2.0. `pushed` has each reading's number, and how old it was said to be."""

    def __init__(self):
        self.up, self.start, self.now, self.offset, self.pushed, self.said = True, "a", 0.0, 500.0, [], []

    def status(self):
        parameters = {"nodes": 1, "faults": 0, "dim": 1, "lower": 0, "upper": 9}
        return {"parameters": parameters, "feeds": {"room": {"max_age_seconds": 60}}}

    def _call(self, call):
        if not self.up:
            raise Unreachable("no answer")
        body, seconds = {"feed": "room"}, self.now + self.offset
        if call.method == "GET":
            body |= {"clock": {"start": self.start, "seconds": seconds}} if self.start else {}
        else:
            start, taken = call.headers[0][1].split() if call.headers else (None, seconds)
            if start != self.start or seconds - float(taken) > 60:
                body["reason"] = "too old"
            else:
                self.pushed.append((*call.fields["input"], round(seconds - float(taken))))
        return Answer("node", 202 if call.method == "GET" else 200, json.dumps(body).encode())

    def feed(self, batches, columns=()):
        sender.Sender(self, "room", columns, self.said.append).run(batches)


@pytest.fixture
def node(monkeypatch):
    node = Node()
    monkeypatch.setattr(sender, "elapsed", lambda: node.now)
    return node


def test_of_lines_that_have_queued_up_the_newest_good_one_is_sent_and_each_bad_one_is_named(node):
    texts = ["1", "10", "2", "3", "warm", "4 5", "[]"]
    node.feed(
        [[Line(k, text, 0) for k, text in enumerate(texts, 1)], [Line(8, "6", 0)], [Line(9, "1", 0, True)]]
    )
    assert node.pushed == [(3, 0), (6, 0)]
    assert sorted(line.split()[2] for line in node.said) == ["2", "5", "6", "7", "9"]


def test_a_restarted_node_gets_the_last_reading_again_with_its_true_age(node):
    def sensor():
        yield [Line(1, "1", 0)]
        node.now = 5
        yield []
        node.now, node.start, node.offset = 20, "b", -20
        yield []
        node.start, node.offset = "c", 3
        yield [Line(2, "2", 18)]
        node.now, node.start = 100, "d"
        yield []

    node.feed(sensor())
    assert node.pushed == [(1, 0), (1, 20), (2, 2)] and node.said == ["warning: line 2 is not used: too old"]


def test_the_newest_line_is_kept_while_the_node_is_away(node):
    node.up = False

    def sensor():
        yield [Line(1, "1", 0)]
        yield [Line(2, "2", 0), Line(3, "3 3", 0)]
        node.up, node.now = True, 7
        yield []
        node.up = False
        yield [Line(4, "4", 7)]

    with pytest.raises(OperationError, match="not delivered"):
        node.feed(sensor())
    said = " ".join(node.said)
    assert node.pushed == [(2, 7)] and (said.count("is kept"), said.count("answers again")) == (2, 1)


def test_a_node_with_no_clock_gets_no_line_that_has_waited_and_none_twice(node):
    def sensor():
        yield [Line(1, "1", 0)]
        node.now, node.start = 2, None
        yield []
        node.now = 20
        yield [Line(2, "2", 10)]
        yield [Line(3, "3", 20)]

    node.feed(sensor())
    assert node.pushed == [(1, 0), (3, 0)] and "line 2 is not used" in node.said[0]


@pytest.mark.parametrize("line", [Line(1, "warm", 0), Line(1, "1 2", 0), Line(1, "1", -61)])
def test_it_fails_if_it_got_lines_and_delivered_none(node, line):
    node.feed([[]])
    with pytest.raises(OperationError, match="no reading was delivered"):
        node.feed([[line]])


def test_columns_must_be_as_many_as_the_coordinates(node):
    with pytest.raises(UsageError, match="dim is 1"):
        node.feed([], ["t", "h"])
