"""What to shut on each alarm, and what that does to consumers."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.checks.paths import SupplyPaths
from hydrocordon.checks.segments import Cordon, Segments
from hydrocordon.model.design import Alarm, Design, SourceResult
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study

_NO_CORDON: Cordon = ()  # that of an open source


def make_playbook(
    study: Study, devices: Devices, segments: Segments, sources: Sequence[SourceResult]
) -> tuple[Alarm, ...]:
    """A row for each sensor, which seals the cordons of all the sources that it can be first to see."""
    paths = SupplyPaths(study, devices.valves)
    # Alarms with the same cordons share one response, which on a large network can list 100,000 consumers.
    responses: dict[frozenset[Cordon], Alarm] = {}
    rows = []
    for sensor, seen in _sources_by_sensor(study, devices, sources).items():
        cordons = frozenset([_NO_CORDON, *(source.segments for source in seen)])
        if cordons not in responses:
            rims = [segments.barriers(np.array(cordon, int), study.barriers) for cordon in cordons]
            inside = segments.inside_any(cordons)
            response = _response(study, paths, np.unique(np.concatenate(rims)), inside)
            responses[cordons] = replace(response, expected=study.network.node_names(inside & devices.sensors))
        rows.append(_row(responses[cordons], sensor, seen))
    return tuple(rows)


def shutdown_playbook(
    study: Study, devices: Devices, dirty: Mask, sources: Sequence[SourceResult]
) -> tuple[Alarm, ...]:
    """The playbook of the paper's cases, which have one response: any alarm shuts every valve."""
    response = _response(study, SupplyPaths(study, devices.valves), np.flatnonzero(devices.valves), dirty)
    by_sensor = _sources_by_sensor(study, devices, sources)
    return tuple(_row(response, sensor, seen) for sensor, seen in by_sensor.items())


def with_warnings(study: Study, design: Design, reach: Callable[[int], Mask]) -> Design:
    """The design with whom each row warns: those in its cordons, and all whom an event that sets it off can reach.

    That need not be the event's first alarm. So every source counts whose water can get to the row's sensor.
    """
    if not design.playbook:
        return design
    network = study.network
    index = network.node_index
    sensors = np.array([index[row.sensor] for row in design.playbook], int)
    segments = [np.array([index[node] for node in segment], int) for segment in design.segments]

    warned = np.zeros((len(sensors), network.nodes), bool)  # [row, node]
    for source in design.sources:
        reached = reach(index[source.id])
        at_risk = reached
        if source.cordoned:
            at_risk = mask_of(np.concatenate([segments[number] for number in source.segments]), network.nodes)
        sets_off = reached[sensors] & at_risk[sensors]
        warned[sets_off] |= at_risk

    rows = []
    for row, consumers in zip(design.playbook, warned & study.consumers, strict=True):
        inside = [index[node] for node in row.inside]
        consumers[inside] = True
        rows.append(replace(row, warn=network.node_names(consumers)))
    return replace(design, playbook=tuple(rows))


def _sources_by_sensor(
    study: Study, devices: Devices, sources: Sequence[SourceResult]
) -> dict[str, list[SourceResult]]:
    """For every sensor, the sources that it can be first to see."""
    seen = defaultdict(list)
    for source in sources:
        for sensor in source.sensors:
            seen[sensor].append(source)
    return {sensor: seen[sensor] for sensor in study.network.node_names(devices.sensors)}


def _response(study: Study, paths: SupplyPaths, shut: Ints, inside: Mask) -> Alarm:
    """What shutting these valves does to consumers, as a row that has no sensor yet."""
    network = study.network
    consumers_inside, cut_off = paths.inside_and_cut_off(inside, shut)
    return Alarm(
        sensor="",
        sources=(),
        valves=network.link_names(shut),
        inside=network.node_names(consumers_inside),
        cut_off=network.node_names(cut_off),
    )


def _row(response: Alarm, sensor: str, sources: Sequence[SourceResult]) -> Alarm:
    expected = tuple(other for other in response.expected if other != sensor)
    return replace(response, sensor=sensor, sources=tuple(source.id for source in sources), expected=expected)
