"""Public instances against their published answers, each set from a copy that the user names."""

import csv
import math
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import click
import networkx as nx
import numpy as np

import robustbench as rb
from benchmarks.families import CVAR, our_gurobi, our_milps
from benchmarks.models import Model, location_rows
from benchmarks.speed_ups import conclude
from benchmarks.timing import (
    FOLDER,
    HAS_GUROBI,
    Run,
    compare_answers,
    limit_option,
    race_against,
    scratch_file,
    solver_alone,
    timed,
    whole_call,
)

FRONT_TAIL = 0.6
"""Among two to six objectives, a CVaR with this tail takes in one of them in part."""
DOUBTFUL = ("mas76", "noswot")
"""The optima of these in MIPLIB's catalogue are below what can be reached."""
folder_argument = click.argument("folder", type=FOLDER)


class Case(NamedTuple):
    name: str
    arguments: tuple[Any, Any]
    keywords: dict[str, Any]
    optimum: float
    """As a minimum, so a profit is negative."""


def check_optima(cases: Iterable[Case], limit: float) -> None:
    right, times = 0, []
    for case in cases:
        run = timed(whole_call(lambda case=case: case.arguments, **case.keywords), limit)
        is_right = run.is_proven and math.isclose(run.objective, case.optimum, rel_tol=1e-9)
        right += is_right
        times.append(run.seconds)
        outcome = "right" if is_right else "WRONG" if run.is_proven else "OPEN"
        print(
            f"{case.name:44}{outcome:6}{run.objective:11g}, published {case.optimum:<11g}"
            f"{run.seconds:8.3f} s",
            flush=True,
        )
    if not times:
        raise click.UsageError("the folder holds none of the instances; see --help")
    print(f"{right} of {len(times)} are proven at their optima, each within {max(times):.2f} s.")
    if right < len(times):
        raise SystemExit(1)


def on_front(
    name: str, problem: Any, rows: np.ndarray, front: np.ndarray, criterion: str, maximize: bool
) -> Case:
    """Each objective is a scenario, so the optimum is the best value among the front's points."""
    points = -front if maximize else front
    keywords: dict[str, Any] = {"criterion": criterion, "maximize": maximize}
    if criterion == "cvar":
        # The minimum in Rockafellar and Uryasev's formula lies at one of a point's values.
        excess = np.maximum(points[:, None, :] - points[:, :, None], 0).mean(axis=2)
        optimum, keywords["tail"] = (points + excess / FRONT_TAIL).min(), FRONT_TAIL
    else:
        ideal = points.min(axis=0) if criterion == "regret" else 0
        optimum = (points - ideal).max(axis=1).min()
    return Case(f"{name}, {criterion}", (problem, rows), keywords, float(optimum))


def every_option(default: int) -> Any:
    return click.option("--every", type=click.IntRange(1), default=default, help="Take every nth.")


def criterion_option(*default: str) -> Any:
    choices = click.Choice(["cost", "regret", "cvar"])
    return click.option("--criterion", "criteria", type=choices, multiple=True, default=default)


@click.command()
@folder_argument
@every_option(10)
@criterion_option("cost")
@limit_option(10)
def assignments(folder: Path, every: int, criteria: tuple[str, ...], limit: float) -> None:
    """Public assignments with several objectives, against their Pareto fronts.

    FOLDER is a copy of github.com/aritrasep/Modolib.jl. Its instances are by Kirlik and Sayın
    (MOAP) and by Charkhgard (BOAP).
    """

    def in_order(path: Path) -> tuple[str, str]:
        return path.suffix, re.sub(r"\d+", lambda number: number[0].zfill(4), path.name)

    def cases(path: Path) -> Iterator[Case]:
        # The side comes before the costs, and in MOAP the number of objectives before that.
        is_moap = path.suffix == ".dat"
        side, *costs = list(map(int, re.findall(r"-?\d+", path.read_text())))[is_moap:]
        problem = rb.Assignment(np.column_stack(np.divmod(np.arange(side * side), side)))
        name = f"EffSet_{path.stem}.txt" if is_moap else path.name.replace("dat", "out")
        front = np.loadtxt(path.parent.parent / "non dominated points" / name, ndmin=2)
        rows = np.reshape(costs, (-1, side * side))
        return (on_front(path.stem, problem, rows, front, each, False) for each in criteria)

    paths = sorted(folder.glob("instances/[BM]OAP/*/instances/*"), key=in_order)
    check_optima(chain.from_iterable(map(cases, paths[every - 1 :: every])), limit)


