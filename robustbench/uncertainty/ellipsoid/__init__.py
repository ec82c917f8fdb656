"""Ellipsoidal uncertainty: the set, the check of its covariances, and its MILP form."""

import logging
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.oracles import SimplexOracle
from robustbench.core.table import Table, Variables
from robustbench.core.tolerance import computed_cost_scale
from robustbench.core.validation import (
    axis_labels,
    common_labels,
    finite_array,
    non_negative_number,
)
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.formulation import Formulation, Frame

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# --------------------------------------------------------------------------------------------------
# A covariance matrix that misses being semidefinite only because its entries were rounded.


_HARMLESS_EIGENVALUE = 1e-10
"""A negative eigenvalue that is this small a share of the largest needs no repair."""
_MOST_REPAIRED = 0.01
"""Beyond this share, the entries are too coarse to say which matrix was meant."""


def repaired(covariance: Floats) -> Floats:
    """The nearest semidefinite matrix, by correlations, if rounding explains the difference.

    Any other matrix is returned as it is.
    """
    deviations = np.sqrt(covariance.diagonal())
    scale = np.outer(deviations, deviations)
    divisors = np.where(scale > 0, scale, 1.0)
    if not np.array_equal(covariance, covariance.T) or covariance[scale == 0].any():
        return covariance
    values, vectors = np.linalg.eigh(covariance / divisors)
    if not -_MOST_REPAIRED * values[-1] <= values[0] < -_HARMLESS_EIGENVALUE * values[-1]:
        return covariance
    # Along a direction v, errors of at most E move the variance by at most |v| @ E @ |v|.
    sizes = np.abs(vectors[:, values < 0])
    explained = np.sum(sizes * (_rounding(covariance) / divisors @ sizes), axis=0)
    if np.any(-values[values < 0] > explained):
        return covariance
    nearest = (vectors * values.clip(0)) @ vectors.T * scale
    nearest = (nearest + nearest.T) / 2
    logging.getLogger("robustbench").warning(
        "The covariance misses being semidefinite by its rounding, and was repaired; "
        "no entry moved by more than %.2g",
        np.abs(nearest - covariance).max(),
    )
    return nearest


def _rounding(matrix: Floats) -> Floats:
    """Half a unit in each entry's last place, be it in decimals, digits or single precision."""
    magnitudes = 10.0 ** np.floor(np.log10(np.abs(np.where(matrix == 0, 1.0, matrix))))
    errors = np.zeros(matrix.shape)
    for unit in (np.full(matrix.shape, magnitudes.max()), magnitudes):
        for place in (unit / 10.0**digits for digits in range(9)):
            if np.abs(matrix / place - np.rint(matrix / place)).max() < 1e-6:
                errors = np.maximum(errors, place / 2)
                break
    if np.abs(matrix).max() < 1e38 and np.array_equal(matrix, matrix.astype(np.float32)):
        errors = np.maximum(errors, np.abs(matrix) * 2.0**-24)
    return errors


# --------------------------------------------------------------------------------------------------
# An ellipsoid of cost vectors.


_NOT_PSD = "the covariance matrix is not positive semidefinite"
_NOISE = 1e-10
"""The asymmetry, and the negative eigenvalue, that rounding may leave in a correlation matrix."""


def _checked_covariance(covariance: Any, size: int) -> Floats:
    try:
        dimensions = 1 if np.ndim(covariance) == 1 else 2
    except ValueError:
        dimensions = 2
    matrix = finite_array(covariance, "the covariance", dimensions)
    if set(matrix.shape) != {size}:
        raise InputError(
            f"the covariance must be {size} x {size}, or {size} variances, "
            f"not of shape {matrix.shape}"
        )
    variances = matrix if dimensions == 1 else matrix.diagonal()
    if variances.min() < 0:
        raise InputError(f"{_NOT_PSD}: variance {variances.argmin()} is {variances.min():g}")
    return matrix


