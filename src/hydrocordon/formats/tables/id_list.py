"""The file of @FILE: a column of a table, or nothing but ids."""

import re
from collections.abc import Sequence

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import ANY_ID, EXACT, ID_COLUMNS, LINK, NO_MATCH, NODE, Header
from hydrocordon.formats.tables.ids import KnownIds, take_ids
from hydrocordon.formats.tables.layout import HeaderRow, first_rows, require_one_sheet, table_under
from hydrocordon.formats.tables.rows import Row, clean_cell, is_comment, is_total
from hydrocordon.formats.tables.table import repeat_notices
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Network
from hydrocordon.model.select import is_group, select_links, select_nodes

_Entries = list[tuple[int, str]]  # each line, with an id or a group word that stands on it
_CELL = re.compile(r'\s*=?"(?:[^"]|"")*"|[^,;\t]+')  # in quotes, or up to any delimiter
_IN_QUOTES = re.compile(r'^\s*"(.*)"$')
_DELIMITER_HINT = re.compile("sep=.?")  # a first line that is meant for Excel


def read_ids(sheets: Sequence[Text], network: Network, links: bool, notices: list[str]) -> list[str]:
    """The ids and group words in a list, ready for a Problem. They are of links if `links`, and else of nodes."""
    kind = "link" if links else "node"
    known = KnownIds(network.link_index if links else network.node_index)
    fitting = [sheet for sheet in sheets if _has_any_id(sheet, known)]
    if not fitting:
        fitting = [sheets[0]]
    notices += require_one_sheet(fitting, sheets)
    text = fitting[0]

    header = _find_header(text, known, kind)
    if header is None:
        entries = _read_every_cell(text, known, notices)
    else:
        entries = _read_column(text, header, known, kind, notices)
    entries = [(line, known.meant(cell)) for line, cell in entries]
    if not entries:
        raise InputError(f"{text.name}: the list is empty. Check that the export is complete.")
    _check_other_words(text.name, entries, network, links)
    notices += known.notices(text.name)
    notices += repeat_notices(text.name, entries, "count once")
    return [_as_selector(name, known) for _, name in entries]


def _as_selector(name: str, known: KnownIds) -> str:
    """In a file, a word that is an id means that id, even if it could be a group word."""
    if name in known.ids and name.isalpha() and name.islower():
        return f"id:{name}"
    return name


def _check_other_words(file: str, entries: _Entries, network: Network, links: bool) -> None:
    """What is not an id must name a group, and not be one that could be the header of the ids below it."""
    index = network.link_index if links else network.node_index
    select = select_links if links else select_nodes
    below_first = [name for _, name in entries[1:]]
    faults: list[str] = []
    for line, name in entries:
        if name in index:
            continue
        in_group = select(network, [name], f"{file}, line {line}", faults)
        if (line, name) != entries[0] or not below_first or name.lower().startswith("tag:"):
            continue
        if all(other in index and in_group[index[other]] for other in below_first):
            faults.append(
                f"{file}, line {line}: {name!r} could be the header of the ids below it, or mean all of "
                "them. Call the column id, or remove the other rows."
            )
    raise_faults(faults)


def _has_any_id(text: Text, known: KnownIds) -> bool:
    return any(_first_row_with_id(rows, known) is not None for _, rows in first_rows(text))


def _first_row_with_id(rows: list[Row], known: KnownIds) -> int | None:
    for at, (_, cells) in enumerate(rows):
        if any(cell in known for cell in cells):
            return at
    return None


def _find_header(text: Text, known: KnownIds, kind: str) -> HeaderRow | None:
    """A row above the first id: one that names a column of ids, or else a row of words as wide as the data."""
    columns = (*ID_COLUMNS[kind], ANY_ID)
    candidates = []
    for delimiter, rows in first_rows(text):
        first_data = _first_row_with_id(rows, known)
        for at, (line, cells) in enumerate(rows[:first_data]):
            # A list may begin with a group word, or with a misspelt id such as Node7.
            words = [cell for cell in cells if not re.search("[0-9]", cell) and not is_group(cell)]
            fit = max((column.fit(Header(word)) for column in columns for word in words), default=NO_MATCH)
            if fit < EXACT and is_comment(cells[0]):
                continue
            if fit < EXACT and first_data is None:  # a loose fit counts only above ids
                continue
            if at + 1 == first_data and words == cells:
                _, data_cells = rows[first_data]
                if len(cells) >= max(2, len(data_cells)):
                    fit += EXACT
            if fit > NO_MATCH:
                # Prefer one above ids, then the best fit, then the widest, then the first.
                rank = (first_data is None, -fit, -len(cells), line)
                candidates.append((rank, HeaderRow(delimiter, line, cells)))
    if not candidates:
        return None
    _, best = min(candidates)
    return best


def _read_column(text: Text, header: HeaderRow, known: KnownIds, kind: str, notices: list[str]) -> _Entries:
    table = table_under(text, header, known)
    other_kind = NODE if kind == "link" else LINK
    at = take_ids(table, kind, known, ID_COLUMNS[kind], excluded=table.fitting(other_kind))
    if at is None:
        raise table.header_error(f"no column holds ids of the network's {kind}s. Call the one that should {kind}.")
    table.skip_comments_and_totals(lambda cells: cells[at] in known)
    raise_faults(table.fault_messages())
    table.skip([line for line, cells in table.rows if not cells[at]], f"a row with no {kind}")
    notices += table.all_notices()
    return [(line, cells[at]) for line, cells in table.rows]


def _read_every_cell(text: Text, known: KnownIds, notices: list[str]) -> _Entries:
    """Without a header, ids may be parted by lines, commas, semicolons, tabs or spaces."""
    entries = []
    skipped = []
    for line, row in enumerate(text.content.split("\n"), 1):
        cells = _split_cells(row, known)
        if cells and cells[0] not in known and (is_comment(cells[0]) or is_total(cells[0], known)):
            skipped.append(str(line))
            continue
        for cell in cells:
            if cell in known:
                entries.append((line, cell))
            elif all(part in known for part in cell.split()):
                entries += [(line, part) for part in cell.split()]
            elif not _DELIMITER_HINT.fullmatch(cell):
                entries.append((line, cell))
    notices += text.notices
    if skipped:
        notices.append(f"{text.name}: skipped as a comment or a total: line {listing(skipped)}.")
    return entries


def _split_cells(row: str, known: KnownIds) -> list[str]:
    whole = clean_cell(row)
    cells = [whole] if whole in known.ids else _CELL.findall(row)  # an id may have a comma in it
    unquoted = (_IN_QUOTES.sub(r"\1", cell).replace('""', '"') for cell in cells)
    return [clean_cell(cell) for cell in unquoted]
