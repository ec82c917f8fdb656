"""What `solve` and `frontier` return."""

import weakref
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from robustbench.api.display import brief, column, html_table, joined, number, text_table
from robustbench.api.holdout import Basis, Evaluation
from robustbench.api.task import Average
from robustbench.core.arrays import Floats
from robustbench.core.result import Result


@dataclass(frozen=True, eq=False)
class Origin:
    """What `evaluate` needs to know of a solve. It keeps no scenarios alive."""

    basis: Basis
    tail: float
    average: Average | None = None
    graph: "weakref.ref[Any] | None" = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A user's oracle may not survive pickling, and a result must."""
        return Origin, (self.basis, self.tail)


@dataclass(repr=False)
class Solution(Result):
    """A result that also names what it chose."""

    # A slot is no field, so comparing, printing and `asdict` pass it by.
    __slots__ = ("origin", "positions")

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
    conflict_is_minimal: bool | None = None
    """Whether each of those is proven to be needed. False if the time was too short for that."""
    slack: dict[str, float] = field(default_factory=dict)
    """The room that `x` leaves in each rule, by name. Equations and fixings never leave any."""
    values: Floats | None = None
    """Its cost, profit or regret in each scenario, if the set has scenarios."""
    worst_costs: Floats | None = None
    """The costs or profits at which its worst case is attained, one for each entry of `x`."""
    worst_scenario: str | None = None
    """The name of that scenario, unless the worst case is a mixture or the set has none."""
    breaks: list[str] = field(default_factory=list)
    """For a plan that no solver has found, why it is no solution, if it is none."""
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
        self.positions: list[int] = []
        """Of the `chosen` variables. Labels need not tell parallel edges apart."""

    @property
    def amounts(self) -> dict[Any, float]:
        """The values in `x` that are not 0, by label."""
        values = [] if self.x is None else self.x[self.x != 0].tolist()
        return dict(zip(self.chosen, values, strict=True))

    @property
    def tight(self) -> list[str]:
        """The rules whose limits `x` reaches, other than equations and fixings."""
        return [name for name, room in self.slack.items() if room == 0]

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
        if self.alternatives_status not in (None, "optimal"):
            parts.append(f"alternatives_status={self.alternatives_status!r}")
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
            "tight rules": joined(self.tight, "; "),
            "conflict": joined(self.conflict, "; "),
            "notes": joined(self.notes, ". "),
            "method": self.method and f"{self.method}, {self.time:.2g} s",
        }
        tables = html_table(fact for fact in facts.items() if fact[1])
        if self.alternatives:
            objectives = column([each.objective for each in (self, *self.alternatives)])[1:]
            rows = [
                [str(k), each.status, objectives[k], number(each.loss)]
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
        columns = {name: [getattr(point, name) for point in self] for name in ("mean", "objective")}
        for name in ("mean", "cvar", "worst") if any(point.holdout for point in self) else ():
            columns[f"held-out {name}"] = [getattr(point.holdout, name, None) for point in self]
        figures = zip(*map(column, columns.values()), strict=True)
        rows = [[str(k), self[k].status, *row] for k, row in enumerate(figures)]
        return rows, ["point", "status", *columns]
