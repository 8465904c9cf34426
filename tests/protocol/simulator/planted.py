"""Machines with one fault each, for the simulator to catch."""

import statistics
from dataclasses import replace

from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.exact import Exact
from bvc.protocol.algorithms.fast import Fast
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.vectors import mean, rounded


def factory(machine):
    return lambda parameters, me, instance, signer: machine(parameters, me)


def small_echo_quorum(parameters, me, instance, signer):
    machine = create_machine(parameters, me, instance, signer)
    machine.quorums = replace(machine.quorums, intersecting=2 * parameters.faults + 1)
    return machine


class WithoutWitnesses(Witness):
    def _round_is_complete(self, number):
        return len(self._round(number).delivered) >= self.quorums.available


class Median(Fast):
    def _solve(self, job):
        return tuple(statistics.median(column) for column in zip(*job.sets[0], strict=True))


class AlwaysTheMean(Fast):
    def _value_of(self, number, named):
        return mean(named)


class LeavesOnDeciding(Fast):
    def _leave(self):
        self.finished = self.decision is not None


class ShortCutOnAQuorum(Fast):
    def _decide_if_unanimous(self):
        offers = list(self._rounds[1].offered.values())
        for members in offers:
            if offers.count(members) >= self.quorums.available and (value := self._combine(1, members)):
                self._vouches.vouch({rounded(value): 1})


class StopsVotingOnDeciding(Fast):
    def _abstains(self, number):
        return self.decision is not None


class TrustsUnequalDigests(Exact):
    def _is_unanimous(self):
        return len(self._digests) == self.parameters.nodes
