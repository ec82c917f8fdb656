"""What is spent beside the search: on oracle calls, reading, large inputs, and campaigns."""

import shlex
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook
from scipy.sparse import eye_array, random_array, vstack

import robustbench as rb
from benchmarks.timing import (
    cpu_seconds,
    in_a_new_process,
    in_this_process,
    instance_file,
    limit_option,
    numbers_option,
    scratch_file,
    solved_apart,
)
from robustbench.inputs.load import load
from robustbench.inputs.request import Request
from robustbench.instances.files import write_instance
from robustbench.problems.graph import Graph
from robustbench.problems.mst import SpanningTree

ORACLE_CASES = [(50, 10), (50, 100), (190, 10), (190, 100), (435, 100), (1770, 100)]
NUMBER_FORMATS = {
    "17 digits": (17, ",", "."),
    "6 digits": (6, ",", "."),
    "3 digits": (3, ",", "."),
    "6 digits, decimal commas": (6, ";", ","),
}
HARNESS_SOLVERS = ("bb-sd", "bb-sd-plus", "sd")


class CheapestTenth:
    """A selection oracle that keeps its own clock."""

    def __init__(self) -> None:
        self.calls, self.seconds = 0, 0.0

    def __call__(self, cost: np.ndarray) -> np.ndarray:
        start = time.thread_time()
        x = np.zeros(len(cost), np.int8)
        x[cost.argpartition(len(cost) // 10)[: len(cost) // 10]] = 1
        self.calls += 1
        self.seconds += time.thread_time() - start
        return x


@click.command()
@click.option("--seconds", default=2.0, help="For each size.")
def oracle_overhead(seconds: float) -> None:
    """The CPU time that `solve` spends for each call of a Python oracle, outside of it."""
    rb.solve(CheapestTenth(), np.eye(10))
    print("variables  scenarios  µs for a call")
    for variables, scenarios in ORACLE_CASES:
        rng, oracle, total = np.random.default_rng(1), CheapestTenth(), 0.0
        while total < seconds:
            costs = 1 + rng.random(variables) + rng.uniform(-0.25, 0.25, (scenarios, variables))
            start = time.thread_time()
            rb.solve(oracle, costs, time_limit=seconds)
            total += time.thread_time() - start
        overhead = 1e6 * (total - oracle.seconds) / oracle.calls
        print(f"{variables:9}{scenarios:11}{overhead:15.1f}", flush=True)


@click.command()
@click.option("--scenarios", default=1000, help="Of the text files.")
@click.option("--cells", default=1_000_000, help="Of the workbook.")
def reading(scenarios: int, cells: int) -> None:
    """Loading a table of 1770 edges, beside pandas and python-calamine. It needs openpyxl.

    Our CPU time is from the file to a checked instance, and theirs from the file to its cells.
    """
    import openpyxl

    def table(count: int) -> pd.DataFrame:
        first, second = np.tril_indices(60, -1)
        costs = np.random.default_rng(0).uniform(1, 2, (len(first), count))
        ends = pd.DataFrame({"from": [f"n{u}" for u in first], "to": [f"n{v}" for v in second]})
        return ends.join(pd.DataFrame(costs).add_prefix("s"))

    path = scratch_file("edges.csv")
    for name, (digits, separator, decimal) in NUMBER_FORMATS.items():
        style = {"sep": separator, "decimal": decimal}
        table(scenarios).to_csv(path, index=False, float_format=f"%.{digits}g", **style)
        _compare_reading(name, path, partial(pd.read_csv, path, **style))
    path, costs = scratch_file("edges.xlsx"), table(-(-cells // 1770)).round(4)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in (list(costs), *costs.to_numpy().tolist()):
        sheet.append(row)
    book.save(path)
    _compare_reading(
        "a workbook",
        path,
        lambda: CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python(),
    )


def _compare_reading(name: str, path: Path, library: Callable[[], object]) -> None:
    # In turns, so that a change in the machine's speed meets both alike.
    readers = partial(load, Request(path=path), print), library
    ours, theirs = np.min([list(map(cpu_seconds, readers)) for _ in range(5)], axis=0)
    print(f"{name}: {ours:.3f} s, {ours / theirs:.2f} times the library's time", flush=True)


@click.command()
@numbers_option("--sizes", "10000,100000")
def polytopes(sizes: list[int]) -> None:
    """Building a polytope from a box and 20 rows that each hold a twentieth of the costs."""
    rng = np.random.default_rng(11)
    for size in sizes:
        lower, widths = rng.uniform(1, 100, (2, size))
        rows = random_array((20, size), density=0.05, rng=rng)
        A = vstack([eye_array(size), -eye_array(size), rows])
        b = np.r_[lower + widths, -lower, rows @ (lower + 0.02 * widths)]
        seconds = min(cpu_seconds(partial(rb.Polytope, A, b)) for _ in range(3))
        print(f"{size:8} variables{seconds:8.2f} s", flush=True)


def _sparse_tree() -> Path:
    """A random tree on 20,000 nodes, and random edges up to five for each node."""
    nodes, random = 20_000, np.random.RandomState(1)
    later = np.arange(1, nodes)
    backbone = np.column_stack([later, random.randint(later)])
    edges = np.vstack([backbone, random.randint(nodes, size=(4 * nodes + 1, 2))])
    nominal, deviation = random.uniform(1, 100, len(edges)), random.uniform(0, 100, len(edges))
    return _tree_file("sparse", Graph(nodes, edges), rb.Budgeted(nominal, deviation, 1000))


def _anti_correlated() -> Path:
    edges = np.column_stack(np.tril_indices(150, -1))
    costs = np.random.default_rng(0).integers(1, 101, len(edges))
    return _tree_file("anti-correlated", Graph(150, edges), rb.Scenarios([costs, 101 - costs]))


def _tree_file(name: str, graph: Graph, costs: rb.Budgeted | rb.Scenarios) -> Path:
    path = scratch_file(f"{name}.json")
    write_instance(rb.Instance(name, SpanningTree(graph), costs), path)
    return path


@click.command()
@limit_option(60)
def large_graphs(limit: float) -> None:
    """Time and peak memory of the default solver on large trees and paths."""
    budget = "--uncertainty budgeted --draws 1 --budget"
    files = {
        "complete tree, 100,128 edges, budget 100": instance_file(f"--size 448 {budget} 100"),
        "sparse tree, 100,000 edges, budget 1000": _sparse_tree(),
        "path, 300 by 300 grid, budget 50": instance_file(f"--problem path --size 300 {budget} 50"),
        "tree, 150 nodes, 2 anti-correlated scenarios": _anti_correlated(),
    }
    for name, path in files.items():
        answer = solved_apart(path, limit)
        figures = f"{answer['time']:6.2f} s{answer['megabytes']:6.0f} MB"
        print(f"{name:46}{answer['status']:11}{figures}", flush=True)


@click.command()
@click.option("--runs", type=click.IntRange(60), default=3000)
def harness(runs: int) -> None:
    """What a campaign costs for each run, and the time of commands on its stored runs."""

    def campaign(count: int) -> tuple[list[object], float]:
        """Its command, and its seconds outside of the solvers."""
        instances, out = scratch_file(f"instances{count}"), scratch_file(f"results{count}")
        draws = f"1-{count // len(HARNESS_SOLVERS)}"
        in_this_process("generate", "--nodes=20", "--beta=1", "--draws", draws, "--out", instances)
        words = ["run", instances, *(f"--solver={name}" for name in HARNESS_SOLVERS), "--out", out]
        return words, in_a_new_process(*words) - pd.read_csv(out / "runs.csv")["time"].sum()

    # The first campaign compiles, and the difference between the others leaves out start-up.
    campaign(3)
    (_, few), (words, many) = campaign(30), campaign(runs)
    print(f"start-up: {few:.1f} s")
    print(f"a run, with loading, checking and storing: {1000 * (many - few) / (runs - 30):.1f} ms")
    print(f"resuming {runs} stored runs: {in_a_new_process(*words):.1f} s")
    for name in ("table", "profile"):
        print(f"{name}: {in_a_new_process(name, words[-1]):.1f} s")


@click.command()
@click.option("--runs", type=click.IntRange(60), default=1000)
def programs(runs: int) -> None:
    """What a campaign costs for each run of another program, which here only prints two lines."""
    words = ["printf", f"bound 0\\nsolution {' '.join(map(str, range(50)))}\\n"]

    def campaign(count: int) -> float:
        instances, out = scratch_file(f"instances{count}"), scratch_file(f"results{count}")
        family = ("--problem=selection", "--size=100", "--scenarios=10", f"--draws=1-{count}")
        in_this_process("generate", *family, "--out", instances)
        command = f"--command=printer={shlex.join(words)}"
        seconds = in_a_new_process("run", instances, command, "--out", out)
        if set(pd.read_csv(out / "runs.csv")["status"]) != {"feasible"}:
            raise click.ClickException("a run did not end with its solution")
        return seconds

    start = time.perf_counter()
    for _ in range(runs):
        subprocess.run(words, capture_output=True, check=True)
    alone = (time.perf_counter() - start) / runs
    few = campaign(30)  # The difference between the two campaigns leaves out start-up.
    each = (campaign(runs) - few) / (runs - 30)
    print(f"the program alone: {1000 * alone:.1f} ms")
    print(
        f"the harness, with loading, export, checking and storing: {1000 * (each - alone):.1f} ms"
    )
