"""What an uncertainty set or a problem may offer to the search, and how the search asks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, runtime_checkable

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexOracle, UncertaintySet

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Capability = TypeVar("Capability")

_offered: dict[tuple[type, Any], bool] = {}


def offers(part: object, capability: Callable[..., Capability]) -> "TypeIs[Capability]":
    """`isinstance` for a protocol, asked once for each class: a capability belongs to the class.

    A dozen plain checks would take a tenth of a small solve's time.
    """
    key = type(part), capability
    if key not in _offered:
        _offered[key] = isinstance(part, capability)  # type: ignore[arg-type]
    return _offered[key]


@runtime_checkable
class HasReferenceOracle(UncertaintySet, Protocol):
    """A set with a second SIM-O, slower and sturdier, for nodes on which the first has trouble."""

    def reference_oracle(self) -> SimplexOracle: ...


@runtime_checkable
class Perturbable(UncertaintySet, Protocol):
    """A set to which the paper's Theorem 3 applies."""

    def perturbed(self, share: float, seed: int) -> UncertaintySet:
        """With every number moved at random by up to `share` of the scale."""


@runtime_checkable
class HasValueStep(UncertaintySet, Protocol):
    """A set whose worst cases may lie on a grid, so that bounds can be rounded up."""

    @property
    def integer_step(self) -> float:
        """If not 0, every worst case is a multiple of this."""

    def value_step(self, cardinality: int | None) -> tuple[float, float]:
        """A step that divides the difference of any two worst cases, or 0; and its rounding."""


@runtime_checkable
class Cappable(UncertaintySet, Protocol):
    """A set of cost vectors in which some costs may only say "never"."""

    @property
    def costs(self) -> Floats:
        """One row for each vector."""

    def capped(self, upper_bound: float) -> UncertaintySet:
        """With moderate costs, and the same worst case wherever that is at most `upper_bound`."""


@runtime_checkable
class HasFirstScenario(UncertaintySet, Protocol):
    """A set that names the paper's "arbitrary objective", which gives the root its first vertex."""

    @property
    def first_scenario(self) -> Floats: ...


@runtime_checkable
class ListsScenarios(UncertaintySet, Protocol):
    """A set whose worst case is the largest entry of `costs @ x + constants`."""

    def scenario_rows(self) -> tuple[Floats, Floats]:
        """The costs and the constants."""
