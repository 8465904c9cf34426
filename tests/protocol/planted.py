"""Machines with one fault each, for the simulator to catch."""

import statistics
from dataclasses import replace

from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.fast import Fast
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.vectors import mean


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
