"""Running a solver: the one place where it is chosen, asked whether it can, prepared and called."""

import math
import time
from dataclasses import replace

from robustbench.core.errors import InputError, OracleError
from robustbench.core.handover import Handover
from robustbench.core.result import Limits, Result
from robustbench.core.text import Note
from robustbench.instances.instance import Instance
from robustbench.solvers import auto
from robustbench.solvers.config import AUTO, SolverConfig, default_config, find_solver
from robustbench.solvers.registry import Feature


def select(config: SolverConfig, instance: Instance, wanted: Feature) -> SolverConfig:
    """The solver itself, or for `auto` its choice. Raises InputError with the reason to refuse."""
    if config.solver == AUTO.solver:
        name, wanted = auto.choose(instance, wanted, **config.options)
        config = default_config(name)
    if reason := find_solver(config.solver).refusal(instance, config.options, wanted):
        raise InputError(reason)
    return config


def takes(config: SolverConfig, instance: Instance, wanted: Feature = Feature.NONE) -> bool:
    try:
        select(config, instance, wanted)
    except InputError:
        return False
    return True


def prepare(
    config: SolverConfig,
    instance: Instance,
    limits: Limits,
    note: Note,
    wanted: Feature = Feature.NONE,
) -> SolverConfig:
    """Import and compile, which no clock counts. The result is that of `select`."""
    chosen = select(config, instance, wanted | Feature.asked_by(limits))
    find_solver(chosen.solver).load().prepare(instance, chosen.options, note)
    return chosen


def run(
    config: SolverConfig,
    instance: Instance,
    limits: Limits,
    note: Note,
    wanted: Feature = Feature.NONE,
) -> Result:
    """Where the choice of `auto` cannot vouch for an answer, another solver gets the time left."""
    chosen = prepare(config, instance, limits, note, wanted)
    started = time.monotonic()
    try:
        if chosen is config:
            return call(chosen, instance, limits)
        return _call_auto(chosen, instance, limits, note)
    except OracleError:
        other = auto.stand_in(chosen.solver, instance) if chosen is not config else None
        if other is None:
            raise
    limits = replace(limits, spent=limits.spent + time.monotonic() - started)
    return run(default_config(other), instance, limits, note)


def _call_auto(chosen: SolverConfig, instance: Instance, limits: Limits, note: Note) -> Result:
    """A MILP solver gets turns beside the search, unless the solve needs what only a search has."""
    is_plain = not Feature.asked_by(limits) and limits.cutoff == math.inf
    if not (is_plain and (relief := auto.relief(chosen.solver, instance))):
        return call(chosen, instance, limits)
    name, patience = relief

    def solve(turn: Limits) -> Result:
        started = time.monotonic()
        config = prepare(default_config(name), instance, turn, note)
        # The search's clock has run on meanwhile, so the turn moves with it.
        delay = time.monotonic() - started
        end = min(turn.time_limit + delay, limits.time_limit)
        return call(config, instance, replace(turn, spent=turn.spent + delay, time_limit=end))

    handover = Handover(name, solve, limits, patience)
    return handover.concluded(call(chosen, instance, replace(limits, consult=handover.consult)))


def call(config: SolverConfig, instance: Instance, limits: Limits) -> Result:
    """For a solver that has been prepared. A plug-in's answer may be anything."""
    result = find_solver(config.solver).load().solve(instance, config.options, limits)
    if not config.is_plugin:
        for each in (result, *result.alternatives):
            each.method = config.solver
    return result
