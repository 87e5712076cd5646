"""The sections that are tables: nodes, links, demands, patterns and curves."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from hydrocordon.formats.inp.draft import Draft, Row, is_keyword, match_keyword, private_row
from hydrocordon.formats.inp.old_forms import FEWEST_TANK_FIELDS

_PIPE_STATES = ("OPEN", "CLOSED", "CV")
_VALVE_TYPES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
_MIXING_MODELS = ("MIXED", "2COMP", "FIFO", "LIFO")
_FACTORS_PER_LINE = 10  # EPANET silently drops a line's factors after the 39th
_NO_ID = "*"  # keeps the place of a curve or a pattern that is not given
# Positions in a row, from 0.
TANK_CURVE = 7
_TANK_OVERFLOW = 8
_PIPE_STATE = 7
_VALVE_TYPE = 4
_VALVE_SETTING = 5

_Field = str | tuple[str, ...]  # a kind of id, "number", or the keywords allowed


class _RowForm(NamedTuple):
    """The fields of a section whose rows are all alike."""

    fields: tuple[_Field, ...]
    fewest: int  # how many of them a row needs
    needs: str  # what those are, for a message


_ROW_FORMS = {
    "JUNCTIONS": _RowForm(("node", "number", "number", "pattern"), fewest=1, needs="an id"),
    "RESERVOIRS": _RowForm(("node", "number", "pattern"), fewest=2, needs="an id and a head"),
    "TANKS": _RowForm(
        ("node", "number", "number", "number", "number", "number", "number", "curve", ("YES", "NO")),
        fewest=FEWEST_TANK_FIELDS,
        needs="an id, an elevation, three levels and a diameter",
    ),
    "PIPES": _RowForm(
        ("link", "node", "node", "number", "number", "number", "number", _PIPE_STATES),
        fewest=6,
        needs="an id, two nodes, a length, a diameter and a roughness",
    ),
    "DEMANDS": _RowForm(("node", "number", "pattern"), fewest=2, needs="a junction and a demand"),
    "EMITTERS": _RowForm(("node", "number"), fewest=2, needs="a junction and a coefficient"),
    "LEAKAGE": _RowForm(("link", "number", "number"), fewest=3, needs="a pipe, an area and an expansion rate"),
    "CURVES": _RowForm(("curve", "number", "number"), fewest=3, needs="an id and two numbers"),
    "MIXING": _RowForm(("node", _MIXING_MODELS, "number"), fewest=2, needs="a tank and a mixing model"),
}


def link_types(draft: Draft) -> dict[str, str]:
    """For each of the user's link ids: PIPE, CV, PUMP or a valve's type."""
    types = {}
    for _, words in draft.sections["PIPES"]:
        is_check_valve = len(words) > _PIPE_STATE and words[_PIPE_STATE].upper() == "CV"
        types[words[0]] = "CV" if is_check_valve else "PIPE"
    for _, words in draft.sections["PUMPS"]:
        types[words[0]] = "PUMP"
    for _, words in draft.sections["VALVES"]:
        if len(words) > _VALVE_TYPE:
            types[words[0]] = match_keyword(words[_VALVE_TYPE], _VALVE_TYPES) or ""
    return types


def check_settable(draft: Draft, line: int, link: str, value: str) -> None:
    """Note a fault if a link cannot take a status or setting. EPANET refuses it too, but for a rule names no line."""
    link_type = draft.link_types.get(link)
    if link_type == "CV":
        draft.fault(line, f"{link!r} is a check valve, which nothing can set. Remove this, or make it a plain pipe.")
    elif link_type == "GPV" and not value.isalpha():
        draft.fault(line, f"{link!r} is a GPV, which has a curve and no setting. Write OPEN or CLOSED.")


def check_curves(draft: Draft) -> None:
    """Note a fault for a tank's or GPV's curve of one point. EPANET would interpolate to what lies beside it."""
    uses = [(line, words[TANK_CURVE]) for line, words in draft.sections["TANKS"] if len(words) > TANK_CURVE]
    for line, words in draft.sections["VALVES"]:
        if len(words) > _VALVE_SETTING and is_keyword(words[_VALVE_TYPE], "GPV"):
            uses.append((line, words[_VALVE_SETTING]))
    point_count = Counter(words[0] for _, words in draft.sections["CURVES"])
    for line, curve in uses:
        if point_count[curve] == 1:
            draft.fault(
                line, f"the curve {curve!r} has one point, and EPANET would make up the second that it needs. Add one."
            )


def _complete_rows(draft: Draft, section: str, fewest: int, needs: str) -> list[Row]:
    """The rows that are long enough. EPANET skips the others silently, or invents their sizes."""
    rows = draft.sections[section]
    for line, words in rows:
        if len(words) < fewest or "" in words[:fewest]:
            draft.fault(line, f"this row of [{section}] is cut short. It needs {needs}.")
    return [row for row in rows if len(row[1]) >= fewest]


def table_rows(draft: Draft, section: str) -> list[str]:
    """The private copy of a section whose rows are all alike. It goes by column, which is several times faster."""
    form = _ROW_FORMS[section]
    rows = _complete_rows(draft, section, form.fewest, form.needs)
    lines = [line for line, _ in rows]
    given_columns = zip_longest(*(words[: len(form.fields)] for _, words in rows), fillvalue="")
    columns = [_column(draft, field, words, lines) for field, words in zip(form.fields, given_columns, strict=False)]
    if section == "TANKS" and len(columns) > _TANK_OVERFLOW:
        for at, overflow in enumerate(columns[_TANK_OVERFLOW]):
            if overflow and not columns[TANK_CURVE][at]:
                columns[TANK_CURVE][at] = _NO_ID
    return list(map(private_row, zip(*columns, strict=True), lines))


def _column(draft: Draft, field: _Field, words: tuple[str, ...], lines: list[int]) -> list[str]:
    """One field of every row, as the private copy has it. The draft is asked only about words that are faults."""
    if field == "number":
        return draft.numbers(words, lines)
    known = {"": ""}
    if field not in ("node", "link"):
        known[_NO_ID] = ""
    if isinstance(field, str):
        known.update(draft.ids[field])
        return [
            known[word] if word in known else draft.private_id(field, word, line)
            for word, line in zip(words, lines, strict=True)
        ]
    for word in set(words):
        choice = match_keyword(word, field)
        if choice is not None:
            known[word] = choice
    return [
        known[word] if word in known else draft.keyword(word, field, line)
        for word, line in zip(words, lines, strict=True)
    ]


def _link_and_ends(draft: Draft, line: int, words: list[str]) -> list[str]:
    link, start, end = words[:3]
    return [
        draft.private_id("link", link, line),
        draft.private_id("node", start, line),
        draft.private_id("node", end, line),
    ]


def pump_rows(draft: Draft) -> list[str]:
    """The private copy's [PUMPS]. A row is an id, two nodes, and pairs of a keyword and a value."""
    rows = []
    for line, words in _complete_rows(draft, "PUMPS", 5, "an id, two nodes, and HEAD or POWER with a value"):
        if len(words) % 2 == 0:
            draft.notice(line, f"{words[-1][:40]!r} has no value after it, so it is ignored, as in EPANET.")
        values = {}
        for key, value in zip(words[3::2], words[4::2], strict=False):
            name = draft.keyword(key, ("HEAD", "POWER", "SPEED", "PATTERN"), line)
            if name in ("POWER", "SPEED"):
                values[name] = draft.number(value, line)
            elif value:
                values[name] = draft.private_id("curve" if name == "HEAD" else "pattern", value, line)
        if "HEAD" in values and "POWER" in values:
            draft.notice(line, f"pump {words[0]!r} follows its HEAD curve, and EPANET ignores its POWER.")
        if "PATTERN" in values and float(values.get("SPEED", 1)) != 1:
            draft.notice(line, f"the pattern of pump {words[0]!r} gives its speed, and EPANET ignores its SPEED.")
        pairs = [f"{name} {value}" for name, value in values.items()]
        rows.append(private_row([*_link_and_ends(draft, line, words), *pairs], line))
    return rows


