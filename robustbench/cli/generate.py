"""`robustbench generate`"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from robustbench.core.errors import InputError
from robustbench.instances import suite as suites
from robustbench.instances.classes import CLASSES, family_problems
from robustbench.instances.tsplib import Library
from robustbench.uncertainty.registry import SETS

_SHAPES = {kind.shape.name: kind for kind in SETS.values() if kind.shape.name != "scenarios"}
"""The sets that bring an option of their own. `--scenarios` also serves the paper's recipes."""
_MOST_VALUES = 100_000


class _Numbers(click.ParamType):
    """Lists and ranges, such as `20,30` or `1-5,8`."""

    name = "list"

    def __init__(self, fractions: bool = False) -> None:
        self.fractions = fractions

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        numbers: list[float] = []
        for item in (item.strip() for item in value.split(",")):
            if match := re.fullmatch(r"([0-9]{1,30})(?:\s*[-–]\s*([0-9]{1,30}))?", item):
                first, last = int(match[1]), int(match[2] or match[1])
                if last < first:
                    self.fail(f"the range {item!r} runs backwards", param, ctx)
                if len(numbers) + last - first >= _MOST_VALUES:
                    self.fail(f"{item!r} is past the limit of {_MOST_VALUES:,} values", param, ctx)
                numbers += range(first, last + 1)
            elif self.fractions and re.fullmatch(r"([0-9]+\.?|\.[0-9])[0-9]*([eE]-?[0-9]+)?", item):
                numbers.append(float(item))
            else:
                kind = "number" if self.fractions else "whole number"
                self.fail(f"{item!r} is not a positive {kind} or a range like 1-10", param, ctx)
        return numbers


def _list_option(*names: str, help: str, fractions: bool = False) -> Any:
    """Given twice, the option takes both lists."""
    return click.option(
        *names,
        type=_Numbers(fractions),
        multiple=True,
        callback=lambda ctx, param, lists: [number for numbers in lists for number in numbers],
        help=help,
    )


def _shape_options(command: Any) -> Any:
    for name, kind in reversed(_SHAPES.items()):
        text = f"Family of {kind.kind} sets: {kind.shape.help}.  [default: {kind.default_shape}]"
        command = _list_option(f"--{name}", help=text, fractions=kind.shape.type is float)(command)
    return command


@click.command()
@click.option(
    "--class",
    "classes",
    type=click.Choice(CLASSES, case_sensitive=False),
    multiple=True,
    help="A named class, which sets the problem and the set. May be repeated.",
)
@click.option(
    "--problem",
    type=click.Choice(family_problems(), case_sensitive=False),
    help="[default: mst; tsp with --tsplib]",
)
@_list_option(
    "--nodes", help="Sizes of random graphs, as 20,30.  [default: 20,30; 12 for tours and sets]"
)
@_list_option("--size", help="Sizes of a family's problems, in place of the paper's recipe.")
@_list_option("--scenarios", help="Numbers of scenarios, as 10,100.  [default: 10]")
@_list_option("--beta", fractions=True, help="Sizes of the uncertainty.  [default: 1,2,3]")
@_list_option("--draws", help="Seeds of the random graphs.  [default: 1-10]")
@_list_option("--seeds", "--seed", help="Seeds of the scenarios.  [default: 2, the paper's]")
@click.option(
    "--uncertainty",
    type=click.Choice(SETS, case_sensitive=False),
    help="The kind of uncertainty set.  [default: scenarios]",
)
@_shape_options
@click.option(
    "--tsplib", multiple=True, metavar="NAME_OR_FILE", help="A TSPLIB instance; may be repeated."
)
@click.option(
    "--tsplib-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Where TSPLIB names are looked up first.  [default: $ROBUSTBENCH_TSPLIB]",
)
@click.option(
    "--tsplib-url",
    metavar="URL",
    help="The base address for downloads.  [default: $ROBUSTBENCH_TSPLIB_URL, or a GitHub mirror]",
)
@click.option(
    "--unit-vector",
    is_flag=True,
    help="Tour scenarios as the paper's text has them, without the scaling behind its Table 5.",
)
@click.option("--explicit", is_flag=True, help="Store the data itself beside each recipe.")
@click.option("--force", is_flag=True, help="Overwrite files, even if they hold other data.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="instances",
    show_default=True,
    help="The folder to write to.",
)
def generate(
    classes: tuple[str, ...],
    out: Path,
    explicit: bool,
    force: bool,
    tsplib_dir: Path | None,
    tsplib_url: str | None,
    **grid: Any,
) -> None:
    """Write instances: one file for each combination of the values.

    With no options, the paper's 60 spanning trees with 20 or 30 nodes and 10 scenarios. An
    instance may have up to 2000 nodes and 100 million costs (scenarios times edges).

    With --size, or a problem or set that the paper's recipes lack, it writes a random family:

    \b
      robustbench generate --problem knapsack --size 100 --scenarios 10
      robustbench generate --problem path --size 15 --uncertainty budgeted --budget 8
      robustbench generate --class layered --size 300 --width 2
    """
    library = Library()
    library = replace(library, folder=tsplib_dir or library.folder, url=tsplib_url or library.url)
    names = dict.fromkeys(classes or [None])
    # All suites are checked before the first is written.
    for suite in [suites.Suite(**_completed({**grid, "class_name": name})) for name in names]:
        _write(suite, out, explicit, force, library)
        if suite.class_name and (credit := CLASSES[suite.class_name].credit):
            click.echo(f"The class {suite.class_name} is {credit}.", err=True)


def _write(suite: suites.Suite, out: Path, explicit: bool, force: bool, library: Library) -> None:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Generating", total=len(suite.names()))
        paths = suites.generate(
            suite,
            out,
            lambda name: bar.advance(task),
            explicit=explicit,
            overwrite=force,
            verify=True,
            library=library,
        )
    if len(paths) == 1:
        click.echo(f"1 instance in {out}: {paths[0].stem}")
    else:
        click.echo(f"{len(paths)} instances in {out}: {paths[0].stem} to {paths[-1].stem}")


def _completed(grid: dict[str, Any]) -> dict[str, Any]:
    """Infer the problem, split lists of names, and drop with a note what does not apply."""
    named = CLASSES.get(grid["class_name"])
    problem = "tsp" if grid["tsplib"] or grid["unit_vector"] else "mst"
    grid["problem"] = grid["problem"] or (named.problem if named else problem)
    grid["uncertainty"] = grid["uncertainty"] or (named.uncertainty if named else "scenarios")
    grid["tsplib"] = [
        name.strip()
        for given in grid["tsplib"]
        for name in ([given] if Path(given).is_file() else given.split(","))
    ]
    shape = SETS[grid["uncertainty"]].shape.name
    given = {name: grid.pop(name) for name in _SHAPES}
    grid["shape"] = given.pop(shape, ())
    if stray := next((name for name, values in given.items() if values), None):
        raise InputError(f"--{stray} goes with --uncertainty {_SHAPES[stray].kind}")
    if grid["scenarios"] and shape != "scenarios":
        click.echo(f"Note: --scenarios does not apply to {grid['uncertainty']} sets.", err=True)
        grid["scenarios"] = ()
    if grid["draws"] and grid["tsplib"] and not grid["nodes"]:
        click.echo("Note: --draws does not apply to TSPLIB instances; --seeds does.", err=True)
        grid["draws"] = ()
    return grid
