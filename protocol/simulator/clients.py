"""The clients, which propose until they are acknowledged, and know when a refusal is wrong."""

from ..errors import Conflict, Overloaded
from ..vectors import pack
from .clock import Clock
from .history import History
from .host import Host
from .scenario import Proposal, Scenario

# A client tries again this often, and this many times, when a node is down or overloaded.
_RETRY_SECONDS = 0.25
_MAX_ATTEMPTS = 40


class Clients:
    def __init__(self, scenario: Scenario, clock: Clock, history: History, hosts: list[Host]) -> None:
        self.unanswered = set(scenario.proposals)
        self.refusals = 0
        self._scenario, self._clock, self._history, self._hosts = scenario, clock, history, hosts
        self._offered: list[list[Proposal]] = [[] for _ in hosts]
        """For each node, what it has taken and not yet saved."""
        for proposal in scenario.proposals:
            clock.call_at(proposal.at, self._propose, proposal, 1)

    def propose_again(self) -> None:
        """Offer every honest node the first id once more, with inputs that would give another decision."""
        first, now = self._scenario.proposals[0], self._clock.now
        for node in self._scenario.honest:
            self.unanswered.add(again := Proposal(first.instance, node, first.vector, now))
            self._clock.call_at(now, self._propose, again, 1)

    def acknowledge(self, node: int) -> None:
        offered, disk = self._offered[node], self._hosts[node].disk
        for name, _, vector, _ in offered:
            if disk and ((record := disk.peek(name)) is None or record.input != pack(vector)):
                self._history.violated(
                    "consistency", f"{name}: node {node} took an input, and did not save it"
                )
        self.unanswered.difference_update(offered)
        offered.clear()

    def retry(self, node: int, at: float) -> None:
        for proposal in self._offered[node]:
            self._clock.call_at(at, self._propose, proposal, 1)
        self._offered[node].clear()

    def _propose(self, proposal: Proposal, attempt: int) -> None:
        name, node, vector, _ = proposal
        now, instance = self._clock.now, self._history.instances[name]
        instance.proposed_at = instance.proposed_at or now
        try:
            if participant := self._hosts[node].woken():
                participant.propose({name: vector}, now)
                self._offered[node].append(proposal)
                return
        except (Conflict, Overloaded) as refusal:
            self._refused(proposal, refusal)
            attempt = _MAX_ATTEMPTS if isinstance(refusal, Conflict) else attempt
        if attempt < _MAX_ATTEMPTS:
            self._clock.call_at(now + _RETRY_SECONDS, self._propose, proposal, attempt + 1)
        else:
            self.unanswered.discard(proposal)

    def _refused(self, proposal: Proposal, refusal: Conflict | Overloaded) -> None:
        name, node, vector, _ = proposal
        if not self._hosts[node].honest:
            return
        self.refusals += 1
        self._history.note(node, f"refuses {name}: {refusal}")
        instances, offered = self._history.instances, self._offered[node]
        if isinstance(refusal, Conflict):
            held = instances[name].records.get(node)
            given = {held and held.input, *(p.vector for p in offered if p.instance == name)}
            # A node that rejoins heeds its peers' tombstones before it has saved them.
            pruned = instances[name].pruned
            right = node in pruned or bool(given - {None, vector} or (pruned and node in self._history.lost))
        else:
            records = [each.records[node] for each in instances.values() if node in each.records]
            pending = sum(record.status == "pending" and record.input is not None for record in records)
            right = pending + len(offered) >= self._scenario.settings.max_open_instances
        if not right:
            self._history.violated(
                "expiry", f"{name}: node {node} had no ground to refuse an input: {refusal}"
            )