def valve_rows(draft: Draft) -> list[str]:
    """The private copy's [VALVES]."""
    rows = []
    for line, words in _complete_rows(draft, "VALVES", 5, "an id, two nodes, a diameter, a type and a setting"):
        valve_type = draft.keyword(words[_VALVE_TYPE], _VALVE_TYPES, line)
        given = words[_VALVE_SETTING:]
        if not given:
            if valve_type == "GPV":
                draft.fault(line, f"the GPV {words[0]!r} names no head loss curve. Add one.")
                continue
            draft.notice(line, f"valve {words[0]!r} has no setting, so it is 0, as in EPANET.")
            given = ["0"]
        values = _valve_values(draft, line, valve_type, given)
        link_and_ends = _link_and_ends(draft, line, words)
        diameter = draft.number(words[3], line)
        rows.append(private_row([*link_and_ends, diameter, valve_type, *values], line))
    return rows


def _valve_values(draft: Draft, line: int, valve_type: str, given: list[str]) -> list[str]:
    """What follows a valve's type: its setting or a GPV's curve, then perhaps a minor loss and a PCV's curve."""
    setting = draft.private_id("curve", given[0], line) if valve_type == "GPV" else draft.number(given[0], line)
    values = [setting]
    if len(given) > 1:
        values.append(draft.number(given[1], line))
    if len(given) > 2 and valve_type == "PCV" and given[2] != _NO_ID:
        values.append(draft.private_id("curve", given[2], line))
    return values


