"""The log of an incident: a table of time, id and result."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence, Sized
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hydrocordon.basics.errors import InputError, raise_faults, suggest
from hydrocordon.basics.limits import HOUR
from hydrocordon.basics.phrases import count, listing
from hydrocordon.formats.tables.headers import ANY_ID, AT_NODE, EXACT, NODE, SECONDS_PER_UNIT, ColumnSpec
from hydrocordon.formats.tables.ids import KnownIds, take_ids
from hydrocordon.formats.tables.layout import read_table
from hydrocordon.formats.tables.log_times import LogClock, TimeFault, is_bare_number
from hydrocordon.formats.tables.moments import split_moment
from hydrocordon.formats.tables.table import InputTable
from hydrocordon.formats.text import Text
from hydrocordon.model.incident import Log, Reading
from hydrocordon.model.network import Network

_POSITIVE = [
    "positive",
    "pos",
    "yes",
    "y",
    "true",
    "1",
    "1.0",
    "1,0",
    "1.00",
    "detected",
    "detect",
    "present",
    "alarm",
    "contaminated",
]
_NEGATIVE = [
    "negative",
    "neg",
    "no",
    "n",
    "false",
    "0",
    "0.0",
    "0,0",
    "0.00",
    "nd",
    "absent",
    "normal",
    "ok",
    "clean",
    "clear",
]
_RESULTS = {
    **dict.fromkeys(_POSITIVE, True),
    **dict.fromkeys((*_NEGATIVE, "not detected", "non-detect", "no alarm"), False),
}
_SIGNS = {"+": True, "-": False}  # only in a column that holds nothing else, since a dash may also stand for no result
_NO_RESULT = ("", "pending", "n/a", "na", "nan", "<na>", "offline", "?")
_TIME = ColumnSpec(
    names="time timestamp datetime dateandtime modeltime when",
    keywords="time timestamp datetime sampled taken collected",
    unless="zone travel by reported received analysed analyzed",
    vague_names="t clock hour hours minutes seconds",
)
_DATE = ColumnSpec(names="date", keywords="date", unless="time reported received analysed analyzed")
_RESULT = ColumnSpec(
    names="result results",
    keywords="result reading detected positive alarm status state outcome value contaminated",
    unless="not no non ok pass passed clean negative acknowledged ack",
    values=" ".join((*_POSITIVE, *_NEGATIVE, *_SIGNS)),
)
_STATION = ColumnSpec(names="station point tag", keywords="station")
_ZONE = ColumnSpec(names="timezone tz utcoffset offset")
_MOST_LINES = 6
_ROWS_LOOKED_AT = 20


class ReadLog(NamedTuple):
    """A whole log, in order of time."""

    readings: list[Reading]
    notices: list[str]
    clock: LogClock
    name: str


def log_text(rows: Iterable[Sequence[Any]]) -> Text:
    """Rows of time, id and result from a program, as the table that a file would hold."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("time", "id", "result"))
    if hasattr(rows, "itertuples"):  # a DataFrame
        rows = rows.itertuples(index=False)
    for row in rows:
        if isinstance(row, str) or not isinstance(row, Sized) or len(row) != 3:
            raise InputError(f"The log needs rows of time, id and result, such as (29700, 'J1', True), not {row!r}.")
        time, node, result = row
        writer.writerow((_time_text(time), node, result))
    return Text(name="the log", content=out.getvalue(), delimiter=",")


def _time_text(time: object) -> str:
    if isinstance(time, np.timedelta64):
        time = time / np.timedelta64(1, "s")
    if isinstance(time, timedelta):
        time = time.total_seconds()
    return f"{time:.3f}s" if isinstance(time, Real) else str(time)


def parse_log(
    sheets: Sequence[Text], network: Network, model_start: datetime | str | None, now: float | datetime | str | None
) -> Log:
    """Read a log up to `now`."""
    readings, notices, clock, name = read_readings(sheets, network, model_start)
    present = readings[-1].time if now is None else _read_now(now, clock)
    readings = _up_to(name, readings, present, notices)
    return Log(name, tuple(readings), present, clock.model_start, tuple(notices))


