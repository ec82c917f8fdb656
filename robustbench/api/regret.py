"""A regret needs optima before any search. This keeps them, and answers if time runs out first."""

import gzip
import json
import math
import time
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.capabilities import offers
from robustbench.core.files import write_atomically
from robustbench.core.oracles import Query, Trims
from robustbench.core.result import Limits
from robustbench.inputs.build import LabelledInstance
from robustbench.instances.instance import Instance
from robustbench.uncertainty.base import PricedByOracle
from robustbench.uncertainty.scenarios import Scenarios
from robustbench.uncertainty.scenarios.optima import cheapest_entries, find_optima

_HEADER = {"format": "robustbench-optima", "version": 1}
_WORTH_SAVING = 1.0
"""Optima that took fewer seconds than this are found again."""
_GRACE = 0.3
"""Seconds past the time limit for finding any solution, and as many again for pricing it."""


class ScenarioOptima:
    """With a checkpoint, they are kept in a file beside it, so that short calls add up."""

    def __init__(self, user: LabelledInstance, limits: Limits) -> None:
        assert isinstance(scenarios := user.instance.uncertainty, Scenarios)
        self._instance, self._scenarios, self._limits = user.instance, scenarios, limits
        # A scenario's own optimum may use a variable that only other scenarios close.
        self._own = Scenarios(user.closed.costs) if user.closed else scenarios
        self._optima = np.full(len(scenarios.costs), np.nan)

    def regret(self, deadline: float) -> Instance:
        """The instance whose worst case is the regret. Raises TimeoutError at `deadline`."""
        start, is_complete = time.monotonic(), False
        store = self._store()
        if store:
            self._load(*store)
        missing = np.isnan(self._optima).sum()
        try:
            has_solution = find_optima(self._own, self._instance.problem, self._optima, deadline)
            is_complete = True
        finally:
            is_worth_it = not is_complete or time.monotonic() - start >= _WORTH_SAVING
            if store and is_worth_it and np.isnan(self._optima).sum() < missing:
                self._save(*store)
        return self._measured_from(self._optima) if has_solution else self._instance

    def overestimate(self) -> Instance:
        """One whose worst case is at least the regret, whichever optima are still unknown."""
        bounds = cheapest_entries(self._own.costs, self._instance.problem.cardinality).sum(axis=1)
        return self._measured_from(np.where(np.isnan(self._optima), bounds, self._optima))

    def _measured_from(self, optima: Floats) -> Instance:
        regrets = Scenarios(self._scenarios.costs, -optima, self._scenarios.labels)
        return replace(self._instance, uncertainty=regrets)

    def _store(self) -> tuple[Path, str] | None:
        """The file, and the checksum of the problem and costs that it must be for."""
        if self._limits.checkpoint is None:
            return None
        from robustbench.solvers.bb_sd import checkpoint_for

        checkpoint = checkpoint_for(replace(self._instance, uncertainty=self._own), self._limits)
        assert checkpoint is not None
        return Path(f"{checkpoint.path}.optima"), checkpoint.checksum

    def _load(self, path: Path, checksum: str) -> None:
        """The file only saves time, so one that is damaged or for other data is ignored."""
        with suppress(OSError, EOFError, zlib.error, ValueError, TypeError, KeyError):
            saved = json.loads(gzip.decompress(path.read_bytes()))
            if {key: saved[key] for key in _HEADER} == _HEADER and saved["checksum"] == checksum:
                self._optima[:] = np.array(saved["optima"], dtype=np.float64)

    def _save(self, path: Path, checksum: str) -> None:
        optima = [None if math.isnan(value) else value for value in self._optima.tolist()]
        text = json.dumps({**_HEADER, "checksum": checksum, "optima": optima})
        with suppress(OSError):  # The search says so if the folder cannot be written.
            write_atomically(path, gzip.compress(text.encode(), 1))


def any_solution(instance: Instance) -> tuple[Binary | None, float]:
    """For a time limit that has left none: a quick solution, and at least its worst case."""
    oracle, uncertainty = instance.problem.oracle(), instance.uncertainty
    free = np.full(uncertainty.size, FREE, np.int8)
    x, _ = oracle.minimize(Query(uncertainty.center, free, math.inf, time.monotonic() + _GRACE))
    if x is None:
        return None, math.inf
    x = oracle.trimmed(x) if offers(oracle, Trims) else x
    if offers(uncertainty, PricedByOracle):
        return x, uncertainty.worst_case_by(x, time.monotonic() + _GRACE)[0]
    return x, uncertainty.worst_case(x)
