"""Steady networks: a table of directed links, an adjacency matrix, or a NetworkX graph."""

import hashlib
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_NODES
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables import quantities
from hydrocordon.formats.tables.headers import ATTRIBUTES, ENDS, EXACT, ColumnSpec
from hydrocordon.formats.tables.ids import KnownIds, counts_rows
from hydrocordon.formats.tables.layout import read_table
from hydrocordon.formats.tables.rows import is_formula_error
from hydrocordon.formats.tables.table import InputTable
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Network

_LINK = ColumnSpec(names="link linkid pipe edge", keywords="link pipe edge", unless=f"{ENDS} {ATTRIBUTES}")
_ID = ColumnSpec(names="id")
_LABEL = ColumnSpec(names="label name facilityid assetid muid")
_FROM = ColumnSpec(
    names="from fromnode start startnode node1", keywords="from start upstream us source", unless=ATTRIBUTES
)
_TO = ColumnSpec(names="to tonode end endnode node2", keywords="to end stop downstream ds target", unless=ATTRIBUTES)
_TRAVEL_TIME = ColumnSpec(
    names="traveltime traveltimes traveltimesec traveltimeseconds",
    keywords="travel traveltime transit",
    unless="distance speed",
    vague_names="time",
)
_ZERO_DECIMALS = re.compile(r"[0-9]+\.0+")  # 4.0
_TRUE_DECIMALS = re.compile(r"[0-9]+\.[0-9]*[1-9][0-9]*")  # 4.1


class _DirectedLink(NamedTuple):
    id: str
    start: str
    end: str
    travel_time: float | None  # seconds


def read_links(*sheets: Text) -> Network:
    """Make a network from the one sheet that lists links, with their ends and perhaps their travel times."""
    table = read_table(sheets, [(_LINK, _ID, _LABEL), (_FROM,), (_TO,)], "link,from,to,travel_time", ())
    positions = {"from": table.take("from", _FROM), "to": table.take("to", _TO), "link": _take_link_column(table)}
    time_at = table.take("travel_time", _TRAVEL_TIME)
    taken = list(table.used)
    end_columns = taken[:2]
    id_columns = taken[:3]

    def is_link(cells: list[str]) -> bool:
        return all(cells[at] for at in end_columns) and not cells[0].startswith(("# ", "//"))

    table.skip_comments_and_totals(is_link)
    times: quantities.Values = [None] * len(table.rows)
    if time_at is not None and any(table.cells(time_at)):
        times = quantities.drop_bare_total(table, quantities.durations(table, time_at), id_columns)
        positions["travel_time"] = time_at
    columns = {name: table.cells(at) for name, at in positions.items()}

    links = _links_in_rows(table, columns, times)
    raise_faults(table.fault_messages())
    table.note_repeats(zip(table.lines(), columns["link"], strict=True), "count once")
    nodes = list(dict.fromkeys(node for link in links for node in (link.start, link.end)))
    return _steady_network(table.name, nodes, links, notices=[*table.all_notices(), *_look_alike_notices(nodes)])


def _take_link_column(table: InputTable) -> int | None:
    """No network can tell the real ids here, so a column called id gives way only if it counts the rows."""
    called_link = table.fitting(_LINK, EXACT)
    called_id = table.fitting(_ID)
    if called_link and called_id and not counts_rows(table.cells(called_id[0])):
        titles = table.titles(sorted(called_link + called_id))
        raise table.header_error(f"the columns {titles} could each be the link. Keep one.")
    if called_id and not called_link:
        return table.take("link", _ID)
    if table.fitting(_LINK):
        return table.take("link", _LINK)
    return table.take("link", _LABEL)


def _links_in_rows(table: InputTable, columns: dict[str, list[str]], times: quantities.Values) -> list[_DirectedLink]:
    """A link for each row, but for one that only repeats another. Faults are noted in the table."""
    spelling = _node_spellings(table, {*columns["from"], *columns["to"]})
    links = []
    first_seen: dict[str, tuple[int, dict[str, str]]] = {}  # a link's id: its first line and row
    for number, (line, time) in enumerate(zip(table.lines(), times, strict=True)):
        row = {name: cells[number] for name, cells in columns.items()}
        link_id = row["link"]
        empty = [name for name, cell in row.items() if not cell]
        errors = [cell for cell in row.values() if is_formula_error(cell)]
        if empty:
            table.fault(line, f"{' and '.join(empty)} left empty. Fill it in, or remove the row.")
        elif errors:
            table.fault(line, f"{errors[0]} is a formula that went wrong, and no id. Correct it.")
        elif link_id in first_seen:
            first_line, first_row = first_seen[link_id]
            if row == first_row:
                continue
            table.fault(line, f"link {link_id!r} is also on line {first_line}. Rename one.")
        else:
            first_seen[link_id] = (line, row)
        if time is not None and time < 0:
            table.fault(line, "travel_time is negative. Swap from and to if the water runs the other way.")
        links.append(_DirectedLink(link_id, spelling[row["from"]], spelling[row["to"]], time))
    return links


def _node_spellings(table: InputTable, cells: set[str]) -> dict[str, str]:
    """The node that each cell means. 4.0 is the node 4 if there is one, unless ids such as 4.1 use their decimals."""
    if any(_TRUE_DECIMALS.fullmatch(cell) for cell in cells):
        return {cell: cell for cell in cells}
    known = KnownIds({cell for cell in cells if not _ZERO_DECIMALS.fullmatch(cell)})
    spelling = {cell: known.meant(cell) for cell in sorted(cells)}
    table.notices += known.notices(table.name)
    return spelling


