"""`robustbench verify`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.core.text import printable

if TYPE_CHECKING:
    from robustbench.campaign.verification import Verdict


@click.command()
@click.argument("results", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--instances",
    multiple=True,
    type=click.Path(path_type=Path),
    help="Where the instances are, if they have moved. May be repeated.",
)
def verify(results: tuple[Path, ...], instances: tuple[Path, ...]) -> None:
    """Check stored runs without the solvers that made them.

    Each solution must be feasible and have the stated worst case, and no bound may exceed any
    solver's objective. RESULTS are results folders (default: results).
    """
    from robustbench.campaign import verification

    verdict = verification.verify(verification.stored_runs(results or [Path("results")]), instances)
    show_verdict(verdict)
    if verdict.failures:
        raise click.ClickException(f"VERIFICATION FAILED ({len(verdict.failures)} above)")
    if not verdict.runs:
        raise click.ClickException("there is nothing to verify: every run ended in an error")


def show_verdict(verdict: "Verdict") -> None:
    for record, fault in verdict.failures:
        click.secho(printable(f"FAILED {record.instance}, {record.config}: {fault}"), fg="red")
    click.echo(
        f"Checked {verdict.runs} runs with {verdict.solutions} solutions "
        f"on {verdict.instances} instances: {len(verdict.failures) or 'no'} faults."
    )
    if verdict.errors:
        click.echo(f"Not checked, as they ended in an error: {verdict.errors} runs.")
