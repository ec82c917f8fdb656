"""Stored runs as one small file, for publishing. Each line is the text of one run's own file."""

import gzip
import zlib
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from robustbench.campaign.record import Record, parse_record
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically

_LONGEST_LINE = 1 << 26
"""A small file may unpack to any size, so a line beyond this is cut, and then fails to parse."""


def write_archive(path: Path, records: Iterable[Record]) -> None:
    """It leaves out the histories, which are most of the size, and all that may name a folder."""
    public = (
        replace(record, history=[], paths=[], output=None, traceback=None) for record in records
    )
    text = "".join(record.to_json() for record in public)
    write_atomically(path, gzip.compress(text.encode(), mtime=0))


def read_archive(path: Path) -> list[Record]:
    try:
        with gzip.open(path) as file:
            lines = enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1)
            return [parse_record(line, f"{path}, line {number}") for number, line in lines]
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this archive of runs is damaged: {error}") from None
