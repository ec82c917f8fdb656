"""Finding TSPLIB files, and checking that they are the right ones."""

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
from robustbench.core.files import read_bytes, write_atomically

# --------------------------------------------------------------------------------------------------
# SHA-256 checksums of the ten TSPLIB instances in the paper's Table 5.


PAPER_FILES = {
    "brazil58": "7bd4c233951e3ddcf08118798d38dd42a8d3eb679988e389bf793b7dba231790",
    "dantzig42": "44e695b2084b13fe3efe790c783a4db1745df8947a482b1c8edcda63cb15b29d",
    "fri26": "80d6b51cf41459ba33ca883324f50b2f0694a4b787f2ae153c9cd97c8d8948c0",
    "gr120": "de903724360c2ec745b1ec9119a1bd5679c49abff8ad39ef2e4e75e59e9b5d54",
    "gr17": "b18d6060189534ec7c6ea3b50b6ba793d1a3bd22b38e99bf9f422338ffa203fa",
    "gr21": "3ff0ab452689b2e9ffb7aa206a7dcee4e6053dbb915afa99e66005f84e8b54b4",
    "gr24": "7fcf61204842785f06c58e7098a3e1eb2786831179e115645083ce500c065779",
    "gr48": "34270ecc31771f784582a9e0facc0b59fa7b231fb69c203ff9f0a76bf211dbfe",
    "hk48": "f62c053a704daacc56ff4d6156e8e6c180263c2767c80637f901deeb08a6b596",
    "swiss42": "0dbcd4742ec894c70135c5873cbb06f49a643bdd6efbb755f8e02aa9faad8da4",
}
"""Of the files' bytes, for downloads."""

PAPER_MATRICES = {
    "brazil58": "7a8cafb1cfe1fe5d800a1a38ea7a19a1d87447bc3f50537dec2be1094c6acfe3",
    "dantzig42": "bdc15757369b50f590574b682bf451af0dd69db4909f73ce9bcc1161189db4bc",
    "fri26": "4ec2057709098deb9ed83952eaa9e4332e46a702687f744b48f59fed967b6999",
    "gr120": "788086975ebc8071080fb00438bd4055aceb93dd928a428ab574787a7d9ffb20",
    "gr17": "d5df48d4ec4f9f8012c83bcaec44b4927504d50aceaed554d3925960f197ffa7",
    "gr21": "fa6940cdd4c85bab602199e2536465cf2f33352f9b32de1d034960bec05cf1d6",
    "gr24": "60e2d6377c1bd4358a2c9e9d09b5956d4529ebfa1972c2cdab9872d372b3aea8",
    "gr48": "fd41a79592737b47a81e6e73885e7a0186d9e75d0d0f0083867f3177125cc03e",
    "hk48": "84751b37ce88f44299d8d712683c183d11218ce776de7c09e302fa8370bf44b3",
    "swiss42": "062e4ed2f550e3c0ada4809aa459717c26156964386ce680218f1f8fbccb02f4",
}
"""Of the distances, which stay the same however a file was saved."""


# --------------------------------------------------------------------------------------------------
# Finding a TSPLIB file: in the user's folder, then in the cache, else by download.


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
