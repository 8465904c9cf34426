"""A rolling upgrade from 0.2.0 and the way back, whatever the nodes run as."""

from contextlib import ExitStack, suppress

from bvc.node import Client, Unreachable
from bvc.protocol import Conflict
from tests.deploy.clusters import eventually
from tests.deploy.traffic import Traffic

RELEASE = "0.2.0"
# With the liar and one node down, every other is needed.
SHAPE = {"nodes": 7, "faults": 2, "dim": 1}
LIAR, BEHAVIOUR = 3, "equivocate"
NODES = range(SHAPE["nodes"])
HONEST = [node for node in NODES if node != LIAR]

_PATIENCE_SECONDS = 180
# A link is given up after this much silence. No restart may leave the others waiting for that.
_PAUSE_SECONDS = 10


def is_upgraded(status):
    return "unready_because" in status


def roll_there_and_back(directory, install, stop, start):
    """The cluster runs the release. `install` takes that, or None for today's code, and the others a node."""
    with ExitStack() as stack:
        clients = [stack.enter_context(Client.from_directory(directory / f"node{node}")) for node in NODES]
        for node in NODES:
            assert not is_upgraded(_settled(clients, node))
        with Traffic(directory, HONEST, period_seconds=0.2) as traffic:
            for release in (None, RELEASE):
                install(release)
                _roll(clients, traffic, stop, start, upgrading=release is None)
        traffic.check_decisions()
        for instance in traffic.decided:
            assert all(clients[node].get(instance, wait=_PATIENCE_SECONDS).decided for node in HONEST)
        for node in HONEST:
            _blamed_by(clients[node])
    print(f"{len(traffic.decided)} decisions, at most {traffic.longest_pause_seconds:.2f} s apart")
    assert traffic.longest_pause_seconds < _PAUSE_SECONDS


def _roll(clients, traffic, stop, start, upgrading):
    opened, blamed = {}, set()
    for node in NODES:
        # f+1 inputs open an instance at every node, and are too few to decide it.
        instance = f"open-{'up' if upgrading else 'back'}-{node}"
        opened[instance] = sorted(HONEST, key=lambda each: (each - node) % len(NODES))[:3]
        for each in opened[instance]:
            clients[each].propose(instance, [each])
        traffic.wait_for_decisions(HONEST)
        if node != LIAR:
            blamed |= _blamed_by(clients[node])
        stop(node)
        traffic.wait_for_decisions(set(HONEST) - {node})
        start(node)
        assert is_upgraded(_settled(clients, node)) == upgrading
    traffic.wait_for_decisions(HONEST)
    assert blamed, "the liar was never caught, so blame went untested"

    for instance, given in opened.items():
        assert not any(clients[node].get(instance).decided for node in given)
        for node in set(HONEST) - set(given):
            # The others may have decided without this one.
            with suppress(Conflict):
                clients[node].propose(instance, [node])
        for node in HONEST:
            eventually(lambda: clients[node].get(instance).decided, _PATIENCE_SECONDS)  # noqa: B023
        replies = {node: clients[node].get(instance) for node in HONEST}
        decisions = [reply.decision[0] for reply in replies.values()]
        assert min(HONEST) <= min(decisions) <= max(decisions) <= max(HONEST)
        assert max(decisions) - min(decisions) <= traffic.cluster.parameters.epsilon
        assert all(replies[node].input == (node,) for node in given)


def _settled(clients, node):
    """Its status, once it is linked to every peer and, unless it is the liar, ready."""

    def settled():
        with suppress(Unreachable):
            status = clients[node].status()
            linked = all(peer["connected"] for peer in status["peers"].values())
            return linked and (status["ready"] or node == LIAR) and status

    return eventually(settled, _PATIENCE_SECONDS)


def _blamed_by(client):
    """The counts end with the process, so each is asked before it is stopped."""
    status = client.status()
    blamed = {*status["misbehaviour"], *status["doubts"]}
    assert blamed <= {f"node{LIAR}"} and not status["rejections"].keys() & {
        "wrong-version",
        "wrong-cluster",
    }, status
    return blamed
