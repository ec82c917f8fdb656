"""`auto`: the fastest exact solver that needs no licence. docs/solvers.md gives the reasons."""

from collections import defaultdict
from typing import Any

from robustbench.core import handover
from robustbench.core.rules import FEW_RULES
from robustbench.instances.instance import Instance
from robustbench.rules.side_rules import fit_in_a_master
from robustbench.solvers.registry import SOLVERS, Feature

_LONG_SOLVE = Feature.CHECKPOINT | Feature.SCHEDULER
_LONG_PATH = 75
"""The number of edges from which SCIP is faster for a regret over intervals on a narrow graph."""
PATIENCE_WITHOUT_LP = 0.2
"""Under many rules SD is slow, so a MILP solver gets its first turn after these seconds."""
_FEW_SCENARIOS = 50
_MOST_COSTS_FOR_A_TURN = 1_000_000
"""With more, a MILP solver would spend its turn, and much memory, on reading the model."""


def choose(
    instance: Instance, wanted: Feature, spares_compiling: bool = False
) -> tuple[str, Feature]:
    """The name of a solver, from what the problem and the set declare; and what to ask of it."""
    if instance.uncertainty.is_black_box:
        return "bb-sd-plus", wanted
    if instance.problem.has_amounts:
        return _milp_solver(instance), wanted
    is_compiled = not instance.problem.has_milp_oracle
    if (
        spares_compiling
        and is_compiled
        and not SOLVERS["enumeration"].refusal(instance, {}, wanted)
    ):
        return "enumeration", wanted
    if not wanted & ~_LONG_SOLVE and instance.uncertainty.has_thresholds(instance.rules):
        return "bertsimas-sim", Feature.NONE  # Its few oracle calls need no saving and no cluster.
    if wanted & (_LONG_SOLVE | Feature.PROOF):
        return "bb-sd-plus", wanted
    if not wanted and _suits_the_sweep(instance):
        return "path-sweep", wanted
    return _general_solver(instance), wanted


def relief(chosen: str, instance: Instance) -> tuple[str, float] | None:
    """The MILP solver that may take over from this choice, and the seconds until its first turn."""
    problem, rules, uncertainty = instance.problem, instance.rules, instance.uncertainty
    if chosen != "bb-sd-plus" or not rules or uncertainty.is_black_box or not problem.has_rows:
        return None
    is_large = uncertainty.scenarios and uncertainty.scenarios.costs.size > _MOST_COSTS_FOR_A_TURN
    if is_large or len(rules.inequalities.sides) <= FEW_RULES:
        return None
    # A turn is for the sake of cuts, and `scenario-generation` does without them at first.
    is_few = uncertainty.scenarios and len(uncertainty.scenarios.costs) <= _FEW_SCENARIOS
    name = "scip" if is_few else _milp_solver(instance)
    return name, handover.PATIENCE if _has_node_lp(instance) else PATIENCE_WITHOUT_LP


def _has_node_lp(instance: Instance) -> bool:
    if instance.problem.has_milp_oracle:
        return False
    from robustbench.solvers.bb_sd import has_node_lp  # It loads Numba.

    return has_node_lp(instance)


def stand_in(failed: str, instance: Instance) -> str | None:
    """The solver to try when the first choice cannot vouch for an answer."""
    if failed == "path-sweep":
        return _general_solver(instance)
    # The search works with the data as they are, and SCIP has other weaknesses than HiGHS.
    other = "scip" if instance.problem.has_amounts else "bb-sd-plus"
    return None if SOLVERS[failed].uses_oracle or failed == other else other


def _general_solver(instance: Instance) -> str:
    """For a 0/1 problem: the fastest of the solvers that also take any further rule."""
    problem = instance.problem
    if problem.has_milp_oracle and instance.uncertainty.scenarios:
        return _milp_solver(instance)
    if problem.has_rows and not (fit_in_a_master(instance.rules) or _has_node_lp(instance)):
        return _milp_solver(instance)
    return "scip" if _is_beyond_the_search(instance) else "bb-sd-plus"


def _suits_the_sweep(instance: Instance) -> bool:
    """Labels stay few where each node leads to many of the open ones, as between full layers.

    Across only a few wide layers, the search ends sooner.
    """
    if not (instance.uncertainty.needs_oracle and instance.problem.has_route):
        return False
    from robustbench.solvers.path_sweep import plan_sweep

    if (plan := plan_sweep(instance)) is None:
        return False
    nodes, width = len(plan.steps), plan.width
    return 3 * len(plan.variables) >= nodes * width and 8 * nodes >= width**2


def _is_beyond_the_search(instance: Instance) -> bool:
    problem, rules = instance.problem, instance.rules
    if not problem.has_rows:
        return False
    # A rule that asks for more edges makes costs negative, which a path's oracle bounds poorly.
    if problem.nonnegative and not rules.only_limit:
        return True
    if not instance.uncertainty.needs_oracle:
        return False
    # The search would need a whole solve under the rules for each rival.
    if rules and not problem.has_milp_oracle and len(rules.inequalities.sides):
        return True
    # Under weights each rival is a hard MILP, and the search needs hundreds for its first bound.
    if problem.has_milp_oracle:
        return any(abs(row.coefficients).max(initial=0) > 1 for row in instance.constraints())
    return problem.admits_cycles and _is_long_and_narrow(problem)


def _is_long_and_narrow(path: Any) -> bool:
    """Along such a path, the search must try every combination of many separate choices.

    Its tree then grows exponentially with the length, whereas SCIP's cuts close each gap apart.
    """
    if path.graph.nodes <= _LONG_PATH:
        return False
    onward = defaultdict(list)
    for tail, head in path.graph.edges.tolist():
        onward[tail].append(head)
        if not path.directed:
            onward[head].append(tail)
    reached, frontier, length = {path.source}, {path.source}, 0
    while frontier and path.target not in reached:
        frontier = {head for tail in frontier for head in onward[tail]} - reached
        reached |= frontier
        length += 1
    return length > _LONG_PATH + path.size / max(length, 1)


def _milp_solver(instance: Instance) -> str:
    if instance.uncertainty.scenarios:
        return "scenario-generation"
    return "highs" if instance.uncertainty.is_polyhedral else "scip"
