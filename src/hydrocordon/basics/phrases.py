"""Durations, counts and lists as people write and read them."""

import re
from collections.abc import Iterable

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY, HOUR

TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
    **dict.fromkeys(("d", "day", "days"), DAY),
}
_CLOCK_TIME = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9]))?")
_NUMBER_AND_UNIT = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([a-z]*)")


def parse_duration(text: str, option: str) -> float:
    """Read `90s`, `10min`, `2h`, `1:30` (hours and minutes, as in EPANET) or `0` as seconds. Errors name `option`."""
    word = text.strip().lower()
    clock_time = _CLOCK_TIME.fullmatch(word)
    if clock_time:
        hours, minutes, seconds = map(int, clock_time.groups(default="0"))
        return float(hours * HOUR + minutes * 60 + seconds)
    number_and_unit = _NUMBER_AND_UNIT.fullmatch(word)
    if number_and_unit:
        number, unit = number_and_unit.groups()
        if unit in TIME_UNITS:
            return float(number) * TIME_UNITS[unit]
        if not unit and float(number) == 0:
            return 0.0
    raise InputError(f"{option}: {text!r} is not a duration. Write it with a unit: 90s, 10min, 2h or 1:30.")


def parse_share(text: str, option: str) -> float:
    """Read `20%` or `0.2` as a share of 1. Errors name `option`."""
    word = text.strip()
    try:
        return float(word[:-1]) / 100 if word.endswith("%") else float(word)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a share. Write it as 20% or 0.2.") from None


def duration(seconds: float) -> str:
    """A span of time in the unit that suits it: `90 s`, `12.5 min`, `3 h`."""
    if abs(seconds) < 120:
        return f"{round(seconds, 1):g} s"
    if abs(seconds) < 2 * HOUR:
        return f"{round(seconds / 60, 1):g} min"
    return f"{round(seconds / HOUR, 1):g} h"


def clock(seconds: float) -> str:
    """Time since the start of the simulation, as hours:minutes and any seconds."""
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if rest:
        return f"{hours}:{minutes:02}:{rest:02}"
    return f"{hours}:{minutes:02}"


def amount(value: float) -> str:
    """A number with thousands separators and no trailing zeros: `1,250.5`."""
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def count(number: int, noun: str) -> str:
    """A number with its noun, singular or plural: `1 valve`, `3 valves`."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names with commas between them, cut short after `most`: `A, B and 5 more`."""
    every = list(names)
    shown = ", ".join(every[:most])
    hidden = len(every) - most
    if hidden > 0:
        return f"{shown} and {hidden:,} more"
    return shown


def share(risk: float) -> str:
    """A share of 1 as a percentage, to three digits: `8.75%`."""
    return f"{100 * risk:.3g}%"
