"""What `bvc feed` sends of a sensor's lines, and what it says of the rest."""

import pytest

from bvc.cli.feeds import send_readings
from bvc.node import Unreachable
from bvc.protocol import OperationError


class Node:
    def __init__(self):
        self.up, self.pushed = True, []

    def latest(self, _name):
        self.status()

    def status(self):
        if not self.up:
            raise Unreachable("no answer")
        return {"parameters": {"nodes": 1, "faults": 0, "dim": 1, "lower": 0, "upper": 9}}

    def push(self, _name, vector):
        self.status()
        self.pushed.append(vector)


def test_of_lines_that_have_queued_up_the_newest_good_one_is_sent_and_each_bad_one_is_named(capsys):
    node = Node()
    send_readings(node, "room", [[*enumerate(["1", "10", "2", "3", "warm", "4 5", "[]"], 1)], [(8, "6")]])
    assert node.pushed == [[3], [6]]
    assert [line.split()[2] for line in capsys.readouterr().err.splitlines()] == ["2", "5", "6", "7"]


def test_lines_are_dropped_while_the_node_is_away(capsys):
    node = Node()
    node.up = False

    def sensor():
        for number, up in enumerate([False, False, True, False, True, False], 1):
            node.up = up
            yield [(number, str(number))]

    with pytest.raises(OperationError, match="not delivered"):
        send_readings(node, "room", sensor())
    said = capsys.readouterr().err
    assert node.pushed == [[3], [5]] and (said.count("are dropped"), said.count("answers again")) == (3, 2)
