"""From a user's text to the private copy, and all that EPANET is not asked to carry."""

import re
from collections import defaultdict
from dataclasses import dataclass

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_NODES
from hydrocordon.basics.phrases import count, listing
from hydrocordon.formats.inp import controls, drawing, elements, meaning, settings
from hydrocordon.formats.inp.draft import DEFINED_IN, DESCRIBED_IN, Draft
from hydrocordon.formats.inp.islands import leave_out_islands
from hydrocordon.formats.inp.old_forms import upgrade_old_forms
from hydrocordon.formats.inp.sections import split_sections
from hydrocordon.formats.text import Text

_MAX_LINKS = 2 * MAX_NODES
_LONGEST_TITLE = 200  # characters
_MOST_NOTICES_ALIKE = 3
_IDS_AND_NUMBERS = re.compile(r"'[^']*'|\"[^\"]*\"|[-+.0-9e]*[0-9]")  # all that differs between notices of one kind


@dataclass(frozen=True, eq=False, kw_only=True)
class CleanModel:
    """The private copy. Node i of `node_ids` is called n<i> in it, and likewise l<i>, p<i> and c<i>."""

    name: str
    text: str
    title: str
    duration: float
    origins: dict[str, tuple[str, int]]  # private id: (the user's id, the line that defines it)
    node_ids: tuple[str, ...]
    link_ids: tuple[str, ...]
    xy: Floats
    bends: dict[int, list[tuple[float, float]]]
    node_tags: dict[int, str]
    link_tags: dict[int, str]
    notices: tuple[str, ...]
    falling_tanks: tuple[str, ...]  # whose volume does not rise with depth
    short_curves: dict[int, str]  # a tank's line: the cause, should EPANET refuse its levels
    faults: tuple[tuple[int, str], ...]  # kept so that EPANET's own findings can be listed with them


def clean_model(text: Text) -> CleanModel:
    """Check a user's .inp and write its private copy. Faults of single rows are returned with it, and not raised."""
    draft = split_sections(text)
    upgrade_old_forms(draft)
    _check_size(draft)
    leave_out_islands(draft)
    origins = _assign_private_ids(draft)
    elements.check_curves(draft)
    draft.link_types = elements.link_types(draft)
    falling_tanks, short_curves = meaning.check_tanks(draft)
    meaning.check_rows(draft)
    private_text = _write_private_copy(draft)

    node_index = {name: at for at, name in enumerate(draft.ids["node"])}
    link_index = {name: at for at, name in enumerate(draft.ids["link"])}
    xy = drawing.node_positions(draft, node_index)
    bends = drawing.link_bends(draft, link_index)
    notices = [*draft.notices, *_summarise_row_notices(draft)]
    return CleanModel(
        name=draft.name,
        text=private_text,
        title=draft.title[:_LONGEST_TITLE],
        duration=draft.duration,
        origins=origins,
        node_ids=tuple(node_index),
        link_ids=tuple(link_index),
        xy=xy,
        bends=bends,
        node_tags=drawing.tags(draft, "NODE", node_index),
        link_tags=drawing.tags(draft, "LINK", link_index),
        notices=tuple(dict.fromkeys(notices)),
        falling_tanks=tuple(falling_tanks),
        short_curves=short_curves,
        faults=tuple(draft.faults),
    )


def without_line_numbers(text: str) -> str:
    """The private copy as it would be for any layout of the same file."""
    return re.sub(r" *;[0-9]+", "", text)


def _check_size(draft: Draft) -> None:
    node_count = len(draft.definitions("node"))
    link_count = len(draft.definitions("link"))
    if node_count > MAX_NODES or link_count > _MAX_LINKS:
        raise InputError(
            f"{draft.name}: {node_count:,} nodes and {link_count:,} links; the limits are {MAX_NODES:,} and "
            f"{_MAX_LINKS:,}. Skeletonise the model, or study one zone at a time."
        )
    if link_count == 0:
        missing = "pipe"
    elif node_count == len(draft.sections["JUNCTIONS"]):
        missing = "reservoir or tank"
    else:
        return
    incomplete = f"{draft.name}: the model has no {missing}. Check that the file is complete."
    raise_faults([incomplete, *(message for _, message in sorted(draft.faults))])


def _assign_private_ids(draft: Draft) -> dict[str, tuple[str, int]]:
    """Fill `draft.ids`, and return the user's id and line for each private id."""
    origins: dict[str, tuple[str, int]] = {}
    for kind in DEFINED_IN:
        private_ids: dict[str, str] = {}
        for line, words in draft.definitions(kind):
            name = words[0]
            if name not in private_ids:
                private_id = f"{kind[0]}{len(private_ids)}"
                private_ids[name] = private_id
                origins[private_id] = (name, line)
            elif kind in ("node", "link"):  # a pattern or a curve goes on over several rows
                _, first_line = origins[private_ids[name]]
                draft.fault(line, f"{kind} {name!r} is also defined on line {first_line}. Rename one.")
        draft.ids[kind] = private_ids
    return origins


def _write_private_copy(draft: Draft) -> str:
    sections = {
        "OPTIONS": settings.option_rows(draft),
        "TIMES": settings.time_rows(draft),
        "REPORT": ["MESSAGES NO", "SUMMARY NO"],
        "PATTERNS": elements.pattern_rows(draft),
        "CURVES": elements.table_rows(draft, "CURVES"),
        "JUNCTIONS": elements.table_rows(draft, "JUNCTIONS"),
        "RESERVOIRS": elements.table_rows(draft, "RESERVOIRS"),
        "TANKS": elements.table_rows(draft, "TANKS"),
        "PIPES": elements.table_rows(draft, "PIPES"),
        "PUMPS": elements.pump_rows(draft),
        "VALVES": elements.valve_rows(draft),
        "DEMANDS": elements.table_rows(draft, "DEMANDS"),
        "EMITTERS": elements.table_rows(draft, "EMITTERS"),
        "MIXING": elements.table_rows(draft, "MIXING"),
        "LEAKAGE": elements.table_rows(draft, "LEAKAGE"),
        "STATUS": elements.status_rows(draft),
        "CONTROLS": controls.control_rows(draft),
        "RULES": controls.rule_rows(draft),
    }
    if draft.faults:
        # EPANET is still asked about the elements, so that its findings come with ours. It is not shown what
        # refers to them: after one bad row its indices are off, and it writes outside its arrays.
        for name in (*DESCRIBED_IN["node"], *DESCRIBED_IN["link"], "CONTROLS", "RULES"):
            sections[name] = []
    lines = []
    for name, rows in sections.items():
        lines.append(f"[{name}]")
        lines += rows
    lines.append("[END]\n")
    return "\n".join(lines)


def _summarise_row_notices(draft: Draft) -> list[str]:
    """An export can repeat one slip on thousands of rows, so only the first few of each kind are spelled out."""
    by_kind = defaultdict(list)
    for line, message in sorted(draft.row_notices):
        by_kind[_IDS_AND_NUMBERS.sub("", message)].append((line, message))
    notices = []
    for alike in by_kind.values():
        notices += [message for _, message in alike[:_MOST_NOTICES_ALIKE]]
        other_lines = [str(line) for line, _ in alike[_MOST_NOTICES_ALIKE:]]
        if other_lines:
            notices[-1] += f" Likewise {count(len(other_lines), 'more line')}: {listing(other_lines)}."
    return notices
