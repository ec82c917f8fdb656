"""`robustbench report`."""

from pathlib import Path

import click

from robustbench.cli.results import (
    load_runs,
    noting_once,
    out_option,
    output_folder,
    results_argument,
)


@click.command()
@results_argument
@out_option
def report(results: tuple[Path, ...], out: Path | None) -> None:
    """Write one HTML page of the results, beside the paper's.

    Reads the RESULTS folders (default: results), writes report.html and prints its path.
    """
    runs = load_runs(results, history=True)

    from robustbench.report.outputs import write_report

    click.echo(write_report(runs, output_folder(results, out), noting_once()))
