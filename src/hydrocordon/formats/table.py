"""CSV files as spreadsheets save them, and CSV files that spreadsheets open safely."""

import csv
import io
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice

from hydrocordon.formats.numbers import read_numbers, shows_decimal_comma
from hydrocordon.formats.text import Text
from hydrocordon.model.errors import InputError, raise_faults
from hydrocordon.model.words import listing

Columns = Mapping[str, Sequence[str]]  # our name: the headers that mean it
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows
# In order of preference, where a table has several.
ID_HEADERS = ("id", "node", "nodeid", "sensor", "source", "consumer", "junction", "junctionid", "ids", "nodes", "name")
_LINK_HEADERS = ("link", "linkid", "id", "valve", "pipe", "pipeid", "ids", "links", "name")
# What a spreadsheet would run as a formula, or silently turn into another number or a date.
_NOT_TEXT = re.compile(
    r"(?is)\s*[=+\-@].*|[\t\r\n].*|'.*|0\d[\d.]*|[\d.]+e[+-]?\d+|\d{12,}|\d*\.\d*0|\d+([-/:]\d+)+|true|false"
    r"|\d*-?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)-?\d+"
)


@dataclass
class Table:
    name: str
    columns: tuple[str, ...]
    rows: list[tuple[int, dict[str, str]]]  # line, and the cell under each of our columns
    delimiter: str
    notices: list[str]
    faults: list[tuple[int, str]] = field(default_factory=list)

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def fault(self, line: int, message: str) -> None:
        self.faults.append((line, f"{self.place(line)}: {message}"))

    def messages(self) -> list[str]:
        return [message for _, message in sorted(self.faults)]

    def numbers(self, column: str) -> list[float | None]:
        """None stands for an empty cell, and for a bad one, which is also noted as a fault."""
        words = [row.get(column, "") for _, row in self.rows]
        # Spreadsheets use semicolons where the decimal mark is a comma, so there 1.200 may be 1200.
        good, bad = read_numbers(words, shows_decimal_comma(words), point_may_group=self.delimiter == ";")
        for (line, _), word in zip(self.rows, words, strict=True):
            if word in bad:
                self.fault(line, f"{column} {bad[word]}")
        return [float(good[word]) if word in good else None for word in words]


def read_table(text: Text, columns: Columns, required: Sequence[Sequence[str]], example: str) -> Table:
    """The header is the first row that has one column from each group in `required`."""
    meaning = {header: name for name, headers in columns.items() for header in headers}

    def is_header(cells: list[str]) -> bool:
        names = {meaning.get(_plain(cell)) for cell in cells}
        return all(names.intersection(group) for group in required)

    found = [
        (line, -len(cells), delimiter, cells)
        for delimiter in _DELIMITERS
        for line, cells in islice(_rows(text, delimiter, strict=False), _HEADER_WITHIN)
        if is_header(cells)
    ]
    if not found:
        raise InputError(f"{text.name}: no header row was found. The file needs one such as: {example}")
    header_line, _, delimiter, header = min(found, key=lambda item: item[:2])
    names = [meaning.get(_plain(cell)) for cell in header]
    table = Table(text.name, tuple(filter(None, names)), [], delimiter, list(text.notices))
    _check_header(table, header_line, header, names, meaning)
    for line, cells in _rows(text, delimiter):
        if line <= header_line or [_plain(cell) for cell in cells] == [_plain(cell) for cell in header]:
            continue
        if len(cells) > len(header):
            hint = " A decimal comma needs quotes, or semicolons between cells." * (delimiter == ",")
            table.fault(line, f"{len(cells)} cells under {len(header)} headers. Remove the extra ones.{hint}")
        else:
            row = dict.fromkeys(table.columns, "")
            table.rows.append((line, row | {name: cell for name, cell in zip(names, cells, strict=False) if name}))
    if not table.rows and not table.faults:
        raise InputError(f"{text.name}: there are no rows under the header. Check that the export is complete.")
    return table


def _check_header(
    table: Table, line: int, header: list[str], names: list[str | None], meaning: Mapping[str, str]
) -> None:
    for name in {name for name in table.columns if table.columns.count(name) > 1}:
        twins = " and ".join(repr(cell) for cell, its in zip(header, names, strict=True) if its == name)
        table.fault(line, f"the columns {twins} mean the same. Keep one.")
    unknown = [cell for cell, name in zip(header, names, strict=True) if cell and not name]
    absent = [word for word, name in meaning.items() if name not in table.columns and len(word) > 3]
    for cell in unknown:
        if near := get_close_matches(_plain(cell)[:40], absent, n=1, cutoff=0.78):
            table.fault(line, f"the column {cell!r} is unknown. If it is {meaning[near[0]]}, call it that.")
    raise_faults(table.messages())
    if unknown:
        table.notices.append(f"Columns of {table.name} that are not used: {listing(unknown)}.")


def read_ids(text: Text, known: Container[str], links: bool = False) -> list[tuple[int, str]]:
    """Each id in a list, with its line: a column under a header such as `id`, or every cell of the file."""
    for delimiter in _DELIMITERS:
        for _, cells in islice(_rows(text, delimiter, strict=False), _HEADER_WITHIN):
            if any(cell in known for cell in cells):
                break
            if headers := [name for name in (_LINK_HEADERS if links else ID_HEADERS) if name in map(_plain, cells)]:
                table = read_table(text, {"id": headers[:1]}, [["id"]], "id")
                raise_faults(table.messages())
                return [(line, row["id"]) for line, row in table.rows if row["id"]]
    found = []
    for line, row in enumerate(text.content.split("\n"), 1):
        whole = _cell(row)
        cells = [whole] if whole in known else re.findall(r'\s*=?"(?:[^"]|"")*"|[^,;\t]+', row)
        for cell in (_cell(re.sub(r'^\s*"(.*)"$', r"\1", cell).replace('""', '"')) for cell in cells):
            spaced = cell not in known and all(part in known for part in cell.split())
            found += [(line, part) for part in (cell.split() if spaced else [cell])]
    if not found:
        raise InputError(f"{text.name}: the list is empty. Check that the export is complete.")
    return [(line, name) for line, name in found if name in known or not re.fullmatch("sep=.?", name)]


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", header.casefold())


def _cell(cell: str) -> str:
    """Without stray spaces, and without the marks that keep an id from being read as a number."""
    cell = cell.strip().strip("\u200b")
    if quoted := re.fullmatch(r'="(.*)"', cell):
        return quoted[1]
    return cell[1:] if cell.startswith("'") and _NOT_TEXT.fullmatch(cell[1:]) else cell


def _rows(text: Text, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each without its empty cells at the end."""
    reader = csv.reader(io.StringIO(text.content), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for given in reader:
            if strict and reader.line_num > line and text.content.count('"') % 2:
                raise csv.Error("a quote is never closed")
            cells = [_cell(cell) for cell in given]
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
