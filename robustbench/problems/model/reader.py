"""Reading a 0/1 model from an LP or MPS file.

The formats are parsed here because the readers of SCIP and HiGHS refuse what gurobipy writes, and
drop small coefficients and entries for unknown rows without an error; see docs/models.md.
"""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from robustbench.core.errors import InputError
from robustbench.problems.model import BinaryModel
from robustbench.problems.model.lp_format import read_lp
from robustbench.problems.model.mps_format import read_mps

LARGEST_FILE = 200_000_000
_READERS = {".lp": read_lp, ".rlp": read_lp, ".mps": read_mps, ".rew": read_mps}
"""Gurobi writes the same two formats with numbered names as .rlp and .rew."""
_GZIP_MAGIC = b"\x1f\x8b"
_MPS_CONTENT = re.compile(r"^ROWS[ \t]*\r?$", re.IGNORECASE | re.MULTILINE)
_LP_CONTENT = re.compile(r"\s*(\\|(min|max)(imi[sz]e|imum)?\s|subject to)", re.IGNORECASE)
_HEAD_BYTES = 65_536
_LONGEST_CAUSE = 300
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")


def read_model(path: str | Path) -> BinaryModel:
    """The variables and constraints of an LP or MPS file, which may be gzipped under any name.

    The file's objective and its sense are ignored: the uncertain costs replace them.
    """
    file = Path(path)
    try:
        is_gzipped = _is_gzipped(file)
        if not (is_gzipped or _extension(file) in _READERS):
            raise InputError("a model's file name must end in .lp or .mps")
        text = _text(file, is_gzipped)
        by_content = read_mps if _is_mps(text) else read_lp
        read = by_content if is_gzipped else _READERS[_extension(file)]
        return read(_lines(text)).model()
    except (OSError, EOFError, zlib.error) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', None) or error}"
    except UnicodeDecodeError:
        cause = "not a text file"
    except InputError as error:
        cause = str(error)
    if len(cause) > _LONGEST_CAUSE:
        cause = f"{cause[: _LONGEST_CAUSE // 2]} ... {cause[-_LONGEST_CAUSE // 2 :]}"
    raise InputError(f"{path}: {cause}")


def is_model_file(path: Path) -> bool:
    """By its name, or if it is gzipped by how it starts."""
    if _extension(path) in _READERS:
        return True
    try:
        with gzip.open(path) as file:
            head = file.read(_HEAD_BYTES).decode("utf-8-sig", errors="replace")
    except (OSError, EOFError, zlib.error):
        return False
    return _is_mps(head) or bool(_LP_CONTENT.match(head))


def _is_mps(text: str) -> bool:
    return not _LP_CONTENT.match(text) and bool(_MPS_CONTENT.search(text))


def _extension(path: Path) -> str:
    return "." + path.name.lower().removesuffix(".gz").rpartition(".")[2]


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP_MAGIC)) == _GZIP_MAGIC


def _text(path: Path, is_gzipped: bool) -> str:
    with (gzip.open if is_gzipped else open)(path, "rb") as file:
        data = file.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise InputError(f"the model is past the limit of {LARGEST_FILE:,} bytes")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def _lines(text: str) -> list[str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if found := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"not a text file: line {line} holds the character {found[0]!r}")
    return text.removesuffix("\n").split("\n")
