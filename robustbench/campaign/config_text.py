"""A config's TOML text, within limits. Python's parser recurses, and is quadratic in a long key."""

import re
import tomllib
from pathlib import Path
from typing import Any

from robustbench.core.errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20
"""Of brackets, of the parts of a dotted key, and of configs that include each other."""
MAX_WORD = 100
"""Characters of a number, or of a key without quotation marks."""

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*""",
    re.DOTALL,
)


def read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        text = data.decode("utf-8-sig")
        _check_limits(text)
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"not a TOML file in UTF-8: {error}") from None


def _check_limits(text: str) -> None:
    skeleton = _STRING_OR_COMMENT.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
    depth = 0
    for number, line in enumerate(skeleton.split("\n"), 1):
        for bracket in re.findall(r"[][{}]", line):
            depth += 1 if bracket in "[{" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"line {number}: brackets nest past the limit of {MAX_DEPTH}")
        if any(piece.count(".") >= MAX_DEPTH for piece in re.split("[,=]", line)):
            raise InputError(f"line {number}: a key has more than the limit of {MAX_DEPTH} parts")
        if any(len(word) > MAX_WORD for word in re.findall(r"\w+", line)):
            raise InputError(
                f"line {number}: a number or key is longer than the limit of {MAX_WORD} characters"
            )
