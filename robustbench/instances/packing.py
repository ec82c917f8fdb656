"""Arrays inside JSON: exact, compact, and never a pickle."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.instances.limits import MAX_COSTS

_TYPES = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "float64": "<f8"}
_LONGEST_LIST = 200
"""Arrays with more entries are compressed."""


def pack(array: np.ndarray) -> Any:
    """Nested lists for a small array; else its shape and its compressed bytes."""
    if array.size > MAX_COSTS:
        raise InputError(f"{array.size:,} entries are past a file's limit of {MAX_COSTS:,}")
    if 0 < array.size <= _LONGEST_LIST and np.isfinite(array).all():
        return array.tolist()
    name = _narrowest_type(array)
    data = np.ascontiguousarray(array, dtype=_TYPES[name])
    # Doubles hardly compress, so the quickest level will do.
    compressed = zlib.compress(data.ravel().data, 1 if name == "float64" else 6)
    return {"type": name, "shape": array.shape, "zlib": base64.b64encode(compressed).decode()}


def unpack(packed: Any) -> np.ndarray:
    if isinstance(packed, list):
        array = np.array(packed)
        if array.dtype.kind not in "if":
            raise InputError("an array holds something other than numbers")
        return array
    dtype, shape = np.dtype(_TYPES[packed["type"]]), packed["shape"]
    if not all(isinstance(length, int) and length >= 0 for length in shape):
        raise InputError(f"{shape!r} is not the shape of an array")
    if math.prod(shape) > MAX_COSTS:
        raise InputError(f"an array of shape {shape} is past the limit of {MAX_COSTS:,} entries")
    expected = math.prod(shape) * dtype.itemsize
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(base64.b64decode(packed["zlib"], validate=True), expected + 1)
    except (zlib.error, ValueError) as error:
        raise InputError(f"an array is damaged: {error}") from None
    if len(data) != expected or not stream.eof:
        raise InputError(f"an array is damaged: its data does not fit its shape {shape}")
    return np.frombuffer(data, dtype).reshape(shape).astype(dtype.newbyteorder("="))


def _narrowest_type(array: np.ndarray) -> str:
    if array.size and np.array_equal(array, np.rint(array)):
        for name in ("int8", "int16", "int32"):
            if np.iinfo(name).min <= array.min() and array.max() <= np.iinfo(name).max:
                return name
    return "float64"
