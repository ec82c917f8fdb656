"""The `robustbench` command. Each subcommand's module imports its heavy libraries when it runs."""

import atexit
import gc
import importlib
from functools import cache
from typing import Any

import click

from robustbench._version import __version__
from robustbench.core.errors import InputError, OracleError
from robustbench.core.interrupts import sigterm_as_ctrl_c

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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        _collect_garbage_rarely()
        return getattr(importlib.import_module(f"robustbench.cli.{COMMANDS[cmd_name]}"), cmd_name)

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
