"""How large a user's file may be."""

from pathlib import Path

from robustbench.core.errors import InputError

MAX_BYTES = 2**30
MAX_VALUES = 100_000_000
MAX_LINES = 2_000_000


def check_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(f"{path}: the file has {size:,} bytes, and the limit is {MAX_BYTES:,}")
    if size == 0:
        raise InputError(f"{path}: the file is empty")


def check_values(path: Path, count: int) -> None:
    if count > MAX_VALUES:
        raise InputError(f"{path}: there are {count:,} values, and the limit is {MAX_VALUES:,}")
