"""From a user's text to the private copy, and all that EPANET is not asked to carry."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.graph import components
from hydrocordon.basics.limits import MAX_NODES
from hydrocordon.basics.phrases import count, listing
from hydrocordon.formats.inp import controls, elements, meaning, settings
from hydrocordon.formats.inp.sections import Draft, Row, keyword, split_sections
from hydrocordon.formats.text import Text

_DEFINED_IN = {
    "node": ("JUNCTIONS", "RESERVOIRS", "TANKS"),
    "link": ("PIPES", "PUMPS", "VALVES"),
    "pattern": ("PATTERNS",),
    "curve": ("CURVES",),
}
_DESCRIBED_IN = {"node": ("DEMANDS", "EMITTERS", "MIXING"), "link": ("STATUS", "LEAKAGE")}
_MOST_DOUBTS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class CleanModel:
    """The private copy. Node i of `node_ids` is called n<i> in it, and likewise l<i>, p<i> and c<i>."""

    name: str
    text: str
    title: str
    duration: float
    origins: dict[str, tuple[str, int]]  # our id: (the user's id, the line that defines it)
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
    draft = split_sections(text)
    elements.upgrade_old_forms(draft)
    _check_size(draft)
    _leave_out_islands(draft)
    origins = _assign_ids(draft)
    elements.check_curves(draft)
    draft.link_types = elements.link_types(draft)
    falling_tanks, short_curves = meaning.check_tanks(draft)
    meaning.check_rows(draft)
    written = {
        "OPTIONS": settings.options(draft),
        "TIMES": settings.times(draft),
        "REPORT": ["MESSAGES NO", "SUMMARY NO"],
        "PATTERNS": elements.patterns(draft),
        **{name: elements.table(draft, name) for name in ("CURVES", *_DEFINED_IN["node"], "PIPES")},
        "PUMPS": elements.pumps(draft),
        "VALVES": elements.valves(draft),
        **{name: elements.table(draft, name) for name in (*_DESCRIBED_IN["node"], "LEAKAGE")},
        "STATUS": elements.statuses(draft),
        "CONTROLS": controls.controls(draft),
        "RULES": controls.rules(draft),
    }
    if draft.faults:
        # EPANET is still asked about the elements, so that its findings come with ours. It is not shown what
        # refers to them: after one bad row its indices are off, and it writes outside its arrays.
        written |= {name: [] for name in (*_DESCRIBED_IN["node"], *_DESCRIBED_IN["link"], "CONTROLS", "RULES")}
    nodes, links = ({name: at for at, name in enumerate(draft.ids[kind])} for kind in ("node", "link"))
    xy = np.full((len(nodes), 2), np.nan)
    placed, points = _points(draft, "COORDINATES", nodes)
    xy[placed] = points
    bends = defaultdict(list)
    bent, points = _points(draft, "VERTICES", links)
    for link, (x, y) in zip(bent, points.tolist(), strict=True):
        bends[link].append((x, y))
    return CleanModel(
        name=draft.name,
        text="".join("\n".join([f"[{name}]", *rows, ""]) for name, rows in written.items()) + "[END]\n",
        title=draft.title[:200],
        duration=draft.duration,
        origins=origins,
        node_ids=tuple(nodes),
        link_ids=tuple(links),
        xy=xy,
        bends=dict(bends),
        node_tags=_tags(draft, "NODE", nodes),
        link_tags=_tags(draft, "LINK", links),
        notices=tuple(dict.fromkeys([*draft.notices, *_doubts(draft)])),
        falling_tanks=tuple(falling_tanks),
        short_curves=short_curves,
        faults=tuple(draft.faults),
    )


def without_line_numbers(text: str) -> str:
    """The private copy as it would be for any layout of the same file."""
    return re.sub(r" *;[0-9]+", "", text)


def _doubts(draft: Draft) -> list[str]:
    """An export can repeat one slip on thousands of rows, so only the first few of each kind are spelled out."""
    kinds = defaultdict(list)
    for line, message in sorted(draft.doubts):
        kinds[re.sub(r"'[^']*'|\"[^\"]*\"|[-+.0-9e]*[0-9]", "", message)].append((line, message))
    said = []
    for rows in kinds.values():
        said += [message for _, message in rows[:_MOST_DOUBTS]]
        if rest := [str(line) for line, _ in rows[_MOST_DOUBTS:]]:
            said[-1] += f" Likewise {count(len(rest), 'more line')}: {listing(rest)}."
    return said


def _rows(draft: Draft, kind: str) -> list[Row]:
    return [row for section in _DEFINED_IN[kind] for row in draft.sections[section]]


def _check_size(draft: Draft) -> None:
    nodes, links = len(_rows(draft, "node")), len(_rows(draft, "link"))
    if nodes > MAX_NODES or links > 2 * MAX_NODES:
        raise InputError(
            f"{draft.name}: {nodes:,} nodes and {links:,} links; the limits are {MAX_NODES:,} and "
            f"{2 * MAX_NODES:,}. Skeletonise the model, or study one zone at a time."
        )
    for missing, what in (
        (not links, "pipe"),
        (nodes == len(draft.sections["JUNCTIONS"]), "reservoir or tank"),
    ):
        if missing:
            message = f"{draft.name}: the model has no {what}. Check that the file is complete."
            draft.faults.append((0, message))
            draft.raise_faults()


def _leave_out_islands(draft: Draft) -> None:
    """EPANET cannot solve a model with junctions that no pipe joins to a reservoir or tank."""
    nodes, links, junctions = _rows(draft, "node"), _rows(draft, "link"), len(draft.sections["JUNCTIONS"])
    index = {words[0]: at for at, (_, words) in enumerate(nodes)}
    start, end = (np.array([index.get(words[at], -1) if len(words) > 2 else -1 for _, words in links]) for at in (1, 2))
    if len(index) < len(nodes) or min(start.min(), end.min()) < 0:
        return  # these faults are reported later, and islands would only be their echo
    piece = components(len(nodes), start, end)
    stranded = np.flatnonzero(~np.isin(piece, piece[junctions:])).tolist()
    if not stranded:
        return
    names = {nodes[at][1][0] for at in stranded}
    listed = [(words[0], words[1]) for _, words in draft.sections["DEMANDS"] if len(words) > 1]
    replaced = {name for name, _ in listed}
    own = [(words[0], words[2]) for _, words in nodes[:junctions] if len(words) > 2 and words[0] not in replaced]
    thirsty = {name for name, demand in own + listed if name in names and re.match("[^eE]*[1-9]", demand)}
    for island in dict.fromkeys(piece[index[name]] for name in sorted(thirsty, key=index.__getitem__)[:100]):
        members = [nodes[at] for at in np.flatnonzero(piece == island)]
        draft.fault(
            members[0][0],
            f"demand but no supply at {listing(words[0] for _, words in members)}: no link leads from there "
            "to a reservoir or tank. Connect this part, or remove it.",
        )
    draft.notices.append(f"Left out, with no demand and no supply: {listing(nodes[at][1][0] for at in stranded)}.")
    gone = {"node": names, "link": {words[0] for _, words in links if words[1] in names}}
    for kind, ids in gone.items():
        draft.left_out |= {(kind, name) for name in ids}
        for section in (*_DEFINED_IN[kind], *_DESCRIBED_IN[kind]):
            draft.sections[section] = [row for row in draft.sections[section] if row[1][0] not in ids]


def _assign_ids(draft: Draft) -> dict[str, tuple[str, int]]:
    origins: dict[str, tuple[str, int]] = {}
    for kind in _DEFINED_IN:
        ids: dict[str, str] = {}
        for line, words in _rows(draft, kind):
            name = words[0]
            if name not in ids:
                ours = ids[name] = f"{kind[0]}{len(ids)}"
                origins[ours] = (name, line)
            elif kind in _DESCRIBED_IN:
                draft.fault(line, f"{kind} {name!r} is also defined on line {origins[ids[name]][1]}. Rename one.")
        draft.ids[kind] = ids
    return origins


def _points(draft: Draft, section: str, index: dict[str, int]) -> tuple[list[int], Floats]:
    """Points of the drawing. Those of deleted elements, and broken ones, cannot affect a design."""
    rows = [words for _, words in draft.sections[section] if len(words) > 2 and words[0] in index]

    def number(word: str) -> float:
        try:
            return float(word.replace(",", "."))
        except ValueError:
            return np.nan

    points = np.array([number(word) for words in rows for word in words[1:3]]).reshape(-1, 2)
    good = (np.abs(points) < 1e15).all(axis=1)
    if not good.all():
        draft.notices.append(f"{int((~good).sum()):,} unreadable rows of [{section}] were skipped.")
    return [index[words[0]] for words, keep in zip(rows, good.tolist(), strict=True) if keep], points[good]


def _tags(draft: Draft, kind: str, index: dict[str, int]) -> dict[int, str]:
    rows = (words for _, words in draft.sections["TAGS"] if len(words) > 2 and keyword(words[0], [kind]))
    return {index[words[1]]: " ".join(words[2:]) for words in rows if words[1] in index}
