"""Machines with one fault each, for the simulator to catch."""

import statistics
from dataclasses import replace

from bvc.protocol.algorithms.catalog import create_machine
from bvc.protocol.algorithms.exact import Exact
from bvc.protocol.algorithms.fast import Fast
from bvc.protocol.algorithms.identical import Identical
from bvc.protocol.algorithms.witness import Witness
from bvc.protocol.means import mean, rounded
from bvc.protocol.pacing.waits import Waits
from bvc.protocol.vectors import pack, unpack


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
        return pack([statistics.median(column) for column in zip(*map(unpack, job.sets[0]), strict=True)])


class KeepsNoEchoes(Fast):
    def keep(self, echo):
        pass


class AsksOnlyOneEchoer(Fast):
    def fetch(self, request):
        if request.origin not in vars(self).setdefault("fetched", set()):
            self.fetched.add(request.origin)
            super().fetch(request)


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


class FinalOnTooFewEqualSets(Fast):
    def _find_common_set(self):
        sets = list(self._rounds[1].delivered.values())
        return next((each for each in sets if sets.count(each) >= self.quorums.one_honest), None)


class StopsVotingOnDeciding(Fast):
    def _abstains(self, number):
        return self.decision is not None


class TrustsUnequalDigests(Exact):
    def _is_unanimous(self):
        return len(self._digests) == self.parameters.nodes


def identical(machine):
    return lambda parameters, me, instance, signer: machine(parameters, me, instance)


class FinalOnFMarks(Identical):
    def _other_finals(self, number):
        values = self._values[number]
        marked = self._marked(number, values)
        return [values[marked[0]]] if marked and len(marked) >= self.parameters.faults else []


class IgnoresMarks(Identical):
    def _later_value(self, number, members):
        return self._values[number - 1][members[0]] if number % 2 else super()._later_value(number, members)


class FinalOnEqualValuesInRound3(Identical):
    def _other_finals(self, number):
        values = list(self._values[number].values()) if number == 3 else []
        equal = [value for value in values if values.count(value) >= self.quorums.available]
        return equal or super()._other_finals(number)


class TheMeanInRound3(Identical):
    def _value_of(self, number, named):
        return mean(named) if number == 3 else super()._value_of(number, named)


class NeverWaitsLonger(Identical):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._waits = _Undoubled(self.parameters)


class _Undoubled(Waits):
    def for_leader(self, leader, turn):
        return self._lasts((turn, "leader"), 0.008)
