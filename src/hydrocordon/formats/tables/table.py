"""A table: its header among the titles, its rows among the comments and totals, and what was made of each."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import EXACT, LOOSE, Column, Header, is_unit, plain
from hydrocordon.formats.tables.rows import UNCALCULATED, Row, is_comment, read_rows
from hydrocordon.formats.text import Merged, Text

_HEADER_WITHIN = 50  # rows
BARE_TOTAL = re.compile(r"(?i:(grand |sub-? ?)?(totals?|sum|summe|gesamt|totaal|totale):?)")
_TOTAL = re.compile(rf"{BARE_TOTAL.pattern}(?![\w-]).*|.* (?i:total):?")


@dataclass
class Table:
    name: str
    header_line: int
    headers: list[Header]
    delimiter: str
    notices: list[str]
    merged: Sequence[Merged] = ()
    rows: list[Row] = field(default_factory=list)  # each with a cell for every header
    units: list[str] = field(default_factory=list)
    used: dict[int, str] = field(default_factory=dict)  # position: what it was read as
    faults: list[tuple[int, str]] = field(default_factory=list)
    suspects: dict[int, str] = field(default_factory=dict)  # by line: a comment or a total, until the ids are known

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def fault(self, line: int, message: str) -> None:
        self.faults.append((line, f"{self.place(line)}: {message}"))

    def refuse(self, message: str) -> InputError:
        """A fault of the header, after which no row can be read."""
        return InputError(f"{self.place(self.header_line)}: {message}")

    def messages(self) -> list[str]:
        """The faults by line. A formula without a result is the only one that is told of its line."""
        stale = {line for line, cells in self.rows if any(cells[at] == UNCALCULATED for at in self.used)}
        remedy = "a formula here has no saved result, as it was never calculated. Open it in Excel, and save it."
        faults = [fault for fault in self.faults if fault[0] not in stale]
        return [
            message for _, message in sorted([*faults, *((line, f"{self.place(line)}: {remedy}") for line in stale)])
        ]

    def cells(self, at: int | None) -> list[str]:
        rows = [row for row in self.rows if row[0] not in self.suspects] or self.rows
        return ["" if at is None else cells[at] for _, cells in rows]

    def settle(self, is_data: Callable[[list[str]], bool]) -> None:
        """Skip the comments and totals. An address may begin with # and a shop be called Total, so the ids decide."""
        suspects, self.suspects = self.suspects, {}
        for line, cells in self.rows:
            if line in suspects and is_data(cells):
                if BARE_TOTAL.fullmatch(label := next(filter(None, cells))):
                    self.fault(line, f"{label!r} could mark a total or name a place. Remove the row, or reword it.")
                del suspects[line]
        for what in ("a comment", "a total"):
            self.skip([line for line, kind in suspects.items() if kind == what], what)
        if not self.rows:
            raise_faults(self.messages())
            raise InputError(f"{self.name}: there are no rows under the header. Check that the export is complete.")

    def titles(self, positions: Iterable[int]) -> str:
        return " and ".join(repr(self.headers[at].text) for at in positions)

    def fitting(self, column: Column, least: int = LOOSE) -> list[int]:
        return [at for at, header in enumerate(self.headers) if at not in self.used and column.fit(header) >= least]

    def take(self, name: str, column: Column) -> int | None:
        """The position of the column that is known by its header alone, if there is one."""
        values = set(column.values.split())
        loose = [at for at in self.fitting(column) if not values or values & set(map(str.lower, self.cells(at)))]
        found = self.fitting(column, EXACT) or loose
        if len(found) > 1:
            raise self.refuse(f"the columns {self.titles(found)} could each be the {name}. Keep one.")
        if found:
            self.used[found[0]] = name
            return found[0]
        for at, header in enumerate(self.headers):
            names = [word for word in column.names.split() if len(word) > 3]
            if at not in self.used and get_close_matches("".join(header.words)[:40], names, n=1, cutoff=0.78):
                raise self.refuse(f"the column {header.text!r} is unknown. If it is {name}, call it that.")
        return None

    def skip(self, lines: Sequence[int], what: str) -> None:
        if lines:
            gone = set(lines)
            self.rows = [row for row in self.rows if row[0] not in gone]
            self.notices.append(f"{self.name}: skipped as {what}: line {listing(map(str, lines))}.")

    def merged_in(self, at: int) -> list[Merged]:
        """The cells of this column that span several rows of data."""
        lines = {line for line, _ in self.rows}
        return [cell for cell in self.merged if cell.column == at and len(lines.intersection(cell.lines)) > 1]

    def note_repeats(self, names: Iterable[tuple[int, str]], outcome: str) -> None:
        self.notices += repeats(self.name, names, outcome)

    def finish(self) -> list[str]:
        """All the notices, with which columns were read unless that is plain from their headers."""
        unused = [header.text for at, header in enumerate(self.headers) if at not in self.used and header.text]
        unnamed = any(any(self.cells(at)) for at, header in enumerate(self.headers) if not header.text)
        unused += ["one without a header"] * unnamed
        if not unused and all(
            re.fullmatch(r"(?i)[a-z]+|travel_time|\w+ ?id", self.headers[at].text) for at in self.used
        ):
            return self.notices
        read = ", ".join(f"{self.headers[at].text!r} as the {name}" for at, name in sorted(self.used.items()))
        rest = f" Columns that are not used: {listing(unused)}." if unused else ""
        return [f"{self.name}: read the column {read}.{rest}", *self.notices]


