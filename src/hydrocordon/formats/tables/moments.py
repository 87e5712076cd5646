"""Times as a control room writes them: model times, clock times, and dates in the usual spellings."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import Literal, NamedTuple

from hydrocordon.basics.limits import HOUR

DayOrder = Literal["day first", "month first"]
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = re.compile(
    r"""
    (?:^|(?<=[\sT,_]))
    (?: (?P<hours>[0-9]{1,5}) [:h] (?P<minutes>[0-5][0-9]) (?: : (?P<seconds>[0-5][0-9] (?:[.,][0-9]{1,9})?) )?
      | (?P<bare_hours>[0-9]{1,2}) (?=\s*[ap]\.?m) )
    \s* (?: (?P<half>[ap]) \.?m\.? | hrs? | h | uhr )?
    \s* (?P<zone> Z | UTC | GMT | (?:UTC|GMT)? [+-] [0-9]{1,2} (?: :? [0-5][0-9] )? )?
    (?=$|[\s,])
    """,
    re.IGNORECASE | re.VERBOSE,
)
_ZONE = re.compile(r"(?P<sign>[+-])(?P<hours>[0-9]{1,2}?):?(?P<minutes>[0-5][0-9])?$")
_WEEKDAY = re.compile(r"(?i)\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\bat\b|(?<=[0-9])(?:st|nd|rd|th|T)\b")
_DATE_WORD = re.compile(r"[0-9]+|[^\W\d_]+")


class Moment(NamedTuple):
    """A time as it is written, before it is known which of two numbers is the day."""

    day: str  # the words of its date; empty without one
    seconds: float | None  # after midnight, or after the model's time 0; None with a date alone
    zone: timezone | None = None
    is_of_the_clock: bool = False  # it has AM, PM or a zone, so it is no model time


def split_moment(text: str) -> Moment | None:
    """Part a date from its time of day. None if the text is neither."""
    text = " ".join(text.split())
    clock = _CLOCK.search(text)
    if clock is None:
        return Moment(text, None) if _candidates(text) else None
    day = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,_")
    hours = int(clock["hours"] or clock["bare_hours"])
    if clock["half"]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if clock["half"].lower() == "p" else 0)
    seconds = hours * HOUR + int(clock["minutes"] or 0) * 60 + float((clock["seconds"] or "0").replace(",", "."))
    zone = _zone(clock["zone"]) if clock["zone"] else None
    if clock["zone"] and zone is None:
        return None
    if day and (seconds > 24 * HOUR or not _candidates(day)):
        return None
    return Moment(day, seconds, zone, is_of_the_clock=bool(clock["half"] or zone))


def shown_orders(days: Iterable[str]) -> set[DayOrder]:
    """The orders of day and month that some of these dates can only have."""
    orders: set[DayOrder] = set()
    for day in days:
        candidates = _candidates(day)
        if len(candidates) == 1:
            orders.update(order for order in candidates if order)
    return orders


def meanings(day: str, order: DayOrder | None) -> list[date]:
    """The dates that these words can mean. There are two if their order is not known, and matters."""
    candidates = _candidates(day)
    return sorted({found for its_order, found in candidates.items() if not order or its_order in (order, None)})


def at_time(day: date, moment: Moment) -> datetime:
    """The moment on this day."""
    return datetime.combine(day, time(), moment.zone) + timedelta(seconds=moment.seconds or 0)


def _zone(text: str) -> timezone | None:
    offset = _ZONE.search(text)
    if offset is None:
        return UTC
    minutes = int(offset["hours"]) * 60 + int(offset["minutes"] or 0)
    if minutes > 14 * 60:
        return None
    return timezone(timedelta(minutes=-minutes if offset["sign"] == "-" else minutes))


@lru_cache(maxsize=4096)
def _candidates(day: str) -> dict[DayOrder | None, date]:
    """Each date that the words can mean, under the order that it takes. None is for a spelling with only one order."""
    bare = _WEEKDAY.sub(" ", day)
    if re.search(r"[^\w\s,./-]", bare):
        return {}
    words = _DATE_WORD.findall(bare)
    if len(words) == 1 and len(words[0]) == len("20260314"):
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return {}
    first, second, third = words
    spellings: dict[DayOrder | None, tuple[str, str, str]]  # year, month, day
    if len(first) == 4 and first.isdigit():
        spellings = {None: (first, second, third)}
    elif re.fullmatch(r"\s*[0-9]{2}-[0-9]{2}-[0-9]{2}\s*", bare):  # the year may be first or last
        return {}
    elif not first.isdigit():
        spellings = {None: (third, first, second)}
    elif not second.isdigit() or re.fullmatch(r"\s*[0-9]+\.\s?[0-9]+\.\s?[0-9]+\s*", bare):
        spellings = {None: (third, second, first)}  # no country writes the month first between full stops
    else:
        spellings = {"day first": (third, second, first), "month first": (third, first, second)}
    dates = {order: _date(*parts) for order, parts in spellings.items()}
    return {order: found for order, found in dates.items() if found}


def _date(year: str, month: str, day: str) -> date | None:
    named = [number for number, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month.lower())]
    try:
        if len(year) not in (2, 4):
            return None
        return date(int(year) + (2000 if len(year) == 2 else 0), named[0] if named else int(month), int(day))
    except (ValueError, OverflowError):
        return None
