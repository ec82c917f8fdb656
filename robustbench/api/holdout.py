"""How a solution fares on scenarios that it was not chosen for."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from robustbench.api.display import column, html_table, text_table
from robustbench.api.gain import Interval, gain_in_words, gain_interval
from robustbench.api.plans import scenario_values
from robustbench.api.task import with_only_scenarios
from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table, Variables
from robustbench.core.text import listed, printable
from robustbench.inputs.build import LabelledInstance, certain_costs, ordered_set, refuse_infinite
from robustbench.inputs.python import by_scenario, with_constants
from robustbench.uncertainty.adversary import Adversary
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.cvar import CVaR, checked_probabilities, tail_mean
from robustbench.uncertainty.scenarios import Scenarios

_ONLY_A_WORST_CASE = "An Adversary gives only a worst case, which stands for all three figures"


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
    notes: list[str] = field(default_factory=list)
    """What these figures leave out, or take from the solve."""
    _: KW_ONLY
    gain: float | None = None
    """By how much `cvar` is better than that of `best_on_average`, if both are finite."""
    interval: Interval | None = None
    """A 95% interval for that gain on new scenarios. It has no ends if the tail holds too few, and
    is None if the scenarios have unequal probabilities, and so are no sample."""
    mean_gain: float | None = None
    mean_interval: Interval | None = None
    """The same for `mean`."""

    @property
    def verdict(self) -> list[str]:
        """The gains and their intervals in words, line by line."""
        if self.best_on_average is None or self.gain is None or self.mean_gain is None:
            return []
        if np.array_equal(self.values, self.best_on_average.values):
            return ["This plan and the one that is best on average are level in every scenario."]
        if self.interval is None or self.mean_interval is None:
            return ["The gain has no interval, since scenarios with unequal chances are no sample."]
        return [
            "Gain over the plan that is best on average",
            f"  in CVaR {100 * self.tail:g}%: {gain_in_words(self.gain, self.interval, self.tail)}",
            f"  in the mean: {gain_in_words(self.mean_gain, self.mean_interval, 1.0)}",
        ]

    def __str__(self) -> str:
        return "\n".join([text_table(*self._figures()), *map(printable, self._remarks())])

    def _repr_html_(self) -> str:
        remarks = [[remark] for remark in self._remarks()]
        return html_table(*self._figures()) + (html_table(remarks) if remarks else "")

    def _figures(self) -> tuple[list[list[str]], list[str]]:
        named = {"this plan": self, "ours": self.ours, "best on average": self.best_on_average}
        plans = {name: (plan.mean, plan.cvar, plan.worst) for name, plan in named.items() if plan}
        columns = map(column, zip(*plans.values(), strict=True))
        rows = list(map(list, zip(plans, *columns, strict=True)))
        return rows, ["", "mean", f"CVaR {100 * self.tail:g}%", "worst"]

    def _remarks(self) -> list[str]:
        faults = (f"This plan is not allowed: {fault}" for fault in self.breaks)
        return [*self.verdict, *faults, *self.notes]


@dataclass(frozen=True, eq=False)
class Basis:
    """What held-out scenarios must agree with in the data that were solved."""

    variables: Variables
    maximize: bool
    rule_columns: tuple[str, ...] = ()
    """Those of the solve's DataFrame that held a rule's amounts, and so are no scenarios."""
    certain: frozenset[str] | None = None
    """The variables that kept their costs from a model's objective. None without a solve."""
    constants: Scenarios | None = None
    """If the scenarios had constants: those, in the user's sign, with no costs but a zero."""

    @classmethod
    def of(cls, user: LabelledInstance) -> "Basis":
        rule_columns = tuple(user.table.attributes) if user.table else ()
        scenarios, constants = user.instance.uncertainty.scenarios, None
        if scenarios and scenarios.constants.any():
            given = -scenarios.constants if user.maximize else scenarios.constants
            constants = Scenarios(np.zeros((len(given), 1)), given, scenarios.labels)
        return cls(user.variables, user.maximize, rule_columns, user.certain, constants)


