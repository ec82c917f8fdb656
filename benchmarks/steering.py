"""What a change inside BB-SD costs."""

from functools import partial
from itertools import product
from typing import Any

import click
import numpy as np

import robustbench as rb
from benchmarks.timing import cpu_seconds, generated
from robustbench.core.settings import SETTINGS


def closest_to_one(node: Any) -> int:
    return node.fractional[node.point[node.fractional].argmax()]


def d2(node: Any) -> np.ndarray:
    ascents = (node.vertices - node.point) @ node.subgradient
    return np.flatnonzero((node.weights <= 0) & (ascents >= 0.01 * abs(node.value)))


@click.command()
@click.option("--instance", default="--size 9 --scenarios 30 --draws 11")
def search_rules(instance: str) -> None:
    """bb-sd with each named rule and order, and with the paper's rules written in Python."""
    arguments = generated(instance)

    def measure(name: str, **options: Any) -> tuple[rb.Solution, float]:
        solve = partial(rb.solve, *arguments(), solver="bb-sd", **options)
        solve(time_limit=0.01)
        result, seconds = solve(), cpu_seconds(solve)
        print(f"{name:28}{result.tree_nodes:9} nodes{result.iterations:10} iterations", end="")
        print(f"{seconds:8.3f} s{1e6 * seconds / result.tree_nodes:8.1f} µs a node")
        return result, seconds

    paper, paper_seconds = measure("the paper's")
    for branch, order in list(product(SETTINGS["branch"].choices, ("depth", "best")))[1:]:
        result, _ = measure(f"{branch}, {order}", branch=branch, order=order)
        if abs(result.objective - paper.objective) > 1e-5:
            raise click.ClickException(f"{branch} and {order} give another optimum")
    for name, function in {"branch": closest_to_one, "drop": d2}.items():
        result, seconds = measure(f"{name} in Python", **{name: function})
        if result.tree_nodes != paper.tree_nodes:
            raise click.ClickException(f"{name} in Python gives another tree")
        extra = 1e6 * (seconds - paper_seconds)
        print(f"  {extra / paper.tree_nodes:.1f} µs more a node", end="")
        print(f", {extra / paper.iterations:.1f} µs more an iteration")
