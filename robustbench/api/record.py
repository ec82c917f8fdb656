"""An answer in the user's own terms: what `solve --json` prints, and other output is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustbench.api.holdout import Evaluation, Holdout
from robustbench.api.plans import broken_rules
from robustbench.api.solution import chosen_variables
from robustbench.api.task import Solved, Task
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.result import Result
from robustbench.inputs.build import LabelledInstance
from robustbench.problems.base import HasRoute
from robustbench.problems.model.domain import HasAmounts
from robustbench.uncertainty.base import HasScenarios

RECORD_VERSION = 1
"""Keys may be added within a version, but none is removed or given another meaning."""

_ABOUT_A_SOLUTION = (
    *("solution", "amounts", "rows", "ids", "mean", "worst_scenario", "worst_costs", "values"),
    *("tour", "path"),
)


def as_record(
    task: Task,
    solved: Solved,
    holdout: Holdout | None = None,
    *,
    frontier: Sequence[Solved] = (),
    compared: tuple[str, Binary] | None = None,
) -> dict[str, Any]:
    """`compared` is the name of another plan, and that plan."""
    user, result, uncertainty = task.user, solved.result, solved.uncertainty
    plans = _Plans(task, solved, holdout, *identifiers(user))
    found = None if result.x is None else plans.described(result.x)
    name = task.criterion.name  # A stored instance may hold a criterion in its set.
    return {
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
        "id_heading": plans.id_heading,
        "scenarios": uncertainty.names() if offers(uncertainty, HasScenarios) else None,
        "rules": list(dict.fromkeys(user.instance.problem.rules.names)),
        "conflict": solved.conflict or None,
        **(found or dict.fromkeys(_ABOUT_A_SOLUTION)),
        "best_on_average": None if solved.average is None else plans.beside(solved.average),
        "holdout": plans.held_out(),
        "compared": compared and plans.compared(*compared),
        "alternatives": [plans.ranked(other) for other in solved.alternatives],
        "frontier": [plans.ranked(point.result) for point in frontier if found],
    }


def identifiers(user: LabelledInstance) -> tuple[str | None, list[Any] | None]:
    """A heading, and each variable's identifier. Parallel edges without any have their rows."""
    if (table := user.table) and table.ids is not None:
        return table.id_heading, table.ids.tolist()
    if table and table.rows and not table.transposed and user.variables.are_edges:
        edges = set(map(frozenset if user.variables.undirected else tuple, table.labels))
        if len(edges) < len(table.labels):
            return "row", table.rows
    return None, None


@dataclass(frozen=True)
class _Plans:
    """Describes the solution, and other plans beside it."""

    task: Task
    solved: Solved
    holdout: Holdout | None
    id_heading: str | None
    ids: list[Any] | None

    def described(self, x: Binary, is_solution: bool = True) -> dict[str, Any]:
        user, uncertainty = self.task.user, self.solved.uncertainty
        problem, table = user.instance.problem.plain, user.table
        chosen = chosen_variables(problem, x) if is_solution else np.flatnonzero(x).tolist()
        costs, worst = uncertainty.worst_costs(x)[chosen], uncertainty.worst_case(x)
        about: dict[str, Any] = dict.fromkeys(_ABOUT_A_SOLUTION)
        about["solution"] = list(map(self._label, chosen))
        if offers(problem, HasAmounts):
            about["amounts"] = dict(zip(about["solution"], x[chosen].tolist(), strict=True))
        about["mean"] = _finite(self.task.mean(x))
        about["worst_costs"] = (0.0 - costs if user.maximize else costs).tolist()
        if table and table.rows and not table.transposed:
            about["rows"] = [table.rows[variable] for variable in chosen]
        if self.ids:
            about["ids"] = [self.ids[variable] for variable in chosen]
        if offers(uncertainty, HasScenarios):
            values = uncertainty.values(x)
            about["values"] = (self.task.sign * values + 0.0).tolist()
            # A worst case may also be a mixture of scenarios, which is less than the worst of them.
            if values.max() <= worst:
                about["worst_scenario"] = uncertainty.names()[int(values.argmax())]
        if is_solution and offers(problem, HasRoute):
            stops = problem.stops(x)
            closed = len(stops) > 1 and stops[0] == stops[-1]
            about |= {"tour": stops[:-1]} if closed else {"path": stops}
        return about

    def beside(self, x: Binary, is_solution: bool = True) -> dict[str, Any]:
        """Another plan, with what it adds to the solution and drops from it."""
        own = x if self.solved.result.x is None else self.solved.result.x
        tail = self.task.criterion.tail
        return {
            "objective": _finite(self.task.sign * self.solved.uncertainty.worst_case(x)),
            **self.described(x, is_solution),
            "adds": [self._label(k, with_id=True) for k in np.flatnonzero(x > own).tolist()],
            "drops": [self._label(k, with_id=True) for k in np.flatnonzero(x < own).tolist()],
            "holdout": self.holdout and _figures(self.holdout.evaluate(x, tail)),
        }

    def ranked(self, result: Result) -> dict[str, Any]:
        assert result.x is not None
        return {"status": result.status, **self.beside(result.x)}

    def compared(self, name: str, x: Binary) -> dict[str, Any]:
        user = self.task.user
        about = self.beside(x, is_solution=user.instance.problem.plain.is_feasible(x))
        broken = broken_rules(user.instance.problem, x)
        if user.closed and user.closed.uses_any(x):  # Its figures hold a prohibitive cost.
            about |= dict.fromkeys(("objective", "mean", "worst_scenario", "worst_costs", "values"))
            broken.append("it uses what costs inf in some scenario")
        return {"name": name, "broken": broken, **about}

    def held_out(self) -> dict[str, Any] | None:
        holdout, x = self.holdout, self.solved.result.x
        if holdout is None or x is None:
            return None
        evaluation = holdout.evaluate(x, self.task.criterion.tail, self.solved.average)
        probabilities = holdout.probabilities
        return {
            "scenarios": holdout.scenarios.names(),
            "probabilities": None if probabilities is None else probabilities.tolist(),
            "tail": evaluation.tail,
            **_figures(evaluation),
            "best_on_average": evaluation.best_on_average and _figures(evaluation.best_on_average),
        }

    def _label(self, variable: int, with_id: bool = False) -> str | list[Any]:
        if isinstance(label := self.task.user.variables.labels[variable], str):
            return label
        return [*label, str(self.ids[variable])] if with_id and self.ids else list(label)


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    figures = {"mean": evaluation.mean, "cvar": evaluation.cvar, "worst": evaluation.worst}
    values = list(map(_finite, evaluation.values))
    return {**{name: _finite(figure) for name, figure in figures.items()}, "values": values}


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) + 0.0 if math.isfinite(value) else None
