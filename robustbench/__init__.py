"""Exact min-max robust combinatorial optimization.

Each name is imported on first use, so that the command line starts without the solvers.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from robustbench._version import __version__ as __version__
from robustbench.core.machines import guard_forks as _guard_forks

_guard_forks()

if TYPE_CHECKING:
    from robustbench.api import Evaluation, Solution, evaluate, read_model, relax, solve
    from robustbench.api.functions import frontier, hedge
    from robustbench.api.hedging import Hedge
    from robustbench.api.saving import save_instance
    from robustbench.core.errors import InputError, OracleError
    from robustbench.core.oracles import Query
    from robustbench.core.result import Limits, Progress, Relaxation, Result
    from robustbench.instances.instance import Instance
    from robustbench.problems.assignment import Assignment
    from robustbench.problems.knapsack import Knapsack
    from robustbench.problems.selection import Selection
    from robustbench.rules.stated import Rule
    from robustbench.uncertainty.adversary import Adversary
    from robustbench.uncertainty.budgeted import Budgeted
    from robustbench.uncertainty.ellipsoid import Ellipsoid
    from robustbench.uncertainty.intervals import Intervals
    from robustbench.uncertainty.polytope import Polytope
    from robustbench.uncertainty.scenarios import Scenarios
else:

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                globals()[name] = getattr(import_module(f"robustbench.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'robustbench' has no attribute {name!r}")


_EXPORTS = {
    "api": ("Evaluation", "Solution", "evaluate", "read_model", "relax", "solve"),
    "api.saving": ("save_instance",),
    "api.functions": ("frontier", "hedge"),
    "api.hedging": ("Hedge",),
    "core.errors": ("InputError", "OracleError"),
    "core.oracles": ("Query",),
    "core.result": ("Limits", "Progress", "Relaxation", "Result"),
    "instances.instance": ("Instance",),
    "problems.assignment": ("Assignment",),
    "problems.knapsack": ("Knapsack",),
    "problems.selection": ("Selection",),
    "rules.stated": ("Rule",),
    "uncertainty.adversary": ("Adversary",),
    "uncertainty.budgeted": ("Budgeted",),
    "uncertainty.ellipsoid": ("Ellipsoid",),
    "uncertainty.intervals": ("Intervals",),
    "uncertainty.polytope": ("Polytope",),
    "uncertainty.scenarios": ("Scenarios",),
}

__all__ = [
    "Adversary",
    "Assignment",
    "Budgeted",
    "Ellipsoid",
    "Evaluation",
    "Hedge",
    "InputError",
    "Instance",
    "Intervals",
    "Knapsack",
    "Limits",
    "OracleError",
    "Polytope",
    "Progress",
    "Query",
    "Relaxation",
    "Result",
    "Rule",
    "Scenarios",
    "Selection",
    "Solution",
    "evaluate",
    "frontier",
    "hedge",
    "read_model",
    "relax",
    "save_instance",
    "solve",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