def read_readings(sheets: Sequence[Text], network: Network, model_start: datetime | str | None) -> ReadLog:
    """Read all of a log. Rows may be in any order, and one that is repeated counts once."""
    known = KnownIds(network.node_index)
    id_columns = (NODE, AT_NODE, _STATION)
    table = read_table(sheets, [(_TIME, _DATE), (ANY_ID, *id_columns), (_RESULT,)], "time,id,result", known)
    result_at = table.take("result", _RESULT)
    time_at = table.take("time", _TIME)
    date_at = _take_dates(table, time_at)
    id_at = take_ids(table, "id", known, id_columns, excluded=())
    if result_at is None:
        raise table.header_error("no column holds results. Call it result, and write positive or negative in it.")
    if id_at is None or (time_at is None and date_at is None):
        raise table.header_error("the columns were not all found. Call them time, id and result.")
    table.skip_comments_and_totals(lambda cells: cells[id_at] in known)
    table.skip([line for line, cells in table.rows if cells[result_at].lower() in _NO_RESULT], "having no result")
    if not table.rows:
        raise InputError(f"{table.name}: no row has a result yet. Write positive or negative in each.")

    _refuse_rival_columns(table, result_at)

    written = _written_times(table, date_at, time_at)
    clock = LogClock(set(written), None if model_start is None else str(model_start), network.start_clock)
    clock.unit = _unit_of_bare_numbers(table, time_at, set(written) if model_start is None else set())
    times = _read_times(table, written, clock)
    nodes = _read_ids(table, id_at, known, network)
    results = _read_results(table, result_at)
    raise_faults(table.fault_messages())

    readings = sorted(set(map(Reading, times, nodes, results)))
    notices = [*table.all_notices(), *known.notices(table.name), *clock.notices]
    if len(readings) < len(times):
        notices.append(f"{table.name}: left out {count(len(times) - len(readings), 'repeated row')}.")
    return ReadLog(readings, notices, clock, table.name)


def _take_dates(table: InputTable, time_at: int | None) -> int | None:
    """The column of dates, by its header or else by its cells."""
    found = table.take("date", _DATE)
    if found is not None or time_at is None:
        return found
    dated = [at for at in table.unused() if any(_day_of(cell) for cell in table.cells(at)[:_ROWS_LOOKED_AT])]
    if not dated or any(map(_day_of, table.cells(time_at)[:_ROWS_LOOKED_AT])):
        return None
    if len(dated) > 1:
        raise table.header_error(f"the columns {table.titles(dated)} could each be the date. Keep one.")
    table.used[dated[0]] = "date"
    return dated[0]


def _day_of(cell: str) -> str:
    """The date in a cell, without any time of day."""
    moment = None if is_bare_number(cell) else split_moment(cell)
    return moment.day if moment else ""


def _refuse_rival_columns(table: InputTable, result_at: int) -> None:
    """A column that is not read must not be one that would change a time or a result."""
    for at in table.unused():
        cells = {cell.lower() for cell in table.cells(at)} - {""}
        if cells and (cells <= {"am", "pm", "a.m.", "p.m."} or _ZONE.fit(table.headers[at])):
            raise table.header_error(f"the column {table.titles([at])} belongs to the times. Join it to them.")
        is_named_plainly = _RESULT.fit(table.headers[result_at]) == EXACT
        if cells and cells <= _RESULTS.keys() and not is_named_plainly:
            titles = table.titles([result_at, at])
            raise table.header_error(f"the columns {titles} could each be the result. Call the right one result.")


def _written_times(table: InputTable, date_at: int | None, time_at: int | None) -> list[str]:
    """Each row's time, with its date and any zone that the header gives."""
    header = table.headers[time_at].text if time_at is not None else ""
    zone = re.search(r"(?i)\b(?:UTC|GMT)(?:[+-][0-9:]+)?", header.replace("_", " "))
    day_of = cache(_day_of)
    written = []
    for day, time in zip(table.cells(date_at), table.cells(time_at), strict=True):
        if day and time and not day_of(time):
            time = f"{day_of(day) or day} {time}"
        has_zone = re.search("(?i)z$|utc|gmt|:[0-9.]+ ?[+-]", time)
        written.append(f"{time} {zone[0]}" if zone and not has_zone else time or day)
    return written


