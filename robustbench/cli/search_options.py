"""The options with which `solve` and `run` change the search."""

from collections.abc import Callable
from typing import Any

import click

from robustbench.core.settings import PAPER, PLUS, SETTINGS

SEARCH_OPTIONS = ("branch", "drop", "order")


def search_options(multiple: bool = False) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for name in reversed(SEARCH_OPTIONS):
            declared, paper, plus = SETTINGS[name], getattr(PAPER, name), getattr(PLUS, name)
            choices = ", ".join(declared.choices)
            choices += ", or your own as module:function" if declared.takes_function else ""
            default = paper if paper == plus else f"{paper} in bb-sd, {plus} in bb-sd-plus"
            text = f"{declared.help.removesuffix('.')}: {choices}.  [default: {default}]"
            option = click.option(f"--{name}", metavar="RULE", multiple=multiple, help=text)
            command = option(command)
        return command

    return decorate
