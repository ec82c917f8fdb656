"""One run that is to be made."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from robustbench.core.errors import InputError
from robustbench.solvers.config import SolverConfig

if TYPE_CHECKING:
    from robustbench.instances.files import InstanceFile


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
    instance: "InstanceFile"
    config: SolverConfig
    budget: Budget
    target: float | None = None
    """SD's bound, for a config that stops there."""
    threads: int = 1

    @cached_property
    def run_id(self) -> str:
        identity = f"{self.instance.checksum} {self.config.label}"
        if self.threads != 1:  # A run on one thread keeps the identity that it always had.
            identity += f" on {self.threads} threads"
        return hashlib.sha256(identity.encode()).hexdigest()[:24]
