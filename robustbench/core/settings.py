"""The settings of SD and of the search around it, each with its default, check and help."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any, NamedTuple

from robustbench.core.errors import InputError
from robustbench.core.references import import_function

UserFunction = Callable[[Any], Any]


class Declaration(NamedTuple):
    """What the solvers' registry, the checks and the command line know about a setting."""

    help: str
    choices: tuple[str, ...] = ()
    valid: Callable[[Any], bool] = lambda _: True
    wanted: str = ""
    """What `valid` asks for, in words."""
    is_part: bool = False
    """Whether it is a switch of `bb-sd-plus`, which turns all of these on."""
    takes_function: bool = False
    """Whether a user's function, or `module:function`, may stand in place of a choice."""

    def is_function(self, value: Any) -> bool:
        is_reference = isinstance(value, str) and ":" in value
        return self.takes_function and (is_reference or callable(value))


def _setting(default: Any, help: str, **rules: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(help, **rules)})


def _part(help: str, default: bool = False) -> Any:
    return _setting(default, help, is_part=True)


@dataclass(frozen=True)
class Settings:
    """The defaults are the paper's algorithm."""

    drop: str | UserFunction = _setting(
        "d2", "SD's dropping rule.", choices=("d0", "d1", "d2"), takes_function=True
    )
    branch: str | UserFunction = _setting(
        "closest-to-one",
        "The variable to branch on.",
        choices=("closest-to-one", "most-fractional", "pseudo-costs"),
        takes_function=True,
    )
    order: str = _setting(
        "depth", "Which open node comes next.", choices=("depth", "best", "mixed")
    )
    epsilon: float | None = _setting(
        None,
        "Rule d2's threshold; 1% of the master's objective unless given.",
        valid=lambda value: value is None or 0 < value < math.inf,
        wanted="a positive number",
    )
    perturbation: float = _setting(
        0.0,
        "Half-width of Theorem 3's random perturbation, as a share of the cost scale.",
        valid=lambda value: 0 <= value < math.inf,
        wanted="at least 0",
    )
    seed: int = _setting(
        0,
        "Seed of the solver's random choices.",
        valid=lambda value: 0 <= value < 2**32,
        wanted="between 0 and 2^32 - 1",
    )
    master: str = _setting("dense", "The solver of SD's master.", choices=("dense", "highs"))
    oracle: str = _setting("builtin", "The tour oracle.", choices=("builtin", "concorde"))
    warm_start: bool = _setting(True, "Whether a node inherits its parent's vertices.")

    reduced_cost_fixing: bool = _part("Fix a variable whose other value cannot beat the incumbent.")
    pseudo_costs: bool = _part(
        "If false, `pseudo-costs` gives way to the paper's rule.", default=True
    )
    local_search: bool = _part("Look for incumbents by tabu search.")
    smoothing: bool = _part("Without prices, mix the subgradient with the one behind the bound.")
    lazy_scenarios: bool = _part("Look for violated scenarios only if those at hand cannot prune.")
    inherit_basis: bool = _part("Start a child from its parent's simplex basis.", default=True)
    round_bounds: bool = _part("Round a bound up to the next value that a solution can have.")
    weakest_first: bool = _part("If false, the order `mixed` gives way to `depth`.", default=True)
    outer_relaxation: bool = _part("Bound a node by an LP before trying SD.")
    propagation: bool = _part("Fix what the rules force, and merge their conflicts into cliques.")
    listing: bool = _part("Go through the solutions within a node's gap, if those are few.")
    free_only: bool = _part("Has no effect, but stored runs and scripts may name it.")

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        """From those of a solver's options that are settings."""
        given = {name: options[name] for name in SETTINGS if name in options}
        # The cache must not keep a user's function alive.
        return cls(**given) if any(map(callable, given.values())) else _checked(**given)

    def __post_init__(self) -> None:
        for name, declared in SETTINGS.items():
            value = getattr(self, name)
            if declared.is_function(value):
                continue
            if not declared.valid(value) or (declared.choices and value not in declared.choices):
                wanted = declared.wanted or f"one of {', '.join(declared.choices)}"
                wanted += ", or a function (module:function)" if declared.takes_function else ""
                raise InputError(f"{name} must be {wanted}, not {value!r}")

    @property
    def uses_pseudo_costs(self) -> bool:
        return self.branch == "pseudo-costs" and self.pseudo_costs

    @property
    def probes(self) -> bool:
        """Whether a long search breaks its dives off, to raise the least bounds first."""
        return self.order == "mixed" and self.weakest_first

    def function(self, name: str) -> UserFunction:
        """The user's function that this setting holds or names."""
        given = getattr(self, name)
        return given if callable(given) else import_function(given, f"rule for {name}")


SETTINGS: dict[str, Declaration] = {f.name: f.metadata["declaration"] for f in fields(Settings)}
_checked = lru_cache(maxsize=64, typed=True)(Settings)
"""Each solve asks for its settings three times."""
DROP_RULES = SETTINGS["drop"].choices
PARTS = tuple(name for name, declared in SETTINGS.items() if declared.is_part)


def user_functions(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a search's options that hold a user's function, or name one."""
    return {
        name: value
        for name, value in options.items()
        if name in SETTINGS and SETTINGS[name].is_function(value)
    }


PAPER = Settings()
"""`bb-sd`"""
PLUS = Settings.from_options(
    {"branch": "pseudo-costs", "order": "mixed", **dict.fromkeys(PARTS, True)}
)
"""`bb-sd-plus`"""
