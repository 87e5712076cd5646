"""cards.html: for each alarm, one printed page with all that an operator has to do."""

import math
from functools import cache
from typing import NamedTuple

from markupsafe import Markup

from hydrocordon.basics.phrases import count
from hydrocordon.model.design import Alarm, Design, row_area
from hydrocordon.model.fitting import fitting_ends
from hydrocordon.model.network import TANK
from hydrocordon.model.study import Study
from hydrocordon.report import tables
from hydrocordon.report.attachments import Attachments, PlaceList
from hydrocordon.report.page import render_for_paper
from hydrocordon.report.paper_map import Marks, PaperMaps
from hydrocordon.wording import cards as words
from hydrocordon.wording import verdict_of
from hydrocordon.wording.points import Point

_MOST_IN_ONE_COLUMN = 10  # valves. More stand in columns, and their fallbacks in an attached table
_MOST_ENTRY_POINTS_DRAWN = 30
_MOST_DOTS_IN_THE_AREA = 60  # more would hide its valves, and its shading says the same
_ROOM_FOR_VALVES = 900  # characters, of their names and ends
_ROOM_FOR_FALLBACKS = 450
# For a guess at the height that a card's text leaves for its map, in the map's units.
_ROOM_FOR_MAP_AND_LINES = 620
_LINE_HEIGHT = 17
_LINE_LENGTH = 95
_MAP_HEIGHTS = (230, 520)
_DENSE_BELOW = 300
_GAINED_BY_DENSE = 60

_after = cache(words.after)


class ValveLine(NamedTuple):
    """One valve of a card's checklist."""

    label: str
    fit_at: str
    not_first: bool
    fallback: str


class Card(NamedTuple):
    """What the template prints for one alarm."""

    number: int
    row: Alarm
    wait: list[str]
    valves: list[ValveLine]
    in_columns: bool
    is_dense: bool  # it has so much to say that it is set in smaller type
    valve_table: str  # the attached table with what had no room beside the valves
    points: list[Point]
    reopening: list[str]
    map: Markup
    legend: list[str]


def card_files(study: Study, design: Design, maps: PaperMaps, stem: str, subtitle: str) -> dict[str, str]:
    """A design's cards and their attached tables, as `stem`.html and `stem`.csv."""
    writer = _CardWriter(study, design, maps, f"{stem}.csv")
    cards = [writer.card(number, row) for number, row in enumerate(design.playbook, 1)]
    page = render_for_paper(
        "cards.html",
        study,
        verdict=writer.verdict,
        cards=cards,
        attachments=writer.attachments,
        definitions=maps.definitions(design),
        expected_alarms={sensor for row in design.playbook for sensor in row.expected},
        subtitle=subtitle,
        words=words,
    )
    return {f"{stem}.html": page, f"{stem}.csv": writer.attachments.csv()}


