"""Reading a 0/1 model from an LP or MPS file."""

import codecs
import gzip
import io
import math
import re
import zlib
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.problems.model import BinaryModel
from robustbench.problems.rows import Row

LARGEST_FILE = 200_000_000


def read_model(path: str | Path) -> BinaryModel:
    """The variables and constraints of an LP or MPS file, which may be gzipped.

    The file's objective and its sense are ignored: the uncertain costs replace them, and are
    minimised.
    """
    try:
        scip = _parsed(Path(path))
        variables = sorted(scip.getVars(), key=lambda variable: variable.getIndex())
        numbers = {variable.name: number for number, variable in enumerate(variables)}
        rows = [_linear_row(scip, constraint, numbers) for constraint in scip.getConss()]
        for number, variable in enumerate(variables):
            rows += _fixing_rows(variable, number)
        model = BinaryModel([variable.name for variable in variables], rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not a text file") from None
    model.maximizes = scip.getObjectiveSense() == "maximize"
    return model


def _text(path: Path) -> str:
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"the model is past the limit of {LARGEST_FILE:,} bytes")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def _parsed(path: Path) -> Any:
    import pyscipopt

    extension = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if extension not in ("lp", "mps"):
        raise InputError("a model's file name must end in .lp or .mps")
    text = _text(path)
    scip, messages = pyscipopt.Model(), io.StringIO()
    scip.redirectOutput()
    try:
        # SCIP gets a clean copy: it would skip the section behind a byte-order mark without a word.
        with TemporaryDirectory() as folder, redirect_stdout(messages), redirect_stderr(messages):
            copy = Path(folder, f"model.{extension}")
            copy.write_text("\n".join(text.splitlines()) + "\n", encoding="utf-8")
            scip.readProblem(str(copy))
    except Exception as error:  # PySCIPOpt raises plain Exceptions
        found = re.search(r"syntax error[^\n]*", messages.getvalue(), re.IGNORECASE)
        cause = repr(found[0].strip()) if found else error
        raise InputError(f"not a valid {extension.upper()} file: {cause}") from None
    finally:
        scip.hideOutput()
    return scip


def _linear_row(scip: Any, constraint: Any, numbers: dict[str, int]) -> Row:
    kind = constraint.getConshdlrName()
    if kind != "linear":
        raise InputError(
            f"constraint {constraint.name!r} is of type {kind}, but all must be linear"
        )
    indices = [numbers[variable.name] for variable in scip.getConsVars(constraint)]
    lower, upper = scip.getLhs(constraint), scip.getRhs(constraint)
    return Row(
        np.array(indices, dtype=np.int32),
        np.array(scip.getConsVals(constraint), dtype=np.float64),
        -math.inf if scip.isInfinity(-lower) else lower,
        math.inf if scip.isInfinity(upper) else upper,
    )


def _fixing_rows(variable: Any, number: int) -> list[Row]:
    """The row that stands for a variable's bounds, if they are tighter than 0 and 1."""
    lower, upper = variable.getLbOriginal(), variable.getUbOriginal()
    integer = variable.vtype() in ("BINARY", "INTEGER") or lower == upper in (0, 1)
    if not integer or lower < 0 or upper > 1:
        what = "an integer not limited to 0 and 1" if integer else "continuous"
        raise InputError(f"variable {variable.name!r} is {what}, but all must be binary")
    if (lower, upper) == (0, 1):
        return []
    return [Row(np.array([number], dtype=np.int32), np.ones(1), lower, upper)]
