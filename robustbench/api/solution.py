"""What `solve` and `frontier` return."""

import weakref
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from robustbench.api.average import Average
from robustbench.api.display import brief, html_table, joined, number, text_table
from robustbench.api.holdout import Evaluation
from robustbench.core.arrays import Binary
from robustbench.core.capabilities import offers
from robustbench.core.result import Result
from robustbench.core.variables import Variables
from robustbench.problems.base import HasRoute, Problem


@dataclass(frozen=True, eq=False)
class Origin:
    """What `evaluate` needs to know of a solve. It keeps no scenarios alive."""

    variables: Variables
    maximize: bool
    tail: float
    average: Average | None = None
    graph: "weakref.ref[Any] | None" = None
    rule_columns: tuple[str, ...] = ()
    """Those of the solve's DataFrame that held a rule's amounts, and so are no scenarios."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's oracle may not survive pickling, and a result must."""
        return Origin, (self.variables, self.maximize, self.tail, None, None, self.rule_columns)


@dataclass(repr=False)
class Solution(Result):
    """A result that also names what it chose."""

    # A slot is no field, so comparing, printing and `asdict` pass it by.
    __slots__ = ("origin",)

    chosen: list[Any] = field(default_factory=list)
    """The variables that are not 0 in `x`: edges, names or column labels, else positions."""
    _: KW_ONLY
    mean: float | None = None
    """The mean cost or profit of `x` over the scenarios, or that at a set's centre."""
    path: list[Any] | None = None
    """The nodes from the source to the target."""
    tour: list[Any] | None = None
    """The nodes in the order of travel, each once."""
    conflict: list[str] = field(default_factory=list)
    """If the rules leave no solution, a few of them that are enough for that."""
    alternatives: list["Solution"] = field(default_factory=list)
    """The next best solutions in order. Each is `optimal` if its place is proven."""
    adds: list[Any] = field(default_factory=list)
    """For an alternative, what it chooses and the optimum does not."""
    drops: list[Any] = field(default_factory=list)
    """For an alternative, what only the optimum chooses."""
    loss: float = 0.0
    """For an alternative, by how much its objective is worse than the optimum's."""
    holdout: Evaluation | None = None
    """For a point of a frontier, how it fares on the held-out scenarios."""

    def __post_init__(self) -> None:
        self.origin: Origin | None = None

    @property
    def amounts(self) -> dict[Any, float]:
        """The values in `x` that are not 0, by label."""
        values = [] if self.x is None else self.x[self.x != 0].tolist()
        return dict(zip(self.chosen, values, strict=True))

    def __repr__(self) -> str:
        parts = [f"status={self.status!r}"]
        if self.x is not None:
            parts.append(f"objective={number(self.objective)}")
        if self.status not in ("optimal", "infeasible", "unbounded", "feasible"):
            parts.append(f"bound={number(self.bound)}")
        if self.adds or self.drops:
            parts += [f"adds={brief(self.adds)}", f"drops={brief(self.drops)}"]
        elif self.x is not None:
            name = "path" if self.path else "tour" if self.tour else "chosen"
            parts.append(f"{name}={brief(getattr(self, name))}")
        if self.conflict:
            parts.append(f"conflict={brief(self.conflict)}")
        if self.alternatives:
            parts.append(f"alternatives=<{len(self.alternatives)}>")
        return f"Solution({', '.join(parts)})"

    def _repr_html_(self) -> str:
        has_x, has_bound = self.x is not None, np.isfinite(self.bound)
        chosen = self.chosen
        if any(amount != 1 for amount in self.amounts.values()):
            chosen = [f"{label} = {number(amount)}" for label, amount in self.amounts.items()]
        facts = {
            "status": self.status,
            "objective": number(self.objective) if has_x else "",
            "bound": number(self.bound) if has_bound else "",
            "gap": f"{self.gap:.2%}" if has_x and has_bound else "",
            "mean": number(self.mean),
            "path": joined(self.path or (), " → "),
            "tour": joined(self.tour or (), " → "),
            "chosen": "" if self.path or self.tour else joined(chosen),
            "adds": joined(self.adds),
            "drops": joined(self.drops),
            "conflict": joined(self.conflict, "; "),
            "method": self.method and f"{self.method}, {self.time:.2g} s",
        }
        tables = html_table(fact for fact in facts.items() if fact[1])
        if self.alternatives:
            rows = [
                [str(k), each.status, *map(number, (each.objective, each.loss))]
                + [joined(each.adds), joined(each.drops)]
                for k, each in enumerate(self.alternatives)
            ]
            headings = ["alternative", "status", "objective", "loss", "adds", "drops"]
            tables += html_table(rows, headings)
        return tables


class Frontier(list[Solution]):
    """A list of results, from the best mean to the most robust, that prints as a table."""

    def __repr__(self) -> str:
        return text_table(*self._figures())

    def _repr_html_(self) -> str:
        rows, headings = self._figures()
        chosen = (joined(point.path or point.tour or point.chosen) for point in self)
        rows = [[*row, cell] for row, cell in zip(rows, chosen, strict=True)]
        return html_table(rows, [*headings, "solution"])

    def _figures(self) -> tuple[list[list[str]], list[str]]:
        rows, headings = [], ["point", "status", "mean", "objective"]
        held_out = ("mean", "cvar", "worst") if any(point.holdout for point in self) else ()
        for k, point in enumerate(self):
            figures = [point.mean, point.objective]
            figures += [getattr(point.holdout, name, None) for name in held_out]
            rows.append([str(k), point.status, *map(number, figures)])
        return rows, headings + [f"held-out {name}" for name in held_out]


def chosen_variables(problem: Problem, x: Binary | None) -> list[int]:
    """The variables that are not 0 in `x`; those of a path in the order of travel."""
    if x is None:
        return []
    plain = problem.plain
    return plain.route(x) if offers(plain, HasRoute) else np.flatnonzero(x).tolist()


def add_route(solution: Solution, problem: Problem, variables: Variables) -> None:
    """Set its `path` or `tour`, in the user's own nodes."""
    if solution.x is None or not offers(plain := problem.plain, HasRoute):
        return
    edges = solution.chosen or variables.labels  # A path may end where it starts.
    ends = (end for edge in edges if isinstance(edge, tuple) for end in edge[:2])
    by_text = {str(end): end for end in ends}
    stops = [by_text.get(stop, stop) for stop in plain.stops(solution.x)]
    if len(stops) > 1 and stops[0] == stops[-1]:
        solution.tour = stops[:-1]
    else:
        solution.path = stops
