"""Which columns of a table of sites hold the network's ids."""

from hydrocordon.formats.tables.headers import ANY_ID, EXACT, ID_COLUMNS
from hydrocordon.formats.tables.ids import KnownIds, counts_rows, take_ids
from hydrocordon.formats.tables.table import InputTable

NODE_AND_LINK_COLUMNS = (*ID_COLUMNS["node"], *ID_COLUMNS["link"])


def take_site_columns(
    table: InputTable, nodes: KnownIds, links: KnownIds, either: KnownIds, has_types: bool
) -> dict[str, int]:
    """The positions of those of the roles `node`, `link` and `id` that have a column.

    Each row fills one of them, or is a row of a WNTR valve layer. `has_types` says that a column names the devices.
    """
    columns: dict[str, int | None] = {}
    for role, known in (("node", nodes), ("link", links)):
        fitting = {at for column in ID_COLUMNS[role] for at in table.fitting(column)}
        if fitting:
            others = [at for at in table.unused() if at not in fitting]
            columns[role] = take_ids(table, role, known, ID_COLUMNS[role], excluded=others)

    # Columns such as ID or Label, in which some of the network's ids stand.
    vague = [at for at in table.fitting(ANY_ID) if _has_any_id(table, at, either)]
    vague_are_row_numbers = all(counts_rows(table.cells(at)) for at in vague)
    giving_way = _roles_giving_way(table, columns, vague, either, has_types)
    if len(giving_way) < len(columns) or not vague_are_row_numbers:  # only if there is a column to give way to
        for role in giving_way:
            released = columns.pop(role)
            if released is not None:
                del table.used[released]
    if not columns or not vague_are_row_numbers:
        nodes_and_links = [at for column in NODE_AND_LINK_COLUMNS for at in table.fitting(column)]
        columns["id"] = take_ids(table, "id", either, (), excluded=nodes_and_links)
    return {role: at for role, at in columns.items() if at is not None}


def _roles_giving_way(
    table: InputTable, columns: dict[str, int | None], vague: list[int], either: KnownIds, has_types: bool
) -> list[str]:
    """The roles whose columns are called after nodes or links, but seem not to say where the sites are."""
    full_of_ids = [at for at in vague if all(cell in either for cell in table.cells(at))]
    giving_way = []
    for role, at in columns.items():
        if at is None or not _has_any_id(table, at, either):
            # A column of the utility's own numbers for its hydrants or valves gives way to one of the model's ids.
            giving_way.append(role)
        elif full_of_ids and not any(column.fit(table.headers[at]) == EXACT for column in NODE_AND_LINK_COLUMNS):
            # So does one such as Nearest node, unless the ids beside it may be row numbers.
            if not counts_rows(table.cells(full_of_ids[0])):
                giving_way.append(role)
            elif has_types:
                titles = table.titles([full_of_ids[0], at])
                raise table.header_error(f"the columns {titles} could each hold the ids. Keep one.")
    return giving_way


def _has_any_id(table: InputTable, at: int, known: KnownIds) -> bool:
    return any(cell in known for cell in table.cells(at))