@dataclass(frozen=True, eq=False)
class Holdout:
    """Scenarios in the user's own sign, with the costs in the order of the variables."""

    scenarios: Scenarios
    probabilities: Any
    basis: Basis
    infinite: Any = None
    """Marks the costs that were infinite, for which `scenarios` holds 0."""
    lacking: tuple[int, ...] = ()
    """The variables that had uncertain costs in the solve, and have none here."""
    notes: tuple[str, ...] = ()
    adversary: Adversary | None = None
    """If there is one, it takes the place of the only scenario. Its numbers are costs."""

    @classmethod
    def of(
        cls,
        data: Table | Uncertainty,
        basis: Basis,
        probabilities: Any = None,
        constants: Any = None,
    ) -> "Holdout":
        variables, infinite = basis.variables, None
        if isinstance(data, Adversary):
            if probabilities is not None or constants is not None:
                raise InputError("probabilities and constants go with scenarios, not an Adversary")
            blank = cls.of(Scenarios(np.zeros((1, data.size))), replace(basis, constants=None))
            adversary = data.negated() if basis.maximize else data.for_one_solve()
            return replace(blank, notes=(_ONLY_A_WORST_CASE,), adversary=adversary)
        certain = certain_costs(variables, data, basis.maximize, lambda _: None)
        if isinstance(data, Table):
            probabilities = data.probabilities if probabilities is None else probabilities
            data = data.with_rows(certain).ordered(variables)
            if not basis.maximize:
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
        if probabilities is not None:
            probabilities = checked_probabilities(probabilities, len(data.costs))
        data, notes = _with_constants(data, constants, basis)
        left_out = set() if basis.certain is None else certain.keys() - basis.certain
        lacking = tuple(k for k, label in enumerate(variables.labels) if label in left_out)
        return cls(data, probabilities, basis, infinite, lacking if left_out else (), notes)

    def can_price(self, x: Binary) -> bool:
        return not x[..., list(self.lacking)].any()

    def evaluate(self, x: Binary, tail: float, average: Binary | None = None) -> Evaluation:
        """`x` is a plan, or has a row for each of some plans, of which the best is taken.

        Raises InputError if the scenarios lack a variable of `x`.
        """
        if not self.can_price(x):
            names = listed(
                [self.basis.variables.labels[k] for k in self.lacking if x[..., k].any()]
            )
            raise InputError(
                f"the held-out scenarios have no costs for {names}, which the plan uses, and "
                "which had costs of their own in the solve"
            )
        if self.adversary and x.ndim > 1:
            raise InputError("prepared plans are evaluated on scenarios, not by an Adversary")
        sign = -1.0 if self.basis.maximize else 1.0
        costs = np.min([self._costs_of(plan, sign) for plan in np.atleast_2d(x)], axis=0)
        values, unusable = sign * costs + 0.0, np.isinf(costs)
        mean = cvar = sign * np.inf
        if not (unusable if self.probabilities is None else self.probabilities[unusable]).any():
            costs[unusable] = costs.min()  # These have no chance.
            mean = sign * tail_mean(costs, 1.0, self.probabilities) + 0.0
            cvar = sign * tail_mean(costs, tail, self.probabilities) + 0.0
        worst = sign * float((sign * values).max())
        evaluation = Evaluation(mean, cvar, worst, tail, values, notes=list(self.notes))
        if average is None or not self.can_price(average):
            return evaluation
        if self.adversary:  # Its value is no sample, so a gain has no interval.
            return replace(evaluation, best_on_average=self.evaluate(average, tail))
        return self._beside(evaluation, self.evaluate(average, tail), sign)

    def _costs_of(self, x: Binary, sign: float) -> Floats:
        if self.adversary:
            return np.array([self.adversary.worst_case(x)])
        costs = sign * scenario_values(self.scenarios.costs, self.scenarios.constants, x)
        if self.infinite is not None:
            costs[self.infinite[:, x != 0].any(axis=1)] = np.inf
        return costs

    def _beside(self, own: Evaluation, average: Evaluation, sign: float) -> Evaluation:
        own = replace(own, best_on_average=average)
        if math.isinf(own.cvar) or math.isinf(average.cvar):
            return own
        gain, mean_gain = sign * (average.cvar - own.cvar), sign * (average.mean - own.mean)
        own = replace(own, gain=gain + 0.0, mean_gain=mean_gain + 0.0)
        if self.probabilities is not None and np.ptp(self.probabilities) > 0:
            return own
        if np.array_equal(own.values, average.values):
            return replace(own, interval=(0.0, 0.0), mean_interval=(0.0, 0.0))
        costs = sign * own.values, sign * average.values
        return replace(
            own,
            interval=gain_interval(gain, *costs, own.tail),
            mean_interval=gain_interval(mean_gain, *costs, 1.0),
        )


def split_off(user: LabelledInstance, share: float) -> tuple[LabelledInstance, Holdout]:
    """The instance with its first scenarios, and this share of them, rounded up, held out."""
    uncertainty = user.instance.uncertainty
    if not isinstance(uncertainty, Scenarios | CVaR):
        raise InputError(f"only scenarios can be held out, but there is {uncertainty.summary()}")
    scenarios, closed = uncertainty.scenarios, user.closed
    assert scenarios
    count = len(scenarios.costs)
    first = count - max(math.ceil(round(share * count, 6)), 1)
    if first < 1:
        raise InputError(f"holding out {share:.0%} of {count} scenario(s) leaves none to solve for")
    chances = uncertainty.probabilities if isinstance(uncertainty, CVaR) else user.probabilities
    if chances is not None and not (chances[:first].any() and chances[first:].any()):
        raise InputError("the scenarios on one side of the split all have the probability 0")
    costs = np.where(closed.infinite, 0.0, closed.costs) if closed else scenarios.costs
    sign = -1.0 if user.maximize else 1.0
    later = Scenarios(
        sign * costs[first:], sign * scenarios.constants[first:], scenarios.names()[first:]
    )
    solved = with_only_scenarios(user, np.arange(count) < first)
    shares = None if chances is None else chances[first:] / chances[first:].sum()
    infinite = closed.infinite[first:] if closed else None
    return solved, Holdout(later, shares, Basis.of(solved), infinite)


def _with_constants(
    held_out: Scenarios, given: Any, basis: Basis
) -> tuple[Scenarios, tuple[str, ...]]:
    """The scenarios with the constants that belong to them, and what to tell the user of that."""
    if given is not None:
        return with_constants(held_out, given), ()
    if (solved := basis.constants) is None or held_out.constants.any():
        return held_out, ()
    by_name = dict(zip(solved.labels or (), solved.constants.tolist(), strict=False))
    if held_out.labels and all(name in by_name for name in held_out.labels):
        constants = [by_name[name] for name in held_out.labels]
        note = "The held-out scenarios get the constants that their names had in the solve"
        return with_constants(held_out, constants), (note,)
    return held_out, ("The held-out figures leave out the constants, which only the solve had",)
