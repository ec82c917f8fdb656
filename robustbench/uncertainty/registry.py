"""Every kind of uncertainty set."""

from robustbench.uncertainty.base import Uncertainty
from robustbench.uncertainty.budgeted import Budgeted
from robustbench.uncertainty.cvar import CVaR
from robustbench.uncertainty.ellipsoid import Ellipsoid
from robustbench.uncertainty.intervals import IntervalRegret, Intervals
from robustbench.uncertainty.polytope import Polytope
from robustbench.uncertainty.scenarios import Scenarios

SETS: dict[str, type[Uncertainty]] = {
    uncertainty.kind: uncertainty
    for uncertainty in (
        Scenarios,
        Budgeted,
        Polytope,
        Ellipsoid,
        Intervals,
        IntervalRegret,
        CVaR,
    )
}
"""The first is what a table's numbers stand for unless the user says otherwise."""
