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
    solver's objective or a best known one. RESULTS are results folders (default: results), or a
    file of best known solutions.
    """
    from robustbench.campaign import verification

    listed = [path for path in results if path.suffix == ".json" and path.is_file()]
    for path in listed:
        _verify_best_known(path)
    folders = [path for path in results if path not in listed]
    if listed and not folders:
        return
    verdict = verification.verify(verification.stored_runs(folders or [Path("results")]), instances)
    show_verdict(verdict)
    if verdict.failures:
        raise click.ClickException(f"VERIFICATION FAILED ({len(verdict.failures)} above)")
    if not verdict.runs:
        raise click.ClickException("there is nothing to verify: every run ended in an error")


def _verify_best_known(path: Path) -> None:
    from robustbench.campaign import best_known

    entries = best_known.read(path).values()
    faults = list(best_known.faults(entries))
    for fault in faults:
        click.secho(printable(f"FAILED {fault}"), fg="red")
    proven = sum(entry.status == "optimal" for entry in entries)
    click.echo(
        f"Checked {len(entries)} solutions, {proven} of them listed as optimal: "
        f"{len(faults) or 'no'} faults."
    )
    if faults:
        raise click.ClickException(f"VERIFICATION FAILED ({len(faults)} above)")


def show_verdict(verdict: "Verdict") -> None:
    for record, fault in verdict.failures:
        click.secho(printable(f"FAILED {record.title}: {fault}"), fg="red")
    click.echo(
        f"Checked {verdict.runs} runs with {verdict.solutions} solutions "
        f"on {verdict.instances} instances: {len(verdict.failures) or 'no'} faults."
    )
    if verdict.errors:
        click.echo(f"Not checked, as they ended in an error: {verdict.errors} runs.")
