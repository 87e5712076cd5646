"""Which column holds the network's ids, and which id a cell means."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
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
    Column,
    Header,
)
from hydrocordon.formats.tables.table import Table

_NUMBER = re.compile(r"[0-9]{1,30}(?:\.[0-9]{1,30}|,0{1,2})?(?:[eE]\+?[0-9]{1,2})?")


class KnownIds:
    """A network's ids, also as a spreadsheet rewrites those that look like numbers: 4.0 for 4, or 7 for 007."""

    def __init__(self, ids: Collection[str]) -> None:
        self.ids = ids
        self._rewritten: dict[str, str] = {}

    @cached_property
    def _by_value(self) -> dict[Decimal, list[str]]:
        found = defaultdict(list)
        for name in filter(_NUMBER.fullmatch, self.ids):
            found[Decimal(name.replace(",", "."))].append(name)
        return found

    def _meanings(self, cell: str) -> list[str]:
        if cell in self.ids:
            return [cell]
        return self._by_value.get(Decimal(cell.replace(",", ".")), []) if _NUMBER.fullmatch(cell) else []

    def __contains__(self, cell: object) -> bool:
        return isinstance(cell, str) and bool(self._meanings(cell))

    def meant(self, cell: str) -> str:
        """The cell itself, unless it is another way to write just one id."""
        if cell not in self.ids and len(meanings := self._meanings(cell)) == 1:
            return self._rewritten.setdefault(cell, meanings[0])
        return cell

    def notices(self, file: str) -> list[str]:
        pairs = listing((f"{cell} as {name}" for cell, name in self._rewritten.items()), 4)
        return [f"{file}: ids that are written as other numbers were read: {pairs}."] if pairs else []


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column runs 1, 2, 3 or 0, 1, 2."""
    numbers = [re.sub(r"\.0+$", "", cell) for cell in cells]
    return any(numbers == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def take_ids(table: Table, name: str, known: KnownIds, sure: Sequence[Column], other: Sequence[int]) -> int | None:
    """Choose the column of ids by its header and its cells, or refuse.

    A header that fits `sure` says that it holds these ids, and the positions in `other` hold something else.
    """
    free = [
        at
        for at, header in enumerate(table.headers)
        if at not in table.used and not ROW_NUMBER.fit(header) and header.words
    ]
    free = [at for at in free if at not in other]
    cells = {at: [cell for cell in table.cells(at) if cell] for at in free}
    hits = {at: sum(cell in known for cell in cells[at]) for at in free}
    # Under a header that does not say so, a column needs most of its cells to be ids.
    likely = [at for at in free if 2 * hits[at] > len(cells[at]) and not _describes(table, at, cells[at])]
    named = [at for at in free if _says_so(table.headers[at], sure, cells[at])]
    vague = [at for at in free if at not in named and ANY_ID.fit(table.headers[at])]
    unnamed = [at for at in likely if at not in named + vague]
    rivals = [at for at in named if hits[at]]
    rivals += [at for at in vague if hits[at] and not (rivals and counts_rows(table.cells(at)))]
    rivals += unnamed if not set(rivals) & set(named) else []
    # Numbers can be ids by chance. They win no contest against a column that says that it holds the ids.
    by_chance = len(rivals) == 1 and all(map(_NUMBER.fullmatch, cells[rivals[0]]))
    if by_chance and rivals[0] not in named and (named or rivals[0] in unnamed):
        rivals += [at for at in named or vague if cells[at]]
    rivals = sorted({tuple(map(known.meant, table.cells(at))): at for at in reversed(rivals)}.values())
    if len(rivals) > 1:
        raise table.refuse(f"the columns {table.titles(rivals)} could each hold the ids. Remove the one that does not.")
    chosen = next(iter(rivals or named or vague), None)
    if chosen is not None:
        table.used[chosen] = name
        if chosen not in named and len(table.headers) > 1 and counts_rows(table.cells(chosen)):
            table.notices.append(
                f"{table.name}: {table.titles([chosen])} counts like row numbers. Check that it is not."
            )
    return chosen


def _says_so(header: Header, sure: Sequence[Column], cells: list[str]) -> bool:
    """A header such as Customers or Pipe class names the kind too, so above numbers it must be more exact."""
    fit = max((column.fit(header) for column in sure), default=NO_MATCH)
    ends_well = header.words[-1] in ("node", "junction", "link", "pipe")
    return fit == EXACT or (fit == LOOSE and (ends_well or not all(map(_NUMBER.fullmatch, cells))))


def _describes(table: Table, at: int, cells: list[str]) -> bool:
    """Whether its header explains a column as something else: a link's end, a count, or a measure."""
    header = table.headers[at]
    counts = header.words[-1] in ("customers", "consumers", "meters", "valves", "hydrants", "sensors", "connections")
    explained = table.units[at] or counts or Column("", ATTRIBUTES).fit(header)
    return bool(Column("", ENDS).fit(header)) or (bool(explained) and all(map(_NUMBER.fullmatch, cells)))
