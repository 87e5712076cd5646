"""Steady networks: a table of directed links, an adjacency matrix, or a NetworkX graph."""

import hashlib
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_NODES
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables import quantities
from hydrocordon.formats.tables.headers import ATTRIBUTES, ENDS, EXACT, Column
from hydrocordon.formats.tables.ids import KnownIds, counts_rows
from hydrocordon.formats.tables.rows import is_error
from hydrocordon.formats.tables.table import Table, read_table
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Network

Link = tuple[str, str, str, float | None]  # id, from, to, travel time
_LINK = Column("link linkid pipe edge", "link pipe edge", f"{ENDS} {ATTRIBUTES}")
_ID, _LABEL = Column("id"), Column("label name facilityid assetid muid")
_FROM = Column("from fromnode start startnode node1", "from start upstream us source", ATTRIBUTES)
_TO = Column("to tonode end endnode node2", "to end stop downstream ds target", ATTRIBUTES)
_TIME = Column(
    "traveltime traveltimes traveltimesec traveltimeseconds",
    "travel traveltime transit",
    "distance speed",
    vague="time",
)


def read_links(*sheets: Text) -> Network:
    table = read_table(sheets, [(_LINK, _ID, _LABEL), (_FROM,), (_TO,)], "link,from,to,travel_time", ())
    at = {"from": table.take("from", _FROM), "to": table.take("to", _TO), "link": _link_column(table)}
    timed = table.take("travel_time", _TIME)
    ends = list(table.used)[:2]
    table.settle(lambda cells: all(cells[end] for end in ends) and not cells[0].startswith(("# ", "//")))
    times: quantities.Values = [None] * len(table.rows)
    if timed is not None and any(table.cells(timed)):
        times = quantities.drop_bare_total(table, quantities.durations(table, timed), list(table.used)[:3])
        at["travel_time"] = timed
    columns = {name: table.cells(column) for name, column in at.items()}
    spelling = _whole_numbers(table, {*columns["from"], *columns["to"]})
    links: list[Link] = []
    lines: dict[str, int] = {}
    rows: dict[str, dict[str, str]] = {}
    for number, ((line, _), time) in enumerate(zip(table.rows, times, strict=True)):
        row = {name: cells[number] for name, cells in columns.items()}
        if empty := [name for name, cell in row.items() if not cell]:
            table.fault(line, f"{' and '.join(empty)} left empty. Fill it in, or remove the row.")
        elif wrong := [cell for cell in row.values() if is_error(cell)]:
            table.fault(line, f"{wrong[0]} is a formula that went wrong, and no id. Correct it.")
        elif rows.setdefault(row["link"], row) is not row and rows[row["link"]] == row:
            continue
        elif lines.setdefault(row["link"], line) != line:
            table.fault(line, f"link {row['link']!r} is also on line {lines[row['link']]}. Rename one.")
        if time is not None and time < 0:
            table.fault(line, "travel_time is negative. Swap from and to if the water runs the other way.")
        links.append((row["link"], spelling.get(row["from"], row["from"]), spelling.get(row["to"], row["to"]), time))
    raise_faults(table.messages())
    table.note_repeats(zip((line for line, _ in table.rows), columns["link"], strict=True), "count once")
    nodes = list(dict.fromkeys(node for link in links for node in link[1:3]))
    return _steady(table.name, nodes, links, [*table.finish(), *_look_alikes(nodes)])


def _link_column(table: Table) -> int | None:
    """No network can tell the real ids here, so a column called id gives way only if it counts the rows."""
    named, ids = table.fitting(_LINK, EXACT), table.fitting(_ID)
    if named and ids and not counts_rows(table.cells(ids[0])):
        raise table.refuse(f"the columns {table.titles(sorted(named + ids))} could each be the link. Keep one.")
    return table.take("link", _ID if ids and not named else _LINK if table.fitting(_LINK) else _LABEL)


def _whole_numbers(table: Table, nodes: set[str]) -> dict[str, str]:
    """4.0 is the node 4 if there is one, unless ids such as 4.1 show that the decimals mean something."""
    if any(re.fullmatch(r"[0-9]+\.[0-9]*[1-9][0-9]*", node) for node in nodes):
        return {}
    known = KnownIds({node for node in nodes if not re.fullmatch(r"[0-9]+\.0+", node)})
    spelling = {node: known.meant(node) for node in sorted(nodes)}
    table.notices += known.notices(table.name)
    return spelling


