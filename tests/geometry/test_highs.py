from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from bvc.geometry.highs import Solver


def ours():
    solver = Solver(np.ones(2), np.zeros(2))
    solver.add(np.ones((1, 2)), 1.0)
    return solver.solve().sum() == 1


def theirs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize("threads", [0, 1, 3])
@pytest.mark.parametrize("we_start", [True, False])
def test_a_caller_that_uses_highs_too_is_not_disturbed_and_does_not_disturb(threads, we_start):
    def take_turns():
        return [ours() if turn % 2 != we_start else theirs(threads) for turn in range(4)]

    # A new thread has no scheduler yet.
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(take_turns).result() == [True] * 4
