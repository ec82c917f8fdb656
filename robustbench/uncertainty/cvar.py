"""The conditional value at risk (CVaR) as an uncertainty set, with its MILP form."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields
from robustbench.core.oracles import Mixtures
from robustbench.core.validation import finite_array, finite_number, require_non_negative
from robustbench.uncertainty.formulation import (
    Formulation,
    Frame,
    Units,
    affordable,
    apart_from_certain,
)
from robustbench.uncertainty.polyhedral import PolyhedralSet, Polyhedron
from robustbench.uncertainty.scenarios import Scenarios

# --------------------------------------------------------------------------------------------------
# The worst tail of a discrete distribution.


_SUM_TOLERANCE = 1e-5
"""Leaves room for probabilities that were typed as 0.333333."""
_TAIL_SHORTFALL = 2.0**-50
"""By how much shares that are meant to fill the tail may fall short of it."""


def checked_tail(tail: float) -> float:
    if not 0 < finite_number(tail, "the tail") <= 1:
        raise InputError(f"the tail must be above 0 and at most 1, not {float(tail):g}")
    return float(tail)


def checked_probabilities(probabilities: ArrayLike | None, count: int) -> Floats:
    """None stands for equal ones."""
    if probabilities is None:
        return np.full(count, 1 / count)
    given = finite_array(probabilities, "the probabilities", 1)
    if len(given) != count:
        raise InputError(f"there are {len(given)} probabilities for {count} scenarios")
    require_non_negative(given, "the probabilities")
    if abs(given.sum() - 1) > _SUM_TOLERANCE:
        raise InputError(f"the probabilities must sum to 1, not {given.sum():.9g}")
    return given


def greatest_shares(probabilities: Floats, tail: float) -> Floats:
    """How much of the tail each scenario can make up."""
    return np.minimum(probabilities / probabilities.sum(), tail) / tail


def _tail_shares(values: Floats, greatest: Floats, total: float = 1.0) -> Floats:
    """`total`, handed out from the highest value down, with at most `greatest` for each."""
    order = np.argsort(-values, kind="stable")
    # Extended precision keeps the rounding of many small shares out of the last one.
    before = np.concatenate([[0.0], greatest[order[:-1]]]).cumsum(dtype=np.longdouble)
    left = total - before
    # Three thirds sum to a little less than 1, and even that much of a huge value would count.
    left[left <= _TAIL_SHORTFALL * total] = 0
    shares = np.empty(len(values))
    shares[order] = np.minimum(left, greatest[order])
    return shares


def tail_mean(values: ArrayLike, tail: float, probabilities: ArrayLike | None = None) -> float:
    """The mean of the highest values that together have the probability `tail`.

    The value at the tail's edge counts in part. The probabilities are equal unless they are given.
    """
    values = np.asarray(values, dtype=np.float64)
    greatest = greatest_shares(
        checked_probabilities(probabilities, len(values)), checked_tail(tail)
    )
    return _mean_over_tail(values, greatest)


def _mean_over_tail(values: Floats, greatest: Floats) -> float:
    shares = _tail_shares(values, greatest)
    # Measured from a value in the tail, equal values give exactly that value.
    typical = values[shares.argmax()]
    return float(typical + shares @ (values - typical))


# --------------------------------------------------------------------------------------------------
# The conditional value at risk of scenarios: their mean cost over the worst tail.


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

    def mixtures(self) -> Mixtures:
        return Mixtures(self.costs, self.scenarios.constants, self.greatest_shares)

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
        return self.mean_over_tail(self.values(x))

    def mean_over_tail(self, values: Floats) -> float:
        return _mean_over_tail(values, self.greatest_shares)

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
        return _reformulate(self, frame)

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
        return _tail_shares(self.values(x), self.greatest_shares)

    def _repaired(self, shares: Floats) -> Floats:
        """Shares within their limits that sum to 1. If possible, a share of 0 stays 0."""
        shares = shares.clip(0, self.greatest_shares)
        if shares.sum() >= 1:
            return shares / shares.sum()
        room = self.greatest_shares - shares
        return shares + _tail_shares(shares, room, total=1 - shares.sum())


# --------------------------------------------------------------------------------------------------
# Rockafellar and Uryasev's model of the CVaR, for a MILP solver.


def _reformulate(cvar: CVaR, frame: Frame) -> Formulation:
    """min t + p @ e / tail subject to c_j @ x + c0_j <= t + e_j and e_j >= 0 for each scenario."""
    from scipy.sparse import csr_array, eye_array, hstack

    possible = cvar.greatest_shares > 0
    costs, shifts = frame.centre(cvar.costs[possible])
    constants = cvar.scenarios.constants[possible] + shifts
    offset = float(np.median(constants))
    certain, costs = apart_from_certain(costs)
    count = len(costs)
    blocks = [csr_array(costs / frame.unit), csr_array(-np.ones((count, 1))), -eye_array(count)]
    return Formulation(
        objective=np.r_[certain / frame.unit, 1.0, cvar.greatest_shares[possible]],
        lower=np.r_[-np.inf, np.zeros(count)],
        matrix=hstack(blocks, format="csr"),
        row_lower=np.full(count, -np.inf),
        row_upper=(offset - constants) / frame.unit,
        units=Units(frame.unit, offset),
        shares=cvar.greatest_shares[possible],
    )
