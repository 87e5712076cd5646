"""A workbook's cell as the text that a CSV file would hold."""

import datetime
import re
from typing import NamedTuple

from hydrocordon.formats.tables.headers import CURRENCY, SECONDS

# In a number format: quoted text, an escaped sign, a currency in brackets; then padding and colours, which say nothing.
_PART = re.compile(r'"([^"]*)"|\\(.)|(\[\$[^\]]*\])|[_*].|\[[^\]]*\]|(General|E[+-]|.)', re.IGNORECASE | re.DOTALL)
_DIGITS = ("0", "#", "?", "general", "@", "e+", "e-", ".", ",", "%", "/")
_MULTIPLE = rf"\b(?i:k|m|mio|tsd|thousands?|millions?)\b|\b[kKMT](?={CURRENCY})"
_CHANGES_VALUE = rf"{_MULTIPLE}|[0-9%‰'\"\u2032\u2033]"
LABEL = re.compile(r" \[[^\]]*\]$")  # words of a format that are no unit that we know


class _Format(NamedTuple):
    """That of positive numbers."""

    before: str
    digits: str  # the number's own pattern
    after: str
    is_split: bool  # words stand between the digits, as in 1h30


def shown(value: object, form: str) -> str:
    """The whole value. Its format adds only what it means: a unit, or the letters and zeros of an id such as J-007."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).splitlines())
    before, digits, after, is_split = _parts(form)
    if is_split:
        return f"{value:.15g} in the format {form}"
    if "%" in digits:
        return f"{100 * value:.15g}%"
    number = _padded(value, digits)
    is_id = re.fullmatch(r"0+|general", digits.lower()) and re.fullmatch(r"[^\W\d]\w*[-.]?", before)
    if is_id and not after and not re.fullmatch(CURRENCY, before):
        return before + number
    words = f"{before} {after}".strip(" ()+-~")
    if digits.endswith(","):  # Excel shows thousands, and the value is whole all the same
        words = re.sub(_MULTIPLE, "", words).strip()
    if not words:
        return number
    is_known = words.lower().rstrip(".") in SECONDS or re.fullmatch(CURRENCY, words) or re.search(_CHANGES_VALUE, words)
    return f"{unambiguous(number)} {words if is_known else f'[{words}]'}"


def unambiguous(number: str) -> str:
    """A third decimal would pass for thousands, so it gets a fourth."""
    return f"{number}0" if re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", number) else number


def _parts(form: str) -> _Format:
    before = digits = after = ""
    is_split = False
    for part in _PART.finditer(form):
        sign = part[4] or ""
        if sign == ";":
            break
        if sign.lower() in _DIGITS:
            is_split |= bool(after.strip()) and sign in "0#?"
            digits += sign
            continue
        words = part[1] or part[2] or sign
        if part[3]:  # with a space, since it is never part of an id
            words = f" {part[3][2:-1].partition('-')[0]} "
        if digits:
            after += words
        else:
            before += words
    return _Format(before=before if before.strip() else "", digits=digits, after=after.strip(), is_split=is_split)


def _padded(value: float, digits: str) -> str:
    if zeros := re.fullmatch(r"0+(?:\.(0+))?", digits):
        padded = f"{value:0{len(digits)}.{len(zeros[1] or '')}f}"
        if float(padded) == value:
            return padded
    return f"{value:.15g}"
