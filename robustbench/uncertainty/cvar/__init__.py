"""The conditional value at risk of scenarios: their mean cost over the worst tail."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields
from robustbench.uncertainty.cvar.tail import (
    checked_probabilities,
    checked_tail,
    greatest_shares,
    tail_mean,
    tail_shares,
)
from robustbench.uncertainty.milp.formulation import Formulation
from robustbench.uncertainty.milp.scaling import Frame, affordable
from robustbench.uncertainty.polyhedral import PolyhedralSet, Polyhedron
from robustbench.uncertainty.scenarios import Scenarios

__all__ = ["CVaR", "tail_mean"]

_GENERATED_TAIL = 0.1
_SHARES_ROUNDING = 2e-14
"""By how much a simplex's shares may miss a sum of 1, for each thousand scenarios."""


class CVaR(PolyhedralSet):
    """The mixtures of scenarios in which none weighs more than its probability divided by `tail`.

    A tail of 1 gives the mean cost, and a small one the worst. The probabilities are equal unless
    they are given.
    """

    kind = criterion = "cvar"
    tail: float
    shape = Scenarios.shape
    default_shape = 100

    def __init__(
        self, scenarios: Scenarios, tail: float, probabilities: ArrayLike | None = None
    ) -> None:
        if not isinstance(scenarios, Scenarios):
            raise InputError(f"CVaR needs Scenarios, not {type(scenarios).__name__}")
        self._scenarios, self.variables = scenarios, scenarios.variables
        self.tail = checked_tail(tail)
        self.probabilities = checked_probabilities(probabilities, len(scenarios.costs))
        self.greatest_shares = greatest_shares(self.probabilities, self.tail)

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """The same scenarios as `Scenarios.generate`, with a tail of 0.1."""
        return cls(Scenarios.generate(size, least, shape, random), _GENERATED_TAIL)

    def stored(self) -> Fields:
        return {**self.scenarios.stored(), "tail": self.tail, "probabilities": self.probabilities}

    @classmethod
    def restore(cls, **fields: Any) -> Self:
        tail, probabilities = fields.pop("tail"), fields.pop("probabilities")
        return cls(Scenarios.restore(**fields), tail, probabilities)

    def summary(self) -> str:
        return f"CVaR with a tail of {self.tail:g} over {self.scenarios.summary()}"

    @property
    def scenarios(self) -> Scenarios:
        return self._scenarios

    def values(self, x: Floats | Binary) -> Floats:
        return self.scenarios.values(x)

    @property
    def size(self) -> int:
        return self.scenarios.size

    @property
    def costs(self) -> Floats:
        return self.scenarios.costs

    @cached_property
    def center(self) -> Floats:
        return self._mean_shares @ self.costs

    @cached_property
    def scale(self) -> float:
        return self.scenarios.scale

    @cached_property
    def tolerance(self) -> float:
        return self.scenarios.tolerance

    def worst_case(self, x: Floats | Binary) -> float:
        return tail_mean(self.values(x), self.tail, self.probabilities)

    def worst_costs(self, x: Floats | Binary) -> Floats:
        return self._worst_shares(x) @ self.costs

    def least_costs(self) -> Floats:
        return self.scenarios.least_costs()

    def affordable(self, cardinality: int | None, budget: float) -> NDArray[np.bool_]:
        constant = np.array([self._mean_shares @ self.scenarios.constants])
        return affordable(self.center[None, :], constant, cardinality, budget)

    def cappable_costs(self) -> Floats:
        return self.costs

    def capped(self, upper_bound: float) -> "CVaR":
        """With every cost lowered to a cap that alone puts a solution above `upper_bound`."""
        least = (np.minimum(self.costs, 0).sum(axis=1) + self.scenarios.constants).min()
        share = self.greatest_shares[self.greatest_shares > 0].min()
        scenarios = self.scenarios.capped(least + max(upper_bound - least, 0) / share)
        return CVaR(scenarios, self.tail, self.probabilities)

    def anchors(self) -> tuple[Floats, float]:
        """All scenarios must move alike, since the worst case is a mixture of them."""
        rows, _ = self.scenarios.anchors()
        least = rows.min(axis=0, keepdims=True)
        return least, float((rows - least).sum(axis=1).max())

    def moved(self, anchors: Floats) -> "CVaR":
        rises = self.scenarios.anchors()[0] - self.anchors()[0]
        return CVaR(self.scenarios.moved(anchors + rises), self.tail, self.probabilities)

    def reformulate(self, frame: Frame) -> Formulation:
        from robustbench.uncertainty.cvar.reformulation import reformulate

        return reformulate(self, frame)

    def polyhedron(self) -> Polyhedron:
        """z holds the scenarios' shares."""
        costs, constants, unit = self.costs, self.scenarios.constants, self.scale
        # Taking off each variable's least entry in size removes a common offset, and adds none.
        origin = np.clip(0.0, costs.min(axis=0), costs.max(axis=0))
        origin_constant = float(np.clip(0.0, constants.min(), constants.max()))
        return Polyhedron(
            uncertainty=self,
            origin=origin,
            unit=unit,
            directions=(costs - origin) / unit,
            origin_constant=origin_constant,
            constants=(constants - origin_constant) / unit,
            lower=np.zeros(len(costs)),
            upper=self.greatest_shares,
            rows=np.ones((1, len(costs))),
            limits=np.ones(1),
            equations=True,
            rounding=np.array([_SHARES_ROUNDING * max(1, len(costs) / 1000)]),
            repaired=self._repaired,
            worst_point=self._worst_shares,
        )

    @property
    def _mean_shares(self) -> Floats:
        return greatest_shares(self.probabilities, 1.0)

    def _worst_shares(self, x: Floats | Binary) -> Floats:
        return tail_shares(self.values(x), self.greatest_shares)

    def _repaired(self, shares: Floats) -> Floats:
        """Shares within their limits that sum to 1. If possible, a share of 0 stays 0."""
        shares = shares.clip(0, self.greatest_shares)
        if shares.sum() >= 1:
            return shares / shares.sum()
        room = self.greatest_shares - shares
        return shares + tail_shares(shares, room, total=1 - shares.sum())
