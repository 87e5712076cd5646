"""The tables that describe a utility: sites, names, consumer weights and source likelihoods."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hydrocordon.basics.errors import raise_faults, suggest
from hydrocordon.formats.tables import quantities
from hydrocordon.formats.tables.headers import ANY_ID, ID_COLUMNS, LINK, ColumnSpec
from hydrocordon.formats.tables.ids import KnownIds, take_ids
from hydrocordon.formats.tables.layout import read_table
from hydrocordon.formats.tables.names import NAME, NamedRow, collect_names, take_names
from hydrocordon.formats.tables.site_columns import NODE_AND_LINK_COLUMNS, take_site_columns
from hydrocordon.formats.tables.table import InputTable
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Populations, Site

# The device that a word means, in a column of types or as the role of a column of ids.
_DEVICES = {
    **dict.fromkeys(("sensor", "node", "junction", "tank", "reservoir"), "sensor"),
    **dict.fromkeys(("valve", "link", "pipe", "pump"), "valve"),
}
_PLACES = {"sensor": "node", "valve": "link"}
_NO_DEVICES = ["type", "id", "status"]  # all that installed.csv holds for a design without any
_TYPE = ColumnSpec(names="type kind device element", keywords="type kind device", values=" ".join(_DEVICES))
_STATUS = ColumnSpec(names="status state", keywords="status", values="existing required forbidden manual")
_COST = ColumnSpec(
    names="cost costs price unitcost unitprice",
    keywords="cost price capex",
    unless="centre center code id year date type basis",
)
_VALUE_COLUMNS = {
    "weight": ColumnSpec(
        names="weight weights population",
        keywords="weight population pop people persons resident inhabitant",
        unless="density growth",
        vague_names="value",
    ),
    "likelihood": ColumnSpec(
        names="likelihood likelihoods probability",
        keywords="likelihood probability prob chance",
        vague_names="weight value",
    ),
}
_PEOPLE = re.compile(r"(?i)(?<![a-z])(pop(ulation)?|people|persons?|pers|residents?|inhabitants?)(?![a-z])")
_SHARE = re.compile(r"(?i)%|pct\b|percent|share")
_IN_THOUSANDS = re.compile(r"(?i)thousand|000|\bk\b")


class SiteList(NamedTuple):
    """What a table of sites says."""

    sites: list[Site]
    currency: str = ""  # of its prices, if it names one
    names: Mapping[str, str] = {}


def parse_sites(sheets: Sequence[Text], network: Network, faults: list[str], notices: list[str]) -> SiteList:
    """Read a table of sites, with their prices and statuses.

    Faults of form are added to `faults`. Those of content are found, by line, when the sites are priced.
    """
    if len(sheets) == 1 and re.findall(r"\w+", sheets[0].content) == _NO_DEVICES:
        notices.append(f"{sheets[0].name} lists no devices.")
        return SiteList([])
    known = {"sensor": KnownIds(network.node_index), "valve": KnownIds(network.link_index)}
    either = KnownIds({*network.node_ids, *network.link_ids})
    table = read_table(sheets, [(ANY_ID, *NODE_AND_LINK_COLUMNS), (_COST, _STATUS)], "type,id,cost,status", either)
    cost_at = table.take("cost", _COST)
    status_at = table.take("status", _STATUS)
    type_at = _take_types(table)
    name_at = take_names(table, either)
    id_columns = take_site_columns(table, known["sensor"], known["valve"], either, has_types=type_at is not None)
    table.skip_comments_and_totals(lambda cells: any(cells[at] in either for at in id_columns.values()))

    costs: quantities.Values
    if cost_at is None:
        _check_without_costs(table, has_statuses=status_at is not None)
        costs = [None] * len(table.rows)
    else:
        costs = quantities.drop_bare_total(table, quantities.prices(table, cost_at), list(id_columns.values()))

    sites = []
    site_lines = []
    named_rows = []
    rows = zip(table.rows, costs, table.cells(status_at), table.cells(type_at), strict=True)
    for (line, cells), cost, status_cell, type_cell in rows:
        named = {role: cells[at] for role, at in id_columns.items() if cells[at]}
        found = _device_and_id(table, line, named, type_cell.lower(), network, known)
        if found is None:
            continue
        device, site_id = found
        status: Any = status_cell.lower() or None
        sites.append(Site(kind=device, id=site_id, cost=cost, status=status, origin=table.place(line)))
        site_lines.append((line, f"{device} {site_id}"))
        if name_at is not None and device in _PLACES:
            named_rows.append(NamedRow(line, _PLACES[device], site_id, cells[name_at]))
    names = collect_names(table, named_rows, strict=False)
    table.note_repeats(site_lines, "count as one site")
    faults += table.fault_messages()
    notices += table.all_notices()
    for ids in known.values():
        notices += ids.notices(table.name)
    return SiteList(sites, "" if cost_at is None else quantities.column_currency(table, cost_at), names)


def parse_names(sheets: Sequence[Text], network: Network, notices: list[str]) -> dict[str, str]:
    """Read a table of ids and their names, for `Problem.names`."""
    known = {"sensor": KnownIds(network.node_index), "valve": KnownIds(network.link_index)}
    either = KnownIds({*network.node_ids, *network.link_ids})
    table = read_table(sheets, [(ANY_ID, *NODE_AND_LINK_COLUMNS), (NAME,)], "id,name", either)
    name_at = table.take("name", NAME)
    type_at = _take_types(table)
    id_columns = take_site_columns(table, known["sensor"], known["valve"], either, has_types=type_at is not None)
    if name_at is None or not id_columns:
        raise table.header_error("one column must hold ids, and another their names. Call them id and name.")
    table.skip_comments_and_totals(lambda cells: any(cells[at] in either for at in id_columns.values()))

    named_rows = []
    for (line, cells), type_cell in zip(table.rows, table.cells(type_at), strict=True):
        ids = {role: cells[at] for role, at in id_columns.items() if cells[at]}
        found = _device_and_id(table, line, ids, type_cell.lower(), network, known)
        if found is None:
            continue
        device, place = found
        if device not in _PLACES:
            table.fault(line, f"the type {type_cell!r} is unknown. Write node or link.")
        elif place not in known[device].ids:
            hint = suggest(place, known[device].ids, len(table.faults))
            table.fault(line, f"there is no {_PLACES[device]} {place!r}.{hint}")
        else:
            named_rows.append(NamedRow(line, _PLACES[device], place, cells[name_at]))
    names = collect_names(table, named_rows, strict=True)
    raise_faults(table.fault_messages())
    if not names:
        table.notices.append(f"{table.name}: the column {table.titles([name_at])} holds no name.")
    notices += table.all_notices()
    for known_ids in known.values():
        notices += known_ids.notices(table.name)
    return names


def _take_types(table: InputTable) -> int | None:
    """The column that says whether a row is about a node or a link, if there is one."""
    at = table.take("type", _TYPE)
    if at is not None and not table.holds_a_value_of(_TYPE, at):  # the utility's own types, such as PVC
        del table.used[at]
        return None
    return at


def _check_without_costs(table: InputTable, has_statuses: bool) -> None:
    """A table with no column of costs must give statuses, and hold no prices that would be dropped in silence."""
    with_money = [at for at in table.unused() if quantities.has_money(table, at)]
    if with_money:
        titles = table.titles(with_money)
        raise table.header_error(f"{titles} holds money. If it is the price, call it cost; if not, remove it.")
    if not has_statuses:
        raise table.header_error(
            "no column holds a cost, or a status of existing, required, forbidden or manual. Add one."
        )


def _device_and_id(
    table: InputTable, line: int, named: dict[str, str], type_word: str, network: Network, known: dict[str, KnownIds]
) -> tuple[Any, str] | None:
    """The site that a row means, or None after a fault. `named` holds the row's ids, by the role of their column."""
    if set(named) == {"node", "link"} and _is_end_of_link(named["node"], named["link"], network, known):
        role = "node" if _DEVICES.get(type_word) == "sensor" else "link"
        named = {role: named[role]}
        if not type_word:
            table.notices.append(f"{table.name}: a row with a link and one of its ends was read as a valve.")
    if len(set(named.values())) != 1 or ("node" in named and "link" in named):
        given = " and ".join(f"the {role} {name!r}" for role, name in named.items()) or "none"
        table.fault(line, f"a row must name exactly one node or link, and this names {given}. Correct it.")
        return None

    role, name = next(iter(named.items()))
    word = type_word or role
    if word in _DEVICES:
        device = _DEVICES[word]
        return device, known[device].meant(name)
    if word != "id":
        return word, name  # an unknown type is reported when the sites are priced

    # Only the id can tell, and one that is written exactly as in the network counts first.
    devices = [device for device, ids in known.items() if name in ids.ids]
    if not devices:
        devices = [device for device, ids in known.items() if name in ids]
    if len(devices) == 1:
        return devices[0], known[devices[0]].meant(name)
    if devices:
        table.fault(line, f"{name!r} is both a node and a link. Add a type column that says sensor or valve.")
    else:
        hint = suggest(name, [*network.node_ids, *network.link_ids], len(table.faults))
        table.fault(line, f"there is no node or link {name!r}.{hint}")
    return None


