"""What `sd`, `bb-sd` and `bb-sd-plus` share: from options to settings and oracles."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle, SimplexOracle
from robustbench.core.result import Limits, Result
from robustbench.core.search.engine import compile_kernels
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.problems.tsp import Tour
from robustbench.uncertainty.scenarios import Scenarios

Outcome = TypeVar("Outcome", bound=Result)


def _linear_oracle(instance: Instance, name: str) -> LinearOracle:
    if name == "builtin":
        return instance.problem.oracle()
    if name != "concorde":
        raise InputError(f"oracle must be builtin or concorde, not {name!r}")
    if not isinstance(instance.problem, Tour):
        raise InputError(f"{instance.name}: Concorde solves tours, not {instance.problem.kind}")
    from robustbench.problems.tsp.concorde import ConcordeOracle

    return ConcordeOracle(instance.problem.graph)


def _simplex_oracle(instance: Instance, name: str) -> SimplexOracle | None:
    """None stands for the uncertainty set's own."""
    if name not in ("dense", "highs"):
        raise InputError(f"master must be dense or highs, not {name!r}")
    if name == "highs" and isinstance(instance.uncertainty, Scenarios):
        return instance.uncertainty.reference_oracle()
    return None


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    if Settings.from_options(options).perturbation and not isinstance(
        instance.uncertainty, Scenarios
    ):
        kind = instance.uncertainty.kind
        raise InputError(f"{instance.name}: a perturbation needs scenarios, not a {kind} set")
    _simplex_oracle(instance, options["master"])
    compile_kernels(_linear_oracle(instance, options["oracle"]), instance.uncertainty, announce)


def run(
    method: Callable[..., Outcome], instance: Instance, options: Mapping[str, Any], limits: Limits
) -> Outcome:
    return method(
        _linear_oracle(instance, options["oracle"]),
        instance.uncertainty,
        Settings.from_options(options),
        limits,
        cardinality=instance.problem.cardinality,
        simplex_oracle=_simplex_oracle(instance, options["master"]),
    )
