"""A good solution and a bound for a regret over intervals, before branch and cut starts.

The optimum of the midpoints has at most twice the least regret (Kasperski and Zieliński), so half
of its regret is a bound. Dual substitution (Wu, Iori, Martello and Yagiura) then lets the rivals
be fractional. By duality that problem is one MILP, whose solutions have a low true regret.
"""

import math
import time
from dataclasses import replace

import numpy as np

from robustbench.core.arrays import FREE
from robustbench.core.oracles import Query
from robustbench.core.tolerance import ROUNDING
from robustbench.problems.rows import Row
from robustbench.solvers.milp.attempt import Attempt, Backend, Caution, plan_attempt
from robustbench.solvers.milp.monitor import CheckingMonitor
from robustbench.solvers.milp.options import Options
from robustbench.solvers.milp.program import Program
from robustbench.uncertainty.formulation import Frame
from robustbench.uncertainty.intervals import Regret

FEWEST_VARIABLES = 25
"""With fewer, branch and cut ends sooner than the rounds would."""
_MOST_ROUNDS, _MOST_FAILURES = 10, 3
_NODES = 2000
"""Of one round. The best solution comes long before the proof that it is the best."""
_PRICED = 2
"""How many of a round's last solutions get their true regret."""
_SHARE = 0.4
"""Of the time that is left, the midpoints may take this much, and so may each round."""


def start_well(
    backend: Backend, monitor: CheckingMonitor, options: Options, regret: Regret
) -> None:
    _take_midpoints(monitor, regret)
    instance = monitor.instance
    # Without its lazy rows, a problem's LP says too little about the rivals.
    if instance.has_lazy_rows or instance.problem.size < FEWEST_VARIABLES:
        return
    failures = 0
    for number in range(_MOST_ROUNDS):
        if monitor.must_stop or monitor.result.x is None or failures == _MOST_FAILURES:
            return
        before, attempt = (
            monitor.result.objective,
            plan_attempt(monitor, options, Caution(instance.problem.domain)),
        )
        has_flows = len(attempt.program.costs) > len(attempt.formulation.objective)
        if attempt.scaled.is_wide or has_flows:
            return
        trial = _substituted(attempt, regret, is_first=number == 0)
        ending = backend(trial)
        if monitor.failure is not None:
            raise monitor.failure
        if ending.point is None:
            return
        points = (each[: regret.size] > 0.5 for each in (ending.point, *trial.points[::-1]))
        for x in list({x.tobytes(): x for x in points}.values())[:_PRICED]:
            monitor.offer(x.astype(np.int8))
        failures += monitor.result.objective >= before


def _take_midpoints(monitor: CheckingMonitor, regret: Regret) -> None:
    """The bound needs no exact answer: any rival will do, and the midpoints' gap comes off it."""
    instance, known = monitor.instance, regret.known
    assert known is not None
    oracle = known.oracle if regret.rivals.rules is instance.rules else instance.oracle()
    doubled, free = regret.lower + regret.upper, np.full(regret.size, FREE, np.int8)
    deadline = time.monotonic() + _SHARE * monitor.remaining
    x, least = oracle.minimize(Query(doubled, free, deadline=deadline))
    monitor.result.oracle_calls += 1
    if x is None or not instance.is_feasible(x := instance.problem.trimmed(x)):
        return
    monitor.offer(x)
    bound = (regret.least_regret(x) - max(float(doubled @ x) - least, 0.0)) / 2
    bound -= regret.tolerance + 4 * ROUNDING * float(np.abs([regret.lower, regret.upper]).sum())
    if bound > 0:
        step = regret.integer_step
        monitor.raise_bound(step * math.ceil(bound / step) if step else bound)


def _substituted(attempt: Attempt, regret: Regret, is_first: bool) -> Attempt:
    """Its objective is above the true regret, so none of its bounds is reported.

    After the first round, a solution must beat the incumbent against each known rival. That cuts
    off all that have been priced, and many more.
    """
    from robustbench.uncertainty.intervals.reformulation import with_exact_lp

    monitor, domain, unit = attempt.monitor, attempt.scaled.domain, attempt.formulation.units.unit
    variables = np.arange(regret.size, dtype=np.int32)
    own_rows = [*attempt.problem.constraints(), *regret.rivals.rules.rows]
    frame = Frame(unit, attempt.problem.cardinality, domain.upper > 0)
    formulation = with_exact_lp(regret, frame, own_rows, variables)
    rows = list(attempt.program.problem_rows)
    if not is_first and regret.known:
        most = monitor.result.objective - max(attempt.step, 1e-4 * monitor.result.objective)
        for costs, constant in map(regret.scenario, regret.known.rivals):
            rows.append(Row(variables, costs / unit, -math.inf, (most - constant) / unit))
    deadline = time.monotonic() + _SHARE * monitor.remaining
    return replace(
        attempt,
        program=Program.of(formulation, domain, rows, flows=0),
        scaled=attempt.scaled._replace(formulation=formulation),
        checked_rows=[],
        ceiling=-math.inf,
        node_limit=_NODES,
        is_outdated=lambda _: time.monotonic() > deadline,
        prices_points=False,
    )
