"""Stored runs, as a folder and as an archive."""

import gzip
import json
import os
import re
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from robustbench.campaign import rows
from robustbench.campaign.contradictions import judged
from robustbench.campaign.record import Record, parse_record, read_record
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically

if TYPE_CHECKING:
    import pandas as pd

    from robustbench.campaign.record import CampaignJob


# --------------------------------------------------------------------------------------------------
# Stored runs as one small file, for publishing. Each line is the text of one run's own file.


_LONGEST_LINE = 1 << 26
"""A small file may unpack to any size, so a line beyond this is cut, and then fails to parse."""


def write_archive(path: Path, records: Iterable[Record]) -> None:
    """It leaves out the histories, which are most of the size, and all that may name a folder."""
    public = (
        replace(record, history=[], paths=[], output=None, traceback=None) for record in records
    )
    text = "".join(record.to_json() for record in public)
    write_atomically(path, gzip.compress(text.encode(), mtime=0))


def _read_archive(path: Path) -> list[Record]:
    try:
        with gzip.open(path) as file:
            lines = enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1)
            return [parse_record(line, f"{path}, line {number}") for number, line in lines]
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this archive of runs is damaged: {error}") from None


# --------------------------------------------------------------------------------------------------
# A results folder: one file for each run in `runs/`, and `runs.csv`, which is made from them.


_NAMES_FORMAT = {"format": "robustbench-names", "version": 1}


