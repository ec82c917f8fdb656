"""Finding a TSPLIB file: in the user's folder, then in the cache, else by download."""

import contextlib
import hashlib
import os
import re
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.files import write_atomically
from robustbench.core.opening import read_bytes
from robustbench.instances.tsplib_checksums import PAPER_FILES, PAPER_MATRICES

DEFAULT_URL = (
    "https://raw.githubusercontent.com/mastqe/tsplib/775541365dc3f7f3cd6faa8d0e206036d2c45e0e/"
)
MAX_BYTES = 100_000_000
_LIBRARY_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}")


class TsplibUnavailable(InputError):
    """A TSPLIB file, or the extra that reads it, cannot be had."""


def _setting(variable: str) -> str | None:
    return os.environ.get(variable) or None


def _default_folder() -> Path | None:
    folder = _setting("ROBUSTBENCH_TSPLIB")
    return Path(folder).expanduser() if folder else None


def _default_cache() -> Path:
    from platformdirs import user_cache_path

    return Path(_setting("ROBUSTBENCH_CACHE") or user_cache_path("robustbench")) / "tsplib"


@dataclass(frozen=True)
class Library:
    """Where names are looked up. The defaults come from the environment."""

    folder: Path | None = field(default_factory=_default_folder)
    cache: Path = field(default_factory=_default_cache)
    url: str = field(default_factory=lambda: _setting("ROBUSTBENCH_TSPLIB_URL") or DEFAULT_URL)
    timeout: float = 20.0
    """Seconds for one download."""


def name_of(source: str) -> str:
    """What stands for a TSPLIB name or file in an instance's name."""
    if not isinstance(source, str) or not source.strip():
        raise InputError(f"tsplib: {source!r} is neither a name nor a file")
    stem = re.sub(r"(?i)(\.tsp)?(\.txt|\.gz)?$", "", Path(source).name, count=1)
    return re.sub(r"[^\w.-]+", "_", stem)[:60] or "file"


def distances(source: str, library: Library | None = None) -> Floats:
    """The distances of a TSPLIB name or file, in the order of `complete_graph`."""
    _require_extra()
    if _LIBRARY_NAME.fullmatch(source) and not Path(source).is_file():
        return _look_up(source, library or Library())
    path = Path(source).expanduser()
    if path.is_file():
        return _read(path)
    if source.endswith(".tsp") and _LIBRARY_NAME.fullmatch(source[:-4]):
        found = _in_folder(source[:-4], (library or Library()).folder)
        if found is not None:
            return _read(found)
    raise InputError(f"{source}: no such file; give a TSPLIB file's path, or a name such as gr17")


def is_paper_matrix(name: str, values: Floats) -> bool:
    return PAPER_MATRICES.get(name) == matrix_checksum(values)


def matrix_checksum(values: Floats) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, dtype="<f8").data).hexdigest()


def _require_extra() -> None:
    try:
        import tsplib95  # noqa: F401
    except ImportError:
        raise TsplibUnavailable(
            "reading TSPLIB files needs the extra `tsplib`: pip install tsplib95"
        ) from None


def _parse(data: bytes, source: str) -> Floats:
    from robustbench.instances.tsplib_format import parse_distances

    return parse_distances(data, source, MAX_BYTES)


def _read(path: Path) -> Floats:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: the file is past the limit of {MAX_BYTES:,} bytes")
    return _parse(read_bytes(path), str(path))


def _in_folder(name: str, folder: Path | None) -> Path | None:
    """TSPLIB's own archive holds its files compressed."""
    candidates = [folder / f"{name}.tsp", folder / f"{name}.tsp.gz"] if folder else []
    return next((path for path in candidates if path.is_file()), None)


def _look_up(name: str, library: Library) -> Floats:
    if path := _in_folder(name, library.folder):
        values = _read(path)
        if name in PAPER_MATRICES and not is_paper_matrix(name, values):
            raise InputError(
                f"{path}: wrong checksum: these are not the distances of TSPLIB's {name}. "
                "Replace the file, or give its path to use it all the same"
            )
        return values
    cached = library.cache / f"{name}.tsp"
    with contextlib.suppress(InputError, OSError):  # A damaged copy is downloaded again.
        values = _read(cached)
        if name not in PAPER_MATRICES or is_paper_matrix(name, values):
            return values
    data, values = _fetch(name, library)
    with contextlib.suppress(OSError):  # A read-only home costs only another download.
        library.cache.mkdir(parents=True, exist_ok=True)
        write_atomically(cached, data)
    return values


def _fetch(name: str, library: Library) -> tuple[bytes, Floats]:
    from http.client import HTTPException

    url = f"{library.url.rstrip('/')}/{name}.tsp"
    try:
        data = _download(url, library.timeout)
        if name in PAPER_FILES and hashlib.sha256(data).hexdigest() != PAPER_FILES[name]:
            raise InputError("wrong checksum")
        return data, _parse(data, "the download")
    except (OSError, ValueError, HTTPException) as error:
        cause = getattr(error, "reason", None) or error
        searched = f"is not in {library.folder}" if library.folder else "was not found"
        raise TsplibUnavailable(
            f"the TSPLIB file {name}.tsp {searched}, and downloading {url} failed ({cause}). "
            f"Put it in {library.cache}, or in a folder that ROBUSTBENCH_TSPLIB names"
        ) from None


def _download(url: str, timeout: float) -> bytes:
    from urllib.request import urlopen

    if not url.lower().startswith(("http://", "https://")):
        raise InputError("the base address must start with https:// or http://")
    deadline = time.monotonic() + timeout
    data = bytearray()
    with urlopen(url, timeout=timeout) as response:
        # The socket's time-out alone would let a trickle go on for ever.
        while chunk := response.read1(1 << 16):
            data += chunk
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
            if len(data) > MAX_BYTES:
                raise InputError(f"it is past the limit of {MAX_BYTES:,} bytes")
        if response.length:
            raise InputError("it was cut off")
    return bytes(data)
