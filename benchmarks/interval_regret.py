"""Regret over intervals on public knapsacks with several weights, and generalized assignments."""

import math
import re
import subprocess
from pathlib import Path
from typing import Any

import click
import numpy as np

import robustbench as rb
from benchmarks.timing import FOLDER, Run, compare_answers, limit_option, timed, whole_call
from robustbench.problems.model import BinaryModel
from robustbench.problems.rows import Row

SAMPLE = (
    "0510010-05 0510020-15 0510030-25 1010010-05 1010020-15 1010030-25 a0504050-2 b0504025-2 "
    "c0504010-2 e0504050-2 a1004025-2 b1004050-2 c1004025-2 e1004010-2 c0504025-1"
)
_OBJECTIVES = {"MKP": (0, 4, 7, 10, 14), "GAP": (1, 2, 6, 9, 12, 16)}
_BOUNDS = {"MKP": (2,), "GAP": (0, 4)}
"""The columns of the published tables that hold a solution's regret, and a lower bound."""


def _kind(name: str) -> str:
    return "MKP" if name[0].isdigit() else "GAP"


def _published(folder: Path) -> dict[str, Run]:
    """The best solution and the best bound of any method in the paper's tables."""
    try:
        command = ["pdftotext", "-layout", str(folder.resolve() / "results/results.pdf"), "-"]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise click.UsageError(f"pdftotext must be able to read results.pdf: {error}") from None
    found = {}
    for name, rest in re.findall(r"^ *([abce]?\d{7}-\d+) (.*)$", text, re.MULTILINE):
        cells, kind = np.array(re.findall(r"[\d.]+", rest), float), _kind(name)
        if len(cells) == max(_OBJECTIVES[kind]) + 4:
            best, bound = cells[list(_OBJECTIVES[kind])].min(), cells[list(_BOUNDS[kind])].max()
            found[name] = Run(best, bound, bound >= best, 0.0)
    return found


def posed(folder: Path, name: str, as_rules: bool) -> tuple[Any, Any, dict[str, Any]]:
    """The two arguments of `solve`, and its keywords."""
    if not (path := folder / "data" / _kind(name) / name).is_file():
        raise click.UsageError(f"there is no {path}")
    numbers = np.array(path.read_text().split(), float)
    count, size = numbers[:2].astype(int)
    data, capacities = numbers[2:-count], numbers[-count:]
    keywords: dict[str, Any] = {"criterion": "regret"}
    if _kind(name) == "MKP":
        lower, upper, *weights = data.reshape(-1, size)
        keywords["maximize"], rows = True, []
        if as_rules:
            limits = zip(weights[1:], capacities[1:], strict=True)
            keywords["constraints"] = [rb.Rule(each, at_most=most) for each, most in limits]
            return rb.Knapsack(weights[0], capacities[0]), rb.Intervals(lower, upper), keywords
        places = [np.arange(size, dtype=np.int32)] * count
    else:
        lower, upper, flat_weights = data.reshape(3, -1)
        weights = flat_weights.reshape(count, size)
        places = np.arange(count * size, dtype=np.int32).reshape(count, size)
        rows = [Row(job, np.ones(count), 1.0, 1.0) for job in places.T]
    for place, weight, most in zip(places, weights, capacities, strict=True):
        rows.append(Row(place, weight, -math.inf, most))
    model = BinaryModel([f"x{k}" for k in range(len(lower))], rows)
    return model, rb.Intervals(lower, upper), keywords


@click.command()
@click.argument("folder", type=FOLDER)
@click.option("--only", default=SAMPLE, help="Patterns of names, such as '05100* c0?040*'.")
@click.option("--as-rules", is_flag=True, help="Pose a knapsack with rules, not as a model.")
@click.option("--solver", default="auto")
@limit_option(20)
def interval_models(folder: Path, only: str, as_rules: bool, solver: str, limit: float) -> None:
    """Least regret on Wu, Iori, Martello and Yagiura's instances, against their published values.

    FOLDER is a copy of github.com/INFORMSJoC/2020.0301. Its tables are read with pdftotext. A run
    counts as close if it is within 5% of the best published regret, with a bound of half of that.
    """
    published, close = _published(folder), 0
    names = [name for each in only.split() for name in published if Path(name).match(each)]
    for name in names:
        problem, intervals, keywords = posed(folder, name, as_rules)
        method = whole_call(lambda given=(problem, intervals): given, solver=solver, **keywords)
        run, theirs = timed(method, limit), published[name]
        compare_answers(name, {solver: run, "the publication": theirs})
        is_close = run.objective <= 1.05 * theirs.objective and 2 * run.bound >= theirs.objective
        close += is_close
        print(
            f"{name:12}{run.bound:7.0f} to {run.objective:<6.0f}{run.seconds:6.1f} s   published "
            f"{theirs.bound:5.0f} to {theirs.objective:<6.0f}{'' if is_close else 'NOT CLOSE'}",
            flush=True,
        )
    print(f"{close} of {len(names)} are close")
