"""CSV text as rows of cells, and back in a form that spreadsheets open safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.text import Text

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula without a result
Row = tuple[int, list[str]]  # the line in the user's file, and its cells
# What a spreadsheet would run as a formula, or silently turn into another number or a date.
_NOT_TEXT = re.compile(
    r"(?is)\s*[=+\-@].*|[\t\r\n].*|'.*|0\d[\d.]*|[\d.]+e[+-]?\d+|\d{12,}|\d*\.\d*0|\d+([-/:]\d+)+|true|false"
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?\d+"
)


def is_error(cell: str) -> bool:
    """Whether it is one of Excel's errors, such as #N/A and #REF!."""
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|#N/?[AV]|#{3,}", cell))


def is_comment(cell: str) -> bool:
    """Of a row's first cell."""
    return cell.startswith(("#", "//")) and not is_error(cell) and not re.fullmatch("#[0-9]+", cell)


def clean_cell(cell: str) -> str:
    """Without stray spaces, and without the marks that keep an id from being read as a number."""
    cell = cell.strip().strip("\u200b")
    if quoted := re.fullmatch(r'="(.*)"', cell):
        return quoted[1]
    return cell[1:] if cell.startswith("'") and _NOT_TEXT.fullmatch(cell[1:]) else cell


def read_rows(text: Text, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not blank, each without its empty cells at the end."""
    reader = csv.reader(io.StringIO(text.content), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for given in reader:
            if strict and reader.line_num > line and text.content.count('"') % 2:
                raise csv.Error("a quote is never closed")
            cells = [clean_cell(cell) for cell in given]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{text.name}, line {line}: not a table: {error}. Save it again as CSV.") from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> str:
    """A table for Excel: its mark selects UTF-8, and an apostrophe keeps users' text from being evaluated."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(header)
    for row in rows:
        writer.writerow("'" + cell if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) else cell for cell in row)
    return "\ufeff" + out.getvalue()
