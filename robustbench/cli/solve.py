"""`robustbench solve`: one problem from the user's own data."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from robustbench.core.errors import InputError
from robustbench.inputs.request import PROBLEMS, UNCERTAINTIES, Dialect, Request
from robustbench.solvers.registry import SOLVERS

if TYPE_CHECKING:
    from robustbench.inputs.load import LabelledInstance

_INTERRUPTED = 130
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}
_DECIMALS = {"point": ".", "comma": ","}
_EXACT_SOLVERS = [name for name, solver in SOLVERS.items() if not solver.root_only]
_FILE = click.Path(dir_okay=False, path_type=Path)


def _mark(option: str, marks: dict[str, str], text: str) -> Callable[[Any], Any]:
    """An option that takes a character by its name, or as it is."""

    def character(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
        if value not in (None, *marks, *marks.values()):
            raise click.BadParameter(f"{value!r} is not one of {', '.join(marks)}")
        return value and marks.get(value, value)

    return click.option(option, metavar=f"[{'|'.join(marks)}]", callback=character, help=text)


@click.command(short_help="Solve one problem from your own data.")
@click.argument("path", metavar="FILE", type=_FILE)
@click.option("--problem", type=click.Choice(PROBLEMS), help="[default: mst]")
@click.option(
    "--count", type=click.IntRange(0), metavar="N", help="How many items a selection chooses."
)
@click.option("--costs", type=_FILE, help="The costs, if FILE is a model or a graph file.")
@click.option("--oracle", metavar="MODULE:FUNCTION", help="Your solver for the certain problem.")
@click.option(
    "--label-columns",
    type=click.IntRange(1, 9),
    metavar="N",
    help="Columns before the costs, for --oracle and selection.  [default: 1]",
)
@click.option(
    "--criterion",
    type=click.Choice(["cost", "regret"]),
    default="cost",
    show_default=True,
    help="Regret is a cost's excess over the scenario's own optimum.",
)
@click.option("--constants", type=_FILE, help="A table of what each scenario adds to every cost.")
@click.option(
    "--uncertainty",
    type=click.Choice(UNCERTAINTIES),
    help="What the columns of numbers describe.  [default: scenarios, or as the options imply]",
)
@click.option("--budget", type=float, help="Budgeted: how many costs may rise.")
@click.option("--rhs", type=_FILE, help="Polytope: a table of the inequalities' right-hand sides.")
@click.option("--radius", type=float, help="Ellipsoid: its radius.  [default: 1]")
@click.option("--covariance", type=_FILE, help="Ellipsoid: its matrix, as a table or .npy.")
@click.option(
    "--solver", type=click.Choice(_EXACT_SOLVERS), default="bb-sd-plus", show_default=True
)
@click.option(
    "--time-limit", default=math.inf, metavar="SECONDS", help="Then return the best so far."
)
@click.option("--gap", default=0.0, help="Stop at this relative gap, such as 0.01 for 1%.")
@click.option("--json", "as_json", is_flag=True, help="Print the answer as one JSON object.")
@click.option("--out", type=_FILE, help="Write the solution to a .csv or .json file.")
@click.option("--plot", type=_FILE, help="Draw its cost in each scenario: .png, .pdf or .svg.")
@click.option("--save-instance", type=_FILE, help="Write a .json instance for `run`, and stop.")
@click.option("--force", is_flag=True, help="Overwrite output files that exist.")
@_mark("--separator", _SEPARATORS, "Between a table's cells.  [default: detected]")
@_mark("--decimal", _DECIMALS, "In a table's numbers.  [default: detected]")
@click.option("--encoding", help="Such as cp1252.  [default: detected]")
@click.option(
    "--header-row",
    type=click.IntRange(0),
    metavar="N",
    help="0 if there is none.  [default: detected]",
)
def solve(
    criterion: str,
    solver: str,
    time_limit: float,
    gap: float,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    save_instance: Path | None,
    force: bool,
    **inputs: Any,
) -> None:
    """Find the solution whose worst case is least.

    FILE is a CSV or TSV table with a header and a row for each edge: two node labels, then one
    cost for each scenario. For a selection or your own oracle, a row has one label. FILE may
    also be a .npy or .npz array, an instance, an LP or MPS model, or a graph file of the paper's
    authors.

    \b
      robustbench solve network.csv
      robustbench solve cities.csv --problem tsp --time-limit 60 --out tour.csv
      robustbench solve model.lp --costs costs.csv --criterion regret

    Ctrl-C stops the search and prints the best solution so far.
    """
    from robustbench import api
    from robustbench.cli.solve_progress import ProgressLine, note, stdout_to_stderr
    from robustbench.core.result import Limits
    from robustbench.instances.files import SUFFIX
    from robustbench.report import solution
    from robustbench.report import solution_files as files
    from robustbench.solvers.explain import solve_and_explain

    line = ProgressLine()
    limits = Limits(time_limit, gap, line)
    if save_instance and (out or plot or as_json):
        raise InputError("--save-instance does not solve, so --out, --plot and --json do not apply")
    if save_instance and inputs["oracle"]:
        raise InputError("--save-instance does not go with --oracle: an instance holds no code")
    given = [value for value in inputs.values() if isinstance(value, Path)]
    targets = (out, files.SOLUTION_SUFFIXES), (plot, files.PICTURE_SUFFIXES)
    for target, suffixes in targets:
        if target:
            files.check_target(target, suffixes, given, force)
    if save_instance:  # The writer itself refuses a file that holds different data.
        files.check_target(save_instance, [SUFFIX], given, force=True)
    with stdout_to_stderr():
        user = _load(inputs, note)
        if user.instance.uncertainty.kind != "scenarios" and (plot or criterion == "regret"):
            option = "--plot" if plot else "--criterion regret"
            raise InputError(f"{option} needs scenarios, not {user.instance.uncertainty.kind} sets")
        if save_instance:
            _save(user, criterion, save_instance, force, note)
            return
        try:
            search = partial(api.solve, solver=solver)
            record = solve_and_explain(user, search, criterion, limits, note)
        finally:
            line.close()
    try:
        click.echo(solution.as_json(record) if as_json else _encodable(record), nl=False)
    finally:  # Even if the reader of stdout has gone.
        for target in filter(None, (out, plot)):
            written = files.write_solution(record, target, force)
            note(f"Wrote {target}" if written else f"There is no solution to write to {target}")
    if record["status"] == "interrupted":
        raise click.exceptions.Exit(_INTERRUPTED)
    if record["status"] == "error":
        raise click.ClickException(f"{solver} failed")


def _load(inputs: dict[str, Any], note: Callable[[str], object]) -> "LabelledInstance":
    from robustbench.inputs.load import load
    from robustbench.inputs.oracle import import_oracle

    dialect = Dialect(**{name: inputs.pop(name) for name in vars(Dialect())})
    reference = inputs.pop("oracle")
    oracle = None if reference is None else import_oracle(reference)
    user = load(Request(**inputs, oracle=oracle, dialect=dialect), note)
    note(f"Read {inputs['path']}: {user.summary()}")
    return user


def _save(
    user: "LabelledInstance", criterion: str, path: Path, force: bool, note: Callable[[str], object]
) -> None:
    from robustbench.instances.files import write_instance
    from robustbench.solvers.explain import with_regret

    instance = replace(user.instance, name=path.stem)
    if criterion == "regret":
        instance = with_regret(instance, math.inf, note)
    write_instance(instance, path, overwrite=force)
    note(f"Wrote {path}, for `robustbench run`")


def _encodable(record: dict[str, Any]) -> str:
    """The answer as text. A label that stdout's encoding lacks must not cost the result."""
    from robustbench.report.solution import as_text

    encoding = sys.stdout.encoding or "utf-8"
    return as_text(record).encode(encoding, "backslashreplace").decode(encoding)
