"""The options of `robustbench solve` that say what the user's files hold."""

import os
import pkgutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from robustbench.core.errors import InputError
from robustbench.core.kinds import Parameter
from robustbench.inputs.request import (
    PROBLEM_PARAMETERS,
    SET_PARAMETERS,
    TABLE_PROBLEMS,
    TABLE_SETS,
    Dialect,
    Request,
)
from robustbench.inputs.roles.record import LAYOUTS
from robustbench.problems.black_box import BlackBox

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


def stacked(options: list[Decorator]) -> Decorator:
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


problem_options = stacked(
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

table_options = stacked(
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
