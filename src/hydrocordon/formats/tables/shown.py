"""A workbook's cell as the text that a CSV file would hold."""

import datetime
import re
from typing import NamedTuple

from hydrocordon.formats.tables.headers import CURRENCY, SECONDS_PER_UNIT

FORMAT_LABEL = re.compile(r" \[[^\]]*\]$")  # how `cell_text` adds a format's words that are no unit that we know
_FORMAT_TOKEN = re.compile(
    r"""
    "(?P<quoted>[^"]*)"
    | \\(?P<escaped>.)
    | \[\$ (?P<currency>[^\]]*) \]  # [$€-407], with its locale after the dash
    | [_*]. | \[[^\]]*\]            # padding and colours, which say nothing
    | (?P<code>General|E[+-]|.)
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_NUMBER_CODES = ("0", "#", "?", "general", "@", "e+", "e-", ".", ",", "%", "/")
_MULTIPLE = re.compile(rf"\b(?i:k|m|mio|tsd|thousands?|millions?)\b|\b[kKMT](?={CURRENCY})")
_CHANGES_VALUE = re.compile(rf"{_MULTIPLE.pattern}|[0-9%‰'\"\u2032\u2033]")  # also digits, shares, minutes and seconds
_ID_PREFIX = re.compile(r"[^\W\d]\w*[-.]?")  # J or J-
_THREE_DECIMALS = re.compile(r"[0-9]{1,3}\.[0-9]{3}")
# Excel keeps 26:00 as 2:00 on its first day.
_EXCELS_DAY_0 = datetime.datetime(1899, 12, 31)
_LAST_OF_THE_HOURS = datetime.datetime(1900, 3, 1)


class _NumberFormat(NamedTuple):
    """How Excel shows a positive number: the words around it, and its own pattern."""

    before: str
    digits: str  # such as #,##0.00
    after: str
    is_split: bool  # words stand between the digits, as in 1h30


def cell_text(value: object, number_format: str) -> str:
    """A cell's whole value as text. Its format adds only what it means: a unit, or the letters and zeros of J-007."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.datetime) and value < _LAST_OF_THE_HOURS:
        value -= _EXCELS_DAY_0
    if (
        isinstance(value, datetime.datetime)
        and not re.search("(?i)h", number_format)
        and value.time() == datetime.time()
    ):
        value = value.date()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).splitlines())
    return _number_text(value, number_format)


def unambiguous(number: str) -> str:
    """A number with a fourth decimal if it has three, which would pass for thousands."""
    return f"{number}0" if _THREE_DECIMALS.fullmatch(number) else number


def _number_text(value: float, number_format: str) -> str:
    form = _parse_format(number_format)
    if form.is_split:
        return f"{value:.15g} in the format {number_format}"
    if "%" in form.digits:
        return f"{100 * value:.15g}%"
    number = _with_zeros(value, form.digits)
    if _makes_an_id(form):
        return form.before + number
    words = f"{form.before} {form.after}".strip(" ()+-~")
    if form.digits.endswith(","):  # Excel shows thousands, and the value is whole all the same
        words = _MULTIPLE.sub("", words).strip()
    if not words:
        return number
    if _bears_on_value(words):
        return f"{unambiguous(number)} {words}"
    return f"{unambiguous(number)} [{words}]"


def _makes_an_id(form: _NumberFormat) -> bool:
    """Whether a format shows 7 as something like J-007."""
    if form.after or not re.fullmatch(r"0+|general", form.digits.lower()):
        return False
    return _ID_PREFIX.fullmatch(form.before) is not None and not re.fullmatch(CURRENCY, form.before)


def _bears_on_value(words: str) -> bool:
    is_time_unit = words.lower().rstrip(".") in SECONDS_PER_UNIT
    return bool(is_time_unit or re.fullmatch(CURRENCY, words) or _CHANGES_VALUE.search(words))


def _parse_format(number_format: str) -> _NumberFormat:
    before = ""
    digits = ""
    after = ""
    is_split = False
    for token in _FORMAT_TOKEN.finditer(number_format):
        code = token["code"] or ""
        if code == ";":  # the rest is for negative numbers, zero and text
            break
        if code.lower() in _NUMBER_CODES:
            if after.strip() and code in ("0", "#", "?"):
                is_split = True
            digits += code
            continue
        if token["currency"] is not None:
            symbol = token["currency"].partition("-")[0]
            words = f" {symbol} "  # with spaces, since it is never part of an id
        else:
            words = token["quoted"] or token["escaped"] or code
        if digits:
            after += words
        else:
            before += words
    if not before.strip():
        before = ""
    return _NumberFormat(before=before, digits=digits, after=after.strip(), is_split=is_split)


def _with_zeros(value: float, digits: str) -> str:
    """A number with the zeros that a pattern such as 000 or 0.00 adds, unless that would round it."""
    zeros = re.fullmatch(r"0+(?:\.(0+))?", digits)
    if zeros:
        decimals = len(zeros[1] or "")
        padded = f"{value:0{len(digits)}.{decimals}f}"
        if float(padded) == value:
            return padded
    return f"{value:.15g}"  # as many digits as Excel keeps
