"""Finding a table in a file: its sheet, its delimiter, its header among the titles, and its rows."""

from collections.abc import Container, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.tables.headers import ColumnSpec, Header, is_unit, letters_and_digits
from hydrocordon.formats.tables.rows import Row, is_comment, is_total, read_rows, row_label
from hydrocordon.formats.tables.table import InputTable
from hydrocordon.formats.text import Text

_HEADER_WITHIN = 50  # rows from the top
_DELIMITERS = (",", ";", "\t", "|")
_MOST_SHEETS_NAMED = 8
_AROUND_A_UNIT = "()[]-\u2013\u2014"  # brackets, and the dashes that stand for no unit


class HeaderRow(NamedTuple):
    """The row that was chosen as the header, as its delimiter splits it."""

    delimiter: str
    line: int
    cells: list[str]


def read_table(
    sheets: Sequence[Text], required: Sequence[Sequence[ColumnSpec]], example: str, ids: Container[str]
) -> InputTable:
    """Find the one table whose header has a column from each group in `required`. `ids` tells data from notes."""
    found = []
    for sheet in sheets:
        header = _find_header(sheet, required)
        if header is not None:
            found.append((sheet, header))
    if not found:
        raise InputError(f"{_sheet_names(sheets)}: no header row was found. The file needs one such as: {example}")
    sheet, header = found[0]
    table = table_under(sheet, header, ids)
    table.notices += require_one_sheet([sheet for sheet, _ in found], sheets)
    return table


def require_one_sheet(fitting: Sequence[Text], sheets: Sequence[Text]) -> list[str]:
    """Refuse a workbook in which several sheets fit. Returns a notice of the chosen one, if there was a choice."""
    if len(fitting) > 1:
        raise InputError(f"{_sheet_names(fitting)} could each be meant. Save the one that is in a file of its own.")
    if len(sheets) > 1:
        return [f"{fitting[0].name} was read, as no other sheet holds such a table."]
    return []


def _sheet_names(sheets: Sequence[Text]) -> str:
    return " and ".join(sheet.name for sheet in sheets[:_MOST_SHEETS_NAMED])


def first_rows(text: Text) -> Iterator[tuple[str, list[Row]]]:
    """The top of the file, as each possible delimiter would split it."""
    delimiters = (text.delimiter,) if text.delimiter else _DELIMITERS
    for delimiter in delimiters:
        yield delimiter, list(islice(read_rows(text, delimiter, strict=False), _HEADER_WITHIN))


def _find_header(text: Text, required: Sequence[Sequence[ColumnSpec]]) -> HeaderRow | None:
    """Of the rows that fit, prefer one that is no comment, then the best fit, then the first, then the widest."""
    candidates = []
    for delimiter, rows in first_rows(text):
        for line, cells in rows:
            fit = _header_fit(cells, required)
            if fit is not None:
                looks_like_comment = is_comment(cells[0]) and cells[0] != "#"  # a bare # heads the row numbers
                rank = (looks_like_comment, -fit, line, -len(cells))
                candidates.append((rank, HeaderRow(delimiter, line, cells)))
    if not candidates:
        return None
    _, best = min(candidates)
    return best


def _header_fit(cells: list[str], required: Sequence[Sequence[ColumnSpec]]) -> int | None:
    """The sum of each group's best fit, or None unless every group fits and there are cells enough for them all."""
    headers = [Header(cell) for cell in cells]
    total = 0
    fitting_cells: set[int] = set()
    for group in required:
        fits = [max(column.fit(header) for column in group) for header in headers]
        if not any(fits):
            return None
        total += max(fits)
        fitting_cells.update(at for at, fit in enumerate(fits) if fit)
    return total if len(fitting_cells) >= len(required) else None


def table_under(text: Text, header: HeaderRow, ids: Container[str]) -> InputTable:
    """Read the rows under a header. Those that look like comments or totals are only marked as suspects."""
    table = InputTable(
        name=text.name,
        header_line=header.line,
        headers=[Header(cell) for cell in header.cells],
        delimiter=header.delimiter,
        notices=list(text.notices),
        merged=text.merged,
    )
    width = len(header.cells)
    header_letters = [letters_and_digits(cell) for cell in header.cells]
    units_below: list[str] = []
    titles_with_ids = []  # only these could be mistaken for data, so only these get a notice
    for line, cells in _rows_without_merged_header(text, header):
        has_id = any(cell in ids for cell in cells)
        if line < header.line and has_id:
            titles_with_ids.append(line)
        repeats_header = [letters_and_digits(cell) for cell in cells] == header_letters
        if line <= header.line or repeats_header:
            continue

        looks_like_comment = is_comment(cells[0]) and cells[0] not in ids
        if looks_like_comment:
            table.suspects[line] = "a comment"
        elif is_total(row_label(cells), ids):
            table.suspects[line] = "a total"

        if not units_below and not has_id and _is_row_of_units(table, cells):
            units_below = [cell.strip(_AROUND_A_UNIT) for cell in cells]
            table.skip([line], "a row of units")
        elif len(cells) <= width:
            table.rows.append((line, _padded(cells, width)))
        elif not looks_like_comment:
            message = f"{len(cells)} cells under {width} headers. Remove the extra ones."
            if header.delimiter == "," and not text.delimiter:
                message += " A decimal comma needs quotes, or semicolons between cells."
            table.fault(line, message)

    units_below = _padded(units_below, width)
    table.units = [title.unit or units_below[at] for at, title in enumerate(table.headers)]
    table.skip(titles_with_ids, "a title above the header")
    table.require_rows()
    return table


def _rows_without_merged_header(text: Text, header: HeaderRow) -> Iterator[Row]:
    """The rows that hold anything. A header that is merged down into the row of units is blanked there."""
    merged_down = {cell.column for cell in text.merged if header.line in cell.lines}
    for line, cells in read_rows(text, header.delimiter):
        if line == header.line + 1:
            cells = ["" if at in merged_down else cell for at, cell in enumerate(cells)]
        if any(cells):
            yield line, cells


def _is_row_of_units(table: InputTable, cells: list[str]) -> bool:
    is_before_data = all(line in table.suspects for line, _ in table.rows)
    return is_before_data and all(is_unit(cell) for cell in cells if cell)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
