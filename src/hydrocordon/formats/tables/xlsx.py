"""The filled cells of an .xlsx workbook, in its usual form or the strict one.

openpyxl makes an object for every cell that a merge or a format spans, which for a whole column takes gigabytes, and it
cannot open the strict form. So the sheets are read here, and it is asked only about number formats and dates.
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

_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384


class Cell(NamedTuple):
    value: object
    form: str  # its number format


class Merge(NamedTuple):
    """Cells that are merged down several rows. Rows and columns count from 1."""

    name: str  # such as C2:C4
    column: int
    first: int
    last: int


@dataclass
class Worksheet:
    title: str
    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)  # only what is filled, by row and column
    merges: list[Merge] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)


class Workbook:
    """A damaged file raises whatever the readers of zip and XML do."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self.unpacked = sum(member.file_size for member in self._archive.infolist())

    def sheets(self) -> Iterator[Worksheet]:
        path = next(iter(self._related("", "officeDocument").values()), "xl/workbook.xml")
        book = fromstring(self._archive.read(path))
        self._strings = [text for part in self._shared(path, "sharedStrings") for text in self._texts(part)]
        self._forms = [form for part in self._shared(path, "styles") for form in self._formats(part)]
        self._epoch = CALENDAR_MAC_1904 if _is_set(book.find("{*}workbookPr"), "date1904") else CALENDAR_WINDOWS_1900
        # Programs that cannot calculate save 0 for each formula, and ask Excel to work them out on opening.
        calculation = book.find("{*}calcPr")
        is_saved_as_it_was = calculation is not None and calculation.get("calcOnSave") in ("0", "false")
        self._zeros_are_stale = _is_set(calculation, "fullCalcOnLoad") or is_saved_as_it_was
        parts = self._related(path, "worksheet")
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            key = next((value for name, value in sheet.items() if name.endswith("}id")), "")
            if key in parts:  # and not a chart
                yield self._sheet(sheet.get("name", ""), parts[key])

    def _shared(self, path: str, kind: str) -> list[str]:
        """The workbook's part of this kind, if it has one. Some writers do not name it, or name one that is absent."""
        parts = self._related(path, kind).values() or [f"xl/{kind}.xml"]
        return [part for part in parts if part in self._archive.namelist()]

    def _related(self, path: str, kind: str) -> dict[str, str]:
        """By id: the parts of this kind to which a part refers."""
        folder, name = posixpath.split(path)
        if (listed := posixpath.join(folder, "_rels", f"{name}.rels")) not in self._archive.namelist():
            return {}
        relations = fromstring(self._archive.read(listed))
        return {
            relation.attrib["Id"]: posixpath.normpath(posixpath.join(folder, relation.attrib["Target"])).lstrip("/")
            for relation in relations
            if relation.attrib["Type"].endswith(f"/{kind}")
        }

    def _elements(self, path: str, *names: str) -> Iterator[tuple[str, Element]]:
        """Each is emptied after its turn, so that a long sheet takes little memory."""
        with self._archive.open(path) as part:
            for _, element in iterparse(part):
                if (name := element.tag.rpartition("}")[2]) in names:
                    yield name, element
                    element.clear()

    def _texts(self, path: str) -> Iterator[str]:
        return (_text(item) for _, item in self._elements(path, "si"))

    def _formats(self, path: str) -> list[str]:
        """The number format of each style."""
        styles = fromstring(self._archive.read(path))
        own = {int(form.attrib["numFmtId"]): form.attrib["formatCode"] for form in styles.iterfind("{*}numFmts/*")}
        numbers = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/*"))
        return [own.get(number) or BUILTIN_FORMATS.get(number, "General") for number in numbers]

    def _sheet(self, title: str, path: str) -> Worksheet:
        sheet, row = Worksheet(title), 0
        for name, element in self._elements(path, "row", "mergeCell"):
            if name == "mergeCell":
                column, first, _, last = range_boundaries(element.attrib["ref"])
                merge = Merge(element.attrib["ref"], column or 1, first or 1, last or _LAST_ROW)
                if merge.last > merge.first:
                    sheet.merges.append(merge)
                continue
            row = int(element.get("r", row + 1))
            if not 0 < row <= _LAST_ROW:
                raise ValueError(row)
            if any(map(len, element)) and (cells := dict(self._cells(element))):
                sheet.rows.setdefault(row, {}).update(cells)
                if _is_set(element, "hidden"):
                    sheet.hidden.add(row)
        return sheet

    def _cells(self, row: Element) -> Iterator[tuple[int, Cell]]:
        column = 0
        for cell in row.iterfind("{*}c"):
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if column > _LAST_COLUMN:
                raise ValueError(column)
            style = int(cell.get("s", 0))
            form = self._forms[style] if style < len(self._forms) else "General"
            if (value := self._value(cell, form)) not in (None, ""):
                yield column, Cell(value, form)

    def _value(self, cell: Element, form: str) -> object:
        kind, saved = cell.get("t", "n"), cell.findtext("{*}v")
        is_formula = cell.find("{*}f") is not None
        if is_formula and ((kind == "n" and not saved) or (self._zeros_are_stale and saved in ("0", "0.0"))):
            return UNCALCULATED
        if kind == "inlineStr":
            return "".join(map(_text, cell.iterfind("{*}is")))
        if not saved or kind in ("str", "e"):
            return saved
        if kind == "s":
            return self._strings[int(saved)]
        if kind == "b":
            return saved in ("1", "true")
        if kind == "d":  # the strict form writes even a duration as a date
            moment = from_ISO8601(saved)
            if not isinstance(moment, datetime.datetime) or not is_timedelta_format(form):
                return moment
            return datetime.timedelta(days=to_excel(moment, self._epoch))
        number = int(saved) if saved.lstrip("-").isdigit() else float(saved)
        if not is_date_format(form):
            return number
        try:
            return from_excel(number, self._epoch, timedelta=is_timedelta_format(form))
        except (OverflowError, ValueError):
            return "#VALUE!"


def _is_set(element: Element | None, flag: str) -> bool:
    return element is not None and element.get(flag) in ("1", "true")


def _text(item: Element) -> str:
    """Plain or rich text, without its phonetic guide. A footnote's mark must not pass for one more digit."""
    text = item.findtext("{*}t", "")
    for run in item.iterfind("{*}r"):
        is_raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        text += ("^" if is_raised and text[-1:].isdigit() else "") + run.findtext("{*}t", "")
    return re.sub(r"_x(00[0-7][0-9A-Fa-f])_", lambda escape: chr(int(escape[1], 16)), text)
