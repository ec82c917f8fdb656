"""What polytopes, budgeted sets and CVaR share: each is a box, cut by rows and mapped to costs."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from robustbench.core.arrays import Floats
from robustbench.core.oracles import SimplexOracle
from robustbench.uncertainty.base import Uncertainty

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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
        from robustbench.uncertainty.polyhedral.oracle import PolyhedronMaster

        PolyhedronMaster.addresses()

    def simplex_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.polyhedral.oracle import fastest_master

        return fastest_master(self.polyhedron())

    def reference_oracle(self) -> SimplexOracle:
        from robustbench.uncertainty.polyhedral.reference import ReferenceMaster

        return ReferenceMaster(self.polyhedron())
