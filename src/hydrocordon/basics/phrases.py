"""Durations, counts and lists as people write and read them."""

import re
from collections.abc import Iterable

from hydrocordon.basics.errors import InputError

TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}


def parse_duration(text: str, option: str) -> float:
    """Seconds in `90s`, `10min`, `2h`, `1:30` (hours and minutes, as in EPANET) or `0`."""
    word = text.strip().lower()
    if clock := re.fullmatch(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9]))?", word):
        return int(clock[1]) * 3600.0 + int(clock[2]) * 60 + int(clock[3] or 0)
    if amount := re.fullmatch(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*([a-z]*)", word):
        if amount[2] in TIME_UNITS:
            return float(amount[1]) * TIME_UNITS[amount[2]]
        if not amount[2] and float(amount[1]) == 0:
            return 0.0
    raise InputError(f"{option}: {text!r} is not a duration. Write it with a unit: 90s, 10min, 2h or 1:30.")


def parse_share(text: str, option: str) -> float:
    """A share of 1 in `20%` or `0.2`."""
    word = text.strip()
    try:
        return float(word[:-1]) / 100 if word.endswith("%") else float(word)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a share. Write it as 20% or 0.2.") from None


def duration(seconds: float) -> str:
    if abs(seconds) < 120:
        return f"{round(seconds, 1):g} s"
    if abs(seconds) < 7200:
        return f"{round(seconds / 60, 1):g} min"
    return f"{round(seconds / 3600, 1):g} h"


def clock(seconds: float) -> str:
    """Time since the start of the simulation, as hours:minutes and any seconds."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def amount(value: float) -> str:
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[str], most: int = 8) -> str:
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def share(risk: float) -> str:
    return f"{100 * risk:.3g}%"
