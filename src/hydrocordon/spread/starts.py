"""Every second of the window, from few traces.

A later start never arrives earlier. So between two starts a and b, no node is reached before a reaches it, and
no alarm is later than that of b. If even that pairing shows nothing new, no start between them can; otherwise the
interval is halved, down to a second. The starts that did show something then stand for all the others.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.compiled import inner, kernel, whole
from hydrocordon.spread.front import Arcs, Scratch, Stop, spread

SILENT, ALARMED, FIRST = range(3)  # rows of Focus.zone
_ALARM, _BEYOND, _RIVAL, _START = range(4)  # columns of a traced start, all in model time
_LATEST, _LATEST_START, _LEAD, _LEAD_START, _WEIGHT = range(5)
_ROUNDING = 1e-4  # seconds, far above the error of adding a start to an arrival; too much only halves further
_FIRST_STRIDE = 1800


class Focus(NamedTuple):
    """What is to be found out about a source's events. Zone 0 holds the nodes that do not matter."""

    sensors: Mask
    zone: Ints  # [row, node]: what a node counts as when touched without an alarm, with one, or first to alarm
    weight: Floats  # by zone
    unmarked: Ints  # by node, all 0


class Terms(NamedTuple):
    """Times are seconds."""

    last_start: int
    alarms: int
    response: float
    horizon: float
    deadline: float
    near: float  # a sensor this soon after the deciding one counts as first too
    latest_within: float  # how closely the latest alarm is to be found; infinity for not at all
    lead_within: float  # the same for the least time from an alarm to a zone that no event touches
    enough: float  # the scan ends once zones of this weight are touched
    longest: float  # nothing is touched later than this


def make_focus(
    sensors: Mask,
    alarmed: Ints | None = None,
    silent: Ints | None = None,
    weight: Floats | None = None,
    firsts: bool = False,
) -> Focus:
    """`alarmed` and `silent` give each node's zone from 0, or -1 where it does not matter.

    If they are one array, events with and without an alarm share their zones. `weight` is by zone of `alarmed`.
    """
    zone, zones = np.zeros((3, len(sensors)), np.int32), 1
    rank = np.where(sensors, np.cumsum(sensors) - 1, -1) if firsts else None
    for row, given in ((ALARMED, alarmed), (SILENT, silent), (FIRST, rank)):
        if given is not None and row == SILENT and given is alarmed:
            zone[row] = zone[ALARMED]
        elif given is not None:
            zone[row] = np.where(given < 0, 0, given + zones)
            zones += int(given.max()) + 1
    by_zone = np.zeros(zones + (0 if weight is None else len(weight)))
    if weight is not None:
        by_zone[1 : 1 + len(weight)] = weight
    return Focus(sensors.copy(), zone, by_zone, np.zeros(len(sensors), np.uint8))


class Memory(NamedTuple):
    """Working memory for one thread."""

    scratch: Scratch
    nodes: Ints
    arrival: Floats
    traced: Floats  # a stack of starts, the latest at the bottom
    records: Floats
    deciding: Ints


def make_memory(scratch: Scratch, nodes: Ints, arrival: Floats, starts: int) -> Memory:
    # A start is noted at most three times: for what it touches, and on either side of it if alarms come and go.
    return Memory(scratch, nodes, arrival, np.empty((64, 4)), np.empty(5), np.empty(3 * starts + 4, np.int64))


@inner
def _note(memory: Memory, focus: Focus, terms: Terms, known: Mask, start: int, found: int, traced: Floats) -> bool:
    """Take in the trace that is in memory, and sum it up in `traced`. Says whether it showed anything new."""
    nodes, arrival, records = memory.nodes, memory.arrival, memory.records
    alarm, waiting = np.inf, terms.alarms
    for at in range(found):
        waiting -= focus.sensors[nodes[at]]
        if not waiting:
            alarm = arrival[at]
            break
    detected = alarm <= terms.horizon
    touched = min(alarm + terms.response, terms.longest) if detected else terms.horizon
    counts_as, first_as = focus.zone[ALARMED if detected else SILENT], focus.zone[FIRST]
    fresh, beyond, rival = False, np.inf, np.inf
    for at in range(found):
        zone, sensor, time = counts_as[nodes[at]], first_as[nodes[at]], arrival[at]
        if not known[zone]:
            if time <= touched:
                known[zone] = fresh = True
                records[_WEIGHT] += focus.weight[zone]
            else:
                beyond = min(beyond, time)
        if not known[sensor]:
            if time <= min(alarm + terms.near, terms.horizon):
                known[sensor] = fresh = True
            else:
                rival = min(rival, time)
    if detected and alarm > records[_LATEST]:
        records[_LATEST], records[_LATEST_START] = alarm, start
    if detected and beyond <= terms.horizon + terms.response and beyond - alarm < records[_LEAD]:
        records[_LEAD], records[_LEAD_START] = beyond - alarm, start
    traced[_ALARM], traced[_BEYOND], traced[_RIVAL] = start + alarm, start + beyond, start + rival
    traced[_START] = start if detected else -1 - start
    return fresh


