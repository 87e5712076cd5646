"""The sections that are tables: nodes, links, demands, patterns and curves."""

import re
from collections import Counter
from itertools import zip_longest

from hydrocordon.formats.inp.sections import Draft, Row, keyword
from hydrocordon.formats.numbers import is_number

_PIPE_STATES = ("OPEN", "CLOSED", "CV")
_VALVE_TYPES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
_MIXING = ("MIXED", "2COMP", "FIFO", "LIFO")
_FACTORS_PER_LINE = 10  # EPANET silently drops a line's factors after the 39th

Field = str | tuple[str, ...]  # a kind of id, "number", or the keywords allowed
# section: (its fields, how many are needed, what they are)
_TABLES: dict[str, tuple[tuple[Field, ...], int, str]] = {
    "JUNCTIONS": (("node", "number", "number", "pattern"), 1, "an id"),
    "RESERVOIRS": (("node", "number", "pattern"), 2, "an id and a head"),
    "TANKS": (
        ("node", *["number"] * 6, "curve", ("YES", "NO")),
        6,
        "an id, an elevation, three levels and a diameter",
    ),
    "PIPES": (
        ("link", "node", "node", *["number"] * 4, _PIPE_STATES),
        6,
        "an id, two nodes, a length, a diameter and a roughness",
    ),
    "DEMANDS": (("node", "number", "pattern"), 2, "a junction and a demand"),
    "EMITTERS": (("node", "number"), 2, "a junction and a coefficient"),
    "LEAKAGE": (("link", "number", "number"), 3, "a pipe, an area and an expansion rate"),
    "CURVES": (("curve", "number", "number"), 3, "an id and two numbers"),
    "MIXING": (("node", _MIXING, "number"), 2, "a tank and a mixing model"),
}


def upgrade_old_forms(draft: Draft) -> None:
    """Rewrite what earlier EPANET versions allowed into the one form that each table has here."""
    sections = draft.sections
    # The number of fields, not the section, tells EPANET a reservoir from a tank.
    storage = sections["RESERVOIRS"] + sections["TANKS"]
    for line, words in sections["TANKS"]:
        if len(words) in (2, 3):
            draft.notice(line, f"tank {words[0]!r} has no levels or diameter, so it is a reservoir, as in EPANET.")
    for line, words in sections["RESERVOIRS"]:
        if len(words) >= 6:
            draft.notice(line, f"reservoir {words[0]!r} has a tank's fields, so it is read as a tank, as in EPANET.")
        elif len(words) > 3:
            draft.fault(line, "this row of [RESERVOIRS] is too long. It takes an id, a head and perhaps a pattern.")
            words[2:] = []
    sections["RESERVOIRS"] = [row for row in storage if len(row[1]) <= 3]
    sections["TANKS"] = [row for row in storage if len(row[1]) > 3]
    for _, words in sections["PIPES"]:
        if len(words) == 7 and not is_number(words[6]):
            words.insert(6, "0")
    nodes = {words[0] for _, words in sections["JUNCTIONS"]}
    for row in list(sections["DEMANDS"]):
        line, words = row
        if words[0] not in nodes and keyword(words[0], ["MULTIPLY"]):
            sections["DEMANDS"].remove(row)
            sections["OPTIONS"].append((line, ["DEMAND", "MULTIPLIER", *words[1:]]))
            draft.notices.append(f"MULTIPLY on line {line} was read as the demand multiplier.")
    sections["OPTIONS"].sort()
    for line, words in sections["PUMPS"]:
        if len(words) > 3 and is_number(words[3]):
            _upgrade_pump(draft, line, words)


def _upgrade_pump(draft: Draft, line: int, words: list[str]) -> None:
    """EPANET 1 gave a power, one point of the curve, or three, as bare numbers."""
    values, curve = words[3:], f"\0pump {line}"
    if len(values) == 1:
        words[3:] = ["POWER", values[0]]
    elif len(values) in (2, 5, 6):
        heads_and_flows = values if len(values) == 2 else [values[0], "0", *values[1:5]]
        points = zip(heads_and_flows[1::2], heads_and_flows[::2], strict=True)
        draft.sections["CURVES"] += [(line, [curve, *point]) for point in points]
        words[3:] = ["HEAD", curve]


