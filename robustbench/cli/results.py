"""`robustbench table`, `profile` and `report`: the commands that read RESULTS folders."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.core.errors import InputError
from robustbench.core.text import Note

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_FOLDER = Path("results")

results_argument = click.argument("results", nargs=-1, type=click.Path(path_type=Path))
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder to write in.  [default: the RESULTS folder, or results if there are several]",
)
grouping_option = click.option(
    "--group-by",
    "grouping",
    metavar="class|folder|problem|COLUMN",
    multiple=True,
    default=["class"],
    show_default=True,
    help="Which instances of one problem and set are pooled: those of a class, those of a folder, "
    "all, or those with one value in a column of runs.csv, such as beta; repeatable. The class of "
    "your own files is their folder.",
)
config_option = click.option(
    "--config",
    "configs",
    metavar="NAME",
    multiple=True,
    help="Only this configuration, or all of this solver's; repeatable.",
)
shift_option = click.option(
    "--shift",
    type=float,
    metavar="SECONDS",
    help="The shift of the geometric mean of the times.  [default: 1]",
)


def load_runs(
    folders: Sequence[Path],
    grouping: Sequence[str],
    history: bool = False,
    shift: float | None = None,
) -> "pd.DataFrame":
    """The runs of all folders, after a warning about whatever makes them hard to compare."""
    from robustbench.campaign.store import read_runs
    from robustbench.report.runs import SHIFT, caveats, normalise

    shift = SHIFT if shift is None else shift
    if not 0 <= shift < math.inf:
        raise InputError(f"--shift must be a number of seconds from 0 on, not {shift}")
    runs = normalise(read_runs(folders or [DEFAULT_FOLDER], history=history), grouping, shift)
    for caveat in caveats(runs):
        click.echo(f"Warning: {caveat}", err=True)
    return runs


def noting_once() -> Note:
    """Several pictures may give cause for the same warning."""
    return cache(lambda message: click.echo(message, err=True))


def output_folder(folders: Sequence[Path], out: Path | None) -> Path:
    if out or len(folders) != 1:
        return out or DEFAULT_FOLDER
    return folders[0].parent if folders[0].is_file() else folders[0]


@click.command()
@results_argument
@click.option(
    "--table", "names", metavar="NAME", multiple=True, help="Only this table; repeatable."
)
@click.option(
    "--columns",
    metavar="NAME,NAME",
    multiple=True,
    help="The figures to show, in this order: names from a table's CSV file, or columns of "
    "runs.csv, whose means are taken.",
)
@config_option
@shift_option
@grouping_option
@out_option
def table(
    results: tuple[Path, ...],
    names: tuple[str, ...],
    columns: tuple[str, ...],
    configs: tuple[str, ...],
    shift: float | None,
    grouping: tuple[str, ...],
    out: Path | None,
) -> None:
    """Print tables, and save them as CSV, Markdown and LaTeX.

    Reads the RESULTS folders (default: results) and writes to the subfolder tables: the paper's
    Tables 1 to 5 as far as they were run, a summary, totals, the quality of the solutions, the
    bounds and the speed-ups. Two tables with a row for each instance are saved but not printed.
    """
    runs = load_runs(results, grouping, shift=shift)

    from robustbench.report.outputs import chosen_tables, make_tables, save_tables
    from robustbench.report.runs import select
    from robustbench.report.table import as_text, counted

    runs = select(runs, configs) if configs else runs
    tables = make_tables(runs, [name.strip() for text in columns for name in text.split(",")])
    # If all runs seek the optimum, the totals say enough about their bounds.
    unprinted = ["instances", "best_known", *([] if runs["root_only"].any() else ["bounds"])]
    if names:
        tables, unprinted = chosen_tables(tables, names), []
    paths = save_tables(tables, output_folder(results, out), noting_once())
    click.echo(as_text(each for each in tables if each.name not in unprinted), nl=False)
    saved = counted(len(tables), "table")
    click.echo(f"Saved {saved} (.csv, .md, .tex) in {paths[0].parent}", err=True)


@click.command()
@results_argument
@click.option(
    "--metric",
    "metrics",
    type=click.Choice(
        ["time", "iterations", "nodes", "quality", "bound", "primal-integral", "time-to-best"]
    ),
    multiple=True,
    help="What to compare; repeatable.  [default: time; with a heuristic also quality and "
    "primal-integral; with the status bound also bound]",
)
@click.option(
    "--against",
    "columns",
    metavar="COLUMN",
    multiple=True,
    help="Draw each run's time, or its --metric, against this size or parameter; repeatable.",
)
@click.option("--by-scenarios", is_flag=True, help="One panel for each scenario count.")
@click.option(
    "--scatter",
    "pairs",
    nargs=2,
    metavar="NAME NAME",
    multiple=True,
    help="Draw the times of these two configurations against each other; repeatable.",
)
@click.option(
    "--progress",
    "instances",
    metavar="INSTANCE",
    multiple=True,
    help="Draw the solutions and bounds on this instance over time; repeatable.",
)
@config_option
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    multiple=True,
    default=["png"],
    show_default=True,
    help="File format; repeatable.",
)
@grouping_option
@out_option
def profile(
    results: tuple[Path, ...],
    metrics: tuple[str, ...],
    columns: tuple[str, ...],
    by_scenarios: bool,
    pairs: tuple[tuple[str, str], ...],
    instances: tuple[str, ...],
    configs: tuple[str, ...],
    formats: tuple[str, ...],
    grouping: tuple[str, ...],
    out: Path | None,
) -> None:
    """Draw performance profiles and other figures.

    Reads the RESULTS folders (default: results), writes to the subfolder profiles and prints the
    files' paths. If no figure is asked for, it also draws the paper's three, as far as they were
    run.
    """
    runs = load_runs(results, grouping, history=bool(instances))

    from robustbench.report.charts import progress_chart, scatter_chart, trend_chart
    from robustbench.report.outputs import make_charts, save_charts
    from robustbench.report.runs import distinct, select

    runs = distinct(select(runs, configs) if configs else runs)
    charts = [scatter_chart(runs, *pair) for pair in pairs]
    charts += [progress_chart(runs, name) for name in instances]
    charts += [trend_chart(runs, name, each) for name in columns for each in metrics or ["time"]]
    if (metrics and not columns) or by_scenarios or not charts:
        if not (profiles := make_charts(runs, metrics, by_scenarios)):
            if "bound" in metrics:
                raise InputError(
                    "no run has a bound on an instance with a known solution; "
                    "run a solver or a heuristic beside the bounds"
                )
            raise InputError(f"none of these runs counts {' or '.join(metrics or ['time'])}")
        charts += profiles
    for path in save_charts(charts, output_folder(results, out), formats, noting_once()):
        click.echo(path)


@click.command()
@results_argument
@shift_option
@grouping_option
@out_option
def report(
    results: tuple[Path, ...], shift: float | None, grouping: tuple[str, ...], out: Path | None
) -> None:
    """Write one HTML page of the results.

    Reads the RESULTS folders (default: results), writes report.html and prints its path.
    """
    runs = load_runs(results, grouping, history=True, shift=shift)

    from robustbench.report.outputs import write_report

    click.echo(write_report(runs, output_folder(results, out), noting_once()))
