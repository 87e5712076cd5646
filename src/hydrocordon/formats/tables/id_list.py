"""The file of @FILE: a column of a table, or nothing but ids."""

import re
from collections.abc import Sequence

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import ANY_ID, AT_LINK, AT_NODE, LINK, NODE, Header
from hydrocordon.formats.tables.ids import KnownIds, take_ids
from hydrocordon.formats.tables.rows import Row, clean_cell, is_comment
from hydrocordon.formats.tables.table import first_rows, is_total, only_sheet, repeats, table_under
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Network
from hydrocordon.model.select import is_group, select_links, select_nodes

Named = list[tuple[int, str]]  # each id, with its line


def read_ids(sheets: Sequence[Text], network: Network, links: bool, notices: list[str]) -> list[str]:
    """The ids and group words in a list, ready for a Problem."""
    index, select = (network.link_index, select_links) if links else (network.node_index, select_nodes)
    known = KnownIds(index)
    fitting = [sheet for sheet in sheets if _names_any(sheet, known)] or [sheets[0]]
    notices += only_sheet(fitting, sheets)
    text, faults = fitting[0], list[str]()
    header = _find_header(text, known, links)
    found = _column(text, *header, known, links, notices) if header else _every_cell(text, known, notices)
    found = [(line, known.meant(cell)) for line, cell in found]
    if not found:
        raise InputError(f"{text.name}: the list is empty. Check that the export is complete.")
    for line, name in found:
        if name not in index:
            group = select(network, [name], f"{text.name}, line {line}", faults)
            rest = [index.get(other) for _, other in found[1:]] if (line, name) == found[0] else []
            if rest and not name.lower().startswith("tag:") and all(at is not None and group[at] for at in rest):
                faults.append(
                    f"{text.name}, line {line}: {name!r} could be the header of the ids below it, or mean all of "
                    "them. Call the column id, or remove the other rows."
                )
    raise_faults(faults)
    notices += [*known.notices(text.name), *repeats(text.name, found, "count once")]
    # In a file, a word that is an id means that id.
    return [f"id:{name}" if name in index and name.isalpha() and name.islower() else name for _, name in found]


def _names_any(text: Text, known: KnownIds) -> bool:
    return any(cell in known for _, rows in first_rows(text) for _, cells in rows for cell in cells)


def _find_header(text: Text, known: KnownIds, links: bool) -> tuple[str, Row] | None:
    """A row above the first id: one that names a column of ids, or else a row of words as wide as the data."""
    columns = (LINK, AT_LINK, ANY_ID) if links else (NODE, AT_NODE, ANY_ID)
    found = []
    for delimiter, rows in first_rows(text):
        data = next((at for at, (_, cells) in enumerate(rows) if any(cell in known for cell in cells)), len(rows))
        for at, (line, cells) in enumerate(rows[:data]):
            # A list may begin with a group word, or with a misspelt id such as Node7.
            words = [cell for cell in cells if not re.search("[0-9]", cell) and not is_group(cell)]
            fit = max((column.fit(Header(cell)) for column in columns for cell in words), default=0)
            wide = at + 1 == data < len(rows) and len(words) == len(cells) >= max(2, len(rows[data][1]))
            if (fit or wide) and not (is_comment(cells[0]) and fit < 2):
                found.append(((data == len(rows), -fit - 2 * wide, -len(cells), line), delimiter, (line, cells)))
    if not found or (min(found)[0][0] and min(found)[0][1] > -2):  # a loose fit counts only above ids
        return None
    return min(found)[1:]


def _column(text: Text, delimiter: str, header: Row, known: KnownIds, links: bool, notices: list[str]) -> Named:
    table = table_under(text, delimiter, header, known)
    ours, other = ((LINK, AT_LINK), NODE) if links else ((NODE, AT_NODE), LINK)
    kind = "link" if links else "node"
    if (at := take_ids(table, kind, known, ours, table.fitting(other))) is None:
        raise table.refuse(f"no column holds ids of the network's {kind}s. Call the one that should {kind}.")
    table.settle(lambda cells: cells[at] in known)
    raise_faults(table.messages())
    table.skip([line for line, cells in table.rows if not cells[at]], f"a row with no {kind}")
    notices += table.finish()
    return [(line, cells[at]) for line, cells in table.rows]


def _every_cell(text: Text, known: KnownIds, notices: list[str]) -> Named:
    found, skipped = [], []
    for line, row in enumerate(text.content.split("\n"), 1):
        whole = clean_cell(row)
        cells = [whole] if whole in known.ids else re.findall(r'\s*=?"(?:[^"]|"")*"|[^,;\t]+', row)
        cells = [clean_cell(re.sub(r'^\s*"(.*)"$', r"\1", cell).replace('""', '"')) for cell in cells]
        if cells and cells[0] not in known and (is_comment(cells[0]) or is_total(cells[0], known)):
            skipped.append(str(line))
            continue
        for cell in cells:
            spaced = cell not in known and all(part in known for part in cell.split())
            found += [(line, part) for part in (cell.split() if spaced else [cell])]
    notices += text.notices
    if skipped:
        notices.append(f"{text.name}: skipped as a comment or a total: line {listing(skipped)}.")
    return [(line, name) for line, name in found if name in known or not re.fullmatch("sep=.?", name)]