def link_types(draft: Draft) -> dict[str, str]:
    pipes, pumps, valves = (draft.sections[name] for name in ("PIPES", "PUMPS", "VALVES"))
    return {
        **{words[0]: "CV" if words[7:] and words[7].upper() == "CV" else "PIPE" for _, words in pipes},
        **{words[0]: "PUMP" for _, words in pumps},
        **{words[0]: keyword(words[4], _VALVE_TYPES) or "" for _, words in valves if words[4:]},
    }


def check_settable(draft: Draft, line: int, link: str, value: str) -> None:
    """EPANET refuses these too, but for a rule it names no line."""
    kind = draft.link_types.get(link)
    if kind == "CV":
        draft.fault(line, f"{link!r} is a check valve, which nothing can set. Remove this, or make it a plain pipe.")
    elif kind == "GPV" and not value.isalpha():
        draft.fault(line, f"{link!r} is a GPV, which has a curve and no setting. Write OPEN or CLOSED.")


def complete_rows(draft: Draft, section: str, least: int, needs: str) -> list[Row]:
    """The rows that are long enough. EPANET skips the others silently, or invents their sizes."""
    rows = draft.sections[section]
    for line, words in rows:
        if len(words) < least or "" in words[:least]:
            draft.fault(line, f"this row of [{section}] is cut short. It needs {needs}.")
    return [row for row in rows if len(row[1]) >= least]


def table(draft: Draft, section: str) -> list[str]:
    """One section in our ids. It goes column by column, which is several times faster than by row."""
    fields, least, needs = _TABLES[section]
    rows = complete_rows(draft, section, least, needs)
    lines = [line for line, _ in rows]
    given = zip_longest(*(words[: len(fields)] for _, words in rows), fillvalue="")
    columns = [_column(draft, field, words, lines) for field, words in zip(fields, given, strict=False)]
    if section == "TANKS" and len(columns) == 9:
        columns[7] = [curve or ("*" if last else "") for curve, last in zip(*columns[7:], strict=True)]
    return list(map(" ".join, zip(*columns, (f";{line}" for line in lines), strict=True)))


def _column(draft: Draft, field: Field, words: tuple[str, ...], lines: list[int]) -> list[str]:
    if field == "number":
        return draft.numbers(words, lines)
    known = dict.fromkeys(("",) if field in ("node", "link") else ("", "*"), "")
    if isinstance(field, str):
        known.update(draft.ids[field])
        return [
            known[word] if word in known else draft.rename(field, word, line)
            for word, line in zip(words, lines, strict=True)
        ]
    known.update({word: choice for word in set(words) if (choice := keyword(word, field))})
    return [
        known[word] if word in known else draft.keyword(word, field, line)
        for word, line in zip(words, lines, strict=True)
    ]


def _link_and_ends(draft: Draft, line: int, words: list[str]) -> list[str]:
    return [draft.rename(kind, word, line) for kind, word in zip(("link", "node", "node"), words, strict=False)]


def pumps(draft: Draft) -> list[str]:
    rows = []
    for line, words in complete_rows(draft, "PUMPS", 5, "an id, two nodes, and HEAD or POWER with a value"):
        values = {}
        if len(words) % 2 == 0:
            draft.notice(line, f"{words[-1][:40]!r} has no value after it, so it is ignored, as in EPANET.")
        for key, value in zip(words[3::2], words[4::2], strict=False):
            name = draft.keyword(key, ("HEAD", "POWER", "SPEED", "PATTERN"), line)
            if name in ("POWER", "SPEED"):
                values[name] = draft.number(value, line)
            elif value:
                values[name] = draft.rename("curve" if name == "HEAD" else "pattern", value, line)
        if "HEAD" in values and "POWER" in values:
            draft.notice(line, f"pump {words[0]!r} follows its HEAD curve, and EPANET ignores its POWER.")
        if "PATTERN" in values and float(values.get("SPEED", 1)) != 1:
            draft.notice(line, f"the pattern of pump {words[0]!r} gives its speed, and EPANET ignores its SPEED.")
        settings = [f"{name} {value}" for name, value in values.items()]
        rows.append(" ".join([*_link_and_ends(draft, line, words), *settings, f";{line}"]))
    return rows


