"""The files that `robustbench solve` writes."""

import os
from collections.abc import Sequence
from pathlib import Path

from robustbench.core.errors import InputError
from robustbench.core.files import write_or_beside
from robustbench.core.text import Note
from robustbench.report.solution import Record, as_csv, as_json

SOLUTION_SUFFIXES = (".csv", ".json")
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_target(path: Path, suffixes: Sequence[str], inputs: Sequence[Path], force: bool) -> None:
    """Called before solving, so that a long search never ends with nowhere to put its answer."""
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path}: this is an input file, and is never overwritten")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; choose another name, or give --force")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot write into {folder}")


def write_solution(record: Record, path: Path, force: bool, note: Note) -> Path | None:
    """In the format that the name asks for. None if that needs a solution and there is none."""
    suffix = path.suffix.lower()
    content: str | bytes
    if suffix == ".json":
        content = as_json(record)
    elif record["solution"] is None:
        return None
    elif suffix == ".csv":
        content = as_csv(record)
    else:
        from robustbench.report.solution_plot import as_picture

        content = as_picture(record, suffix[1:], note)
    check_target(path, [suffix], [], force)  # The file may have appeared during the search.
    path.parent.mkdir(parents=True, exist_ok=True)
    written = write_or_beside(path.resolve(), content, note)
    return path if written == path.resolve() else written
