"""`robustbench table`."""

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
def table(results: tuple[Path, ...], out: Path | None) -> None:
    """Print tables, and save them as CSV, Markdown and LaTeX.

    Reads the RESULTS folders (default: results) and writes to the subfolder tables: the paper's
    Tables 1 to 5 as far as they were run, a summary, totals, speed-ups, and the best objective and
    bound of each instance, which is saved but not printed.
    """
    runs = load_runs(results)

    from robustbench.report.formats import as_text
    from robustbench.report.outputs import make_tables, save_tables

    tables = make_tables(runs)
    paths = save_tables(tables, output_folder(results, out), noting_once())
    click.echo(as_text(each for each in tables if each.name != "best_known"), nl=False)
    click.echo(f"Saved {len(tables)} tables (.csv, .md, .tex) in {paths[0].parent}", err=True)
