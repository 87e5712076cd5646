"""The tables that describe a utility: sites, consumer weights and source likelihoods."""

import re
from collections.abc import Sequence
from typing import Any

from hydrocordon.basics.errors import raise_faults, suggest
from hydrocordon.formats.tables import quantities
from hydrocordon.formats.tables.headers import ANY_ID, AT_LINK, AT_NODE, EXACT, LINK, NODE, Column
from hydrocordon.formats.tables.ids import KnownIds, counts_rows, take_ids
from hydrocordon.formats.tables.table import Table, read_table
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Populations, Site

_KINDS = {
    **dict.fromkeys(("sensor", "node", "junction", "tank", "reservoir"), "sensor"),
    **dict.fromkeys(("valve", "link", "pipe", "pump"), "valve"),
}
_NO_DEVICES = ["type", "id", "status"]  # all that installed.csv holds for a design without any
_PEOPLE = r"(?i)(?<![a-z])(pop(ulation)?|people|persons?|pers|residents?|inhabitants?)(?![a-z])"
_KINDS_OF_ID = (NODE, LINK, AT_NODE, AT_LINK)
_TYPE = Column("type kind device element", "type kind device", values=" ".join(_KINDS))
_STATUS = Column("status state", "status", values="existing required forbidden")
_COST = Column("cost costs price unitcost unitprice", "cost price capex", "centre center code id year date type basis")
_VALUES = {
    "weight": Column(
        "weight weights population",
        "weight population pop people persons resident inhabitant",
        "density growth",
        vague="value",
    ),
    "likelihood": Column(
        "likelihood likelihoods probability", "likelihood probability prob chance", vague="weight value"
    ),
}


def parse_sites(sheets: Sequence[Text], network: Network, faults: list[str], notices: list[str]) -> list[Site]:
    """Faults of form are added to `faults`. Those of content are found, by line, when the sites are priced."""
    if [re.findall(r"\w+", sheet.content) for sheet in sheets] == [_NO_DEVICES]:
        notices.append(f"{sheets[0].name} lists no devices.")
        return []
    known = {"sensor": KnownIds(network.node_index), "valve": KnownIds(network.link_index)}
    either = KnownIds({*network.node_ids, *network.link_ids})
    required = [(ANY_ID, *_KINDS_OF_ID), (_COST, _STATUS)]
    table = read_table(sheets, required, "type,id,cost,status", either)
    cost, status, kind = table.take("cost", _COST), table.take("status", _STATUS), table.take("type", _TYPE)
    if kind is not None and not _KINDS.keys() & set(map(str.lower, table.cells(kind))):  # the utility's own types
        del table.used[kind]
        kind = None
    columns = _site_columns(table, known, either, typed=kind is not None)
    table.settle(lambda cells: any(cells[at] in either for at in columns.values()))
    unread = [at for at in range(len(table.headers)) if at not in table.used and quantities.has_money(table, at)]
    if cost is None and unread:
        raise table.refuse(f"{table.titles(unread)} holds money. If it is the price, call it cost; if not, remove it.")
    if cost is None and status is None:
        raise table.refuse("no column holds a cost, or a status of existing, required or forbidden. Add one.")
    costs: quantities.Values = [None] * len(table.rows)
    if cost is not None:
        costs = quantities.drop_bare_total(table, quantities.prices(table, cost), list(columns.values()))
    sites, lines = [], []
    for (line, cells), price, state, word in zip(
        table.rows, costs, table.cells(status), table.cells(kind), strict=True
    ):
        named = {role: cells[at] for role, at in columns.items() if cells[at]}
        if site := _site(table, line, named, word.lower(), network, known):
            terms: Any = state.lower() or None
            sites.append(Site(*site, price, terms, table.place(line)))
            lines.append((line, " ".join(site)))
    table.note_repeats(lines, "count as one site")
    faults += table.messages()
    notices += [*table.finish(), *(notice for ids in known.values() for notice in ids.notices(table.name))]
    return sites


def _site_columns(table: Table, known: dict[str, KnownIds], either: KnownIds, typed: bool) -> dict[str, int]:
    """The positions of `node`, `link` and `id`. Each row fills one of them, or is a row of a WNTR valve layer."""
    columns = {}
    for name, ids, ours in (("node", known["sensor"], (NODE, AT_NODE)), ("link", known["valve"], (LINK, AT_LINK))):
        if any(map(table.fitting, ours)):
            rest = [at for at in range(len(table.headers)) if not any(at in table.fitting(kind) for kind in ours)]
            columns[name] = take_ids(table, name, ids, ours, rest)
    # A column of the utility's own numbers for its hydrants or valves gives way to one of the model's ids.
    hollow = [name for name, at in columns.items() if at is None or not any(cell in either for cell in table.cells(at))]
    vague = [at for at in table.fitting(ANY_ID) if any(cell in either for cell in table.cells(at))]
    # So does one such as Nearest node, unless the ids beside it may be row numbers.
    whole = [at for at in vague if all(cell in either for cell in table.cells(at))]
    for name, at in columns.items():
        if (
            at is not None
            and whole
            and name not in hollow
            and not any(kind.fit(table.headers[at]) == EXACT for kind in _KINDS_OF_ID)
        ):
            if not counts_rows(table.cells(whole[0])):
                hollow.append(name)
            elif typed:
                raise table.refuse(f"the columns {table.titles([whole[0], at])} could each hold the ids. Keep one.")
    if len(hollow) < len(columns) or (vague and not all(counts_rows(table.cells(at)) for at in vague)):
        for name in hollow:
            table.used = {at: role for at, role in table.used.items() if role != name}
            del columns[name]
    if not columns or not all(counts_rows(table.cells(at)) for at in vague):
        columns["id"] = take_ids(table, "id", either, (), [at for kind in _KINDS_OF_ID for at in table.fitting(kind)])
    return {name: at for name, at in columns.items() if at is not None}


