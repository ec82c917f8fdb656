"""One run: what is to be made, its columns, and its record."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from robustbench.core.errors import InputError
from robustbench.instances.files import InstanceFile
from robustbench.solvers.config import SolverConfig
from robustbench.solvers.registry import SOLVERS

# --------------------------------------------------------------------------------------------------
# One run that is to be made.


MOST_REPEATS = 1000
EARLY = 0.9
"""A run that ends before this share of its limit was not stopped by it."""


def last_moment(time_limit: float) -> float:
    """Until when a solution counts. A solver that stops at its limit needs a moment to answer."""
    return 1.05 * time_limit + 0.05


@dataclass(frozen=True)
class Budget:
    """What one run may use: wall seconds, and megabytes of resident memory."""

    time_limit: float = 60.0
    memory_limit: float = math.inf

    def __post_init__(self) -> None:
        for key, unit in (("time_limit", "seconds"), ("memory_limit", "megabytes")):
            value = getattr(self, key)
            if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
                raise InputError(f"{key} must be a positive number of {unit}, not {value!r}")

    @property
    def kill_after(self) -> float:
        """Later than the limit, so that a solver has time to hand back its solution and bound."""
        return 1.05 * self.time_limit + 3.0

    def widened(self, other: "Budget") -> "Budget":
        return Budget(
            max(self.time_limit, other.time_limit), max(self.memory_limit, other.memory_limit)
        )


@dataclass(frozen=True)
class CampaignJob:
    instance: InstanceFile
    config: SolverConfig
    budget: Budget
    target: float | None = None
    """SD's bound, for a config that stops there."""
    threads: int = 1
    repeat: int = 0
    """Which of the repeats of its config it is, and its seed if the solver takes one."""
    code: str = ""
    """The hash of the user's code behind its config, as it was when the campaign was planned."""

    @cached_property
    def run_id(self) -> str:
        identity = f"{self.instance.checksum} {self.config.label}"
        # The usual values add nothing, so that the runs of all releases keep their identities.
        identity += f" on {self.threads} threads" if self.threads != 1 else ""
        identity += f" repeat {self.repeat}" if self.repeat else ""
        return hashlib.sha256(identity.encode()).hexdigest()[:24]

    def repeated(self, count: int | None) -> "list[CampaignJob]":
        """With the seeds 0 to `count` - 1, as one config. Without a count, the job as it is."""
        if count is None:
            return [self]
        return [replace(self, config=self.config.seeded(k), repeat=k) for k in range(count)]


# --------------------------------------------------------------------------------------------------
# The columns of a run, as runs.csv has them and as every table and figure reads them.


class Column(NamedTuple):
    kind: type
    """`str`, `float` or `bool`."""
    is_required: bool = False
    """Whether a runs.csv of anyone's making must have it."""
    of_instance: bool = False
    """Whether it is copied from the instance's file."""
    default: str | float | None = None
    """What an empty cell stands for."""


COLUMNS = {
    "instance": Column(str, is_required=True),
    "problem": Column(str, is_required=True, of_instance=True),
    "nodes": Column(float, is_required=True, of_instance=True),
    "edges": Column(float, is_required=True, of_instance=True),
    "scenarios": Column(float, is_required=True, of_instance=True),
    "beta": Column(float, is_required=True, of_instance=True),
    "draw": Column(float, is_required=True, of_instance=True),
    "solver": Column(str, is_required=True),
    "config": Column(str, is_required=True),
    "status": Column(str, is_required=True),
    "objective": Column(float, is_required=True),
    "bound": Column(float, is_required=True),
    "gap": Column(float, is_required=True),
    "time": Column(float, is_required=True),
    "tree_nodes": Column(float, is_required=True),
    "iterations": Column(float, is_required=True),
    "oracle_calls": Column(float, is_required=True),
    "uncertainty": Column(str, of_instance=True, default="scenarios"),
    "tsplib": Column(str, of_instance=True),
    "paper": Column(bool, of_instance=True),
    "checksum": Column(str),
    "drop": Column(str),
    "warm_start": Column(bool),
    "settings": Column(str),
    "root_only": Column(bool),
    "time_limit": Column(float, default=float("inf")),
    "memory_limit": Column(float, default=float("inf")),
    "cpu_time": Column(float),
    "peak_memory": Column(float),
    "oracle_time": Column(float),
    "master_time": Column(float),
    "error": Column(str),
    "machine": Column(str),
    "versions": Column(str),
    "run_id": Column(str),
    "threads": Column(float, default=1),
    "method": Column(str),
    "size": Column(float, of_instance=True),
    "shape": Column(float, of_instance=True),
    "repeat": Column(float, default=0),
    "class_name": Column(str, of_instance=True),
    "instance_folder": Column(str),
    "tolerance": Column(float, default=0),
    "incumbents": Column(str),
    "code": Column(str),
    "parameters": Column(str),
    "counts": Column(str),
}
"""In the order of the file. A new one goes last, and takes its value from the field of `Record`
that has its name. A column for each of the user's parameters and counts follows these."""
ADDED_ON_READING = ("folder", "display_name", "history")
INSTANCE_COLUMNS = [name for name, column in COLUMNS.items() if column.of_instance]


