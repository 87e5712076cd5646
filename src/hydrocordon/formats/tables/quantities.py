"""Columns of numbers as Excel shows them: $1,200.00, 80% and 0:30:00."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.numbers import read_numbers, shows_decimal_comma
from hydrocordon.formats.tables.headers import CURRENCY, SECONDS
from hydrocordon.formats.tables.shown import LABEL
from hydrocordon.formats.tables.table import Table

Values = list[float | None]  # None stands for an empty cell, and for a bad one, which is also noted as a fault
_MONEY = re.compile(rf"(-?)\s*({CURRENCY})?\s*(.*?)\s*({CURRENCY})?")
_SCALES = {"": 1, "k": 10**3, "thousand": 10**3, "m": 10**6, "mio": 10**6, "million": 10**6, "bn": 10**9}
_AMOUNT = re.compile(
    rf"(?P<sign>{CURRENCY})?\s*(?P<number>[0-9](?:[0-9.,' \xa0\u202f\u2019]*[0-9])?)\s*"
    rf"(?P<scale>(?i:{'|'.join(filter(None, _SCALES))}))?\s*(?:{CURRENCY})?"
)
_POINT_SIGNS = ("$", "£", "₹", "¥")  # where these lead, a comma is never the decimal mark
_RATE = r"(?i)(/|\bper )\s*(k?m|ft|foot|feet|met|mi|y|a\b|annum|mo|day)"
_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]{1,9})?))?")
_COUNTED = re.compile(r"(?i)%$|(?<=[0-9]) ?(people|persons?|pers\.?|residents|inhabitants|pop\.?|PE)$")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")


def has_money(table: Table, at: int) -> bool:
    cells = (_MONEY.fullmatch(cell) for cell in table.cells(at) if re.search("[0-9]", cell) and len(cell) < 60)
    return any(cell and (cell[2] or cell[4]) for cell in cells) or bool(re.fullmatch(CURRENCY, table.units[at]))


def prices(table: Table, at: int) -> Values:
    header, unit = table.headers[at], table.units[at]
    if re.search(_RATE, f"{' '.join(header.words)} {unit} {header.text}"):
        raise table.refuse(f"the column {header.text!r} is a rate. Give the price of one device.")
    if re.search(
        rf"000|(?i:thousand|mill|mio|lakh|crore)|\b[kKM] ?(?:{CURRENCY})|(?:{CURRENCY}) ?[kKmM]\b",
        f"{header.text} {unit}",
    ):
        table.notices.append(
            f"{table.name}: the prices under {header.text!r} were taken as written, and not multiplied. Give "
            "--budget and other prices in the same unit."
        )
    words, currencies = [], dict[str, int]()
    for (line, _), cell in zip(table.rows, table.cells(at), strict=True):
        if not re.search(_RATE, cell):
            cell = LABEL.sub("", cell)
        parts = _MONEY.fullmatch(cell) if len(cell) < 60 else None
        if not parts or not (currency := parts[2] or parts[4]) or not parts[3]:
            words.append(cell)
            continue
        currencies.setdefault({"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}.get(currency.upper(), currency), line)
        word = "0" if parts[3] == "-" else parts[3]  # the accounting format's zero
        # Money has no third decimal.
        if (group := _THOUSANDS.fullmatch(word)) and group[1] == ("," if parts[2] in _POINT_SIGNS else None):
            word = word.replace(",", "")
        words.append(parts[1] + word)
    if len(currencies) > 1:
        table.fault(max(currencies.values()), f"the prices are in {' and '.join(currencies)}. Convert them to one.")
    if merged := table.merged_in(at):
        names = listing(cell.name for cell in merged)
        table.notices.append(
            f"{table.name}: a price that is merged down several rows counts for each of them: {names}."
        )
    return _numbers(table, at, words, money=bool(currencies) or has_money(table, at))


def parse_money(text: str, option: str, notices: list[str]) -> float:
    """An amount as people write it: 400000, $400,000, 400.000 EUR, 400k or 1.2M."""
    if (group := _THOUSANDS.fullmatch(text.strip())) and group[1] == ".":
        notices.append(f"{option}: {text} was read as {float(text):g}. For thousands, leave the point out.")
    with suppress(ValueError):
        return float(text)
    parts = _AMOUNT.fullmatch(text.strip()[:80])
    if parts is None:
        raise InputError(f"{option}: {text!r} is not an amount. Write it as 400000, '$400,000' or 400k.")
    word, scale = parts["number"], _SCALES[(parts["scale"] or "").lower()]
    if (group := _THOUSANDS.fullmatch(word)) and scale == 1:  # money has no third decimal
        is_decimal_mark = group[1] == "." and (parts["sign"] or "").endswith(_POINT_SIGNS)
        word = word if is_decimal_mark else word.replace(group[1], "")
    if re.fullmatch(r"[0-9]{1,2}(,[0-9]{2})+,[0-9]{3}(\.[0-9]+)?", word):  # lakhs and crores
        word = word.replace(",", "")
    good, bad = read_numbers([word], shows_decimal_comma([word]), point_may_group=scale == 1)
    if word in bad:
        raise InputError(f"{option}: {bad[word]}")
    return float(Fraction(good[word]) * scale)


def shares(table: Table, at: int) -> Values:
    """Plain numbers, or percentages, of which 80% is 0.8."""
    cells, title = [LABEL.sub("", cell) for cell in table.cells(at)], f"{table.headers[at].text} {table.units[at]}"
    in_header = bool(re.search(r"(?i)%|pct\b|percent", title)) and not any(cell.endswith("%") for cell in cells)
    values = _numbers(table, at, [_COUNTED.sub("", cell).strip() or cell for cell in cells])
    marked = [cell.endswith("%") or in_header for cell in cells]
    for (line, _), cell, value, percent in zip(table.rows, cells, values, marked, strict=True):
        if value and not percent and any(marked):
            table.fault(line, f"{cell!r} stands among percentages, and could be one or not. Write them all alike.")
    return [value / 100 if value and percent else value for value, percent in zip(values, marked, strict=True)]


def durations(table: Table, at: int) -> Values:
    """Seconds. A cell's own unit counts before the column's."""
    header, unit = table.headers[at], table.units[at].lower()
    unit = unit or next((word for word in header.words[1:] if word in SECONDS), "")
    if unit and unit not in SECONDS and ":" not in unit:
        raise table.refuse(f"the unit {unit!r} of {header.text!r} is unknown. Write s, min, h or d.")
    words, factors = [], []
    for (line, _), cell in zip(table.rows, table.cells(at), strict=True):
        word, factor = cell, SECONDS.get(unit, 1)
        if clock := _CLOCK.fullmatch(cell):
            seconds = int(clock[1]) * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))
            word, factor = f"{seconds / 60 if unit == 'mm:ss' and not clock[3] else seconds:.9f}", 1
            if not clock[3] and SECONDS.get(unit, 3600) < 3600:
                table.fault(line, f"{cell!r} could be hours or minutes. Write it as 0:30:00, or as a number.")
        elif (own := re.fullmatch(r"(.*[0-9]) ?([a-z]+)\.?", cell.lower())) and own[2] in SECONDS:
            word, factor = own[1], SECONDS[own[2]]
        elif ":" in unit and cell.strip("0"):
            table.fault(line, f"{cell!r} is not written as {unit}. Write it so, or give it a unit.")
        words.append(word)
        factors.append(factor)
    return [value and value * factor for value, factor in zip(_numbers(table, at, words), factors, strict=True)]


def drop_bare_total(table: Table, values: Values, names: Sequence[int]) -> Values:
    """A last row that names nothing, and holds the sum of the others."""
    line, cells = table.rows[-1]
    if any(cells[at] for at in names) or not values[-1] or not math.isclose(sum(filter(None, values[:-1])), values[-1]):
        return values
    table.skip([line], "a total")
    return values[:-1]


def _numbers(table: Table, at: int, words: list[str], money: bool = False) -> Values:
    # One cell such as 1,200.50 or 1,200,000 shows what the column's separator is.
    for mark, decimal in (",.", ".,"):
        if any(
            re.fullmatch(rf"-?[0-9]{{1,3}}[{mark}][0-9]{{3}}([{mark}][0-9]{{3}}.*|[{decimal}][0-9]+)", word)
            for word in words
        ):
            words = [
                word.replace(mark, "") if (found := _THOUSANDS.fullmatch(word)) and found[1] == mark else word
                for word in words
            ]
    # Spreadsheets use semicolons where the decimal mark is a comma, so there 1.200 may be 1200. So may a price.
    # And nobody who means decimals writes 1.200 beside a bare 350.
    padded = any(word.isdigit() and word != "0" for word in words) and any(
        _THOUSANDS.fullmatch(word) and word.endswith("0") for word in words
    )
    may_group = money or padded or table.delimiter == ";"
    good, bad = read_numbers(words, shows_decimal_comma(words), point_may_group=may_group)
    for (line, _), word in zip(table.rows, words, strict=True):
        if word in bad:
            table.fault(line, f"{table.used[at]} {bad[word]}")
    return [float(good[word]) if word in good else None for word in words]
