"""Rows in the forms that earlier EPANET versions allowed."""

from hydrocordon.formats.inp.draft import Draft, is_keyword
from hydrocordon.formats.numbers import is_number

_MOST_RESERVOIR_FIELDS = 3  # an id, a head and a pattern
FEWEST_TANK_FIELDS = 6  # an id, an elevation, three levels and a diameter


def upgrade_old_forms(draft: Draft) -> None:
    """Rewrite such rows into the one form that each section has here."""
    _separate_reservoirs_and_tanks(draft)
    _add_minor_losses(draft)
    _move_demand_multiplier(draft)
    _name_pump_values(draft)


def _separate_reservoirs_and_tanks(draft: Draft) -> None:
    """The number of fields, not the section, tells EPANET a reservoir from a tank."""
    sections = draft.sections
    for line, words in sections["TANKS"]:
        if 1 < len(words) <= _MOST_RESERVOIR_FIELDS:
            draft.notice(line, f"tank {words[0]!r} has no levels or diameter, so it is a reservoir, as in EPANET.")
    for line, words in sections["RESERVOIRS"]:
        if len(words) >= FEWEST_TANK_FIELDS:
            draft.notice(line, f"reservoir {words[0]!r} has a tank's fields, so it is read as a tank, as in EPANET.")
        elif len(words) > _MOST_RESERVOIR_FIELDS:
            draft.fault(line, "this row of [RESERVOIRS] is too long. It takes an id, a head and perhaps a pattern.")
            del words[2:]
    both = sections["RESERVOIRS"] + sections["TANKS"]
    sections["RESERVOIRS"] = [(line, words) for line, words in both if len(words) <= _MOST_RESERVOIR_FIELDS]
    sections["TANKS"] = [(line, words) for line, words in both if len(words) > _MOST_RESERVOIR_FIELDS]


def _add_minor_losses(draft: Draft) -> None:
    """A pipe's status may follow its roughness, with no minor loss between them."""
    for _, words in draft.sections["PIPES"]:
        if len(words) == 7 and not is_number(words[6]):
            words.insert(6, "0")


def _move_demand_multiplier(draft: Draft) -> None:
    """A row MULTIPLY in [DEMANDS] is now an option."""
    sections = draft.sections
    junctions = {words[0] for _, words in sections["JUNCTIONS"]}
    for line, words in list(sections["DEMANDS"]):
        if words[0] not in junctions and is_keyword(words[0], "MULTIPLY"):
            sections["DEMANDS"].remove((line, words))
            sections["OPTIONS"].append((line, ["DEMAND", "MULTIPLIER", *words[1:]]))
            draft.notices.append(f"MULTIPLY on line {line} was read as the demand multiplier.")
    sections["OPTIONS"].sort()  # by line, since the last in the file counts


def _name_pump_values(draft: Draft) -> None:
    """EPANET 1 gave a power, one point of the curve, or three, as bare numbers."""
    for line, words in draft.sections["PUMPS"]:
        values = words[3:]
        if not values or not is_number(values[0]):
            continue
        if len(values) == 1:
            words[3:] = ["POWER", values[0]]
        elif len(values) == 2:
            head, flow = values
            words[3:] = ["HEAD", _add_pump_curve(draft, line, [(flow, head)])]
        elif len(values) in (5, 6):
            shutoff_head, head_1, flow_1, head_2, flow_2 = values[:5]
            points = [("0", shutoff_head), (flow_1, head_1), (flow_2, head_2)]
            words[3:] = ["HEAD", _add_pump_curve(draft, line, points)]


def _add_pump_curve(draft: Draft, line: int, points: list[tuple[str, str]]) -> str:
    """Add a curve, and return its id."""
    curve = f"\0pump {line}"  # no id in a text file has this character
    draft.sections["CURVES"] += [(line, [curve, flow, head]) for flow, head in points]
    return curve
