"""Standard output: fitting a summary on one screen, whatever the size of the network."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hydrocordon.basics.phrases import count
from hydrocordon.cli.terminal import SUMMARY_WIDTH, harmless
from hydrocordon.model.names import PlaceNames
from hydrocordon.report.naming import labeller
from hydrocordon.report.sheet import Sheet, show
from hydrocordon.wording.points import Point

MOST_LINES = 45
_NARROWEST = 60
_TOPIC_WIDTH = 15
_IDS_IN_A_CELL = 4
_SHORTENED = "Some of this was shortened to fit. --verbose prints it whole."


@dataclass
class _Entry:
    """A point, and how much of it there is room for."""

    point: Point
    text: str


@dataclass
class _Section:
    title: str
    style: str = "bold"
    entries: list[_Entry] = field(default_factory=list)
    table: list[str] = field(default_factory=list)  # its lines
    keep: tuple[str, ...] = ()  # a line of the table with one of these words is the last to go


class Screen:
    """Collects the sections of a summary, and prints as much of them as fits. With `verbose` it prints everything."""

    def __init__(self, verbose: bool, written: Sequence[Path] = (), lines_used: int = 0) -> None:
        """`written` are the result's files, and `lines_used` is what the notes took of the screen."""
        self.verbose = verbose
        self.names = PlaceNames()  # for the ids in tables
        self._written = written
        self._room = MOST_LINES - lines_used
        self._is_terminal = sys.stdout.isatty()
        self._width = SUMMARY_WIDTH  # in a pipe, lines are not broken but are counted as if they were
        if self._is_terminal:
            self._width = max(min(shutil.get_terminal_size().columns - 1, SUMMARY_WIDTH), _NARROWEST)
        self._console = Console(highlight=False, width=None if self._is_terminal else SUMMARY_WIDTH)
        self._sections: list[_Section] = []

    def headline(self, text: str, points: Iterable[Point] = (), is_good: bool = True) -> None:
        """The answer, which opens the summary."""
        self._sections.append(_Section(text, "bold green" if is_good else "bold red", _entries(points)))

    def section(self, title: str, points: Iterable[Point]) -> None:
        """Points under a heading. Without any, nothing is printed."""
        entries = _entries(points)
        if entries:
            self._sections.append(_Section(title, entries=entries))

    def table(self, sheet: Sheet, whole: str = "", keep: tuple[str, ...] = ()) -> None:
        """Every row of a table. `whole` names a column whose lists are never shortened, and `keep` marks key rows."""
        if not sheet.rows:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, header_style="", collapse_padding=True)
        for heading in sheet.headings:
            table.add_column(heading, overflow="fold")
        most_ids = [sys.maxsize if name == whole else _IDS_IN_A_CELL for name in sheet.columns]
        labels = [labeller(self.names, name) for name in sheet.columns]
        for row in sheet.rows:
            table.add_row(*(Text(harmless(text)) for text in map(show, row, most_ids, labels)))
        rendered = self._console.render_lines(table, pad=False)
        lines = ["".join(segment.text for segment in line).rstrip() for line in rendered]
        self._sections.append(_Section(sheet.title, table=lines, keep=keep))

    def files(self, *points: Point) -> None:
        """What to open: the page that was written, and the files that these points name."""
        if not self._written:
            more = "" if self.verbose else " --verbose prints the long lists."
            self.section("Files", [Point("", f"None were written: add -o DIR for the map and the tables.{more}")])
            return
        page = self._written[0]
        beside = count(len(self._written) - 1, "file")
        study = [path for path in self._written if path.suffix == ".toml"]
        listed = [Point("Open", f"{page} in a browser. The {beside} beside it hold every list in full."), *points]
        if any(path.name == "board.html" for path in self._written):
            listed.append(
                Point("Print", "", "board.html, one page for a board, and cards.html, a card for each alarm.")
            )
        if study:
            listed.append(Point("Run it again", f"from {study[0]}, in place of the model."))
        self.section("Files", listed)

    def show(self) -> None:
        """Print it."""
        if self.verbose:
            for entry in self._entries():
                entry.text = entry.point.in_full
        else:
            self._fit()
        for text, style in self._lines(wrap=self._is_terminal):
            self._console.print(Text(text, style), soft_wrap=True)

    def _fit(self) -> None:
        if self._overflow() > 0:
            self._sections.append(_Section(_SHORTENED, style=""))
            while self._overflow() > 0 and self._shorten():
                pass
            return
        for entry in self._entries():
            entry.text = entry.point.in_full
            if self._overflow() > 0:
                entry.text = entry.point.text

    def _shorten(self) -> bool:
        """Take a line from the longest point, or else from the longest section. Returns whether there was one."""
        tallest = max(self._entries(), key=lambda entry: len(self._wrapped(entry)), default=None)
        if tallest and len(self._wrapped(tallest)) > 2:
            kept = self._wrapped(tallest)[:-1]
            tallest.text = textwrap.shorten(tallest.text, len(" ".join(kept)), placeholder=" ...")
            return True
        longest = max(self._sections, key=lambda section: len(_spare_lines(section)) + len(_shown(section)))
        spare = _spare_lines(longest)
        if spare:
            del longest.table[spare[-1]]
            return True
        if len(_shown(longest)) > 1:
            longest.entries.remove(_shown(longest)[-1])
            return True
        longest = max(self._sections, key=lambda section: len(section.table) + len(section.entries))
        lines = longest.table or longest.entries
        if lines:
            lines.pop()
            return True
        return False

    def _overflow(self) -> int:
        return len(self._lines(wrap=True)) - self._room

    def _entries(self) -> list[_Entry]:
        return [entry for section in self._sections for entry in section.entries]

    def _wrapped(self, entry: _Entry) -> list[str]:
        room = self._width - len(_margin(entry.point.topic))
        return textwrap.wrap(entry.text, room, break_on_hyphens=False)

    def _lines(self, wrap: bool) -> list[tuple[str, str]]:
        """Each line with its style."""
        lines = []
        for section in self._sections:
            shown = _shown(section)
            if section.entries and not shown and section is not self._sections[0]:
                continue
            title = harmless(section.title)
            lines.append(("", ""))
            lines += [(line, section.style) for line in (textwrap.wrap(title, self._width) if wrap else [title])]
            lines += [(line, "") for line in section.table]
            previous = ""
            for entry in shown:
                margin = _margin(entry.point.topic)
                first, *rest = self._wrapped(entry) if wrap else [entry.text]
                blank = " " * len(margin)
                lines.append(((blank if entry.point.topic == previous else margin) + first, ""))
                lines += [(blank + line, "") for line in rest]
                previous = entry.point.topic
        return lines[1:]


def _shown(section: _Section) -> list[_Entry]:
    return [entry for entry in section.entries if entry.text]


def _spare_lines(section: _Section) -> list[int]:
    """The positions of the rows of its table that may be left out."""
    rule = next((at for at, line in enumerate(section.table) if not line.strip(" -+|\u2500")), 0)
    rows = list(enumerate(section.table))[rule + 1 :]
    return [at for at, line in rows if not any(word in line for word in section.keep)]


def _entries(points: Iterable[Point]) -> list[_Entry]:
    safe = [Point(*(harmless(part).replace("\n", " ").strip() for part in point)) for point in points]
    return [_Entry(point, point.text) for point in safe if point.in_full]


def _margin(topic: str) -> str:
    return f"  {topic:{_TOPIC_WIDTH}}  " if topic else "  "
