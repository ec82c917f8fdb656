"""The public functions. The command line adds nothing to them but printing."""

from robustbench.api.functions import evaluate, read_model, relax, solve
from robustbench.api.holdout import Evaluation
from robustbench.api.solution import Solution

__all__ = ["Evaluation", "Solution", "evaluate", "read_model", "relax", "solve"]
