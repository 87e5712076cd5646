"""A table file as CSV text: itself, or each sheet of an .xlsx workbook."""

import csv
import io
import re
from bisect import bisect_left, bisect_right
from typing import TYPE_CHECKING

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.rows import BARE_TOTAL
from hydrocordon.formats.tables.shown import cell_text, unambiguous
from hydrocordon.formats.text import ZIP_SIGNATURE, MergedCell, PathLike, Text, decode, file_name, read_bytes

if TYPE_CHECKING:
    from hydrocordon.formats.tables.xlsx import Worksheet

WORKBOOKS = (".xlsx", ".xlsm")
_Grid = dict[int, dict[int, str]]  # the text of each filled cell, by row and column from 1, with the rows in order


def read_sheets(path: PathLike, encoding: str | None = None, prefer_utf8: bool = False) -> list[Text]:
    """Read a text file, or each sheet that is not empty. A sheet's lines are its rows, as Excel numbers them."""
    data = read_bytes(path)
    name = file_name(path)
    if not data.startswith(ZIP_SIGNATURE):
        return [decode(data, name, encoding, prefer_utf8=prefer_utf8)]
    sheets = [_sheet_text(name, sheet) for sheet in _load_worksheets(data, name)]
    filled = [sheet for sheet in sheets if sheet.content.strip(',\n"')]
    if not filled:
        raise InputError(f"{name}: every sheet is empty. Check that the export is complete.")
    return filled


def _load_worksheets(data: bytes, name: str) -> list["Worksheet"]:
    from hydrocordon.formats.tables.xlsx import Workbook, unpacked_size  # openpyxl is slow to import

    try:
        if unpacked_size(data) <= MAX_FILE_BYTES:
            return list(Workbook(data).sheets())
    except Exception:  # whatever the readers of zip and XML raise
        raise InputError(
            f"{name}: a zip archive, or not a sound .xlsx workbook. Save the sheet as .xlsx or CSV."
        ) from None
    raise InputError(f"{name}: unpacked, it is larger than the limit of {MAX_FILE_BYTES >> 20} MB. Save it as CSV.")


def _sheet_text(file: str, sheet: "Worksheet") -> Text:
    name = f"{file}, sheet {sheet.title!r}"
    grid = {}
    for row, cells in sorted(sheet.rows.items()):
        grid[row] = {column: cell_text(cell.value, cell.number_format) for column, cell in cells.items()}
    _keep_decimals(grid, sheet)
    merged = _fill_merged(grid, sheet)
    cells_spanned = sum(max(columns) for columns in grid.values())
    if cells_spanned > MAX_SHEET_CELLS:
        raise InputError(f"{name}: it spans over {MAX_SHEET_CELLS:,} cells. Delete what is unused, or save it as CSV.")
    notices = []
    if sheet.hidden_rows:
        hidden = listing(str(row) for row in sorted(sheet.hidden_rows))
        notices.append(f"{name}: rows that are hidden or filtered out were read too: {hidden}.")
    return Text(name=name, content=_as_csv(grid), notices=tuple(notices), delimiter=",", merged=merged)


def _as_csv(grid: _Grid) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    previous_row = 0
    for row, cells in grid.items():
        blank_rows = row - previous_row - 1
        out.write("\n" * blank_rows)
        writer.writerow(cells.get(column, "") for column in range(1, max(cells) + 1))
        previous_row = row
    return out.getvalue()


def _keep_decimals(grid: _Grid, sheet: "Worksheet") -> None:
    """A true number such as 1.125 must not be read as thousands because text in its column has a decimal comma."""
    with_commas: set[int] = set()
    for texts in grid.values():
        with_commas.update(column for column, text in texts.items() if re.search("[0-9],[0-9]", text))
    if not with_commas:
        return
    for row, cells in sheet.rows.items():
        for column in with_commas.intersection(cells):
            if isinstance(cells[column].value, float):
                grid[row][column] = unambiguous(grid[row][column])


def _fill_merged(grid: _Grid, sheet: "Worksheet") -> tuple[MergedCell, ...]:
    """Copy a cell that spans rows into each of them that holds anything else, unless that is a total."""
    data_rows = [row for row, cells in grid.items() if not any(map(BARE_TOTAL.fullmatch, cells.values()))]
    merged = []
    for span in sheet.merged_ranges:
        text = grid.get(span.first_row, {}).get(span.column)
        rows = data_rows[bisect_left(data_rows, span.first_row) : bisect_right(data_rows, span.last_row)]
        if text and len(rows) > 1:
            for row in rows:
                grid[row][span.column] = text
            merged.append(MergedCell(name=span.name, column=span.column - 1, lines=tuple(rows)))
    return tuple(merged)
