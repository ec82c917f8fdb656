"""How a solution fares on scenarios that it was not chosen for."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from robustbench.api.display import html_table, number, text_table
from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.text import printable
from robustbench.core.variables import Variables
from robustbench.inputs.build import certain_costs, ordered_set
from robustbench.inputs.closed import refuse_infinite
from robustbench.inputs.python.costs import by_scenario
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.cvar import tail_mean
from robustbench.uncertainty.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Costs, or profits if the solve maximised."""

    mean: float
    cvar: float
    """The mean over the worst `tail` of the probability."""
    worst: float
    tail: float
    values: Floats = field(repr=False)
    """One for each scenario."""
    best_on_average: "Evaluation | None" = None
    """The same for the optimum of the mean of the scenarios that the solve saw."""
    ours: "Evaluation | None" = None
    """The same for the result that a plan was put beside."""
    breaks: list[str] = field(default_factory=list)
    """Why that plan is no solution of the result's problem, if it is none."""

    def __str__(self) -> str:
        return "\n".join([text_table(*self._figures()), *map(printable, self._faults())])

    def _repr_html_(self) -> str:
        faults = html_table([fault] for fault in self._faults()) if self.breaks else ""
        return html_table(*self._figures()) + faults

    def _figures(self) -> tuple[list[list[str]], list[str]]:
        plans = {"this plan": self, "ours": self.ours, "best on average": self.best_on_average}
        rows = [
            [name, *map(number, (plan.mean, plan.cvar, plan.worst))]
            for name, plan in plans.items()
            if plan
        ]
        return rows, ["", "mean", f"CVaR {100 * self.tail:g}%", "worst"]

    def _faults(self) -> list[str]:
        return [f"This plan is not allowed: {fault}" for fault in self.breaks]


@dataclass(frozen=True, eq=False)
class Holdout:
    """Scenarios in the user's own sign, with the costs in the order of the variables."""

    scenarios: Scenarios
    probabilities: Any
    maximize: bool
    infinite: Any = None
    """Marks the costs that were infinite, for which `scenarios` holds 0."""

    @classmethod
    def of(
        cls,
        data: Table | Uncertainty,
        variables: Variables,
        maximize: bool,
        probabilities: Any = None,
    ) -> "Holdout":
        infinite, certain = None, certain_costs(variables, data, maximize, lambda _: None)
        if isinstance(data, Table):
            probabilities = data.probabilities if probabilities is None else probabilities
            data = data.with_rows(certain).ordered(variables)
            if not maximize:
                refuse_infinite(data, "but a cost can only be inf", data.values == -np.inf)
            infinite = np.isinf(data.values.T)
            data = Scenarios.from_table(replace(data, values=np.where(infinite.T, 0, data.values)))
        elif not isinstance(data, Scenarios):
            raise InputError(f"held-out data must be scenarios, not {data.summary()}")
        elif data.variables is not None:
            data = ordered_set(data, data.variables, certain, variables)
        assert isinstance(data, Scenarios)
        if data.size != len(variables.labels):
            raise InputError(
                f"the solution has {len(variables.labels)} variables, but the held-out scenarios "
                f"have {data.size}; scenarios are rows, and variables columns"
            )
        probabilities = by_scenario(probabilities, data.labels, "probabilities")
        tail_mean(np.zeros(len(data.costs)), 1.0, probabilities)  # This checks the probabilities.
        return cls(data, probabilities, maximize, infinite)

    def evaluate(self, x: Binary, tail: float, average: Binary | None = None) -> Evaluation:
        values, sign = self.scenarios.values(x), -1.0 if self.maximize else 1.0
        mean = tail_mean(values, 1.0, self.probabilities)
        cvar = sign * tail_mean(sign * values, tail, self.probabilities)
        if self.infinite is not None and (unusable := self.infinite[:, x != 0].any(axis=1)).any():
            values[unusable] = sign * np.inf
            if self.probabilities is None or np.asarray(self.probabilities)[unusable].any():
                mean = cvar = sign * np.inf
        return Evaluation(
            mean=mean,
            cvar=cvar,
            worst=sign * float((sign * values).max()),
            tail=tail,
            values=values,
            best_on_average=None if average is None else self.evaluate(average, tail),
        )
