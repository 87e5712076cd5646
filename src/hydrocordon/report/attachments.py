"""The lists that are too long for a card. Each becomes a numbered table, which cards with the same list share."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Literal, NamedTuple

from hydrocordon.formats.tables.rows import csv_cells, csv_text
from hydrocordon.model.names import PlaceNames

_LONGEST_ON_A_CARD = 190  # characters of one list: about two lines
_LONGEST_PRINTED = 1000  # places in one table
_MOST_PRINTED = 3000  # in all tables together
_LONGEST_MINOR_ON_A_CARD = 70
_LONGEST_MINOR_PRINTED = 60


class PlaceList(NamedTuple):
    """Some nodes or links under a title, each with a note if there are any."""

    title: str
    ids: tuple[str, ...]
    notes: tuple[str, ...] = ()
    kind: Literal["node", "link"] = "node"
    is_minor: bool = False  # seldom needed, so it gets less of a card and less paper


class Attachment(NamedTuple):
    """A numbered list, and the cards that refer to it."""

    number: int
    places: PlaceList
    cards: list[int]
    is_printed: bool  # otherwise it is only in the CSV file


class Attachments:
    """Collects the long lists of one design's cards."""

    def __init__(self, names: PlaceNames, file: str) -> None:
        """`file` is the name of the CSV file that holds them all."""
        self.file = file
        self._names = names
        self._tables: dict[PlaceList, Attachment] = {}
        self._printed = 0

    def told(self, places: PlaceList, card: int) -> str:
        """The whole list if it fits on a card, and otherwise where the whole list is."""
        room = _LONGEST_MINOR_ON_A_CARD if places.is_minor else _LONGEST_ON_A_CARD
        if len(places.ids) <= room // 3:
            entries = (f"{label}: {note}" if note else label for label, note in self.entries(places))
            text = ("; " if places.notes or self._names else ", ").join(entries)
            if len(text) <= room or len(places.ids) == 1:
                return text
        return f"see {self.attach(places, card)}"

    def attach(self, places: PlaceList, card: int, always_printed: bool = False) -> str:
        """Make a table of the list, unless it has one. Returns where that is."""
        table = self._tables.get(places)
        if table is None:
            size = len(places.ids)
            longest = _LONGEST_MINOR_PRINTED if places.is_minor else _LONGEST_PRINTED
            is_printed = always_printed or (size <= longest and self._printed + size <= _MOST_PRINTED)
            if is_printed and not always_printed:
                self._printed += size
            table = Attachment(len(self._tables) + 1, places, [], is_printed)
            self._tables[places] = table
        if card not in table.cards:
            table.cards.append(card)
        return f"table {table.number}" if table.is_printed else f"table {table.number} in {self.file}"

    def entries(self, places: PlaceList) -> Iterator[tuple[str, str]]:
        """Each place as people read it, with its note."""
        labels = (self._names.label(places.kind, place) for place in places.ids)
        return zip(labels, _notes(places), strict=True)

    @property
    def printed(self) -> list[Attachment]:
        """The tables that follow the cards."""
        return [table for table in self._tables.values() if table.is_printed]

    def csv(self) -> str:
        """Every table, printed or not, with a row for each place."""

        @cache
        def place_cells(kind: str, place: str) -> str:
            return csv_cells([place, self._names.name(kind, place) or ""])

        @cache
        def note_cell(note: str) -> str:
            return csv_cells([note]) if note else ""

        lines = [csv_text(("table", "id", "name", "note"), ())]
        for number, places, _, _ in self._tables.values():
            for place, note in zip(places.ids, _notes(places), strict=True):
                lines.append(f"{number},{place_cells(places.kind, place)},{note_cell(note)}\r\n")
        return "".join(lines)


def _notes(places: PlaceList) -> Sequence[str]:
    return places.notes or [""] * len(places.ids)