def _look_alikes(nodes: list[str]) -> list[str]:
    """A node exists by being named, so a second spelling silently breaks the network in two there."""
    spellings = defaultdict(list)
    for node in nodes:
        spellings["".join(unicodedata.normalize("NFKC", node).casefold().split()).lstrip("0")].append(node)
    twins = [" and ".join(map(ascii, names)) for names in spellings.values() if len(names) > 1]
    return [f"These ids look alike but were read as different nodes: {listing(twins)}."] if twins else []


def from_matrix(matrix: Any, node_ids: Sequence[str] | None) -> Network:
    """Each nonzero entry (i, j) is a link from i to j. Nodes are numbered from 1, as in the paper."""
    entries = sparse.csr_array(matrix, copy=True)
    size = entries.shape[0]
    nodes = [str(node) for node in (range(1, size + 1) if node_ids is None else node_ids)]
    if entries.shape != (size, size) or len(nodes) != size:
        raise InputError(f"The matrix is {entries.shape} with {len(nodes)} ids. It must be square, one id a row.")
    entries.sum_duplicates()
    pairs = ((nodes[start], nodes[end]) for start, end in zip(*entries.nonzero(), strict=True))
    return _steady("matrix", nodes, [(f"{start}->{end}", start, end, None) for start, end in pairs], [])


def from_graph(graph: Any) -> Network:
    """Edges may carry `id` and `travel_time`, and nodes `demand` and `pos`."""
    if not graph.is_directed():
        raise InputError("The graph is undirected. Pass a DiGraph whose edges point along the flow.")
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    links: list[Link] = []
    for start, end, *key, data in edges:
        name = f"{start}->{end}" + (f"#{key[0]}" if key and key[0] else "")
        # WNTR's graphs use the link's name as the key.
        name = data.get("id", key[0] if key and isinstance(key[0], str) else name)
        links.append((str(name), str(start), str(end), data.get("travel_time")))
    if any(time is not None for *_, time in links):
        raise_faults(
            f"Edge {name!r} has the travel_time {time!r}. Give every edge one in seconds, or none."
            for name, _, _, time in links
            if not (isinstance(time, int | float | np.number) and 0 <= time < math.inf)
        )
    try:
        demand = np.array([value for _, value in graph.nodes(data="demand", default=0.0)], float)
        xy = np.array([value[:2] for _, value in graph.nodes(data="pos", default=(np.nan, np.nan))], float)
    except (TypeError, ValueError):
        raise InputError("A node's demand must be a number, and its pos a pair of numbers.") from None
    return _steady(str(graph.name or "graph"), [str(node) for node in graph], links, [], np.nan_to_num(demand), xy)


def _steady(
    name: str,
    nodes: list[str],
    links: list[Link],
    notices: list[str],
    demand: Floats | None = None,
    xy: Floats | None = None,
) -> Network:
    if not links or len(nodes) > MAX_NODES:
        raise InputError(f"{name}: {len(links):,} links on {len(nodes):,} nodes. Give 1 link to {MAX_NODES:,} nodes.")
    ids = [link[0] for link in links]
    raise_faults(
        f"{name}: two {kind}s are called {twin!r}. Rename one."
        for kind, names in (("node", nodes), ("link", ids))
        for twin, times in Counter(names).items()
        if times > 1
    )
    index = {node: at for at, node in enumerate(nodes)}
    times = [float(link[3] or 0) for link in links]
    demand = np.zeros(len(nodes)) if demand is None else demand
    content = (nodes, [link[:3] for link in links], times, demand.tolist())
    return Network(
        name=name,
        digest=hashlib.sha256(ascii(content).encode()).hexdigest(),
        node_ids=tuple(nodes),
        link_ids=tuple(ids),
        node_kind=np.zeros(len(nodes), np.int8),
        link_kind=np.zeros(len(links), np.int8),
        start=np.array([index[link[1]] for link in links], np.int32),
        end=np.array([index[link[2]] for link in links], np.int32),
        volume=np.array(times),
        length=np.zeros(len(links)),
        diameter=np.zeros(len(links)),
        demand=demand,
        closed=np.zeros(len(links), bool),
        one_way=np.zeros(len(links), bool),
        xy=np.full((len(nodes), 2), np.nan) if xy is None else xy,
        notices=tuple(notices),
    )
