"""An answer in the user's own terms: what `solve --json` prints, and other output is made of."""

import math
from typing import Any

from robustbench.api.holdout import Evaluation, Holdout
from robustbench.api.running import Solved, Task
from robustbench.api.solution import chosen_variables
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.inputs.build import LabelledInstance
from robustbench.problems.base import HasRoute
from robustbench.problems.model.domain import HasAmounts
from robustbench.uncertainty.base import HasScenarios, Uncertainty

RECORD_VERSION = 1
"""Keys may be added within a version, but none is removed or given another meaning."""

_ABOUT_A_SOLUTION = (
    "solution",
    "amounts",
    "rows",
    "ids",
    "worst_scenario",
    "worst_costs",
    "values",
    "tour",
    "path",
)


def as_record(task: Task, outcome: Solved, holdout: Holdout | None = None) -> dict[str, Any]:
    user, result, uncertainty = task.user, outcome.result, outcome.uncertainty
    found = None if result.x is None else _describe(task, uncertainty, result.x)
    name = task.criterion.name  # A stored instance may hold a criterion in its set.
    record = {
        "version": RECORD_VERSION,
        "status": result.status,
        "objective": _finite(result.objective),
        "bound": _finite(result.bound),
        "gap": _finite(result.gap) if found else None,
        "problem": user.instance.problem.kind,
        "uncertainty": user.instance.uncertainty.kind,
        "criterion": uncertainty.criterion if name == "cost" else name,
        "tail": task.criterion.tail if name == "cvar" else uncertainty.tail,
        "maximize": user.maximize,
        "method": result.method or None,
        "time": result.time,
        "tree_nodes": int(result.tree_nodes),
        "headings": list(user.headings),
        "id_heading": _id_heading(user),
        "scenarios": uncertainty.names() if isinstance(uncertainty, HasScenarios) else None,
        **(found or dict.fromkeys(_ABOUT_A_SOLUTION)),
        "best_on_average": None,
        "holdout": None,
    }
    if holdout is not None and result.x is not None:
        evaluation = holdout.evaluate(result.x, task.criterion.tail, outcome.average)
        probabilities = holdout.probabilities
        record["holdout"] = {
            "scenarios": holdout.scenarios.names(),
            "probabilities": None if probabilities is None else probabilities.tolist(),
            "tail": evaluation.tail,
            **_figures(evaluation),
            "best_on_average": evaluation.best_on_average and _figures(evaluation.best_on_average),
        }
    if outcome.average is not None:
        record["best_on_average"] = {
            "objective": _finite(task.sign * uncertainty.worst_case(outcome.average)),
            **_describe(task, uncertainty, outcome.average),
        }
    return record


def _describe(task: Task, uncertainty: Uncertainty, x: Binary) -> dict[str, Any]:
    user, problem = task.user, task.user.instance.problem
    chosen = chosen_variables(problem, x)
    labels = [user.variables.labels[variable] for variable in chosen]
    costs = uncertainty.worst_costs(x)[chosen]
    about: dict[str, Any] = dict.fromkeys(_ABOUT_A_SOLUTION)
    about["solution"] = [label if isinstance(label, str) else list(label) for label in labels]
    if offers(problem, HasAmounts):
        about["amounts"] = dict(zip(labels, x[chosen].tolist(), strict=True))
    if (table := user.table) and table.rows and not table.transposed:
        about["rows"] = [table.rows[variable] for variable in chosen]
    if table and _id_heading(user):
        about["ids"] = about["rows"] if table.ids is None else table.ids[chosen].tolist()
    about["worst_costs"] = (0.0 - costs if user.maximize else costs).tolist()
    if isinstance(uncertainty, HasScenarios):
        values = uncertainty.values(x)
        about["values"] = (task.sign * values + 0.0).tolist()
        # A worst case may also be a mixture of scenarios, which is less than the worst of them.
        if values.max() <= uncertainty.worst_case(x):
            about["worst_scenario"] = uncertainty.names()[int(values.argmax())]
    if isinstance(problem, HasRoute):
        stops = problem.stops(x)
        closed = len(stops) > 1 and stops[0] == stops[-1]
        about |= {"tour": stops[:-1]} if closed else {"path": stops}
    return about


def _id_heading(user: LabelledInstance) -> str | None:
    """Parallel edges without identifiers are told apart by their rows."""
    if (table := user.table) is None or table.ids is not None:
        return table.id_heading if table else None
    if not table.rows or table.transposed or not user.variables.are_edges:
        return None
    edges = set(map(frozenset if user.variables.undirected else tuple, table.labels))
    return "row" if len(edges) < len(table.labels) else None


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    figures = {"mean": evaluation.mean, "cvar": evaluation.cvar, "worst": evaluation.worst}
    values = list(map(_finite, evaluation.values))
    return {**{name: _finite(figure) for name, figure in figures.items()}, "values": values}


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None
