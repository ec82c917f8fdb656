"""`robustbench verify`"""

from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.cli.verify_proof import verify_proof
from robustbench.core.opening import STANDARD_INPUT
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
@click.option(
    "--prove",
    metavar="NAMES",
    help="Solve these best known entries again, and check their proofs. Takes 'tsp-*' and such.",
)
def verify(results: tuple[Path, ...], instances: tuple[Path, ...], prove: str | None) -> None:
    """Check a proof, or stored runs, without the solvers that made them.

    A proof is a file from `solve --proof`, or - for standard input. It is checked in exact
    arithmetic: its solution, that its leaves cover all solutions, and each leaf's bound.

    Of runs, each solution must be feasible and have the stated worst case, and no bound may exceed
    any solver's objective or a best known one. RESULTS are results folders (default: results), or a
    file of best known solutions.
    """
    files = [path for path in results if _is_proof(path) or _is_best_known(path)]
    if prove is not None and not (results and all(map(_is_best_known, results))):
        raise click.UsageError("--prove needs a file of best known solutions, and nothing else")
    for path in files:
        if prove is not None:
            _prove_best_known(path, prove)
        elif _is_proof(path):
            verify_proof(path)
        else:
            _verify_best_known(path)
    folders = [path for path in results if path not in files]
    if files and not folders:
        return

    from robustbench.campaign import verification

    verdict = verification.verify(verification.stored_runs(folders or [Path("results")]), instances)
    show_verdict(verdict)
    if verdict.failures:
        raise click.ClickException(f"VERIFICATION FAILED ({len(verdict.failures)} above)")
    if not verdict.runs:
        raise click.ClickException("there is nothing to verify: every run ended in an error")


def _is_proof(path: Path) -> bool:
    is_data = path.is_fifo() or (path.is_file() and path.suffix not in (".json", ".csv"))
    return is_data or path == STANDARD_INPUT


def _is_best_known(path: Path) -> bool:
    return path.suffix == ".json" and path.is_file()


def _verify_best_known(path: Path) -> None:
    from robustbench.campaign import best_known

    entries = best_known.read(path).values()
    faults = list(best_known.faults(entries))
    for fault in faults:
        click.secho(printable(f"FAILED {fault}"), fg="red")
    proven = sum(entry.status == "optimal" for entry in entries)
    checked = sum(entry.proof_checked for entry in entries)
    click.echo(
        f"Checked {len(entries)} solutions, {proven} of them listed as optimal "
        f"and {checked} with a checked proof: "
        f"{len(faults) or 'no'} faults."
    )
    if faults:
        raise click.ClickException(f"VERIFICATION FAILED ({len(faults)} above)")


def _prove_best_known(path: Path, pattern: str) -> None:
    from robustbench.campaign import best_known, checks
    from robustbench.campaign.best_known_proofs import is_proven_again
    from robustbench.core.result import Limits

    entries = [entry for name, entry in best_known.read(path).items() if fnmatch(name, pattern)]
    if not entries:
        raise click.ClickException(printable(f"{path}: no entry is named {pattern}"))
    for entry in entries:
        try:
            is_proven = is_proven_again(entry, Limits(), partial(click.echo, err=True))
        except checks.WrongAnswer as fault:
            raise click.ClickException(f"VERIFICATION FAILED: {entry.instance}: {fault}") from None
        if not is_proven:
            raise click.ClickException(f"{entry.instance}: the proof does not close the gap")
        click.echo(f"{entry.instance}: the proof holds, and the optimum is {entry.objective:.9g}.")


def show_verdict(verdict: "Verdict") -> None:
    for record, fault in verdict.failures:
        click.secho(printable(f"FAILED {record.title}: {fault}"), fg="red")
    click.echo(
        f"Checked {verdict.runs} runs with {verdict.solutions} solutions "
        f"on {verdict.instances} instances: {len(verdict.failures) or 'no'} faults."
    )
    if verdict.errors:
        click.echo(f"Not checked, as they ended in an error: {verdict.errors} runs.")