class Store:
    """Any number of commands may read and write one folder at the same time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.runs = folder / "runs"
        self.table = folder / "runs.csv"
        self.archive = folder / "runs.jsonl.gz"
        """A published folder has this in place of `runs`."""
        self.names = folder / "names.json"
        self.replaced = folder / "replaced"
        """It holds a results folder for each version of the user's code that has been replaced."""
        self._refuted: set[str] = set()
        self._lock = FileLock(self.runs / ".lock")
        self._read: dict[str, tuple[tuple[int, int, int], Record]] = {}

    def check_writable(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder}: this is a file, but results need a folder")
        for path in (self.table, self.archive):
            if path.exists() and not self.runs.is_dir():
                raise InputError(
                    f"{path}: its runs are not stored in {self.runs}, so new runs would replace "
                    "its rows; move the file away, or choose another --out"
                )

    def create(self) -> None:
        self.check_writable()
        self.runs.mkdir(parents=True, exist_ok=True)
        with self._lock:
            # Runs are written under the lock, so these were left by a killed command.
            for scratch in self.runs.glob(".*.tmp"):
                scratch.unlink()

    def get(self, run_id: str) -> Record | None:
        """The run without its history. Its file is parsed again only once it has changed."""
        path = f"{self.runs}{os.sep}{run_id}.json"
        try:
            status = os.stat(path)
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            if run_id not in self._read or self._read[run_id][0] != stamp:
                self._read[run_id] = stamp, read_record(path, history=False)
        except FileNotFoundError:
            return None
        return self._read[run_id][1]

    def settled(self, job: "CampaignJob") -> Record | None:
        """The stored run that makes this job unnecessary, if there is one."""
        record = None if job.run_id in self._refuted else self.get(job.run_id)
        if record and record.settles(job.budget) and not record.has_other_code(job.code):
            return record
        return None

    def switch_code(self, codes: Mapping[str, str]) -> list[Record]:
        """Leave each config only runs of the code with its hash, and return those set aside.

        No run is lost, and those that were set aside come back if their code does.
        """
        if not codes or not self.runs.is_dir():
            return []
        with self._lock:
            stale = [r for r in self.records() if r.has_other_code(codes.get(r.config, r.code))]
            for record in stale:
                self._move(record, Store(self.replaced / record.code))
            for code in set(codes.values()):
                earlier = Store(self.replaced / code)
                for record in earlier.records():
                    if codes.get(record.config) == code and not self.get(record.run_id):
                        earlier._move(record, self)
        return stale

    def _move(self, record: Record, other: "Store") -> None:
        other.runs.mkdir(parents=True, exist_ok=True)
        name = f"{record.run_id}.json"
        os.replace(self.runs / name, other.runs / name)

    def update_parameters(self, job: "CampaignJob") -> None:
        """An instance that is saved again with other parameters keeps its checksum and its runs."""
        path = self.runs / f"{job.run_id}.json"
        with self._lock:
            record = replace(read_record(path), parameters=job.instance.parameters)
            write_atomically(path, record.to_json())

    def reopen_refuted(self) -> None:
        """Have the runs that turned out wrong made again, as errors are."""
        self._refuted = {record.run_id for record in judged(self.records()) if record.is_wrong}

    def add(self, job: "CampaignJob", record: Record) -> None:
        """Store the run, unless another command has meanwhile stored one that is as good."""
        record.paths = [str(Path(job.instance.path).resolve())]
        with suppress(ValueError):  # There is no relative path to another drive.
            record.paths.append(os.path.relpath(record.paths[0], self.folder.resolve()))
        with self._lock:
            rival = self.settled(job)
            if rival is None or (record.solved and not rival.solved):
                write_atomically(self.runs / f"{record.run_id}.json", record.to_json())
                self._refuted.discard(record.run_id)

    def records(self, history: bool = False) -> list[Record]:
        """In the natural order of instance names, then by config."""
        if self.archive.is_file() and not self.runs.is_dir():
            return _read_archive(self.archive)
        names = os.listdir(self.runs) if self.runs.is_dir() else []
        found = [
            record
            for name in filter(_is_run, names)
            if (
                record := read_record(self.runs / name)
                if history
                else self.get(name.removesuffix(".json"))
            )
        ]
        return sorted(
            found, key=lambda r: (_natural(r.instance), r.checksum, r.config, r.threads, r.repeat)
        )

    def write_table(self) -> None:
        with self._lock:
            write_atomically(self.table, rows.to_csv(judged(self.records())))

    def display_names(self) -> dict[str, str]:
        """For configs that tables and figures should call by another name."""
        if not self.names.is_file():
            return {}
        with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            content = json.loads(self.names.read_bytes())
            names = content.pop("names")
            if content == _NAMES_FORMAT and all(type(name) is str for name in names.values()):
                return names
        raise InputError(f"{self.names}: this is no file of display names in version 1; delete it")

    def set_display_names(self, given: Mapping[str, str | None]) -> None:
        """None takes a name away. Configs that are not given keep theirs."""
        with self._lock:
            old = self.display_names()
            new = {config: name for config, name in {**old, **given}.items() if name}
            if new != old:
                write_atomically(self.names, json.dumps({**_NAMES_FORMAT, "names": new}, indent=1))


def read_runs(folders: Iterable[Path | str], history: bool = False) -> "pd.DataFrame":
    """One row for each run of each folder; a folder may also hold a runs.csv alone."""
    distinct = {Path(folder).resolve(): Path(folder) for folder in folders}
    found = [row for folder in distinct.values() for row in _read_rows(folder, history)]
    if not found:
        raise InputError("no results folder was given")
    return rows.to_frame(found)


def no_runs(folder: Path) -> InputError:
    cause = "holds no runs" if folder.exists() else "does not exist"
    return InputError(f"{folder}: this results folder {cause}; `robustbench run` makes runs")


def _read_rows(folder: Path, history: bool) -> list[rows.RunRow]:
    store = Store(folder)
    found: list[rows.RunRow] = [
        rows.to_row(record) | ({"history": record.history} if history else {})
        for record in judged(store.records(history))
    ]
    table = folder if folder.is_file() else store.table
    if not found and table.is_file():
        found = [row | ({"history": []} if history else {}) for row in rows.read_csv(table)]
    if not found:
        raise no_runs(folder)
    names = Store(table.parent).display_names()
    for row in found:
        row["folder"], row["display_name"] = str(folder), names.get(row["config"], "")
    return found


def _is_run(name: str) -> bool:
    return name.endswith(".json") and not name.startswith(".")


@lru_cache(maxsize=2**16)
def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)
