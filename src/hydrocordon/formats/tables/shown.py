"""A workbook's cell as the text that a CSV file would hold."""

import datetime
import re

from hydrocordon.formats.tables.headers import CURRENCY

# In a number format: quoted text, an escaped sign, a currency in brackets; then padding and colours, which say nothing.
_PART = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]|(General|.)', re.IGNORECASE | re.DOTALL)
_DIGITS = ("0", "#", "?", "general", "@")
_THOUSANDS = r"(?i)\b(k|m|mio|thousands?|millions?)\b"


def shown(value: object, form: str) -> str:
    """The whole value. Its format adds only what it means: a unit, or the letters and zeros of an id such as J-007."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str(value).splitlines())
    before, digits, after = _parts(form)
    if digits.endswith("%"):
        return f"{100 * value:.15g}%"
    if digits.endswith(","):  # Excel shows thousands, and the value is whole all the same
        before, after = (re.sub(_THOUSANDS, "", words).strip() for words in (before, after))
    number = _padded(value, digits)
    if re.fullmatch(CURRENCY, before.strip()):
        before, after = "", f"{after} {before.strip()}"
    if not after.strip():
        return before + number
    if re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", number):
        number += "0"  # a third decimal would pass for thousands
    return f"{before}{number} {after.strip()}"


def _parts(form: str) -> tuple[str, str, str]:
    """Of the format for positive numbers: the words before the digits, the digits' own pattern, and the words after."""
    before = digits = after = ""
    for part in _PART.finditer(form):
        sign = part[4] or ""
        if sign == ";":
            break
        if sign.lower() in _DIGITS or (sign and sign in ".,%"):
            digits += sign
        elif digits:
            after += part[1] or part[2] or part[3] or sign
        else:
            before += part[1] or part[2] or part[3] or sign
    before, after = (words if re.search(rf"[^\W\d_]|%|{CURRENCY}", words) else "" for words in (before, after))
    if re.fullmatch("[Ee][+-]", after):  # scientific notation
        return "", "", ""
    return before.lstrip(), digits, after


def _padded(value: float, digits: str) -> str:
    if zeros := re.fullmatch(r"0+(?:\.(0+))?", digits):
        padded = f"{value:0{len(digits)}.{len(zeros[1] or '')}f}"
        if float(padded) == value:
            return padded
    return f"{value:.15g}"
