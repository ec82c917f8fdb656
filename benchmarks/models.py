"""Linear models: facility locations, the solvers that `auto` chooses from, and exactness."""

import math
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import click
import numpy as np

import robustbench as rb
from benchmarks.peers import highs
from benchmarks.speed_ups import conclude
from benchmarks.timing import (
    ROOT,
    WARM_UP,
    Arguments,
    Run,
    compare_answers,
    generated,
    limit_option,
    numbers_option,
    race,
    scratch_file,
    solver_alone,
    timed,
    whole_call,
)


class Row(NamedTuple):
    """An equation if its sides are equal, and otherwise an upper limit."""

    indices: Sequence[int]
    coefficients: Sequence[float]
    lower: float
    upper: float


class Model(NamedTuple):
    """Its variables lie in [0, 1], and the first `integers` of them are whole."""

    rows: list[Row]
    integers: int
    costs: np.ndarray

    def write(self, path: Path) -> Path:
        """As an LP file, whose objective is the first scenario."""
        size = self.costs.shape[1]
        lines = ["Minimize", _terms(range(size), self.costs[0]), "Subject To"]
        for row in self.rows:
            sense = "=" if row.lower == row.upper else "<="
            lines.append(f"{_terms(row.indices, row.coefficients)} {sense} {float(row.upper)}")
        lines += ["Bounds", *(f"x{k} <= 1" for k in range(self.integers, size))]
        lines += ["Binaries", *(f"x{k}" for k in range(self.integers)), "End"]
        path.write_text("\n".join(lines))
        return path

    def arguments(self) -> Arguments:
        model = rb.read_model(self.write(scratch_file("model.lp")))
        costs = self.costs[:, [int(name[1:]) for name in model.names]]
        return lambda: (model, costs)


def _terms(indices: Sequence[int], coefficients: Sequence[float]) -> str:
    return "\n".join(f"{float(a):+} x{k}" for k, a in zip(indices, coefficients, strict=True))


def location_rows(sites: int, customers: int, demands: np.ndarray | None = None) -> list[Row]:
    """The variables are the sites, then each site's shares. With demands, a site has a capacity.

    A capacity implies the rows share <= open, but most people write them.
    """
    shares = sites + np.arange(sites * customers).reshape(sites, customers)
    rows = [Row(column, np.ones(sites), 1, 1) for column in shares.T]
    for site, own in enumerate(shares):
        if demands is not None:
            room = 4.5 / 16 * demands.sum()
            rows.append(Row(np.r_[site, own], np.r_[-room, demands], -math.inf, 0))
        rows += [Row(np.array([site, k]), np.array([-1, 1]), -math.inf, 0) for k in own]
    return rows


def location(seed: int, sites: int, customers: int, scenarios: int, whole: bool = False) -> Model:
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    demands, opening = rng.integers(5, 35, customers), rng.uniform(300, 600, sites)

    def factors(*shape: int) -> np.ndarray:
        return rng.lognormal(0, 0.2, (scenarios, *shape))

    serving = 10 * distances * demands * factors(sites, 1) * factors(1, customers)
    costs = np.hstack([opening * factors(sites), serving.reshape(scenarios, -1)])
    rows = location_rows(sites, customers, demands)
    return Model(rows, costs.shape[1] if whole else sites, costs)


def mixed_location(seed: int) -> Model:
    return location(seed, 16, 50, 500)


MIXED_TAILS = (None, 0.05)


def criterion_of(tail: float | None) -> dict[str, Any]:
    return {"criterion": "cvar", "tail": tail} if tail else {}


@click.command()
@click.argument("family", type=click.Choice(["mixed", "binary"]))
@numbers_option("--seeds", "11,12,13")
@click.option("--limit", type=float, help="Seconds for each run.  [default: 60; 20 for binary]")
def locations(family: str, seeds: list[int], limit: float | None) -> None:
    """Facility locations: auto beside the textbook model in HiGHS.

    The shares of `mixed` are continuous, and the time to the optimum counts. The customers of
    `binary` are whole, and the solution and the gap at the limit count.
    """
    is_mixed, races = family == "mixed", {}
    for seed, tail in product(seeds, MIXED_TAILS if is_mixed else (0.1,)):
        model = mixed_location(seed) if is_mixed else location(seed, 25, 80, 100, whole=True)
        textbook = partial(highs, model.rows, model.costs, integers=model.integers, tail=tail)
        methods = {
            "auto": whole_call(model.arguments(), **criterion_of(tail)),
            "HiGHS": lambda limit, textbook=textbook: textbook(limit=limit),
        }
        name = f"seed {seed}, " + (f"CVaR {tail}" if tail else "worst case")
        runs = races[name] = race(name, methods, limit or (60 if is_mixed else 20), tolerance=1e-6)
        print(f"{name:20}", *(_shown(label, run) for label, run in runs.items()), flush=True)
    if is_mixed:
        conclude("mixed facility locations, 500 scenarios", races, "auto")


def _shown(label: str, run: Run) -> str:
    gap = abs(1 - run.bound / run.objective)
    return f"  {label} {run.objective:10.2f} (gap {gap:6.2%}) {run.seconds:6.2f} s"


def _cover(seed: int, scenarios: int) -> Arguments:
    return generated(f"--problem model --size 45 --scenarios {scenarios} --draws {seed}")


