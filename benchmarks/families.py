"""The generated families: beside their peers, with alternatives, and with a part switched off."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import click

import robustbench as rb
from benchmarks.peers import free_milps, gurobi, scipy_loop
from benchmarks.speed_ups import conclude
from benchmarks.timing import (
    HAS_GUROBI,
    Arguments,
    Method,
    Run,
    compare_answers,
    draws_option,
    generated,
    limit_option,
    matching,
    numbers_option,
    race,
    race_against,
    rules_of,
    solver_alone,
    timed,
    whole_call,
)

SCALES = ("third", "full", "triple")
CVAR = {"criterion": "cvar", "tail": 0.1}
SEARCH = "bb-sd-plus"
UNLICENSED = (
    *("bb-sd", "bb-sd-plus", "bertsimas-sim", "path-sweep"),
    *("scip", "highs", "scenario-generation"),
)


def our_gurobi(arguments: Arguments, **keywords: Any) -> dict[str, Method]:
    """Where the textbook model would be far slower, or does not exist."""
    return {"`gurobi`": solver_alone(arguments, "gurobi", **keywords)}


class Case(NamedTuple):
    options: str
    """For `generate`. The size and the budget are filled in."""
    sizes: tuple[int, int, int]
    """With a third, once and three times the variables, within Gurobi's free licence."""
    peers: Callable[..., dict[str, Method]]
    budgets: tuple[int, int, int] = (0, 0, 0)
    keywords: Mapping[str, Any] = {}
    """For `solve`."""

    def instance(self, draw: int, scale: str = "full") -> str:
        size, budget = self.sizes[SCALES.index(scale)], self.budgets[SCALES.index(scale)]
        return f"{self.options.format(size=size, budget=budget)} --draws {draw}"


def family(problem: str, uncertainty: str = "scenarios", shape: str = "") -> str:
    return f"--problem {problem} --size {{size}} --uncertainty {uncertainty} {shape}"


def budgeted(problem: str, sizes: tuple[int, int, int], budgets: tuple[int, int, int]) -> Case:
    return Case(family(problem, "budgeted", "--budget {budget}"), sizes, scipy_loop, budgets)


def named(name: str, sizes: tuple[int, int, int], peers: Any = gurobi) -> Case:
    return Case(f"--class {name} --size {{size}}", sizes, peers)


FAMILIES = {
    "selection/scenarios": Case(family("selection"), (34, 100, 300), gurobi),
    "assignment/scenarios": Case(family("assignment", shape="--scenarios 5"), (14, 25, 43), gurobi),
    "knapsack/scenarios": Case(family("knapsack"), (33, 100, 300), gurobi),
    "path/scenarios": Case(family("path"), (9, 15, 22), gurobi),
    "cover/scenarios": Case(family("model"), (50, 150, 450), free_milps),
    "tour/scenarios": Case(
        "--problem tsp --nodes {size} --scenarios 100 --beta 3", (17, 30, 52), our_gurobi
    ),
    "selection/budgeted": budgeted("selection", (166, 500, 1500), (17, 50, 150)),
    "assignment/budgeted": budgeted("assignment", (14, 25, 43), (5, 8, 14)),
    "tree/budgeted": budgeted("mst", (17, 30, 52), (6, 10, 17)),
    "path/budgeted": budgeted("path", (9, 15, 26), (5, 8, 14)),
    "selection/ellipsoid": Case(
        family("selection", "ellipsoid", "--factors 5"), (30, 90, 190), gurobi
    ),
    "tree/ellipsoid": Case(family("mst", "ellipsoid"), (8, 14, 20), gurobi),
    "assignment/polytope": Case(family("assignment", "polytope"), (9, 15, 25), gurobi),
    "tree/cvar": Case(
        "--nodes {size} --scenarios 500 --beta 2", (12, 20, 35), our_gurobi, keywords=CVAR
    ),
    "selection/cvar": named("log-normal", (34, 100, 300)),
    "knapsack/regret": Case(family("knapsack", "interval-regret"), (17, 50, 150), our_gurobi),
    "path/regret": named("layered", (100, 300, 600), our_gurobi),
}
WITH_RULES = {
    "capped-path": named("capped-path", (9, 15, 22)),
    "capped-assignment": named("capped-assignment", (14, 25, 43)),
    "multi-knapsack": named("multi-knapsack", (20, 60, 180)),
    "portfolio": named("portfolio", (40, 100, 300)),
    "bounded-tree": named("bounded-tree", (14, 25, 43)),
}
WITH_MANY_RULES = {
    "squad": named("squad", (200, 600, 1800)),
    "crews": named("crews", (12, 20, 34)),
    "conflicts": named("conflicts", (33, 100, 300)),
    "groups": named("groups", (200, 600, 1800)),
}
FROM_THE_LITERATURE = {
    "uniform": named("uniform", (10, 30, 90)),
    "two-level": named("two-level", (10, 30, 90)),
    "mirrored": named("mirrored", (10, 30, 90)),
    "layered": named("layered", (34, 100, 300), our_gurobi),
    "interval-tree": named("interval-tree", (9, 15, 26), our_gurobi),
}
GROUPS = {
    "families": FAMILIES,
    "rules": WITH_RULES,
    "many-rules": WITH_MANY_RULES,
    "literature": FROM_THE_LITERATURE,
}
only_option = click.option("--only", default="", help="A part of a family's name.")


