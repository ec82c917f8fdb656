"""An instance as plain data, for files and checksums."""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, Kind
from robustbench.instances.instance import MAX_COSTS, Instance
from robustbench.problems.registry import PROBLEMS
from robustbench.problems.rules import Rules
from robustbench.uncertainty.registry import SETS

# --------------------------------------------------------------------------------------------------
# Arrays inside JSON: exact, compact, and never a pickle.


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


def as_lists(array: np.ndarray) -> Any:
    """Nested lists, whatever the size. JSON has no infinity, so that is "inf" or "-inf"."""
    if np.isfinite(array).all():
        return array.tolist()
    entries = array.astype(object)
    entries[array == math.inf], entries[array == -math.inf] = "inf", "-inf"
    return entries.tolist()


def unpack(packed: Any) -> np.ndarray:
    if isinstance(packed, list):
        array = np.array(packed)
        if array.dtype.kind == "U":
            entries = np.array(packed, dtype=object)
            if {entry for entry in entries.flat if isinstance(entry, str)} <= {"inf", "-inf"}:
                array = entries.astype(np.float64)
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


# --------------------------------------------------------------------------------------------------
# An instance as plain fields: what an explicit file stores, and what every checksum covers.


_KINDS: dict[str, Mapping[str, type[Kind]]] = {"problem": PROBLEMS, "uncertainty": SETS}
PARTS = (*_KINDS, "rules")
"""The last is left out where there are no rules."""
_HASHED_AT_ONCE = 1 << 16


def is_built_in(part: Kind) -> bool:
    """Whether `restore` can make it again. A user's own class may take the name of one of ours."""
    return any(type(part) is kinds.get(part.kind) for kinds in _KINDS.values())


def content_of(instance: Instance) -> dict[str, Fields]:
    content = {}
    for part, value in zip(_KINDS, (instance.problem, instance.uncertainty), strict=True):
        if value.kind not in _KINDS[part]:
            raise InputError(f"{instance.name}: a {part} of kind {value.kind} cannot be stored")
        content[part] = {"kind": value.kind, **value.stored()}
    if instance.rules:
        content["rules"] = instance.rules.stored()
    return content


def restore(name: str, content: dict[str, Fields]) -> Instance:
    parts: dict[str, Any] = {}
    for part, kinds in _KINDS.items():
        fields = dict(content[part])
        kind = fields.pop("kind")
        if kind not in kinds:
            raise InputError(f"the {part}'s kind {kind!r} is not one of {', '.join(kinds)}")
        parts[part] = kinds[kind].restore(**fields)
    if "rules" in content:
        parts["rules"] = Rules.restore(parts["problem"].size, **content["rules"])
    return Instance(name, **parts)


def checksum_of(content: dict[str, Fields]) -> str:
    """SHA-256 over the values, whatever their type in memory or in a file. The name is left out."""
    digest = hashlib.sha256()
    for part in PARTS:
        for key, value in sorted(content.get(part, {}).items()):
            if value is None or isinstance(value, str | tuple):
                digest.update(json.dumps([part, key, value]).encode())
                continue
            digest.update(json.dumps([part, key, np.shape(value)]).encode())
            flat = np.ravel(value)
            for start in range(0, flat.size, _HASHED_AT_ONCE):
                # Adding zero turns -0.0 into 0.0.
                digest.update((flat[start : start + _HASHED_AT_ONCE] + 0.0).astype("<f8").data)
    return digest.hexdigest()
