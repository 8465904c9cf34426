"""What a user's test can do to a cluster. `make test-compose` runs this file in containers too."""

import math
import re
import struct
from pathlib import Path

import pytest

from bvc.protocol import Conflict, OperationError
from bvc.protocol.behaviours import Behaviour, Kind, Message
from tests.deploy.clusters import FOUR, LINE, eventually

FAR = 100.0


class MyLiar(Behaviour):
    def claim(self, instance, given, seen):
        assert self.me >= 2
        return far_point(self.parameters.agreed_dim)


def far_point(dim):
    return [FAR] * dim


def failure(cluster, instance, **options):
    with pytest.raises(AssertionError) as caught:
        cluster.expect_agreement(instance, **options)
    return str(caught.value)


def test_a_split_heals(bvc_cluster):
    cluster = bvc_cluster(nodes=5, faults=1, dim=2, algorithm="identical", byzantine={"node4": MyLiar})
    cluster.partition([0, 1], [2, 3, 4])
    cluster.propose("meet", [(0, 0), (4, 0), (0, 4), (4, 4), (9, 9)])
    assert cluster.client(0).get("meet", wait=1).status == "pending"
    cluster.heal()
    result = cluster.expect_agreement("meet")
    assert result.decisions["node0"] == result.decisions["node1"]
    assert len(result.decisions) == 4
    assert result.byzantine == {"node4": "MyLiar"}


def test_faults_of_links_and_of_nodes(bvc_cluster):
    cluster = bvc_cluster(**FOUR)

    # The other three hear node0, which hears nobody. They cannot decide without its input.
    cluster.cut([1, 2, 3], "node0")
    cluster.propose("deaf", [[0], [1], [2], None])
    assert cluster.client(1).get("deaf", wait=60).decision == (1.0,)
    assert cluster.client(0).get("deaf").status == "pending"
    cluster.heal()
    assert len(cluster.expect_agreement("deaf").decisions) == 4

    cluster.wait_for_mesh()
    cluster.delay(0.2, between=[0, 1], and_=[2, 3])
    cluster.propose("slow", LINE)
    assert cluster.expect_agreement("slow").seconds >= 0.4
    cluster.heal()

    cluster.pause("node0")
    cluster.kill(1)
    cluster.propose("held", [[0], [1], [2], None])
    cluster.resume()
    cluster.start()
    assert cluster.expect_agreement("held").decision == (1.0,)
    with pytest.raises(Conflict, match="node2"):
        cluster.propose("held", {2: [7]})

    cluster.lose_store("node2")
    result = cluster.expect_agreement("held")
    assert result.decisions["node2"] == (1.0,) and result.inputs["node2"] == (2.0,)
    assert cluster.client(2).get("held").input is None
    assert cluster.log(2).count("node started") == 2


def test_a_reset_is_seen_at_both_ends_of_those_links_alone(bvc_cluster):
    def links(node):
        counts = re.findall(r'connections_total{peer="node(.)"} (\d+)', cluster.client(node).metrics())
        return {int(peer): int(count) for peer, count in counts}

    def renewed(node):
        return {peer for peer, count in links(node).items() if count > before[node][peer]}

    cluster = bvc_cluster(**FOUR)
    cluster.propose("before", LINE)
    cluster.expect_agreement("before")
    before = [links(node) for node in range(4)]
    cluster.reset("node0", and_=[1, 2])
    eventually(lambda: [renewed(node) for node in range(4)] == [{1, 2}, {0}, {0}, set()])
    cluster.delay(0.05)
    cluster.propose("during", LINE)
    cluster.reset()
    assert len(cluster.expect_agreement("during").decisions) == 4


def test_a_feed_goes_on_with_a_node_down(bvc_cluster):
    cluster = bvc_cluster(
        **FOUR, settings={"feeds": {"room": {"every_seconds": 0.2, "max_age_seconds": 300}}}
    )
    cluster.kill(3)
    for node in range(3):
        cluster.client(node).push("room", LINE[node])
    tick = cluster.client(0).latest("room", wait=60)
    assert cluster.expect_agreement(tick.instance).decision == (1.0,)


def test_termination_fails_and_tells_the_story(bvc_cluster):
    cluster = bvc_cluster(**FOUR)
    cluster.kill(3)
    cluster.partition(0)
    cluster.propose("stuck", [[0], [1], None, [3]])
    message = failure(cluster, "stuck", timeout_seconds=0.5)
    assert message.startswith("instance 'stuck' broke termination\ntermination: pending at node0, node1")
    assert "A decision takes 3 inputs, and the nodes had 2." in message and "node3  no input, down" in message
    assert re.search(r"so far:\n.* s  kill node3\n.* s  partition node0 \| node1, node2, node3\n", message)
    assert all(re.search(rf"log of {name} ends:\n  .*node={name}", message) for name in cluster.names)
    cluster.close()
    assert "node started" in Path(message.rpartition("logs are in ")[2], "node3.log").read_text()


def test_validity_fails_beside_too_many_liars(bvc_cluster):
    cluster = bvc_cluster(**FOUR, grace_seconds=60, byzantine={2: MyLiar, 3: MyLiar})
    cluster.propose("pulled", [[0], [2], None, None])
    message = failure(cluster, "pulled")
    # The median of 0, 2, 100 and 100.
    assert message.startswith("instance 'pulled' broke validity\n")
    assert "node0, node1 decided (51), which is 49 outside their hull" in message
    assert "More nodes are faulty (node2, node3) than the 1 tolerated." in message


def test_agreement_fails_beside_too_many_liars(bvc_cluster):
    class Flatterer(Behaviour):
        """Tells each peer that its own input has been decided."""

        def tell(self, instance, peer, message):
            return [Message(Kind.DECISION, 0, values=(struct.pack(">d", *inputs[peer]),))]

    inputs, liars = LINE, {2: Flatterer, 3: Flatterer}
    cluster = bvc_cluster(**FOUR, algorithm="witness", lower=0.0, upper=3.0, byzantine=liars)
    cluster.pause(2, 3)
    cluster.propose("split", inputs)
    cluster.resume()
    assert failure(cluster, "split").startswith(
        "instance 'split' broke agreement\nagreement: decisions differ by 1\n"
        "  node0 decided (0)\n  node1 decided (1)\n"
    )


def test_a_behaviours_mistake_fails_at_once_with_its_own_traceback(bvc_cluster):
    class Dividing(Behaviour):
        def claim(self, instance, given, seen):
            return [1 / len(instance.removeprefix("zero"))]

    class Vague(Behaviour):
        def claim(self, instance, given, seen):
            return [math.nan]

    class Unprepared(Behaviour):
        def prepare(self):
            raise KeyError("unprepared")

    cluster = bvc_cluster(**FOUR, byzantine={3: Dividing})
    traceback = r"(?s)node3 .*test_faults.py.*in claim\n +return \[1 / len.*ZeroDivisionError"
    with pytest.raises(OperationError, match=traceback):
        # The liar is given nothing, so that no request of the test's runs into its death.
        cluster.propose("zero", {0: [0], 1: [1]})
        cluster.expect_agreement("zero", timeout_seconds=3600)
    cluster.configure(3, byzantine=Unprepared)
    with pytest.raises(OperationError, match=r'in prepare\n +raise KeyError\("unprepared"\)'):
        cluster.start()
    cluster.configure(3, byzantine=Vague)
    with pytest.raises(OperationError, match=r"Vague.claim \(.*test_faults.py:\d+\) returned \[nan\]"):
        cluster.start()
        cluster.propose("nan", LINE)
