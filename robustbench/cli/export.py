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
    help="The file to write, ending in .mps or .lp.  [default: the instance's file name with .mps]",
)
@click.option("--force", is_flag=True, help="Overwrite the file even if it is no earlier export.")
def export(instance: Path, out: Path | None, force: bool) -> None:
    """Write an instance as a complete MILP, for any other solver.

    INSTANCE is a file from `generate` or `solve --save-instance`. In the model, x7 is the
    instance's variable 7, and the optimum is the least worst case.
    """
    from robustbench.instances.files import read_instance
    from robustbench.solvers.milp.export import is_export, write_milp

    loaded, out = read_instance(instance), out or Path(instance.stem + ".mps")
    if out.exists() and not force and not is_export(out):
        raise InputError(f"{out} exists and is no earlier export; give --force to overwrite it")
    out.parent.mkdir(parents=True, exist_ok=True)
    write_milp(loaded, out, lambda message: click.echo(message, err=True))
    click.echo(printable(str(out)))
