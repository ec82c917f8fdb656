"""The options of `robustbench solve` that say what the user's files hold."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from robustbench.core.kinds import Parameter
from robustbench.inputs.layouts.choice import LAYOUTS
from robustbench.inputs.python.oracle import import_oracle
from robustbench.inputs.request import (
    PROBLEM_PARAMETERS,
    SET_PARAMETERS,
    TABLE_PROBLEMS,
    TABLE_SETS,
    Dialect,
    Request,
)
from robustbench.problems.black_box import BlackBox

Decorator = Callable[[Any], Any]

FILE = click.Path(dir_okay=False, path_type=Path)
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}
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
    dialect = Dialect(**{name: values.pop(name) for name in vars(Dialect())})
    given = {name: values.pop(name) for name in (*PROBLEM_PARAMETERS, *SET_PARAMETERS)}
    given = {name: v for name, v in given.items() if v is not None and v is not False}
    if "oracle" in given:
        given["oracle"] = import_oracle(given["oracle"])
    return Request(**values, parameters=given, dialect=dialect)
