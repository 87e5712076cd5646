"""What one source's events touch, and which sites can change that."""

from collections.abc import Iterable

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.checks.segments import find_segments, rim_of
from hydrocordon.model.prices import Devices
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query


def touched_by(events: Events, sensors: Mask, source: int, with_undetected: bool) -> Mask:
    """The nodes that the source's events touch. `with_undetected` says whether those that raise no alarm count."""
    study = events.study
    zones = np.arange(study.network.nodes)  # each node matters by itself
    focus = make_zone_query(sensors, zones, zones if with_undetected else None)
    traces = events.trace(source, events.deciding(source, focus), events.stop(sensors))
    alarm = traces.alarm(sensors, study.sensors_needed)
    touched = events.touched(traces, alarm)
    if not with_undetected:
        touched &= traces.each(np.isfinite(alarm))
    return mask_of(traces.nodes[touched], study.network.nodes)


def deciding_sites(events: Events, devices: Devices, sources: Iterable[int], with_undetected: bool) -> Devices:
    """The sites at which a device must come or go, if one of these sources' cordon or first sensors is to change."""
    study = events.study
    network = study.network
    segments = find_segments(network, devices.valves)
    sensor_sites = np.zeros(network.nodes, bool)
    valve_sites = np.zeros(network.links, bool)
    for source in sources:
        touched = touched_by(events, devices.sensors, source, with_undetected)
        if study.alarms_at_once(devices.sensors[source]):
            sensor_sites[source] = True
        else:
            sensor_sites |= touched

        # A valve that goes from the rim widens the cordon. A new one inside may split off nodes that are not touched.
        cordon = segments.nodes(segments.of[touched])
        both_ends_touched = touched[network.start] & touched[network.end]
        may_split = cordon[network.start] & ~devices.valves & ~both_ends_touched & ~network.closed
        valve_sites |= rim_of(network, cordon) | may_split
        if study.barriers > 1:  # any valve within or on the second barrier can move it
            enclosed = segments.nodes(segments.widened(segments.holding(touched)))
            valve_sites |= (enclosed[network.start] | enclosed[network.end]) & ~network.closed
    return Devices(sensor_sites, valve_sites)