def _is_end_of_link(node_cell: str, link_cell: str, network: Network, known: dict[str, KnownIds]) -> bool:
    """Whether a row gives a link and one of its ends, as WNTR's valve layers do."""
    link = network.link_index.get(known["valve"].meant(link_cell))
    node = network.node_index.get(known["sensor"].meant(node_cell))
    return link is not None and node in (network.start[link], network.end[link])


def parse_values(
    sheets: Sequence[Text], network: Network, column: str, notices: list[str], names: dict[str, str] | None = None
) -> dict[str, float]:
    """Read a weight or a likelihood for each node in the file. A node's weights add up, as its connections do.

    If `names` is given, those in the file's column `name` are added to it.
    """
    known = KnownIds(network.node_index)
    value_column = _VALUE_COLUMNS[column]
    table = read_table(sheets, [(*ID_COLUMNS["node"], ANY_ID), (value_column,)], f"node,{column}", known)
    value_at = table.take(column, value_column)
    name_at = None if names is None else take_names(table, known)
    node_at = take_ids(table, "node", known, ID_COLUMNS["node"], excluded=table.fitting(LINK))
    if value_at is None or node_at is None:
        raise table.header_error(
            f"one column must hold nodes, and another their {column}. Call them node and {column}."
        )
    table.skip_comments_and_totals(lambda cells: cells[node_at] in known)

    numbers = quantities.drop_bare_total(table, quantities.shares(table, value_at), [node_at])
    values: dict[str, float] = {}
    is_weight = column == "weight"
    if is_weight:
        numbers = _count_merged_once(table, value_at, node_at, numbers)
        people = _people_per_unit(table, value_at)
        if people is not None:
            values = Populations()
            numbers = [None if number is None else number * people for number in numbers]

    nodes = [known.meant(cell) for cell in table.cells(node_at)]
    first_line: dict[str, int] = {}
    for (line, cells), node, number in zip(table.rows, nodes, numbers, strict=True):
        first_line.setdefault(node, line)
        if node not in network.node_index:
            hint = suggest(node, network.node_ids, len(table.faults))
            table.fault(line, f"there is no node {node!r}.{hint}")
        if not cells[value_at] or (number is not None and number < 0):
            table.fault(line, f"the {column} of {node!r} is empty or negative. Give 0 or more.")
        elif number is None:
            continue  # its fault has been noted
        elif is_weight:
            values[node] = values.get(node, 0.0) + number
        elif node not in values:
            values[node] = number
        elif values[node] != number:
            table.fault(line, f"{node!r} has another {column} on line {first_line[node]}. Keep one.")
    raise_faults(table.fault_messages())

    if names is not None and name_at is not None:
        rows = zip(table.lines(), nodes, table.cells(name_at), strict=True)
        names |= collect_names(table, (NamedRow(line, "node", node, name) for line, node, name in rows), strict=False)
    outcome = "their weights were added up" if is_weight else "count once"
    table.note_repeats(zip(table.lines(), nodes, strict=True), outcome)
    notices += table.all_notices()
    notices += known.notices(table.name)
    return values


def _count_merged_once(
    table: InputTable, weight_at: int, node_at: int, weights: quantities.Values
) -> quantities.Values:
    """Weights add up, so one that is merged down several rows must not count for each."""
    node_on = {line: cells[node_at] for line, cells in table.rows}
    repeated_on = set()
    for cell in table.merged_in(weight_at):
        lines = [line for line in cell.lines if line in node_on]
        repeated_on.update(lines[1:])
        if len({node_on[line] for line in lines}) > 1:
            remedy = "Unmerge them, and give each node its own."
            table.fault(lines[0], f"the merged cells {cell.name} could be a total, or each node's weight. {remedy}")
    return [0.0 if line in repeated_on else weight for line, weight in zip(table.lines(), weights, strict=True)]


def _people_per_unit(table: InputTable, at: int) -> int | None:
    """How many people a weight of 1 stands for, or None if the column does not count people."""
    title = f"{' '.join(table.headers[at].words)} {table.units[at]}"
    whole_column = f"{title} {' '.join(table.cells(at))}"
    if not _PEOPLE.search(whole_column) or _SHARE.search(whole_column):
        return None
    return 1000 if _IN_THOUSANDS.search(title) else 1
