"""Claims that a checked solution refutes.

A run cannot be asked for the proof of its bound, but any better solution shows that the bound is
wrong. That solution may come later, or from another folder, so a stored run keeps its claim and is
judged each time it is read.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from robustbench.campaign import best_known
from robustbench.campaign.record import WRONG_ANSWER, Record

BEST_KNOWN = "the best known solution"
_FAR_BEYOND_ROUNDING = 1e-5


class Claim(NamedTuple):
    """What a run says. Its objective is that of a checked solution."""

    checksum: str
    config: str
    status: str
    objective: float
    bound: float
    tolerance: float
    """0 if the run does not say."""

    @classmethod
    def of(cls, record: Record) -> "Claim":
        return cls(*(getattr(record, name) for name in cls._fields))


class BestChecked(NamedTuple):
    objective: float
    tolerance: float
    holder: str


def best_solutions(runs: Iterable[Claim]) -> dict[str, BestChecked]:
    """For each instance's checksum, the best of these runs and of the best known solutions."""
    best: dict[str, BestChecked] = {}
    listed = best_known.shipped()
    for run in runs:
        if run.checksum in listed and run.checksum not in best:
            best[run.checksum] = BestChecked(listed[run.checksum].objective, 0.0, BEST_KNOWN)
        own = BestChecked(run.objective, run.tolerance, run.config)
        # A run that contradicts itself was edited after its check, and is no witness.
        if run.status == "error" or not math.isfinite(run.objective) or _exceeds(run, own):
            continue
        if run.checksum not in best or own.objective < best[run.checksum].objective:
            best[run.checksum] = own
    return best


def contradiction(run: Claim, best: BestChecked | None) -> str | None:
    """What is wrong with the run's claim, if `best` refutes it."""
    if best is None or run.status == "error":
        return None
    if run.status == "infeasible":
        holder = "the list of best known solutions" if best.holder == BEST_KNOWN else best.holder
        return f"the status is infeasible, but {holder} has a solution"
    if best.objective < run.objective and _exceeds(run, best):
        return f"the bound {run.bound!r} exceeds the objective {best.objective!r} of {best.holder}"
    return None


def judged(records: Sequence[Record]) -> list[Record]:
    """The records, with each one that is refuted as an error."""
    best = best_solutions(map(Claim.of, records))
    return [
        replace(record, status="error", error=WRONG_ANSWER + fault)
        if (fault := contradiction(Claim.of(record), best.get(record.checksum)))
        else record
        for record in records
    ]


def slack(objective: float, *tolerances: float) -> float:
    """How far a value may lie above `objective` and still equal it.

    Runs of the first releases do not hold their instance's tolerance, so they get a wide one.
    """
    return max(tolerances) or _FAR_BEYOND_ROUNDING * (abs(objective) + 1)


def _exceeds(run: Claim, best: BestChecked) -> bool:
    return run.bound > best.objective + slack(best.objective, run.tolerance, best.tolerance)
