"""Any pure 0/1 linear model, read from an LP or MPS file."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from robustbench.core.arrays import Binary, Floats
from robustbench.core.errors import InputError
from robustbench.core.oracles import LinearOracle
from robustbench.problems.base import Row

LARGEST_FILE = 200_000_000
FEASIBILITY = 1e-9
"""By how much a solution may violate a row, as a share of the row's magnitude."""


class BinaryModel:
    """The 0/1 vectors that satisfy `rows`. Variable k is called `names[k]`."""

    kind = "model"
    cardinality = None

    def __init__(self, names: Sequence[str], rows: Sequence[Row]) -> None:
        self.names = tuple(names)
        if not self.names:
            raise InputError("the model has no variables")
        name, uses = Counter(self.names).most_common(1)[0]
        if uses > 1:
            raise InputError(f"the model has {uses} variables named {name!r}")
        self.rows = [_checked_row(row, number, self.size) for number, row in enumerate(rows)]
        self.maximizes = False
        """Whether the file asked to maximise its own objective, which is ignored."""

    @property
    def size(self) -> int:
        return len(self.names)

    def oracle(self) -> LinearOracle:
        from robustbench.problems.model_oracle import ScipOracle

        return ScipOracle(self.size, self.rows, self.is_feasible)

    def is_feasible(self, x: Binary) -> bool:
        for row in self.rows:
            terms = row.coefficients * x[row.indices]
            slack = FEASIBILITY * np.abs(terms).sum()
            if not row.lower - slack <= terms.sum() <= row.upper + slack:
                return False
        return True

    def constraints(self) -> list[Row]:
        return list(self.rows)

    def separate(self, x: Floats) -> list[Row]:
        return []


def _checked_row(row: Row, number: int, size: int) -> Row:
    indices, coefficients = np.asarray(row[0], np.int32), np.asarray(row[1], np.float64)
    lower, upper = float(row[2]), float(row[3])
    if indices.ndim != 1 or indices.shape != coefficients.shape:
        raise InputError(f"row {number} needs one coefficient for each of its variables")
    if np.any((indices < 0) | (indices >= size)):
        raise InputError(f"row {number} names a variable outside 0 to {size - 1}")
    if not (np.isfinite(coefficients).all() and lower < math.inf and upper > -math.inf):
        raise InputError(f"row {number} has a coefficient or limit that is not a finite number")
    distinct, position = np.unique(indices, return_inverse=True)
    if len(distinct) < len(indices):
        indices, coefficients = distinct, np.bincount(position, coefficients).astype(np.float64)
    return Row(indices, coefficients, lower, upper)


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
