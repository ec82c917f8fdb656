"""Scenario generation: the MILP reformulation with only those scenarios that prove to matter."""

from collections.abc import Callable, Mapping
from typing import Any

from robustbench.core.result import Limits, Result
from robustbench.instances.instance import Instance
from robustbench.solvers import gurobi, highs, scip
from robustbench.solvers.milp import highs_model, ranking
from robustbench.solvers.milp.attempt import Attempt, Backend, Ending
from robustbench.solvers.milp.highs_model import Rounds
from robustbench.solvers.milp.options import Options, prepare_milp
from robustbench.solvers.milp.search import search
from robustbench.solvers.registry import Feature

_SMALL = 500
"""With some thousand variables, SCIP's plain branching took twice as long as that of HiGHS."""


def refusal(instance: Instance, options: Mapping[str, Any], wanted: Feature) -> str | None:
    if Feature.RANKING in wanted:
        takes_scip = options.get("milp", "auto") in ("auto", "scip")
        return (
            ranking.refusal(instance) if takes_scip else "only SCIP makes a ranking in one search"
        )
    if instance.uncertainty.scenarios:
        return None
    summary = instance.uncertainty.summary()
    return f"{instance.name}: scenario-generation needs scenarios, not {summary}"


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    _backend(instance, options)
    prepare_milp(instance, True, announce)


def solve(instance: Instance, options: Mapping[str, Any], limits: Limits) -> Result:
    if limits.alternatives:
        return ranking.rank(scip.run, instance, Options(seed=options.get("seed", 0)), limits)
    backend = _backend(instance, options)

    def in_rounds(attempt: Attempt) -> Ending:
        return Rounds(backend, attempt, generates=True).run()

    other = highs.run if backend is scip.run else scip.run
    return search(in_rounds, instance, Options(seed=options.get("seed", 0)), limits, other)


def _backend(instance: Instance, options: Mapping[str, Any]) -> Backend:
    name = options.get("milp", "auto")
    if name == "gurobi":
        return gurobi.backend()
    # HiGHS would have to start again for each new subtour.
    wants_scip = name == "scip" or (name == "auto" and instance.has_lazy_rows)
    if wants_scip:
        return scip.run
    is_small = not instance.problem.has_amounts and instance.problem.size <= _SMALL
    return _scip_while_lean if name == "auto" and is_small else highs_model.run


def _scip_while_lean(attempt: Attempt) -> Ending:
    """On a small 0/1 model SCIP has the quicker plain nodes.

    HiGHS finds the better first solution, and has the better settings for a hard model.
    """
    is_plain = attempt.is_lean and attempt.start is not None
    return scip.run(attempt) if is_plain else highs_model.run(attempt)
