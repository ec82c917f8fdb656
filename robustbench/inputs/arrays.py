"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.table import Table
from robustbench.core.validation import finite_array
from robustbench.inputs.labels import has_pairs
from robustbench.inputs.limits import MAX_BYTES, MAX_LINES, check_file, check_values
from robustbench.problems.base import Problem
from robustbench.problems.model import BinaryModel

ARRAY_SUFFIXES = (".npy", ".npz")
_KEYS = ("costs", "constants", "edges", "names", "scenario_names")
_DAMAGE = (
    ValueError,
    EOFError,
    RuntimeError,
    SyntaxError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """A file's only array is called `costs`, whatever its name."""
    check_file(path)
    try:
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                return {"costs": _read(path, file)}
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            keys = ["costs"] if len(members) == 1 else [m.removesuffix(".npy") for m in members]
            if "costs" not in keys or not set(keys) <= set(_KEYS):
                raise InputError(
                    f"{path}: expected the array 'costs', and perhaps {', '.join(_KEYS[1:])}, "
                    f"but found {keys}"
                )
            return {k: _read(path, archive.open(m)) for k, m in zip(keys, members, strict=True)}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path}: damaged, or not a NumPy array file ({error})") from None


def _read(path: Path, file: IO[bytes]) -> np.ndarray:
    """The header tells the size, so that too large an array is refused before it is unpacked."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds pickled Python objects, which are never loaded; "
            "save the array with dtype float, or str for labels"
        )
    check_values(path, math.prod(shape))
    if math.prod(shape) * dtype.itemsize > MAX_BYTES:
        raise InputError(f"{path}: an array is larger than the limit of {MAX_BYTES:,} bytes")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def numbers(path: Path, array: np.ndarray, name: str, dimensions: int) -> Floats:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path}: {name} must be real numbers, not of type {array.dtype}")
    return finite_array(array, f"{path}: {name}", dimensions)


def read_matrix(path: Path, name: str) -> Table:
    """A file's one array, without labels."""
    return Table(str(path), (), [], (), numbers(path, read_arrays(path)["costs"], name, 2))


def read_array_table(path: Path, kind: type[Problem]) -> Table:
    """`costs` has a row for each scenario, or for a problem on pairs perhaps a matrix."""
    arrays = read_arrays(path)
    stacked = has_pairs(kind) and "edges" not in arrays and arrays["costs"].ndim == 3
    costs = numbers(path, arrays["costs"], "the costs", 3 if stacked else 2)
    if costs[0].size > MAX_LINES:
        raise InputError(f"{path}: there are more than the limit of {MAX_LINES:,} variables")
    if stacked:
        costs, labels = _unstack(path, costs, kind, arrays)
    else:
        labels = _variables(path, kind, arrays, costs.shape[1])
    scenarios = _texts(path, arrays, "scenario_names", len(costs))
    constants = None
    if "constants" in arrays:
        constants = numbers(path, arrays["constants"], "the constants", 1)
        if len(constants) != len(costs):
            raise InputError(f"{path}: {len(constants)} constants for {len(costs)} scenarios")
    headings = ("from", "to") if len(labels[0]) == 2 else ("item",)
    return Table(str(path), headings, labels, tuple(scenarios), costs.T, constants=constants)


def _variables(
    path: Path, kind: type[Problem], arrays: dict[str, np.ndarray], size: int
) -> list[tuple[str, ...]]:
    if "edges" in arrays:
        if "names" in arrays:
            raise InputError(f"{path}: 'edges' and 'names' both label the costs; keep one")
        ends = _texts(path, arrays, "edges", size, 2)
        return list(zip(ends[::2], ends[1::2], strict=True))
    if has_pairs(kind):
        raise InputError(
            f"{path}: {kind.kind} needs to know which pair each cost of the array belongs to; "
            "save 'costs' and 'edges' in an .npz file, or one cost matrix for each scenario, "
            "or give --problem selection or --oracle"
        )
    if kind is BinaryModel and "names" not in arrays:
        raise InputError(f"{path}: costs for a model need the variables' 'names', in an .npz file")
    return [(name,) for name in _texts(path, arrays, "names", size)]


def _texts(path: Path, arrays: dict[str, np.ndarray], key: str, *shape: int) -> list[str]:
    """An array of labels, flattened; without it, the positions from 0."""
    array = arrays.get(key, np.arange(shape[0]))
    if array.shape != shape or array.dtype.kind not in "iuU":
        raise InputError(
            f"{path}: {key!r} must be integers or strings in the shape {shape} to fit the costs, "
            f"not {array.dtype} in the shape {array.shape}"
        )
    return [str(label) for label in array.ravel().tolist()]


def _unstack(
    path: Path, matrices: Floats, kind: type[Problem], arrays: dict[str, np.ndarray]
) -> tuple[Floats, list[tuple[str, ...]]]:
    _, height, width = matrices.shape
    if height != width and (kind.noun == "edges" or "names" in arrays):
        raise InputError(f"{path}: the cost matrices must be square, not {height} by {width}")
    if kind.noun == "edges":
        if height < 2:
            raise InputError(f"{path}: the graph has no edges")
        if len(unequal := np.argwhere(matrices != matrices.transpose(0, 2, 1))):
            raise InputError(
                f"{path}: {kind.kind} needs symmetric costs, but entry {unequal[0].tolist()} "
                "differs from its mirror image"
            )
        left, right = np.triu_indices(height, 1)
    else:
        left, right = np.divmod(np.arange(height * width), width)
    names = _texts(path, arrays, "names", max(height, width))
    if len(set(names)) < len(names):
        raise InputError(f"{path}: 'names' holds the same name twice")
    labels = [(names[u], names[v]) for u, v in zip(left.tolist(), right.tolist(), strict=True)]
    return matrices[:, left, right], list(labels)
