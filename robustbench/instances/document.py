"""The JSON text of an instance file; docs/instances.md describes it."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.kinds import Fields
from robustbench.instances.classes import Family
from robustbench.instances.content import PARTS, as_lists, checksum_of, content_of, pack, unpack
from robustbench.instances.generator import Generator
from robustbench.instances.instance import Instance
from robustbench.instances.recipe import Recipe

FORMAT = "robustbench-instance"
VERSION = 4
"""Version 4 added `parameters`, and infinite entries in nested lists."""
MOST_PARAMETERS = 100
_FIRST_KINDS = ("mst", "tsp", "path", "assignment", "selection", "knapsack", "model")
"""The problems that every release knows."""

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")

Document = dict[str, Any]


def describe(
    instance: Instance,
    generator: Generator | None = None,
    *,
    explicit: bool = True,
    parameters: Mapping[str, Any] | None = None,
    plain: bool = False,
) -> Document:
    """With `plain` no array is compressed, so that any language can read the data."""
    content = content_of(instance)
    document: Document = {
        "format": FORMAT,
        "version": _least_version(content, generator),
        "name": instance.name,
        "checksum": checksum_of(content),
    }
    if generator is not None:
        document |= generator.stored()
    if plain and "distances" in document:
        document["distances"] = as_lists(unpack(document["distances"]))
    if parameters:
        document["parameters"] = dict(parameters)
    if parameters or (plain and _has_infinity(content)):
        document["version"] = 4
    if explicit:
        write = as_lists if plain else pack
        for part, fields in content.items():
            document[part] = {key: _plain(value, write) for key, value in fields.items()}
    return document


def _has_infinity(content: dict[str, Fields]) -> bool:
    values = (value for fields in content.values() for value in fields.values())
    return any(isinstance(value, np.ndarray) and np.isinf(value).any() for value in values)


def checked_parameters(given: Any) -> dict[str, Any]:
    """What a user says about an instance, in Python's own types."""
    if not isinstance(given, Mapping) or len(given) > MOST_PARAMETERS:
        raise InputError(f"parameters must be a dict of at most {MOST_PARAMETERS} names and values")
    parameters = {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"a parameter's name must be printable text, not {name!r}")
        value = value.item() if isinstance(value, np.generic) else value
        is_number = isinstance(value, int | float) and abs(value) < 1e300
        if not (is_number or (isinstance(value, str) and value.isprintable())):
            raise InputError(
                f"the parameter {name!r} must be a finite number, printable text, True or False, "
                f"not {value!r}"
            )
        parameters[name] = value
    return parameters


def _least_version(content: dict[str, Fields], generator: Generator | None) -> int:
    """A file gets the oldest version that holds it, so that older releases read what they can."""
    if content["problem"]["kind"] not in _FIRST_KINDS or "rules" in content:
        return 3
    return generator.version if generator else 1


def render(document: Document) -> str:
    """One line for each top-level key."""
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def parse(text: str) -> Document:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if not text.strip():
            raise InputError("the file is empty") from None
        what = "damaged or cut off" if FORMAT in text[:1000] else "not an instance file"
        raise InputError(f"{what}: line {error.lineno} is not valid JSON ({error.msg})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'not an instance file: its "format" is not "{FORMAT}"')
    version = document["version"]
    if type(version) is not int or version < 1:
        raise InputError(f"damaged: {version!r} is not a format version")
    if version > VERSION:
        raise InputError(
            f"its format version {version} is newer than this robustbench reads ({VERSION}); "
            "upgrade robustbench"
        )
    check_name(document["name"])
    if not re.fullmatch("[0-9a-f]{64}", str(document["checksum"])):
        raise InputError("wrong checksum: it is not 64 hexadecimal digits")
    return document


def check_name(name: object) -> None:
    if not isinstance(name, str) or not name or _CONTROL.search(name):
        raise InputError(f"an instance's name must be printable text, not {name!r}")


def generator_in(document: Document) -> Generator | None:
    generator: Generator
    if "family" in document:
        generator = Family(**document["family"])
    elif "recipe" in document:
        distances = None
        if document["recipe"].get("tsplib") is not None:
            distances = unpack(document["distances"]).astype(np.float64).ravel()
        generator = Recipe(**document["recipe"], distances=distances)
    else:
        return None
    if generator.name != document["name"]:
        raise InputError(
            f"damaged or edited: its name and checksum are those of {document['name']}, "
            f"but its recipe makes {generator.name!r}"
        )
    return generator


def content_in(document: Document) -> dict[str, Fields]:
    return {
        part: {key: _value(key, value) for key, value in document[part].items()}
        for part in PARTS
        if part in document
    }


def _plain(value: Any, write: Callable[[np.ndarray], Any]) -> Any:
    if isinstance(value, np.ndarray):
        return write(value)
    return value.item() if isinstance(value, np.generic) else value


def _value(key: str, plain: Any) -> Any:
    if not isinstance(plain, list | dict):
        return plain
    return tuple(plain) if key.endswith(("labels", "names")) else unpack(plain)
