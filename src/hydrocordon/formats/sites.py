"""The CSV files that describe a utility: sites, consumer weights and source likelihoods."""

from typing import Any

from hydrocordon.formats.table import ID_HEADERS, Table, read_table
from hydrocordon.formats.text import Text
from hydrocordon.model.errors import raise_faults, suggest
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Site

_KINDS = {
    **dict.fromkeys(("sensor", "node", "junction", "tank", "reservoir"), "sensor"),
    **dict.fromkeys(("valve", "link", "pipe", "pump"), "valve"),
}
_SITE_COLUMNS = {
    "type": ("type", "kind", "device", "element"),
    "id": ("id", "site", "siteid"),
    "node": ("node", "nodeid", "sensor"),
    "link": ("link", "linkid", "valve"),
    "cost": ("cost", "price"),
    "status": ("status", "state"),
}
_VALUE_HEADERS = {
    "weight": ("weight", "weights", "population", "value"),
    "likelihood": ("likelihood", "likelihoods", "probability", "weight", "value"),
}


def parse_sites(text: Text, network: Network, faults: list[str], notices: list[str]) -> list[Site]:
    """Faults of form are added to `faults`. Those of content are found, by line, when the sites are priced."""
    table = read_table(text, _SITE_COLUMNS, [["id", "node", "link"], ["cost", "status"]], "type,id,cost,status")
    sites = []
    for (line, row), cost in zip(table.rows, table.numbers("cost"), strict=True):
        if site := _site(table, line, row, network):
            status: Any = row.get("status", "").lower() or None
            sites.append(Site(site[0], site[1], cost, status, table.place(line)))
    faults += table.messages()
    notices += table.notices
    return sites


def _site(table: Table, line: int, row: dict[str, str], network: Network) -> tuple[Any, str] | None:
    named = [column for column in ("id", "node", "link") if row.get(column)]
    if len(named) != 1:
        table.fault(line, "a row must name exactly one node or link.")
        return None
    name, kind = row[named[0]], (row.get("type") or named[0]).lower()
    if kind != "id":
        return _KINDS.get(kind, kind), name
    is_node, is_link = name in network.node_index, name in network.link_index
    if is_node and is_link:
        table.fault(line, f"{name!r} is both a node and a link. Add a type column that says sensor or valve.")
    elif not is_node and not is_link:
        near = suggest(name, [*network.node_ids, *network.link_ids], len(table.faults))
        table.fault(line, f"there is no node or link {name!r}.{near}")
    return None if is_node == is_link else ("sensor" if is_node else "valve", name)


def parse_values(text: Text, network: Network, column: str, notices: list[str]) -> dict[str, float]:
    """A weight or a likelihood for each node in the file."""
    columns = {"node": [header for header in ID_HEADERS if header != "name"], column: _VALUE_HEADERS[column]}
    table = read_table(text, columns, [["node"], [column]], f"node,{column}")
    values: dict[str, float] = {}
    lines: dict[str, int] = {}
    for (line, row), value in zip(table.rows, table.numbers(column), strict=True):
        node = row["node"]
        if node not in network.node_index:
            table.fault(line, f"there is no node {node!r}.{suggest(node, network.node_ids, len(table.faults))}")
        if not row[column] or (value is not None and value < 0):
            table.fault(line, f"the {column} of {node!r} is empty or negative. Give 0 or more.")
        elif value is not None and values.setdefault(node, value) != value:
            table.fault(line, f"{node!r} has another {column} on line {lines[node]}. Keep one.")
        lines.setdefault(node, line)
    raise_faults(table.messages())
    notices += table.notices
    return values
