"""A file's format, which is told by its content rather than its name."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from robustbench.core import opening
from robustbench.core.errors import InputError
from robustbench.core.opening import Source
from robustbench.inputs import limits

Format = Literal["text", "workbook", "parquet", "arrays", "instance", "tsplib", "tntp"]

_SIGNATURES: dict[bytes, Format] = {b"\x93NUMPY": "arrays", b"PAR1": "parquet"}
_SUFFIXES: dict[str, Format] = {
    **{".npy": "arrays", ".npz": "arrays", ".json": "instance", ".tsp": "tsplib"},
    **{".xlsx": "workbook", ".xlsm": "workbook", ".parquet": "parquet", ".atsp": "tsplib"},
}
"""A damaged file has no telling content, but its name says whose complaint will help."""
_TSPLIB = re.compile(r"^\s*EDGE_WEIGHT_TYPE\s*:", re.MULTILINE)


def open_source(path: Path) -> Source:
    return opening.open_source(path, limits.MAX_BYTES)


def format_of(source: Source) -> Format:
    head, suffix = source.read(8), source.unpacked_name.suffix.lower()
    if suffix in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{source}: this format is not read; save the sheet as .xlsx or CSV")
    for signature, known in _SIGNATURES.items():
        if head.startswith(signature):
            return known
    if head.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), source.open() as file:
            names = zipfile.ZipFile(file).namelist()
            if any(name.startswith("xl/") for name in names):
                return "workbook"
            if all(name.endswith(".npy") for name in names):
                return "arrays"
    text = source.first_text()
    if re.match(r'\s*\{\s*"', text):
        return "instance"
    if re.match(r"\s*<(NUMBER OF|FIRST THRU)", text):
        return "tntp"
    return "tsplib" if _TSPLIB.search(text) else _SUFFIXES.get(suffix, "text")