def _packing(seed: int, scenarios: int) -> Arguments:
    """Forty items under five weights, with profits that vary by 30% around their own mean."""
    rng = np.random.default_rng(seed)
    rows = [Row(np.arange(40), w, -math.inf, w.sum() // 2) for w in rng.integers(1, 101, (5, 40))]
    profits = rng.uniform(1, 100, 40) * rng.lognormal(0, 0.3, (scenarios, 40))
    return Model(rows, 40, -profits).arguments()


MODEL_FAMILIES = {
    "cover": _cover,
    "packing": _packing,
    "binary-location": lambda seed, count: location(seed, 8, 20, count, whole=True).arguments(),
    "mixed-location": lambda seed, count: location(seed, 10, 25, count).arguments(),
}
CONTENDERS: dict[str, dict[str, str]] = {
    "generation": {"solver": "scenario-generation"},
    "in SCIP": {"solver": "scenario-generation", "milp": "scip"},
    "scip": {"solver": "scip"},
    "highs": {"solver": "highs"},
    "bb-sd-plus": {"solver": "bb-sd-plus"},
}


@click.command()
@click.option("--family", type=click.Choice(MODEL_FAMILIES), multiple=True, help="[default: all]")
@click.option(
    "--criterion",
    type=click.Choice(["cost", "cvar", "regret"]),
    multiple=True,
    default=["cost", "cvar"],
)
@numbers_option("--scenarios", "10,100,1000")
@click.option("--seed", default=11)
@limit_option(2)
def model_solvers(
    family: Sequence[str], criterion: Sequence[str], scenarios: list[int], seed: int, limit: float
) -> None:
    """The solvers without a licence on linear models, which the choice of auto rests on.

    A run is stopped at three times the best time so far, and then counts with that. A regret's
    scenario optima are found once, and are not timed.
    """
    print(f"{'':29}{''.join(f'{label:>12}' for label in CONTENDERS)}  auto takes")
    for name, goal, count in product(family or MODEL_FAMILIES, criterion, scenarios):
        arguments = MODEL_FAMILIES[name](seed, count)
        keywords: dict[str, Any] = {"criterion": goal}
        if goal == "regret":
            keywords = {"constants": -_scenario_optima(*arguments())}
        runs: dict[str, Run] = {}
        for label, options in CONTENDERS.items():
            patience = min([limit, *(3 * run.seconds for run in runs.values())])
            with suppress(rb.InputError):  # This solver does not take the model.
                runs[label] = timed(solver_alone(arguments, **keywords, **options), patience)
        compare_answers(name, runs, tolerance=1e-5)
        cells = (f"{runs[label].seconds:.2f}" if label in runs else "-" for label in CONTENDERS)
        chosen = rb.solve(*arguments(), time_limit=WARM_UP, **keywords).method
        print(f"{name:16}{goal:7}{count:6}", *(f"{cell:>11}" for cell in cells), "", chosen)


@click.command()
@numbers_option("--scenarios", "10,100")
@click.option("--seed", default=11)
@limit_option(10)
def model_alternatives(scenarios: list[int], seed: int, limit: float) -> None:
    """The time for ten alternatives of a 0/1 model, beside that of one solve."""
    for name, count in product(["cover", "packing", "binary-location"], scenarios):
        arguments = MODEL_FAMILIES[name](seed, count)
        methods = {"one": whole_call(arguments), "ten": whole_call(arguments, alternatives=10)}
        one, ten = (run.seconds for run in race(name, methods, limit, tolerance=1e-5).values())
        print(f"{name:16}{count:5} scenarios{one:8.2f} s{ten:8.2f} s{ten / one:6.1f} times")


def _scenario_optima(model: Any, scenarios: Any) -> np.ndarray:
    rows = scenarios.costs if isinstance(scenarios, rb.Scenarios) else scenarios
    return np.array([rb.solve(model, [row]).objective for row in rows])


@click.command()
@click.option("--models", default=5000)
@click.option("--files", default=20_000)
@click.option("--first", default=1000, help="The first seed; the tests use some below 1000.")
def model_exactness(models: int, files: int, first: int) -> None:
    """The tests' random 0/1 models and damaged files, at length. It needs gurobipy."""
    sys.path.insert(0, str(ROOT / "tests"))
    import gurobipy
    from damaged_models import damaged, verdict
    from wide_models import WideModel

    solvers, wrong, infeasible = ("bb-sd-plus", "scip", "highs", "gurobi"), 0, 0
    verdicts: Counter[str] = Counter()
    with TemporaryDirectory() as folder, gurobipy.Env(params={"OutputFlag": 0}) as gurobi:
        for seed in range(first, first + models):
            model = WideModel(seed)
            infeasible += not model.solutions
            for solver in solvers:
                if fault := model.fault(solver, folder):
                    print(f"model {seed}, {solver}: {fault}", flush=True)
                    wrong += 1
        print(f"{models} models ({infeasible} infeasible), {len(solvers)} solvers: {wrong} wrong")
        for seed in range(first, first + files):
            found = verdict(damaged(seed, folder), gurobi)
            verdicts[found] += 1
            if found == "different":
                print(f"file {seed} is read otherwise by HiGHS and Gurobi", flush=True)
        print(f"{files} damaged files: {dict(verdicts)}")
    if wrong or verdicts["different"]:
        raise SystemExit(1)