def repeats(file: str, names: Iterable[tuple[int, str]], outcome: str) -> list[str]:
    lines = defaultdict(list)
    for line, name in names:
        lines[name].append(str(line))
    again = [f"{name} (lines {listing(found, 4)})" for name, found in lines.items() if len(found) > 1]
    return [f"{file}: some ids are repeated, and {outcome}: {listing(again)}."] if again else []


def read_table(
    sheets: Sequence[Text], required: Sequence[Sequence[Column]], example: str, ids: Container[str]
) -> Table:
    """The header is a row with a column from each group in `required`. `ids` tells data from notes."""
    found = [(sheet, header) for sheet in sheets if (header := _find_header(sheet, required))]
    if not found:
        raise InputError(f"{names_of(sheets)}: no header row was found. The file needs one such as: {example}")
    table = table_under(found[0][0], *found[0][1], ids)
    table.notices += only_sheet([sheet for sheet, _ in found], sheets)
    return table


def names_of(sheets: Sequence[Text]) -> str:
    return " and ".join(sheet.name for sheet in sheets[:8])


def only_sheet(fitting: Sequence[Text], sheets: Sequence[Text]) -> list[str]:
    """A notice of the sheet that was chosen, if there was a choice."""
    if len(fitting) > 1:
        raise InputError(f"{names_of(fitting)} could each be meant. Save the one that is in a file of its own.")
    return [f"{fitting[0].name} was read, as no other sheet holds such a table."] * (len(sheets) > 1)


def first_rows(text: Text) -> Iterable[tuple[str, list[Row]]]:
    """The top of the file, as each delimiter would split it."""
    for delimiter in text.delimiter or ",;\t|":
        yield delimiter, list(islice(read_rows(text, delimiter, strict=False), _HEADER_WITHIN))


def _find_header(text: Text, required: Sequence[Sequence[Column]]) -> tuple[str, Row] | None:
    found = []
    for delimiter, rows in first_rows(text):
        for line, cells in rows:
            headers = [Header(cell) for cell in cells]
            fits = [[max(column.fit(header) for column in group) for header in headers] for group in required]
            if all(map(any, fits)) and sum(map(any, zip(*fits, strict=True))) >= len(required):
                rank = is_comment(cells[0]) and cells[0] != "#", -sum(map(max, fits)), line, -len(cells)
                found.append((rank, delimiter, (line, cells)))
    return min(found)[1:] if found else None


def table_under(text: Text, delimiter: str, header: Row, ids: Container[str]) -> Table:
    header_line, titles = header
    table = Table(text.name, header_line, [Header(cell) for cell in titles], delimiter, list(text.notices), text.merged)
    above = []
    for line, cells in read_rows(text, delimiter):
        if line == header_line + 1:  # a header that is merged down into the row of units
            below = {cell.column for cell in text.merged if header_line in cell.lines}
            cells = ["" if at in below else cell for at, cell in enumerate(cells)]
        if not any(cells):
            continue
        named, label = any(cell in ids for cell in cells), next(filter(None, cells))
        comment = is_comment(cells[0]) and cells[0] not in ids
        if line <= header_line or list(map(plain, cells)) == list(map(plain, titles)):
            above += [line] * (line < header_line and named)
            continue
        if comment or is_total(label, ids):
            table.suspects[line] = "a comment" if comment else "a total"
        first = not (table.units or named) and all(earlier in table.suspects for earlier, _ in table.rows)
        if first and all(is_unit(cell) for cell in cells if cell):
            table.units = [cell.strip("()[]-\u2013\u2014") for cell in cells] + [""] * len(titles)
            table.skip([line], "a row of units")
        elif len(cells) <= len(titles):
            table.rows.append((line, cells + [""] * (len(titles) - len(cells))))
        elif not comment:
            hint = (
                " A decimal comma needs quotes, or semicolons between cells."
                if delimiter == "," and not text.delimiter
                else ""
            )
            table.fault(line, f"{len(cells)} cells under {len(titles)} headers. Remove the extra ones.{hint}")
    table.units = [header.unit or (table.units[at] if table.units else "") for at, header in enumerate(table.headers)]
    table.skip(above, "a title above the header")
    if not table.rows:
        table.settle(bool)
    return table


def is_total(label: str, ids: Container[str]) -> bool:
    return label not in ids and _TOTAL.fullmatch(label) is not None