@click.command()
@folder_argument
@every_option(10)
@criterion_option("cost", "regret")
@limit_option(10)
def knapsacks(folder: Path, every: int, criteria: tuple[str, ...], limit: float) -> None:
    """Public knapsacks with several profits, against their Pareto fronts.

    FOLDER is a copy of github.com/gaplopes/mobkp-instances, by Lopes.
    """

    def cases(path: Path) -> Iterator[Case]:
        size, objectives, capacity, *rest = map(int, path.read_text().split())
        end = size * (1 + objectives)
        items = np.reshape(rest[:end], (size, -1)).T
        front = np.reshape(rest[end + 1 :], (rest[end], -1))
        name, problem = str(path.relative_to(folder / "instances")), rb.Knapsack(items[0], capacity)
        return (on_front(name, problem, items[1:], front, each, True) for each in criteria)

    paths = sorted(folder.glob("instances/*/*/*.in"))
    check_optima(chain.from_iterable(map(cases, paths[every - 1 :: every])), limit)


@click.command()
@folder_argument
@limit_option(10)
def or_library(folder: Path, limit: float) -> None:
    """Paths and knapsacks with rules from Beasley's OR-Library, against their optima.

    FOLDER holds, at any depth, mknap1.txt (Petersen's knapsacks with several weights) or rcsp1.txt
    to rcsp24.txt (Beasley and Christofides's paths with limited resources). The paths' optima are
    read from results.txt beside them, which github.com/torressa/cspy has in
    benchmarks/beasley_christofides_1989.
    """
    cases = [case for path in folder.rglob("mknap1.txt") for case in _petersen_knapsacks(path)]
    cases += [case for path in folder.rglob("rcsp1.txt") for case in _limited_paths(path.parent)]
    check_optima(cases, limit)


def _petersen_knapsacks(path: Path) -> Iterator[Case]:
    numbers = map(float, path.read_text().split())

    def take(count: float) -> np.ndarray:
        return np.array([next(numbers) for _ in range(int(count))])

    for number in range(1, int(next(numbers)) + 1):
        items, limits, optimum = take(3)
        profits, weights = take(items), take(items * limits).reshape(int(limits), -1)
        capacities = take(limits)
        rules = [rb.Rule(w, at_most=c) for w, c in zip(weights[1:], capacities[1:], strict=True)]
        arguments = rb.Knapsack(weights[0], capacities[0]), [profits]
        keywords = {"maximize": True, "constraints": rules}
        yield Case(f"mknap1-{number}", arguments, keywords, -optimum)


def _limited_paths(folder: Path) -> Iterator[Case]:
    """An optimum of 0 stands for no path."""
    for number, optimum in np.loadtxt(folder / "results.txt", skiprows=1, dtype=int):
        numbers = np.array((folder / f"rcsp{number}.txt").read_text().split(), dtype=int)
        nodes, _, resources = numbers[:3].tolist()
        ends = 3 + resources * np.array([0, 1, 2, 2 + nodes])
        _, least, most, at_nodes, arcs = np.split(numbers, ends)
        at_nodes, arcs = at_nodes.reshape(nodes, -1), arcs.reshape(-1, 3 + resources)
        graph, order = _directed_graph(arcs[:, :2])
        arcs = arcs[order]
        amounts = (arcs[:, 3:] + at_nodes[arcs[:, 1] - 1]).T
        rules = list(map(rb.Rule, amounts, least - at_nodes[0], most - at_nodes[0]))
        keywords = {"problem": "path", "source": 1, "target": nodes, "constraints": rules}
        yield Case(f"rcsp{number}", (graph, [arcs[:, 2]]), keywords, optimum or math.inf)


def _directed_graph(arcs: np.ndarray) -> tuple[nx.MultiDiGraph, list[int]]:
    """The graph, and the number of each of its edges among the arcs."""
    graph = nx.MultiDiGraph()
    graph.add_edges_from((u, v, number, {}) for number, (u, v) in enumerate(arcs.tolist()))
    return graph, [number for _, _, number in graph.edges(keys=True)]


