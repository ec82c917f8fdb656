"""`robustbench profile`."""

from pathlib import Path

import click

from robustbench.cli.results import (
    load_runs,
    noting_once,
    out_option,
    output_folder,
    results_argument,
)
from robustbench.core.errors import InputError


@click.command()
@results_argument
@click.option(
    "--metric",
    "metrics",
    type=click.Choice(["time", "iterations", "nodes"]),
    multiple=True,
    help="What to compare; repeatable.  [default: time]",
)
@click.option("--by-scenarios", is_flag=True, help="One panel for each scenario count.")
@click.option(
    "--config",
    "configs",
    metavar="NAME",
    multiple=True,
    help="Only this configuration, or all of this solver's; repeatable.",
)
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    multiple=True,
    default=["png"],
    show_default=True,
    help="File format; repeatable.",
)
@out_option
def profile(
    results: tuple[Path, ...],
    metrics: tuple[str, ...],
    by_scenarios: bool,
    configs: tuple[str, ...],
    formats: tuple[str, ...],
    out: Path | None,
) -> None:
    """Draw Dolan-Moré performance profiles.

    Reads the RESULTS folders (default: results), writes to the subfolder profiles and prints the
    files' paths. Without --metric and --by-scenarios it also draws the paper's three figures, as
    far as they were run.
    """
    runs = load_runs(results)

    from robustbench.report.outputs import make_charts, save_charts
    from robustbench.report.runs import select

    charts = make_charts(select(runs, configs) if configs else runs, metrics, by_scenarios)
    if not charts:
        raise InputError(f"none of these runs counts {' or '.join(metrics or ['time'])}")
    for path in save_charts(charts, output_folder(results, out), formats, noting_once()):
        click.echo(path)
