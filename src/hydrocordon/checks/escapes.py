"""A saved design in other flows than it was made for: which events get past its playbook, and to whom."""

from collections.abc import Mapping

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.checks.segments import find_segments
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.question import TIE
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query
from hydrocordon.spread.traces import Traces

_SAMPLED_IN_ALL = 50_000  # events, shared among the sources
_LEAST_SAMPLED = 4  # events of each source, however many sources there are
_CLOSEST_STARTS = 300  # seconds between the sampled events of one source
_MOST_SEARCHED = 500  # sources; of more, only the sample is traced


def count_escapes(events: Events, design: Design, excused: Mapping[int, Ints]) -> tuple[int, int, Mask]:
    """How many events were traced, how many of them escape, and the consumers that those sources can then reach.

    `excused` has the sources to trace, each with the consumers whose exposure is no escape. An event escapes if
    the row of its alarm leaves what it has touched joined to any other consumer. Later alarms are not counted on.
    """
    finder = _EscapeFinder(events, design, excused)
    all_traced = 0
    all_escaped = 0
    all_exposed = np.zeros(events.study.network.nodes, bool)
    for traced, escaped, exposed in events.map(finder.count_for, excused, "Trying a higher demand"):
        all_traced += traced
        all_escaped += escaped
        all_exposed |= exposed
    return all_traced, all_escaped, all_exposed


class _EscapeFinder:
    def __init__(self, events: Events, design: Design, excused: Mapping[int, Ints]) -> None:
        self._events = events
        self._study = events.study
        self._excused = excused
        network = self._study.network
        self._segments_after = _segments_after_each_row(network, design)
        self._sensors = mask_of(list(self._segments_after), network.nodes)
        self._stop = events.stop(self._sensors)
        self._focus = make_zone_query(self._sensors, np.arange(network.nodes), firsts=True)
        most_sampled = np.ceil(self._study.timing.start_window / _CLOSEST_STARTS)
        self._samples = int(np.clip(_SAMPLED_IN_ALL // max(len(excused), 1), _LEAST_SAMPLED, most_sampled))

    def count_for(self, source: int) -> tuple[int, int, Mask]:
        """As `count_escapes`, for one source."""
        events = self._events
        guarded = self._study.consumers & ~mask_of(self._excused[source], self._study.network.nodes)
        chosen = events.spaced(self._samples)
        if len(self._excused) <= _MOST_SEARCHED:
            chosen = np.union1d(chosen, events.deciding(source, self._focus))
        escaped, unsealed = self._escapes(events.trace(source, chosen, self._stop), guarded)

        exposed = unsealed & guarded & escaped.any()
        if exposed.any():
            usual = exposed & events.reach(source)
            # Where the flows with nothing shut take it to nobody, those after the closure may take it to anybody.
            if usual.any():
                exposed = usual
        return len(chosen), int(escaped.sum()), exposed

    def _escapes(self, traces: Traces, guarded: Mask) -> tuple[Mask, Mask]:
        """Which events escape, and the nodes at risk: those touched, and those that a row leaves joined to them."""
        nodes = self._study.network.nodes
        traced = len(traces.events)
        event_of = traces.each(np.arange(traced))
        alarm = traces.alarm(self._sensors, self._study.sensors_needed)
        touched = self._events.touched(traces, alarm)
        at_alarm = np.isfinite(traces.seen) & np.isclose(traces.seen, traces.each(alarm), rtol=0, atol=TIE)
        raises_alarm = self._sensors[traces.nodes] & at_alarm

        # An event with an alarm counts as escaped until a row that it sets off is shown to seal it in.
        escaped = mask_of(event_of[touched & guarded[traces.nodes]], traced) | np.isfinite(alarm)
        unsealed = mask_of(traces.nodes[touched], nodes)
        for sensor in np.unique(traces.nodes[raises_alarm]).tolist():
            segment_of = self._segments_after[sensor]
            holds_guarded = mask_of(segment_of[guarded], nodes)
            sets_off_row = mask_of(event_of[raises_alarm & (traces.nodes == sensor)], traced)
            unsafe = touched & sets_off_row[event_of] & holds_guarded[segment_of[traces.nodes]]
            sealed_in = sets_off_row & ~mask_of(event_of[unsafe], traced)
            escaped &= ~sealed_in
            unsafe_segments = mask_of(segment_of[traces.nodes[unsafe]], nodes)
            unsealed |= unsafe_segments[segment_of]
        return escaped, unsealed


def _segments_after_each_row(network: Network, design: Design) -> dict[int, Ints]:
    """By sensor: the segment of each node, once that row's valves alone are shut."""
    by_valves: dict[tuple[str, ...], Ints] = {}
    by_sensor = {}
    for row in design.playbook:
        if row.valves not in by_valves:
            shut = mask_of([network.link_index[valve] for valve in row.valves], network.links)
            by_valves[row.valves] = find_segments(network, shut).of
        by_sensor[network.node_index[row.sensor]] = by_valves[row.valves]
    return by_sensor