@click.command()
@folder_argument
@click.option("--trips", default=10, help="Take only so many.")
@click.option("--cvar", is_flag=True, help="For a CVaR of the first 500 scenarios.")
@limit_option(60)
def roads(folder: Path, trips: int, cvar: bool, limit: float) -> None:
    """Trips through a road network with measured times, beside our MILP solvers.

    FOLDER is a copy of github.com/goerigk/RO-DNN, by Marc Goerigk and Jannis Kurtz. The trips are
    those of their own experiment.
    """
    try:
        graph, order = _directed_graph(
            np.loadtxt(folder / "path/data/graph.csv", int, delimiter=";")
        )
        times = np.loadtxt(folder / "path/data/train-weekends.csv", delimiter=",")[:, order]
        solutions = folder / "path/solutions/sp-solutions.csv"
        ends = np.loadtxt(solutions, int, delimiter=",", usecols=(1, 2)).tolist()
    except OSError as error:
        raise click.UsageError(str(error)) from None
    arguments, keywords = ((graph, times[:500]), CVAR) if cvar else ((graph, times), {})
    races = {}
    for source, target in ends[:trips]:
        trip = {"problem": "path", "source": source, "target": target, **keywords}
        ours = {"auto": whole_call(lambda: arguments, **trip)}
        name = f"{source} to {target}"
        races[name] = race_against(name, ours, our_milps(lambda: arguments, **trip), limit)
    conclude(f"trips on real roads, {'CVaR of 500' if cvar else 570} scenarios", races, "auto")


@click.command()
@folder_argument
@every_option(5)
@limit_option(10)
def interval_knapsacks(folder: Path, every: int, limit: float) -> None:
    """Least regret on public knapsacks with profit intervals, beside our gurobi solver.

    FOLDER is data/KP of github.com/INFORMSJoC/2020.0301, with instances by Furini, Iori, Martello
    and Yagiura. benchmarks/interval_knapsacks.csv holds the bounds that Wu, Iori, Martello and
    Yagiura publish there, for 50 and 70 items.
    """
    with Path(__file__).with_name("interval_knapsacks.csv").open() as file:
        published = list(csv.DictReader(file))[::every]
    proven = dict.fromkeys(["auto", "gurobi"] if HAS_GUROBI else ["auto"], 0)
    for row in published:
        name, lower, upper = row["instance"], int(row["lower"]), int(row["upper"])
        if not (folder / name).is_file():
            raise click.UsageError(f"{folder} does not hold {name}")
        numbers = np.array((folder / name).read_text().split(), dtype=float)
        weights, least, most = numbers[2:].reshape(3, -1)
        given = rb.Knapsack(weights, numbers[1]), rb.Intervals(least, most)
        for solver in proven:
            method = solver_alone(
                lambda given=given: given, solver, criterion="regret", maximize=True
            )
            run = timed(method, limit)
            compare_answers(name, {solver: run, "the publication": Run(upper, lower, False, 0)})
            proven[solver] += run.is_proven
            if run.objective < upper or (run.is_proven and lower < upper):
                print(f"{name}, {lower} to {upper}: {solver} has {run.bound} to {run.objective}")
    for solver, count in proven.items():
        print(f"{solver} proves {count} of {len(published)} in {limit:g} s each")


def beasley_locations(folder: Path) -> Iterator[tuple[str, Path, str]]:
    """The twelve small ones, each with its name, an LP file and its optimum."""
    for path in sorted(folder.glob("*/cap[0-9]*.txt")):
        words = path.read_text().split()
        sites, customers = int(words[0]), int(words[1])
        # The capacities do not count, nor the demands: a cost is that of serving all of one.
        opening = np.array(words[3 : 2 + 2 * sites : 2], float)
        serving = np.array(words[2 + 2 * sites :], float).reshape(customers, -1)[:, 1:].T
        model = Model(location_rows(sites, customers), sites, np.r_[opening, serving.ravel()][None])
        optimum = Path(f"{path}.opt").read_text().split()[-1]
        yield path.stem, model.write(scratch_file(f"{path.stem}.lp")), optimum


