"""The errors that reach a user as one message."""


class InputError(ValueError):
    """Bad input or usage. The message names the file or argument, and the cause."""


class OracleError(RuntimeError):
    """An oracle raised, or gave an answer that cannot be right."""
