"""One run that is to be made."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

from robustbench.core.errors import InputError
from robustbench.instances.files import InstanceFile
from robustbench.solvers.config import SolverConfig

MOST_REPEATS = 1000


def last_moment(time_limit: float) -> float:
    """Until when a solution counts. A solver that stops at its limit needs a moment to answer."""
    return 1.05 * time_limit + 0.05


@dataclass(frozen=True)
class Budget:
    """What one run may use: wall seconds, and megabytes of resident memory."""

    time_limit: float = 60.0
    memory_limit: float = math.inf

    def __post_init__(self) -> None:
        for key, unit in (("time_limit", "seconds"), ("memory_limit", "megabytes")):
            value = getattr(self, key)
            if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
                raise InputError(f"{key} must be a positive number of {unit}, not {value!r}")

    @property
    def kill_after(self) -> float:
        """Later than the limit, so that a solver has time to hand back its solution and bound."""
        return 1.05 * self.time_limit + 3.0

    def widened(self, other: "Budget") -> "Budget":
        return Budget(
            max(self.time_limit, other.time_limit), max(self.memory_limit, other.memory_limit)
        )


@dataclass(frozen=True)
class CampaignJob:
    instance: InstanceFile
    config: SolverConfig
    budget: Budget
    target: float | None = None
    """SD's bound, for a config that stops there."""
    threads: int = 1
    repeat: int = 0
    """Which of the repeats of its config it is, and its seed if the solver takes one."""

    @cached_property
    def run_id(self) -> str:
        identity = f"{self.instance.checksum} {self.config.label}"
        # The usual values add nothing, so that the runs of all releases keep their identities.
        identity += f" on {self.threads} threads" if self.threads != 1 else ""
        identity += f" repeat {self.repeat}" if self.repeat else ""
        return hashlib.sha256(identity.encode()).hexdigest()[:24]

    def repeated(self, count: int | None) -> "list[CampaignJob]":
        """With the seeds 0 to `count` - 1, as one config. Without a count, the job as it is."""
        if count is None:
            return [self]
        return [replace(self, config=self.config.seeded(k), repeat=k) for k in range(count)]
