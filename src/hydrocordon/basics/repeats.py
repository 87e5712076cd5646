"""Saying once what many messages say: the same fault on fifty lines of a table, or of fifty ids."""

import re
from collections.abc import Iterable, Sequence

from hydrocordon.basics.phrases import listing

_PLACE = re.compile(r"(?P<file>.*?), line (?P<line>\d+)")
_QUOTED = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")""")
_NUMBER = re.compile(r"-?\d[\d.,:e+-]*")
_SUGGESTION = re.compile(r" Did you mean .*?\?")
_FEW = 3  # so many messages that differ in their details are each given


def said_once(messages: Iterable[str]) -> list[str]:
    """The messages in their order, with each kind that repeats as its first and a word on the others."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for message in dict.fromkeys(messages):
        kinds.setdefault(_kind_of(message), []).append(message)
    said = []
    for alike in kinds.values():
        are_the_same = len({_without_place(message) for message in alike}) == 1
        if len(alike) == 1 or (len(alike) <= _FEW and not are_the_same):
            said += alike
        else:
            said.append(f"{alike[0]} {_the_others(alike[0], alike[1:])}")
    return said


def _without_place(message: str) -> str:
    place = _PLACE.match(message)
    return message[place.end() :] if place else message


def _kind_of(message: str) -> tuple[str, str]:
    """Its file, and its text without the ids and numbers."""
    place = _PLACE.match(message)
    text = _SUGGESTION.sub("", _without_place(message))
    return place["file"] if place else "", _NUMBER.sub("#", _QUOTED.sub("#", text))


def _the_others(first: str, others: Sequence[str]) -> str:
    places = [place for place in map(_PLACE.match, others) if place]
    if places:
        lines = sorted({int(place["line"]) for place in places})
        return f"The same goes for {'line' if len(lines) == 1 else 'lines'} {listing(_spans(lines), 12)}."
    in_first = _QUOTED.findall(_SUGGESTION.sub("", first))
    names = [next((name for name in _QUOTED.findall(other) if name not in in_first), "") for other in others]
    if all(names):
        return f"The same goes for {listing(names)}."
    return f"There are {len(others):,} more like it, which --verbose prints."


def _spans(lines: Sequence[int]) -> list[str]:
    """Rising numbers, with each run of them as its two ends."""
    runs = [[lines[0], lines[0]]]
    for line in lines[1:]:
        if line == runs[-1][1] + 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    return [str(first) if first == last else f"{first} to {last}" for first, last in runs]
