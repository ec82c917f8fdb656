"""`bb-sd-plus` beside `scip` on generated spanning trees, for each convex uncertainty set."""

import time
from statistics import geometric_mean

import robustbench
from robustbench.instances.instance import Instance
from robustbench.instances.suite import Suite, build

TIME_LIMIT = 5.0
KINDS = ("budgeted", "polytope", "ellipsoid")
NODES = (12, 20)
SOLVERS = ("bb-sd-plus", "scip")


def timed(instance: Instance, solver: str, limit: float) -> tuple[float, robustbench.Result]:
    """CPU seconds; an unsolved run is charged the limit."""
    start = time.process_time()
    result = robustbench.solve(
        instance.problem, instance.uncertainty, solver=solver, time_limit=limit
    )
    return time.process_time() - start if result.status == "optimal" else limit, result


def compare(kind: str, nodes: int) -> str:
    seconds: dict[str, list[float]] = {solver: [] for solver in SOLVERS}
    solved = dict.fromkeys(SOLVERS, 0)
    for name in Suite(nodes=[nodes], draws=[3, 4], uncertainty=kind).names():
        instance, results = build(name), []
        for solver in SOLVERS:
            timed(instance, solver, 0.0)  # imports and compiles
            spent, result = timed(instance, solver, TIME_LIMIT)
            seconds[solver].append(spent)
            solved[solver] += result.status == "optimal"
            results.append(result)
        excess = max(r.bound for r in results) - min(r.objective for r in results)
        if excess > 2 * instance.uncertainty.tolerance:
            raise SystemExit(f"{name}: one solver's bound exceeds the other's objective")
    means = [geometric_mean(seconds[solver]) for solver in SOLVERS]
    cells = [
        f"{mean:8.3f} s ({solved[solver]}/{len(seconds[solver])})"
        for solver, mean in zip(SOLVERS, means, strict=True)
    ]
    return f"{kind:10}{nodes:6}{cells[0]:>18}{cells[1]:>18}{means[1] / means[0]:9.2f}"


def main() -> None:
    print(f"Geometric mean of CPU time (solved within {TIME_LIMIT:g} s); ratio = scip / bb-sd-plus")
    print(f"{'set':10}{'nodes':>6}{SOLVERS[0]:>18}{SOLVERS[1]:>18}{'ratio':>9}")
    for kind in KINDS:
        for nodes in NODES:
            print(compare(kind, nodes), flush=True)


if __name__ == "__main__":
    main()