def _square_root(covariance: Floats) -> Floats:
    """F with `F.T @ F == covariance`, found from the correlations so that units do not matter."""
    deviations = np.sqrt(covariance.diagonal())
    certain = deviations == 0
    if covariance[certain].any() or covariance[:, certain].any():
        raise InputError(f"{_NOT_PSD}: a cost without variance has a covariance")
    divisors = np.where(certain, 1.0, deviations)
    correlation = covariance / divisors / divisors[:, None]
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _NOISE:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(f"the covariance matrix is not symmetric: see entry [{row}, {column}]")
    try:
        root = np.linalg.cholesky(correlation).T
        if root.diagonal().min() > 1e-5:
            return root * deviations
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_NOISE * values[-1]:
        raise InputError(f"{_NOT_PSD}: its correlations have the eigenvalue {values[0]:.3g}")
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * deviations


def _aligned_covariance(given: Table, table: Table) -> Floats:
    """Columns follow the order of the given rows, unless they bear the labels."""
    size = len(table.labels)
    if given.values.shape != (size, size):
        raise given.error(f"expected {size} by {size} covariances, not {given.values.shape}")
    if not given.rows:
        return given.values
    variables = Variables(table.keys)
    rows = given.ordered(variables).values
    named = set(given.columns) == set(given.keys)
    return rows[:, variables.order_in(given.columns if named else given.keys)]


