"""`robustbench export`"""

from pathlib import Path

import click

from robustbench.core.errors import InputError
from robustbench.core.text import printable


@click.command()
@click.argument("instance", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write, ending in .mps, .lp or .json.  "
    "[default: the instance's file name with .mps]",
)
@click.option("--force", is_flag=True, help="Overwrite the file even if it is no earlier export.")
def export(instance: Path, out: Path | None, force: bool) -> None:
    """Write an instance as a complete MILP or as plain JSON, for any other solver.

    INSTANCE is a file from `generate` or `solve --save-instance`. In the model, x7 is the
    instance's variable 7, and the optimum is the least worst case. A .json file holds the data as
    nested lists, and is what a program gets from `run --command`.
    """
    out = out or Path(instance.stem + ".mps")
    if out.suffix.lower() not in (".mps", ".lp", ".json"):
        raise InputError(f"{out}: the name must end in .mps or .lp, or in .json")
    write = _write_json if out.suffix.lower() == ".json" else _write_model
    write(instance, out, force)
    click.echo(printable(str(out)))


def _write_json(instance: Path, out: Path, force: bool) -> None:
    from robustbench.core.files import write_atomically
    from robustbench.instances.files import read_header

    file = read_header(instance)
    text = file.as_plain_json(file.load())
    # An export is an instance too, so only its content tells it from one that would be lost.
    if out.exists() and not force and out.read_bytes() != text.encode():
        raise InputError(f"{out} exists and is not this export; give --force to overwrite it")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, text)


def _write_model(instance: Path, out: Path, force: bool) -> None:
    from robustbench.instances.files import read_instance
    from robustbench.solvers.milp.export import is_export, write_milp

    loaded = read_instance(instance)
    if out.exists() and not force and not is_export(out):
        raise InputError(f"{out} exists and is no earlier export; give --force to overwrite it")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_milp(loaded, out, lambda message: click.echo(message, err=True))
