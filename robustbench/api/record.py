"""An answer in the user's own terms: what `solve --json` prints, and other output is made of."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustbench.api.gain import Interval
from robustbench.api.hedging import Hedge, HedgeOutcome
from robustbench.api.holdout import Evaluation, Holdout
from robustbench.api.plans import changes
from robustbench.api.route import Outcome
from robustbench.api.solution import Solution
from robustbench.api.task import Task
from robustbench.core.arrays import Binary
from robustbench.inputs.build import LabelledInstance

RECORD_VERSION = 1
"""Keys may be added within a version, but none is removed or given another meaning."""

_ABOUT_A_SOLUTION = (
    *("solution", "amounts", "rows", "ids", "mean", "worst_scenario", "worst_costs", "values"),
    *("tour", "path", "tight", "slack"),
)


def as_record(
    outcome: Outcome, holdout: Holdout | None = None, compared: tuple[str, Binary] | None = None
) -> dict[str, Any]:
    """`compared` is the name of another plan, and that plan."""
    task, best = outcome.postsolve.task, outcome.best
    user, uncertainty = task.user, task.user.instance.uncertainty
    plans, has_x = _Plans(outcome, holdout, *identifiers(user)), best.x is not None
    return {
        "version": RECORD_VERSION,
        "status": best.status,
        "objective": _finite(best.objective),
        "bound": _finite(best.bound),
        "gap": _finite(best.gap) if has_x else None,
        "problem": user.instance.problem.kind,
        "uncertainty": uncertainty.kind,
        "criterion": task.criterion_name,
        "tail": task.tail,
        "maximize": user.maximize,
        "method": best.method or None,
        "time": best.time,
        "tree_nodes": int(best.tree_nodes),
        "notes": [*best.notes, *(holdout.notes if holdout else ())],
        "headings": list(user.headings),
        "id_heading": plans.id_heading,
        "scenarios": uncertainty.scenarios.names() if uncertainty.scenarios else None,
        "rules": list(dict.fromkeys(user.instance.rules.names)),
        "conflict": best.conflict or None,
        "conflict_is_minimal": best.conflict_is_minimal,
        **(plans.described(best) if has_x else dict.fromkeys(_ABOUT_A_SOLUTION)),
        "best_on_average": outcome.average and plans.beside(outcome.average),
        "holdout": plans.held_out(),
        "compared": compared and plans.compared(*compared),
        "start": outcome.start and plans.beside(outcome.start),
        "alternatives": list(map(plans.ranked, best.alternatives)),
        "alternatives_status": best.alternatives_status,
        "frontier": list(map(plans.ranked, outcome.frontier)) if has_x else [],
    }


def hedge_record(outcome: HedgeOutcome, holdout: Holdout | None = None) -> dict[str, Any]:
    """That of a solve without a solution, with the figures of all plans together, and the plans."""
    best, postsolve = outcome.best, outcome.postsolve
    names = ("status", "objective", "bound", "time", "tree_nodes", "method", "notes", "conflict")
    summary = Solution(**{name: getattr(best, name) for name in (*names, "conflict_is_minimal")})
    record = as_record(Outcome(summary, postsolve), holdout)
    record |= {"plans": [], "taken": None, "by_count": []}
    if best.x is None:
        return record
    together = Outcome(Solution(best.status, best.x), postsolve, outcome.average)
    plans = _Plans(together, holdout, *identifiers(postsolve.task.user))
    steps = zip(best.counts_of_plans, (*best.fewer, best), (None, *best.gains), strict=True)
    return record | {
        "gap": _finite(best.gap),
        "mean": _finite(best.mean),
        "worst_scenario": best.worst_scenario,
        "values": None if best.values is None else list(map(_finite, best.values.tolist())),
        "plans": [plans.prepared(best, k) for k in range(len(best.plans))],
        "taken": None if best.taken is None else best.taken.tolist(),
        "by_count": [plans.step(*step) for step in steps],
        "best_on_average": outcome.average
        and {"objective": _finite(outcome.average.objective), **plans.described(outcome.average)},
        "holdout": plans.held_out(),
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
    """Spells out the solution, and other plans beside it. The postsolve has made every figure."""

    outcome: Outcome
    holdout: Holdout | None
    id_heading: str | None
    ids: list[Any] | None

    @property
    def task(self) -> Task:
        return self.outcome.postsolve.task

    def described(self, plan: Solution) -> dict[str, Any]:
        assert plan.x is not None
        chosen, table = plan.positions, self.task.user.table
        about: dict[str, Any] = dict.fromkeys(_ABOUT_A_SOLUTION)
        about["solution"] = list(map(self._label, chosen))
        about["mean"], about["worst_scenario"] = _finite(plan.mean), plan.worst_scenario
        about["tight"], about["slack"] = plan.tight, plan.slack
        if self.task.user.instance.problem.has_amounts:
            about["amounts"] = dict(zip(about["solution"], plan.x[chosen].tolist(), strict=True))
        if plan.worst_costs is not None:
            about["worst_costs"] = plan.worst_costs[chosen].tolist()
        if plan.values is not None:
            about["values"] = list(map(_finite, plan.values.tolist()))
        if table and table.rows and not table.transposed:
            about["rows"] = [table.rows[variable] for variable in chosen]
        if self.ids:
            about["ids"] = [self.ids[variable] for variable in chosen]
        for name, nodes in (("tour", plan.tour), ("path", plan.path)):
            about[name] = nodes and list(map(str, nodes))
        return about

    def beside(self, plan: Solution) -> dict[str, Any]:
        """Another plan, with what it adds to the solution and drops from it."""
        assert plan.x is not None
        own, holdout = self.outcome.best.x, self.holdout
        adds, drops = ([], []) if own is None else changes(own, plan.x)
        return {
            "objective": _finite(plan.objective),
            "loss": None if own is None else _finite(plan.loss),
            **self.described(plan),
            "adds": [self._label(k, with_id=True) for k in adds],
            "drops": [self._label(k, with_id=True) for k in drops],
            "holdout": holdout and _figures(holdout.evaluate(plan.x, self.task.criterion.tail)),
        }

    def ranked(self, plan: Solution) -> dict[str, Any]:
        return {"status": plan.status, **self.beside(plan)}

    def compared(self, name: str, x: Binary) -> dict[str, Any]:
        plan = self.outcome.postsolve.plan(x, beside=self.outcome.best)
        return {"name": name, "broken": plan.breaks, **self.beside(plan)}

    def prepared(self, hedge: Hedge, position: int) -> dict[str, Any]:
        """Its worst case is that among the scenarios in which it is taken."""
        plan, task = hedge.plans[position], self.task
        about = {"serves": hedge.serves and hedge.serves[position], **self.described(plan)}
        costs = hedge.worst_costs
        if scenarios := task.user.instance.uncertainty.scenarios:
            assert hedge.values is not None
            worst = np.where(hedge.taken == position, task.sign * hedge.values, -math.inf).argmax()
            about["worst_scenario"] = scenarios.name(int(worst))
            costs = task.cost_sign * scenarios.costs[worst] + 0.0
        assert costs is not None
        return about | {"worst_costs": costs[plan.positions].tolist()}

    def step(self, count: int, hedge: Hedge, gain: float | None) -> dict[str, Any]:
        """The figures of the best that was found with so many plans."""
        x, holdout, evaluation = hedge.x, self.holdout, None
        if holdout and x is not None and holdout.can_price(x):
            evaluation = holdout.evaluate(x, self.task.criterion.tail)
        return {
            "count": count,
            "status": hedge.status,
            **{name: _finite(getattr(hedge, name)) for name in ("objective", "bound", "mean")},
            "gain": _finite(gain),
            "holdout": evaluation and _figures(evaluation),
        }

    def held_out(self) -> dict[str, Any] | None:
        holdout, x, average = self.holdout, self.outcome.best.x, self.outcome.average
        if holdout is None or x is None:
            return None
        evaluation = holdout.evaluate(x, self.task.criterion.tail, average.x if average else None)
        probabilities = holdout.probabilities
        return {
            "scenarios": holdout.scenarios.names(),
            "probabilities": None if probabilities is None else probabilities.tolist(),
            "tail": evaluation.tail,
            **_figures(evaluation),
            "best_on_average": evaluation.best_on_average and _figures(evaluation.best_on_average),
            "gain": evaluation.gain,
            "interval": _ends(evaluation.interval),
            "mean_gain": evaluation.mean_gain,
            "mean_interval": _ends(evaluation.mean_interval),
            "verdict": evaluation.verdict,
        }

    def _label(self, variable: int, with_id: bool = False) -> str | list[Any]:
        if isinstance(label := self.task.user.variables.labels[variable], str):
            return label
        return [*label, str(self.ids[variable])] if with_id and self.ids else list(label)


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    figures = {"mean": evaluation.mean, "cvar": evaluation.cvar, "worst": evaluation.worst}
    values = list(map(_finite, evaluation.values))
    return {**{name: _finite(figure) for name, figure in figures.items()}, "values": values}


def _ends(interval: Interval | None) -> list[float | None] | None:
    return None if interval is None else list(map(_finite, interval))


def _finite(value: float | None) -> float | None:
    """JSON has no infinity."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None
