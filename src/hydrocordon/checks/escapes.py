"""A saved design in other flows than it was made for: which events get past its playbook, and to whom."""

from collections.abc import Mapping

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.model.design import Design
from hydrocordon.model.question import TIE
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus

_EVENTS = 50_000  # sampled in all, and at most one every five minutes of a week for each source
_MOST_SEARCHED = 500  # sources; of more, only the sample is traced


def count_escapes(events: Events, design: Design, excused: Mapping[int, Ints]) -> tuple[int, int, Mask]:
    """How many events were traced, how many of them escape, and the consumers that those sources can then reach.

    `excused` has the sources to trace, each with the consumers whose exposure is no escape. An event escapes if
    the row of its alarm leaves what it has touched joined to any other consumer. Later alarms are not counted on.
    """
    study, network = events.study, events.study.network
    sensors = mask_of([network.node_index[alarm.sensor] for alarm in design.playbook], network.nodes)
    pieces: dict[int, Ints] = {}  # by sensor: the connected piece of each node, once that row is shut
    by_row: dict[tuple[str, ...], Ints] = {}
    for alarm in design.playbook:
        if alarm.valves not in by_row:
            joined = ~(network.closed | mask_of([network.link_index[valve] for valve in alarm.valves], network.links))
            by_row[alarm.valves] = components(network.nodes, network.start[joined], network.end[joined])
        pieces[network.node_index[alarm.sensor]] = by_row[alarm.valves]
    stop, focus = events.stop(sensors), make_focus(sensors, np.arange(network.nodes), firsts=True)
    samples = int(np.clip(_EVENTS // max(len(excused), 1), 4, np.ceil(study.timing.start_window / 300)))

    def follow(source: int) -> tuple[int, int, Mask]:
        guarded = study.consumers & ~mask_of(excused[source], network.nodes)
        which = events.spaced(samples)
        if len(excused) <= _MOST_SEARCHED:
            which = np.union1d(which, events.deciding(source, focus))
        traces = events.trace(source, which, stop)
        alarm = traces.alarm(sensors, study.redundancy)
        touched, event = events.touched(traces, alarm), traces.each(np.arange(len(which)))
        loose = mask_of(traces.nodes[touched], network.nodes)
        escaped = mask_of(event[touched & guarded[traces.nodes]], len(which)) | np.isfinite(alarm)
        deciding = (
            sensors[traces.nodes] & np.isfinite(traces.seen) & np.isclose(traces.seen, traces.each(alarm), 0, TIE)
        )
        for sensor in np.unique(traces.nodes[deciding]).tolist():
            piece, alarmed = pieces[sensor], mask_of(event[deciding & (traces.nodes == sensor)], len(which))
            unsafe = touched & alarmed[event] & mask_of(piece[guarded], network.nodes)[piece[traces.nodes]]
            escaped &= ~alarmed | mask_of(event[unsafe], len(which))
            loose |= mask_of(piece[traces.nodes[unsafe]], network.nodes)[piece]
        loose &= guarded & escaped.any()
        # Where the flows with nothing shut take it to nobody, those after the closure may take it to anybody.
        usual = loose & events.reach(source) if loose.any() else loose
        return len(which), int(escaped.sum()), usual if usual.any() else loose

    traced, escapes, exposed = 0, 0, np.zeros(network.nodes, bool)
    for sampled, escaped, reached in events.map(follow, excused, "Trying a higher demand"):
        traced, escapes, exposed = traced + sampled, escapes + escaped, exposed | reached
    return traced, escapes, exposed
