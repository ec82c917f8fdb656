"""The errors that reach a user as one message."""

from typing import Any


class InputError(ValueError):
    """Bad input or usage. The message names the file or argument, and the cause."""


class OracleError(RuntimeError):
    """An oracle raised, or gave an answer that cannot be right."""

    best: Any = None
    """If the oracle proved inexact, the result with the best solution so far. It has no bound."""


class InexactOracleError(OracleError):
    """The user's oracle missed a cheaper solution, so no bound that it gave can be trusted."""
