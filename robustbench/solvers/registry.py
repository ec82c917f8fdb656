"""The named solvers and their options. Importing this loads no solver."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Protocol

from robustbench.core.settings import PAPER, PARTS, PLUS, SETTINGS

if TYPE_CHECKING:
    from robustbench.core.result import Limits, Result
    from robustbench.instances.instance import Instance


class SolverModule(Protocol):
    """What a solver's file defines. `options` holds every key of its `Solver.defaults`."""

    def prepare(
        self, instance: "Instance", options: Mapping[str, Any], announce: Callable[[str], object]
    ) -> None:
        """Import and compile, outside any timing; cheap when called again.

        Raises InputError if an option's value is bad or the solver cannot take this instance.
        """

    def solve(
        self, instance: "Instance", options: Mapping[str, Any], limits: "Limits"
    ) -> "Result": ...


@dataclass(frozen=True)
class Solver:
    module: str
    """Within this package, and followed by `:name` if an object in it is the solver."""
    defaults: Mapping[str, Any]
    root_only: bool = False
    always_shown: tuple[str, ...] = ()
    """Options that a run's `config` names even at their defaults."""
    extra: tuple[str, str] | None = None
    """The optional package that the solver needs, and our extra that installs it."""
    chooses_by_limits: bool = False
    """Whether its `prepare` takes the limits as a fourth argument."""

    def load(self) -> SolverModule:
        name, _, attribute = self.module.partition(":")
        module: Any = importlib.import_module(f"robustbench.solvers.{name}")
        return getattr(module, attribute) if attribute else module

    def prepare(
        self,
        instance: "Instance",
        options: Mapping[str, Any],
        announce: Callable[[str], object],
        limits: "Limits",
    ) -> None:
        """The solver's `prepare`, for a solve with these limits."""
        module: Any = self.load()
        if self.chooses_by_limits:
            module.prepare(instance, options, announce, limits)
        else:
            module.prepare(instance, options, announce)


# A stored run is identified by the options that differ from these defaults. So a new option may
# be added, with a default that keeps the old behaviour, but a default must never change.
_SEARCH = {name: value for name, value in asdict(PAPER).items() if name not in PARTS}
_SD = {name: value for name, value in _SEARCH.items() if name != "warm_start"}
_MILP = {"separation": "auto", "root_only": False, "stop_at_bound": None, "seed": 0}

CHOICES = {
    **{name: declared.choices for name, declared in SETTINGS.items() if declared.choices},
    "separation": ("auto", "lazy"),
    "milp": ("auto", "highs", "scip", "gurobi"),
}

SOLVERS = {
    "bb-sd": Solver("bb_sd", _SEARCH, always_shown=("drop", "warm_start")),
    "bb-sd-plus": Solver("bb_sd", asdict(PLUS)),
    "bertsimas-sim": Solver("bertsimas_sim", {}),
    "path-sweep": Solver("path_sweep", {}),
    "auto": Solver("auto", {}, chooses_by_limits=True),
    "scip": Solver("scip", _MILP),
    "highs": Solver("highs", _MILP),
    "gurobi": Solver("gurobi", _MILP, extra=("gurobipy", "gurobi")),
    "scenario-generation": Solver("scenario_generation", {"milp": "auto", "seed": 0}),
    "sd": Solver("sd", _SD, root_only=True, always_shown=("drop",)),
    "lp-degree": Solver("lp_bounds:lp_degree", {}, root_only=True),
    "lp-subtour": Solver("lp_bounds:lp_subtour", {}, root_only=True),
}
