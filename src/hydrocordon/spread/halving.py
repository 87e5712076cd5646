"""Every second of the window, from few events.

More injection never makes water cleaner. So between two starts a and b, no node is reached before an injection from a
reaches it, and no alarm is later than that of an injection from b. For pulses, the first of those lasts until b's pulse
ends, and the second only until a's does. If even that pairing shows nothing new, no start between them can; otherwise
the interval is halved, down to a second. The starts that did show something then stand for all the others.
"""

from typing import Any

import numpy as np

from hydrocordon.spread.compiled import inner, kernel, truth, whole
from hydrocordon.spread.starts import ANY_SENSOR, Scan, ScanMemory, ScanRules
from hydrocordon.spread.water.event import deciding_alarm, follow_sensed, follow_traced
from hydrocordon.spread.water.follow import Injection, StopRule, follow

_Followed = Any  # one record of ScanMemory.followed
_Findings = Any  # the record of ScanMemory.findings

_ROUNDING = 1e-4  # seconds, far above the error of adding a start to an arrival; too much only halves further
_OVERRUN = 3 * _ROUNDING  # a plume is followed this much further, to be past every comparison that allows for rounding
_FIRST_STRIDE = 1800  # seconds back from the last start; later strides adapt to how the intervals settle
_LONGEST_STRIDE = 0.25  # of the horizon, since long strides trace far beyond what matters


@inner
def _lead_sought(rules: ScanRules, findings: _Findings) -> float:
    """A lead under this would be worth finding."""
    return max(0.0, min(findings.least_lead, rules.horizon + rules.response) - rules.lead_within)


@inner
def _stop_for(memory: ScanMemory, scan: Scan, start: int, paired_alarm: float) -> StopRule:
    """How far to follow an injection, given the model time of the latest alarm that it will be paired with."""
    after_alarm = max(scan.rules.response, _lead_sought(scan.rules, memory.findings[0]))
    limit = paired_alarm - start + after_alarm + _OVERRUN
    return StopRule(marks=scan.focus.marks, alarms=whole(0), response=0.0, limit=limit)


@inner
def _follow_start(memory: ScanMemory, scan: Scan, start: int, paired_alarm: float) -> float:
    """Follow one event far enough for its own alarm, and for one at the model time `paired_alarm`.

    Returns the seconds from the start to its own.
    """
    pipework = scan.pipework
    injection = scan.injection
    rules = scan.rules
    marks = scan.focus.marks
    begins = float(start)
    if injection.limit:
        limit = max(rules.horizon, paired_alarm - start) + _OVERRUN
        stop = StopRule(marks=marks, alarms=rules.alarms, response=0.0, limit=limit)
        alarm = follow_sensed(pipework, memory.plumes, injection, scan.source, begins, stop)
        stop = _stop_for(memory, scan, start, max(paired_alarm, start + min(alarm, rules.horizon)))
        follow_traced(pipework, memory.plumes, injection.seconds, scan.source, begins, stop)
        return alarm
    plume = memory.plumes.traced
    stop = _stop_for(memory, scan, start, paired_alarm)
    follow(pipework, plume, injection, scan.source, begins, stop, truth(True))
    alarm = deciding_alarm(plume, marks, rules.alarms) - start
    # Only a plume with too many edges, or a sliver lost to rounding, alarms later than that of a later start.
    if start + min(alarm, rules.horizon) > paired_alarm + _ROUNDING:
        stop = _stop_for(memory, scan, start, start + rules.horizon)
        follow(pipework, plume, injection, scan.source, begins, stop, truth(True))
        alarm = deciding_alarm(plume, marks, rules.alarms) - start
    return alarm


