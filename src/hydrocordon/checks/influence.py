"""What one source's events touch, and which sites can change that."""

from collections.abc import Iterable

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.checks.segments import find_segments
from hydrocordon.model.prices import Devices
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus


def touched_by(events: Events, sensors: Mask, source: int, unseen: bool) -> Mask:
    """The nodes that the source's events touch. `unseen` says whether those that raise no alarm count."""
    nodes = np.arange(events.study.network.nodes)
    which = events.deciding(source, make_focus(sensors, nodes, nodes if unseen else None))
    traces = events.trace(source, which, events.stop(sensors))
    alarm = traces.alarm(sensors, events.study.redundancy)
    return mask_of(traces.nodes[events.touched(traces, alarm) & traces.each(np.isfinite(alarm) | unseen)], len(nodes))


def deciding_sites(events: Events, devices: Devices, sources: Iterable[int], unseen: bool) -> Devices:
    """Unless a device comes or goes at one of these sites, each source keeps its cordon and its first sensors."""
    network = events.study.network
    segments, start, end = find_segments(network, devices.valves), network.start, network.end
    sensors, valves = np.zeros(network.nodes, bool), np.zeros(network.links, bool)
    for source in sources:
        touched = touched_by(events, devices.sensors, source, unseen)
        cordon = segments.nodes(segments.of[touched])
        at_once = events.study.alarms_at_once(devices.sensors[source])
        sensors |= mask_of([source], network.nodes) if at_once else touched
        splits = cordon[start] & ~devices.valves & ~(touched[start] & touched[end])
        valves |= ((cordon[start] != cordon[end]) | splits) & ~network.closed
    return Devices(sensors, valves)
