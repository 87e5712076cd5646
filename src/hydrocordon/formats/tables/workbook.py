"""A table file as CSV text: itself, or each sheet of an .xlsx workbook."""

import csv
import io
import re
from bisect import bisect_left, bisect_right
from typing import TYPE_CHECKING

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.shown import shown, unambiguous
from hydrocordon.formats.tables.table import BARE_TOTAL
from hydrocordon.formats.text import Merged, PathLike, Text, decode, file_name, read_bytes

if TYPE_CHECKING:
    from hydrocordon.formats.tables.xlsx import Worksheet

WORKBOOKS = (".xlsx", ".xlsm")


def read_sheets(path: PathLike, encoding: str | None = None, prefer_utf8: bool = False) -> list[Text]:
    """A sheet's lines are its rows, so that messages name the row that Excel shows."""
    data, name = read_bytes(path), file_name(path)
    if not data.startswith(b"PK\x03\x04"):
        return [decode(data, name, encoding, prefer_utf8=prefer_utf8)]
    sheets = [_as_text(name, sheet) for sheet in _load(data, name)]
    if not (filled := [sheet for sheet in sheets if sheet.content.strip(',\n"')]):
        raise InputError(f"{name}: every sheet is empty. Check that the export is complete.")
    return filled


def _load(data: bytes, name: str) -> list["Worksheet"]:
    from hydrocordon.formats.tables.xlsx import Workbook

    try:
        book = Workbook(data)
        if book.unpacked <= MAX_FILE_BYTES:
            return list(book.sheets())
    except Exception:  # whatever the readers of zip and XML raise
        raise InputError(
            f"{name}: a zip archive, or not a sound .xlsx workbook. Save the sheet as .xlsx or CSV."
        ) from None
    raise InputError(f"{name}: unpacked, it is larger than the limit of {MAX_FILE_BYTES >> 20} MB. Save it as CSV.")


def _as_text(file: str, sheet: "Worksheet") -> Text:
    name = f"{file}, sheet {sheet.title!r}"
    rows = {row: {at: shown(*cell) for at, cell in cells.items()} for row, cells in sorted(sheet.rows.items())}
    _keep_decimals(rows, sheet)
    merged = _fill_merged(rows, sheet)
    if sum(map(max, rows.values())) > MAX_SHEET_CELLS:
        raise InputError(f"{name}: it spans over {MAX_SHEET_CELLS:,} cells. Delete what is unused, or save it as CSV.")
    out, written = io.StringIO(), 0
    writer = csv.writer(out, lineterminator="\n")
    for row, cells in rows.items():
        out.write("\n" * (row - written - 1))
        writer.writerow(cells.get(column, "") for column in range(1, max(cells) + 1))
        written = row
    notices = []
    if sheet.hidden:
        hidden = listing(map(str, sorted(sheet.hidden)))
        notices.append(f"{name}: rows that are hidden or filtered out were read too: {hidden}.")
    return Text(name, out.getvalue(), tuple(notices), delimiter=",", merged=merged)


def _keep_decimals(rows: dict[int, dict[int, str]], sheet: "Worksheet") -> None:
    """A true number such as 1.125 must not be read as thousands because text in its column has a decimal comma."""
    with_commas = {at for cells in rows.values() for at, text in cells.items() if re.search("[0-9],[0-9]", text)}
    for row, cells in sheet.rows.items() if with_commas else ():
        for at in with_commas.intersection(cells):
            if isinstance(cells[at].value, float):
                rows[row][at] = unambiguous(rows[row][at])


def _fill_merged(rows: dict[int, dict[int, str]], sheet: "Worksheet") -> tuple[Merged, ...]:
    """A cell that spans rows speaks for each of them that holds anything else, unless that is a total."""
    filled = [row for row, cells in rows.items() if not any(map(BARE_TOTAL.fullmatch, cells.values()))]
    merged = []
    for merge in sheet.merges:
        value = rows.get(merge.first, {}).get(merge.column)
        lines = filled[bisect_left(filled, merge.first) : bisect_right(filled, merge.last)]
        if value and len(lines) > 1:
            for line in lines:
                rows[line][merge.column] = value
            merged.append(Merged(name=merge.name, column=merge.column - 1, lines=tuple(lines)))
    return tuple(merged)