class Ellipsoid(Uncertainty):
    """The worst case of x is `center @ x + radius * sqrt(x @ covariance @ x)`.

    `covariance` is a positive semidefinite matrix, or a vector of variances.
    """

    kind = "ellipsoid"
    parameters = (
        Parameter("radius", float, "its radius; 1 unless given"),
        Parameter("covariance", Path, "its matrix, as a table or .npy", per_variable=True),
    )
    telltale_columns = (("nominal", "std"), ("nominal", "variance"))
    stored_fields = ("center", "covariance", "radius")
    shape = Parameter("factors", int, "how many common factors; 0 for independent costs")
    default_shape = 0
    is_polyhedral = False

    def __init__(self, center: ArrayLike, covariance: Any, radius: float = 1.0) -> None:
        self.center = finite_array(center, "the center", 1)
        self.covariance = _checked_covariance(covariance, self.size)
        self.radius = non_negative_number(radius, "the radius")
        axes = [axis_labels(center, 0), axis_labels(covariance, 0), axis_labels(covariance, -1)]
        self.variables = common_labels("the center and the covariance", *axes)
        try:
            self._factorise()
        except InputError:
            self.covariance = repaired(self.covariance)
            self._factorise()

    def _factorise(self) -> None:
        matrix = self.covariance
        self._variances = matrix if matrix.ndim == 1 else matrix.diagonal()
        diagonal = np.count_nonzero(matrix) == np.count_nonzero(self._variances)
        # Row i is what variable i adds to F @ x; for a diagonal F, one number.
        self._roots = np.sqrt(self._variances) if diagonal else _square_root(matrix).T.copy()

    @classmethod
    def from_table(cls, table: Table, **parameters: Any) -> Self:
        given = parameters.pop("covariance", None)
        if given:
            table.require_columns("with --covariance, an ellipsoid", ("nominal",))
            covariance = _aligned_covariance(given, table)
        else:
            what = "without --covariance, an ellipsoid"
            _, spread = table.require_columns(what, *cls.telltale_columns)
            covariance = table.column(spread, signed=False) ** (2 if spread == "std" else 1)
        try:
            return cls(table.column("nominal"), covariance, **parameters)
        except InputError as error:
            raise (given or table).error(error) from None

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        """Standard deviations uniform in [0, 50], or normal factor loadings of deviation 15."""
        center = least + 99 * random.rand(size)
        if not shape:
            return cls(center, (50 * random.rand(size)) ** 2)
        covariance = np.zeros((size, size))
        # A normal variate's last bits depend on the platform's logarithm, so they are rounded off.
        for loadings in np.round(15 * random.randn(int(shape), size), 3):
            covariance += np.outer(loadings, loadings)
        return cls(center, covariance)

    @classmethod
    def generated_numbers(cls, size: int, shape: float) -> float:
        return size * max(size, shape) if shape else size

    @property
    def size(self) -> int:
        return len(self.center)

    @cached_property
    def factor(self) -> "csr_array":
        """F with `covariance == F.T @ F`."""
        from scipy.sparse import csr_array, diags_array

        return csr_array(diags_array(self._roots) if self._roots.ndim == 1 else self._roots.T)

    @cached_property
    def scale(self) -> float:
        highest = self.center + self.radius * np.sqrt(self._variances)
        return computed_cost_scale(np.r_[self.center, highest])

    def worst_case(self, x: Floats | Binary) -> float:
        return float(self.center @ x + np.linalg.norm(self.risk(x)))

    def worst_costs(self, x: Floats | Binary) -> Floats:
        risk = self.risk(x)
        return self.costs_at(risk / (np.linalg.norm(risk) or 1.0))

    def reordered(self, order: np.ndarray) -> "Ellipsoid":
        covariance = self.covariance[np.ix_(*[order] * self.covariance.ndim)]
        return Ellipsoid(self.center[order], covariance, self.radius)

    def least_costs(self) -> Floats:
        """A variable can lower the risk only if it is negatively correlated with another."""
        hedges = self.covariance.ndim == 2 and (self.covariance < 0).any(axis=1)
        return self.center - hedges * self.radius * np.sqrt(self._variances)

    def extended(self, costs: Floats) -> "Ellipsoid":
        covariance = np.pad(self.covariance, (0, len(costs)))
        return Ellipsoid(np.r_[self.center, costs], covariance, self.radius)

    def negated(self) -> "Ellipsoid":
        return Ellipsoid(-self.center, self.covariance, self.radius)

    def anchors(self) -> tuple[Floats, float]:
        return self.center[None, :], self.radius * float(np.sqrt(self._variances).sum())

    def moved(self, anchors: Floats) -> "Ellipsoid":
        return Ellipsoid(anchors[0], self.covariance, self.radius)

    def reformulate(self, frame: Frame) -> Formulation:
        return reformulate(self, frame)

    def warm_up(self) -> None:
        from robustbench.uncertainty.ellipsoid.master import EllipsoidMaster

        EllipsoidMaster.addresses()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.ellipsoid.master import EllipsoidMaster

        roots = self.radius * self._roots
        return EllipsoidMaster(self.center, roots, self.scale, self.reference_oracle())

    def reference_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.ellipsoid.reference import ConeMaster

        return ConeMaster(self)

    def risk(self, x: Floats | Binary) -> Floats:
        """`radius * F @ x`."""
        if self._roots.ndim == 1:
            return self.radius * self._roots * x
        support = np.flatnonzero(x)
        return self.radius * (np.asarray(x, dtype=np.float64)[support] @ self._roots[support])

    def costs_at(self, direction: Floats) -> Floats:
        """`center + radius * F.T @ direction`, with `direction` cut to the unit ball."""
        step = direction * (self.radius / max(1.0, float(np.linalg.norm(direction))))
        return self.center + (self._roots * step if self._roots.ndim == 1 else self._roots @ step)


# --------------------------------------------------------------------------------------------------
# The worst case over an ellipsoid, as a model for a MILP solver.


def reformulate(ellipsoid: Ellipsoid, frame: Frame) -> Formulation:
    """min center @ x + t subject to radius * F @ x = y and |y| <= t."""
    from scipy.sparse import diags_array, eye_array, hstack

    cost, units = frame.certain_part(ellipsoid.center)
    factor = ellipsoid.factor @ diags_array(frame.factors * ellipsoid.radius / frame.unit)
    rank = factor.shape[0]
    return Formulation(
        objective=np.r_[cost, 1.0, np.zeros(rank)],
        lower=np.r_[0.0, np.full(rank, -np.inf)],
        matrix=hstack([factor, -eye_array(rank, rank + 1, k=1)], format="csr"),
        row_lower=np.zeros(rank),
        row_upper=np.zeros(rank),
        units=units,
        cone=rank > 0,
    )
