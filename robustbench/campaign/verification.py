"""Checking stored runs against their instances, and against each other."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from robustbench.campaign import best_known, checks
from robustbench.campaign.contradictions import BEST_KNOWN, BestChecked, Claim, contradiction
from robustbench.campaign.record import Record
from robustbench.campaign.store import Store, no_runs
from robustbench.core.errors import InputError
from robustbench.instances.content import checksum_of, content_of
from robustbench.instances.files import InstanceFile, find_instances, read_header
from robustbench.instances.instance import Instance
from robustbench.instances.suite import build

Stored = tuple[Path, Record]
"""A run with its results folder."""


@dataclass
class Verdict:
    runs: int = 0
    solutions: int = 0
    instances: int = 0
    errors: int = 0
    """Runs that ended in an error, and so claim nothing."""
    failures: list[tuple[Record, str]] = field(default_factory=list)


def stored_runs(folders: Sequence[Path]) -> list[Stored]:
    found = []
    for folder in {folder.resolve(): folder for folder in folders}.values():
        store = Store(folder.parent if folder.name == "runs.csv" and folder.is_file() else folder)
        records = store.records()
        if not records and store.table.exists():
            raise InputError(
                f"{store.table} holds no solutions to check; they are in {store.runs}, "
                "which is missing or empty"
            )
        if not records:
            raise no_runs(folder)
        found += [(store.folder, record) for record in records]
    return found


def verify(runs: Sequence[Stored], instance_paths: Sequence[Path] = ()) -> Verdict:
    verdict, finder = Verdict(), _Finder(instance_paths)
    by_instance: dict[str, list[Stored]] = defaultdict(list)
    for folder, record in runs:
        if record.status == "error":
            verdict.errors += 1
        else:
            by_instance[record.checksum].append((folder, record))
    for same in by_instance.values():
        records = [record for _, record in same]
        try:
            instance = finder.find(same)
        except InputError as error:
            verdict.failures += [(record, f"not checked: {error}") for record in records]
            continue
        verdict.failures += _faults(instance, records)
        verdict.instances += 1
        verdict.runs += len(records)
        verdict.solutions += sum(record.solution is not None for record in records)
    return verdict


def _faults(instance: Instance, records: list[Record]) -> Iterator[tuple[Record, str]]:
    """Stored objectives count for nothing here: each solution is evaluated again."""
    witnesses, sound = [], []
    if entry := best_known.shipped().get(records[0].checksum):
        witnesses.append(BestChecked(*checks.evaluate(instance, entry.solution), BEST_KNOWN))
    for record in records:
        try:
            value, tolerance = math.inf, instance.uncertainty.tolerance
            if record.solution is not None:
                value, tolerance = checks.evaluate(instance, record.solution, record.amounts)
                witnesses.append(BestChecked(value, tolerance, record.config))
            checks.check_claims(record, instance.problem, value, tolerance)
            if entry and value < entry.bound - 2 * tolerance:
                raise checks.WrongAnswer(
                    f"the worst case {value!r} is below the best known bound {entry.bound!r}, "
                    "so robustbench's list of best known solutions is wrong; please report this"
                )
            sound.append((record, Claim.of(record)._replace(objective=value, tolerance=tolerance)))
        except checks.WrongAnswer as fault:
            yield record, str(fault)
    best = min(witnesses, default=None)
    bounded = next((record for record in records if record.bound > -math.inf), None)
    for record, checked in sound:
        if refutation := contradiction(checked, best):
            yield record, refutation
        elif record.status == "unbounded" and bounded:
            yield record, f"the status is unbounded, but {bounded.config} has a bound"


class _Finder:
    """Finds an instance by its checksum: where the user says, where it was, or in the defaults.

    A published run names no place, so its instance may also be built from the paper's recipe.
    """

    def __init__(self, given: Sequence[Path]) -> None:
        self.given = _index(find_instances(given)) if given else {}

    @cached_property
    def default(self) -> dict[str, InstanceFile]:
        try:
            return _index(find_instances([Path("instances")]))
        except InputError:
            return {}

    def find(self, runs: list[Stored]) -> Instance:
        first = runs[0][1]
        places = (folder / path for folder, record in runs for path in record.paths)
        found = (
            self.given.get(first.checksum)
            or _index(list(dict.fromkeys(places))).get(first.checksum)
            or self.default.get(first.checksum)
        )
        if found is not None:
            return found.load()
        if first.columns["paper"] and not first.paths:
            instance = build(first.instance)
            if checksum_of(content_of(instance)) == first.checksum:
                return instance
        where = first.paths[0] if first.paths else "its file"
        raise InputError(f"{where} is gone or changed; name its folder with --instances")


def _index(paths: Sequence[Path]) -> dict[str, InstanceFile]:
    found = {}
    for path in paths:
        try:
            header = read_header(path)
        except (InputError, OSError):
            continue  # It matters only if a run needs it, and then that run is reported.
        found[header.checksum] = header
    return found
