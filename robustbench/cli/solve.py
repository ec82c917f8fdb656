"""`robustbench solve`"""

import contextlib
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click

from robustbench.api.frontier import trace
from robustbench.api.hedging import HedgeOutcome, hedge_task
from robustbench.api.holdout import Basis, Holdout, split_off
from robustbench.api.record import as_record, hedge_record
from robustbench.api.route import Outcome, solve_task, stored_form
from robustbench.api.task import CRITERIA, DEFAULT_TAIL, Criterion, Task
from robustbench.cli.search_options import SEARCH_OPTIONS, search_options
from robustbench.cli.solve_options import (
    FILE,
    StatedRules,
    as_request,
    problem_options,
    rule_options,
    table_options,
)
from robustbench.cli.solve_plan import read_plan
from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.result import Limits, Progress, relative_gap
from robustbench.core.text import printable, quoted
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.load import load, read_costs
from robustbench.inputs.request import Request
from robustbench.instances.files import SUFFIX, write_instance
from robustbench.proofs.writer import ProofFile
from robustbench.report import prepared_plans
from robustbench.report import solution as files
from robustbench.report.solution import as_json, as_text, criterion_name, mean_name, number, percent
from robustbench.solvers.config import AUTO, AUTO_FOR_ONE_SOLVE, SEARCH, configure
from robustbench.solvers.registry import EXACT_SOLVERS

# --------------------------------------------------------------------------------------------------
# What `robustbench solve` shows on stderr while it works.


def note(message: str) -> None:
    click.echo(printable(message), err=True)


class ProgressLine:
    """One line that a terminal redraws; in a log, a line a second while the figures move."""

    def __init__(self) -> None:
        self.sign, self.criterion, self.mean, self.subject = 1.0, "", "", ""
        self.redraws = sys.stderr.isatty()
        self.shown: Progress | None = None
        self.latest: Progress | None = None

    def follow(self, task: Task) -> None:
        """Each line says what its figures are of."""
        about = {
            "criterion": task.criterion_name,
            "tail": task.tail,
            "maximize": task.user.maximize,
        }
        self.sign, self.criterion = task.sign, criterion_name(about)
        mean = mean_name({**about, "scenarios": task.user.instance.uncertainty.scenarios})
        self.mean = f"{mean} at {'least' if task.user.maximize else 'most'}"
        self.subject = self.criterion

    def limit_mean(self, limit: float) -> None:
        """A frontier's next solve is among fewer solutions, so its figures start afresh."""
        self.subject, self.latest = f"{self.criterion}, with {self.mean} {number(limit, 6)}", None

    def __call__(self, point: Progress) -> None:
        if self.sign * point.bound == math.inf:  # The result says that there is no solution.
            return
        self.latest = point
        if not self.shown or point.time - self.shown.time >= (0.1 if self.redraws else 1.0):
            self._show(point)

    def close(self) -> None:
        if self.latest:
            self._show(self.latest)
            if self.redraws:
                click.echo(err=True)

    def _show(self, point: Progress) -> None:
        if not self.redraws and self.shown and point[1:] == self.shown[1:]:
            return
        self.shown = point
        share = relative_gap(self.sign * point.objective, self.sign * point.bound)
        figures = point.bound, point.objective, share
        bound, incumbent, gap = (value if math.isfinite(value) else None for value in figures)
        line = (
            f"{point.time:6.1f} s  bound {number(bound)}  incumbent {number(incumbent)}  "
            f"gap {percent(gap)}  ({self.subject})"
        )
        if self.redraws:
            width = shutil.get_terminal_size().columns - 1
            line = f"\r{line:{width}.{width}}"
        click.echo(line, err=True, nl=not self.redraws)