def pattern_rows(draft: Draft) -> list[str]:
    """The private copy's [PATTERNS], in rows that are short enough for EPANET."""
    rows = []
    for line, words in _complete_rows(draft, "PATTERNS", 2, "an id and at least one factor"):
        pattern = draft.private_id("pattern", words[0], line)
        given = [word or " " for word in words[1:]]  # an empty word would pass, and shift the factors after it
        factors = draft.numbers(given, [line] * len(given))
        for at in range(0, len(factors), _FACTORS_PER_LINE):
            rows.append(private_row([pattern, *factors[at : at + _FACTORS_PER_LINE]], line))
    return rows


def status_rows(draft: Draft) -> list[str]:
    """The private copy's [STATUS]. A row for a range of links becomes a row for each."""
    rows = []
    for line, words in _complete_rows(draft, "STATUS", 2, "a link and a status or setting"):
        value = status_or_setting(draft, words[-1], line, ("OPEN", "CLOSED", "ACTIVE"))
        is_range = len(words) > 2
        if is_range:
            unsettable = ("CV",) if value.isalpha() else ("CV", "GPV")  # EPANET skips these in a range
            in_range = _link_range(draft, words[0], words[1])
            names = [name for name in in_range if draft.link_types.get(name) not in unsettable]
            if not names:
                draft.notice(line, f"this is a range, {words[0]!r} to {words[1]!r}, and it sets no link.")
        else:
            names = [words[0]]
        links = [draft.private_id("link", name, line) for name in names]
        if value == "ACTIVE":  # what a valve is anyway; WNTR writes it and EPANET refuses it
            continue
        if not is_range:
            check_settable(draft, line, words[0], value)
            if draft.link_types.get(words[0]) == "PIPE" and not value.isalpha():
                draft.notice(line, f"EPANET ignores a number as the status of pipe {words[0]!r}. Write OPEN or CLOSED.")
        rows += [private_row([link, value], line) for link in links]
    return rows


def status_or_setting(draft: Draft, word: str, line: int, states: tuple[str, ...]) -> str:
    """The one of `states` that a word stands for. Any other word must be a number."""
    state = match_keyword(word, states)
    if state is None:
        return draft.number(word, line)
    return state


def _link_range(draft: Draft, first: str, last: str) -> list[str]:
    """EPANET compares ids by their leading digits if both ends have some, and otherwise as text."""
    links = draft.ids["link"]
    lowest = _leading_number(first)
    highest = _leading_number(last)
    if lowest and highest:
        return [name for name in links if lowest <= _leading_number(name) <= highest]
    return [name for name in links if first <= name <= last]


def _leading_number(word: str) -> int:
    digits = re.match("[0-9]{1,18}", word)
    return int(digits[0]) if digits else 0
