"""`solve`, `relax` and `evaluate`. The command line adds nothing to them but printing."""

from robustbench.api.functions import read_model, relax, solve
from robustbench.api.solution import Solution

__all__ = ["Solution", "read_model", "relax", "solve"]
