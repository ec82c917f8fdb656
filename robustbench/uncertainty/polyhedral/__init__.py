"""Polyhedral sets, and how side rules enter them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import RuleRows, SimplexOracle, dearest_sum
from robustbench.uncertainty.base import Uncertainty

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# --------------------------------------------------------------------------------------------------
# What polytopes, budgeted sets and CVaR share: each is a box, cut by rows and mapped to costs.


@dataclass(frozen=True, eq=False, kw_only=True)
class Polyhedron:
    """A set as the costs of the points z with `lower <= z <= upper` and `rows @ z <= limits`.

    A point's costs are `origin + unit * z @ directions`, which keeps an LP's numbers near 1.
    """

    uncertainty: Uncertainty
    origin: Floats
    unit: float
    directions: Floats
    """A row for each entry of z. A vector stands for a diagonal matrix."""
    origin_constant: float = 0.0
    constants: Floats
    """With `origin_constant`, one more column of costs, which every solution pays.

    They are 0 if the directions are diagonal.
    """

    lower: Floats
    upper: Floats
    """Both are finite."""
    rows: "Floats | csr_array"
    limits: Floats
    equations: bool = False
    """Whether the rows hold with equality."""
    rounding: Floats
    """By how much a point may break each row and still count as inside."""

    repaired: Callable[[Floats], Floats]
    """Moves a point that is nearly inside into the set."""
    worst_point: Callable[[Floats], Floats]
    """The point at which a solution costs most."""

    def payoffs(self, x: Floats) -> Floats:
        """What each entry of z adds to the cost of `x`, in units."""
        diagonal = self.directions.ndim == 1
        return (self.directions * x if diagonal else self.directions @ x) + self.constants

    def costs_at(self, z: Floats) -> tuple[Floats, float]:
        """The cost vector and the constant."""
        rises = self.directions * z if self.directions.ndim == 1 else z @ self.directions
        constant = self.origin_constant + self.unit * float(z @ self.constants)
        return self.origin + self.unit * rises, constant


class PolyhedralSet(Uncertainty):
    """A set that gets its masters by describing itself as a `Polyhedron`."""

    @abstractmethod
    def polyhedron(self) -> Polyhedron: ...

    def warm_up(self) -> None:
        from robustbench.uncertainty.polyhedral.master import PolyhedronMaster

        PolyhedronMaster.addresses()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.polyhedral.master import fastest_master

        return fastest_master(self.polyhedron())

    def reference_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.polyhedral.reference import ReferenceMaster

        return ReferenceMaster(self.polyhedron())


# --------------------------------------------------------------------------------------------------
# Side rules in a polyhedron: each rule's multiplier is one more entry of z.


_MOST_DIAGONAL = 2000
"""Diagonal directions become a dense matrix, which for more variables is too large."""


class MasterOfPolyhedron(SimplexOracle):
    """What the compiled master and the one in HiGHS share."""

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.polyhedron = polyhedron

    def with_rules(self, rows: RuleRows) -> Self | None:
        given = self.polyhedron
        if given.directions.ndim == 1 and len(given.directions) > _MOST_DIAGONAL:
            return None
        return type(self)(_extended(given, rows))

    def greatest_worst_case(self, cardinality: int | None) -> float:
        """Each cost, and the constant, at its own greatest over the box."""
        given = self.polyhedron
        rises = _greatest_products(given, given.directions)
        costs = given.origin + given.unit * (rises if rises.ndim == 1 else rises.sum(axis=0))
        constant = (
            given.origin_constant + given.unit * _greatest_products(given, given.constants).sum()
        )
        return dearest_sum(costs, cardinality) + float(constant)


def _greatest_products(polyhedron: Polyhedron, rows: Floats) -> Floats:
    return np.maximum(rows.T * polyhedron.lower, rows.T * polyhedron.upper).T


def _extended(given: Polyhedron, rules: RuleRows) -> Polyhedron:
    own, added, greatest = len(given.lower), len(rules.sides), rules.greatest_multiplier
    directions = given.directions if given.directions.ndim == 2 else np.diag(given.directions)
    rows = given.rows if isinstance(given.rows, np.ndarray) else given.rows.toarray()

    def repaired(z: Floats) -> Floats:
        return np.append(given.repaired(z[:own]), z[own:].clip(0, greatest))

    def worst_point(x: Floats) -> Floats:
        return np.append(given.worst_point(x), greatest * (rules.matrix @ x > rules.sides))

    return replace(
        given,
        directions=np.vstack([directions, rules.matrix / given.unit]),
        constants=np.append(given.constants, -rules.sides / given.unit),
        lower=np.append(given.lower, np.zeros(added)),
        upper=np.append(given.upper, np.full(added, greatest)),
        rows=np.hstack([rows, np.zeros((len(rows), added))]),
        repaired=repaired,
        worst_point=worst_point,
    )
