"""What the commands that read RESULTS folders have in common."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_FOLDER = Path("results")

results_argument = click.argument("results", nargs=-1, type=click.Path(path_type=Path))
out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder to write in.  [default: the RESULTS folder, or results if there are several]",
)


def load_runs(folders: Sequence[Path], history: bool = False) -> "pd.DataFrame":
    """The runs of all folders, after a warning about whatever makes them hard to compare."""
    folders = list(folders) or [DEFAULT_FOLDER]
    for folder in folders:
        if not folder.is_dir():
            cause = "is not a folder" if folder.exists() else "does not exist"
            raise InputError(f"{folder} {cause}; name a folder that `robustbench run` wrote")

    from robustbench.campaign.store import read_runs
    from robustbench.report.runs import caveats, normalise

    runs = read_runs(folders, history=history)
    if runs.empty:
        names = ", ".join(map(str, folders))
        raise InputError(f"there are no runs in {names}; make some with `robustbench run`")
    for caveat in caveats(normalise(runs)):
        click.echo(f"Warning: {caveat}", err=True)
    return runs


def output_folder(folders: Sequence[Path], out: Path | None) -> Path:
    return out or (folders[0] if len(folders) == 1 else DEFAULT_FOLDER)
