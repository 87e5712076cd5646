"""[COORDINATES], [VERTICES] and [TAGS], which EPANET is never shown."""

from collections import defaultdict

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.formats.inp.draft import Draft, is_keyword

_LARGEST_COORDINATE = 1e15  # no map reaches so far


def node_positions(draft: Draft, node_index: dict[str, int]) -> Floats:
    """Each node's x and y, or NaN where the file gives none."""
    xy = np.full((len(node_index), 2), np.nan)
    nodes, points = _read_points(draft, "COORDINATES", node_index)
    xy[nodes] = points
    return xy


def link_bends(draft: Draft, link_index: dict[str, int]) -> dict[int, list[tuple[float, float]]]:
    """The points between its ends through which a link is drawn, for each link that has any."""
    bends = defaultdict(list)
    links, points = _read_points(draft, "VERTICES", link_index)
    for link, (x, y) in zip(links, points.tolist(), strict=True):
        bends[link].append((x, y))
    return dict(bends)


def tags(draft: Draft, kind: str, index: dict[str, int]) -> dict[int, str]:
    """The tag of each element that has one. `kind` is NODE or LINK."""
    found = {}
    for _, words in draft.sections["TAGS"]:
        if len(words) > 2 and is_keyword(words[0], kind) and words[1] in index:
            found[index[words[1]]] = " ".join(words[2:])
    return found


def _read_points(draft: Draft, section: str, index: dict[str, int]) -> tuple[list[int], Floats]:
    """Each row's element and point. Those of deleted elements, and broken ones, cannot affect a design."""
    rows = [words for _, words in draft.sections[section] if len(words) > 2 and words[0] in index]
    points = np.array([_coordinate(word) for words in rows for word in words[1:3]]).reshape(-1, 2)
    readable = (np.abs(points) < _LARGEST_COORDINATE).all(axis=1)
    skipped = np.count_nonzero(~readable)
    if skipped:
        draft.notices.append(f"{skipped:,} unreadable rows of [{section}] were skipped.")
    elements = [index[words[0]] for words, keep in zip(rows, readable.tolist(), strict=True) if keep]
    return elements, points[readable]


def _coordinate(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return np.nan
