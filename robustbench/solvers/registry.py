"""The named solvers and their options. Importing this loads no solver."""

import importlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import Flag, auto
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Protocol

from robustbench.core.settings import PAPER, PARTS, PLUS, SETTINGS
from robustbench.core.text import Note

if TYPE_CHECKING:
    from robustbench.core.result import Limits, Result
    from robustbench.instances.instance import Instance


class Feature(Flag):
    """What a solve may ask of a solver beyond one answer."""

    NONE = 0
    CHECKPOINT = auto()
    SCHEDULER = auto()
    PROOF = auto()
    ALTERNATIVES = auto()
    """Further solves with a rule against each earlier answer, without a great loss of speed."""
    RANKING = auto()
    """The best solution and its alternatives in one search."""

    @classmethod
    def asked_by(cls, limits: "Limits") -> "Feature":
        wanted = cls.RANKING if limits.alternatives else cls.NONE
        if limits.checkpoint is not None:
            wanted |= cls.CHECKPOINT
        if limits.scheduler is not None:
            wanted |= cls.SCHEDULER
        return wanted


_IN_WORDS = {
    Feature.CHECKPOINT: ("use", "a checkpoint"),
    Feature.SCHEDULER: ("use", "a scheduler"),
    Feature.PROOF: ("write", "a proof"),
    Feature.ALTERNATIVES: ("find", "a list of alternatives"),
    Feature.RANKING: ("make", "a ranking in one search"),
}


class SolverModule(Protocol):
    """What a solver's file defines. `options` holds every key of its `Solver.defaults`."""

    def refusal(
        self, instance: "Instance", options: Mapping[str, Any], wanted: Feature
    ) -> str | None:
        """Why it cannot take this instance, beyond what its `Solver` declares."""

    def prepare(self, instance: "Instance", options: Mapping[str, Any], announce: Note) -> None:
        """Import and compile, outside any timing; cheap when called again."""

    def solve(
        self, instance: "Instance", options: Mapping[str, Any], limits: "Limits"
    ) -> "Result": ...


@dataclass(frozen=True)
class Solver:
    name: str
    module: str
    """Within this package, and followed by `:name` if an object in it is the solver."""
    defaults: Mapping[str, Any]
    features: Feature = Feature.NONE
    uses_oracle: bool = True
    """Whether it calls the problem's oracle. If not, one of ours takes the problem's rows."""
    root_only: bool = False
    always_shown: tuple[str, ...] = ()
    """Options that a run's `config` names even at their defaults."""
    extra: tuple[str, str] | None = None
    """The optional package that the solver needs, and our extra that installs it."""

    def load(self) -> SolverModule:
        return _loaded(self.module)

    def refusal(
        self, instance: "Instance", options: Mapping[str, Any], wanted: Feature
    ) -> str | None:
        """Why it cannot solve this instance with these features, or None if it can."""
        problem, others = instance.problem, instance.problem.why_not_binary()
        if instance.uncertainty.is_black_box and (others or not self.uses_oracle):
            if others:
                return f"an Adversary is a function of 0/1 variables, but {others}"
            return f"an Adversary has no rows for {self.name}; use the solver auto or bb-sd-plus"
        for feature in (each for each in wanted if each not in self.features):
            verb, what = _IN_WORDS[feature]
            if others:
                return f"{what} needs 0/1 variables, but {others}; leave it out"
            able = " and ".join(name for name, each in SOLVERS.items() if feature in each.features)
            return f"{self.name} cannot {verb} {what}; {able} can"
        if Feature.RANKING in wanted and others:
            return f"a ranking needs 0/1 variables, but {others}"
        if self.uses_oracle and others:
            return (
                f"{instance.name}: the search with an oracle needs 0/1 variables, but {others}; "
                "take the solver auto, highs or scip"
            )
        if not (self.uses_oracle or problem.has_rows):
            return (
                f"{instance.name}: a black-box oracle has no constraints for a MILP or LP solver; "
                "use bb-sd-plus"
            )
        return self.load().refusal(instance, options, wanted)


@cache
def _loaded(reference: str) -> SolverModule:
    name, _, attribute = reference.partition(":")
    module: Any = importlib.import_module(f"robustbench.solvers.{name}")
    return getattr(module, attribute) if attribute else module


# A stored run is identified by the options that differ from these defaults. So a new option may
# be added, with a default that keeps the old behaviour, but a default must never change.
_SEARCH = {name: value for name, value in asdict(PAPER).items() if name not in PARTS}
_SD = {
    name: value for name, value in _SEARCH.items() if name not in ("warm_start", "branch", "order")
}
_MILP = {"separation": "auto", "root_only": False, "stop_at_bound": None, "seed": 0}

CHOICES = {
    **{
        name: each.choices
        for name, each in SETTINGS.items()
        if each.choices and not each.takes_function
    },
    "separation": ("auto", "lazy"),
    "milp": ("auto", "highs", "scip", "gurobi"),
}

_milp = partial(Solver, features=Feature.ALTERNATIVES, uses_oracle=False)
_ranks = partial(_milp, features=Feature.ALTERNATIVES | Feature.RANKING)
_lp = partial(Solver, defaults={}, uses_oracle=False, root_only=True)

SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("bb-sd", "bb_sd", _SEARCH, ~Feature.NONE, always_shown=("drop", "warm_start")),
        Solver("bb-sd-plus", "bb_sd", asdict(PLUS), ~Feature.NONE),
        Solver("bertsimas-sim", "bertsimas_sim", {}),
        Solver("enumeration", "enumeration", {}, uses_oracle=False),
        Solver("path-sweep", "path_sweep", {}),
        Solver("auto", "auto", {}),  # It stands for another, which dispatch.py asks in its place.
        _ranks("scip", "scip", _MILP),
        _milp("highs", "highs", _MILP),
        _milp("gurobi", "gurobi", _MILP, extra=("gurobipy", "gurobi")),
        _ranks("scenario-generation", "scenario_generation", {"milp": "auto", "seed": 0}),
        Solver("sd", "bb_sd:root", _SD, root_only=True, always_shown=("drop",)),
        _lp("lp-degree", "lp_bounds:lp_degree"),
        _lp("lp-subtour", "lp_bounds:lp_subtour"),
    )
}
EXACT_SOLVERS = [name for name, solver in SOLVERS.items() if not solver.root_only]
PAPER_SOLVERS = ("bb-sd", "scip")
"""The paper's method and its baseline, which a campaign runs unless it is told otherwise."""
MAIN_SOLVERS = (*PAPER_SOLVERS, "bb-sd-plus", "gurobi")
"""These look the same in every figure, whatever else was run."""
