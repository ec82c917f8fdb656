"""A file, a pipe or standard input, unpacked, and known by its content rather than its name."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Literal

from robustbench.core.errors import InputError
from robustbench.inputs.limits import check_bytes
from robustbench.instances.text import decoded_text

Format = Literal["text", "workbook", "parquet", "arrays", "instance", "tsplib"]

STANDARD_INPUT = Path("-")
_HEAD_BYTES = 4096
_CHUNK_BYTES = 2**22
_SIGNATURES: dict[bytes, Format] = {b"\x93NUMPY": "arrays", b"PAR1": "parquet"}
_SUFFIXES: dict[str, Format] = {
    **{".npy": "arrays", ".npz": "arrays", ".json": "instance", ".tsp": "tsplib"},
    **{".xlsx": "workbook", ".xlsm": "workbook", ".parquet": "parquet", ".atsp": "tsplib"},
}
"""A damaged file has no telling content, but its name says whose complaint will help."""
_TSPLIB = re.compile(r"^\s*EDGE_WEIGHT_TYPE\s*:", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    path: Path
    content: bytes | None = None
    """Held only if the file cannot simply be read again."""

    def __str__(self) -> str:
        return "standard input" if self.path == STANDARD_INPUT else str(self.path)

    @property
    def unpacked_name(self) -> Path:
        name = "stdin" if self.path == STANDARD_INPUT else self.path.name
        return Path(re.sub(r"(?i)(?<=.)\.gz$", "", name))

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.content is None else len(self.content)

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.content is None else io.BytesIO(self.content)

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    def text(self, encoding: str | None) -> str:
        return decoded_text(self.read(), str(self), encoding)

    @property
    def first_text(self) -> str:
        """Dropping all but ASCII makes a byte-order mark and UTF-16 look like plain text."""
        return self.read(_HEAD_BYTES).replace(b"\0", b"").decode("ascii", "ignore")

    @cached_property
    def format(self) -> Format:
        head, suffix = self.read(8), self.unpacked_name.suffix.lower()
        if suffix in (".xls", ".xlsb", ".ods"):
            raise InputError(f"{self}: this format is not read; save the sheet as .xlsx or CSV")
        for signature, known in _SIGNATURES.items():
            if head.startswith(signature):
                return known
        if head.startswith(b"PK\x03\x04"):
            with suppress(zipfile.BadZipFile), self.open() as file:
                names = zipfile.ZipFile(file).namelist()
                if any(name.startswith("xl/") for name in names):
                    return "workbook"
                if all(name.endswith(".npy") for name in names):
                    return "arrays"
        if re.match(r'\s*\{\s*"', self.first_text):
            return "instance"
        return "tsplib" if _TSPLIB.search(self.first_text) else _SUFFIXES.get(suffix, "text")


def check_file(path: Path) -> None:
    """That there is something to read, without using up a pipe."""
    if path == STANDARD_INPUT or path.is_fifo():
        return
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if not path.is_file():
        raise InputError(f"{path}: neither a regular file nor a pipe")
    check_bytes(path, path.stat().st_size)


def open_source(path: Path) -> Source:
    check_file(path)
    source = Source(path)
    with _reading(source):
        if path == STANDARD_INPUT:
            source = Source(path, _within_limit(source, sys.stdin.buffer))
        elif not path.is_file():
            with path.open("rb") as pipe:
                source = Source(path, _within_limit(source, pipe))
        if source.read(2) == b"\x1f\x8b":
            with source.open() as packed:
                source = Source(path, _within_limit(source, gzip.GzipFile(fileobj=packed)))
    if source.size == 0:
        raise InputError(f"{source}: the file is empty")
    return source


def _within_limit(source: Source, file: IO[bytes] | gzip.GzipFile) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        check_bytes(source, content.tell() + len(chunk))
        content.write(chunk)
    return content.getvalue()


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{source}: the compressed file is damaged or cut off: {error}") from None
    except OSError as error:
        raise InputError(f"{source}: cannot read the file: {error.strerror or error}") from None
