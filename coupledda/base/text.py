"""Text files as people save them: any Unicode encoding, a Windows code page, any line ending, gzip."""

import codecs
import gzip
import logging
import re
import zlib
from pathlib import Path

from coupledda.base.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Runs of letters beyond ASCII, bytes that Windows-1252 lacks or hardly uses, or pieces of UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x86-\x88\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]")


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The file's bytes, or the first `most` of them, unpacked if it is gzipped."""
    try:
        with Path(path).open("rb") as file:
            return (
                gzip.GzipFile(fileobj=file).read(most) if file.peek(2)[:2] == b"\x1f\x8b" else file.read(most)
            )
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path} is a truncated or damaged gzip file. Fetch it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text with plain newlines. A byte-order mark overrules `encoding`."""
    return decode(read_bytes(path), str(path), encoding)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode the bytes of `source`. Western text that is not Unicode is read with a warning."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source} is a workbook or an archive, not text. Save it as text (CSV UTF-8).")
    stated = marked_encoding(data) or encoding
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f'"{encoding}" is not an encoding. Write one like "utf-8" or "cp1252".') from None
    except UnicodeDecodeError as error:
        place = f"{source}, line {len(data[: error.start + 1].splitlines())}"
        if stated:
            raise InputError(f"{place}: this is not {stated}. Save the file as UTF-8.") from None
        text = _western(data, place)
    # DOS tools end a file with Ctrl-Z, and joined files carry a mark each.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text or (data and not data.strip(b"\0")):
        line = text.count("\n", 0, text.find("\0")) + 1
        raise InputError(f"{source}, line {line}: a zero byte, so the file is damaged or is not text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _western(data: bytes, place: str) -> str:
    """Decode as Windows-1252 unless the bytes speak against it."""
    if b"\0" in data:
        return data.decode("latin-1")  # The caller refuses it.
    if _NOT_WESTERN.search(data):
        raise InputError(
            f"{place}: this is not UTF-8, and its code page is unclear. Save the file as UTF-8, "
            "or name a table's code page like `format: {type: csv, encoding: cp1251}`."
        )
    text = data.decode("cp1252")
    words = ", ".join(
        list(dict.fromkeys(filter(lambda word: not word.isascii(), re.findall(r"[^\s,;]+", text))))[:3]
    )
    logging.getLogger("coupledda").warning(
        "%s: not UTF-8, so read as Windows-1252 (%.80s). If that looks wrong, save it as UTF-8.", place, words
    )
    return text


def printable(text: str) -> str:
    """Show control characters from users' files as text, so that they cannot steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)
