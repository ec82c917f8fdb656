"""`robustbench verify`"""

import math
import sys
import textwrap
import time
from collections.abc import Iterable
from contextlib import nullcontext
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fnmatch import fnmatch
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.core.files import STANDARD_INPUT
from robustbench.core.text import printable

if TYPE_CHECKING:
    import numpy as np

    from robustbench.campaign.verification import Verdict
    from robustbench.checker.check import Verdict as ProofVerdict
    from robustbench.checker.statement import Statement


# --------------------------------------------------------------------------------------------------
# Checking a proof: its progress, and its verdict in words.


_SECONDS_PER_LINE = 5.0
_DIGITS = 12
_MOST_RULES = _MOST_NUMBERS = 20
"""How many rules, and how many numbers of one list in the instance, are shown."""
_MEASURES = {"cost": "worst case", "regret": "worst regret", "cvar": "CVaR"}


def _verify_proof(path: Path) -> None:
    from robustbench.checker.check import check
    from robustbench.checker.statement import ProofError
    from robustbench.core.compiled.jit import announcing

    name = "standard input" if path == STANDARD_INPUT else printable(str(path))
    last_line = time.monotonic()

    def show_progress(leaves: int) -> None:
        nonlocal last_line
        if time.monotonic() > last_line + _SECONDS_PER_LINE and leaves:
            last_line = time.monotonic()
            click.echo(f"{leaves:,} leaves checked", err=True)

    def announce(_: str) -> None:
        click.echo("Compiling the checker. This happens once.", err=True)

    try:
        with (
            nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb") as file,
            announcing(announce),
        ):
            verdict = check(file, show_progress)
    except ProofError as error:
        raise click.ClickException(f"PROOF REFUSED: {name}: {error}") from None
    click.echo(f"{name}: the proof holds.\n{_described(verdict)}")


def _described(verdict: "ProofVerdict") -> str:
    """A proof holds no labels, so its variables and nodes are shown by their numbers from 0."""
    statement = verdict.statement
    facts = [("Instance", _problem(statement)), ("Criterion", _criterion(statement))]
    facts += [("Rule", _rule(row)) for row in statement.rules[:_MOST_RULES]] or [("Rules", "none")]
    if (left_out := len(statement.rules) - _MOST_RULES) > 0:
        facts.append(("Rules", f"{left_out:,} more are not shown"))
    if statement.kind == "knapsack":
        facts.append(("Capacity", _rule(statement.capacity_row)))
    facts += [("SHA-256", statement.digest), ("Leaves", f"{verdict.leaves:,}")]
    if verdict.chosen is not None:
        facts.append(("Solution", _solution(statement, verdict.chosen)))
    lines = [
        textwrap.fill(text, 100, initial_indent=f"{name + ':':11}", subsequent_indent=" " * 11)
        for name, text in facts
    ]
    return "\n".join([*lines, *_conclusion(verdict, "the proof's solution")])


def _conclusion(verdict: "ProofVerdict", solution: str) -> list[str]:
    """Each figure is rounded away from what is proven, so that the sentence stays true."""
    if verdict.is_infeasible:
        return ["Proven:    there is no solution."]
    statement, measure = verdict.statement, _MEASURES[verdict.statement.criterion]
    if statement.has_profits and statement.criterion != "regret":
        has = f"a profit of at least {_rounded(-verdict.value, ROUND_FLOOR)}"
        beats = f"a profit above {_rounded(-verdict.bound, ROUND_CEILING)}"
    else:
        has = f"at most {_rounded(verdict.value, ROUND_CEILING)}"
        beats = f"below {_rounded(verdict.bound, ROUND_FLOOR)}"
    lines = [f"Proven:    no solution's {measure} is {beats}."]
    if verdict.chosen is not None:
        lines.append(f"Proven:    the {measure} of {solution} is {has}.")
    if not verdict.has_both_ends:
        return [*lines, "It does not show a solution to be optimal."]
    if verdict.value <= verdict.bound:
        return [*lines, "So that solution is optimal, exactly."]
    gap = f"the gap is {_rounded(verdict.value - verdict.bound, ROUND_CEILING, digits=2)}"
    if verdict.is_optimal:
        return [*lines, f"So that solution is optimal to within {verdict.tolerance:.2g}: {gap}."]
    return [*lines, f"It does not show a solution to be optimal: {gap}."]


def _problem(statement: "Statement") -> str:
    graph = f"{statement.nodes} nodes and {statement.size} edges"
    return {
        "mst": f"a spanning tree in a graph of {graph}",
        "tsp": f"a tour in a graph of {graph}",
        "path": f"a path from node {statement.source} to node {statement.target} in "
        f"{'a directed' if statement.directed else 'an undirected'} graph of {graph}",
        "assignment": f"an assignment of {statement.left} to {statement.nodes - statement.left} "
        f"members, by {statement.size} possible pairs",
        "selection": f"a selection of {statement.count} of {statement.size} items",
        "knapsack": f"a knapsack of {statement.size} items",
    }[statement.kind]


def _criterion(statement: "Statement") -> str:
    sign, noun = (-1, "profits") if statement.has_profits else (1, "costs")
    text = f"the {_MEASURES[statement.criterion]} over {len(statement.costs)} scenario(s) of {noun}"
    if statement.criterion == "cvar":
        chances = statement.probabilities
        text += f"; tail {statement.tail:.{_DIGITS}g}; "
        if (chances == chances[0]).all():
            text += "equal probabilities"
        else:
            text += f"probabilities in the ratio {_numbers(chances)}"
    if statement.criterion != "regret" and statement.constants.any():
        text += f"; constants {_numbers(sign * statement.constants + 0.0)}"
    return text


def _rule(row: "np.ndarray") -> str:
    """The proof holds a lower limit as an upper one on the negated amounts."""
    sign, relation = (-1, ">=") if row[:-1].max() <= 0 and row[:-1].any() else (1, "<=")
    (used,) = row[:-1].nonzero()
    terms = (f"{sign * row[j]:+.{_DIGITS}g}*x{j}" for j in used[:_MOST_NUMBERS])
    left_side = _listed(terms, len(used), " ").removeprefix("+") or "0"
    return f"{left_side} {relation} {sign * row[-1] + 0.0:.{_DIGITS}g}"


def _solution(statement: "Statement", chosen: list[int]) -> str:
    names = [f"x{j}" for j in sorted(chosen)]
    if len(statement.ends):
        ends = statement.ends[sorted(chosen)].tolist()
        names = [f"{name}({tail},{head})" for name, (tail, head) in zip(names, ends, strict=True)]
    return " ".join(names) or "nothing is chosen"


def _numbers(values: "np.ndarray") -> str:
    return _listed((f"{value:.{_DIGITS}g}" for value in values[:_MOST_NUMBERS]), len(values), ", ")


def _listed(first: Iterable[str], count: int, separator: str) -> str:
    rest = f" (and {count - _MOST_NUMBERS:,} more)" if count > _MOST_NUMBERS else ""
    return separator.join(first) + rest


def _rounded(number: Fraction | float, direction: str, digits: int = _DIGITS) -> str:
    if isinstance(number, float) and math.isinf(number):
        return str(number)
    return f"{Context(digits, direction).divide(*Fraction(number).as_integer_ratio()):g}"


# --------------------------------------------------------------------------------------------------
# The command, and its check of stored runs.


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
            _verify_proof(path)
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
        click.echo("\n".join(_conclusion(verdict, "the listed solution")))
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
