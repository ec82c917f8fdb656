"""The best known solution and bound of each of the paper's instances, in one file."""

import json
import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from robustbench.api.route import solve_task
from robustbench.api.task import Task
from robustbench.campaign import checks
from robustbench.core.errors import InputError
from robustbench.core.files import FileInUse, write_atomically
from robustbench.core.result import Limits, Result, relative_gap
from robustbench.core.text import to_stderr
from robustbench.instances.content import checksum_of, content_of
from robustbench.instances.instance import Instance
from robustbench.instances.suite import Suite, build
from robustbench.instances.tsplib import PAPER_MATRICES
from robustbench.proofs.writer import ProofFile
from robustbench.solvers.config import AUTO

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
    """Whether its writer had a proof of this optimum checked. Version 1 has no such key."""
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
            has_types = type(each.instance) is str and type(each.proof_checked) is bool
            if not (is_finite and each.status in statuses and has_types):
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


@dataclass
class Audit:
    """What has been checked of a list of entries. Only a proof would confirm their bounds."""

    faults: list[str] = field(default_factory=list)
    solutions: int = 0
    """Those that are feasible, and have the stated worst case."""
    searched: int = 0
    optima_reached: int = 0
    """The entries listed as optimal whose search has ended, with the same optimum."""


def audit(entries: Iterable[Entry], seconds: float) -> Audit:
    """Check each solution on the instance of its name, and try to refute each bound.

    Any better solution refutes one. A search finds the optimum long before it has proven it, so
    one of a few `seconds` is asked for a solution, and so is the list that the package ships.
    """
    found = Audit()
    for entry in entries:
        try:
            check_entry(entry, instance := build(entry.instance))
            found.solutions += 1
            if listed := shipped().get(entry.checksum):
                check_bound(entry, instance, listed.solution, "robustbench's own list")
            if seconds:
                result = search(instance, Limits(seconds))
                found.searched += 1
                if result.x is not None:
                    check_bound(entry, instance, np.flatnonzero(result.x).tolist(), "a search")
                found.optima_reached += result.status == entry.status == "optimal"
        except InputError as error:
            found.faults.append(f"{entry.instance}: not checked: {error}")
        except checks.WrongAnswer as fault:
            found.faults.append(f"{entry.instance}: {fault}")
    return found


def search(instance: Instance, limits: Limits, proof: Path | None = None) -> Result:
    """A solve that is told nothing of any entry. Ctrl-C ends more than this one search."""
    file = None if proof is None else ProofFile(proof)
    result = solve_task(Task.of(instance, AUTO, to_stderr), limits, proof=file).best
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def check_bound(entry: Entry, instance: Instance, solution: list[int], source: str) -> None:
    """Raises WrongAnswer if this solution, which is checked and priced here, is below the bound."""
    value, tolerance = checks.evaluate(instance, solution)
    if entry.bound > value + tolerance:
        claim = "its solution is not optimal" if entry.status == "optimal" else "its bound is wrong"
        raise checks.WrongAnswer(
            f"{claim}: it claims that none is below {entry.bound:.9g}, "
            f"but {source} has one with the worst case {value:.9g}"
        )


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
        turn = min(max(first_turn, spent[name]), max(end - time.monotonic(), 0.0))
        checkpoint = checkpoints / f"{name}.checkpoint"
        limits = Limits(turn, threads=threads, checkpoint=checkpoint)
        result = solve_task(Task.of(instance, AUTO, note), limits).best
        spent[name] += result.time
        if entry := merged(entries.get(name), result, instance):
            entries[name] = entry
            with suppress(FileInUse):  # Each later turn writes all entries again.
                write(path, entries.values())
            note(str(entry))
        if result.status == "optimal" or (entry and entry.status == "optimal"):
            del spent[name]
            checkpoint.unlink()
        if result.status == "interrupted":
            break
    if entries:
        write(path, entries.values())
    return entries