def _look_alike_notices(nodes: list[str]) -> list[str]:
    """A node exists by being named, so a second spelling silently breaks the network in two there."""
    by_look = defaultdict(list)
    for node in nodes:
        folded = unicodedata.normalize("NFKC", node).casefold()
        look = "".join(folded.split()).lstrip("0")
        by_look[look].append(node)
    alike = [" and ".join(map(ascii, names)) for names in by_look.values() if len(names) > 1]
    if not alike:
        return []
    return [f"These ids look alike but were read as different nodes: {listing(alike)}."]


def from_matrix(matrix: Any, node_ids: Sequence[str] | None) -> Network:
    """Make a network with a link from i to j for each nonzero entry (i, j). Nodes count from 1, as in the paper."""
    entries = sparse.csr_array(matrix, copy=True)
    size = entries.shape[0]
    names = range(1, size + 1) if node_ids is None else node_ids
    nodes = [str(name) for name in names]
    if entries.shape != (size, size) or len(nodes) != size:
        raise InputError(f"The matrix is {entries.shape} with {len(nodes)} ids. It must be square, one id a row.")
    entries.sum_duplicates()
    links = []
    for row, column in zip(*entries.nonzero(), strict=True):
        start = nodes[row]
        end = nodes[column]
        links.append(_DirectedLink(f"{start}->{end}", start, end, None))
    return _steady_network("matrix", nodes, links)


def from_graph(graph: Any) -> Network:
    """Make a network from a directed graph. Edges may carry `id` and `travel_time`, and nodes `demand` and `pos`."""
    if not graph.is_directed():
        raise InputError("The graph is undirected. Pass a DiGraph whose edges point along the flow.")
    if graph.is_multigraph():
        links = [_edge_link(start, end, key, data) for start, end, key, data in graph.edges(keys=True, data=True)]
    else:
        links = [_edge_link(start, end, None, data) for start, end, data in graph.edges(data=True)]
    if any(link.travel_time is not None for link in links):
        raise_faults(
            f"Edge {link.id!r} has the travel_time {link.travel_time!r}. Give every edge one in seconds, or none."
            for link in links
            if not _is_travel_time(link.travel_time)
        )
    try:
        demand = np.array([value for _, value in graph.nodes(data="demand", default=0.0)], float)
        xy = np.array([value[:2] for _, value in graph.nodes(data="pos", default=(np.nan, np.nan))], float)
    except (TypeError, ValueError):
        raise InputError("A node's demand must be a number, and its pos a pair of numbers.") from None
    nodes = [str(node) for node in graph]
    return _steady_network(str(graph.name or "graph"), nodes, links, demand=np.nan_to_num(demand), xy=xy)


def _edge_link(start: object, end: object, key: object, data: dict[str, Any]) -> _DirectedLink:
    """`key` tells parallel edges apart in a multigraph."""
    if isinstance(key, str):  # WNTR's graphs use the link's name as the key
        default_id = key
    elif key:
        default_id = f"{start}->{end}#{key}"
    else:
        default_id = f"{start}->{end}"
    return _DirectedLink(str(data.get("id", default_id)), str(start), str(end), data.get("travel_time"))


def _is_travel_time(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(0 <= value < math.inf)


def _steady_network(
    name: str,
    nodes: list[str],
    links: list[_DirectedLink],
    *,
    notices: Sequence[str] = (),
    demand: Floats | None = None,
    xy: Floats | None = None,
) -> Network:
    """A network with no hydraulic model, in which a link's volume stands for its travel time."""
    if not links or len(nodes) > MAX_NODES:
        raise InputError(f"{name}: {len(links):,} links on {len(nodes):,} nodes. Give 1 link to {MAX_NODES:,} nodes.")
    link_ids = [link.id for link in links]
    faults = []
    for kind, ids in (("node", nodes), ("link", link_ids)):
        repeated = [element for element, uses in Counter(ids).items() if uses > 1]
        faults += [f"{name}: two {kind}s are called {element!r}. Rename one." for element in repeated]
    raise_faults(faults)

    if demand is None:
        demand = np.zeros(len(nodes))
    if xy is None:
        xy = np.full((len(nodes), 2), np.nan)
    index = {node: at for at, node in enumerate(nodes)}
    times = [float(link.travel_time or 0) for link in links]
    # Saved designs hold the digest, so these must stay plain lists and tuples, in this order.
    content = (nodes, [(link.id, link.start, link.end) for link in links], times, demand.tolist())
    return Network(
        name=name,
        digest=hashlib.sha256(ascii(content).encode()).hexdigest(),
        node_ids=tuple(nodes),
        link_ids=tuple(link_ids),
        node_kind=np.zeros(len(nodes), np.int8),
        link_kind=np.zeros(len(links), np.int8),
        start=np.array([index[link.start] for link in links], np.int32),
        end=np.array([index[link.end] for link in links], np.int32),
        volume=np.array(times),
        length=np.zeros(len(links)),
        diameter=np.zeros(len(links)),
        demand=demand,
        closed=np.zeros(len(links), bool),
        one_way=np.zeros(len(links), bool),
        xy=xy,
        notices=tuple(notices),
    )
