"""Decoding users' files, and showing their text safely."""

from __future__ import annotations

import codecs
import logging
import os
from collections.abc import Iterator
from typing import BinaryIO

from bt_estop.errors import InputError
from bt_estop.files.sources import note_source

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, the zero bytes of the first characters give a wide encoding away.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_FALLBACK = "cp1252"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx, .ods and .numbers; .xls
_BLOCK = 2**23  # bytes, and more than any line may have

logger = logging.getLogger(__name__)


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """Return a file's text with plain line feeds and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows code page 1252.

    Raises:
        InputError: If the file cannot be read, is larger than `max_bytes`, or is not text.
    """
    text = _read(path, max_bytes)[0]
    note_source(path)
    return text


def read_source(path: str | os.PathLike[str], max_bytes: int) -> str:
    """`read_text` for a file that holds names. Warns if their letters had to be guessed."""
    text, encoding = _read(path, max_bytes)
    note_source(path)
    if encoding == _FALLBACK:
        for number, line in enumerate(text.split("\n"), 1):
            # The degree sign is the same byte in the other Windows alphabets.
            if not line.replace("°", "").isascii():
                logger.warning(
                    "%s is not UTF-8, so line %d was read in Windows code page 1252 as '%s': "
                    "if that is garbled, save the file as UTF-8",
                    printable(os.fspath(path)), number, printable(line.strip()[:60]),
                )  # fmt: skip
                break
    return text


def read_recording(path: str | os.PathLike[str], max_bytes: int) -> tuple[str, bool]:
    """`read_text` for a file that a run appends to, and whether its end was lost.

    After a power cut, a file system may leave zero bytes in place of the last writes.
    The file does not count as an input, since the next run may replace a trace that has been
    reported on. No other output can, as it is of another kind.
    """
    text = _read(path, max_bytes, padding="\0")[0]
    return text.rstrip("\0"), text.endswith("\0")


def printable(text: str) -> str:
    """Return `text` on one line, with control characters escaped, for terminals and logs."""
    if type(text) is str and text.isprintable():  # as on nearly every tick
        return text
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def _read(path: str | os.PathLike[str], max_bytes: int, padding: str = "") -> tuple[str, str]:
    """The text and its encoding. Only `padding` at the very end may be zero bytes."""
    name = printable(os.fspath(path))
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > _BLOCK:
                for _ in _blocks(file, name, max_bytes, size):  # to refuse it before holding it
                    pass
                file.seek(0)
            content = b"".join(_blocks(file, name, max_bytes, size))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
    text, encoding = _decode(content)
    if text is None or "\0" in text.rstrip(padding):
        raise InputError(f"{name} is not text in a known encoding: save it as UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), encoding


def _blocks(file: BinaryIO, name: str, max_bytes: int, size: int) -> Iterator[bytes]:
    """The file piece by piece, with a long run of zero bytes cut short. A pipe's `size` is 0."""
    total, zeros = 0, False
    while block := file.read(_BLOCK):
        if not total and block.startswith(_WORKBOOKS):
            raise InputError(
                f"{name} is a workbook or an archive, not text: "
                "export the sheet as CSV from your spreadsheet program, and give that file"
            )
        total += len(block)
        if max(total, size) > max_bytes:
            raise InputError(f"{name} is larger than the limit of {max_bytes:,} bytes")
        blank = block.count(0) == len(block)
        if len(block) == _BLOCK and not (
            b"\n" in block or b"\r" in block or block[-4:] == bytes(4)
        ):
            raise InputError(f"{name} has a line longer than the limit of {_BLOCK:,} bytes")
        if not (blank and zeros):
            yield block
        zeros = blank


def _decode(content: bytes) -> tuple[str | None, str]:
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    known = marked or _ZERO_PATTERNS.get(tuple(byte == 0 for byte in content[:4]))
    for encoding in [known] if known else ["utf-8", _FALLBACK]:
        try:
            return content.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    return None, ""