class _CardWriter:
    def __init__(self, study: Study, design: Design, maps: PaperMaps, table_file: str) -> None:
        network = study.network
        self.verdict = verdict_of(design, study)
        self.attachments = Attachments(self.verdict.names, table_file)
        self._design = design
        self._maps = maps
        self._names = self.verdict.names
        self._fit_at = fitting_ends(network, design)
        self._remote = set(design.valves)
        self._tanks = set(network.node_names(network.node_kind == TANK))
        self._not_sealed = {source.id for source in design.sources if not source.cordoned}
        self._number = 0

    def card(self, number: int, row: Alarm) -> Card:
        self._number = number
        segments = row_area(self._design, row)
        area = [node for segment in sorted(segments) for node in self._design.segments[segment]]
        wait = self._wait(row)
        order = words.valves_in_order(row)
        points = [*self._warnings(row), *self._supply(row), self._critical(row), *self._what_else(row, area)]
        points = [point for point in points if point.text]
        valves, valve_table = self._checklist(row, order)
        crowds, marks = self._marks(row, order)
        around = Marks("", nodes=[row.sensor, *area, *row.cut_off, *row.warn], links=row.valves)
        height = _map_height(valves, [*wait, *(point.text for point in points)])
        is_dense = height < _DENSE_BELOW
        if is_dense:
            height += _GAINED_BY_DENSE
        legend = [each.symbol for each in (*marks[::-1], *crowds) if each.nodes or each.links]
        if segments:
            legend.append("area")
        return Card(
            number=number,
            row=row,
            wait=wait,
            valves=valves,
            in_columns=len(valves) > _MOST_IN_ONE_COLUMN,
            is_dense=is_dense,
            valve_table=valve_table,
            points=points,
            reopening=words.reopening(self.verdict, row),
            map=self._maps.draw(height, segments=segments, crowds=crowds, marks=marks, around=around),
            legend=legend,
        )

    def _told(self, title: str, ids: tuple[str, ...], notes: tuple[str, ...] = ()) -> str:
        return self.attachments.told(PlaceList(title, ids, notes), self._number)

    def _consumers(self, title: str, ids: tuple[str, ...], notes: tuple[str, ...] = ()) -> str:
        if not ids:
            return "Nobody."
        headcount = self.verdict.headcount
        whom = headcount.consumers(ids) if headcount.people else count(len(ids), "consumer")
        return f"{whom}: {self._told(title, ids, notes)}."

    def _wait(self, row: Alarm) -> list[str]:
        confirm = self._design.settings.confirm
        if confirm == 1:
            return []
        said = [words.wait(row, confirm)]
        if row.confirmed_by:
            said.append(f"Alarms to wait for: {self._told('Alarms to wait for', row.confirmed_by)}.")
        return said

    def _checklist(self, row: Alarm, order: list[str]) -> tuple[list[ValveLine], str]:
        """Every valve, with as much about it as there is room for, and the table that has the rest."""
        valves = [self._valve_line(row, valve) for valve in order]
        ends_fit = (
            len(valves) <= _MOST_IN_ONE_COLUMN
            or sum(len(valve.label + valve.fit_at) for valve in valves) <= _ROOM_FOR_VALVES
        )
        fallbacks_fit = (
            len(valves) <= _MOST_IN_ONE_COLUMN and sum(len(valve.fallback) for valve in valves) <= _ROOM_FOR_FALLBACKS
        )
        if ends_fit and fallbacks_fit:
            return valves, ""
        notes = tuple(f"is at {valve.fit_at}. If it sticks: {valve.fallback}" for valve in valves)
        details = PlaceList("The valves, and their fallbacks", tuple(order), notes, kind="link")
        brief = [valve._replace(fit_at=valve.fit_at if ends_fit else "", fallback="") for valve in valves]
        return brief, self.attachments.attach(details, self._number, always_printed=True)

    def _valve_line(self, row: Alarm, valve: str) -> ValveLine:
        ends = " and ".join(map(self._names.node, self._fit_at.get(valve, ())))
        return ValveLine(self._names.link(valve), ends, valve in row.not_first, self._fallback(row, valve))

    def _fallback(self, row: Alarm, valve: str) -> str:
        if valve not in row.fallback:
            return "Not worked out."
        fallback = row.fallback[valve]
        if fallback is None:
            return f"{tables.NO_FALLBACK}."
        if not fallback.valves:
            return f"{tables.NO_GAP}."
        # Valves to shut are never shortened, and never left to a file.
        labels = [
            self._names.link(other) if other in self._remote else f"{self._names.link(other)} by hand"
            for other in fallback.valves
        ]
        text = f"Shut {', '.join(labels)}."
        if fallback.adds:
            added = PlaceList("Also to warn, if a valve sticks", fallback.adds, is_minor=True)
            whom = self.attachments.told(added, self._number)
            text += f" Also warn {count(len(fallback.adds), 'consumer')}: {whom}."
        return text

    def _warnings(self, row: Alarm) -> list[Point]:
        title = "Warn not to drink"
        text = self._consumers(title, tables.told_not_to_drink(row))
        notice = self._design.settings.notice
        if notice is not None and row.warn:
            text += f" Tell them {words.within(notice)}."
        if notice is None and self._not_sealed.intersection(row.sources):
            text = words.beyond_the_list(text if tables.told_not_to_drink(row) else "")
        points = [Point(title, text)]
        if row.valves:
            points.append(Point("Warn: water cut off", self._consumers("Water cut off", row.cut_off)))
        return points

    def _supply(self, row: Alarm) -> list[Point]:
        if not row.valves:
            return []
        text = words.supply(row)
        if row.runs_short:
            soonest_first = tuple(sorted(row.runs_short, key=row.runs_short.__getitem__))
            times = tuple(_after(row.runs_short[consumer]) for consumer in soonest_first)
            text += " " + self._consumers("Who runs short, the soonest first", soonest_first, times)
            text += " The map may not show them all."
        return [Point("Who runs short", text)]

    def _critical(self, row: Alarm) -> Point:
        title = "Critical customers"
        critical = self._design.critical
        if not critical:
            return Point(title, "None were named for this design.")
        ids = tuple(consumer.id for consumer in critical)
        fates = tuple(words.critical_fate(row, consumer) for consumer in critical)
        affected = len({*row.inside, *row.cut_off, *row.runs_short, *row.warn}.intersection(ids))
        return Point(title, f"{affected:,} of {len(ids):,} to warn: {self._told(title, ids, fates)}.")

    def _what_else(self, row: Alarm, area: list[str]) -> list[Point]:
        expected = "None. Any other alarm sets off its own card."
        if row.expected:
            which = self._told("Alarms to expect", row.expected)
            act = "After confirmation, shut" if self._design.settings.confirm > 1 else "Shut"
            expected = f"{act} nothing more for these: {which}. Any other alarm sets off its own card."
        entries = "In the model, this sensor is the first to see no event."
        if row.sources:
            among = f"one of {len(row.sources):,} entry points: " if len(row.sources) > 1 else ""
            entries = f"In the model, at {among}{self._told('Where it may have got in', row.sources)}."
        points = [
            Point("Alarms to expect", expected),
            Point("Where it got in", entries),
            Point("Caution", self.verdict.playbook_caution),
        ]
        tanks = tuple(node for node in area if node in self._tanks)
        if tanks:
            points.append(Point("Tanks sealed in", f"{self._told('Tanks sealed in', tanks)}."))
        return points

    def _marks(self, row: Alarm, order: list[str]) -> tuple[list[Marks], list[Marks]]:
        """The crowds of consumers, and the symbols above them."""
        warned = tables.told_not_to_drink(row)
        if len(row.inside) > _MOST_DOTS_IN_THE_AREA:
            warned = warned[len(row.inside) :]
        crowds = [
            Marks("warn", nodes=warned),
            Marks("short", nodes=tuple(row.runs_short)),
            Marks("cut-off", nodes=row.cut_off),
        ]
        fallbacks = {valve for each in row.fallback.values() if each for valve in each.valves}
        marks = [
            Marks("entry", nodes=row.sources if len(row.sources) <= _MOST_ENTRY_POINTS_DRAWN else ()),
            Marks("critical", nodes=[consumer.id for consumer in self._design.critical]),
            Marks("expected", nodes=row.expected),
            Marks("confirming", nodes=row.confirmed_by),
            Marks("fallback", links=sorted(fallbacks.difference(order))),
            Marks("shut", links=order, labels=range(1, len(order) + 1)),
            Marks("alarm", nodes=[row.sensor]),
        ]
        return crowds, marks


def _map_height(valves: list[ValveLine], texts: list[str]) -> int:
    """A guess. The browser gives the map the room that is really left, and scales it to that."""
    lines = sum(math.ceil(len(text) / _LINE_LENGTH) for text in texts) * 1.2
    if len(valves) <= _MOST_IN_ONE_COLUMN:
        lines += sum(0.3 + max(1, math.ceil(2 * len(valve.fallback) / _LINE_LENGTH)) for valve in valves)
    else:
        lines += sum(max(0.45, 1.7 * len(valve.label + valve.fit_at) / _LINE_LENGTH) for valve in valves)
    least, most = _MAP_HEIGHTS
    return round(min(max(_ROOM_FOR_MAP_AND_LINES - _LINE_HEIGHT * lines, least), most))