# --------------------------------------------------------------------------------------------------
# A finished run, and the JSON text in which it is stored.


FORMAT = "robustbench-run"
VERSION = 4
"""Version 2 added `threads`, `size` and `shape`. Version 3 added `repeat`, `amounts`, `class_name`
and the statuses `feasible` and `unbounded`. Version 4 added `parameters` and the status `bound`.
A run gets the least version that does not mislead."""
_FIRST_STATUSES = ("optimal", "time_limit", "memory_limit", "infeasible", "error")
STATUSES = (*_FIRST_STATUSES, "feasible", "unbounded", "bound")
SOLVED = ("optimal", "infeasible", "unbounded")
UNPROVEN = ("feasible", "bound")
"""The statuses of a method that has ended by itself, without a proof."""
BAD_INPUT = "bad input: "
"""How `error` begins when the instance or an option is at fault, and not the solver."""
WRONG_ANSWER = "wrong answer: "
"""How `error` begins when the run failed a check, or a checked solution refutes it."""
_MAY_BE_INFINITE = ("objective", "bound", "time_limit", "memory_limit")


@dataclass
class Record:
    run_id: str
    instance: str
    checksum: str
    columns: dict[str, Any]
    """The instance's entries for `INSTANCE_COLUMNS`."""
    solver: str
    config: str
    settings: dict[str, Any]
    root_only: bool
    time_limit: float
    memory_limit: float
    status: str
    threads: int = 1
    """How many the solver was allowed."""
    repeat: int = 0
    method: str | None = None
    """The solver that made the result, if `solver` only chose it."""
    target: float | None = None
    objective: float = math.inf
    bound: float = -math.inf
    solution: list[int] | None = None
    """The variables that are not 0."""
    amounts: list[float] | None = None
    """Their values, if the problem has other variables than 0/1."""
    tolerance: float = 0.0
    """Within this, a value equals `objective`. It is 0 in a run that does not say."""
    incumbents: list[tuple[float, float]] = field(default_factory=list)
    """The time and the worst case of each better solution, as far as the harness can vouch."""
    history: list[tuple[float, float, float]] = field(default_factory=list)
    time: float = 0.0
    cpu_time: float = 0.0
    oracle_time: float = 0.0
    master_time: float = 0.0
    peak_memory: float = 0.0
    tree_nodes: int = 0
    iterations: int = 0
    oracle_calls: int = 0
    error: str | None = None
    traceback: str | None = None
    output: str | None = None
    """What the solver printed."""
    instance_folder: str = ""
    """As the user named it, but never with the folders above the working directory."""
    paths: list[str] = field(default_factory=list)
    """Where the instance was: absolute, and relative to the results folder."""
    machine: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    code: str = ""
    """The hash of the user's code. It is empty if there is none, and in runs of early releases."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """The instance's, from `save_instance`."""
    counts: dict[str, float] = field(default_factory=dict)
    """The solver's own."""

    @classmethod
    def of(cls, job: "CampaignJob", status: str, **measured: Any) -> "Record":
        return cls(
            run_id=job.run_id,
            instance=job.instance.name,
            checksum=job.instance.checksum,
            columns={key: job.instance.columns.get(key) for key in INSTANCE_COLUMNS},
            solver=job.config.solver,
            config=job.config.label,
            settings=dict(job.config.options),
            root_only=job.config.root_only,
            time_limit=job.budget.time_limit,
            memory_limit=job.budget.memory_limit,
            threads=job.threads,
            repeat=job.repeat,
            target=job.target,
            instance_folder=_folder_name(job.instance.path),
            code=job.code,
            parameters=job.instance.parameters,
            status=status,
            **measured,
        )

    @property
    def solved(self) -> bool:
        return self.status in SOLVED

    @property
    def is_wrong(self) -> bool:
        return self.status == "error" and (self.error or "").startswith(WRONG_ANSWER)

    @property
    def title(self) -> str:
        """How a message names the run."""
        return f"{self.instance}, {with_repeat(self.config, self.repeat)}"

    def has_other_code(self, code: str) -> bool:
        """Whether it is known to come from other code than that with this hash."""
        return bool(self.code) and self.code != code

    def settles(self, budget: "Budget") -> bool:
        """Whether running again with this budget would tell nothing new."""
        if self.status in ("time_limit", *UNPROVEN):
            return budget.time_limit <= self.time_limit
        if self.status == "memory_limit":
            return budget.memory_limit <= self.memory_limit
        return self.solved

    def to_json(self) -> str:
        content = {"format": FORMAT, "version": self._version(), **vars(self)}
        content.update({key: _spell(content[key]) for key in _MAY_BE_INFINITE})
        content["history"] = [[_spell(value) for value in point] for point in self.history]
        return json.dumps(content, separators=(",", ":")) + "\n"

    def _version(self) -> int:
        if self.parameters or self.status == "bound":
            return 4
        is_mixed, has_class = self.amounts is not None, self.columns["class_name"] is not None
        if self.repeat or is_mixed or has_class or self.status not in _FIRST_STATUSES:
            return 3
        return 1 if self.threads == 1 and self.columns["size"] is None else 2


