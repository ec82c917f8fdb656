"""The options of `robustbench solve` that describe the problem."""

import math
import os
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.core.text import Note, quoted
from robustbench.inputs.build import LabelledInstance
from robustbench.inputs.request import (
    PROBLEM_PARAMETERS,
    SET_PARAMETERS,
    TABLE_PROBLEMS,
    TABLE_SETS,
    Dialect,
    Request,
)
from robustbench.inputs.roles.columns import LAYOUTS
from robustbench.problems.black_box import BlackBox
from robustbench.rules.phrases import read_phrase
from robustbench.rules.stated import Rule, stated_rules

# --------------------------------------------------------------------------------------------------
# The options of `robustbench solve` that say what the user's files hold.


Decorator = Callable[[Any], Any]

FILE = click.Path(dir_okay=False, path_type=Path)
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
_DECIMALS = {"point": ".", "comma": ","}
_CLICK_TYPES: dict[type, dict[str, Any]] = {
    bool: {"is_flag": True},
    int: {"type": click.IntRange(0), "metavar": "N"},
    float: {"type": float},
    str: {"metavar": "NAME"},
    Path: {"type": FILE},
    object: {"metavar": "MODULE:FUNCTION"},
}


def parameter_option(parameter: Parameter, kind: str | None) -> Decorator:
    text = f"{kind}: {parameter.help}." if kind else f"{parameter.help}."
    help_text = text[0].upper() + text[1:]
    return click.option(f"--{parameter.name}", help=help_text, **_CLICK_TYPES[parameter.type])


def _stacked(options: list[Decorator]) -> Decorator:
    """One decorator for all, which `--help` lists in their order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _mark(option: str, marks: dict[str, str], text: str) -> Decorator:
    """An option that takes a character by its name, or as it is."""

    def character(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
        if value not in (None, *marks, *marks.values()):
            raise click.BadParameter(f"{value!r} is not one of {', '.join(marks)}")
        return value and marks.get(value, value)

    return click.option(option, metavar=f"[{'|'.join(marks)}]", callback=character, help=text)


def _of_kinds(kinds: dict[str, Any]) -> list[Decorator]:
    return [parameter_option(p, name) for name, kind in kinds.items() for p in kind.parameters]


problem_options = _stacked(
    [
        click.option("--problem", type=click.Choice(TABLE_PROBLEMS), help="[default: mst]"),
        *_of_kinds(TABLE_PROBLEMS),
        *(parameter_option(parameter, None) for parameter in BlackBox.parameters),
        click.option("--costs", type=FILE, help="The costs, if FILE is a model or a graph file."),
        click.option("--maximize", is_flag=True, help="The numbers are profits."),
        click.option(
            "--uncertainty",
            type=click.Choice(TABLE_SETS),
            help="What the numbers describe.  [default: scenarios, or as the options imply]",
        ),
        *_of_kinds(TABLE_SETS),
    ]
)

table_options = _stacked(
    [
        click.option("--ends", nargs=2, metavar="FROM TO", help="The columns of an edge or pair."),
        click.option(
            "--label",
            metavar="COLUMN",
            multiple=True,
            help="The column that names each row's item, variable or edge.",
        ),
        click.option(
            "--long",
            nargs=2,
            metavar="SCENARIO COST",
            help="The columns of a table that has one cost in each row.",
        ),
        click.option(
            "--only",
            metavar="PATTERN",
            multiple=True,
            help="Read only these scenarios, such as 'day_*'; may be repeated.",
        ),
        click.option("--layout", type=click.Choice(LAYOUTS), help="[default: detected]"),
        click.option(
            "--ignore",
            metavar="COLUMN",
            multiple=True,
            help="Skip this column or sheet; may be repeated.",
        ),
        click.option("--sheet", metavar="NAME", help="The sheet of a workbook to read."),
        click.option(
            "--label-columns",
            type=click.IntRange(1, 9),
            metavar="N",
            help="How many columns label an item or a variable of --oracle.  [default: 1]",
        ),
        _mark("--separator", _SEPARATORS, "Between a table's cells.  [default: detected]"),
        _mark("--decimal", _DECIMALS, "In a table's numbers.  [default: detected]"),
        click.option("--encoding", help="Such as cp1252.  [default: detected]"),
        click.option(
            "--header-row",
            type=click.IntRange(0),
            metavar="N",
            help="0 if there is none.  [default: detected]",
        ),
    ]
)


def as_request(values: dict[str, Any]) -> Request:
    """From FILE and the values of the two groups of options. This imports the user's oracle."""
    values = dict(values)
    stated = {name: values.pop(name, None) for name in vars(Dialect())}
    dialect = Dialect(**{name: value for name, value in stated.items() if value is not None})
    given = {name: values.pop(name) for name in (*PROBLEM_PARAMETERS, *SET_PARAMETERS)}
    given = {name: v for name, v in given.items() if v is not None and v is not False}
    if "oracle" in given:
        given["oracle"] = import_oracle(given["oracle"])
    return Request(**values, parameters=given, dialect=dialect)


