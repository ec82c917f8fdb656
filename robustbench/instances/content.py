"""An instance as plain fields: what an explicit file stores, and what every checksum covers."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields, Kind
from robustbench.instances.instance import Instance
from robustbench.problems.registry import PROBLEMS
from robustbench.problems.rules import Rules
from robustbench.uncertainty.registry import SETS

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
