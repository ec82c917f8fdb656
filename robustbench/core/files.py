"""Writing a file so that a reader sees all of it or none."""

import os
import time
import uuid
from pathlib import Path

from robustbench.core.text import Note

_PAUSES = (0.01, 0.04, 0.15, 0.3)
"""Seconds between attempts. A virus scanner, or another command of ours, soon lets a file go."""


class FileInUse(PermissionError):
    """On Windows, no file can be replaced while another program has it open."""


def write_atomically(path: Path, content: str | bytes) -> None:
    """After a crash or a full disk, `path` holds its old content or the new, never a part.

    Raises FileInUse if the folder can be written, but the old file cannot be replaced.
    """
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(scratch, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_or_beside(path: Path, content: str | bytes, note: Note) -> Path:
    """Write a result for the user, under a new name if `path` is in use. Returns where it is."""
    try:
        write_atomically(path, content)
    except FileInUse:
        other, number = path, 1
        while other.exists():
            number += 1
            other = path.with_stem(f"{path.stem} ({number})")
        write_atomically(other, content)
        note(f"Warning: {path} is open in another program, so the new one is {other}.")
        return other
    return path


def _replace(scratch: Path, path: Path) -> None:
    pauses = list(_PAUSES)
    while True:
        try:
            return os.replace(scratch, path)
        except PermissionError as error:
            if not pauses:
                cause = "it cannot be replaced; close it if it is open in another program"
                raise FileInUse(error.errno, cause) from None
            time.sleep(pauses.pop(0))
