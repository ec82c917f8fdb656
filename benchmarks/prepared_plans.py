"""Prepared plans and an Adversary, beside their textbook models and published values."""

import math
import time
import zipfile
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from statistics import geometric_mean, mean
from typing import Any

import click
import networkx as nx
import numpy as np

import robustbench as rb
from benchmarks.families import only_option, print_times
from benchmarks.peers import GUROBI_SETTINGS
from benchmarks.speed_ups import conclude
from benchmarks.timing import (
    FOLDER,
    HAS_GUROBI,
    WARM_UP,
    Arguments,
    Method,
    Run,
    draws_option,
    generated,
    limit_option,
    matching,
    numbers_option,
    race_against,
    whole_call,
)

# --------------------------------------------------------------------------------------------------
# The textbook models in Gurobi. Building them is not timed.


def _solution(model: Any, problem: Any) -> Any:
    """The variables of one solution of a problem that has no lazy rows."""
    x = model.addMVar(problem.size, vtype="B")
    for row in problem.constraints():
        total = row.coefficients @ x[row.indices]
        if row.lower == row.upper:
            model.addConstr(total == row.upper)
            continue
        if row.upper < math.inf:
            model.addConstr(total <= row.upper)
        if row.lower > -math.inf:
            model.addConstr(total >= row.lower)
    return x


def _k_adaptability(model: Any, problem: Any, costs: np.ndarray, plans: int) -> None:
    """Each scenario picks a plan, and a big M lifts its rows for the others.

    The model is helped in three ways. The worst case starts at the dearest of the scenarios'
    optima, each M is as small as the scenario's dearest solution allows, and scenario s may only
    pick one of the first s + 1 plans.
    """
    least = max(rb.solve(problem, [row]).objective for row in costs)
    if problem.nonnegative:  # A grid's paths all have as many arcs, so costs can be mirrored.
        dearest = [row @ rb.solve(problem, [row.max() - row]).x for row in costs]
    else:
        dearest = [-rb.solve(problem, [-row]).objective for row in costs]
    big = np.maximum(np.array(dearest) - least, 0)
    worst = model.addVar(lb=least)
    picks = model.addMVar((len(costs), plans), vtype="B", ub=np.tri(len(costs), plans))
    model.addConstr(picks.sum(axis=1) == 1)
    for k in range(plans):
        model.addConstr(costs @ _solution(model, problem) <= worst + big * (1 - picks[:, k]))
    model.setObjective(worst)
    model.setParam("MIPGapAbs", 0.999)  # With whole costs, a gap below 1 proves the optimum.


def _sums_of_largest(model: Any, problem: Any, costs: np.ndarray) -> None:
    """Ogryczak and Śliwiński's model: an ordered average is a sum of the sums of the k largest."""
    count = len(costs)
    values, levels = (model.addMVar(count, lb=-math.inf) for _ in range(2))
    excess = model.addMVar((count, count))
    model.addConstr(values == costs @ _solution(model, problem))
    model.addConstr(excess >= values[None, :] - levels[:, None])
    steps = np.diff(rising_weights(count), prepend=0)[::-1]
    model.setObjective((steps * np.arange(1, count + 1)) @ levels + (steps[:, None] * excess).sum())


def _dual_of_sorting(model: Any, problem: Any, costs: np.ndarray) -> None:
    """Chassein and Goerigk's model: the dual of assigning the weights to the scenarios."""
    values, of_scenarios, of_weights = (model.addMVar(len(costs), lb=-math.inf) for _ in range(3))
    model.addConstr(values == costs @ _solution(model, problem))
    products = values[:, None] * rising_weights(len(costs))[None, :]
    model.addConstr(of_scenarios[:, None] + of_weights[None, :] >= products)
    model.setObjective(of_scenarios.sum() + of_weights.sum())


def _in_gurobi(
    build: Any, arguments: Arguments, settings: Mapping[str, float], limit: float
) -> Run:
    import gurobipy as gp

    problem, scenarios = arguments()
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        for name, value in {"Threads": 1, "MIPGap": 0, "TimeLimit": limit, **settings}.items():
            model.setParam(name, value)
        build(model, problem, scenarios.costs)
        model.update()
        start = time.perf_counter()
        model.optimize()
        seconds = time.perf_counter() - start
        objective = model.ObjVal if model.SolCount else math.inf
        return Run(objective, model.ObjBound, model.Status == gp.GRB.OPTIMAL, seconds)


