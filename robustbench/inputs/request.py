"""What the user says about their files."""

from dataclasses import dataclass
from pathlib import Path

from robustbench.core.errors import InputError

GRAPH_PROBLEMS = ("mst", "tsp")
PAIR_PROBLEMS = (*GRAPH_PROBLEMS, "assignment")
PROBLEMS = (*PAIR_PROBLEMS, "selection")
UNCERTAINTIES = ("scenarios", "budgeted", "polytope", "ellipsoid")
SET_OPTIONS = {
    "constants": "scenarios",
    "budget": "budgeted",
    "rhs": "polytope",
    "radius": "ellipsoid",
    "covariance": "ellipsoid",
}
"""The kind of set that each option belongs to, and so implies."""


@dataclass(frozen=True)
class Dialect:
    """How a table is written. What is None is told from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    """From 1; 0 says that there is no header."""


@dataclass(frozen=True)
class Request:
    """The fields are named after the options of `robustbench solve`."""

    path: Path
    costs: Path | None = None
    problem: str | None = None
    count: int | None = None
    oracle: object = None
    label_columns: int | None = None
    uncertainty: str | None = None
    constants: Path | None = None
    budget: float | None = None
    rhs: Path | None = None
    radius: float | None = None
    covariance: Path | None = None
    dialect: Dialect = Dialect()

    def __post_init__(self) -> None:
        if self.oracle is not None:
            self.refuse(("problem", "count"), "--oracle, which is the problem")
        if self.count is not None and self.problem not in (None, "selection"):
            self.refuse(("count",), f"--problem {self.problem}")
        if self.problem == "selection" and self.count is None:
            raise InputError("--problem selection needs --count, the number of items to choose")
        if self.kind in PAIR_PROBLEMS and self.label_columns is not None:
            raise InputError("--label-columns goes with --oracle or --problem selection")
        others = [option for option, kind in SET_OPTIONS.items() if kind != self.set_kind]
        self.refuse(tuple(others), f"uncertainty of the kind {self.set_kind!r}")
        if self.set_kind == "budgeted" and self.budget is None:
            raise InputError("a budgeted set needs --budget, the number of costs that may rise")

    @property
    def kind(self) -> str:
        """The problem that a table or an array stands for."""
        if self.oracle is not None:
            return "black_box"
        return self.problem or ("mst" if self.count is None else "selection")

    @property
    def set_kind(self) -> str:
        implied = (kind for name, kind in SET_OPTIONS.items() if getattr(self, name) is not None)
        return self.uncertainty or next(implied, "scenarios")

    @property
    def files(self) -> list[Path]:
        paths = (self.path, self.costs, self.constants, self.rhs, self.covariance)
        return [path for path in paths if path]

    def refuse(self, options: tuple[str, ...], reason: str) -> None:
        """An option that has no effect is a misunderstanding, and must not pass in silence."""
        for name in options:
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} does not go with {reason}")
