"""A user's table while it is being read, and what was made of each of its rows and columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import EXACT, LOOSE, ColumnSpec, Header
from hydrocordon.formats.tables.rows import BARE_TOTAL, UNCALCULATED, Row, row_label
from hydrocordon.formats.text import MergedCell

_PLAIN_HEADER = re.compile(r"(?i)[a-z]+|travel_time|\w+ ?id")  # so plain that nobody needs telling how it was read
_MISSPELT = 0.78  # an unknown header as like one of ours as this is a slip, and not another column
_SHORTEST_MISSPELT_NAME = 4  # letters; shorter names are like too many words


@dataclass(kw_only=True)
class InputTable:
    """The rows under a header, with the faults and notices so far.

    A reader takes the columns that it needs, then skips the comments and totals, and then reads the cells.
    """

    name: str
    header_line: int
    headers: list[Header]
    delimiter: str
    notices: list[str]
    merged: Sequence[MergedCell] = ()
    rows: list[Row] = field(default_factory=list)  # each with a cell for every header
    units: list[str] = field(default_factory=list)  # of each column, from its header or the row of units
    used: dict[int, str] = field(default_factory=dict)  # position: what it was read as
    faults: list[tuple[int, str]] = field(default_factory=list)
    suspects: dict[int, str] = field(default_factory=dict)  # by line: "a comment" or "a total", until the ids are known

    def place(self, line: int) -> str:
        """Where a line is, as a message names it."""
        return f"{self.name}, line {line}"

    def titles(self, positions: Iterable[int]) -> str:
        """Some columns, as a message names them."""
        return " and ".join(repr(self.headers[at].text) for at in positions)

    def lines(self) -> list[int]:
        """The line of each row in the user's file."""
        return [line for line, _ in self.rows]

    def cells(self, at: int | None) -> list[str]:
        """A column's cells, which are all empty for None. Suspects are left out, unless there are no other rows."""
        rows = [cells for line, cells in self.rows if line not in self.suspects]
        if not rows:
            rows = [cells for _, cells in self.rows]
        if at is None:
            return [""] * len(rows)
        return [cells[at] for cells in rows]

    def merged_in(self, at: int) -> list[MergedCell]:
        """The cells of this column that span several rows of data."""
        lines = set(self.lines())
        return [cell for cell in self.merged if cell.column == at and len(lines.intersection(cell.lines)) > 1]

    def unused(self) -> list[int]:
        """The positions of the columns that have not been taken."""
        return [at for at in range(len(self.headers)) if at not in self.used]

    def fitting(self, column: ColumnSpec, least: int = LOOSE) -> list[int]:
        """The positions of the unused columns whose headers fit at least this well."""
        return [at for at in self.unused() if column.fit(self.headers[at]) >= least]

    def take(self, name: str, column: ColumnSpec) -> int | None:
        """Mark the column that is known by its header alone as used, and return its position if there is one."""
        found = self.fitting(column, EXACT)
        if not found:
            found = [at for at in self.fitting(column) if self.holds_a_value_of(column, at)]
        if len(found) > 1:
            raise self.header_error(f"the columns {self.titles(found)} could each be the {name}. Keep one.")
        if not found:
            self._refuse_misspelling(name, column)
            return None
        self.used[found[0]] = name
        return found[0]

    def holds_a_value_of(self, column: ColumnSpec, at: int) -> bool:
        """Whether some cell is one of the column's keywords, if it is a column of keywords."""
        values = column.values.split()
        return not values or any(cell.lower() in values for cell in self.cells(at))

    def _refuse_misspelling(self, name: str, column: ColumnSpec) -> None:
        names = [word for word in column.names.split() if len(word) >= _SHORTEST_MISSPELT_NAME]
        for at in self.unused():
            header = self.headers[at]
            if get_close_matches("".join(header.words)[:40], names, n=1, cutoff=_MISSPELT):
                raise self.header_error(f"the column {header.text!r} is unknown. If it is {name}, call it that.")

    def skip(self, lines: Sequence[int], what: str) -> None:
        """Drop these lines, with a notice of what they were taken for."""
        if lines:
            skipped = set(lines)
            self.rows = [(line, cells) for line, cells in self.rows if line not in skipped]
            self.notices.append(f"{self.name}: skipped as {what}: line {listing(map(str, lines))}.")

    def skip_comments_and_totals(self, is_data: Callable[[list[str]], bool]) -> None:
        """Drop the suspects that are not data. An address may begin with # and a shop be called Total."""
        for line, cells in self.rows:
            if line in self.suspects and is_data(cells):
                del self.suspects[line]
                label = row_label(cells)
                if BARE_TOTAL.fullmatch(label):
                    self.fault(line, f"{label!r} could mark a total or name a place. Remove the row, or reword it.")
        for what in ("a comment", "a total"):
            self.skip([line for line, kind in self.suspects.items() if kind == what], what)
        self.suspects.clear()
        self.require_rows()

    def require_rows(self) -> None:
        """Refuse a table that has no rows left, with the faults that may explain it."""
        if not self.rows:
            raise_faults(self.fault_messages())
            raise InputError(f"{self.name}: there are no rows under the header. Check that the export is complete.")

    def fault(self, line: int, message: str) -> None:
        """Note a fault of one row, to be reported with all the others."""
        self.faults.append((line, f"{self.place(line)}: {message}"))

    def header_error(self, message: str) -> InputError:
        """The error for a fault of the header, after which no row can be read."""
        return InputError(f"{self.place(self.header_line)}: {message}")

    def fault_messages(self) -> list[str]:
        """The faults in the order of their lines. A formula without a result hides the other faults of its line."""
        uncalculated = {line for line, cells in self.rows if any(cells[at] == UNCALCULATED for at in self.used)}
        remedy = "a formula here has no saved result, as it was never calculated. Open it in Excel, and save it."
        faults = [(line, message) for line, message in self.faults if line not in uncalculated]
        faults += [(line, f"{self.place(line)}: {remedy}") for line in uncalculated]
        return [message for _, message in sorted(faults)]

    def note_repeats(self, names: Iterable[tuple[int, str]], outcome: str) -> None:
        """Give notice of the ids that stand on several lines, and of what was done about it."""
        self.notices += repeat_notices(self.name, names, outcome)

    def all_notices(self) -> list[str]:
        """The notices, after one of which columns were read unless that is plain from their headers."""
        unused = [self.headers[at].text for at in self.unused() if self.headers[at].text]
        untitled = [at for at, header in enumerate(self.headers) if not header.text]
        if any(any(self.cells(at)) for at in untitled):
            unused.append("one without a header")
        if not unused and all(_PLAIN_HEADER.fullmatch(self.headers[at].text) for at in self.used):
            return self.notices
        read = ", ".join(f"{self.headers[at].text!r} as the {name}" for at, name in sorted(self.used.items()))
        notice = f"{self.name}: read the column {read}."
        if unused:
            notice += f" Columns that are not used: {listing(unused)}."
        return [notice, *self.notices]


def repeat_notices(file: str, names: Iterable[tuple[int, str]], outcome: str) -> list[str]:
    """A notice of the ids that stand on several lines, if any do. `names` holds each line with its id."""
    lines_of = defaultdict(list)
    for line, name in names:
        lines_of[name].append(str(line))
    repeated = [f"{name} (lines {listing(lines, 4)})" for name, lines in lines_of.items() if len(lines) > 1]
    if not repeated:
        return []
    return [f"{file}: some ids are repeated, and {outcome}: {listing(repeated)}."]
