"""This checkout beside another, such as a release: time, peak memory and answers."""

import compileall
import csv
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import islice, product
from pathlib import Path
from statistics import geometric_mean, median

import click
import numpy as np

from benchmarks.families import GROUPS as FAMILY_GROUPS
from benchmarks.models import MIXED_TAILS, criterion_of, mixed_location
from benchmarks.public import miplib_models, miplib_option
from benchmarks.timing import (
    FOLDER,
    ROOT,
    WARM_UP,
    Answer,
    Request,
    Run,
    Worker,
    compare_answers,
    file_request,
    instance_file,
    limit_option,
    new_worker,
    numbers_option,
    scratch_file,
)
from benchmarks.worker import SHORT_SOLVES

GROUPS = (
    *FAMILY_GROUPS,
    *("trees", "hard-trees", "bb-sd", "tours", "mixed", "miplib", "short", "first-solve"),
)
HARD_TREES = ("mst-n30-m100-b3", "mst-n50-m100-b2", "mst-n20-m1000-b3", "mst-n30-m1000-b2")
MIPLIB_MODELS = 16
FEWEST_TURNS, MOST_TURNS, ENOUGH_SECONDS = 2, 200, 0.4
"""A case gets further turns until both sides together have had these seconds."""


@click.command()
@click.argument("other", type=FOLDER)
@click.option("--only", type=click.Choice(GROUPS), multiple=True, help="[default: all]")
@miplib_option
@click.option("--cases", "most", type=click.IntRange(1), help="Take only so many of each group.")
@click.option("--each", is_flag=True, help="Print a line for each case too.")
@numbers_option("--draws", "11,12")
@limit_option(5)
def against(
    other: Path,
    only: Sequence[str],
    miplib: Path | None,
    most: int | None,
    each: bool,
    draws: list[int],
    limit: float,
) -> None:
    """This checkout beside the checkout OTHER, in turns on the same instances.

    A ratio is ours over the other's, so below 1 is better. `whole` is the time of a whole command
    or call, and `search` that which its result reports. Each is the least over the turns, and the
    geometric mean over the cases that both sides prove. Each group has new processes, and so its
    own peak memory. `nodes` counts the cases whose search trees differ in size.
    """
    if not (other / "robustbench" / "__init__.py").is_file():
        raise click.UsageError(f"{other} is not a checkout of robustbench")
    checkouts = ROOT, other.resolve()
    print(
        f"{'':30}{'proven':>9}{'ours, s':>9}{'other, s':>9}{'whole':>7}{'search':>7}{'nodes':>6}"
        f"{'ours, MB':>9}{'other, MB':>10}{'ratio':>6}  greatest ratio"
    )
    for group in only or GROUPS:
        if group == "first-solve":
            _first_solve(checkouts)
        elif group == "miplib" and miplib is None:
            print("miplib is left out, since --miplib names no folder.")
        else:
            cases = dict(islice(_cases(group, draws, miplib), most))
            _compare(group, cases, checkouts, limit, each)


def _cases(group: str, draws: list[int], miplib: Path | None) -> Iterator[tuple[str, Request]]:
    if group in FAMILY_GROUPS:
        for (name, case), draw in product(FAMILY_GROUPS[group].items(), draws):
            flags = (f"--{key}={value}" for key, value in case.keywords.items())
            yield f"{name} d{draw}", file_request(instance_file(case.instance(draw)), *flags)
    elif group in ("trees", "bb-sd"):
        with (ROOT / "tests/data/mst_optima.csv").open() as file:
            names = [row["instance"] for row in csv.DictReader(file)]
        if group == "trees":
            yield from ((name, file_request(instance_file(name))) for name in names)
        else:
            yield from (
                (name, file_request(instance_file(name), "--solver=bb-sd"))
                for name in names
                if "-d1" in name
            )
    elif group == "hard-trees":
        for name in (f"{cell}-d{draw}" for cell in HARD_TREES for draw in draws):
            yield name, file_request(instance_file(name))
    elif group == "tours":
        for nodes, scenarios, draw in product((20, 30, 40), (10, 100), draws):
            name = f"tsp-n{nodes}-m{scenarios}-b3-d{draw}"
            yield name, file_request(instance_file(name))
    elif group == "mixed":
        for seed in draws:
            model, costs = mixed_location(seed), scratch_file(f"location{seed}.npy")
            np.save(costs, model.costs)
            files = {"path": model.write(costs.with_suffix(".lp")), "costs": costs}
            for tail in MIXED_TAILS:
                yield f"seed {seed}, tail {tail}", {"kind": "model", **files, **criterion_of(tail)}
    elif group == "miplib":
        for name, path, _ in islice(miplib_models(miplib), MIPLIB_MODELS):
            yield name, {"kind": "model", "path": path.resolve(), "costs": None}
    else:
        yield from ((name, {"kind": "short", "name": name}) for name in SHORT_SOLVES)


