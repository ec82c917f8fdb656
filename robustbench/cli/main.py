"""The `robustbench` command. Each subcommand's module imports its heavy libraries when it runs."""

import atexit
import copy
import gc
import importlib
from functools import cache
from typing import Any

import click

from robustbench._version import __version__
from robustbench.core.errors import InputError, OracleError
from robustbench.core.interrupts import sigterm_as_ctrl_c
from robustbench.core.text import listed, printable

COMMANDS = {
    "generate": "generate",
    "export": "export",
    "run": "run",
    "table": "results",
    "profile": "results",
    "report": "results",
    "verify": "verify",
    "reproduce": "reproduce",
    "solve": "solve",
    "compile": "compile",
}
"""Each subcommand, with the module of this package that defines it."""
_OBJECTS_PER_COLLECTION = 200_000


class _BadInput(click.ClickException):
    exit_code = 2


@cache
def _collect_garbage_rarely() -> None:
    """Importing and compiling make millions of objects that live until the command ends."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Python would look through them all once more as it exits.


def _note_overridden_options(command: click.Command, args: list[str]) -> None:
    """Click takes the last value. A script may rely on that to override one, so it is no error."""
    single = [p for p in command.params if isinstance(p, click.Option) and not p.multiple]
    # Parsing again takes as long as a small solve, so it waits for a name that stands twice.
    words = [word.partition("=")[0] if word.startswith("--") else word[:2] for word in args]
    if all(sum(map(words.count, option.opts + option.secondary_opts)) < 2 for option in single):
        return
    collecting = [copy.copy(parameter) for parameter in command.params]
    for parameter in collecting:
        parameter.multiple = isinstance(parameter, click.Option)
    probe = click.Command(command.name, params=collecting)
    given, _, _ = probe.make_parser(click.Context(probe, resilient_parsing=True)).parse_args(args)
    for option in single:
        found = given.get(option.name or "", ())
        values = [" ".join(value) if option.nargs > 1 else str(value) for value in found]
        if len(set(values)) > 1:
            message = f"{option.opts[0]} takes one value, but is given {listed(values)}"
            click.echo(printable(f"{message}; only the last one counts"), err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        _collect_garbage_rarely()
        return getattr(importlib.import_module(f"robustbench.cli.{COMMANDS[cmd_name]}"), cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _note_overridden_options(command, list(rest))
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with sigterm_as_ctrl_c():
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None
        except OracleError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise  # Click ends quietly when the reader of stdout has gone.
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Min-max robust combinatorial optimization: solve your problem, or reproduce the paper."""
