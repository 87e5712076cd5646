"""Finding the events that a design fails to contain, so that they can join the containment program."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import reachable
from hydrocordon.model.prices import Devices
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import Digraph
from hydrocordon.spread.starts import ZoneQuery, make_zone_query
from hydrocordon.spread.water.follow import StopRule

SHARED_SIDE = -1  # the dirty side of all sources that have none of their own
_ENOUGH_ESCAPES = 200  # unsafe nodes that one source's events touch; more add nothing to one round


class FailedEvents(NamedTuple):
    """The events of one source that escape, or whose alarm is late or never comes."""

    source: int
    events: Ints
    lengths: Ints  # the nodes through which each was followed
    depths: Ints  # the nodes that each has reached when it escapes; 0 if it does not


class _Surroundings(NamedTuple):
    """What the events of one dirty side are checked against."""

    unsafe: Mask  # the nodes that too few valves part from a clean one. An event that touches one escapes
    stop: StopRule
    escape_focus: ZoneQuery


def side_of(source: int, clean: Mapping[int, Mask]) -> int:
    """The key in `clean` of a source's dirty side: its own, or else the shared one."""
    return source if source in clean else SHARED_SIDE


def find_failures(
    events: Events, cut: Digraph, clean: Mapping[int, Mask], single_barrier: Mask, devices: Devices, sample: Ints | None
) -> list[FailedEvents]:
    """The failed events of each source that has any: among the `sample`, or among all if that is None.

    `clean` has, for each dirty side, the nodes that must lie behind all of the study's barriers.
    The consumers in `single_barrier` must lie behind one.
    """
    study = events.study
    permitted = study.sensors.permitted
    # Where sites are forbidden, only the whole of an event can show that it is undetectable.
    may_be_undetectable = not study.alarms_at_once(bool(permitted.all()))
    detection_focus = make_zone_query(permitted)
    is_open = ~devices.valves[cut.link]

    @functools.cache
    def surroundings_of(side: int) -> _Surroundings:
        unsafe = reachable(clean[side], cut.tail[is_open], cut.head[is_open])
        if study.barriers > 1:
            one_valve_away = mask_of(cut.head[unsafe[cut.tail]], len(unsafe))
            unsafe = reachable(unsafe | one_valve_away | single_barrier, cut.tail[is_open], cut.head[is_open])
        barrier = clean[side] | single_barrier if may_be_undetectable else unsafe
        zone = np.where(unsafe, np.arange(len(unsafe)), -1)  # each unsafe node counts by itself
        escape_focus = make_zone_query(devices.sensors, zone, weight=unsafe.astype(float))
        return _Surroundings(unsafe, events.stop(devices.sensors, barrier), escape_focus)

    def events_to_check(source: int, escape_focus: ZoneQuery) -> Ints:
        if sample is not None:
            return events.injecting(source, sample)
        deciding = events.deciding(source, escape_focus, enough=_ENOUGH_ESCAPES)
        if may_be_undetectable:  # an event is missed only if some permitted sites would see it
            deciding = np.union1d(deciding, events.deciding(source, detection_focus))
        return deciding

    def check(source: int) -> FailedEvents:
        surroundings = surroundings_of(side_of(source, clean))
        traces = events.trace(source, events_to_check(source, surroundings.escape_focus), surroundings.stop)
        alarm = traces.alarm(devices.sensors, study.sensors_needed)
        escape_time = traces.first_arrival(surroundings.unsafe)
        escapes = np.isfinite(escape_time) & (escape_time <= alarm + study.timing.response)
        failed = escapes | np.isinf(alarm) | (alarm > study.timing.deadline)
        if may_be_undetectable and failed.any():
            failed &= np.isfinite(traces.alarm(permitted, study.sensors_needed))
        reached_by_then = np.add.reduceat(traces.arrival <= traces.each(escape_time), traces.offsets, dtype=int)
        depths = np.where(escapes, reached_by_then, 0)
        return FailedEvents(source, traces.events[failed], traces.counts[failed], depths[failed])

    checked = events.map(check, study.sources, "Looking for events that escape")
    return [failed for failed in checked if len(failed.events)]
