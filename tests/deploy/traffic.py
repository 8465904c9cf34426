"""A steady load on a cluster whose nodes come and go, from a thread of its own, through the nodes' APIs."""

import asyncio
import random
import threading
import time
from collections import defaultdict
from contextlib import AsyncExitStack, aclosing, contextmanager, suppress
from itertools import pairwise
from pathlib import Path

from bvc.node import AsyncClient, Cluster, Pruned, Unreachable
from bvc.protocol import Conflict, InvalidInput
from bvc.protocol.guarantees import agree, is_valid

from .clusters import eventually

# A node that is back is offered this many of the latest ids, with new inputs.
_OFFERED_AGAIN = 10
# The load waits when it is this far ahead of the newest decision, so that a slow machine builds no backlog.
_MOST_AHEAD = 15


class Traffic:
    """Offers each node a new id in each period, whatever the others do, and reads the honest streams."""

    def __init__(self, directory, honest, period_seconds=0.1):
        self.cluster, self.honest = Cluster.load(directory), list(honest)
        self._homes = [Path(directory, name) for name in self.cluster.names]
        self._period_seconds = period_seconds
        self._offered = defaultdict(list)
        """By id, the inputs that honest nodes may have taken."""
        self._decisions = {}
        """By id, every decision that an honest node has ever reported."""
        self._newest = dict.fromkeys(self.honest, -1)
        self._due = 0
        """The number of the newest id."""
        self._times = []
        """When each id was first reported as decided."""
        self._held, self._ending, self._failure = False, False, None
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ending = True
        self._thread.join()
        self._raise_failure()

    @property
    def decided(self):
        """So far, each id with its first decision."""
        return {instance: decisions[0] for instance, decisions in self._decisions.copy().items()}

    @property
    def longest_pause_seconds(self):
        return max(later - earlier for earlier, later in pairwise(self._times))

    @contextmanager
    def held(self):
        """No new id is offered, so that a check of every id ends on a slow machine too."""
        self._held = True
        try:
            yield
        finally:
            self._held = False

    def wait_for_decisions(self, nodes, count=5):
        """Until each of these has decided an id that is at least `count` later than any offered so far."""
        number = self._due + count
        eventually(lambda: self._raise_failure() or all(self._newest[node] >= number for node in nodes))

    def check_decisions(self):
        """Over the whole run, and so across lost stores too."""
        parameters = self.cluster.parameters
        for instance, decisions in self._decisions.items():
            inputs, distinct = self._offered[instance], set(decisions)
            assert all(is_valid(parameters, decision, inputs) for decision in distinct), instance
            assert len(distinct) == 1 or agree(parameters, distinct, inputs), (instance, distinct)

    def _raise_failure(self):
        if self._failure:
            raise self._failure

    def _run(self):
        try:
            asyncio.run(self._serve())
        except Exception as error:
            self._failure = error

    async def _serve(self):
        async with AsyncExitStack() as stack:
            clients = [await stack.enter_async_context(AsyncClient.from_directory(h)) for h in self._homes]
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._offer(*each)) for each in enumerate(clients)]
                tasks += [group.create_task(self._follow(node, clients[node])) for node in self.honest]
                while not self._ending:
                    await asyncio.sleep(self._period_seconds)
                    self._due = min(self._due + (not self._held), max(self._newest.values()) + _MOST_AHEAD)
                for task in tasks:
                    task.cancel()

    async def _offer(self, node, client):
        generator, number = random.Random(node), 0
        while True:
            while number > self._due:
                await asyncio.sleep(self._period_seconds / 4)
            instance = f"load-{number}"
            vector = [generator.random() for _ in range(self.cluster.parameters.dim)]
            if node in self.honest:
                self._offered[instance].append(vector)
            try:
                with suppress(Conflict):
                    await client.propose(instance, vector)
                number += 1
            except Unreachable:
                await asyncio.sleep(self._period_seconds)
                number = max(0, self._due - _OFFERED_AGAIN)

    async def _follow(self, node, client):
        after = 0
        while True:
            try:
                async with aclosing(client.decisions(after)) as stream:
                    async for event in stream:
                        after = event.sequence
                        if event.decided and event.instance.startswith("load-"):
                            self._note(node, event)
            except (Pruned, InvalidInput):
                after = 0
            except Unreachable:
                pass
            await asyncio.sleep(self._period_seconds)

    def _note(self, node, event):
        if event.instance not in self._decisions:
            self._times.append(time.monotonic())
        self._decisions[event.instance] = [*self._decisions.get(event.instance, ()), event.decision]
        self._newest[node] = max(self._newest[node], int(event.instance.removeprefix("load-")))
