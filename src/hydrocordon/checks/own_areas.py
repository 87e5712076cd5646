"""Under a budget: giving each row the area that its own events touch, and no more valves than that needs.

A source's cordon holds all that any of its events touches. Those that one sensor sees first often touch far less.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.checks.paths import SupplyPaths
from hydrocordon.checks.segments import Cordon, DesignSegments, Segments
from hydrocordon.model.design import Alarm, Design, SourceResult
from hydrocordon.model.saved import devices_of
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query


class Need(NamedTuple):
    """What one source asks of a row: that what its events touch is kept from leaving its cordon."""

    touched: Cordon
    cordon: Cordon


def needs_of(saved: DesignSegments, row: Alarm) -> set[Need]:
    """What the row's cordoned sources ask of it, in the numbers of `saved.segments`."""
    needs = set()
    for source in row.sources:
        cordon = saved.cordons[source]
        if cordon:
            touched = saved.numbered(row.touched[source]) if source in row.touched else cordon
            needs.add(Need(touched, cordon))
    return needs


def fewest_valves(segments: Segments, needs: Collection[Need]) -> Ints:
    """Valves that meet these needs and seal in no more than is touched. None of them can be left open."""
    rims = [segments.rim(np.array(need.touched, int)) for need in needs]
    shut = np.unique(np.concatenate([np.zeros(0, int), *rims]))
    is_shut = np.isin(segments.valves, shut)
    piece_of = components(segments.count, *segments.sides[:, ~is_shut])

    # For each piece that is touched: its segments, and those into which its contaminant may go.
    members: dict[int, set[int]] = {}
    allowed: dict[int, set[int]] = {}
    for need in needs:
        for segment in need.touched:
            piece = int(piece_of[segment])
            members.setdefault(piece, set()).add(segment)
            allowed[piece] = allowed.get(piece, set(need.cordon)).intersection(need.cordon)

    # A valve between two such pieces can stay open if each one's contaminant may enter the other.
    for near, far in segments.sides[:, is_shut].T.tolist():
        one = int(piece_of[near])
        other = int(piece_of[far])
        if one == other or one not in members or other not in members:
            continue
        if members[one] <= allowed[other] and members[other] <= allowed[one]:
            members[one] |= members.pop(other)
            allowed[one] &= allowed.pop(other)
            piece_of[piece_of == other] = one
    still_parts = piece_of[segments.sides[0]] != piece_of[segments.sides[1]]
    return segments.valves[is_shut & still_parts]


def with_own_areas(events: Events, design: Design) -> Design:
    """The design with each row cut down to its own events. What a changed row costs in supply is then unknown."""
    if not any(row.valves for row in design.playbook):
        return design
    study = events.study
    network = study.network
    devices = devices_of(network, design)
    saved = DesignSegments(network, design)
    divisible = {
        network.node_index[source.id]: source
        for source in design.sources
        if len(source.sensors) > 1 and len(source.segments) > 1
    }

    def areas_of(node: int) -> dict[str, tuple[int, ...]]:
        return _smaller_areas(events, devices.sensors, saved, divisible[node])

    found = events.map(areas_of, divisible, "Telling the alarms apart")
    areas = {source.id: own for source, own in zip(divisible.values(), found, strict=True)}

    paths = SupplyPaths(study, devices.valves)
    rows = []
    for row in design.playbook:
        touched = {source: areas[source][row.sensor] for source in row.sources if row.sensor in areas.get(source, ())}
        needs = needs_of(saved, replace(row, touched=touched))
        valves = fewest_valves(saved.segments, needs)
        inside = saved.segments.inside_any(need.touched for need in needs)
        consumers_inside, cut_off = paths.inside_and_cut_off(inside, valves)
        narrow = Alarm(
            sensor=row.sensor,
            sources=row.sources,
            valves=network.link_names(valves),
            inside=network.node_names(consumers_inside),
            cut_off=network.node_names(cut_off),
            warn=row.warn,
            expected=tuple(other for other in network.node_names(inside & devices.sensors) if other != row.sensor),
            confirmed_by=row.confirmed_by,
            confirm_within=row.confirm_within,
            touched=touched,
        )
        is_the_same = (narrow.valves, narrow.inside, narrow.expected) == (row.valves, row.inside, row.expected)
        rows.append(replace(row, touched=touched) if is_the_same else narrow)
    return replace(design, playbook=tuple(rows))


def _smaller_areas(
    events: Events, sensors: Mask, saved: DesignSegments, source: SourceResult
) -> dict[str, tuple[int, ...]]:
    """By sensor: the segments that are touched by the events that it can be first to see, if not the whole cordon."""
    network = events.study.network
    node = network.node_index[source.id]
    cordon = np.array(saved.cordons[source.id], int)
    in_cordon = mask_of(cordon, saved.segments.count)
    zones = np.where(in_cordon[saved.segments.of], saved.segments.of, -1)
    query = make_zone_query(sensors, zones, zones, weight=in_cordon.astype(float))
    position = dict(zip(cordon.tolist(), source.segments, strict=True))

    areas = {}
    for name in source.sensors:
        sensor = network.node_index[name]
        deciding = events.deciding(node, query._replace(if_first=sensor), enough=len(cordon))
        traces = events.trace(node, deciding, events.stop(sensors))
        alarm = traces.alarm(sensors, events.study.sensors_needed)
        arrival = traces.first_arrival(mask_of([sensor], network.nodes))
        may_be_first = np.isfinite(arrival) & (arrival <= alarm + events.near_first(sensors[node]))
        touched = events.touched(traces, alarm) & traces.each(may_be_first)
        segments = saved.segments.holding(traces.nodes[touched])
        # A sensor that this scan never finds first, or finds beyond the cordon, keeps the whole of it.
        if 0 < len(segments) < len(cordon) and in_cordon[segments].all():
            areas[name] = tuple(sorted(position[segment] for segment in segments.tolist()))
    return areas
