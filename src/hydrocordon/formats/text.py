"""Bytes to lines, whatever program and code page saved them."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_FILE_BYTES

PathLike = str | os.PathLike[str]

ZIP_SIGNATURE = b"PK\x03\x04"
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# How files begin that users give in place of text, and what to tell them.
_BINARY_FORMATS = (
    (b"\x06\x09<EPANET2>", "an EPANET .net project. In EPANET, export it as .inp: File > Export > Network"),
    (ZIP_SIGNATURE, "a workbook or a zip archive. Unpack it, or give a workbook the ending .xlsx"),
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook. Save it as a plain .xlsx, or as CSV"),
    (b"\x1f\x8b", "a gzip archive. Unpack it first"),
)
# Which of every four bytes are zero, in ASCII letters.
_CODEC_BY_ZEROS: dict[tuple[int, ...], str] = {
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
}
_SAMPLE_BYTES = 4096  # enough to show such a pattern
_ZEROS_AT_LINE_END = re.compile(r"(?<!\x00)\x00++(?=[ \t]*(?:\n|$))")


class MergedCell(NamedTuple):
    """A workbook's cell that spans several lines, and is repeated in each."""

    name: str  # such as C2:C4
    column: int  # from 0
    lines: tuple[int, ...]


@dataclass(frozen=True)
class Text:
    """A decoded file, or one sheet of a workbook, with what the user should know of how it was read."""

    name: str
    content: str  # every line ends with \n alone
    notices: tuple[str, ...] = ()
    delimiter: str = ""  # between the cells of a table, where that is known
    merged: tuple[MergedCell, ...] = ()


def file_name(path: PathLike) -> str:
    """A file's name, fit for messages and saved files: one from an old archive may have bytes that are not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", Path(path).name)


def read_text(path: PathLike, encoding: str | None = None, comment: bytes | None = None) -> Text:
    """Read a file and decode it, as `decode` does."""
    return decode(read_bytes(path), file_name(path), encoding, comment)


def read_bytes(path: PathLike) -> bytes:
    """Read a whole file, and turn a missing, unreadable or oversized one into a message."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if Path(path).is_dir() else getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {cause}. Name a file that you may read.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MB. Split or trim it.")
    return data


def decode(
    data: bytes, name: str, encoding: str | None, comment: bytes | None = None, prefer_utf8: bool = False
) -> Text:
    """Decode a file by its byte order mark, else by `encoding`, else by a guess.

    Bytes after `comment` on a line do not count in the guess.
    `prefer_utf8` is for a file that comes with the one whose encoding was named, and may be newer than it.
    """
    for signature, description in _BINARY_FORMATS:
        if data.startswith(signature):
            raise InputError(f"{name}: this is {description}.")
    if prefer_utf8 and (_guess_wide_codec(data) or _try_utf8(data, None) is not None):
        encoding = None

    marked_codec = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    codec = marked_codec or encoding or _guess_wide_codec(data)
    if codec is not None and marked_codec != "utf-8":
        return Text(name, _tidy(_decode_as(data, name, codec), name))

    content = _try_utf8(data, comment)
    if content is not None:
        return Text(name, _tidy(content, name))

    content = _decode_cp1252(data.removeprefix(codecs.BOM_UTF8))
    notice = (
        f"{name} is not UTF-8, so its encoding was guessed as cp1252 (Western European). "
        "If ids look wrong, name the right one with --encoding."
    )
    return Text(name, _tidy(content, name), (notice,))


def line_at(content: str, position: int) -> int:
    """The number of the line that holds a character, from 1."""
    return content.count("\n", 0, position) + 1


def _tidy(content: str, name: str) -> str:
    """Remove byte order marks and padding, end every line alike, and refuse binary data."""
    # Marks also turn up in the middle of files that were joined together.
    content = content.replace("\ufeff", "").rstrip("\x00\x1a \t\r\n")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in content:
        content = _ZEROS_AT_LINE_END.sub("", content)
        if "\x00" in content:
            line = line_at(content, content.index("\x00"))
            raise InputError(
                f"{name}, line {line}: binary data, so this is not a text file or it is damaged. Export it again."
            )
    return content + "\n"


def _guess_wide_codec(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark shows as regular zero bytes among ASCII letters."""
    sample = data[:_SAMPLE_BYTES].rstrip(b"\x00")
    half_of_an_offset = len(sample) / 8
    mostly_zero = tuple(offset for offset in range(4) if sample[offset::4].count(0) > half_of_an_offset)
    return _CODEC_BY_ZEROS.get(mostly_zero)


def _try_utf8(data: bytes, comment: bytes | None) -> str | None:
    """The text, or None if it is not UTF-8 outside its comments."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if comment is None:
            return None
    # One comment pasted from an older file must not spoil ids that are good UTF-8.
    without_comments = re.sub(re.escape(comment) + rb"[^\r\n]*", b"", data)
    if _try_utf8(without_comments, None) is None:
        return None
    return data.decode("utf-8", "replace")


def _decode_cp1252(data: bytes) -> str:
    """cp1252, with its five unassigned bytes kept apart so that distinct ids stay distinct."""
    unlike_latin1 = range(0x80, 0xA0)
    characters = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in unlike_latin1}
    return data.decode("latin-1").translate(characters)


def _decode_as(data: bytes, name: str, codec: str) -> str:
    try:
        return data.decode(codec)
    except LookupError:
        raise InputError(f"--encoding: {codec!r} is unknown. Try cp1252, cp1251, gbk or shift_jis.") from None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(codec, "replace")
        # Padding added byte by byte leaves half a character at the end of a wide encoding.
        if not data[error.start :].strip(b"\x00\x1a"):
            return before
        line = line_at(before, len(before))
        raise InputError(f"{name}, line {line}: not valid {codec}. Name the right --encoding.") from None
    except ValueError:
        raise InputError(f"{name}: not valid {codec}. Name the right --encoding.") from None
