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

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FOREIGN = (
    (b"\x06\x09<EPANET2>", "an EPANET .net project. In EPANET, export it as .inp: File > Export > Network"),
    (b"PK\x03\x04", "a workbook or a zip archive. Unpack it, or give a workbook the ending .xlsx"),
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook. Save it as a plain .xlsx, or as CSV"),
    (b"\x1f\x8b", "a gzip archive. Unpack it first"),
)


class Merged(NamedTuple):
    """A workbook's cell that spans several lines, and is repeated in each."""

    name: str  # such as C2:C4
    column: int  # from 0
    lines: tuple[int, ...]


@dataclass(frozen=True)
class Text:
    name: str
    content: str  # every line ends with \n alone
    notices: tuple[str, ...] = ()
    delimiter: str = ""  # between the cells of a table, where that is known
    merged: tuple[Merged, ...] = ()


def file_name(path: PathLike) -> str:
    """For messages and saved files. A name from an old archive may have bytes that are not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", Path(path).name)


def read_text(path: PathLike, encoding: str | None = None, comment: bytes | None = None) -> Text:
    return decode(read_bytes(path), file_name(path), encoding, comment)


def read_bytes(path: PathLike) -> bytes:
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
    """Bytes after `comment` on a line do not count in guessing the encoding.

    `prefer_utf8` is for a file that comes with the one whose encoding was named, and may be newer than it.
    """
    if prefer_utf8 and (_wide_codec(data) or _utf8(data, None) is not None):
        encoding = None
    for mark, what in _FOREIGN:
        if data.startswith(mark):
            raise InputError(f"{name}: this is {what}.")
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _wide_codec(data)
    notices = []
    if codec is None or codec == marked == "utf-8":
        content = _utf8(data, comment)
        if content is None:
            content = _windows(data.removeprefix(codecs.BOM_UTF8))
            notices.append(
                f"{name} is not UTF-8, so its encoding was guessed as cp1252 (Western European). "
                "If ids look wrong, name the right one with --encoding."
            )
    else:
        content = _declared(data, name, codec)
    # Marks also turn up in the middle of files that were joined together.
    content = content.replace("\ufeff", "").rstrip("\x00\x1a \t\r\n")
    if "\r" in content:
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in content:
        content = re.sub(r"(?<!\x00)\x00++(?=[ \t]*(?:\n|$))", "", content)
        if (hole := content.find("\x00")) >= 0:
            line = content.count("\n", 0, hole) + 1
            raise InputError(
                f"{name}, line {line}: binary data, so this is not a text file or it is damaged. Export it again."
            )
    return Text(name, content + "\n", tuple(notices))


def _wide_codec(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark shows as regular zero bytes among ASCII letters."""
    head = data[:4096].rstrip(b"\x00")
    zeros = [head[offset::4].count(0) > len(head) / 8 for offset in range(4)]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _utf8(data: bytes, comment: bytes | None) -> str | None:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if comment is None:
            return None
    # One comment pasted from an older file must not spoil ids that are good UTF-8.
    bare = re.sub(re.escape(comment) + rb"[^\r\n]*", b"", data)
    return None if _utf8(bare, None) is None else data.decode("utf-8", "replace")


def _windows(data: bytes) -> str:
    """cp1252, with its five unassigned bytes kept apart so that distinct ids stay distinct."""
    table = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}
    return data.decode("latin-1").translate(table)


def _declared(data: bytes, name: str, codec: str) -> str:
    try:
        return data.decode(codec)
    except LookupError:
        raise InputError(f"--encoding: {codec!r} is unknown. Try cp1252, cp1251, gbk or shift_jis.") from None
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(codec, "replace")
        # Padding added byte by byte leaves half a character at the end of a wide encoding.
        if not data[error.start :].strip(b"\x00\x1a"):
            return before
        line = before.count("\n") + 1
        raise InputError(f"{name}, line {line}: not valid {codec}. Name the right --encoding.") from None
    except ValueError:
        raise InputError(f"{name}: not valid {codec}. Name the right --encoding.") from None
