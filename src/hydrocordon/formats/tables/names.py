"""The column that gives places their names, in a table of any kind."""

from collections.abc import Iterable
from typing import NamedTuple

from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import EXACT, ColumnSpec
from hydrocordon.formats.tables.ids import KnownIds
from hydrocordon.formats.tables.rows import is_formula_error
from hydrocordon.formats.tables.table import InputTable
from hydrocordon.model.names import name_key

NAME = ColumnSpec(
    names="name names",
    keywords="name street address",
    unless="node junction link pipe id",
    vague_names="description place",
)


class NamedRow(NamedTuple):
    """What one row of a table calls a node or a link."""

    line: int
    kind: str  # "node" or "link"
    id: str
    name: str


def take_names(table: InputTable, known: KnownIds) -> int | None:
    """Find the column `name` of a table that is about something else. Some programs put the ids under that header."""
    found = table.fitting(NAME, EXACT)
    if len(found) != 1:
        return None
    at = found[0]
    filled = [cell for cell in table.cells(at) if cell]
    if 2 * sum(cell in known for cell in filled) > len(filled):
        return None
    others = [other for other in table.unused() if other != at]
    if not any(cell in known for other in others for cell in table.cells(other)):
        return None
    table.used[at] = "name"
    return at


def collect_names(table: InputTable, rows: Iterable[NamedRow], strict: bool) -> dict[str, str]:
    """The names for `Problem.names`. A place with two names is a fault if `strict`, and otherwise gets neither."""
    first: dict[str, NamedRow] = {}
    disputed = {}
    for given in rows:
        row = given._replace(name=" ".join(given.name.split()))
        if is_formula_error(row.name):
            table.notices.append(f"{table.name}: a formula's error, such as #N/A, was taken for no name.")
            continue
        if not row.name:
            continue
        key = name_key(row.kind, row.id)
        earlier = first.setdefault(key, row)
        if earlier.name == row.name:
            continue
        disputed[key] = row.id
        if strict:
            table.fault(row.line, f"{row.id!r} has another name on line {earlier.line}. Keep one.")
    table.notices[:] = dict.fromkeys(table.notices)
    if disputed:
        table.notices.append(f"{table.name}: these have several names, so none is shown: {listing(disputed.values())}.")
    return {key: row.name for key, row in first.items() if key not in disputed}
