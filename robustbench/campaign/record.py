"""A finished run, and the JSON text in which it is stored."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustbench.core.errors import InputError

if TYPE_CHECKING:
    from robustbench.campaign.job import Budget, CampaignJob

FORMAT = "robustbench-run"
VERSION = 2
"""Version 2 added `threads`, `size` and `shape`. A reader that dropped them would mix runs up."""
STATUSES = ("optimal", "time_limit", "memory_limit", "infeasible", "error")
BAD_INPUT = "bad input: "
"""How `error` begins when the instance or an option is at fault, and not the solver."""
INSTANCE_COLUMNS = (
    *("problem", "nodes", "edges", "scenarios", "beta", "draw"),
    *("uncertainty", "tsplib", "paper", "size", "shape"),
)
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
    method: str | None = None
    """The solver that made the result, if `solver` only chose it."""
    target: float | None = None
    objective: float = math.inf
    bound: float = -math.inf
    solution: list[int] | None = None
    """The variables that are 1."""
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
    paths: list[str] = field(default_factory=list)
    """Where the instance was: absolute, and relative to the results folder."""
    machine: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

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
            target=job.target,
            status=status,
            **measured,
        )

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "infeasible")

    def settles(self, budget: "Budget") -> bool:
        """Whether running again with this budget would tell nothing new."""
        if self.status == "time_limit":
            return budget.time_limit <= self.time_limit
        if self.status == "memory_limit":
            return budget.memory_limit <= self.memory_limit
        return self.solved

    def to_json(self) -> str:
        version = 1 if self.threads == 1 and self.columns["size"] is None else VERSION
        content = {"format": FORMAT, "version": version, **vars(self)}
        content.update({key: _spell(content[key]) for key in _MAY_BE_INFINITE})
        content["history"] = [[_spell(value) for value in point] for point in self.history]
        return json.dumps(content, separators=(",", ":")) + "\n"


def read_record(path: Path | str, history: bool = True) -> Record:
    with open(path, "rb", buffering=0) as file:
        text = file.read()
    try:
        content = json.loads(text)
        if content.pop("format") != FORMAT:
            raise ValueError("it is not a run")
        version = content.pop("version")
        if version <= VERSION:
            return _from_content(content if history else content | {"history": []})
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"{path}: this stored run is damaged ({type(error).__name__}: {error}); "
            "delete the file to have it run again"
        ) from None
    raise InputError(
        f"{path}: this run has format version {version}, but this robustbench reads only "
        f"up to {VERSION}; upgrade robustbench"
    )


def _from_content(content: dict[str, Any]) -> Record:
    for key in content.keys() - Record.__dataclass_fields__.keys():
        del content[key]  # A later release may add keys without raising the version.
    record = Record(**content)
    for key in (*_MAY_BE_INFINITE, "time"):
        setattr(record, key, float(content[key]))
    record.history = [(float(t), float(low), float(high)) for t, low, high in record.history]
    record.columns = {key: record.columns.get(key) for key in INSTANCE_COLUMNS}
    record.settings = dict(record.settings)
    if type(record.threads) is not int or record.threads < 1:
        raise ValueError(f"{record.threads!r} threads")
    if record.status not in STATUSES:
        raise ValueError(f"unknown status {record.status!r}")
    return record


def _spell(value: float) -> float | str:
    """JSON has no infinity."""
    return value if math.isfinite(value) else str(value)
