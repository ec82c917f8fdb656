"""A set that is known only through the user's own function for the worst case."""

import math
import reprlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError, OracleError
from robustbench.core.oracles import SimplexOracle
from robustbench.core.tolerance import ROUNDING, computed_cost_scale
from robustbench.core.validation import LARGEST_COST, MAX_VALUES
from robustbench.problems.base import Problem
from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.formulation import Formulation, Frame

# --------------------------------------------------------------------------------------------------
# What the function has answered so far.


_MOST_ENTRIES = 1 << 23
"""The older half of the cuts is forgotten once their costs take 64 MB."""
_FEWEST_KEPT = 64
_OWN_ERROR = 1e-6
"""The share of its terms by which a function may be off, since it may come from a solver."""
_NOISE = 1e-12


class Cuts:
    """Answer j says that the function is `values[j]` at `points[j]`, and that it is nowhere below
    `costs[j] @ x + constants[j]`. So each is a scenario with a constant.
    """

    def __init__(self, size: int) -> None:
        self.added = 0
        """How many there have been, with those that were forgotten."""
        self._count = 0
        self._most = max(_MOST_ENTRIES // size, _FEWEST_KEPT)
        self._vectors = np.empty((2, _FEWEST_KEPT, size))
        self._numbers = np.empty((2, _FEWEST_KEPT))
        self._rows: dict[bytes, int] = {}
        self._show()

    def __len__(self) -> int:
        return self._count

    def row_of(self, point: Floats) -> int | None:
        return self._rows.get(point.tobytes())

    def heights(self, x: Floats | Binary) -> Floats:
        """Each cut's lower bound on the function at `x`."""
        return self.costs @ x + self.constants

    def add(self, point: Floats, value: float, costs: Floats) -> int:
        if self._count == self._numbers.shape[1]:
            self._make_room()
        row = self._rows[point.tobytes()] = self._count
        # Rounding must not lift the cut above the function.
        constant = value - costs @ point - ROUNDING * (np.abs(costs) @ np.abs(point))
        self._vectors[:, row], self._numbers[:, row] = (point, costs), (value, constant)
        self._count, self.added = self._count + 1, self.added + 1
        self._show()
        return row

    def contradiction(self, row: int) -> tuple[int, int] | None:
        """A row whose value lies below the cut of another. One of the two is this row."""
        heights = self.heights(self.points[row])
        own_heights = self.points @ self.costs[row] + self.constants[row]
        highest, lowest = int(heights.argmax()), int((self.values - own_heights).argmin())
        for low, cut, height in (
            (row, highest, heights[highest]),
            (lowest, row, own_heights[lowest]),
        ):
            if (excess := height - self.values[low]) > 0:
                terms = np.abs(self.costs[cut]) @ np.abs(self.points[[low, cut]]).sum(axis=0)
                if excess > _OWN_ERROR * terms + _NOISE * np.abs(self.values[[low, cut]]).sum():
                    return low, cut
        return None

    def _make_room(self) -> None:
        if self._count >= self._most:
            self._count //= 2
            self._vectors[:, : self._count] = self._vectors[:, -self._count :]
            self._numbers[:, : self._count] = self._numbers[:, -self._count :]
            kept = self._vectors[0, : self._count]
            self._rows = {point.tobytes(): row for row, point in enumerate(kept)}
        else:
            self._vectors = np.concatenate([self._vectors, np.empty_like(self._vectors)], axis=1)
            self._numbers = np.concatenate([self._numbers, np.empty_like(self._numbers)], axis=1)

    def _show(self) -> None:
        self.points, self.costs = self._vectors[:, : self._count]
        self.values, self.constants = self._numbers[:, : self._count]


# --------------------------------------------------------------------------------------------------
# The user's function as an uncertainty set.


_MOST_SHOWN = 30


class Adversary(Uncertainty):
    """A convex worst case of your own.

    Args:
        function: For any `x` in [0, 1]ⁿ, it returns the worst case and a subgradient there. For a
            set of costs, that is the cost vector at which `x` costs most. Where profits are
            maximised, it is concave, and returns the worst profit and a supergradient.
        size: The number of variables, n.
    """

    kind = "adversary"
    is_polyhedral = False
    is_black_box = True

    def __init__(self, function: Callable[[Floats], tuple[float, Any]], size: int) -> None:
        if not callable(function):
            raise InputError(f"an Adversary needs a function of x, not {reprlib.repr(function)}")
        is_whole = isinstance(size, int | np.integer) and not isinstance(size, bool)
        if not (is_whole and 0 < size <= MAX_VALUES):
            raise InputError(f"an Adversary's size must be its number of variables, not {size!r}")
        self.function, self._size = function, int(size)
        self.calls = 0
        """How often the function has been called, in all solves."""
        self._users_own = self
        self._sign = 1.0
        self._center: Floats | None = None
        self._measured: Floats | None = None
        """The latest centre that has entered the scale."""
        self._scale = self._least_value = math.inf
        self._rising_for: Problem | None = None
        """The problem, if it takes no negative cost."""

    def for_one_solve(self, problem: Problem | None = None) -> "Adversary":
        """No cut is kept from solve to solve, since the function may read data that has changed."""
        return self._without_cuts(self._sign, problem if problem and problem.nonnegative else None)

    def negated(self) -> "Adversary":
        return self._without_cuts(-self._sign, self._rising_for)

    def _without_cuts(self, sign: float, rising_for: Problem | None) -> "Adversary":
        fresh = Adversary(self.function, self.size)
        fresh._users_own, fresh._sign, fresh._rising_for = self._users_own, sign, rising_for
        return fresh

    def summary(self) -> str:
        return "an Adversary"

    @property
    def size(self) -> int:
        return self._size

    @property
    def counts(self) -> dict[str, float]:
        return {"adversary_calls": self.calls}

    @cached_property
    def cuts(self) -> Cuts:
        return Cuts(self.size)

    @property
    def center(self) -> Floats:
        """The subgradient at the best 0/1 point so far, since it may be far steeper elsewhere."""
        if self._center is None:
            self._center = self.worst_costs(np.full(self.size, 0.5))
        return self._center

    @property
    def scale(self) -> float:
        """The least that `center` has had. A search must begin again if this falls."""
        if self._measured is not (center := self.center):
            if center.any() or self._measured is None:
                self._scale = min(self._scale, computed_cost_scale(center))
            self._measured = center
        return self._scale

    def worst_case(self, x: Floats | Binary) -> float:
        row = self.answer(x)
        return float(self.cuts.values[row])

    def worst_costs(self, x: Floats | Binary) -> Floats:
        row = self.answer(x)
        return self.cuts.costs[row].copy()

    def least_costs(self) -> Floats:
        """They are not known. Where that matters, each subgradient is checked as it comes."""
        return np.zeros(self.size)

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.cutting_planes import CuttingPlanes

        return CuttingPlanes(self)

    def reformulate(self, frame: Frame) -> Formulation:
        raise InputError("an Adversary has no rows for a MILP or LP solver")

    @classmethod
    def generate(cls, size: int, least: int, shape: float, random: np.random.RandomState) -> Self:
        raise InputError("an Adversary cannot be generated")

    def answer(self, x: Floats | Binary) -> int:
        """The row of `cuts` that holds the function's answer at `x`. No point is asked twice."""
        point, cuts = np.asarray(x, dtype=np.float64), self.cuts
        if (row := cuts.row_of(point)) is not None:
            return row
        row = cuts.add(point, *self._checked(self._call(point), point))
        if rows := cuts.contradiction(row):
            raise OracleError(self._not_convex(*rows))
        if cuts.values[row] < self._least_value and np.array_equal(point, point > 0):
            self._least_value, self._center = cuts.values[row], cuts.costs[row].copy()
        return row

    def _call(self, point: Floats) -> Any:
        self.calls += 1
        self._users_own.calls += self._users_own is not self
        try:
            return self.function(point.copy())
        except (Exception, SystemExit) as error:
            raise OracleError(
                f"the adversary raised {type(error).__name__}: {error}, at {_shown(point)}"
            ) from error

    def _checked(self, answer: Any, point: Floats) -> tuple[float, Floats]:
        """The value and the subgradient, as costs."""

        def fault(what: str) -> OracleError:
            return OracleError(f"the adversary {what}, at {_shown(point)}")

        try:
            value, slopes = map(np.asarray, answer)
        except (TypeError, ValueError):
            value = slopes = np.asarray(None)
        if value.shape or value.dtype.kind not in "biuf" or slopes.dtype.kind not in "biuf":
            raise fault(f"must return a value and a subgradient, not {reprlib.repr(answer)}")
        if slopes.shape != point.shape:
            raise fault(f"must return a subgradient of shape {point.shape}, not {slopes.shape}")
        if not math.fabs(value) <= LARGEST_COST:
            raise fault(f"returned the value {value}")
        costs = self._sign * slopes.astype(np.float64)
        if not (largest := np.abs(costs).max()) <= LARGEST_COST:
            entry = np.argmin(np.abs(costs) <= LARGEST_COST)
            raise fault(f"returned a subgradient whose entry {entry} is {slopes[entry]}")
        if self._rising_for:
            if costs[entry := costs.argmin()] < -_NOISE * largest:
                raise fault(
                    f"makes the cost of variable {entry} negative, {costs[entry]:.6g}, although "
                    f"{self._rising_for.summary()} needs costs of at least 0"
                )
            costs = costs.clip(min=0)
        return self._sign * float(value), costs

    def _not_convex(self, low: int, cut: int) -> str:
        cuts, sign = self.cuts, self._sign
        shape, slope, side = (
            ("convex", "subgradient", "least") if sign > 0 else ("concave", "supergradient", "most")
        )
        promised = sign * cuts.heights(cuts.points[low])[cut]
        return (
            f"the adversary is not {shape}, or a {slope} is wrong: it gave "
            f"{sign * cuts.values[low]:.12g} at {_shown(cuts.points[low])}, but by its value "
            f"{sign * cuts.values[cut]:.12g} and its {slope} at {_shown(cuts.points[cut])}, "
            f"that must be at {side} {promised:.12g}"
        )


def _shown(point: Floats) -> str:
    """A long point by its entries that are not 0."""
    if len(point) <= _MOST_SHOWN:
        return f"x = [{', '.join(f'{entry:.6g}' for entry in point)}]"
    if (point == point[0]).all():
        return f"x = {point[0]:.6g} everywhere"
    used = np.flatnonzero(point).tolist()
    entries = [f"{k}: {point[k]:.6g}" for k in used[: 4 * _MOST_SHOWN]]
    if len(used) > len(entries):
        entries.append(f"and {len(used) - len(entries)} more")
    return f"x = {{{', '.join(entries)}}}, and 0 elsewhere"
