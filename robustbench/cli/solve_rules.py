"""The options of `robustbench solve` that state side rules."""

import math
from dataclasses import dataclass, replace
from typing import Any

import click

from robustbench.cli.solve_options import stacked
from robustbench.core.errors import InputError
from robustbench.core.text import Note, quoted
from robustbench.inputs.build import LabelledInstance
from robustbench.rules.stated import Rule, stated_rules

Limit = tuple[str, float]
"""A column, and the limit on its sum."""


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


rule_options = stacked(
    [
        _repeated("--include", "LABEL", "This must be chosen; an edge is A,B. May be repeated."),
        _repeated("--exclude", "LABEL", "This must not be chosen. May be repeated."),
        _repeated(
            "--at-most",
            "COLUMN=VALUE",
            "Limit the sum of this column, or its count of yes or of each word. May be repeated.",
            callback=_limits,
        ),
        _repeated("--at-least", "COLUMN=VALUE", "The same from below.", callback=_limits),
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
    max_degree: int | None

    @property
    def columns(self) -> tuple[str, ...]:
        """The table's columns that are rules, and so no scenarios."""
        return tuple(column for column, _ in self.at_most + self.at_least)

    def applied(self, user: LabelledInstance, note: Note) -> LabelledInstance:
        if not any(vars(self).values()):
            return user
        attributes = user.table.attributes if user.table else {}
        columns = {name.casefold(): cells for name, cells in attributes.items()}
        for column in self.columns:
            if column.casefold() not in columns:
                raise InputError(f"a rule needs the column {quoted(column)}, which this file lacks")
        limits = [Rule(columns[c.casefold()], at_most=v, name=c) for c, v in self.at_most]
        limits += [Rule(columns[c.casefold()], at_least=v, name=c) for c, v in self.at_least]
        rules = stated_rules(
            user.instance.problem,
            user.variables,
            include=self.include,
            exclude=self.exclude,
            constraints=limits,
            max_degree=self.max_degree,
            note=note,
        )
        return replace(user, instance=user.instance.with_rules(rules))
