"""The log of an incident: a table of time, id and result."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from numbers import Real
from typing import Any

from hydrocordon.basics.errors import InputError, raise_faults, suggest
from hydrocordon.basics.limits import HOUR
from hydrocordon.basics.phrases import count, listing
from hydrocordon.formats.tables.headers import ANY_ID, AT_NODE, NODE, SECONDS_PER_UNIT, ColumnSpec
from hydrocordon.formats.tables.ids import KnownIds, take_ids
from hydrocordon.formats.tables.layout import read_table
from hydrocordon.formats.tables.log_times import LogClock, TimeFault, is_bare_number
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
_NO_RESULT = ("", "pending", "n/a", "na", "nan", "offline", "?")
_TIME = ColumnSpec(
    names="time timestamp datetime dateandtime modeltime when",
    keywords="time timestamp datetime sampled taken collected",
    unless="zone travel by reported received analysed analyzed",
    vague_names="t clock hour hours minutes seconds",
)
_DATE = ColumnSpec(names="date", keywords="date", unless="time reported received analysed analyzed")
_RESULT = ColumnSpec(
    names="result results",
    keywords="result reading detected positive alarm status state outcome value",
    values=" ".join((*_POSITIVE, *_NEGATIVE, *_SIGNS)),
)
_STATION = ColumnSpec(names="station point tag", keywords="station")
_MOST_LINES = 6


def log_text(rows: Iterable[Sequence[Any]]) -> Text:
    """Rows of time, id and result from a program, as the table that a file would hold."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("time", "id", "result"))
    for row in rows:
        if isinstance(row, str) or not isinstance(row, Sequence) or len(row) != 3:
            raise InputError(f"The log needs rows of time, id and result, such as (29700, 'J1', True), not {row!r}.")
        time, node, result = row
        writer.writerow((_time_text(time), node, result))
    return Text(name="the log", content=out.getvalue(), delimiter=",")


def _time_text(time: object) -> str:
    if isinstance(time, timedelta):
        time = time.total_seconds()
    return f"{time:.3f}s" if isinstance(time, Real) else str(time)


def parse_log(
    sheets: Sequence[Text], network: Network, model_start: datetime | str | None, now: float | datetime | str | None
) -> Log:
    """Read a log up to `now`. Rows may be in any order, and one that is repeated counts once."""
    known = KnownIds(network.node_index)
    id_columns = (NODE, AT_NODE, _STATION)
    table = read_table(sheets, [(_TIME, _DATE), (ANY_ID, *id_columns), (_RESULT,)], "time,id,result", known)
    result_at = table.take("result", _RESULT)
    time_at = table.take("time", _TIME)
    date_at = table.take("date", _DATE)
    id_at = take_ids(table, "id", known, id_columns, excluded=())
    if result_at is None:
        raise table.header_error("no column holds results. Call it result, and write positive or negative in it.")
    if id_at is None or (time_at is None and date_at is None):
        raise table.header_error("the columns were not all found. Call them time, id and result.")
    table.skip_comments_and_totals(lambda cells: cells[id_at] in known)
    table.skip([line for line, cells in table.rows if cells[result_at].lower() in _NO_RESULT], "having no result")
    table.require_rows()

    written = [_joined(day, time) for day, time in zip(table.cells(date_at), table.cells(time_at), strict=True)]
    clock = LogClock(set(written), None if model_start is None else str(model_start), network.start_clock)
    clock.unit = _unit_of_bare_numbers(table, time_at, set(written))
    times = _read_times(table, written, clock)
    nodes = _read_ids(table, id_at, known, network)
    results = _read_results(table, result_at)
    raise_faults(table.fault_messages())

    readings = sorted(set(map(Reading, times, nodes, results)))
    notices = [*table.all_notices(), *known.notices(table.name), *clock.notices]
    if len(readings) < len(times):
        notices.append(f"{table.name}: left out {count(len(times) - len(readings), 'repeated row')}.")
    present = readings[-1].time if now is None else _read_now(now, clock)
    readings = _up_to(table.name, readings, present, notices)
    return Log(table.name, tuple(readings), present, clock.model_start, tuple(notices))


def _joined(day: str, time: str) -> str:
    """One time from the two columns. A workbook's date comes with a midnight, and its time may have a date too."""
    if not day or not time:
        return day or time
    if time[:4].isdigit() and time[4:5] == "-" and not time.startswith(("1899", "1900", "1904")):
        return time
    return f"{day.removesuffix(' 00:00:00')} {time.partition(' ')[2] if time[4:5] == '-' else time}"


def _unit_of_bare_numbers(table: InputTable, time_at: int | None, written: set[str]) -> float | None:
    """The header's unit. Without one, only whole numbers too large to be hours, and a minute apart, are seconds."""
    if time_at is None:
        return None
    header = table.headers[time_at]
    unit = SECONDS_PER_UNIT.get(table.units[time_at].lower()) or SECONDS_PER_UNIT.get(header.text.lower())
    if unit:
        return float(unit)
    bare = [text for text in written if is_bare_number(text)]
    if not bare or not all(text.removesuffix(".0").isdigit() for text in bare):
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
