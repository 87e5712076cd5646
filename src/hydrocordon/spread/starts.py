"""Every second of the window, from few events.

More injection never makes water cleaner. So between two starts a and b, no node is reached before an injection from a
reaches it, and no alarm is later than that of an injection from b. For pulses, the first of those lasts until b's pulse
ends, and the second only until a's does. If even that pairing shows nothing new, no start between them can; otherwise
the interval is halved, down to a second. The starts that did show something then stand for all the others.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.compiled import inner, kernel, truth, whole
from hydrocordon.spread.water.event import Plumes, sense, spread
from hydrocordon.spread.water.follow import SENSOR, Injection, Stop, follow
from hydrocordon.spread.water.pipework import Pipework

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
    marks: Ints  # the sensors, as a Stop has them


class Terms(NamedTuple):
    """Times are seconds."""

    first_start: int
    last_start: int
    finest: int  # an interval this short is not halved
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
    return Focus(sensors.copy(), zone, by_zone, np.where(sensors, SENSOR, 0).astype(np.uint8))


class Memory(NamedTuple):
    """Working memory for one thread."""

    plumes: Plumes
    traced: Floats  # a stack of starts, the latest at the bottom
    pairing: Floats  # as two rows of `traced`, for the bounds on an interval of pulses
    records: Floats
    deciding: Ints


def make_memory(plumes: Plumes, starts: int) -> Memory:
    # A start is noted at most three times: for what it touches, and on either side of it if alarms come and go.
    return Memory(plumes, np.empty((64, 4)), np.empty((2, 4)), np.empty(5), np.empty(3 * starts + 4, np.int64))


class Scan(NamedTuple):
    """One source and loading."""

    pipework: Pipework
    injection: Injection
    source: int
    focus: Focus
    terms: Terms
    known: Mask  # by zone: some start touches it


@inner
def _alarm_in_trace(memory: Memory, scan: Scan) -> float:
    """Without a limit: the model time of the deciding alarm, in the plume that was last followed."""
    plume, alarm = memory.plumes.traced, -np.inf
    waiting = scan.terms.alarms
    while waiting > 0:  # a tank in plug flow alarms later than it is reached, so the order of arrival will not do
        next_alarm, ties = np.inf, 1
        for node in plume.found[: plume.progress[0].found]:
            if scan.focus.sensors[node] and alarm < plume.node[node].seen <= next_alarm:
                ties = ties + 1 if plume.node[node].seen == next_alarm else 1
                next_alarm = plume.node[node].seen
        if next_alarm == np.inf:
            return next_alarm
        alarm = next_alarm
        waiting -= ties
    return alarm


@inner
def _reaches_until(memory: Memory, scan: Scan, start: int, until: float) -> Stop:
    """How far to follow an injection, given the model time of the latest alarm that it will be paired with."""
    limit = until - start + max(scan.terms.response, _lead_sought(scan.terms, memory.records)) + 3 * _ROUNDING
    return Stop(scan.focus.marks, whole(0), 0.0, limit)


@inner
def _follow_start(memory: Memory, scan: Scan, start: int, until: float) -> float:
    """Follow one event far enough for its own alarm, and for one at the model time `until`. Returns its own."""
    pipework, injection, terms, begins = scan.pipework, scan.injection, scan.terms, float(start)
    if injection.limit:
        stop = Stop(scan.focus.marks, terms.alarms, 0.0, max(terms.horizon, until - start) + 3 * _ROUNDING)
        alarm = sense(pipework, memory.plumes, injection, scan.source, begins, stop)
        stop = _reaches_until(memory, scan, start, max(until, start + min(alarm, terms.horizon)))
        spread(pipework, memory.plumes, injection.seconds, scan.source, begins, stop)
        return alarm
    plume = memory.plumes.traced
    follow(pipework, plume, injection, scan.source, begins, _reaches_until(memory, scan, start, until), truth(True))
    alarm = _alarm_in_trace(memory, scan) - start
    # Only a plume with too many edges, or a sliver lost to rounding, alarms later than that of a later start.
    if start + min(alarm, terms.horizon) > until + _ROUNDING:
        stop = _reaches_until(memory, scan, start, start + terms.horizon)
        follow(pipework, plume, injection, scan.source, begins, stop, truth(True))
        alarm = _alarm_in_trace(memory, scan) - start
    return alarm


@inner
def _take_in(memory: Memory, scan: Scan, detected: bool, touched: float, first_until: float, traced: Floats) -> bool:
    """Mark the zones that the last plume reaches by the model time `touched`, and its sensors by `first_until`.

    Says whether any was new, and leaves in `traced` when it comes to the next zone and the next sensor.
    """
    plume, focus, known = memory.plumes.traced, scan.focus, scan.known
    counts_as, first_as = focus.zone[ALARMED if detected else SILENT], focus.zone[FIRST]
    fresh = False
    traced[_BEYOND] = traced[_RIVAL] = np.inf
    for node in plume.found[: plume.progress[0].found]:
        state, zone, sensor = plume.node[node], counts_as[node], first_as[node]
        if not known[zone]:
            if state.arrival <= touched:
                known[zone] = fresh = True
                memory.records[_WEIGHT] += focus.weight[zone]
            else:
                traced[_BEYOND] = min(traced[_BEYOND], state.arrival)
        if not known[sensor]:
            # With a limit alarms are timed late, so any sensor that has been reached may really be the first.
            soonest = state.arrival if scan.injection.limit else state.seen
            if soonest <= first_until:
                known[sensor] = fresh = True
            else:
                traced[_RIVAL] = min(traced[_RIVAL], soonest)
    return fresh


@inner
def _note(memory: Memory, scan: Scan, start: int, alarm: float, traced: Floats) -> bool:
    """Take in the event that was last followed, and sum it up in `traced`. Says whether it showed anything new."""
    terms, records = scan.terms, memory.records
    detected = alarm <= terms.horizon
    touched = min(alarm + terms.response, terms.longest) if detected else terms.horizon
    fresh = _take_in(memory, scan, detected, start + touched, start + min(alarm + terms.near, terms.horizon), traced)
    if detected and alarm > records[_LATEST]:
        records[_LATEST], records[_LATEST_START] = alarm, start
    beyond = traced[_BEYOND] - start
    if detected and beyond <= terms.horizon + terms.response and beyond - alarm < records[_LEAD]:
        records[_LEAD], records[_LEAD_START] = beyond - alarm, start
    traced[_ALARM] = start + alarm
    traced[_START] = start if detected else -1 - start
    return fresh


@inner
def _start_of(traced: Floats) -> int:
    """The start of an event without an alarm is stored below 0."""
    return whole(traced[_START] if traced[_START] >= 0 else -1 - traced[_START])


@inner
def _shows_nothing_new(early: Floats, late: Floats, terms: Terms, records: Floats, at_once: bool) -> bool:
    """Whether no start in an interval can, if it spreads no sooner than `early` and alarms no later than `late`."""
    first, last = _start_of(early), _start_of(late)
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
def _pair_pulses(memory: Memory, scan: Scan, first: int, last: int, detected: bool) -> None:
    """Fill `memory.pairing` from the pulse that holds all those of the interval, and the pulse that they all hold."""
    pipework, injection, terms, source = scan.pipework, scan.injection, scan.terms, scan.source
    early, late = memory.pairing[0], memory.pairing[1]
    longest, shortest = injection.seconds + (last - first), max(injection.seconds - (last - first), 0.0)
    early[_START], late[_START] = first, last
    early[_BEYOND] = early[_RIVAL] = -np.inf  # unsettled, unless the alarm leaves a chance
    begins = float(last if detected else first)
    pulse = Injection(shortest if detected else longest, injection.limit, injection.dosing)
    stop = Stop(scan.focus.marks, terms.alarms, 0.0, last + terms.horizon - begins + 3 * _ROUNDING)
    early[_ALARM] = late[_ALARM] = begins + sense(pipework, memory.plumes, pulse, source, begins, stop)
    if detected == (late[_ALARM] <= last + terms.horizon):
        stop = _reaches_until(memory, scan, first, min(late[_ALARM], last + terms.horizon))
        spread(pipework, memory.plumes, longest, source, float(first), stop)
        _take_in(memory, scan, detected, -np.inf, -np.inf, early)


@inner
def _is_settled(memory: Memory, scan: Scan, early: Floats, late: Floats, at_once: bool) -> bool:
    """Whether no start between two events that were followed can show anything new."""
    first, last, detected = _start_of(early), _start_of(late), late[_START] >= 0
    if last - first <= scan.terms.finest:
        return True
    if (early[_START] >= 0) != detected or not _shows_nothing_new(early, late, scan.terms, memory.records, at_once):
        return False
    if scan.injection.seconds == np.inf:
        return True
    _pair_pulses(memory, scan, first, last, truth(detected))
    return _shows_nothing_new(memory.pairing[0], memory.pairing[1], scan.terms, memory.records, at_once)


@inner
def _lead_sought(terms: Terms, records: Floats) -> float:
    """A lead under this would be worth finding."""
    return max(0.0, min(records[_LEAD], terms.horizon + terms.response) - terms.lead_within)


@kernel
def scan_starts(memory: Memory, scan: Scan) -> int:
    """Mark in `scan.known` the zones that any start touches, and fill `memory.deciding`. Returns how many that holds.

    The deciding starts touch all those zones. They also include the first and last, both sides of each change
    between alarm and no alarm, the latest alarm and the least lead. The scan runs backwards, because a start's
    alarm says how far the one before it must be followed.
    """
    terms, stack, records, deciding = scan.terms, memory.traced, memory.records, memory.deciding
    records[_LATEST], records[_LEAD], records[_WEIGHT] = -1.0, np.inf, 0.0
    records[_LATEST_START] = records[_LEAD_START] = deciding[0] = terms.last_start
    deciding[1], count = terms.first_start, 2
    at_once = scan.focus.sensors[scan.source] and terms.alarms == 1 and not scan.injection.dosing
    # Row 0 is the earliest settled start. The rows above it hold earlier starts that wait for their interval.
    settled, size, start, stride = stack[0], 0, terms.last_start, _FIRST_STRIDE
    until = float(start) if at_once or scan.injection.limit else start + terms.horizon
    while True:
        if _note(memory, scan, start, _follow_start(memory, scan, start, until), stack[size]):
            deciding[count] = start
            count += 1
        if records[_WEIGHT] >= terms.enough:
            return count
        halved, size = size > 1, size + 1
        while size > 1 and _is_settled(memory, scan, stack[size - 1], settled, at_once):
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
        if late == terms.first_start:
            deciding[count], deciding[count + 1] = records[_LATEST_START], records[_LEAD_START]
            return count + 2
        start = (_start_of(stack[size - 1]) + late) // 2 if size > 1 else max(late - stride, terms.first_start)
        until = min(settled[_ALARM], late + terms.horizon)
