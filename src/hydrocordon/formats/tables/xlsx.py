"""The filled cells of an .xlsx workbook, in its usual form or the strict one.

openpyxl makes an object for every cell that a merge or a format spans, which for a whole column takes gigabytes, and it
cannot open the strict form. So the sheets are read here, and it is asked only about number formats and dates.

A workbook is a zip archive of XML files, called parts. `{*}` in a search stands for either form's namespace.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, from_excel, from_ISO8601, to_excel

from hydrocordon.formats.tables.rows import UNCALCULATED

# The size of a sheet in Excel.
_LAST_ROW = 1_048_576
_LAST_COLUMN = 16_384
_ESCAPED_CHARACTER = re.compile(r"_x(00[0-7][0-9A-Fa-f])_")  # _x000D_ is a carriage return


class Cell(NamedTuple):
    """What a cell holds, and how Excel is told to show it."""

    value: object
    number_format: str


class MergedRange(NamedTuple):
    """Cells that are merged down several rows. Rows and columns count from 1."""

    name: str  # such as C2:C4
    column: int
    first_row: int
    last_row: int


@dataclass
class Worksheet:
    """One sheet's filled cells, and which of them are merged or hidden."""

    title: str
    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)  # only what is filled, by row and column
    merged_ranges: list[MergedRange] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)


