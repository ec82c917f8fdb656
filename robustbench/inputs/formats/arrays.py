"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import math
import tokenize
import zipfile
import zlib
from typing import IO

import numpy as np
from numpy.lib import format as npy

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.files import Source
from robustbench.core.table import Table
from robustbench.core.validation import check_values, finite_array
from robustbench.inputs.build import cost_array
from robustbench.inputs.limits import check_bytes, check_variables
from robustbench.inputs.request import has_pairs
from robustbench.problems.base import Problem
from robustbench.problems.model import LinearModel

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


def read_arrays(source: Source) -> dict[str, np.ndarray]:
    """A file's only array is called `costs`, whatever its name."""
    try:
        with source.open() as file:
            if source.read(2) != b"PK":
                return {"costs": _read(source, file)}
            archive = zipfile.ZipFile(file)
            members = archive.namelist()
            keys = ["costs"] if len(members) == 1 else [m.removesuffix(".npy") for m in members]
            if "costs" not in keys or not set(keys) <= set(_KEYS):
                raise InputError(
                    f"{source}: expected the array 'costs', and perhaps {', '.join(_KEYS[1:])}, "
                    f"but found {keys}"
                )
            return {k: _read(source, archive.open(m)) for k, m in zip(keys, members, strict=True)}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source}: damaged, or not a NumPy array file ({error})") from None


def _read(source: Source, file: IO[bytes]) -> np.ndarray:
    """The header tells the size, so that too large an array is refused before it is unpacked."""
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{source}: holds pickled Python objects, which are never loaded; "
            "save the array with dtype float, or str for labels"
        )
    check_values(source, math.prod(shape))
    check_bytes(source, math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def numbers(source: Source, array: np.ndarray, name: str, dimensions: int) -> Floats:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{source}: {name} must be real numbers, not of type {array.dtype}")
    return (cost_array if name == "the costs" else finite_array)(
        array, f"{source}: {name}", dimensions
    )


def read_matrix(source: Source, name: str) -> Table:
    """A file's one array, without labels."""
    return Table(str(source), (), [], (), numbers(source, read_arrays(source)["costs"], name, 2))


def read_array_table(source: Source, kind: type[Problem], directed: bool) -> Table:
    """`costs` has a row for each scenario, or for a problem on pairs perhaps a matrix."""
    arrays = read_arrays(source)
    stacked = has_pairs(kind) and "edges" not in arrays and arrays["costs"].ndim == 3
    costs = numbers(source, arrays["costs"], "the costs", 3 if stacked else 2)
    check_variables(source, costs[0].size)
    if stacked:
        costs, labels = _unstack(source, costs, kind, directed, arrays)
    else:
        labels = _variables(source, kind, arrays, costs.shape[1])
    scenarios = _texts(source, arrays, "scenario_names", len(costs))
    constants = None
    if "constants" in arrays:
        constants = numbers(source, arrays["constants"], "the constants", 1)
        if len(constants) != len(costs):
            raise InputError(f"{source}: {len(constants)} constants for {len(costs)} scenarios")
    headings = ("from", "to") if len(labels[0]) == 2 else ("item",)
    return Table(str(source), headings, labels, tuple(scenarios), costs.T, constants=constants)


def _variables(
    source: Source, kind: type[Problem], arrays: dict[str, np.ndarray], size: int
) -> list[tuple[str, ...]]:
    if "edges" in arrays:
        if "names" in arrays:
            raise InputError(f"{source}: 'edges' and 'names' both label the costs; keep one")
        ends = _texts(source, arrays, "edges", size, 2)
        return list(zip(ends[::2], ends[1::2], strict=True))
    if has_pairs(kind):
        raise InputError(
            f"{source}: {kind.kind} needs to know which pair each cost of the array belongs to; "
            "save 'costs' and 'edges' in an .npz file, or one cost matrix for each scenario, "
            "or give --problem selection or --oracle"
        )
    if issubclass(kind, LinearModel) and "names" not in arrays:
        raise InputError(
            f"{source}: costs for a model need the variables' 'names', in an .npz file"
        )
    return [(name,) for name in _texts(source, arrays, "names", size)]


def _texts(source: Source, arrays: dict[str, np.ndarray], key: str, *shape: int) -> list[str]:
    """An array of labels, flattened; without it, the positions from 0."""
    array = arrays.get(key, np.arange(shape[0]))
    if array.shape != shape or array.dtype.kind not in "iuU":
        raise InputError(
            f"{source}: {key!r} must be integers or strings in the shape {shape} to fit the costs, "
            f"not {array.dtype} in the shape {array.shape}"
        )
    return [str(label) for label in array.ravel().tolist()]


def _unstack(
    source: Source, matrices: Floats, kind: type[Problem], directed: bool, arrays: dict
) -> tuple[Floats, list[tuple[str, ...]]]:
    _, height, width = matrices.shape
    if height != width and (kind.noun == "edges" or "names" in arrays):
        raise InputError(f"{source}: the cost matrices must be square, not {height} by {width}")
    if kind.noun == "edges":
        if height < 2:
            raise InputError(f"{source}: the graph has no edges")
        if not directed and len(unequal := np.argwhere(matrices != matrices.transpose(0, 2, 1))):
            raise InputError(
                f"{source}: {kind.kind} needs symmetric costs, but entry {unequal[0].tolist()} "
                "differs from its mirror image; a tour or a path can be --directed"
            )
        left, right = np.nonzero(1 - np.eye(height)) if directed else np.triu_indices(height, 1)
    else:
        left, right = np.divmod(np.arange(height * width), width)
    names = _texts(source, arrays, "names", max(height, width))
    if len(set(names)) < len(names):
        raise InputError(f"{source}: 'names' holds the same name twice")
    labels = [(names[u], names[v]) for u, v in zip(left.tolist(), right.tolist(), strict=True)]
    return matrices[:, left, right], list(labels)
