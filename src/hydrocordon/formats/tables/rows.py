"""CSV text as rows of cells, and back in a form that spreadsheets open safely."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator, Sequence

from hydrocordon.basics.errors import InputError
from hydrocordon.formats.text import Text

UNCALCULATED = "#UNCALCULATED!"  # stands for a formula without a result
Row = tuple[int, list[str]]  # the line in the user's file, and its cells

# What a spreadsheet would run as a formula, or silently turn into another number or a date.
_NOT_KEPT_AS_TEXT = re.compile(
    r"""
    \s*[=+\-@].* | [\t\r\n].*  # a formula
    | '.*                      # the mark of text itself
    | 0\d[\d.]*                # 007 loses its zeros
    | [\d.]+e[+-]?\d+          # 1E5 becomes 100000
    | \d{12,}                  # a long number is rounded
    | \d*\.\d*0                # 1.10 becomes 1.1
    | \d+([-/:]\d+)+           # 1-2 becomes a date, and 1:2 a time
    | true | false
    | \d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?\d+
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_FORMULA_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|#{3,}")
BARE_TOTAL = re.compile(r"(?i:(grand |sub-? ?)?(totals?|sum|summe|gesamt|totaal|totale):?)")  # the word and no more
_TOTAL = re.compile(rf"{BARE_TOTAL.pattern}(?![\w-]).*|.* (?i:total):?")  # also "Total: 2" and "North total"


def is_formula_error(cell: str) -> bool:
    """Whether a cell is one of Excel's errors, such as #N/A and #REF!."""
    return _FORMULA_ERROR.fullmatch(cell) is not None


def is_comment(first_cell: str) -> bool:
    """Whether a row begins as a comment does. #12 is more likely a number."""
    if not first_cell.startswith(("#", "//")):
        return False
    return not is_formula_error(first_cell) and not re.fullmatch("#[0-9]+", first_cell)


def is_total(label: str, ids: Container[str]) -> bool:
    """Whether a row's label reads as that of a total, and is not one of `ids`."""
    return label not in ids and _TOTAL.fullmatch(label) is not None


def row_label(cells: Sequence[str]) -> str:
    """The first cell that is filled, in a row that has one."""
    return next(cell for cell in cells if cell)


def clean_cell(cell: str) -> str:
    """A cell without stray spaces, and without the marks that keep an id from being read as a number."""
    cell = cell.strip().strip("\u200b")
    text_formula = re.fullmatch(r'="(.*)"', cell)
    if text_formula:
        return text_formula[1]
    if cell.startswith("'") and _NOT_KEPT_AS_TEXT.fullmatch(cell[1:]):
        return cell[1:]
    return cell


def read_rows(text: Text, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """The rows that are not blank, each without its empty cells at the end. Broken CSV is a fault if `strict`."""
    reader = csv.reader(io.StringIO(text.content), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for given in reader:
            spans_lines = reader.line_num > line
            if strict and spans_lines and text.content.count('"') % 2 == 1:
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
        writer.writerow(map(_keep_as_text, row))
    return "\ufeff" + out.getvalue()


def csv_cells(cells: Sequence[str]) -> str:
    """Part of a row, as `csv_text` writes it, for a table that repeats it too often to write it afresh."""
    return csv_text((), [cells]).partition("\r\n")[2].removesuffix("\r\n")


def _keep_as_text(cell: str | float | None) -> str | float | None:
    if isinstance(cell, str) and _NOT_KEPT_AS_TEXT.fullmatch(cell):
        return "'" + cell
    return cell
