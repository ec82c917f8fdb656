"""Files as users have them: decoding, opening, and writing all or nothing."""

import codecs
import gzip
import io
import logging
import os
import re
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

from robustbench.core.errors import InputError
from robustbench.core.text import Note

# --------------------------------------------------------------------------------------------------
# Decoding text files as people save them.


# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a ZIP archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "a spreadsheet workbook or another office document",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
}
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850", "latin-1")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_NOT_ASCII = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,80}")
_SAMPLE_LINES = 500


class Decoded(NamedTuple):
    text: str
    guess: str | None
    """The code page, if it had to be guessed."""


def decoded_text(data: bytes, source: str, encoding: str | None = None) -> str:
    """A file's text with `\\n` line ends and no byte-order mark.

    Nothing in a file names its legacy code page, so a guess at one is logged as a warning.
    """
    text, guess = decode(data, source, encoding)
    if guess:
        logging.getLogger("robustbench").warning(
            "%s is not UTF-8 and was read as %s; if names look wrong, give its encoding",
            source,
            guess,
        )
    return text


def decode(
    data: bytes, source: str, encoding: str | None = None, *, errors: str = "strict"
) -> Decoded:
    """As `decoded_text`, but silent. `source` names them in messages; `errors` is Python's."""
    for signature, kind in _BINARY.items():
        if data.startswith(signature):
            raise InputError(f"{source}: not a text file: it is {kind}")
    guess = None
    if encoding := encoding or _unicode_form(data):
        text = _decode_as(data, source, encoding, errors)
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            guess = _guess_code_page(data, source)
            text = _decode_as(data, source, guess, errors)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{source}: not a text file, or damaged: line {line} has a zero byte")
    if "\r" in text:
        # Python's csv module on Windows easily writes \r\r\n.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Decoded(text.lstrip("\ufeff").removesuffix("\x1a"), guess)


def _decode_as(data: bytes, source: str, encoding: str, errors: str) -> str:
    try:
        return data.decode(encoding, errors)
    except LookupError:
        raise InputError(f"{source}: {encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{source}: line {line} is not valid {encoding}: {error.reason}") from None


def _unicode_form(data: bytes) -> str | None:
    """From the byte-order mark, or else from where mostly-ASCII text has its zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    zeros = tuple(head[place::4].count(0) > len(head) / 8 for place in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(zeros)  # type: ignore[arg-type]


def _guess_code_page(data: bytes, source: str) -> str:
    """Statistical detectors misjudge a few accented names among numbers, so they come second."""
    if b"\0" in data:
        raise InputError(f"{source}: not a text file, or damaged: it has zero bytes")
    words = _foreign_words(data)
    if sum(_is_utf8(word) for word in words) > len(words) / 2:
        return "utf-8"  # Damaged or mixed: decoding it reports the line.
    if sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in words) > len(words) / 3:
        from charset_normalizer import from_bytes

        match = from_bytes(b" ".join(words), cp_isolation=_OTHER_PAGES).best()
        if match is not None:
            return match.encoding
    return min(_LATIN_PAGES, key=lambda page: _oddities(words, page))


def _foreign_words(data: bytes) -> list[bytes]:
    """The distinct words with a byte outside ASCII, from the first lines that have any."""
    lines = islice((line for line in io.BytesIO(data) if not line.isascii()), _SAMPLE_LINES)
    return list(dict.fromkeys(word for line in lines for word in _NOT_ASCII.findall(line)))


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode(errors="replace")


def _oddities(words: list[bytes], page: str) -> float:
    """How many characters would be a symbol or a capital in the middle of a word."""
    try:
        texts = [word.decode(page) for word in words]
    except UnicodeDecodeError:
        return float("inf")
    count = 0
    for text in texts:
        for before, character, after in zip(" " + text, text, text[1:] + " ", strict=False):
            if character.isascii() or character in "’–—\xa0€°":
                continue
            if character.isupper():
                count += before.islower() or (before.isalpha() and after.islower())
            elif not character.isalpha():
                count += after.islower() or not character.isprintable()
    return count


# --------------------------------------------------------------------------------------------------
# Opening a user's table, model or TSPLIB file, which may be gzipped or come through a pipe.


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


# --------------------------------------------------------------------------------------------------
# Writing a file so that a reader sees all of it or none.


_PAUSES = (0.01, 0.04, 0.15, 0.3)
"""Seconds between attempts. A virus scanner, or another command of ours, soon lets a file go."""


class FileInUse(PermissionError):
    """On Windows, no file can be replaced while another program has it open."""


def write_atomically(path: Path, content: str | bytes) -> None:
    """After a crash or a full disk, `path` holds its old content or the new, never a part.

    Raises FileInUse if the folder can be written, but the old file cannot be replaced.
    """
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(scratch, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_or_beside(path: Path, content: str | bytes, note: Note) -> Path:
    """Write a result for the user, under a new name if `path` is in use. Returns where it is."""
    try:
        write_atomically(path, content)
    except FileInUse:
        other, number = path, 1
        while other.exists():
            number += 1
            other = path.with_stem(f"{path.stem} ({number})")
        write_atomically(other, content)
        note(f"Warning: {path} is open in another program, so the new one is {other}.")
        return other
    return path


def _replace(scratch: Path, path: Path) -> None:
    pauses = list(_PAUSES)
    while True:
        try:
            return os.replace(scratch, path)
        except PermissionError as error:
            if not pauses:
                cause = "it cannot be replaced; close it if it is open in another program"
                raise FileInUse(error.errno, cause) from None
            time.sleep(pauses.pop(0))
