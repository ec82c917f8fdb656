"""Instances of one's own, written from Python."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from robustbench.api.keywords import task_of
from robustbench.api.route import stored_form
from robustbench.core.errors import InputError
from robustbench.inputs.request import PROBLEM_PARAMETERS
from robustbench.instances.content import is_built_in
from robustbench.instances.document import checked_parameters
from robustbench.instances.files import SUFFIX, write_instance
from robustbench.solvers.config import AUTO

_DESCRIBING = (
    *("problem", "constants", "maximize", "criterion", "tail", "probabilities"),
    *("include", "exclude", "constraints", "max_degree", *PROBLEM_PARAMETERS),
)
"""The keywords of `solve` that say what is to be solved, and not how."""


def save_instance(
    path: str | Path,
    oracle: Any,
    scenarios: Any,
    parameters: Mapping[str, float | str | bool] | None = None,
    *,
    overwrite: bool = False,
    **keywords: Any,
) -> Path:
    """Write an instance for `robustbench run`, and return its path.

    Args:
        path: A file that ends in .json. The rest of its name names the instance.
        oracle: As for `solve`, but not a function or object of your own: a file holds no code.
        scenarios: As for `solve`.
        parameters: Numbers, texts or truth values that describe the instance. Each becomes a
            column of its runs.
        overwrite: Whether to replace a file that holds other data.
        keywords: Those of `solve` that describe the problem, its criterion and its rules.
            Profits are stored as negative costs.
    """
    if not isinstance(path, str | Path) or Path(path).suffix.lower() != SUFFIX:
        raise InputError(f"an instance needs a path that ends in {SUFFIX}, not {path!r}")
    path, parameters = Path(path), checked_parameters({} if parameters is None else parameters)
    for keyword in keywords:
        if keyword not in _DESCRIBING:
            raise InputError(
                f"save_instance does not take {keyword!r}: an instance says what to solve, "
                "and `robustbench run` says how"
            )
    task = task_of(oracle, scenarios, AUTO.solver, **keywords)
    given = task.user.instance
    if not (is_built_in(given.problem) and is_built_in(given.uncertainty)):
        raise InputError(
            f"{path}: an oracle or a set of your own cannot be saved, since an instance holds no "
            "code; give a graph, a model or a problem such as Selection, and a built-in set"
        )
    instance = replace(stored_form(task), name=path.stem)
    write_instance(instance, path, overwrite=overwrite, parameters=parameters)
    return path
