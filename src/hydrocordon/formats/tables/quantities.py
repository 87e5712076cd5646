"""Columns of numbers as Excel shows them: $1,200.00, 80% and 0:30:00."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.numbers import read_numbers, shows_decimal_comma
from hydrocordon.formats.tables.headers import CURRENCY, SECONDS_PER_UNIT
from hydrocordon.formats.tables.shown import FORMAT_LABEL
from hydrocordon.formats.tables.table import InputTable

Values = list[float | None]  # None stands for an empty cell, and for a bad one, which is also noted as a fault

_ONE_GROUP = re.compile(r"[1-9][0-9]{0,2}(?P<mark>[.,])[0-9]{3}")  # 1,200 or 1.200: thousands, or three decimals
_PRICE = re.compile(rf"(?P<minus>-?)\s*(?P<before>{CURRENCY})?\s*(?P<number>.*?)\s*(?P<after>{CURRENCY})?")
_ANY_CURRENCY = re.compile(rf"(?:(?<![A-Za-z])(?:{CURRENCY})(?![A-Za-z]))|[$€£¥₹]")  # but not the kr of a word
_LONGEST_PRICE = 59  # characters; the pattern is slow on long text
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}
_POINT_CURRENCIES = ("$", "£", "₹", "¥")  # where these lead, a comma is never the decimal mark
_RATE = re.compile(r"(?i)(/|\bper )\s*(k?m|ft|foot|feet|met|mi|y|a\b|annum|mo|day)")  # per length, or per time
_SCALED_TITLE = re.compile(
    rf"""
    000 | (?i:thousand|mill|mio|lakh|crore)
    | \b[kKM] [ ]? (?:{CURRENCY})   # k$
    | (?:{CURRENCY}) [ ]? [kKmM]\b  # $M
    """,
    re.VERBOSE,
)
_SCALES = {"k": 10**3, "thousand": 10**3, "m": 10**6, "mio": 10**6, "million": 10**6, "bn": 10**9}
_AMOUNT = re.compile(
    rf"""
    (?P<currency>{CURRENCY})? \s*
    (?P<number> [0-9] (?:[0-9.,' \xa0\u202f\u2019]*[0-9])? ) \s*  # with any separators
    (?P<scale>(?i:{"|".join(_SCALES)}))? \s*
    (?:{CURRENCY})?
    """,
    re.VERBOSE,
)
_LAKHS_AND_CRORES = re.compile(r"[0-9]{1,2}(,[0-9]{2})+,[0-9]{3}(\.[0-9]+)?")  # 12,34,567
_PERCENT_TITLE = re.compile(r"(?i)%|pct\b|percent")
_PERCENT_OR_PEOPLE = re.compile(r"(?i)%$|(?<=[0-9]) ?(people|persons?|pers\.?|residents|inhabitants|pop\.?|PE)$")
_CLOCK = re.compile(
    r"""
    (?P<hours>[0-9]{1,9}) : (?P<minutes>[0-5][0-9])
    (?: : (?P<seconds> [0-5][0-9] (?:[.,][0-9]{1,9})? ) )?
    """,
    re.VERBOSE,
)
_NUMBER_AND_UNIT = re.compile(r"(?P<number>.*[0-9]) ?(?P<unit>[a-z]+)\.?")
# By thousands separator: a number in which it can be nothing else, since another group or the decimals follow.
_PROVES_SEPARATOR = {
    ",": re.compile(r"-?[0-9]{1,3},[0-9]{3}(,[0-9]{3}.*|\.[0-9]+)"),
    ".": re.compile(r"-?[0-9]{1,3}\.[0-9]{3}(\.[0-9]{3}.*|,[0-9]+)"),
}


def has_money(table: InputTable, at: int) -> bool:
    """Whether a column's unit, or one of its numbers, names a currency."""
    if re.fullmatch(CURRENCY, table.units[at]):
        return True
    return any(re.search("[0-9]", cell) and _match_price(cell) for cell in table.cells(at))


def currency_in(text: str) -> str:
    """The sign or code of the currency that an amount or a title names. Empty if it names none."""
    found = _ANY_CURRENCY.search(text)
    return _SAME_CURRENCY.get(found[0].upper(), found[0]) if found else ""


def column_currency(table: InputTable, at: int) -> str:
    """The currency of a column of prices: that of its cells, or else of its title."""
    texts = [*filter(_match_price, table.cells(at)), table.units[at], table.headers[at].text.replace("_", " ")]
    return next(filter(None, map(currency_in, texts)), "")


def _match_price(cell: str) -> re.Match[str] | None:
    """The parts of a cell that begins or ends with a currency."""
    if len(cell) > _LONGEST_PRICE:
        return None
    price = _PRICE.fullmatch(cell)
    if price and (price["before"] or price["after"]):
        return price
    return None


def prices(table: InputTable, at: int) -> Values:
    """Read a column of prices, which must be for one device each and in one currency."""
    _check_price_header(table, at)
    words = []
    currencies: dict[str, int] = {}  # each with its first line
    for line, cell in zip(table.lines(), table.cells(at), strict=True):
        if not _RATE.search(cell):  # a rate keeps its label, and so is no number
            cell = FORMAT_LABEL.sub("", cell)
        price = _match_price(cell)
        if price and price["number"]:
            currency = price["before"] or price["after"]
            currencies.setdefault(_SAME_CURRENCY.get(currency.upper(), currency), line)
            words.append(_without_currency(price))
        else:
            words.append(cell)
    if len(currencies) > 1:
        table.fault(max(currencies.values()), f"the prices are in {' and '.join(currencies)}. Convert them to one.")
    merged = table.merged_in(at)
    if merged:
        names = listing(cell.name for cell in merged)
        table.notices.append(
            f"{table.name}: a price that is merged down several rows counts for each of them: {names}."
        )
    return _read_column(table, at, words, is_money=bool(currencies) or has_money(table, at))


def _check_price_header(table: InputTable, at: int) -> None:
    header = table.headers[at]
    unit = table.units[at]
    if _RATE.search(f"{' '.join(header.words)} {unit} {header.text}"):
        raise table.header_error(f"the column {header.text!r} is a rate. Give the price of one device.")
    if _SCALED_TITLE.search(f"{header.text} {unit}"):
        table.notices.append(
            f"{table.name}: the prices under {header.text!r} were taken as written, and not multiplied. Give "
            "--budget and other prices in the same unit."
        )


def _without_currency(price: re.Match[str]) -> str:
    number = price["number"]
    if number == "-":  # the accounting format's zero
        number = "0"
    elif _ambiguous_mark(number) == "," and price["before"] in _POINT_CURRENCIES:  # money has no third decimal
        number = number.replace(",", "")
    return price["minus"] + number


def parse_money(text: str, option: str, notices: list[str]) -> float:
    """Read an amount as people write it: 400000, $400,000, 400.000 EUR, 400k or 1.2M."""
    if _ambiguous_mark(text.strip()) == ".":
        notices.append(f"{option}: {text} was read as {float(text):g}. For thousands, leave the point out.")
    with suppress(ValueError):
        return float(text)
    amount = _AMOUNT.fullmatch(text.strip()[:80])
    if amount is None:
        raise InputError(f"{option}: {text!r} is not an amount. Write it as 400000, '$400,000' or 400k.")

    word = amount["number"]
    scale = _SCALES[amount["scale"].lower()] if amount["scale"] else 1
    mark = _ambiguous_mark(word)
    if mark is not None and scale == 1:  # money has no third decimal
        currency = amount["currency"] or ""
        is_decimal_mark = mark == "." and currency.endswith(_POINT_CURRENCIES)
        if not is_decimal_mark:
            word = word.replace(mark, "")
    if _LAKHS_AND_CRORES.fullmatch(word):
        word = word.replace(",", "")
    good, bad = read_numbers([word], shows_decimal_comma([word]), point_may_group=scale == 1)
    if word in bad:
        raise InputError(f"{option}: {bad[word]}")
    return float(Fraction(good[word]) * scale)


def shares(table: InputTable, at: int) -> Values:
    """Read a column of plain numbers, or of percentages, of which 80% is 0.8."""
    cells = [FORMAT_LABEL.sub("", cell) for cell in table.cells(at)]
    words = [_PERCENT_OR_PEOPLE.sub("", cell).strip() or cell for cell in cells]
    values = _read_column(table, at, words)
    is_percent = [cell.endswith("%") for cell in cells]
    if not any(is_percent):
        if not _PERCENT_TITLE.search(f"{table.headers[at].text} {table.units[at]}"):
            return values
        is_percent = [True] * len(cells)

    for row, (line, value) in enumerate(zip(table.lines(), values, strict=True)):
        if not value:  # 0 is the same either way
            continue
        if is_percent[row]:
            values[row] = value / 100
        else:
            table.fault(
                line, f"{cells[row]!r} stands among percentages, and could be one or not. Write them all alike."
            )
    return values


def durations(table: InputTable, at: int) -> Values:
    """Read a column of times, in seconds. A cell's own unit counts before the column's."""
    unit = _time_unit(table, at)
    words = []
    factors = []
    for line, cell in zip(table.lines(), table.cells(at), strict=True):
        word, factor = _split_duration(table, line, cell, unit)
        words.append(word)
        factors.append(factor)
    values = _read_column(table, at, words)
    return [None if value is None else value * factor for value, factor in zip(values, factors, strict=True)]


def _time_unit(table: InputTable, at: int) -> str:
    """A column's unit of time, or a format such as h:mm, or nothing."""
    header = table.headers[at]
    unit = table.units[at].lower()
    if not unit:
        # Not the first word, since "Min travel time" is a minimum.
        return next((word for word in header.words[1:] if word in SECONDS_PER_UNIT), "")
    if unit not in SECONDS_PER_UNIT and ":" not in unit:
        raise table.header_error(f"the unit {unit!r} of {header.text!r} is unknown. Write s, min, h or d.")
    return unit


def _split_duration(table: InputTable, line: int, cell: str, unit: str) -> tuple[str, int]:
    """A cell's number, and the seconds in 1 of it. `unit` is the column's."""
    clock = _CLOCK.fullmatch(cell)
    if clock:
        seconds: float = int(clock["hours"]) * 3600 + int(clock["minutes"]) * 60
        if clock["seconds"]:
            seconds += float(clock["seconds"].replace(",", "."))
        elif unit == "mm:ss":
            seconds /= 60
        elif unit in SECONDS_PER_UNIT and SECONDS_PER_UNIT[unit] < 3600:
            table.fault(line, f"{cell!r} could be hours or minutes. Write it as 0:30:00, or as a number.")
        return f"{seconds:.9f}", 1
    with_unit = _NUMBER_AND_UNIT.fullmatch(cell.lower())
    if with_unit and with_unit["unit"] in SECONDS_PER_UNIT:
        return with_unit["number"], SECONDS_PER_UNIT[with_unit["unit"]]
    if ":" in unit and cell.strip("0"):
        table.fault(line, f"{cell!r} is not written as {unit}. Write it so, or give it a unit.")
    return cell, SECONDS_PER_UNIT.get(unit, 1)


def drop_bare_total(table: InputTable, values: Values, id_columns: Sequence[int]) -> Values:
    """Skip a last row that has no id and holds the sum of the others. Returns the values of the rows that are left."""
    last_line, last_cells = table.rows[-1]
    last_value = values[-1]
    if not last_value or any(last_cells[at] for at in id_columns):
        return values
    others = values[:-1]
    if not math.isclose(sum(value for value in others if value), last_value):
        return values
    table.skip([last_line], "a total")
    return others


def _ambiguous_mark(word: str) -> str | None:
    """The point of 1.200 or the comma of 1,200, which may be a decimal mark or a thousands separator."""
    found = _ONE_GROUP.fullmatch(word)
    return found["mark"] if found else None


def _read_column(table: InputTable, at: int, words: list[str], is_money: bool = False) -> Values:
    """The values of a column's words, which have no units any more. Each bad one is noted as a fault."""
    # One cell such as 1,200.50 or 1,200,000 shows what the column's separator is.
    for separator, proof in _PROVES_SEPARATOR.items():
        if any(proof.fullmatch(word) for word in words):
            words = [word.replace(separator, "") if _ambiguous_mark(word) == separator else word for word in words]
    # Spreadsheets use semicolons where the decimal mark is a comma, so there 1.200 may be 1200. So may a price.
    # And nobody who means decimals writes 1.200 beside a bare 350.
    has_bare_number = any(word.isdigit() and word != "0" for word in words)
    has_trailing_zero = any(word.endswith("0") and _ambiguous_mark(word) for word in words)
    point_may_group = is_money or table.delimiter == ";" or (has_bare_number and has_trailing_zero)

    good, bad = read_numbers(words, shows_decimal_comma(words), point_may_group=point_may_group)
    for line, word in zip(table.lines(), words, strict=True):
        if word in bad:
            table.fault(line, f"{table.used[at]} {bad[word]}")
    return [float(good[word]) if word in good else None for word in words]