def miplib_models(folder: Path) -> Iterator[tuple[str, Path, str]]:
    """The smallest first, without those whose optimum the catalogue does not claim."""
    if not (folder / "miplib3.cat").is_file():
        raise click.UsageError(f"{folder} does not hold miplib3.cat")
    statistics = (folder / "miplib3.cat").read_text().partition("PART B")[0]
    entry = r"^ *(\S+) +\d+ +\d+ +\d+ +\S+ +\d+ +(\S+) +\S+ *\n(?! *\(not opt\))"
    optima = dict(re.findall(entry, statistics, re.MULTILINE))
    paths = {name: folder / f"{name}.gz" for name in optima if name not in DOUBTFUL}
    for name in sorted(paths, key=lambda name: paths[name].stat().st_size):
        yield name, paths[name], optima[name]


miplib_option = click.option("--miplib", type=FOLDER, help="A copy of coin-or-tools/Data-miplib3.")


@click.command()
@click.option(
    "--locations",
    type=FOLDER,
    help="ORLIB/ORLIB-uncap of google-research/math-opt-benchmark at commit 9766a965.",
)
@miplib_option
@click.option("--only", multiple=True, metavar="NAME", help="A model; may be repeated.")
@click.option("--solver", default="auto")
@limit_option(60)
def public_models(
    locations: Path | None, miplib: Path | None, only: tuple[str, ...], solver: str, limit: float
) -> None:
    """Beasley's facility locations and MIPLIB 3, against their optima.

    A model's own objective is its one scenario. Both sets are on GitHub.
    """
    cases = [*beasley_locations(locations)] if locations else []
    cases += miplib_models(miplib) if miplib else []
    cases = [case for case in cases if not only or case[0] in only]
    if not cases:
        raise click.UsageError("found no model; give --locations or --miplib")
    verdicts: Counter[str] = Counter()
    for name, path, published in cases:
        start = time.perf_counter()
        try:
            model = rb.read_model(path)
            result = rb.solve(model, [model.objective], solver=solver, time_limit=limit)
            verdict = _verdict(result, published)
            details = f"{result.bound:.10g} to {result.objective:.10g} by {result.method}"
        except (rb.InputError, rb.OracleError) as error:
            verdict, details = "REFUSED", str(error)
        verdicts[verdict] += 1
        seconds = time.perf_counter() - start
        print(f"{name:11}{verdict:8}{seconds:6.1f} s  {published:>14}  {details}", flush=True)
    print(dict(verdicts))
    if verdicts["WRONG"] or verdicts["REFUSED"]:
        raise SystemExit(1)


@click.command()
@click.argument("miplib", type=FOLDER)
@click.option("--models", default=12, help="Take so many of the smallest.")
@limit_option(5)
def budgeted_models(miplib: Path, models: int, limit: float) -> None:
    """Models of MIPLIB 3 in which any ten costs may rise by a fifth, beside our gurobi solver.

    MIPLIB is a copy of coin-or-tools/Data-miplib3. A model is left out if a solver refuses it, as
    Gurobi's free licence does with a large one.
    """
    races = {}
    for name, path, _ in islice(miplib_models(miplib), models):
        model = rb.read_model(path)
        given = model, rb.Budgeted(model.objective, np.abs(model.objective) / 5, 10)
        ours, peers = whole_call(lambda given=given: given), our_gurobi(lambda given=given: given)
        try:
            races[name] = race_against(name, {"auto": ours}, peers, limit, tolerance=1e-5)
        except rb.InputError as error:
            print(f"{name} is left out: {error}")
    if not races:
        raise click.UsageError("no model is left; the peer needs the extra `gurobi`")
    conclude("budgeted models of MIPLIB 3", races, "auto")


def _verdict(result: rb.Solution, published: str) -> str:
    # The published value is cut or rounded at its last digit.
    optimum, digit = float(published), 10.0 ** Decimal(published).as_tuple().exponent
    is_whole = math.isfinite(result.objective) and result.objective == round(result.objective)
    slack = 1e-7 * abs(optimum) + (1e-6 if is_whole else digit)
    if result.bound > optimum + slack or result.objective < optimum - slack:
        return "WRONG"
    return "right" if result.status == "optimal" else "open"
