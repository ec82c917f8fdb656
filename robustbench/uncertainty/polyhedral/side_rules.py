"""Side rules in a polyhedron: each rule's multiplier is one more entry of z."""

from dataclasses import replace
from typing import Self

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexOracle
from robustbench.core.side_rules import RuleRows, dearest_sum
from robustbench.uncertainty.polyhedral import Polyhedron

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
