"""Decoding text files as people save them."""

import codecs
import io
import logging
import re
from itertools import islice
from typing import NamedTuple

from robustbench.core.errors import InputError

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