def valves(draft: Draft) -> list[str]:
    rows = []
    for line, words in complete_rows(draft, "VALVES", 5, "an id, two nodes, a diameter, a type and a setting"):
        kind = draft.keyword(words[4], _VALVE_TYPES, line)
        if len(words) == 5:
            if kind == "GPV":
                draft.fault(line, f"the GPV {words[0]!r} names no head loss curve. Add one.")
                continue
            draft.notice(line, f"valve {words[0]!r} has no setting, so it is 0, as in EPANET.")
            words.append("0")
        setting = draft.rename("curve", words[5], line) if kind == "GPV" else draft.number(words[5], line)
        rest = [draft.number(word, line) for word in words[6:7]]
        if kind == "PCV":
            rest += [draft.rename("curve", word, line) for word in words[7:8] if word != "*"]
        row = [*_link_and_ends(draft, line, words), draft.number(words[3], line), kind, setting, *rest]
        rows.append(" ".join([*row, f";{line}"]))
    return rows


def check_curves(draft: Draft) -> None:
    """EPANET interpolates between a curve's points even if there is one, and reads what lies beside it."""
    points = Counter(words[0] for _, words in draft.sections["CURVES"])
    uses = [(line, words[7]) for line, words in draft.sections["TANKS"] if len(words) > 7]
    uses += [(line, words[5]) for line, words in draft.sections["VALVES"] if words[5:] and keyword(words[4], ["GPV"])]
    for line, curve in uses:
        if points[curve] == 1:
            draft.fault(
                line, f"the curve {curve!r} has one point, and EPANET would make up the second that it needs. Add one."
            )


def patterns(draft: Draft) -> list[str]:
    rows = []
    for line, words in complete_rows(draft, "PATTERNS", 2, "an id and at least one factor"):
        name = draft.rename("pattern", words[0], line)
        factors = draft.numbers((word or " " for word in words[1:]), [line] * len(words))
        for at in range(0, len(factors), _FACTORS_PER_LINE):
            rows.append(" ".join([name, *factors[at : at + _FACTORS_PER_LINE], f";{line}"]))
    return rows


def statuses(draft: Draft) -> list[str]:
    rows = []
    for line, words in complete_rows(draft, "STATUS", 2, "a link and a status or setting"):
        word = keyword(words[-1], ("OPEN", "CLOSED", "ACTIVE")) or draft.number(words[-1], line)
        names = words[:1]
        if len(words) > 2:
            skipped = ("CV",) if word.isalpha() else ("CV", "GPV")  # as EPANET does in a range
            names = [name for name in _link_range(draft, *words[:2]) if draft.link_types.get(name) not in skipped]
            if not names:
                draft.notice(line, f"this is a range, {words[0]!r} to {words[1]!r}, and it sets no link.")
        links = [draft.rename("link", name, line) for name in names]
        if word == "ACTIVE":  # what a valve is anyway; WNTR writes it and EPANET refuses it
            continue
        if len(words) == 2:
            check_settable(draft, line, words[0], word)
            if draft.link_types.get(words[0]) == "PIPE" and not word.isalpha():
                draft.notice(line, f"EPANET ignores a number as the status of pipe {words[0]!r}. Write OPEN or CLOSED.")
        rows += [f"{link} {word} ;{line}" for link in links]
    return rows


def _link_range(draft: Draft, first: str, last: str) -> list[str]:
    """EPANET compares ids by their leading digits if both ends have some, and otherwise as text."""

    def leading(word: str) -> int:
        digits = re.match("[0-9]{1,18}", word)
        return int(digits[0]) if digits else 0

    links = draft.ids["link"]
    if leading(first) and leading(last):
        return [name for name in links if leading(first) <= leading(name) <= leading(last)]
    return [name for name in links if first <= name <= last]
