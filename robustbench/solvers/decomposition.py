"""What `sd`, `bb-sd` and `bb-sd-plus` share: from an instance and options to a search's job."""

from collections.abc import Callable, Mapping
from typing import Any

from robustbench.core.capabilities import offers
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.pool.messages import Recorder
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.problems.base import HasSideRules, OffersConcorde, Problem


def make_job(instance: Instance, settings: Settings, recorder: Recorder | None = None) -> Job:
    problem = instance.problem
    try:
        if offers(problem, HasSideRules):
            plain = _oracle(problem.plain, settings)
            rules = problem.stated_side_rules(plain) if recorder else problem.side_rules(plain)
            oracle = problem.oracle()
        else:
            rules, oracle = None, _oracle(problem, settings)
        cardinality, uncertainty = problem.cardinality, instance.uncertainty
        return Job(oracle, uncertainty, settings, cardinality, rules=rules, recorder=recorder)
    except InputError as error:
        raise InputError(f"{instance.name}: {error}") from None


def _oracle(problem: Problem, settings: Settings) -> LinearOracle:
    if settings.oracle == "builtin":
        return problem.oracle()
    if not offers(problem, OffersConcorde):
        raise InputError(f"Concorde solves tours, not {problem.kind}")
    return problem.concorde_oracle()


def prepare(
    instance: Instance, options: Mapping[str, Any], announce: Callable[[str], object]
) -> None:
    compile_kernels(make_job(instance, Settings.from_options(options)), announce)
