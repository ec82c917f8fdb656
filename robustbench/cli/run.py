"""`robustbench run`"""

import math
import os
import shlex
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from robustbench.campaign.record import MOST_REPEATS, Budget, CampaignJob
from robustbench.cli.search_options import search_options
from robustbench.core.errors import InputError
from robustbench.core.machines import usable_cores
from robustbench.core.result import MOST_THREADS
from robustbench.core.text import printable
from robustbench.solvers.registry import CHOICES, PAPER_SOLVERS, SOLVERS

if TYPE_CHECKING:
    from robustbench.campaign.record import Record
    from robustbench.solvers.config import SolverConfig


# --------------------------------------------------------------------------------------------------
# What `run` and `reproduce` share: their options, making the runs, and saying how those ended.


_INTERRUPTED = 130

jobs_option = click.option(
    "--jobs",
    "workers",
    type=click.IntRange(1, 1024),
    default=1,
    show_default=True,
    metavar="N",
    help="How many runs to make at once, each in a process of its own.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Make the runs on this Dask scheduler's workers."
)


def make_runs(
    jobs: "list[CampaignJob]", out: "Path", workers: int, scheduler: str | None
) -> "list[Record]":
    """Run the campaign with a progress bar, and print how its runs ended."""
    from contextlib import closing

    from robustbench.campaign.runner import CampaignProgress, outcome, run_campaign, tally
    from robustbench.campaign.store import Store

    store = Store(out)
    try:
        with closing(CampaignProgress(store.runs)) as progress:
            records = run_campaign(jobs, store, progress, workers, scheduler)
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished runs are stored; the same command resumes.", err=True)
        raise click.exceptions.Exit(_INTERRUPTED) from None
    by_config: dict[str, Counter[str]] = {job.config.label: Counter() for job in jobs}
    for record in records:
        by_config[record.config][outcome(record)] += 1
    width = max(map(len, by_config))
    for config, counts in by_config.items():
        click.echo(f"{printable(config):{width}}  {tally(counts)}")
    click.echo(f"Runs: {printable(str(store.table))}")
    return records


def raise_failures(records: "list[Record]") -> None:
    from robustbench.campaign.record import BAD_INPUT

    errors = [record.error or "" for record in records if record.status == "error"]
    for error in errors:
        if error.startswith(BAD_INPUT):
            raise InputError(printable(error.removeprefix(BAD_INPUT)))
    if errors:
        wrong = sum(record.is_wrong for record in records)
        counts = f"{len(errors)}" + (f", {wrong} of them with a wrong answer" if wrong else "")
        raise click.ClickException(f"failed runs: {counts}; the same command tries them again")


# --------------------------------------------------------------------------------------------------
# The command.


_setting = partial(click.option, multiple=True)


def _last_value(ctx: click.Context, param: click.Parameter, values: tuple[float, ...]) -> float:
    if len(set(values)) > 1:
        click.echo(f"Note: only the last {param.opts[0]} counts: {values[-1]:g}.", err=True)
    return values[-1]


_limit = partial(click.option, type=float, multiple=True, callback=_last_value, help="Per run.")