def _compare(
    group: str, cases: dict[str, Request], checkouts: Sequence[Path], limit: float, each: bool
) -> None:
    # Compiling takes much memory, so it gets processes of its own.
    for checkout in checkouts:
        with new_worker(checkout) as ask:
            for request in cases.values():
                ask(request, WARM_UP)
    pairs = {}
    with ExitStack() as stack:
        workers = [stack.enter_context(new_worker(checkout)) for checkout in checkouts]
        for name, request in cases.items():
            pairs[name] = _in_turns(name, workers, request, limit)
            if each:
                _print_row(f"  {name}", {name: pairs[name]})
    _print_row(group, pairs)


def _in_turns(name: str, workers: list[Worker], request: Request, limit: float) -> list[Answer]:
    """Each side's last answer, with its least times."""
    for ask in workers:
        ask(request, WARM_UP)
    answers: tuple[list[Answer], list[Answer]] = ([], [])
    for turn in range(1, MOST_TURNS + 1):
        for side in (0, 1) if turn % 2 else (1, 0):
            answers[side].append(workers[side](request, limit))
        ours, other = (_run_of(side[-1]) for side in answers)
        compare_answers(name, {"this checkout": ours, "the other": other}, tolerance=1e-6)
        spent = sum(answer["whole"] for side in answers for answer in side)
        has_enough = turn >= FEWEST_TURNS and spent > ENOUGH_SECONDS
        if has_enough or not (ours.is_proven and other.is_proven):
            break
    return [
        side[-1] | {clock: min(answer[clock] for answer in side) for clock in ("whole", "time")}
        for side in answers
    ]


def _run_of(answer: Answer) -> Run:
    is_proven = answer["status"] in ("optimal", "infeasible")
    return Run(answer["objective"], answer["bound"], is_proven, answer["whole"])


def _print_row(label: str, pairs: dict[str, list[Answer]]) -> None:
    proven = {name: pair for name, pair in pairs.items() if all(_run_of(a).is_proven for a in pair)}
    line = f"{label:30}{f'{len(proven)} of {len(pairs)}':>9}"
    if proven:
        whole, search = (
            [geometric_mean(pair[side][clock] for pair in proven.values()) for side in (0, 1)]
            for clock in ("whole", "time")
        )
        differing = sum(a["tree_nodes"] != b["tree_nodes"] for a, b in proven.values())
        peaks = [max(pair[side]["megabytes"] for pair in pairs.values()) for side in (0, 1)]
        line += f"{whole[0]:9.3g}{whole[1]:9.3g}{whole[0] / whole[1]:7.2f}"
        line += f"{search[0] / search[1]:7.2f}{differing:6}"
        line += f"{peaks[0]:9.0f}{peaks[1]:10.0f}{peaks[0] / peaks[1]:6.2f}"
    if len(proven) > 1:
        ratio, name = max((a["whole"] / b["whole"], name) for name, (a, b) in proven.items())
        line += f"  {ratio:.2f} on {name}"
    print(line, flush=True)
    for name, (ours, other) in pairs.items():
        if ours["status"] != other["status"]:
            print(f"    {name} is {ours['status']} here, and {other['status']} in the other")


def _first_solve(checkouts: Sequence[Path]) -> None:
    """The README's example in a new process: with nothing compiled, and then seven times again."""
    copies = [_installed(path, scratch_file(f"copy{k}")) for k, path in enumerate(checkouts)]
    first, *later = [[_whole_process(copy) for copy in copies] for _ in range(8)]
    _print_row("first solve", {"first": first})
    medians = [
        side[-1] | {clock: median(answer[clock] for answer in side) for clock in ("whole", "time")}
        for side in zip(*later, strict=True)
    ]
    _print_row("a later start (median)", {"later": medians})


def _installed(checkout: Path, folder: Path) -> Path:
    """A copy with Python's byte code, as pip leaves it, and with no kernels."""
    without_kernels = shutil.ignore_patterns("__pycache__")
    shutil.copytree(checkout / "robustbench", folder / "robustbench", ignore=without_kernels)
    compileall.compile_dir(folder, quiet=1)
    return folder


def _whole_process(copy: Path) -> Answer:
    start = time.perf_counter()
    with new_worker(copy, NUMBA_CACHE_DIR=str(copy / "kernels")) as ask:
        answer = ask(file_request(ROOT / "examples/network.csv"), 60)
    return answer | {"whole": time.perf_counter() - start}
