"""A model in HiGHS that is silent, uses one thread, and keeps apart from a user's own HiGHS."""

import sys
from collections.abc import Mapping
from types import FrameType
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus, HighsStatus

from robustbench.core.arrays import Floats
from robustbench.core.errors import OracleError

__all__ = ["Highs", "HighsModelStatus"]


class Highs(highspy.Highs):
    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.set_options({"output_flag": False, "threads": 1, **options})

    def set_options(self, options: Mapping[str, Any]) -> None:
        """An older HiGHS ignores the options that it lacks, which only cost time."""
        for name, value in options.items():
            self.setOptionValue(name, value)

    def add_variables(self, lower: Floats, upper: Floats) -> None:
        _check(self.addVars(len(lower), lower, upper))

    def set_costs(self, costs: Floats) -> None:
        """Those of the first variables."""
        _check(self.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs))

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """`matrix` is sparse, and stored by rows."""
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        _check(self.addRows(len(lower), lower, upper, *entries))

    def limit_time(self, seconds: float) -> None:
        """From now on. HiGHS itself measures its limit over all runs together."""
        self.setOptionValue("time_limit", self.getRunTime() + seconds)

    def run_to_end(self) -> HighsModelStatus:
        """Solve from the last basis.

        The first run in a thread fixes how many threads HiGHS has there, and a later run that asks
        for another number fails. So our number must not outlast this run, and a user's is accepted.
        """
        if self.run() == HighsStatus.kError and Highs().run() == HighsStatus.kError:
            self.setOptionValue("threads", 0)
            self.run()
            self.setOptionValue("threads", 1)
        elif not _is_in_callback():
            highspy.Highs.resetGlobalScheduler(True)
        return self.getModelStatus()

    def point(self) -> Floats:
        return np.array(self.getSolution().col_value)

    def duals(self) -> Floats:
        return np.array(self.getSolution().row_dual)


def _is_in_callback() -> bool:
    """Whether another model is running further up in this thread, and still needs its scheduler."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__") != highspy.Highs.__module__:
        frame = frame.f_back
    return frame is not None


def _check(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise OracleError("HiGHS refuses the model, since its numbers are too large")