@inner
def _mark_zones(
    memory: ScanMemory, scan: Scan, detected: bool, touched_until: float, first_until: float, followed: _Followed
) -> bool:
    """Mark the zones that the last plume reaches by the model time `touched_until`, and its sensors by `first_until`.

    Says whether any was new, and leaves in `followed` when it comes to the next zone and the next sensor.
    """
    plume = memory.plumes.traced
    findings = memory.findings[0]
    focus = scan.focus
    known = scan.known
    zone_of = focus.alarmed_zone if detected else focus.silent_zone
    any_new = False
    followed.next_zone = np.inf
    followed.next_sensor = np.inf
    followed.at_sensor = -np.inf if focus.if_first == ANY_SENSOR else plume.node[focus.if_first].arrival
    counts = followed.at_sensor <= first_until
    for node in plume.found[: plume.progress[0].found]:
        state = plume.node[node]
        zone = zone_of[node]
        if not known[zone]:
            if counts and state.arrival <= touched_until:
                known[zone] = True
                any_new = True
                findings.weight += focus.weight[zone]
            else:
                followed.next_zone = min(followed.next_zone, state.arrival)
        sensor = focus.first_zone[node]
        if not known[sensor]:
            # With a limit alarms are timed late, so any sensor that has been reached may really be the first.
            soonest = state.arrival if scan.injection.limit else state.seen
            if soonest <= first_until:
                known[sensor] = True
                any_new = True
            else:
                followed.next_sensor = min(followed.next_sensor, soonest)
    return any_new


@inner
def _take_in(memory: ScanMemory, scan: Scan, start: int, alarm: float, followed: _Followed) -> bool:
    """Take in the event that was last followed, and sum it up in `followed`. Says whether it showed anything new."""
    rules = scan.rules
    findings = memory.findings[0]
    detected = alarm <= rules.horizon
    touches_for = min(alarm + rules.response, rules.longest) if detected else rules.horizon
    first_until = start + min(alarm + rules.near, rules.horizon)
    any_new = _mark_zones(memory, scan, detected, start + touches_for, first_until, followed)
    followed.start = start
    followed.alarm = start + alarm
    followed.detected = detected
    if detected:
        if alarm > findings.latest_alarm:
            findings.latest_alarm = alarm
            findings.latest_alarm_start = start
        to_next_zone = followed.next_zone - start
        lead = to_next_zone - alarm
        if to_next_zone <= rules.horizon + rules.response and lead < findings.least_lead:
            findings.least_lead = lead
            findings.least_lead_start = start
    return any_new


@inner
def _shows_nothing_new(early: _Followed, late: _Followed, rules: ScanRules, findings: _Findings, at_once: bool) -> bool:
    """Whether no start in an interval can, if it spreads no sooner than `early` and alarms no later than `late`.

    `at_once` says that every event alarms as it starts.
    """
    horizon_ends = late.start + rules.horizon
    if early.at_sensor > min(late.alarm, horizon_ends) + _ROUNDING:  # the one sensor that counts is never the first
        return True
    if early.alarm > horizon_ends + _ROUNDING:  # none of them raises an alarm
        return min(early.next_zone, early.next_sensor) > horizon_ends + _ROUNDING
    alarm = late.alarm + _ROUNDING
    slowest = 0.0 if at_once else alarm - early.start
    no_later_alarm = slowest <= min(rules.horizon, findings.latest_alarm + rules.latest_within)
    no_first_miss_of_deadline = slowest <= rules.deadline or findings.latest_alarm > rules.deadline
    no_new_first_sensor = at_once or early.next_sensor > alarm
    no_new_zone = early.next_zone > min(alarm + rules.response, late.start + rules.longest + _ROUNDING)
    no_shorter_lead = early.next_zone >= min(alarm + _lead_sought(rules, findings), horizon_ends + rules.response)
    return no_later_alarm and no_first_miss_of_deadline and no_new_first_sensor and no_new_zone and no_shorter_lead