def with_repeat(config: str, repeat: int) -> str:
    return f"{config} (repeat {repeat})" if repeat else config


def improvements(timed: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Of pairs of a time and an objective, those that are better than all before them."""
    found: list[tuple[float, float]] = []
    for seconds, objective in sorted(timed):
        if objective < (found[-1][1] if found else math.inf):
            found.append((round(seconds, 6), objective))
    return found


def read_record(path: Path | str, history: bool = True) -> Record:
    with open(path, "rb", buffering=0) as file:
        return parse_record(file.read(), str(path), history)


def parse_record(text: bytes, where: str, history: bool = True) -> Record:
    try:
        content = json.loads(text)
        if content.pop("format") != FORMAT:
            raise ValueError("it is not a run")
        version = content.pop("version")
        if version <= VERSION:
            return _from_content(content, history)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"{where}: this stored run is damaged ({type(error).__name__}: {error}); "
            "delete the file to have it run again"
        ) from None
    raise InputError(
        f"{where}: this run has format version {version}, but this robustbench reads only "
        f"up to {VERSION}; upgrade robustbench"
    )


def _from_content(content: dict[str, Any], history: bool) -> Record:
    for key in content.keys() - Record.__dataclass_fields__.keys():
        del content[key]  # A later release may add keys without raising the version.
    record = Record(**content)
    for key in (*_MAY_BE_INFINITE, "time"):
        setattr(record, key, float(content[key]))
    record.tolerance = float(record.tolerance)
    if "incumbents" not in content:
        _migrate(record)
    record.incumbents = [(float(t), float(value)) for t, value in record.incumbents]
    points = record.history if history else []
    record.history = [(float(t), float(low), float(high)) for t, low, high in points]
    record.columns = {key: record.columns.get(key) for key in INSTANCE_COLUMNS}
    record.settings, record.parameters = dict(record.settings), dict(record.parameters)
    record.counts = {name: value + 0 for name, value in record.counts.items()}
    if not re.fullmatch("[0-9a-f]*", record.code):  # It may become a folder's name.
        raise ValueError(f"the hash {record.code!r}")
    if type(record.threads) is not int or record.threads < 1:
        raise ValueError(f"{record.threads!r} threads")
    if type(record.repeat) is not int or record.repeat < 0:
        raise ValueError(f"repeat {record.repeat!r}")
    if record.status not in STATUSES:
        raise ValueError(f"unknown status {record.status!r}")
    return record


def _migrate(record: Record) -> None:
    """Fill in what the first releases did not store. They never checked a plug-in's history."""
    points = record.history if record.solver in SOLVERS else []
    timed = [(float(t), max(float(objective), record.objective)) for t, _, objective in points]
    record.incumbents = improvements([*timed, (record.time, record.objective)])
    record.instance_folder = PureWindowsPath(record.paths[0]).parent.name if record.paths else ""


def _folder_name(instance: Path) -> str:
    folder = Path(instance).parent
    is_below = not folder.anchor and folder.parts and ".." not in folder.parts
    return folder.as_posix() if is_below else Path(os.path.abspath(folder)).name


def _spell(value: float) -> float | str:
    """JSON has no infinity."""
    return value if math.isfinite(value) else str(value)
