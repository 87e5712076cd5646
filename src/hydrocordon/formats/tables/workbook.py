"""A table file as CSV text: itself, or each sheet of an .xlsx workbook."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import CURRENCY, SECONDS
from hydrocordon.formats.text import PathLike, Text, decode, read_bytes

WORKBOOKS = (".xlsx", ".xlsm")


def read_sheets(path: PathLike, encoding: str | None = None, prefer_utf8: bool = False) -> list[Text]:
    """A sheet's lines are its rows, so that messages name the row that Excel shows."""
    data, name = read_bytes(path), Path(path).name
    if not data.startswith(b"PK\x03\x04"):
        return [decode(data, name, encoding, prefer_utf8=prefer_utf8)]
    values, formulas = (_load(data, name, data_only) for data_only in (True, False))
    sheets = [_as_text(name, *pair) for pair in zip(values.worksheets, formulas.worksheets, strict=True)]
    if not (filled := [sheet for sheet in sheets if sheet.content.strip(',\n"')]):
        raise InputError(f"{name}: every sheet is empty. Check that the export is complete.")
    return filled


def _load(data: bytes, name: str, data_only: bool) -> Any:
    import openpyxl

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked <= MAX_FILE_BYTES:
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
                return openpyxl.load_workbook(io.BytesIO(data), data_only=data_only, keep_links=False)
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{name}: a zip archive, or not a sound .xlsx workbook. Save the sheet as .xlsx or CSV."
        ) from None
    raise InputError(f"{name}: unpacked, it is larger than the limit of {MAX_FILE_BYTES >> 20} MB. Save it as CSV.")


def _as_text(file: str, sheet: Any, formulas: Any) -> Text:
    name = f"{file}, sheet {sheet.title!r}"
    if sheet.max_row * sheet.max_column > MAX_SHEET_CELLS:
        raise InputError(f"{name}: it spans over {MAX_SHEET_CELLS:,} cells. Delete what is unused, or save it as CSV.")
    rows = [[_shown(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows()]
    for cell in (cell for row in formulas.iter_rows() for cell in row if cell.data_type == "f"):
        # A formula whose result is empty text is saved with the type "str", and one never calculated as a number.
        if (saved := sheet[cell.coordinate]).value is None and saved.data_type == "n":
            rows[cell.row - 1][cell.column - 1] = "#UNCALCULATED!"
    for merged in sheet.merged_cells.ranges:  # a cell that spans rows speaks for each of them
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    hidden = [str(at) for at, row in enumerate(rows, 1) if any(row) and sheet.row_dimensions[at].hidden]
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(rows)
    notices = [f"{name}: rows that are hidden or filtered out were read too: {listing(hidden)}."] if hidden else []
    return Text(name, out.getvalue(), tuple(notices), delimiter=",")


def _shown(value: object, form: str) -> str:
    """The whole value. Its format adds only what it means, a unit, or the zeros of an id such as 007 or 1.10."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).splitlines())
    if re.fullmatch(r"[0#.,]+ ?%", form):
        return f"{100 * value:.15g}%"
    if zeros := re.fullmatch(r"0+(?:\.(0+))?", form):
        padded = f"{value:0{len(form)}.{len(zeros[1] or '')}f}"
        if float(padded) == value:
            return padded
    literals = [
        word.strip()
        for found in re.findall(r'\[\$([^\]-]+)|"([^"]*)"|([$€£¥₹])', re.sub(r"\[\$-", "[", form))
        for word in found
    ]
    unit = next((word for word in literals if word.lower() in SECONDS or re.fullmatch(CURRENCY, word)), "")
    if unit and re.fullmatch(r"[0-9]{1,3}\.[0-9]{3}", f"{value:.15g}"):
        return f"{value:.4f} {unit}"  # a third decimal would pass for thousands
    return f"{value:.15g} {unit}".strip()
