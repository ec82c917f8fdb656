"""The settings of SD and of the search around it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from robustbench.core.errors import InputError

DROP_RULES = ("d0", "d1", "d2")
PARTS = (
    "reduced_cost_fixing",
    "pseudo_costs",
    "local_search",
    "smoothing",
    "lazy_scenarios",
    "inherit_basis",
    "free_only",
    "round_bounds",
)
"""What `bb-sd-plus` adds to the paper's algorithm; each is a switch in `Settings`."""


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's algorithm."""

    drop: str = "d2"
    epsilon: float | None = None
    """Rule d2's threshold; None stands for 1% of the master's objective."""
    warm_start: bool = True
    perturbation: float = 0.0
    """Half-width of Theorem 3's random perturbation, as a share of the cost scale."""
    seed: int = 0

    reduced_cost_fixing: bool = False
    pseudo_costs: bool = False
    local_search: bool = False
    smoothing: bool = False
    lazy_scenarios: bool = False
    inherit_basis: bool = True
    free_only: bool = False
    round_bounds: bool = False

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        """From those of a solver's options that are settings."""
        return cls(**{f.name: options[f.name] for f in fields(cls) if f.name in options})

    def __post_init__(self) -> None:
        if self.drop not in DROP_RULES:
            raise InputError(f"drop must be one of {', '.join(DROP_RULES)}, not {self.drop!r}")
        if self.epsilon is not None and not 0 < self.epsilon < math.inf:
            raise InputError(f"epsilon must be a positive number, not {self.epsilon}")
        if not 0 <= self.perturbation < math.inf:
            raise InputError(f"perturbation must be at least 0, not {self.perturbation}")
        if not 0 <= self.seed < 2**32:
            raise InputError(f"seed must be between 0 and 2^32 - 1, not {self.seed}")


PLUS = Settings(**dict.fromkeys(PARTS, True))  # type: ignore[arg-type]
