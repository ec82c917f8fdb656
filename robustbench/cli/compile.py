"""`robustbench compile`"""

import os
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import click


@click.command()
def compile() -> None:
    """Compile all solvers now, for an image or a shared install.

    The code is stored in the installation if that is writable, else in your cache folder, or in
    NUMBA_CACHE_DIR if that is set. It serves machines with this kind of processor; run the command
    once on each other kind. Prints the folder.
    """
    from robustbench.core.compiled.jit import IS_PLAIN
    from robustbench.solvers.precompile import compile_everything

    if IS_PLAIN:
        folder = _first_writable([_plain_folder()])
    else:
        from robustbench.core.compiled import numba_internals

        folder = _first_writable(numba_internals.folders)
        # Code that is found in this user's own folder would otherwise never reach the installation.
        numba_internals.folders = [folder]
    compile_everything(lambda kind: click.echo(f"Compiling for {kind}", err=True))
    click.echo("Compiling for proofs", err=True)
    _write_and_check_a_proof()
    click.echo(folder)


def _write_and_check_a_proof() -> None:
    from robustbench.api.functions import solve
    from robustbench.checker.check import check
    from robustbench.problems.selection import Selection

    with TemporaryDirectory() as folder:
        solve(Selection(2, 1), [[1, 2], [2, 1]], proof=(path := Path(folder, "proof")))
        with path.open("rb") as file:
            check(file)


def _plain_folder() -> Path:
    """Numba's own cache keeps each kernel beside its source, unless it is given a folder."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parents[1])


def _first_writable(folders: list[Path]) -> Path:
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with TemporaryFile(dir=folder):
                return folder
    raise click.ClickException(
        f"cannot write to {' or '.join(map(str, folders))}; set NUMBA_CACHE_DIR to another folder"
    )
