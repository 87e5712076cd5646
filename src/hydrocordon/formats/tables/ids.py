"""Which column holds the network's ids, and which id a cell means."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from functools import cached_property

from hydrocordon.basics.phrases import listing
from hydrocordon.formats.tables.headers import (
    ANY_ID,
    ATTRIBUTES,
    ENDS,
    EXACT,
    LOOSE,
    NO_MATCH,
    ROW_NUMBER,
    ColumnSpec,
    Header,
)
from hydrocordon.formats.tables.table import InputTable

# An id that a spreadsheet takes for a number, and what it makes of one: 007, 4.0, 4,00 or 1.00E+05.
_NUMERIC_ID = re.compile(r"[0-9]{1,30}(?:\.[0-9]{1,30}|,0{1,2})?(?:[eE]\+?[0-9]{1,2})?")
_LINK_END = ColumnSpec(keywords=ENDS)
_ATTRIBUTE = ColumnSpec(keywords=ATTRIBUTES)
_COUNTED_THINGS = ("customers", "consumers", "meters", "valves", "hydrants", "sensors", "connections")


class KnownIds:
    """A network's ids, also as a spreadsheet rewrites those that look like numbers: 4.0 for 4, or 7 for 007."""

    def __init__(self, ids: Collection[str]) -> None:
        self.ids = ids
        self._rewritten: dict[str, str] = {}  # cell: the id that it was taken for

    def __contains__(self, cell: object) -> bool:
        return isinstance(cell, str) and bool(self._meanings(cell))

    def meant(self, cell: str) -> str:
        """The cell itself, unless it is another way to write just one id. That is remembered for `notices`."""
        if cell in self.ids:
            return cell
        meanings = self._meanings(cell)
        if len(meanings) != 1:
            return cell
        self._rewritten[cell] = meanings[0]
        return meanings[0]

    def notices(self, file: str) -> list[str]:
        """A notice of the cells that were taken for ids written otherwise, if any were."""
        if not self._rewritten:
            return []
        pairs = listing((f"{cell} as {name}" for cell, name in self._rewritten.items()), 4)
        return [f"{file}: ids that are written as other numbers were read: {pairs}."]

    def _meanings(self, cell: str) -> list[str]:
        if cell in self.ids:
            return [cell]
        if _NUMERIC_ID.fullmatch(cell):
            return self._by_value.get(_value(cell), [])
        return []

    @cached_property
    def _by_value(self) -> dict[Decimal, list[str]]:
        found = defaultdict(list)
        for name in self.ids:
            if _NUMERIC_ID.fullmatch(name):
                found[_value(name)].append(name)
        return found


def _value(numeric_id: str) -> Decimal:
    return Decimal(numeric_id.replace(",", "."))


def _all_numeric(cells: Iterable[str]) -> bool:
    return all(_NUMERIC_ID.fullmatch(cell) for cell in cells)


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column runs 1, 2, 3 or 0, 1, 2."""
    numbers = [re.sub(r"\.0+$", "", cell) for cell in cells]
    return any(numbers == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def take_ids(
    table: InputTable, name: str, known: KnownIds, id_columns: Sequence[ColumnSpec], excluded: Sequence[int]
) -> int | None:
    """Choose the column of ids by its header and its cells, and mark it as used. Refuse if two could be meant.

    A header that fits one of `id_columns` says that it holds these ids. The positions in `excluded` hold others.
    """
    filled = {}  # position: its cells that are not empty
    for at in table.unused():
        header = table.headers[at]
        if at not in excluded and header.words and not ROW_NUMBER.fit(header):
            filled[at] = [cell for cell in table.cells(at) if cell]
    id_count = {at: sum(cell in known for cell in cells) for at, cells in filled.items()}

    named = []  # the header says that it holds these ids, as Node does
    vague = []  # the header says that it holds ids of some kind, as Label does
    unnamed = []  # the header says neither, so most of its cells must be ids
    for at, cells in filled.items():
        if _names_the_ids(table.headers[at], id_columns, cells):
            named.append(at)
        elif ANY_ID.fit(table.headers[at]):
            vague.append(at)
        elif 2 * id_count[at] > len(cells) and not _names_something_else(table, at, cells):
            unnamed.append(at)

    # The candidates are the columns in which ids were found. A named one outranks row numbers and unnamed ones.
    candidates = [at for at in named if id_count[at]]
    if candidates:
        candidates += [at for at in vague if id_count[at] and not counts_rows(table.cells(at))]
    else:
        candidates = [at for at in vague if id_count[at]] + unnamed
    # Numbers can be ids by chance. They win no contest against a column whose header says more.
    if len(candidates) == 1 and _all_numeric(filled[candidates[0]]):
        if named and candidates[0] not in named:
            candidates += [at for at in named if filled[at]]
        elif candidates[0] in unnamed:
            candidates += [at for at in vague if filled[at]]
    candidates = _distinct_columns(table, candidates, known)
    if len(candidates) > 1:
        titles = table.titles(candidates)
        raise table.header_error(f"the columns {titles} could each hold the ids. Remove the one that does not.")

    # Where no ids were found, the header decides, and each row is then reported.
    by_preference = candidates + named + vague
    if not by_preference:
        return None
    chosen = by_preference[0]
    table.used[chosen] = name
    if chosen not in named and len(table.headers) > 1 and counts_rows(table.cells(chosen)):
        table.notices.append(f"{table.name}: {table.titles([chosen])} counts like row numbers. Check that it is not.")
    return chosen


def _distinct_columns(table: InputTable, positions: list[int], known: KnownIds) -> list[int]:
    """The positions from left to right. Of columns that mean the same ids, only the first given is kept."""
    by_ids = {}
    for at in reversed(positions):
        ids = tuple(known.meant(cell) for cell in table.cells(at))
        by_ids[ids] = at
    return sorted(by_ids.values())


def _names_the_ids(header: Header, id_columns: Sequence[ColumnSpec], cells: list[str]) -> bool:
    """A header such as Customers or Pipe class names the kind too, so above numbers it must be more exact."""
    fit = max((column.fit(header) for column in id_columns), default=NO_MATCH)
    if fit == LOOSE:
        return header.words[-1] in ("node", "junction", "link", "pipe") or not _all_numeric(cells)
    return fit == EXACT


def _names_something_else(table: InputTable, at: int, cells: list[str]) -> bool:
    """Whether its header explains a column as a link's end, a count, or a measure."""
    header = table.headers[at]
    if _LINK_END.fit(header):
        return True
    is_quantity = bool(table.units[at] or header.words[-1] in _COUNTED_THINGS or _ATTRIBUTE.fit(header))
    return is_quantity and _all_numeric(cells)
