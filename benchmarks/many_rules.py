"""Many rules at their limits: public trees with conflicts, first plans, and large instances.

`families --group many-rules` times the four generated classes beside Gurobi.
"""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array

import robustbench as rb
from benchmarks.families import WITH_MANY_RULES
from benchmarks.public import Case, check_optima, folder_argument
from benchmarks.timing import WARM_UP, instance_file, limit_option, numbers_option, solved_apart

TREE_OPTIMA = {"z50-200-597": 917, "z100-500-1247": 4275}
NODES, GROUPS = 200, 300
MOST_MEGABYTES = 1024
draw_option = numbers_option("--draws", "101", "Those below 100 were used for tuning.")


@click.command()
@folder_argument
@limit_option(20)
def conflict_trees(folder: Path, limit: float) -> None:
    """Public spanning trees with pairs of edges in conflict, against their optima.

    FOLDER is a copy of github.com/phillippesamer/stable-trees-ld-davol. The instances are by
    Zhang, Kabadi and Punnen.
    """
    paths = (path for name in TREE_OPTIMA for path in folder.rglob(f"{name}.gcc"))
    check_optima(map(_conflict_tree, paths), limit)


def _conflict_tree(path: Path) -> Case:
    """After its name and three counts, a file lists edges with costs, and then pairs of edges."""
    _, *lines = (line.split() for line in path.read_text().splitlines() if line[:1] not in "#")
    edge_count, pair_count = int(lines[1][0]), int(lines[2][0])
    edges = np.array(lines[3 : 3 + edge_count], dtype=int)
    pairs = np.array(lines[3 + edge_count :][:pair_count], dtype=int).reshape(-1, 2)
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges.tolist())
    numbers = {frozenset(edge): number for number, edge in enumerate(graph.edges)}
    members = [numbers[frozenset(edge)] for edge in pairs.tolist()]
    rows = csr_array((np.ones(len(members)), members, np.arange(0, len(members) + 1, 2)))
    rows.resize(pair_count, edge_count)
    costs = [[weight for _, _, weight in graph.edges(data="weight")]]
    keywords = {"problem": "mst", "constraints": LinearConstraint(rows, ub=1)}
    return Case(path.stem, (graph, costs), keywords, TREE_OPTIMA[path.stem])


@click.command()
@draw_option
@limit_option(2)
def first_plans(draws: list[int], limit: float) -> None:
    """How soon there is a plan under hundreds of rules, with costs that lead away from one.

    The problems are a tree on 200 nodes with at most three edges at each, and one item from each
    of 300 groups of ten. The seconds count from the call of `solve`.
    """
    has_failed = False
    for name, arguments, rules in (case for draw in draws for case in _crowded(draw)):
        rb.solve(*arguments, time_limit=WARM_UP, **rules)
        seconds, result = _until_a_plan(arguments, rules, limit)
        print(f"{name:44}a plan after {seconds:.2f} s; {_outcome(result.gap, limit)}", flush=True)
        has_failed |= seconds > limit
    if has_failed:
        raise SystemExit(1)


def _until_a_plan(arguments: Any, rules: dict[str, Any], limit: float) -> tuple[float, rb.Solution]:
    start, times = time.perf_counter(), [math.inf]

    def listen(progress: Any) -> None:
        if progress.objective < math.inf:
            times.append(time.perf_counter() - start)

    result = rb.solve(*arguments, time_limit=limit, progress=listen, **rules)
    return min(times), result


def _crowded(draw: int) -> Iterator[tuple[str, tuple[Any, Any], dict[str, Any]]]:
    random, graph = np.random.default_rng(draw), nx.complete_graph(NODES)
    lower_ends, groups = np.array(graph.edges).min(axis=1), np.arange(10 * GROUPS) // 10
    one_of_each = {"constraints": [rb.Rule([f"group {each}" for each in groups], at_most=1)]}
    problems = [
        (f"{NODES} nodes", graph, lower_ends, {"problem": "mst", "max_degree": 3}),
        (f"{GROUPS} groups", rb.Selection(len(groups), GROUPS), groups, one_of_each),
    ]
    for name, problem, ranks, rules in problems:
        noise = random.integers(1, 101, (5, len(ranks)))
        kinds = {
            "uniform costs": noise,
            "equal costs": np.ones_like(noise),
            "five are cheap": noise + 1000 * (ranks >= 5),
            "each dearer than the last": noise + 100 * ranks,
        }
        for kind, costs in kinds.items():
            yield f"{name}, {kind}", (problem, costs), rules


@click.command()
@draw_option
@limit_option(10)
def tenfold(draws: list[int], limit: float) -> None:
    """The four classes with many rules at ten times their size: the gap left, and the memory."""
    has_failed = False
    for name, case, draw in ((*each, draw) for each in WITH_MANY_RULES.items() for draw in draws):
        size = 10 * case.sizes[1]
        answer = solved_apart(instance_file(f"--class {name} --size {size} --draws {draw}"), limit)
        has_plan = math.isfinite(answer["objective"])
        gap = abs(1 - answer["bound"] / answer["objective"]) if has_plan else math.inf
        print(
            f"{name:10} size {size:<6}{_outcome(gap, answer['time'])}, "
            f"in {answer['megabytes']:.0f} MB",
            flush=True,
        )
        has_failed |= not has_plan or answer["megabytes"] > MOST_MEGABYTES
    if has_failed:
        raise SystemExit(1)


def _outcome(gap: float, seconds: float) -> str:
    return f"a gap of {gap:.2%} within {seconds:.1f} s" if gap < math.inf else "NO PLAN"