@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """What a user's oracle prints, even from C or a child process, must not spoil the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


# --------------------------------------------------------------------------------------------------
# `robustbench solve`: one problem from the user's own data.


_INTERRUPTED = 130
_LIMITS = ("time_limit", "gap", "threads", "scheduler", "checkpoint", "checkpoint_every")


@click.command(short_help="Solve one problem from your own data.")
@click.argument("path", metavar="FILE", type=FILE)
@problem_options
@rule_options
@click.option(
    "--criterion",
    type=click.Choice(CRITERIA),
    default="cost",
    show_default=True,
    help="Regret is the excess over a scenario's own optimum; cvar the mean of the worst tail.",
)
@click.option("--tail", type=float, help=f"The share that a CVaR takes.  [default: {DEFAULT_TAIL}]")
@click.option(
    "--holdout",
    type=FILE,
    metavar="FILE|SHARE",
    help="Test the solution on the scenarios of this table, or keep back the last, such as 25%.",
)
@click.option("--compare", type=FILE, help="Show this plan beside ours; it is as --out writes one.")
@click.option("--start", type=FILE, help="Start from this plan, so that the answer is never worse.")
@click.option(
    "--alternatives",
    type=click.IntRange(0),
    default=0,
    metavar="K",
    help="Find the K next best too.",
)
@click.option(
    "--frontier",
    type=click.IntRange(2),
    metavar="N",
    help="Find up to N solutions, from the best on average to the most robust.",
)
@click.option(
    "--plans",
    type=click.IntRange(1),
    metavar="K",
    help="Prepare K plans, of which the best is taken once the costs are known.",
)
@click.option("--solver", type=click.Choice(EXACT_SOLVERS), default=AUTO.solver, show_default=True)
@search_options()
@click.option(
    "--time-limit", default=math.inf, metavar="SECONDS", help="Then return the best so far."
)
@click.option("--gap", default=0.0, help="Stop at this relative gap, such as 0.01 for 1%.")
@click.option("--threads", default=1, metavar="N", help="0 takes all cores.  [default: 1]")
@click.option("--scheduler", metavar="ADDRESS", help="Search on the workers of a Dask cluster.")
@click.option("--checkpoint", type=FILE, help="Save the search here, and go on from it.")
@click.option(
    "--checkpoint-every", default=Limits.checkpoint_every, metavar="SECONDS", show_default=True
)
@click.option("--json", "prints_json", is_flag=True, help="Print the answer as one JSON object.")
@click.option("--out", type=FILE, help="Write the solution to a .csv or .json file.")
@click.option("--plot", type=FILE, help="Draw its costs, or the frontier, as .png, .pdf or .svg.")
@click.option("--proof", type=FILE, help="Write a proof of the bound, which `verify` checks.")
@click.option("--save-instance", type=FILE, help="Write a .json instance for `run`, and stop.")
@click.option("--force", is_flag=True, help="Overwrite output files that exist.")
@table_options
def solve(
    criterion: str,
    tail: float | None,
    holdout: Path | None,
    compare: Path | None,
    start: Path | None,
    alternatives: int,
    frontier: int | None,
    plans: int | None,
    solver: str,
    prints_json: bool,
    out: Path | None,
    plot: Path | None,
    proof: Path | None,
    save_instance: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Find the solution whose worst case is least.

    FILE is a CSV, .xlsx or Parquet table (- for standard input) with a header and a row for each
    edge: two node labels, then one cost for each scenario. For items or your own oracle, a row
    has one label. FILE may also be a .npy or .npz array, an instance, an LP or MPS model, a
    TSPLIB file, or a graph file of the paper's authors.

    \b
      robustbench solve network.csv
      robustbench solve cities.csv --problem tsp --time-limit 60 --out tour.csv
      robustbench solve model.lp --costs costs.csv --criterion regret
      robustbench solve roads.csv --source A --target B --criterion cvar

    Ctrl-C stops the search and prints the best solution so far.
    """
    line = ProgressLine()
    limits = Limits(progress=line, **{name: options.pop(name) for name in _LIMITS})
    settings = {name: value for name in SEARCH_OPTIONS if (value := options.pop(name)) is not None}
    if tail is not None and criterion != "cvar" and not holdout:
        raise InputError("--tail goes with --criterion cvar or --holdout")
    share = _share(holdout) if holdout else None
    measure = Criterion(criterion, DEFAULT_TAIL if tail is None else tail)
    rules = StatedRules(**{field.name: options.pop(field.name) for field in fields(StatedRules)})
    if frontier and alternatives:
        raise InputError("--alternatives does not go with --frontier")
    if frontier and proof:
        raise InputError("--proof does not go with --frontier, since a proof is of one solve")
    about_a_solve: dict[str, object] = {
        "--out": out,
        "--plot": plot,
        "--json": prints_json,
        "--holdout": holdout,
        "--proof": proof,
        "--start": start,
    }
    about_a_solve |= {"--compare": compare, "--alternatives": alternatives, "--frontier": frontier}
    for option in ("--alternatives", "--frontier", "--proof", "--start", "--compare"):
        if plans and about_a_solve[option]:
            raise InputError(f"{option} is about a single plan, so it does not go with --plans")
    about_a_solve |= {"--plans": plans, "--checkpoint": limits.checkpoint}
    for option, value in about_a_solve.items():
        if save_instance and value:
            raise InputError(f"--save-instance does not solve, so {option} does not apply")
    if save_instance and options["oracle"]:
        raise InputError("--save-instance does not go with --oracle: an instance holds no code")
    inputs = (holdout, compare, start, limits.checkpoint, *options.values())
    given = [value for value in inputs if isinstance(value, Path)]
    for target, suffixes in (out, files.SOLUTION_SUFFIXES), (plot, files.PICTURE_SUFFIXES):
        if target:
            files.check_target(target, suffixes, given, force)
    if proof and not proof.is_fifo():  # A pipe may lead straight to `verify`.
        files.check_target(proof, [proof.suffix.lower()], given, force)
        proof.parent.mkdir(parents=True, exist_ok=True)
    if save_instance:  # The writer itself refuses a file that holds different data.
        files.check_target(save_instance, [SUFFIX], given, force=True)
    with _stdout_to_stderr():
        config = configure(
            SEARCH.solver if settings and solver == AUTO.solver else solver, settings
        )
        config = AUTO_FOR_ONE_SOLVE if config.solver == AUTO.solver else config
        request = replace(as_request(options), rule_columns=rules.columns)
        user = rules.applied(load(request, note), note)
        note(f"Read {Source(request.path)}: {user.summary()}")
        held_out = None
        if share:
            user, held_out = _split(user, share, request)
        task = Task(user, measure, config, note)
        if save_instance:
            _save(task, save_instance, force)
            return
        if plot and not (holdout or frontier or plans or user.instance.uncertainty.scenarios):
            raise InputError(f"--plot needs scenarios, not {user.instance.uncertainty.summary()}")
        if holdout and not held_out:
            held_out = _read_holdout(holdout, request, user)
        today = (
            (compare.name, read_plan(compare, user, request.dialect.encoding, note))
            if compare
            else None
        )
        first = read_plan(start, user, request.dialect.encoding, note) if start else None
        proof_file = ProofFile(proof) if proof else None
        line.follow(task)
        try:
            outcome: Outcome | HedgeOutcome
            if plans:
                outcome = hedge_task(task, limits, plans, compare=True)
            elif frontier:
                outcome = trace(task, limits, frontier, line.limit_mean, first)
            else:
                outcome = solve_task(task, limits, True, alternatives, proof_file, first)
            record, unpriced = _record(outcome, held_out, today)
        finally:
            line.close()
        for remark in held_out.notes if held_out else ():
            note(remark)
        if task.config is AUTO and record["method"]:
            note(f"The solver was {record['method']}")
    try:
        click.echo(as_json(record) if prints_json else _encodable(record), nl=False)
    finally:  # Even if the reader of stdout has gone.
        for target in filter(None, (out, plot)):
            written = files.write_solution(record, target, force, note)
            note(f"Wrote {written}" if written else f"There is no solution to write to {target}")
    if proof_file and (failure := proof_file.failure()):
        raise click.ClickException(failure)
    if proof_file:
        note(f"Wrote {proof}, for `robustbench verify`. Its instance is {proof_file.digest}")
    if unpriced:
        raise InputError(f"{holdout}: {unpriced}")
    statuses = [plan["status"] for plan in (record, *record["alternatives"], *record["frontier"])]
    if "interrupted" in (*statuses, record["alternatives_status"]):
        raise click.exceptions.Exit(_INTERRUPTED)
    if record["status"] == "error":
        raise click.ClickException(f"{solver} failed")