@inner
def _pair_pulses(memory: ScanMemory, scan: Scan, first: int, last: int, detected: bool) -> None:
    """Fill `memory.pairing` from the pulse that holds all those of the interval, and the pulse that they all hold."""
    injection = scan.injection
    horizon_ends = last + scan.rules.horizon
    longest = injection.seconds + (last - first)
    shortest = max(injection.seconds - (last - first), 0.0)
    # To show that all of them alarm, the shortest pulse must. To show that none does, the longest must not.
    begins = float(last if detected else first)
    pulse = Injection(seconds=shortest if detected else longest, limit=injection.limit, dosing=injection.dosing)
    stop = StopRule(
        marks=scan.focus.marks, alarms=scan.rules.alarms, response=0.0, limit=horizon_ends - begins + _OVERRUN
    )
    alarm = begins + follow_sensed(scan.pipework, memory.plumes, pulse, scan.source, begins, stop)

    early = memory.pairing[0]
    early.start = first
    early.alarm = alarm
    early.next_zone = -np.inf  # unsettled, unless the alarm leaves a chance
    early.next_sensor = -np.inf
    early.at_sensor = -np.inf
    late = memory.pairing[1]
    late.start = last
    late.alarm = alarm
    if detected == (alarm <= horizon_ends):
        stop = _stop_for(memory, scan, first, min(alarm, horizon_ends))
        follow_traced(scan.pipework, memory.plumes, longest, scan.source, float(first), stop)
        _mark_zones(memory, scan, detected, -np.inf, -np.inf, early)  # it is no real event, so it marks nothing


@inner
def _is_settled(memory: ScanMemory, scan: Scan, early: _Followed, late: _Followed, at_once: bool) -> bool:
    """Whether no start between two events that were followed can show anything new."""
    findings = memory.findings[0]
    if late.start - early.start <= scan.rules.finest:
        return True
    if early.detected != late.detected:
        return False
    if not _shows_nothing_new(early, late, scan.rules, findings, at_once):
        return False
    if scan.injection.seconds == np.inf:
        return True
    _pair_pulses(memory, scan, early.start, late.start, late.detected)
    return _shows_nothing_new(memory.pairing[0], memory.pairing[1], scan.rules, findings, at_once)


@kernel
def scan_starts(memory: ScanMemory, scan: Scan) -> int:
    """Mark in `scan.known` the zones that any start touches, and fill `memory.deciding`. Returns how many that holds.

    The deciding starts touch all those zones. They also include the first and last, both sides of each change
    between alarm and no alarm, the latest alarm and the least lead. The scan runs backwards, because a start's
    alarm says how far the one before it must be followed.
    """
    rules = scan.rules
    findings = memory.findings[0]
    findings.latest_alarm = -1.0
    findings.latest_alarm_start = rules.last_start
    findings.least_lead = np.inf
    findings.least_lead_start = rules.last_start
    findings.weight = 0.0
    deciding = memory.deciding
    deciding[0] = rules.last_start
    deciding[1] = rules.first_start
    count = 2

    # The bottom of the stack is the earliest settled start. Above it are earlier starts that wait for their interval.
    stack = memory.followed
    settled = stack[0]
    size = 0
    start = rules.last_start
    stride = _FIRST_STRIDE
    at_once = scan.focus.sensors[scan.source] and rules.alarms == 1 and not scan.injection.dosing
    paired_alarm = float(start) if at_once or scan.injection.limit else start + rules.horizon
    while True:
        alarm = _follow_start(memory, scan, start, paired_alarm)
        if _take_in(memory, scan, start, alarm, stack[size]):
            deciding[count] = start
            count += 1
        if findings.weight >= rules.enough:
            return count
        was_halved = size > 1
        size += 1

        while size > 1 and _is_settled(memory, scan, stack[size - 1], settled, at_once):
            size -= 1
            early = stack[size]
            if early.detected != settled.detected:
                deciding[count] = early.start
                deciding[count + 1] = settled.start
                count += 2
            stride = settled.start - early.start
            if not was_halved:
                stride *= 2
            stride = min(stride, whole(rules.horizon * _LONGEST_STRIDE) + 1)
            stack[0] = early  # copies it into `settled`

        if settled.start == rules.first_start:
            deciding[count] = findings.latest_alarm_start
            deciding[count + 1] = findings.least_lead_start
            return count + 2
        if size > 1:
            start = (stack[size - 1].start + settled.start) // 2
        else:
            start = max(settled.start - stride, rules.first_start)
        paired_alarm = min(settled.alarm, settled.start + rules.horizon)