@click.command()
@click.option("--group", type=click.Choice(GROUPS), default="families")
@only_option
@click.option("--scale", type=click.Choice(SCALES), default="full", help="Of the variables.")
@click.option("--rivals", is_flag=True, help="Also compare auto with our other solvers.")
@draws_option
@limit_option(20)
def families(
    group: str, only: str, scale: str, rivals: bool, draws: list[int], limit: float
) -> None:
    """The default solver on every family, beside what a user would write instead.

    The ratio is the time of the fastest peer on each instance over that of the whole call of
    `solve`. All figures are geometric means over the draws. With many rules, `auto` may hand over
    to a MILP solver, so the ratio of our own search alone is given too.
    """
    ratios: dict[str, list[float]] = defaultdict(list)
    for name in matching(GROUPS[group], only):
        case = GROUPS[group][name]
        if case.peers in (gurobi, our_gurobi) and not HAS_GUROBI:
            print(f"{name} is left out, since its peer needs the extra `gurobi`.")
            continue
        races, over_rivals = {}, []
        for draw in draws:
            options, keywords = case.instance(draw, scale), dict(case.keywords)
            if rules := rules_of(options):
                keywords["constraints"] = rules
            arguments = generated(options)
            peers = case.peers(arguments, **keywords)
            ours = {"auto": whole_call(arguments, **keywords)}
            if group == "many-rules":
                ours["auto, with no hand-over"] = whole_call(arguments, solver=SEARCH, **keywords)
            runs = race_against(f"{name}, draw {draw}", ours, peers, limit, tolerance=1e-5)
            races[options] = runs
            if rivals:
                over_rivals.append(_over_best_rival(name, arguments, keywords, runs["auto"]))
        for label in ours:
            title = f"`{name}`, size {case.sizes[SCALES.index(scale)]}{label.removeprefix('auto')}"
            ratios[label].append(conclude(title, races, label, beside=ours))
        print_times(list(races.values()))
        if rivals:
            print(f"    auto takes {geometric_mean(over_rivals):.2f} times our best solver's time")
    for label, own in ratios.items():
        print(
            f"The geometric mean of the {len(own)} ratios of {label} is {geometric_mean(own):.3g}."
        )


def print_times(races: list[dict[str, Run]]) -> None:
    for label in races[0]:
        seconds = geometric_mean(runs[label].seconds for runs in races)
        stopped = sum(not runs[label].is_proven for runs in races)
        note = f", {stopped} of {len(races)} stopped at the limit" if stopped else ""
        print(f"    {label:26}{seconds:9.3g} s{note}", flush=True)


def _over_best_rival(name: str, arguments: Arguments, keywords: dict[str, Any], auto: Run) -> float:
    """A solver that `auto` passed over gets twice its time."""
    chosen = rb.solve(*arguments(), time_limit=auto.seconds, **keywords).method
    runs = {"auto": auto}
    for solver in set(UNLICENSED) - {chosen}:
        with suppress(rb.InputError):  # This solver does not take the instance.
            method = solver_alone(arguments, solver, **keywords)
            runs[solver] = timed(method, 2 * auto.seconds)
    compare_answers(name, runs, tolerance=1e-5)
    return auto.seconds / min(run.seconds for run in runs.values())


@click.command()
@only_option
@draws_option
@limit_option(60)
def alternatives(only: str, draws: list[int], limit: float) -> None:
    """Ten alternatives beside one solve, on the families with scenarios."""
    for name in matching((name for name in FAMILIES if name.endswith("/scenarios")), only):
        races = []
        for draw in draws:
            arguments = generated(FAMILIES[name].instance(draw))
            methods = {"one": whole_call(arguments), "ten": whole_call(arguments, alternatives=10)}
            races.append(race(name, methods, limit))
        ratio = geometric_mean(runs["ten"].seconds / runs["one"].seconds for runs in races)
        print(f"{name}: ten take {ratio:.1f} times one solve")
        print_times(races)


@click.command()
@numbers_option("--beta", "1,2,3")
@draws_option
@limit_option(10)
def cvar(beta: list[int], draws: list[int], limit: float) -> None:
    """A CVaR of 500 scenarios on the paper's 20-node trees, beside our MILP solvers."""
    for value in beta:
        names = [f"mst-n20-m500-b{value}-d{draw}" for draw in draws]
        print(f"beta {value}")
        print_times([race(name, our_solvers(generated(name), **CVAR), limit) for name in names])


