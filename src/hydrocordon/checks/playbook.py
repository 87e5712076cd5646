"""What to shut on each alarm, and what that does to consumers."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import components, reachable
from hydrocordon.checks.segments import Segments
from hydrocordon.model.design import Alarm, Design, SourceResult
from hydrocordon.model.network import JUNCTION
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study


class Paths:
    """Who has a path from a reservoir or tank. Water cannot come backwards through a pump or check valve."""

    def __init__(self, study: Study, valves: Mask) -> None:
        network = study.network
        # Everything between valves and one-way links is one block, so each alarm searches a small graph.
        plain = ~(valves | network.closed | network.one_way)
        self.block = components(network.nodes, network.start[plain], network.end[plain])
        forward = np.flatnonzero(~plain & ~network.closed)
        backward = forward[~network.one_way[forward]]
        self.link = np.append(forward, backward)
        self.tail = self.block[np.append(network.start[forward], network.end[backward])]
        self.head = self.block[np.append(network.end[forward], network.start[backward])]
        stores = network.node_kind != JUNCTION
        if network.model is None:  # in a list of links, water comes from the nodes that nothing feeds
            stores = ~mask_of(network.end, network.nodes)
        self.stores = mask_of(self.block[stores], int(self.block.max()) + 1)
        self.consumers = np.flatnonzero(study.consumers)
        self.before = reachable(self.stores, self.tail, self.head)

    def effect(self, inside: Mask, shut: Ints) -> tuple[Ints, Ints]:
        """The consumers inside, and those outside who lose every path to a clean reservoir or tank."""
        dirty = mask_of(self.block[inside], len(self.stores))
        usable = ~np.isin(self.link, shut) & ~dirty[self.head]
        after = reachable(self.stores & ~dirty, self.tail[usable], self.head[usable])
        lost = (self.before & ~after)[self.block[self.consumers]]
        return self.consumers[inside[self.consumers]], self.consumers[lost & ~inside[self.consumers]]


def make_playbook(
    study: Study, devices: Devices, segments: Segments, sources: Sequence[SourceResult]
) -> tuple[Alarm, ...]:
    paths, rows = Paths(study, devices.valves), []
    # Alarms with the same cordons share one response, which on a large network can list 100,000 consumers.
    responses: dict[frozenset[tuple[int, ...]], Alarm] = {}
    for sensor, watched in _sources_by_sensor(study, devices, sources).items():
        cordons = frozenset({(), *(source.segments for source in watched)})
        if cordons not in responses:
            shut = np.unique(np.concatenate([segments.rim(np.array(cordon, int)) for cordon in cordons]))
            inside = segments.nodes(np.array([segment for cordon in cordons for segment in cordon], int))
            expected = study.network.node_names(inside & devices.sensors)
            responses[cordons] = replace(_response(study, paths, shut, inside), expected=expected)
        rows.append(_row(responses[cordons], sensor, watched))
    return tuple(rows)


def shutdown_playbook(
    study: Study, devices: Devices, dirty: Mask, sources: Sequence[SourceResult]
) -> tuple[Alarm, ...]:
    """The paper has one response: any alarm shuts every valve."""
    common = _response(study, Paths(study, devices.valves), np.flatnonzero(devices.valves), dirty)
    return tuple(
        _row(common, sensor, watched) for sensor, watched in _sources_by_sensor(study, devices, sources).items()
    )


def with_warnings(study: Study, design: Design, reach: Callable[[int], Mask]) -> Design:
    """Each row warns those in its cordons, and all whom any event that can set it off can reach.

    That need not be the event's first alarm. So every source counts whose water can get to the row's sensor.
    """
    network, index = study.network, study.network.node_index
    sensors = np.array([index[row.sensor] for row in design.playbook], int)
    segments = [np.array([index[node] for node in segment], int) for segment in design.segments]
    warned = np.zeros((len(sensors), network.nodes), bool)
    for source in design.sources if len(sensors) else ():
        reached = reach(index[source.id])
        if source.cordoned:
            cordon = mask_of(np.concatenate([segments[at] for at in source.segments]), network.nodes)
            warned[(reached & cordon)[sensors]] |= cordon
        else:
            warned[reached[sensors]] |= reached
    rows = []
    for row, consumers in zip(design.playbook, warned & study.consumers, strict=True):
        consumers[[index[node] for node in row.inside]] = True
        rows.append(replace(row, warn=network.node_names(consumers)))
    return replace(design, playbook=tuple(rows))


def _sources_by_sensor(
    study: Study, devices: Devices, sources: Sequence[SourceResult]
) -> dict[str, list[SourceResult]]:
    seen = defaultdict(list)
    for source in sources:
        for sensor in source.sensors:
            seen[sensor].append(source)
    return {sensor: seen[sensor] for sensor in study.network.node_names(devices.sensors)}


def _response(study: Study, paths: Paths, shut: Ints, inside: Mask) -> Alarm:
    within, cut_off = map(study.network.node_names, paths.effect(inside, shut))
    return Alarm(sensor="", sources=(), valves=study.network.link_names(shut), inside=within, cut_off=cut_off)


def _row(response: Alarm, sensor: str, sources: Sequence[SourceResult]) -> Alarm:
    expected = tuple(other for other in response.expected if other != sensor)
    return replace(response, sensor=sensor, sources=tuple(source.id for source in sources), expected=expected)