@inner
def _start_of(traced: Floats) -> int:
    """The start of an event without an alarm is stored below 0."""
    return whole(traced[_START] if traced[_START] >= 0 else -1 - traced[_START])


@inner
def _is_settled(early: Floats, late: Floats, terms: Terms, records: Floats, at_once: bool) -> bool:
    """Whether no start between two traced ones can show anything new."""
    first, last = _start_of(early), _start_of(late)
    if last - first <= 1:
        return True
    if early[_ALARM] > last + terms.horizon + _ROUNDING:  # none of them raises an alarm
        return min(early[_BEYOND], early[_RIVAL]) > last + terms.horizon + _ROUNDING
    alarm = late[_ALARM] + _ROUNDING
    slowest = 0.0 if at_once else alarm - first
    return (
        slowest <= min(terms.horizon, records[_LATEST] + terms.latest_within)
        and (slowest <= terms.deadline or records[_LATEST] > terms.deadline)
        and (at_once or early[_RIVAL] > alarm)
        and early[_BEYOND] > min(alarm + terms.response, last + terms.longest + _ROUNDING)
        and early[_BEYOND] >= min(alarm + _lead_sought(terms, records), last + terms.horizon + terms.response)
    )


@inner
def _lead_sought(terms: Terms, records: Floats) -> float:
    """A lead under this would be worth finding."""
    return max(0.0, min(records[_LEAD], terms.horizon + terms.response) - terms.lead_within)


@kernel
def scan_starts(arcs: Arcs, memory: Memory, focus: Focus, terms: Terms, source: int, known: Mask) -> int:
    """Mark in `known` the zones that any start touches, and fill `memory.deciding`. Returns how many that holds.

    The deciding starts touch all those zones. They also include the first and last, both sides of each change
    between alarm and no alarm, the latest alarm and the least lead. The scan runs backwards, because a start's
    alarm says how far the one before it must be traced.
    """
    stack, records, deciding = memory.traced, memory.records, memory.deciding
    records[_LATEST], records[_LEAD], records[_WEIGHT] = -1.0, np.inf, 0.0
    records[_LATEST_START] = records[_LEAD_START] = deciding[0] = terms.last_start
    deciding[1], count = 0, 2
    at_once = focus.sensors[source] and terms.alarms == 1
    # Row 0 is the earliest settled start. The rows above it hold earlier starts that wait for their interval.
    settled, size, start, stride = stack[0], 0, terms.last_start, _FIRST_STRIDE
    until = start + terms.horizon * (not at_once)
    while True:
        limit = until - start + max(terms.response, _lead_sought(terms, records)) + 3 * _ROUNDING
        stop = Stop(focus.unmarked, whole(0), 0.0, limit, 0.0)
        found = spread(arcs, memory.scratch, source, float(start), stop, memory.nodes, memory.arrival)
        if _note(memory, focus, terms, known, start, found, stack[size]):
            deciding[count] = start
            count += 1
        if records[_WEIGHT] >= terms.enough:
            return count
        halved, size = size > 1, size + 1
        while size > 1 and _is_settled(stack[size - 1], settled, terms, records, at_once):
            size -= 1
            early, late = _start_of(stack[size]), _start_of(settled)
            if (stack[size, _START] < 0) != (settled[_START] < 0):
                deciding[count], deciding[count + 1] = early, late
                count += 2
            # Long strides trace far beyond what matters, so they stay a share of the horizon.
            stride = min((late - early) * (1 if halved else 2), whole(terms.horizon / 4) + 1)
            for column in range(4):
                settled[column] = stack[size, column]
        late = _start_of(settled)
        if not late:
            deciding[count], deciding[count + 1] = records[_LATEST_START], records[_LEAD_START]
            return count + 2
        start = (_start_of(stack[size - 1]) + late) // 2 if size > 1 else max(late - stride, 0)
        until = min(settled[_ALARM], late + terms.horizon)