def import_oracle(reference: str) -> object:
    module, _, name = reference.rpartition(":")
    if not module or not name:
        raise InputError(f"--oracle must be module:function, not {reference!r}")
    # As under `python -m`, the working directory comes first, but only for the user's import:
    # a file there called select.py must not replace a module that the solver loads later.
    folder = os.getcwd()
    sys.path.insert(0, folder)
    try:
        return pkgutil.resolve_name(f"{module.removesuffix('.py').replace('/', '.')}:{name}")
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot load the oracle {reference!r}: {cause}") from None
    finally:
        sys.path.remove(folder)
        sys.path.append(folder)


# --------------------------------------------------------------------------------------------------
# The options of `robustbench solve` that state side rules.


Limit = tuple[str, float]
"""What is limited, such as `toll` or `hours per crew`, and the limit."""


def _limits(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[Limit]:
    limits = []
    for value in values:
        column, _sign, text = value.rpartition("=")
        try:
            limit = float(text)
        except ValueError:
            limit = math.nan
        if not column.strip() or not math.isfinite(limit):
            raise click.BadParameter(f"{quoted(value)} must be COLUMN=NUMBER, such as toll=40.5")
        limits.append((column.strip(), limit))
    return limits


def _repeated(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return click.option(flag, metavar=metavar, multiple=True, help=text, **more)


rule_options = _stacked(
    [
        _repeated("--include", "LABEL", "This must be chosen; an edge is A,B. May be repeated."),
        _repeated("--exclude", "LABEL", "This must not be chosen. May be repeated."),
        _repeated(
            "--at-most",
            "COLUMN=VALUE",
            "Limit the sum of this column, or its count of yes or of each word. "
            "'hours per crew=34' holds in each group, 'per team=2' counts in each, and "
            "position:keeper=2 is for one group. May be repeated.",
            callback=_limits,
        ),
        _repeated("--at-least", "COLUMN=VALUE", "The same from below.", callback=_limits),
        _repeated("--exactly", "COLUMN=VALUE", "Both at once.", callback=_limits),
        click.option(
            "--max-degree",
            type=click.IntRange(1),
            metavar="K",
            help="At most K edges of a tree meet in a node.",
        ),
    ]
)


@dataclass(frozen=True)
class StatedRules:
    include: tuple[str, ...]
    exclude: tuple[str, ...]
    at_most: list[Limit]
    at_least: list[Limit]
    exactly: list[Limit]
    max_degree: int | None

    @property
    def columns(self) -> tuple[str, ...]:
        """The phrases that name the table's columns for rules, which are no scenarios."""
        return tuple(column for column, _ in self.at_most + self.at_least + self.exactly)

    def applied(self, user: LabelledInstance, note: Note) -> LabelledInstance:
        if not any(vars(self).values()):
            return user
        attributes = user.table.attributes if user.table else {}
        by_heading = {name.casefold(): cells for name, cells in attributes.items()}
        columns, limits = {}, []
        for key in ("at_most", "at_least", "exactly"):
            for text, value in getattr(self, key):
                phrase = read_phrase(text, attributes)
                for name in phrase.columns:
                    if name.casefold() not in by_heading:
                        raise InputError(
                            f"a rule needs the column {quoted(name)}, which this file lacks"
                        )
                    columns[name] = by_heading[name.casefold()]
                limit = value if phrase.group is None else {phrase.group: value}
                keyword: dict[str, Any] = {key: limit}
                limits.append(Rule(phrase.amounts, per=phrase.per, **keyword))
        rules = stated_rules(
            user.instance.problem,
            user.variables,
            include=self.include,
            exclude=self.exclude,
            constraints=limits,
            max_degree=self.max_degree,
            columns=columns,
            note=note,
        )
        return replace(user, instance=user.instance.with_rules(rules))
