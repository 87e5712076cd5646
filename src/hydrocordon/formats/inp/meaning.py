"""Rows that EPANET accepts, but takes for something that their author can hardly have meant."""

from collections import defaultdict
from itertools import pairwise
from math import isclose, nan

from hydrocordon.formats.inp.sections import Draft, keyword
from hydrocordon.formats.numbers import read_numbers


def check_tanks(draft: Draft) -> tuple[list[str], dict[int, str]]:
    """The tanks whose volume does not rise with depth, and by line why EPANET may refuse a tank's levels."""
    rows = draft.sections["TANKS"]
    used = {words[7] for _, words in rows if words[7:]}
    curves = defaultdict(list)
    for _, words in draft.sections["CURVES"]:
        if words[0] in used and words[2:]:
            curves[words[0]].append(_values(draft, words[1:3]))
    falling, too_short = [], {}
    for line, words in rows:
        if len(words) < 6:
            continue
        initial, lowest, highest, diameter = _values(draft, words[2:6])
        points = curves[words[7]] if words[7:] else []
        if diameter == 0:
            remedy = "Give it any diameter above 0, so that its curve is used" if points else "Give it a diameter"
            draft.notice(
                line,
                f"tank {words[0]!r} has a diameter of 0, so it is a reservoir that never fills or empties, as in "
                f"EPANET. {remedy}.",
            )
        elif points:
            if any(after[1] < before[1] for before, after in pairwise(points)) or points[0][1] == points[-1][1]:
                falling.append(words[0])
            if lowest <= initial <= highest:
                too_short[line] = (
                    f"the volume curve {words[7]!r} covers depths from {points[0][0]:g} to {points[-1][0]:g}, so it "
                    f"does not span the levels of tank {words[0]!r}, {lowest:g} to {highest:g}. Extend the curve."
                )
    return falling, too_short


def check_rows(draft: Draft) -> None:
    junctions = {words[0]: words for _, words in draft.sections["JUNCTIONS"]}
    _check_ignored(draft, junctions)
    _check_replaced(draft, junctions)
    _check_controls(draft, junctions)


def _values(draft: Draft, words: list[str]) -> list[float]:
    """NaN for what is not a number, which is reported elsewhere."""
    good, _ = read_numbers(words, draft.decimal_commas)
    return [float(good.get(word, nan)) for word in words]


def _check_ignored(draft: Draft, junctions: dict[str, list[str]]) -> None:
    for section in ("DEMANDS", "EMITTERS"):
        for line, words in draft.sections[section]:
            if words[0] not in junctions and any(_values(draft, words[1:2])):
                draft.notice(line, f"{words[0]!r} is not a junction, so EPANET ignores this row of [{section}].")
    for line, words in draft.sections["MIXING"]:
        if words[0] in junctions:
            draft.notice(line, f"{words[0]!r} is not a tank, so EPANET ignores this row of [MIXING].")
        if words[2:] and keyword(words[1], ["2COMP"]):
            _check_fraction(draft, line, words[0], *_values(draft, words[2:3]))
    for line, words in draft.sections["LEAKAGE"]:
        if draft.link_types.get(words[0]) not in ("PIPE", "CV") and any(_values(draft, words[1:3])):
            draft.notice(line, f"{words[0]!r} is not a pipe, so EPANET ignores this row of [LEAKAGE].")
    patterned = {
        words[0] for _, words in draft.sections["PUMPS"] if any(keyword(key, ["PATTERN"]) for key in words[3:-1:2])
    }
    for line, words in draft.sections["STATUS"]:
        if words[0] in patterned and len(words) == 2 and not keyword(words[1], ["OPEN"]):
            draft.notice(line, f"pump {words[0]!r} follows its pattern from the start, whatever this status.")


def _check_fraction(draft: Draft, line: int, tank: str, fraction: float) -> None:
    if fraction > 1:
        draft.notice(
            line,
            f"tank {tank!r} has a mixing fraction of {fraction:g}, so all of it mixes, as in EPANET. "
            f"If that is in percent, write {fraction / 100:g}.",
        )
    elif fraction < 0:
        draft.notice(line, f"tank {tank!r} has a mixing fraction below 0, so all of it was taken to mix.")


def _check_replaced(draft: Draft, junctions: dict[str, list[str]]) -> None:
    listed = defaultdict(list)
    for line, words in draft.sections["DEMANDS"]:
        if words[1:] and junctions.get(words[0], [])[2:]:
            listed[words[0]].append((line, words[1]))
    for name, rows in listed.items():
        if junctions[name][2] == rows[0][1]:
            continue
        own, *others = _values(draft, [junctions[name][2], *(word for _, word in rows)])
        # Editors repeat one category, or the total, in [JUNCTIONS].
        if own and not any(isclose(own, other, rel_tol=0.01) for other in (*others, sum(others))):
            draft.notice(
                rows[0][0],
                f"[DEMANDS] replaces the demand of {own:g} that {name!r} has in [JUNCTIONS], and does not add to it.",
            )
    emitters: dict[str, int] = {}
    for line, words in draft.sections["EMITTERS"]:
        if words[0] in emitters:
            draft.notice(line, f"this emitter replaces the one that {words[0]!r} has on line {emitters[words[0]]}.")
        emitters[words[0]] = line


def _check_controls(draft: Draft, junctions: dict[str, list[str]]) -> None:
    reservoirs = {words[0] for _, words in draft.sections["RESERVOIRS"]}
    for line, words in draft.sections["CONTROLS"]:
        if len(words) < 8 or keyword(words[4], ("TIME", "CLOCKTIME")):
            continue
        if keyword(words[-1], ["DISABLED"]):
            if words[5] in junctions:
                draft.notice(line, "EPANET applies a control on a junction's pressure even if DISABLED. Remove it.")
        elif words[5] in reservoirs:
            draft.notice(line, f"EPANET applies a control on reservoir {words[5]!r} whatever its level. Use a rule.")
