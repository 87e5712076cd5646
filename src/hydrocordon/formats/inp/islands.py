"""Islands: junctions that no link joins to a reservoir or tank. EPANET cannot solve a model that has any."""

import re

import numpy as np

from hydrocordon.basics.graph import components
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.inp.draft import DEFINED_IN, DESCRIBED_IN, Draft, Row

_NOT_ZERO = re.compile("[^eE]*[1-9]")  # such a digit before any exponent, whatever the decimal mark
_MOST_JUNCTIONS_TRACED = 100  # each island's fault takes a pass over all the nodes
_NO_NODE = -1


def leave_out_islands(draft: Draft) -> None:
    """Remove the islands from the draft. One that has demand is a fault."""
    nodes = draft.definitions("node")
    links = draft.definitions("link")
    names = [words[0] for _, words in nodes]
    index = {name: at for at, name in enumerate(names)}
    start = np.array(_end_nodes(links, index, field=1))
    end = np.array(_end_nodes(links, index, field=2))
    if len(index) < len(nodes) or _NO_NODE in start or _NO_NODE in end:
        return  # these faults are reported later, and islands would only be their echo

    piece = components(len(nodes), start, end)
    supplied_pieces = piece[len(draft.sections["JUNCTIONS"]) :]
    stranded = [names[at] for at in np.flatnonzero(~np.isin(piece, supplied_pieces))]
    if not stranded:
        return

    with_demand = _junctions_with_demand(draft)
    unsupplied = [name for name in stranded if name in with_demand]
    for island in dict.fromkeys(piece[index[name]] for name in unsupplied[:_MOST_JUNCTIONS_TRACED]):
        members = np.flatnonzero(piece == island)
        first_line, _ = nodes[members[0]]
        draft.fault(
            first_line,
            f"demand but no supply at {listing(names[at] for at in members)}: no link leads from there "
            "to a reservoir or tank. Connect this part, or remove it.",
        )
    draft.notices.append(f"Left out, with no demand and no supply: {listing(stranded)}.")
    island_nodes = set(stranded)
    _remove(draft, "node", island_nodes)
    _remove(draft, "link", {words[0] for _, words in links if words[1] in island_nodes})


def _end_nodes(links: list[Row], index: dict[str, int], field: int) -> list[int]:
    return [index.get(words[field], _NO_NODE) if len(words) > 2 else _NO_NODE for _, words in links]


def _junctions_with_demand(draft: Draft) -> set[str]:
    """A junction's rows in [DEMANDS] replace its demand in [JUNCTIONS]."""
    demands = [(words[0], words[1]) for _, words in draft.sections["DEMANDS"] if len(words) > 1]
    replaced = {name for name, _ in demands}
    for _, words in draft.sections["JUNCTIONS"]:
        if len(words) > 2 and words[0] not in replaced:
            demands.append((words[0], words[2]))
    return {name for name, demand in demands if _NOT_ZERO.match(demand)}


def _remove(draft: Draft, kind: str, ids: set[str]) -> None:
    draft.left_out |= {(kind, name) for name in ids}
    for section in (*DEFINED_IN[kind], *DESCRIBED_IN[kind]):
        draft.sections[section] = [(line, words) for line, words in draft.sections[section] if words[0] not in ids]
