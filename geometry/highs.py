"""One HiGHS solver for each thread: a new one costs several times more than solving a small program."""

import threading
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

_local = threading.local()


class Solver:
    """Minimises over rows added in batches. Making one discards the thread's previous program."""

    def __init__(self, costs: NDArray[Any], lower: NDArray[Any]) -> None:
        if not hasattr(_local, "highs"):
            _local.highs = highspy.Highs()
            _local.highs.setOptionValue("output_flag", False)
            _local.highs.setOptionValue("presolve", "off")
        self._highs: Any = _local.highs
        self._highs.clearModel()
        size = len(costs)
        self._highs.addVars(size, lower, np.full(size, np.inf))
        self._highs.changeColsCost(size, np.arange(size, dtype=np.int32), costs)
        self._refused = False

    def add_sparse(
        self,
        starts: NDArray[Any],
        columns: NDArray[Any],
        values: NDArray[Any],
        lower: NDArray[Any],
        upper: NDArray[Any],
    ) -> None:
        status = self._highs.addRows(
            len(starts), lower, upper, len(values), starts.astype(np.int32), columns.astype(np.int32), values
        )
        # HiGHS goes on to report an optimum without the rows that it refused.
        self._refused |= status == highspy.HighsStatus.kError

    def add(self, rows: NDArray[Any], lower: float = 0.0, upper: float = np.inf) -> None:
        count, size = rows.shape
        columns = np.tile(np.arange(size), count)
        self.add_sparse(
            np.arange(count) * size, columns, rows.ravel(), np.full(count, lower), np.full(count, upper)
        )

    def solve(self) -> NDArray[Any] | None:
        """An optimal point, to HiGHS's tolerances, if it found one."""
        if self._refused:
            return None
        self._run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value)

    def _run(self) -> None:
        """A thread's first run makes its scheduler, and a run that asks for another size of it fails.

        The caller may use HiGHS too. So its scheduler is borrowed if it has one, and none is left behind.
        """
        self._highs.setOptionValue("threads", 1)
        if self._highs.run() != highspy.HighsStatus.kError:
            highspy.Highs.resetGlobalScheduler(False)
            return
        self._highs.setOptionValue("threads", 0)
        self._highs.run()

    def is_infeasible(self) -> bool:
        return self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible

    def tight_rows(self) -> list[int]:
        """The rows that define the last optimum."""
        statuses = self._highs.getBasis().row_status
        return [index for index, status in enumerate(statuses) if status != highspy.HighsBasisStatus.kBasic]
