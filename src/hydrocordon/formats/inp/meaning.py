"""Rows that EPANET accepts, but takes for something that their author can hardly have meant."""

from collections import defaultdict
from itertools import pairwise
from math import isclose, nan

from hydrocordon.formats.inp.draft import Draft, is_keyword, match_keyword
from hydrocordon.formats.inp.elements import TANK_CURVE
from hydrocordon.formats.inp.old_forms import FEWEST_TANK_FIELDS
from hydrocordon.formats.numbers import read_numbers

_Junctions = dict[str, list[str]]  # a junction's id: the words of its row
_SAME_DEMAND = 0.01  # the share by which two demands may differ through rounding


def check_tanks(draft: Draft) -> tuple[list[str], dict[int, str]]:
    """Find the tanks whose volume does not rise with depth, and by line why EPANET may refuse a tank's levels."""
    curves = _volume_curves(draft)
    falling = []
    too_short = {}
    for line, words in draft.sections["TANKS"]:
        if len(words) < FEWEST_TANK_FIELDS:
            continue
        tank = words[0]
        initial, lowest, highest, diameter = _values(draft, words[2:6])
        points = curves[words[TANK_CURVE]] if len(words) > TANK_CURVE else []
        if diameter == 0:
            remedy = "Give it any diameter above 0, so that its curve is used" if points else "Give it a diameter"
            draft.notice(
                line,
                f"tank {tank!r} has a diameter of 0, so it is a reservoir that never fills or empties, as in "
                f"EPANET. {remedy}.",
            )
        elif points:
            depths, volumes = zip(*points, strict=True)
            if any(after < before for before, after in pairwise(volumes)) or volumes[0] == volumes[-1]:
                falling.append(tank)
            if lowest <= initial <= highest:
                too_short[line] = (
                    f"the volume curve {words[TANK_CURVE]!r} covers depths from {depths[0]:g} to {depths[-1]:g}, so it "
                    f"does not span the levels of tank {tank!r}, {lowest:g} to {highest:g}. Extend the curve."
                )
    return falling, too_short


def _volume_curves(draft: Draft) -> defaultdict[str, list[list[float]]]:
    """The depth and volume at each point of the curves that tanks use."""
    used = {words[TANK_CURVE] for _, words in draft.sections["TANKS"] if len(words) > TANK_CURVE}
    curves = defaultdict(list)
    for _, words in draft.sections["CURVES"]:
        if words[0] in used and len(words) > 2:
            curves[words[0]].append(_values(draft, words[1:3]))
    return curves


def check_rows(draft: Draft) -> None:
    """Give notice of each row that EPANET ignores, overrides or applies against its look."""
    junctions = {words[0]: words for _, words in draft.sections["JUNCTIONS"]}
    _check_wrong_elements(draft, junctions)
    _check_mixing_fractions(draft)
    _check_pump_statuses(draft)
    _check_replaced_demands(draft, junctions)
    _check_replaced_emitters(draft)
    _check_controls(draft, junctions)


def _values(draft: Draft, words: list[str]) -> list[float]:
    """The words as numbers. NaN stands for what is not one, which is reported elsewhere."""
    good, _ = read_numbers(words, draft.decimal_commas)
    return [float(good.get(word, nan)) for word in words]


def _check_wrong_elements(draft: Draft, junctions: _Junctions) -> None:
    for section in ("DEMANDS", "EMITTERS"):
        for line, words in draft.sections[section]:
            if words[0] not in junctions and any(_values(draft, words[1:2])):
                draft.notice(line, f"{words[0]!r} is not a junction, so EPANET ignores this row of [{section}].")
    for line, words in draft.sections["MIXING"]:
        if words[0] in junctions:
            draft.notice(line, f"{words[0]!r} is not a tank, so EPANET ignores this row of [MIXING].")
    for line, words in draft.sections["LEAKAGE"]:
        if draft.link_types.get(words[0]) not in ("PIPE", "CV") and any(_values(draft, words[1:3])):
            draft.notice(line, f"{words[0]!r} is not a pipe, so EPANET ignores this row of [LEAKAGE].")


def _check_mixing_fractions(draft: Draft) -> None:
    for line, words in draft.sections["MIXING"]:
        if len(words) < 3 or not is_keyword(words[1], "2COMP"):
            continue
        tank = words[0]
        fraction = _values(draft, [words[2]])[0]
        if fraction > 1:
            draft.notice(
                line,
                f"tank {tank!r} has a mixing fraction of {fraction:g}, so all of it mixes, as in EPANET. "
                f"If that is in percent, write {fraction / 100:g}.",
            )
        elif fraction < 0:
            draft.notice(line, f"tank {tank!r} has a mixing fraction below 0, so all of it was taken to mix.")


def _check_pump_statuses(draft: Draft) -> None:
    with_pattern = set()
    for _, words in draft.sections["PUMPS"]:
        keys_with_values = words[3:-1:2]
        if any(is_keyword(key, "PATTERN") for key in keys_with_values):
            with_pattern.add(words[0])
    for line, words in draft.sections["STATUS"]:
        if words[0] in with_pattern and len(words) == 2 and not is_keyword(words[1], "OPEN"):
            draft.notice(line, f"pump {words[0]!r} follows its pattern from the start, whatever this status.")


def _check_replaced_demands(draft: Draft, junctions: _Junctions) -> None:
    listed = defaultdict(list)  # a junction that has a demand of its own: its lines and demands in [DEMANDS]
    for line, words in draft.sections["DEMANDS"]:
        has_own_demand = len(junctions.get(words[0], [])) > 2
        if has_own_demand and len(words) > 1:
            listed[words[0]].append((line, words[1]))
    for name, rows in listed.items():
        own_word = junctions[name][2]
        first_line, first_word = rows[0]
        if own_word == first_word:
            continue
        own, *categories = _values(draft, [own_word, *(word for _, word in rows)])
        # Editors repeat one category, or the total, in [JUNCTIONS].
        is_repeated = any(isclose(own, other, rel_tol=_SAME_DEMAND) for other in (*categories, sum(categories)))
        if own != 0 and not is_repeated:
            draft.notice(
                first_line,
                f"[DEMANDS] replaces the demand of {own:g} that {name!r} has in [JUNCTIONS], and does not add to it.",
            )


def _check_replaced_emitters(draft: Draft) -> None:
    last_line: dict[str, int] = {}
    for line, words in draft.sections["EMITTERS"]:
        junction = words[0]
        if junction in last_line:
            draft.notice(line, f"this emitter replaces the one that {junction!r} has on line {last_line[junction]}.")
        last_line[junction] = line


def _check_controls(draft: Draft, junctions: _Junctions) -> None:
    """Only those of the form LINK id value IF NODE id ABOVE level can mislead."""
    reservoirs = {words[0] for _, words in draft.sections["RESERVOIRS"]}
    for line, words in draft.sections["CONTROLS"]:
        if len(words) < 8 or match_keyword(words[4], ("TIME", "CLOCKTIME")):
            continue
        node = words[5]
        is_disabled = is_keyword(words[-1], "DISABLED")
        if is_disabled and node in junctions:
            draft.notice(line, "EPANET applies a control on a junction's pressure even if DISABLED. Remove it.")
        elif not is_disabled and node in reservoirs:
            draft.notice(line, f"EPANET applies a control on reservoir {node!r} whatever its level. Use a rule.")