def _unit_of_bare_numbers(table: InputTable, time_at: int | None, written: set[str]) -> float | None:
    """The header's unit. Without one, only whole numbers too large to be hours, and a minute apart, are seconds."""
    if time_at is None:
        return None
    header = table.headers[time_at]
    unit = SECONDS_PER_UNIT.get(table.units[time_at].lower()) or SECONDS_PER_UNIT.get(header.text.lower())
    if unit:
        return float(unit)
    bare = [text for text in written if is_bare_number(text)]
    are_clock_times = all(re.fullmatch("[012][0-9][0-5][0-9][0-5][0-9]", text) for text in bare)
    if are_clock_times or not all(text.removesuffix(".0").isdigit() for text in bare):
        return None
    numbers = sorted(map(float, bare))
    gaps = [later - earlier for earlier, later in pairwise(numbers)]
    if numbers[-1] < HOUR or max(gaps, default=60) < 60:
        return None
    table.notices.append(f"{table.name}: its times have no unit, and were taken for seconds.")
    return 1.0


def _read_times(table: InputTable, written: Sequence[str], clock: LogClock) -> list[float]:
    seconds = {}
    failed = {}
    for text in set(written):
        try:
            seconds[text] = clock.seconds(text)
        except TimeFault as fault:
            failed[text] = str(fault)
    faults = defaultdict(list)
    for line, text in zip(table.lines(), written, strict=True):
        if text in failed:
            faults[failed[text].partition(":")[0].partition(".")[0]].append((line, text))
    for rows in faults.values():
        text = rows[0][1]
        _fault_of_lines(table, [line for line, _ in rows], f"the time {text[:60]!r} {failed[text]}")
    return [seconds.get(text, 0.0) for text in written]


def _read_ids(table: InputTable, at: int, known: KnownIds, network: Network) -> list[str]:
    nodes = [known.meant(cell) for cell in table.cells(at)]
    unknown = defaultdict(list)
    for line, node in zip(table.lines(), nodes, strict=True):
        if node not in network.node_index:
            unknown[node].append(line)
    for earlier, (node, lines) in enumerate(unknown.items()):
        remedy = suggest(node, network.node_ids, earlier) or " Write the id that the model has for the place."
        if node in network.link_index:
            remedy = " That is a link. Name the node at which the water was taken."
        _fault_of_lines(table, lines, f"{network.name} has no node {node[:60]!r}.{remedy}")
    return nodes


def _read_results(table: InputTable, at: int) -> list[bool]:
    cells = [" ".join(cell.lower().split()) for cell in table.cells(at)]
    meanings = _SIGNS if _SIGNS.keys() >= set(cells) else _RESULTS
    unknown = defaultdict(list)
    for line, cell in zip(table.lines(), cells, strict=True):
        if cell not in meanings:
            unknown["a number" if is_bare_number(cell) else cell].append((line, cell))
    for rows in unknown.values():
        message = f"{rows[0][1][:60]!r} is not a result. Write positive or negative, yes or no, or 1 or 0."
        _fault_of_lines(table, [line for line, _ in rows], message)
    return [meanings.get(cell, False) for cell in cells]


def _fault_of_lines(table: InputTable, lines: Sequence[int], message: str) -> None:
    """One fault for all the lines that have it."""
    if len(lines) > 1:
        message += f" Likewise line {listing(map(str, lines[1:]), _MOST_LINES)}."
    table.fault(lines[0], message)


def _read_now(now: float | datetime | str, clock: LogClock) -> float:
    try:
        return clock.seconds(_time_text(now).strip())
    except TimeFault as fault:
        raise InputError(f"--now: {str(now)!r} {fault}") from None


def _up_to(name: str, readings: list[Reading], now: float, notices: list[str]) -> list[Reading]:
    """The readings that are not after `now`, of which some must be positive."""
    kept = [reading for reading in readings if reading.time <= now]
    if not any(reading.positive for reading in readings):
        raise InputError(f"{name}: no reading is positive, so there is nothing to trace. Add the alarm's own row.")
    if not any(reading.positive for reading in kept):
        raise InputError(f"{name}: no reading is positive until after --now. Give a later --now, or drop it.")
    if len(kept) < len(readings):
        notices.append(f"{name}: left out {count(len(readings) - len(kept), 'reading')} from after --now.")
    both = dict.fromkeys(one.id for one, other in pairwise(kept) if one[:2] == other[:2])
    if both:
        notices.append(f"{name}: these are both positive and negative at one time, and both count: {listing(both)}.")
    return kept
