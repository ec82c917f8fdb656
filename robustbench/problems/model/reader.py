"""Reading a linear model from an LP or MPS file.

The formats are parsed here because the readers of SCIP and HiGHS refuse what gurobipy writes, and
drop small coefficients and entries for unknown rows without an error; see docs/models.md.
"""

import re
import warnings
from pathlib import Path

from robustbench.core.errors import InputError
from robustbench.core.files import Source, open_source
from robustbench.core.text import Note
from robustbench.problems.model import LinearModel
from robustbench.problems.model.lp_format import read_lp
from robustbench.problems.model.mps_format import read_mps

LARGEST_FILE = 200_000_000
_READERS = {".lp": read_lp, ".rlp": read_lp, ".mps": read_mps, ".rew": read_mps}
"""Gurobi writes the same two formats with numbered names as .rlp and .rew."""
_MPS_CONTENT = re.compile(r"^ROWS[ \t]*\r?$", re.IGNORECASE | re.MULTILINE)
_LP_CONTENT = re.compile(r"\s*(\\|(min|max)(imi[sz]e|imum)?\s|subject to)", re.IGNORECASE)
_HEAD_BYTES = 65_536
_LONGEST_CAUSE = 300
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")


def read_model(
    path: str | Path, encoding: str | None = None, note: Note = warnings.warn
) -> LinearModel:
    """The model in an LP or MPS file, which may be gzipped under any name."""
    return model_from(open_source(Path(path), LARGEST_FILE), encoding, note)


def model_from(source: Source, encoding: str | None, note: Note) -> LinearModel:
    if not (_extension(source) in _READERS or _has_no_telling_name(source)):
        raise InputError(f"{source}: a model's file name must end in .lp or .mps")
    text = source.text(encoding)
    by_content = read_mps if _is_mps(text) else read_lp
    read = by_content if _has_no_telling_name(source) else _READERS[_extension(source)]
    try:
        draft = read(_lines(text))
        for message in draft.notes:
            note(f"{source}: {message}")
        return draft.model()
    except InputError as error:
        cause = str(error)
    if len(cause) > _LONGEST_CAUSE:
        cause = f"{cause[: _LONGEST_CAUSE // 2]} ... {cause[-_LONGEST_CAUSE // 2 :]}"
    raise InputError(f"{source}: {cause}")


def is_model(source: Source) -> bool:
    """A plain file is told by its name, and a gzipped file or a pipe also by how it starts."""
    if _extension(source) in _READERS:
        return True
    if not _has_no_telling_name(source):
        return False
    head = source.first_text(_HEAD_BYTES)
    return _is_mps(head) or bool(_LP_CONTENT.match(head))


def _has_no_telling_name(source: Source) -> bool:
    """Whether the content was gzipped or came through a pipe."""
    return source.content is not None


def _is_mps(text: str) -> bool:
    return not _LP_CONTENT.match(text) and bool(_MPS_CONTENT.search(text))


def _extension(source: Source) -> str:
    return "." + source.unpacked_name.name.lower().rpartition(".")[2]


def _lines(text: str) -> list[str]:
    if found := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"not a text file: line {line} holds the character {found[0]!r}")
    return text.removesuffix("\n").split("\n")