def _peers(build: Any, arguments: Arguments, model: str = "") -> dict[str, Method]:
    if not HAS_GUROBI:
        raise click.UsageError("the peer needs the extra `gurobi`")
    return {
        name + model: partial(_in_gurobi, build, arguments, settings)
        for name, settings in GUROBI_SETTINGS.items()
    }


# --------------------------------------------------------------------------------------------------
# The races.


FOR_PLANS = {
    "selection 50, 10 scenarios": "--problem selection --size 50 --scenarios 10",
    "selection 30, 15 scenarios": "--problem selection --size 30 --scenarios 15",
    "assignment 10, 15 scenarios": "--problem assignment --size 10 --scenarios 15",
    "knapsack 50, 15 scenarios": "--problem knapsack --size 50 --scenarios 15",
    "path 10, 15 scenarios": "--problem path --size 10 --scenarios 15",
}
FOR_AVERAGES = {
    "selection 100, 10 scenarios": "--problem selection --size 100 --scenarios 10",
    "selection 60, 30 scenarios": "--problem selection --size 60 --scenarios 30",
    "assignment 15, 20 scenarios": "--problem assignment --size 15 --scenarios 20",
    "knapsack 100, 20 scenarios": "--problem knapsack --size 100 --scenarios 20",
    "path 15, 20 scenarios": "--problem path --size 15 --scenarios 20",
}


def _print_ratio(title: str, races: dict[str, dict[str, Run]]) -> float:
    ratio = conclude(title, races, "ours")
    print_times(list(races.values()))
    return ratio


def _hedge(arguments: Arguments, plans: int, limit: float) -> Run:
    given, start = arguments(), time.perf_counter()
    result = rb.hedge(*given, plans=plans, time_limit=limit)
    seconds = time.perf_counter() - start
    return Run(result.objective, result.bound, result.status == "optimal", seconds)


@click.command()
@numbers_option("--plans", "2,3")
@only_option
@draws_option
@limit_option(2)
def prepared_plans(plans: list[int], only: str, draws: list[int], limit: float) -> None:
    """Exact `hedge` over scenarios, beside the big-M model in Gurobi.

    A ratio is the time of the faster peer over that of the whole call, which also finds the best
    for each smaller number of plans. A peer that is stopped is charged its limit.
    """
    for count in plans:
        ratios = []
        for name in matching(FOR_PLANS, only):
            races = {}
            for draw in draws:
                arguments = generated(options := f"{FOR_PLANS[name]} --draws {draw}")
                peers = _peers(partial(_k_adaptability, plans=count), arguments)
                ours = {"ours": partial(_hedge, arguments, count)}
                races[options] = race_against(options, ours, peers, limit)
            ratios.append(_print_ratio(f"{count} plans: {name}", races))
        print(f"With {count} plans, the geometric mean is {geometric_mean(ratios):.3g}.")


def rising_weights(count: int) -> np.ndarray:
    """From the cheapest scenario to the dearest."""
    return np.arange(1, count + 1) / (count * (count + 1) / 2)


def _as_adversary(arguments: Arguments) -> tuple[Any, rb.Adversary]:
    problem, scenarios = arguments()
    costs, weights = scenarios.costs, rising_weights(len(scenarios.costs))

    def average(x: np.ndarray) -> tuple[float, np.ndarray]:
        worst_costs = weights @ costs[np.argsort(costs @ x)]
        return worst_costs @ x, worst_costs

    return problem, rb.Adversary(average, problem.size)


@click.command()
@only_option
@draws_option
@limit_option(3)
def ordered_average(only: str, draws: list[int], limit: float) -> None:
    """An ordered weighted average as an Adversary in Python, beside its two models in Gurobi.

    The weights rise evenly from the cheapest scenario to the dearest. A ratio is the time of the
    fastest of the four peers over that of the whole call.
    """
    ratios = []
    for name in matching(FOR_AVERAGES, only):
        races = {}
        for draw in draws:
            arguments = generated(options := f"{FOR_AVERAGES[name]} --draws {draw}")
            ours = {"ours": whole_call(partial(_as_adversary, arguments))}
            peers = _peers(_sums_of_largest, arguments, ", sums")
            peers |= _peers(_dual_of_sorting, arguments, ", dual")
            races[options] = race_against(options, ours, peers, limit, tolerance=1e-6)
        ratios.append(_print_ratio(f"ordered average: {name}", races))
    print(f"The geometric mean of the {len(ratios)} ratios is {geometric_mean(ratios):.3g}.")


