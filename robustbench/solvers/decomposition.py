"""What `sd`, `bb-sd` and `bb-sd-plus` share: from an instance and options to a search's job."""

from collections.abc import Callable, Mapping
from typing import Any

from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.problems.base import OffersConcorde


def make_job(instance: Instance, settings: Settings) -> Job:
    problem = instance.problem
    if settings.oracle == "builtin":
        oracle = problem.oracle()
    elif offers(problem, OffersConcorde):
        oracle = problem.concorde_oracle()
    else:
        raise InputError(f"{instance.name}: Concorde solves tours, not {problem.kind}")
    try:
        return Job(oracle, instance.uncertainty, settings, problem.cardinality)
    except InputError as error:
        raise InputError(f"{instance.name}: {error}") from None


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    compile_kernels(make_job(instance, Settings.from_options(options)), announce)
