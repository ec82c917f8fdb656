"""A user's own branching and dropping rules: what they see, and the check of what they answer.

Neither can make an answer wrong. Any free variable splits a node's solutions in two, and the
bounds come from `prove`, whichever vertices the master has.
"""

import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from robustbench.core.arrays import FREE, Binary, Floats
from robustbench.core.errors import OracleError
from robustbench.core.node.oracles import vertex_matrix
from robustbench.core.node.state import NONE
from robustbench.core.references import reference_to
from robustbench.core.search.state import INTEGRAL, Search
from robustbench.core.settings import Settings

_TIE_BREAK = 1e-15
"""The paper's rule tells equal values apart by an order that the user cannot see. Its choice is
raised by this, so that `argmax` makes the same."""


@dataclass(frozen=True, eq=False)
class NodeView:
    """A copy of the node, which the function may keep or change."""

    point: Floats
    """The relaxation's minimiser."""
    vertices: Floats
    """SD's solutions, one in each row. A node that an LP has bounded has none."""
    weights: Floats
    """Of the vertices, in `point`."""
    subgradient: Floats
    value: float
    """The master's value, which is the worst case at `point` unless the master stopped early."""
    bound: float
    fixed: Binary
    """0 or 1 for each fixed variable, and -1 for each free one."""
    depth: int

    @property
    def fractional(self) -> np.ndarray:
        """The free variables whose value is neither 0 nor 1."""
        is_between = (self.point > INTEGRAL) & (self.point < 1.0 - INTEGRAL)
        return np.flatnonzero(is_between & (self.fixed == FREE))


class UserRule:
    """`branch` and `drop` are the search's callbacks."""

    def __init__(self, search: Search, settings: Settings, name: str) -> None:
        self._search, self._function = search, settings.function(name)
        role = "branching" if name == "branch" else "dropping"
        self._title = f"the {role} rule {reference_to(getattr(settings, name))}"

    def branch(self) -> None:
        """The search has written the paper's choice to `branching`, and this replaces it."""
        search, node = self._search, self._search.node
        point = np.where(node.fixed == FREE, node.point.clip(0.0, 1.0), node.fixed)
        point[search.branching.variable] += _TIE_BREAK
        is_by_outer = search.recording.is_by_outer
        vertices = np.zeros((0, len(point))) if is_by_outer else vertex_matrix(node)
        answer = self._ask(point, vertices, is_by_outer, lambda answer: answer)
        is_pair = isinstance(answer, tuple | list) and len(answer) == 2
        variable, value = answer if is_pair else (answer, 1)
        is_value = isinstance(value, Integral | float | np.bool_) and value in (0, 1)
        if not (_is_whole(variable) and is_value):
            wanted = "a variable's number, or that and 0 or 1"
            raise self._fault(f"must return {wanted}, not {reprlib.repr(answer)}")
        if not 0 <= variable < len(point):
            raise self._fault(f"chose {variable}, but the variables are 0 to {len(point) - 1}")
        if node.fixed[variable] != FREE:
            raise self._fault(f"chose the variable {variable}, which is fixed at this node")
        search.branching.variable, search.branching.value = int(variable), int(value)

    def drop(self) -> None:
        """Mark the vertices that leave in the node's `new_number`."""
        node, vertices = self._search.node, vertex_matrix(self._search.node)
        count = len(vertices)
        leaving = self._ask(node.weights[:count] @ vertices, vertices, False, _listed)
        if not (isinstance(leaving, list) and all(map(_is_whole, leaving))):
            raise self._fault(f"must return a list of positions, not {reprlib.repr(leaving)}")
        for position in leaving:
            if not 0 <= position < count:
                raise self._fault(f"chose {position}, but the vertices are 0 to {count - 1}")
        node.new_number[:count] = np.arange(count)
        node.new_number[leaving] = NONE

    def _ask(
        self, point: Floats, vertices: Floats, is_by_outer: bool, read: Callable[[Any], Any]
    ) -> Any:
        search, node = self._search, self._search.node
        view = NodeView(
            point=point,
            vertices=vertices,
            weights=node.weights[: len(vertices)].copy(),
            subgradient=self._subgradient(is_by_outer),
            value=node.value,
            bound=search.bound,
            fixed=node.fixed.copy(),
            depth=search.depth,
        )
        try:
            return read(self._function(view))  # A generator runs only as it is read.
        except (Exception, SystemExit) as error:
            raise self._fault(f"raised {type(error).__name__}: {error}") from error

    def _subgradient(self, is_by_outer: bool) -> Floats:
        """Where prices fix variables, the node's own costs are kept only on the free ones."""
        search, node = self._search, self._search.node
        size, count = len(node.fixed), node.proposal.count
        scenarios = (search.outer if is_by_outer else search.master).costs
        if not (count and len(scenarios) and (node.free_only or is_by_outer)):
            return node.costs[:size].copy()
        return node.proposal.weights[:count] @ scenarios[node.proposal.scenarios[:count], :size]

    def _fault(self, cause: str) -> OracleError:
        return OracleError(f"{self._title} {cause}")


def _is_whole(number: Any) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def _listed(answer: Any) -> Any:
    if isinstance(answer, np.ndarray):
        return answer.tolist()
    return list(answer) if isinstance(answer, Iterable) else answer