def _share(holdout: Path) -> float | None:
    """What `--holdout 25%` stands for, unless a file has that name."""
    text = str(holdout).strip()
    if not re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+ ?%?", text) or holdout.exists():
        return None
    if not text.endswith("%") or not 0 < float(text[:-1]) < 100:
        raise InputError(f"--holdout {text}: give a file, or a share between 0% and 100%, as 25%")
    return float(text[:-1]) / 100


def _split(
    user: LabelledInstance, share: float, request: Request
) -> tuple[LabelledInstance, Holdout]:
    try:
        user, held_out = split_off(user, share)
    except InputError as error:
        raise InputError(f"{Source(request.costs or request.path)}: {error}") from None
    names = held_out.scenarios.names()
    note(f"The last {len(names)} scenario(s), from {quoted(names[0])} on, are held out")
    return user, held_out


def _read_holdout(path: Path, request: Request, user: LabelledInstance) -> Holdout:
    """Before solving, so that a long search never ends in a complaint about this file."""
    table = read_costs(path, user, request, note)
    try:
        return Holdout.of(table, Basis.of(user))
    except InputError as error:
        raise error if str(error).startswith(table.source) else table.error(error) from None


def _record(
    outcome: Outcome | HedgeOutcome, holdout: Holdout | None, compared: Any
) -> tuple[dict[str, Any], InputError | None]:
    """Only now does it show if the holdout lacks what a plan uses. The answer is then kept."""

    def record_with(holdout: Holdout | None) -> dict[str, Any]:
        if isinstance(outcome, HedgeOutcome):
            return hedge_record(outcome, holdout)
        return as_record(outcome, holdout, compared)

    try:
        return record_with(holdout), None
    except InputError as error:
        return record_with(None), error


def _save(task: Task, path: Path, force: bool) -> None:
    user = task.user
    write_instance(replace(stored_form(task), name=path.stem), path, overwrite=force)
    negated = "; it holds the profits as negative costs" if user.maximize else ""
    closed = "; it holds what cannot be used at a prohibitive cost" if user.closed else ""
    note(f"Wrote {path}, for `robustbench run`{negated}{closed}")


def _encodable(record: dict[str, Any]) -> str:
    """The answer as text. A label that stdout's encoding lacks must not cost the result."""
    encoding = sys.stdout.encoding or "utf-8"
    text = prepared_plans.as_text(record) if "plans" in record else as_text(record)
    return text.encode(encoding, "backslashreplace").decode(encoding)