def our_solvers(arguments: Arguments, **keywords: Any) -> dict[str, Method]:
    solvers = ["auto", "scip", "highs", *(["gurobi"] if HAS_GUROBI else [])]
    return {solver: solver_alone(arguments, solver, **keywords) for solver in solvers}


def our_milps(arguments: Arguments, **keywords: Any) -> dict[str, Method]:
    """For scenarios: each of our MILP solvers, with the one that is mostly the fastest first."""
    method = partial(solver_alone, arguments, **keywords)
    licensed = {
        "`gurobi`": method("gurobi"),
        "`scenario-generation`, in Gurobi": method("scenario-generation", milp="gurobi"),
    }
    free = {f"`{solver}`": method(solver) for solver in ("scenario-generation", "scip", "highs")}
    return licensed | free if HAS_GUROBI else free


PARTS = (
    *("outer_relaxation", "reduced_cost_fixing", "pseudo_costs", "local_search"),
    *("lazy_scenarios", "round_bounds", "inherit_basis", "smoothing", "weakest_first"),
    "listing",
)
FOR_PARTS = {
    "tree 20, 100 scenarios": "--nodes 20 --scenarios 100 --beta 2",
    "tour 15, 100 scenarios": "--problem tsp --nodes 15 --scenarios 100 --beta 3",
    "selection 100, 5 scenarios": "--problem selection --size 100 --scenarios 5",
    "selection 500, 2 scenarios": "--problem selection --size 500 --scenarios 2",
    "assignment 25, 5 scenarios": "--problem assignment --size 25 --scenarios 5",
    "assignment 7, 500 scenarios": "--problem assignment --size 7 --scenarios 500",
    "path 15, 10 scenarios": "--problem path --size 15 --scenarios 10",
    "path 8, 500 scenarios": "--problem path --size 8 --scenarios 500",
    "assignment 7, CVaR": "--problem assignment --size 7 --uncertainty cvar --scenarios 50",
    "assignment 15, polytope": "--problem assignment --size 15 --uncertainty polytope",
    "selection 90, ellipsoid": "--problem selection --size 90 --uncertainty ellipsoid --factors 5",
    "assignment 15, regret": "--problem assignment --size 15 --uncertainty interval-regret",
    "selection 40, 10 scenarios, as a black box": "--problem selection --size 40",
    "path 10, 10 scenarios, as a black box": "--problem path --size 10",
}
BLACK_BOX = {"reduced_cost_fixing": False, "local_search": False, "outer_relaxation": False}
"""The parts that need more of an oracle than a user's function offers."""


@click.command()
@click.option("--part", "chosen", type=click.Choice(PARTS), multiple=True, help="[default: all]")
@only_option
@click.option("--master", is_flag=True, help="Also put HiGHS in place of the dense simplex.")
@draws_option
@limit_option(1)
def parts(chosen: tuple[str, ...], only: str, master: bool, draws: list[int], limit: float) -> None:
    """What each part of bb-sd-plus gains.

    An entry is the time without the part over the time with it, and in brackets the same for the
    tree nodes. A run that reaches the limit understates its ratio. `weakest_first` acts only in
    long searches, so it is judged by the gap that is left after twice the limit.
    """
    chosen = chosen or PARTS
    variants: dict[str, dict[str, Any]] = {
        f"without {part}": {part: False} for part in chosen if part != "weakest_first"
    }
    if master:
        variants["with HiGHS"] = {"master": "highs"}
    for name in matching(FOR_PARTS, only) if variants else ():
        shared = BLACK_BOX if name.endswith("black box") else {}
        races = []
        for draw in draws:
            arguments = generated(f"{FOR_PARTS[name]} --draws {draw}")
            methods = {
                label: solver_alone(arguments, "bb-sd-plus", **(shared | options))
                for label, options in ({"all": {}} | variants).items()
            }
            races.append(race(name, methods, limit, tolerance=1e-6))
        print(f"{name}: {geometric_mean(runs['all'].seconds for runs in races):.3f} s")
        for label in variants:
            seconds = geometric_mean(runs[label].seconds / runs["all"].seconds for runs in races)
            nodes = geometric_mean(runs[label].nodes / runs["all"].nodes for runs in races)
            print(f"    {label:28} x{seconds:.2f} (x{nodes:.2f})", flush=True)
    if "weakest_first" in chosen:
        name = f"mst-n40-m100-b3-d{draws[0]}"
        for is_on in (True, False):
            run = timed(solver_alone(generated(name), "bb-sd-plus", weakest_first=is_on), 2 * limit)
            print(f"{name}, weakest_first={is_on}: a gap of {1 - run.bound / run.objective:.2%}")
