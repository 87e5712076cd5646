"""Which columns of the tables hold nodes and which links, so that each id gets its own name."""

from collections.abc import Callable

from hydrocordon.model.names import PlaceNames
from hydrocordon.report.sheet import Cell, Sheet

_NODE_COLUMNS = frozenset(
    [
        "alarm",
        "consumer",
        "from",
        "node",
        "sensor",
        "source",
        "to",
        "fit_at",
        "sensors",
        "watches",
        "shut_on_alarm",
        "possible_sources",
        "alarms_to_expect",
        "wait_for",
        "exposed",
        "consumers_inside",
        "consumers_cut_off",
        "consumers_short",
        "consumers_to_warn",
        "consumers_added",
    ]
)
_LINK_COLUMNS = frozenset(["valve", "stuck_valve", "valves_to_shut", "not_first", "shut_by_hand", "shut_remotely"])
# In a file, these get a column of names. Lists of consumers are too long to be given twice.
_SINGLE_IDS = ("alarm", "consumer", "from", "node", "sensor", "source", "to", "valve", "stuck_valve")
_SHORT_LISTS = ("valves_to_shut", "shut_by_hand", "shut_remotely", "other_sites")


def labeller(names: PlaceNames, column: str) -> Callable[[str], str]:
    """What turns an id in this column into `name (id)`."""
    if column in _NODE_COLUMNS:
        return names.node
    return names.link if column in _LINK_COLUMNS else str


def with_name_columns(sheet: Sheet, names: PlaceNames) -> Sheet:
    """A file's table, with columns of names after its own. Without names it stays as it is."""
    if not names:
        return sheet
    named = sheet
    for at, column in enumerate(sheet.columns):
        kind = sheet.columns[0] if column == "other_sites" else column
        cells = [row[at] for row in sheet.rows]
        if column in _SINGLE_IDS:
            of = "link" if kind in _LINK_COLUMNS else "node"
            named = named.adding(
                f"{column}_name", [names.name(of, cell) if isinstance(cell, str) else None for cell in cells]
            )
        elif column in _SHORT_LISTS:
            named = named.adding(f"{column}_named", [_labelled(cell, labeller(names, kind)) for cell in cells])
    return named


def _labelled(cell: Cell, label: Callable[[str], str]) -> Cell:
    return tuple(map(label, cell)) if isinstance(cell, tuple) else None
