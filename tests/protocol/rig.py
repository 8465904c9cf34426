"""Replicas on links that a test works by hand, for scenarios that need one exact schedule."""

import gc
from collections import defaultdict, deque
from itertools import permutations
from types import FunctionType, ModuleType

from bvc.protocol import Parameters, nodes_needed
from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.guarantees import agree, is_valid
from bvc.protocol.messages import Kind, Message
from bvc.protocol.replica import frames
from bvc.protocol.replica.core import Replica
from bvc.protocol.replica.settings import Settings
from bvc.protocol.replica.storage import map_vectors
from bvc.protocol.replica.storage.memory import MemoryStorage
from bvc.protocol.simulator.host import HashSigner
from bvc.protocol.vectors import pack, unpack

ASYNCHRONOUS = ("fast", "identical", "witness", "simple-async")


def smallest(algorithm, **options):
    """The smallest cluster with one fault in the plane."""
    nodes = nodes_needed(algorithm, 2, 1)
    usual = {"nodes": nodes, "faults": 1, "dim": 2, "epsilon": 0.01, "lower": 0, "upper": 10}
    return Parameters(algorithm=algorithm, **usual | options)


def input_of(node):
    return (float(node), float(node * node % 7))


def mention(instances, parameters):
    """A sound frame that speaks in up to 512 instances, and changes nothing in them."""
    point = (pack((1.0,) * parameters.agreed_dim),)
    message = Message(Kind.DECISION, 0, values=point)
    if parameters.synchronous or not parameters.rule:
        message = Message(Kind.START if parameters.synchronous else Kind.DONE, 0)
    [chunk] = frames.encode_chunks([message])
    return frames.encode_frame(frames.Log(0, 0, tuple((instance, chunk) for instance in instances)))


def objects_held(root, only=None):
    """How many containers `root` reaches and how many things they hold, or how often it holds `only`."""
    seen, stack, count = set(), [root], 0
    while stack:
        item = stack.pop()
        count += only is None or item is only
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            stack += gc.get_referents(item)
    return count


class Rig:
    """`puppets` have no replica: they are linked and silent, unless the test speaks for them.

    `liars` gives a Behaviour class for some nodes.
    """

    def __init__(self, parameters, puppets=(), machines=create_machine, liars=(), **settings):
        self.machines, self.liars = machines, dict(liars)
        self.parameters, self.settings, self.now = parameters, Settings(**settings), 0.0
        self.everyone = range(parameters.nodes)
        self.stores = {node: MemoryStorage() for node in self.everyone if node not in puppets}
        self.replicas = {node: self._replica(node) for node in self.stores}
        self.links = {}
        self.held = set()
        self.copies = 1
        self.faults = set()
        self.gaps = set()
        self.doubts = {}
        self.jobs = []
        self.sent = defaultdict(list)
        self.inputs = defaultdict(dict)
        for a, b in permutations(self.everyone, 2):
            self._link(a, b)

    def _replica(self, node):
        store, signer = self.stores[node], HashSigner(node)
        if node in self.liars:
            return self.liars[node](self.parameters, node, store, signer, self.settings, self.now, 0)
        return Replica(self.parameters, node, store, signer, self.settings, self.now, self.machines)

    def _link(self, a, b):
        self.links[a, b] = deque()
        if a in self.replicas:
            self.replicas[a].connected(b)

    def cut(self, node, peers=None):
        """Whatever was on the links is lost."""
        for peer in peers or set(self.everyone) - {node}:
            for a, b in ((node, peer), (peer, node)):
                if self.links.pop((a, b), None) is not None and a in self.replicas:
                    self.replicas[a].disconnected(b)

    def join(self, node, peers=None):
        for peer in peers or set(self.everyone) - {node}:
            self._link(node, peer)
            self._link(peer, node)

    def restart(self, node, peers=None):
        self.cut(node)
        self.replicas[node] = self._replica(node)
        self.join(node, peers)

    def greet(self, puppet, node):
        """A node speaks only once enough peers have done this."""
        self.replicas[node].receive(puppet, frames.encode_frame(frames.Hello(0)), self.now)

    def stop(self, node):
        """The node stays linked, and says no more."""
        del self.replicas[node]

    def hold(self, node):
        self.held |= {(peer, node) for peer in self.everyone}

    def propose(self, instance, nodes=None, vectors=None):
        for node in self.replicas if nodes is None else nodes:
            self.inputs[instance][node] = vectors[node] if vectors else input_of(node)
            self.replicas[node].propose({instance: self.inputs[instance][node]}, self.now)

    def say(self, puppet, node, instance, *messages):
        entries = tuple((instance, chunk) for chunk in frames.encode_chunks(messages))
        return self.replicas[node].receive(puppet, frames.encode_frame(frames.Log(0, 0, entries)), self.now)

    def turn(self, node):
        output = self.replicas[node].advance(self.now)
        self.faults |= set(output.faults)
        self.gaps |= {(node, gap) for gap in output.gaps}
        self.doubts |= {(node, peer): doubts for peer, doubts in output.doubts.items()}
        self.jobs += [(node, *job) for job in output.jobs]
        for peer, frame in output.frames:
            self.sent[node, peer].append(frame)
            self.links[node, peer] += [frame] * self.copies

    def step(self):
        """One turn for each node, then one delay. False if there was nothing to deliver."""
        for node in self.replicas:
            self.turn(node)
        busy = [(link, queue) for link, queue in self.links.items() if queue and link not in self.held]
        for (sender, node), queue in busy:
            while queue:
                frame = queue.popleft()
                if node in self.replicas:
                    self.replicas[node].receive(sender, frame, self.now)
        return bool(busy)

    def run(self, seconds=30.0, until=lambda: False):
        """Links are instant, and time passes only when they are empty."""
        end = self.now + seconds
        while not until():
            if not self.step() and not until():
                due = min((r.deadline for r in self.replicas.values() if r.deadline is not None), default=end)
                if due >= end:
                    self.now = end
                    return
                self.now = max(self.now, due)

    def record(self, node, instance):
        return (record := self.stores[node].record(instance)) and map_vectors(record, unpack)

    def status(self, node, instance):
        return (record := self.record(node, instance)) and record.status

    def said(self, node, peer, instance):
        """The messages that were put on a link."""
        entries = (e for f in self.sent[node, peer] for e in getattr(frames.decode_frame(f), "entries", ()))
        return [m for name, chunk in entries if name == instance for m in frames.decode_chunk(chunk)]

    def check(self, instance, nodes=None):
        """The nodes have decided, validly and in agreement, and have blamed none of themselves."""
        nodes = list(self.replicas if nodes is None else nodes)
        assert [self.status(node, instance) for node in nodes] == ["decided"] * len(nodes)
        decisions = [self.record(node, instance).decision for node in nodes]
        inputs = [vector for node, vector in self.inputs[instance].items() if node in nodes]
        assert agree(self.parameters, decisions, inputs)
        assert all(is_valid(self.parameters, decision, inputs) for decision in decisions)
        assert not {fault.node for fault in self.faults} & set(nodes)