# --------------------------------------------------------------------------------------------------
# The public min-max-min paths.


NODES, BUDGETS, PATHS_OF_A_SIZE = range(20, 55, 5), (3, 6), 100
_PRINTED = 5e-6
"""The published values have six digits."""


def read_path(text: str, budget: float) -> tuple[nx.DiGraph, rb.Budgeted, dict[str, Any]]:
    """An arc costs its length, and may rise by half of it."""
    words = text.split()
    nodes, arcs = int(words[3]), int(words[5])
    places = np.array(words[7 : 7 + 2 * nodes], float).reshape(nodes, 2)
    incidence = np.array(words[8 + 2 * nodes :][: arcs * nodes], int).reshape(arcs, nodes)
    graph = nx.DiGraph()
    graph.add_nodes_from(range(nodes))
    graph.add_edges_from(zip(*(ends.tolist() for ends in _ends(incidence)), strict=True))
    lengths = np.array([math.dist(places[tail], places[head]) for tail, head in graph.edges])
    ends = {"source": int(words[-3]) - 1, "target": int(words[-1]) - 1}
    return graph, rb.Budgeted(lengths, lengths / 2, budget), {"problem": "path", **ends}


def _ends(incidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return incidence.argmax(axis=1), incidence.argmin(axis=1)


def _published_paths(folder: Path, plans: int, sample: int) -> Iterator[tuple[str, Any, float]]:
    cases = [(n, b, k) for n in NODES for b in BUDGETS for k in range(PATHS_OF_A_SIZE)]
    count = min(sample or len(cases), len(cases))
    with zipfile.ZipFile(folder / "data/SP.zip") as archive:
        for place in range(count):
            nodes, budget, number = cases[(2 * place + 1) * len(cases) // (2 * count)]
            name = f"mip_vs_heuristic_n_{nodes}_B_{budget}_K_{plans}.txt"
            published = np.loadtxt(folder / "IT_for_SP/heuristic_results" / name)[number, :2].min()
            text = archive.read(f"SP/{number + 1}_{nodes}.txt").decode()
            yield f"{number + 1}_{nodes}, budget {budget}", read_path(text, budget), published


@click.command()
@click.argument("folder", type=FOLDER)
@numbers_option("--plans", "2,3,4")
@click.option(
    "--sample",
    type=click.IntRange(0),
    default=42,
    help="So many of the 1,400 pairs of a graph and a budget, evenly spread; 0 takes all.",
)
@limit_option(1)
def min_max_min(folder: Path, plans: list[int], sample: int, limit: float) -> None:
    """Prepared paths under a budgeted set, against the best published values.

    FOLDER is a copy of github.com/mjposs/min-max-min, by Arslan, Poss and Silva. The columns of
    its results have no names, and the lesser of the first two is taken as the best known value.
    """
    if not (folder / "data/SP.zip").is_file():
        raise click.UsageError(f"{folder} has no data/SP.zip; see --help")
    for count in plans:
        excesses, gaps, proven = [], [], 0
        for name, (graph, costs, path), published in _published_paths(folder, count, sample):
            if not excesses:
                rb.hedge(graph, costs, count, time_limit=WARM_UP, **path)
            result = rb.hedge(graph, costs, count, time_limit=limit, **path)
            if result.bound > published * (1 + _PRINTED):
                raise click.ClickException(
                    f"{name}, {count} plans: the bound {result.bound} is above {published}"
                )
            excesses.append(result.objective / published - 1)
            gaps.append(result.gap)
            proven += result.status == "optimal"
        better, worse = (sum(sign * each > _PRINTED for each in excesses) for sign in (-1, 1))
        print(
            f"{count} plans, {len(excesses)} instances: {mean(excesses):+.3%} from the published "
            f"values in the mean, and {max(excesses):+.3%} at worst; {better} better, {worse} "
            f"worse, {proven} proven; a mean gap of {mean(gaps):.2%}",
            flush=True,
        )