@click.command()
@click.argument("paths", metavar="[PATH]...", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--solver",
    "solvers",
    multiple=True,
    metavar="NAME",
    help=f"{', '.join(SOLVERS)}, or your own as module:function. May be repeated.  "
    f"[default: {', '.join(PAPER_SOLVERS)}, unless there is a --command]",
)
@click.option(
    "--command",
    "commands",
    multiple=True,
    metavar="'NAME=PROGRAM ARGUMENTS'",
    help="Another program as a solver, started without a shell. {instance}, {seconds}, {threads} "
    "and {seed} are filled in. May be repeated.",
)
@search_options(multiple=True)
@_setting(
    "--warm-start/--no-warm-start",
    help="Whether a node inherits its parent's vertices.  [default: warm-start]",
)
@_setting("--epsilon", type=float, help="Rule d2's threshold.  [default: 1% of the objective]")
@_setting("--perturbation", type=float, help="Random perturbation, as a share of cost scale.")
@_setting("--seed", type=int, help="Seed of the solver's random choices.  [default: 0]")
@_setting("--master", type=click.Choice(CHOICES["master"]), help="The solver of SD's master.")
@_setting("--oracle", type=click.Choice(CHOICES["oracle"]), help="The tour oracle.")
@_setting(
    "--separation", type=click.Choice(CHOICES["separation"]), help="Where a MILP separates cuts."
)
@_setting("--root-only", is_flag=True, help="Stop a MILP after its root node.")
@_setting(
    "--stop-at-bound", metavar="NUMBER|sd", help="Stop a MILP at this bound, or at SD's root bound."
)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Any option of a solver, such as local_search=false. May be repeated.",
)
@click.option(
    "--repeats",
    type=click.IntRange(1, MOST_REPEATS),
    metavar="N",
    help="Make each run N times, with the seeds 0 to N - 1, as one configuration.",
)
@_limit("--time-limit", default=[60], show_default=True, metavar="SECONDS")
@_limit("--memory-limit", default=[math.inf], metavar="MB")
@click.option(
    "--threads",
    type=click.IntRange(0, MOST_THREADS),
    multiple=True,
    default=[1],
    show_default=True,
    metavar="N",
    help="Per run; 0 for all cores. Each count is stored and tabled apart.",
)
@jobs_option
@scheduler_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="results",
    show_default=True,
    help="The results folder.",
)
def run(
    paths: tuple[Path, ...],
    solvers: tuple[str, ...],
    commands: tuple[str, ...],
    assignments: tuple[str, ...],
    repeats: int | None,
    time_limit: float,
    memory_limit: float,
    threads: tuple[int, ...],
    workers: int,
    scheduler: str | None,
    out: Path,
    **options: Any,
) -> None:
    """Solve instances, and store each run. The same command again resumes.

    PATH is an instance file or a folder of them (default: instances). A solver option applies
    to those of the chosen solvers that have it. If it is given twice, both values are run.
    """
    from robustbench.campaign.runner import plan
    from robustbench.instances.files import find_instances, read_header
    from robustbench.solvers.config import configure_all

    solvers = solvers if solvers or commands else PAPER_SOLVERS
    configs = configure_all(solvers, _given_options(options, assignments))
    configs += map(_program, commands)
    budget = Budget(time_limit, memory_limit)
    counts = [_thread_count(count, workers, scheduler) for count in threads]
    instances = [read_header(path) for path in find_instances(paths or [Path("instances")])]
    if (copies := len(instances) - len({instance.checksum for instance in instances})) > 0:
        click.echo(f"Left out, as they repeat another instance's data: {copies}", err=True)
    jobs = plan(
        job
        for instance, config, count in product(instances, configs, counts)
        for job in CampaignJob(instance, config, budget, threads=count).repeated(repeats)
    )
    raise_failures(make_runs(jobs, out, workers, scheduler))


def _program(command: str) -> "SolverConfig":
    from robustbench.solvers.config import configure_program

    name, equals, line = command.partition("=")
    if not equals:
        raise InputError(f"--command takes NAME=PROGRAM ARGUMENTS, not {command!r}")
    try:
        # On Windows a backslash belongs to a path, and escapes nothing.
        words = shlex.split(line.replace("\\", "\\\\") if os.name == "nt" else line)
    except ValueError as error:
        raise InputError(f"--command {command!r}: {str(error).lower()}") from None
    return configure_program(name.strip(), words)


def _thread_count(threads: int, workers: int, scheduler: str | None) -> int:
    if scheduler is not None:
        if threads == 0:
            raise InputError("with --scheduler, --threads must be a number of cores, not 0")
        return threads
    cores = usable_cores()
    threads = threads or cores
    if threads > 1 and threads * workers > cores:
        click.echo(
            f"Warning: {workers} run(s) of {threads} threads share {cores} core(s), "
            "so their times will be too long.",
            err=True,
        )
    return threads


def _given_options(options: dict[str, Any], assignments: tuple[str, ...]) -> dict[str, Any]:
    given = {key: list(values) for key, values in options.items() if values}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        key = key.strip().replace("-", "_")
        if not key or not equals:
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        given.setdefault(key, []).append(value.strip())
    return given
