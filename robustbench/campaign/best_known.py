"""The best known solution and bound of each of the paper's instances, in one file."""

import json
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from robustbench.campaign import checks
from robustbench.core.errors import InputError
from robustbench.core.files import FileInUse, write_atomically
from robustbench.core.result import Limits, Result, relative_gap
from robustbench.instances.content import checksum_of, content_of
from robustbench.instances.instance import Instance
from robustbench.instances.suite import Suite, build
from robustbench.instances.tsplib_checksums import PAPER_MATRICES
from robustbench.solvers.registry import SOLVERS

FORMAT, VERSION = "robustbench-best-known", 2


@dataclass(frozen=True)
class Entry:
    instance: str
    checksum: str
    status: str
    """`optimal` or `open`."""
    objective: float
    bound: float
    seconds: float
    """All that searches have spent on it."""
    solution: list[int]
    proof_checked: bool = False
    """Whether the exact checker has accepted a proof of this optimum. Version 1 has no such key."""
    root_only: ClassVar[bool] = False

    def __str__(self) -> str:
        gap = (
            f", gap {relative_gap(self.objective, self.bound):.3%}" if self.status == "open" else ""
        )
        status = f"{self.status}, proof checked" if self.proof_checked else self.status
        return f"{self.instance}: {status}, {self.objective:.9g}{gap}, {self.seconds:.1f} s"


def paper_instances() -> list[str]:
    counts = (10, 100, 1000)
    trees = Suite(nodes=(20, 30, 40, 50, 60), scenarios=counts)
    return trees.names() + Suite("tsp", tsplib=tuple(PAPER_MATRICES), scenarios=counts).names()


def read(path: Path) -> dict[str, Entry]:
    try:
        document = json.loads(path.read_bytes())
        if document["format"] != FORMAT or document["version"] not in (1, VERSION):
            raise ValueError
        entries = [Entry(**entry) for entry in document["entries"]]
        for each in entries:
            is_finite = all(map(math.isfinite, (each.objective, each.bound, each.seconds)))
            statuses = ("optimal", "open") if each.proof_checked is False else ("optimal",)
            if not (is_finite and each.status in statuses and type(each.instance) is str):
                raise ValueError
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path}: is no file of best known solutions, version 1 or 2") from None
    by_name = {each.instance: each for each in entries}
    if len(by_name) < len(entries):
        raise InputError(f"{path}: an instance is listed twice")
    return by_name


@cache
def shipped() -> dict[str, Entry]:
    """By checksum. A wheel carries the file inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    path = package / "best_known.json"
    entries = read(path if path.is_file() else package.parent / "results/published" / path.name)
    return {entry.checksum: entry for entry in entries.values()}


def write(path: Path, entries: Iterable[Entry]) -> None:
    """An entry takes one line, so that a change reads well in version control."""
    lines = ",\n".join(
        json.dumps(asdict(each)) for each in sorted(entries, key=lambda e: e.instance)
    )
    head = f'"format": "{FORMAT}", "version": {VERSION}'
    write_atomically(path, f'{{{head}, "entries": [\n{lines}\n]}}\n')


def faults(entries: Iterable[Entry]) -> Iterator[str]:
    """Each instance is built from its name. A bound can be checked against the solution only."""
    for entry in entries:
        try:
            check_entry(entry, build(entry.instance))
        except InputError as error:
            yield f"{entry.instance}: not checked: {error}"
        except checks.WrongAnswer as fault:
            yield f"{entry.instance}: {fault}"


def check_entry(entry: Entry, instance: Instance) -> None:
    if entry.checksum != checksum_of(content_of(instance)):
        raise checks.WrongAnswer("the checksum is not that of the instance of this name")
    checks.check_claims(
        cast(Any, entry), instance.problem, *checks.evaluate(instance, entry.solution)
    )


def merged(old: Entry | None, result: Result, instance: Instance) -> Entry | None:
    """The better solution with the better bound. Raises WrongAnswer if they contradict."""
    if result.x is None or not math.isfinite(result.bound):
        return old and replace(old, seconds=round(old.seconds + result.time, 2))
    solution, bound, seconds = np.flatnonzero(result.x).tolist(), result.bound, result.time
    objective, tolerance = checks.evaluate(instance, solution)
    checksum = checksum_of(content_of(instance))
    if old is not None:
        checksum, bound, seconds = old.checksum, max(bound, old.bound), seconds + old.seconds
        if old.objective <= objective:
            objective, solution = old.objective, old.solution
    status = "optimal" if objective - bound <= 2 * tolerance else "open"
    entry = Entry(instance.name, checksum, status, objective, bound, round(seconds, 2), solution)
    check_entry(entry, instance)
    return entry


def improve(
    path: Path,
    names: Sequence[str],
    checkpoints: Path,
    budget: float,
    first_turn: float,
    threads: int,
    note: Callable[[str], object],
) -> dict[str, Entry]:
    """Search the open instances in turns, until all are proven or `budget` seconds have passed.

    The one that has had the least time goes next, for as long again, and from its checkpoint.
    """
    entries, end = read(path) if path.exists() else {}, time.monotonic() + budget
    solver = SOLVERS["bb-sd-plus"]
    proven = {name for name, entry in entries.items() if entry.status == "optimal"}
    spent = {n: entries[n].seconds if n in entries else 0.0 for n in names if n not in proven}
    checkpoints.mkdir(parents=True, exist_ok=True)
    while spent and time.monotonic() < end:
        name = min(spent, key=spent.__getitem__)
        try:
            instance = build(name)
        except InputError as error:  # Such as a TSPLIB file that is missing.
            note(f"{name}: left out: {error}")
            del spent[name]
            continue
        solver.load().prepare(instance, solver.defaults, note)
        turn = min(max(first_turn, spent[name]), max(end - time.monotonic(), 0.0))
        limits = Limits(turn, threads=threads, checkpoint=checkpoints / f"{name}.checkpoint")
        result = solver.load().solve(instance, solver.defaults, limits)
        spent[name] += result.time
        if entry := merged(entries.get(name), result, instance):
            entries[name] = entry
            with suppress(FileInUse):  # Each later turn writes all entries again.
                write(path, entries.values())
            note(str(entry))
        if result.status == "optimal" or (entry and entry.status == "optimal"):
            del spent[name]
            (checkpoints / f"{name}.checkpoint").unlink()
        if result.status == "interrupted":
            break
    if entries:
        write(path, entries.values())
    return entries
