"""`robustbench verify` on a proof: its progress, and its verdict in words."""

import math
import sys
import time
from contextlib import nullcontext
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.core.opening import STANDARD_INPUT
from robustbench.core.text import printable

if TYPE_CHECKING:
    from robustbench.checker.check import Verdict

_SECONDS_PER_LINE = 5.0
_DIGITS = 12
_MEASURES = {"cost": "worst case", "regret": "worst regret", "cvar": "CVaR"}


def verify_proof(path: Path) -> None:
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
    click.echo(f"{name}: the proof holds.\n{described(verdict)}")


def described(verdict: "Verdict") -> str:
    statement, measure = verdict.statement, _MEASURES[verdict.statement.criterion]
    lines = [
        f"Instance: {statement.kind} on {statement.size} variables, with {len(statement.costs)} "
        f"scenario(s) and {len(statement.rules)} limit(s) from rules",
        f"SHA-256:  {statement.digest}",
        f"Leaves:   {verdict.leaves:,}",
    ]
    if verdict.is_infeasible:
        return "\n".join([*lines, "Proven:   there is no solution."])
    # Each figure is rounded away from what is proven, so that the sentence stays true.
    value, bound = _rounded(verdict.value, ROUND_CEILING), _rounded(verdict.bound, ROUND_FLOOR)
    has, beats = f"at most {value}", f"below {bound}"
    if statement.has_profits and statement.criterion != "regret":
        value, bound = (
            _rounded(-verdict.value, ROUND_FLOOR),
            _rounded(-verdict.bound, ROUND_CEILING),
        )
        has, beats = f"a profit of at least {value}", f"a profit above {bound}"
    lines.append(f"Proven:   no solution's {measure} is {beats}.")
    if verdict.chosen is not None:
        lines.append(f"Proven:   the {measure} of the proof's solution is {has}.")
    if verdict.is_optimal and verdict.value <= verdict.bound:
        lines.append("So that solution is optimal, exactly.")
    elif verdict.is_optimal:
        gap = f"{float(verdict.value - verdict.bound):.2g}"
        lines.append(
            f"So that solution is optimal to within {verdict.tolerance:.2g}: the gap is {gap}."
        )
    else:
        lines.append("It does not show a solution to be optimal.")
    return "\n".join(lines)


def _rounded(number: Fraction | float, direction: str) -> str:
    if isinstance(number, float) and math.isinf(number):
        return str(number)
    return f"{Context(_DIGITS, direction).divide(*Fraction(number).as_integer_ratio()):g}"