def _site(
    table: Table, line: int, named: dict[str, str], word: str, network: Network, known: dict[str, KnownIds]
) -> tuple[Any, str] | None:
    if {"node", "link"} == set(named):
        link = network.link_index.get(known["valve"].meant(named["link"]))
        node = network.node_index.get(known["sensor"].meant(named["node"]))
        if link is not None and node in (network.start[link], network.end[link]):
            del named["link" if _KINDS.get(word) == "sensor" else "node"]
            if not word:
                table.notices.append(f"{table.name}: a row with a link and one of its ends was read as a valve.")
    if len(set(named.values())) != 1 or {"node", "link"} <= set(named):
        both = " and ".join(f"the {role} {name!r}" for role, name in named.items()) or "none"
        table.fault(line, f"a row must name exactly one node or link, and this names {both}. Correct it.")
        return None
    role, name = next(iter(named.items()))
    if (kind := _KINDS.get(word or role, word or role)) != "id":
        return kind, known[kind].meant(name) if kind in known else name
    kinds = [kind for kind, ids in known.items() if name in ids.ids] or [kind for kind in known if name in known[kind]]
    if len(kinds) > 1:
        table.fault(line, f"{name!r} is both a node and a link. Add a type column that says sensor or valve.")
    elif not kinds:
        near = suggest(name, [*network.node_ids, *network.link_ids], len(table.faults))
        table.fault(line, f"there is no node or link {name!r}.{near}")
    return (kinds[0], known[kinds[0]].meant(name)) if len(kinds) == 1 else None


def parse_values(sheets: Sequence[Text], network: Network, column: str, notices: list[str]) -> dict[str, float]:
    """A weight or a likelihood for each node in the file. The weights of one node add up, as its connections do."""
    known = KnownIds(network.node_index)
    table = read_table(sheets, [(NODE, AT_NODE, ANY_ID), (_VALUES[column],)], f"node,{column}", known)
    at = table.take(column, _VALUES[column])
    ids = take_ids(table, "node", known, (NODE, AT_NODE), table.fitting(LINK))
    if at is None or ids is None:
        raise table.refuse(f"one column must hold nodes, and another their {column}. Call them node and {column}.")
    table.settle(lambda cells: cells[ids] in known)
    numbers = quantities.drop_bare_total(table, quantities.shares(table, at), [ids])
    values: dict[str, float] = {}
    if column == "weight":
        numbers = _once_if_merged(table, at, ids, numbers)
        if people := _people_in_a_unit(table, at):
            values, numbers = Populations(), [number and number * people for number in numbers]
    lines: dict[str, int] = {}
    for (line, cells), value in zip(table.rows, numbers, strict=True):
        node = known.meant(cells[ids])
        if node not in network.node_index:
            table.fault(line, f"there is no node {node!r}.{suggest(node, network.node_ids, len(table.faults))}")
        if not cells[at] or (value is not None and value < 0):
            table.fault(line, f"the {column} of {node!r} is empty or negative. Give 0 or more.")
        elif value is not None and column == "weight":
            values[node] = values.get(node, 0.0) + value
        elif value is not None and values.setdefault(node, value) != value:
            table.fault(line, f"{node!r} has another {column} on line {lines[node]}. Keep one.")
        lines.setdefault(node, line)
    raise_faults(table.messages())
    outcome = "their weights were added up" if column == "weight" else "count once"
    table.note_repeats(((line, known.meant(cells[ids])) for line, cells in table.rows), outcome)
    notices += [*table.finish(), *known.notices(table.name)]
    return values


def _once_if_merged(table: Table, at: int, ids: int, weights: quantities.Values) -> quantities.Values:
    """Weights add up, so one that is merged down several rows must not count for each."""
    nodes, repeated = {line: cells[ids] for line, cells in table.rows}, set[int]()
    for cell in table.merged_in(at):
        lines = [line for line in cell.lines if line in nodes]
        repeated.update(lines[1:])
        if len({nodes[line] for line in lines}) > 1:
            remedy = "Unmerge them, and give each node its own."
            table.fault(lines[0], f"the merged cells {cell.name} could be a total, or each node's weight. {remedy}")
    return [0.0 if line in repeated else weight for line, weight in zip(nodes, weights, strict=True)]


def _people_in_a_unit(table: Table, at: int) -> int:
    """How many people a weight of 1 stands for, or 0 if the column does not count people."""
    title, cells = f"{' '.join(table.headers[at].words)} {table.units[at]}", " ".join(table.cells(at))
    if not re.search(_PEOPLE, f"{title} {cells}") or re.search(r"(?i)%|pct\b|percent|share", f"{title} {cells}"):
        return 0
    return 1000 if re.search(r"(?i)thousand|000|\bk\b", title) else 1
