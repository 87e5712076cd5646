"""A table, as the terminal, the page and the CSV files share it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from hydrocordon.basics.phrases import amount, listing

Cell = str | float | tuple[str, ...] | None
Item = TypeVar("Item")

_UNITS = {"percent": "(%)", **{unit: f"({unit})" for unit in ("min", "mm", "m", "m3", "kg", "people")}}
# Programs read the CSV files, so their columns keep the model's terms. People read these instead.
_PLAIN_WORDS = {"source": "entry point", "sources": "entry points", "cordoned": "sealed-in", "bound": "best possible"}
_PLAIN_HEADINGS = {
    "knee": "",
    "if_stuck": "Exposed if it sticks",
    "unserved": "Water lost",
    "unserved_percent": "Water lost (%)",
}


@dataclass(frozen=True)
class Sheet:
    """A titled table. A cell may hold a list of ids."""

    title: str
    columns: tuple[str, ...]
    rows: Sequence[tuple[Cell, ...]]

    @classmethod
    def of(cls, title: str, items: Iterable[Item], **columns: Callable[[Item], Cell]) -> "Sheet":
        """A row for each item, with each column's name beside what it shows."""
        return cls(title, tuple(columns), [tuple(cell(item) for cell in columns.values()) for item in items])

    @property
    def headings(self) -> list[str]:
        """The columns' names for a reader."""
        return [_PLAIN_HEADINGS.get(name, _heading(name)) for name in self.columns]

    def dropping(self, *names: str) -> "Sheet":
        """The table less these columns."""
        keep = [at for at, name in enumerate(self.columns) if name not in names]
        rows = [tuple(row[at] for at in keep) for row in self.rows]
        return Sheet(self.title, tuple(self.columns[at] for at in keep), rows)

    def without(self, *names: str) -> "Sheet":
        """The table less these columns, and less any that is empty throughout."""
        empty = [name for at, name in enumerate(self.columns) if all(row[at] in (None, "") for row in self.rows)]
        return self.dropping(*names, *empty)

    def adding(self, column: str, cells: Sequence[Cell]) -> "Sheet":
        """The table with one more column at its end."""
        rows = [(*row, cell) for row, cell in zip(self.rows, cells, strict=True)]
        return Sheet(self.title, (*self.columns, column), rows)

    def rewording(self, column: str, reword: Callable[[Cell], Cell]) -> "Sheet":
        """The table with each cell of one column changed, if it has that column."""
        if column not in self.columns:
            return self
        at = self.columns.index(column)
        return replace(self, rows=[(*row[:at], reword(row[at]), *row[at + 1 :]) for row in self.rows])


def show(cell: Cell, most: int, label: Callable[[str], str] = str, whole_in: str = "") -> str:
    """A cell as text, with at most so many of its ids, each as `label` has it. `whole_in` is the file with them all."""
    if cell is None:
        return "-"
    if isinstance(cell, tuple):
        text = listing([*map(label, cell[:most]), *cell[most:]], most) or "none"
        return f"{text} in {whole_in}" if whole_in and len(cell) > most else text
    return label(cell) if isinstance(cell, str) else amount(cell)


def _heading(name: str) -> str:
    first, *rest = name.split("_")
    words = [_PLAIN_WORDS.get(first, first), *(_UNITS.get(word) or _PLAIN_WORDS.get(word, word) for word in rest)]
    return " ".join(words).capitalize()