def unpacked_size(data: bytes) -> int:
    """The bytes in all of a workbook's parts, so that a huge one can be refused unread."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return sum(member.file_size for member in archive.infolist())


class Workbook:
    """Reads the sheets of an .xlsx file. A damaged one raises whatever the readers of zip and XML do."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._path = next(iter(self._related_parts("", "officeDocument").values()), "xl/workbook.xml")
        self._book = fromstring(self._archive.read(self._path))
        self._shared_strings: list[str] = []
        for part in self._shared_parts("sharedStrings"):
            self._shared_strings += [_string_text(item) for _, item in self._elements(part, "si")]
        self._formats_by_style: list[str] = []
        for part in self._shared_parts("styles"):
            self._formats_by_style += self._number_formats(part)
        counts_from_1904 = _is_set(self._book.find("{*}workbookPr"), "date1904")
        self._epoch = CALENDAR_MAC_1904 if counts_from_1904 else CALENDAR_WINDOWS_1900
        # Programs that cannot calculate save 0 for each formula, and ask Excel to work them out on opening.
        calculation = self._book.find("{*}calcPr")
        is_saved_as_it_was = calculation is not None and calculation.get("calcOnSave") in ("0", "false")
        self._zeros_are_stale = _is_set(calculation, "fullCalcOnLoad") or is_saved_as_it_was

    def sheets(self) -> Iterator[Worksheet]:
        """Read each sheet of cells, in the order of the tabs."""
        parts = self._related_parts(self._path, "worksheet")
        for sheet in self._book.iterfind("{*}sheets/{*}sheet"):
            part_id = next((value for name, value in sheet.items() if name.endswith("}id")), "")
            if part_id in parts:  # and not a chart
                yield self._read_sheet(sheet.get("name", ""), parts[part_id])

    def _shared_parts(self, kind: str) -> list[str]:
        """The workbook's part of this kind, if it has one. Some writers do not name it, or name one that is absent."""
        parts = list(self._related_parts(self._path, kind).values())
        if not parts:
            parts = [f"xl/{kind}.xml"]
        return [part for part in parts if part in self._archive.namelist()]

    def _related_parts(self, path: str, kind: str) -> dict[str, str]:
        """By id: the parts of this kind to which a part refers."""
        folder, name = posixpath.split(path)
        relations_path = posixpath.join(folder, "_rels", f"{name}.rels")
        if relations_path not in self._archive.namelist():
            return {}
        parts = {}
        for relation in fromstring(self._archive.read(relations_path)):
            if relation.attrib["Type"].endswith(f"/{kind}"):
                target = posixpath.join(folder, relation.attrib["Target"])
                parts[relation.attrib["Id"]] = posixpath.normpath(target).lstrip("/")
        return parts

    def _elements(self, path: str, *names: str) -> Iterator[tuple[str, Element]]:
        """A part's elements of these names. Each is emptied after its turn, so a long sheet takes little memory."""
        with self._archive.open(path) as part:
            for _, element in iterparse(part):
                name = element.tag.rpartition("}")[2]
                if name in names:
                    yield name, element
                    element.clear()

    def _number_formats(self, path: str) -> list[str]:
        """The number format of each style."""
        styles = fromstring(self._archive.read(path))
        custom = {int(form.attrib["numFmtId"]): form.attrib["formatCode"] for form in styles.iterfind("{*}numFmts/*")}
        format_ids = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/*"))
        return [custom.get(format_id) or BUILTIN_FORMATS.get(format_id, "General") for format_id in format_ids]

    def _read_sheet(self, title: str, path: str) -> Worksheet:
        sheet = Worksheet(title)
        row = 0
        for name, element in self._elements(path, "row", "mergeCell"):
            if name == "mergeCell":
                span = _merged_range(element.attrib["ref"])
                if span.last_row > span.first_row:
                    sheet.merged_ranges.append(span)
                continue
            row = int(element.get("r", row + 1))
            if not 0 < row <= _LAST_ROW:
                raise ValueError(row)
            if not any(map(len, element)):  # its cells have formats, but nothing in them
                continue
            cells = self._read_cells(element)
            if cells:
                sheet.rows.setdefault(row, {}).update(cells)
                if _is_set(element, "hidden"):
                    sheet.hidden_rows.add(row)
        return sheet

    def _read_cells(self, row: Element) -> dict[int, Cell]:
        """A row's filled cells, by column."""
        cells = {}
        column = 0
        for cell in row.iterfind("{*}c"):
            if "r" in cell.attrib:
                _, column = coordinate_to_tuple(cell.attrib["r"])
            else:
                column += 1
            if column > _LAST_COLUMN:
                raise ValueError(column)
            style = int(cell.get("s", 0))
            number_format = self._formats_by_style[style] if style < len(self._formats_by_style) else "General"
            value = self._read_value(cell, number_format)
            if value not in (None, ""):
                cells[column] = Cell(value, number_format)
        return cells

    def _read_value(self, cell: Element, number_format: str) -> object:
        kind = cell.get("t", "n")  # a number, unless it says otherwise
        saved = cell.findtext("{*}v")
        if cell.find("{*}f") is not None:  # a formula
            has_no_result = kind == "n" and not saved
            if has_no_result or (self._zeros_are_stale and saved in ("0", "0.0")):
                return UNCALCULATED
        if kind == "inlineStr":
            return "".join(_string_text(item) for item in cell.iterfind("{*}is"))
        if not saved or kind in ("str", "e"):  # a formula's text, or an error
            return saved
        if kind == "s":
            return self._shared_strings[int(saved)]
        if kind == "b":
            return saved in ("1", "true")
        if kind == "d":  # the strict form writes even a duration as a date
            moment = from_ISO8601(saved)
            if isinstance(moment, datetime.datetime) and is_timedelta_format(number_format):
                return datetime.timedelta(days=to_excel(moment, self._epoch))
            return moment
        number = int(saved) if saved.lstrip("-").isdigit() else float(saved)
        if not is_date_format(number_format):
            return number
        try:
            return from_excel(number, self._epoch, timedelta=is_timedelta_format(number_format))
        except (OverflowError, ValueError):
            return "#VALUE!"


def _merged_range(reference: str) -> MergedRange:
    """A reference to whole columns gives no rows, and one to whole rows gives no columns."""
    column, first_row, _, last_row = range_boundaries(reference)
    return MergedRange(name=reference, column=column or 1, first_row=first_row or 1, last_row=last_row or _LAST_ROW)


def _is_set(element: Element | None, flag: str) -> bool:
    return element is not None and element.get(flag) in ("1", "true")


def _string_text(item: Element) -> str:
    """Plain or rich text, without its phonetic guide."""
    text = item.findtext("{*}t", "")
    for run in item.iterfind("{*}r"):
        is_raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        if is_raised and text[-1:].isdigit():  # a footnote's mark must not pass for one more digit
            text += "^"
        text += run.findtext("{*}t", "")
    return _ESCAPED_CHARACTER.sub(lambda escape: chr(int(escape[1], 16)), text)
