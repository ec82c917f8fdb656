"""`robustbench verify`"""

import math
from fnmatch import fnmatch
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.cli.verify_proof import conclusion, verify_proof
from robustbench.core.opening import STANDARD_INPUT
from robustbench.core.text import printable

if TYPE_CHECKING:
    from robustbench.campaign.verification import Verdict

_SEARCH_SECONDS = 0.05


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
@click.option(
    "--time-limit",
    type=float,
    metavar="SECONDS",
    help="For each best known entry: the search for a better solution, or with --prove for a "
    f"proof.  [default: {_SEARCH_SECONDS:g}; none with --prove]",
)
def verify(
    results: tuple[Path, ...],
    instances: tuple[Path, ...],
    prove: str | None,
    time_limit: float | None,
) -> None:
    """Check a proof, or stored runs, without the solvers that made them.

    A proof is a file from `solve --proof`, or - for standard input. It is checked in exact
    arithmetic: its solution, that its leaves cover all solutions, and each leaf's bound.

    Of runs, each solution must be feasible and have the stated worst case, and no bound may exceed
    any solver's objective or a best known one. RESULTS are results folders (default: results), or a
    file of best known solutions. A short search tries to refute each bound in such a file, and
    only --prove confirms one.
    """
    files = [path for path in results if _is_proof(path) or _is_best_known(path)]
    if prove is not None and not (results and all(map(_is_best_known, results))):
        raise click.UsageError("--prove needs a file of best known solutions, and nothing else")
    if time_limit is not None and not any(map(_is_best_known, results)):
        raise click.UsageError("--time-limit needs a file of best known solutions")
    if time_limit is not None and not time_limit >= 0:
        raise click.UsageError(f"--time-limit must be 0 or more seconds, not {time_limit:g}")
    for path in files:
        if prove is not None:
            _prove_best_known(path, prove, math.inf if time_limit is None else time_limit)
        elif _is_proof(path):
            verify_proof(path)
        else:
            _verify_best_known(path, _SEARCH_SECONDS if time_limit is None else time_limit)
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


def _verify_best_known(path: Path, seconds: float) -> None:
    from robustbench.campaign import best_known

    entries = best_known.read(path).values()
    audit = best_known.audit(entries, seconds)
    for fault in audit.faults:
        click.secho(printable(f"FAILED {fault}"), fg="red")
    click.echo(
        f"Checked now: {audit.solutions} of {len(entries)} solutions are feasible, and have the "
        f"stated worst case. Their bounds were held against other solutions: "
        f"{len(audit.faults) or 'no'} faults."
    )
    if audit.searched:
        click.echo(
            f"Searched now: {audit.searched} instances, for {seconds:g} s each. "
            f"{audit.optima_reached} searches ended with the listed optimum, without a proof."
        )
    optima = sum(entry.status == "optimal" for entry in entries)
    click.echo(
        f"Only claimed by the file: each bound, that {optima} solutions are optimal, and that "
        f"{sum(entry.proof_checked for entry in entries)} had a proof checked. "
        "--prove NAMES checks proofs now."
    )
    if audit.faults:
        raise click.ClickException(f"VERIFICATION FAILED ({len(audit.faults)} above)")


def _prove_best_known(path: Path, pattern: str, seconds: float) -> None:
    from robustbench.campaign import best_known, best_known_proofs, checks

    entries = [entry for name, entry in best_known.read(path).items() if fnmatch(name, pattern)]
    if not entries:
        raise click.ClickException(printable(f"{path}: no entry is named {pattern}"))
    proven = faults = 0
    for entry in entries:
        try:
            verdict = best_known_proofs.prove(entry, seconds)
        except checks.WrongAnswer as fault:
            click.secho(printable(f"FAILED {entry.instance}: {fault}"), fg="red")
            faults += 1
            continue
        click.echo(f"{printable(entry.instance)}: the proof holds.")
        click.echo("\n".join(conclusion(verdict, "the listed solution")))
        proven += verdict.is_optimal
    click.echo(f"Proven optimal now: {proven} of {len(entries)} solutions.")
    if faults:
        raise click.ClickException(f"VERIFICATION FAILED ({faults} above)")
    # A time limit is a result. Without one, each proof must close its gap.
    if proven < len(entries) and seconds == math.inf:
        raise click.ClickException(f"{len(entries) - proven} proof(s) do not close the gap")


def show_verdict(verdict: "Verdict") -> None:
    for record, fault in verdict.failures:
        click.secho(printable(f"FAILED {record.title}: {fault}"), fg="red")
    click.echo(
        f"Checked {verdict.runs} runs with {verdict.solutions} solutions "
        f"on {verdict.instances} instances: {len(verdict.failures) or 'no'} faults."
    )
    if verdict.errors:
        click.echo(f"Not checked, as they ended in an error: {verdict.errors} runs.")
