"""Opening a user's table, model or TSPLIB file, which may be gzipped or come through a pipe."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from robustbench.core.decoding import decoded_text
from robustbench.core.errors import InputError

STANDARD_INPUT = Path("-")
_GZIP_MARK = b"\x1f\x8b"
_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class Source:
    """A file's unpacked content, which can be read any number of times. It prints as its name."""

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
        with _reading(self), self.open() as file:
            return file.read(size)

    def text(self, encoding: str | None = None) -> str:
        return decoded_text(self.read(), str(self), encoding)

    def first_text(self, size: int = 4096) -> str:
        """Enough to tell the format. Only ASCII is kept, so that UTF-16 looks like plain text."""
        return self.read(size).replace(b"\0", b"").decode("ascii", "ignore")


def open_source(path: Path, most_bytes: int) -> Source:
    """The file, unless it is missing, damaged, empty or larger than `most_bytes` once unpacked."""
    check_file(path)
    source = Source(path)
    with _reading(source):
        if path == STANDARD_INPUT:
            source = Source(path, _within_limit(source, sys.stdin.buffer, most_bytes))
        elif not path.is_file():
            with path.open("rb") as pipe:
                source = Source(path, _within_limit(source, pipe, most_bytes))
        check_size(source, source.size, most_bytes)
        if source.read(2) == _GZIP_MARK:
            with source.open() as packed:
                content = _within_limit(source, gzip.GzipFile(fileobj=packed), most_bytes)
            source = Source(path, content)
    if source.size == 0:
        raise InputError(f"{source}: the file is empty")
    return source


def unpacked(data: bytes, name: str, most_bytes: int) -> bytes:
    """For content that is no file, such as a download: the data without their gzip, if any."""
    if not data.startswith(_GZIP_MARK):
        return data
    with _reading(name):
        return _within_limit(name, gzip.GzipFile(fileobj=io.BytesIO(data)), most_bytes)


def read_bytes(path: Path | str) -> bytes:
    """The file as it is stored."""
    with _reading(path):
        return Path(path).read_bytes()


def check_file(path: Path) -> None:
    """Make sure that there is something to read, without using up a pipe."""
    if path == STANDARD_INPUT or path.is_fifo():
        return
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if not path.is_file():
        raise InputError(f"{path}: neither a regular file nor a pipe")


def check_size(name: object, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise InputError(f"{name}: its content is past the limit of {most_bytes:,} bytes")


def _within_limit(name: object, file: IO[bytes] | gzip.GzipFile, most_bytes: int) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        check_size(name, content.tell() + len(chunk), most_bytes)
        content.write(chunk)
    return content.getvalue()


@contextmanager
def _reading(name: object) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the compressed file is damaged or cut off: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot read the file: {error.strerror or error}") from None
