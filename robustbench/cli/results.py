"""What the commands that read RESULTS folders have in common."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import click

from robustbench.core.text import Note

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
    from robustbench.campaign.store import read_runs
    from robustbench.report.runs import caveats, normalise

    runs = read_runs(folders or [DEFAULT_FOLDER], history=history)
    for caveat in caveats(normalise(runs)):
        click.echo(f"Warning: {caveat}", err=True)
    return runs


def noting_once() -> Note:
    """Several pictures may give cause for the same warning."""
    return cache(lambda message: click.echo(message, err=True))


def output_folder(folders: Sequence[Path], out: Path | None) -> Path:
    if out or len(folders) != 1:
        return out or DEFAULT_FOLDER
    return folders[0].parent if folders[0].is_file() else folders[0]
