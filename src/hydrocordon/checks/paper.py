"""The paper's three cases, checked from their definitions.

In each, valves must part a dirty side from the consumers. In case 1 that side holds the sources and the buffer.
Case 2 adds every node as near to the sources as the furthest sensor is. Case 3 adds, for each source, every node as
near to it as its alarm is.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.phrases import count, listing
from hydrocordon.checks.devices import site_faults
from hydrocordon.model.design import SourceResult
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.spread.hops import Digraph, overlapping


@dataclass(frozen=True, eq=False)
class PaperAssessment:
    """What a set of devices achieves in one of the paper's cases."""

    sources: tuple[SourceResult, ...]
    dirty: Mask  # the nodes on the sources' side of the valves
    faults: tuple[str, ...]


def assess_paper(study: Study[PaperCase], graph: Digraph, cut: Digraph, devices: Devices) -> PaperAssessment:
    """Find the dirty side, and every way in which the devices fail the case.

    `graph` has the directions of flow, and `cut` those in which a link between the two sides needs a valve.
    """
    network = study.network
    must_be_dirty = mask_of(study.sources, network.nodes) | study.buffer
    faults = [*site_faults(study, devices), *_consumers_given_as_dirty(study)]
    results = []
    for source in study.sources.tolist():
        name = network.node_ids[source]
        reach = graph.reach(source)
        sensors = network.node_names(np.sort(reach[devices.sensors[reach]]))
        if len(sensors) < study.sensors_needed:
            faults.append(
                f"Entry point {name} reaches {count(len(sensors), 'sensor')} and needs {study.sensors_needed}. "
                "Permit more sensor sites downstream of it."
            )
            results.append(SourceResult(id=name, cordoned=False, undetected=1))
            continue
        rings = _rings_to_alarm(graph, source, devices.sensors, study.sensors_needed)
        results.append(SourceResult(id=name, cordoned=True, sensors=sensors, detection_time=len(rings) - 1))
        if study.question.case == 3:
            must_be_dirty[np.concatenate(rings)] = True
            faults += _consumers_before_alarm(study, source, rings)

    if study.question.case == 2:
        hops = graph.hops(study.sources)
        radius = hops[devices.sensors & np.isfinite(hops)].max(initial=0)
        must_be_dirty |= hops <= radius
        for consumer in np.flatnonzero(study.consumers & (hops > 0) & (hops <= radius)).tolist():
            nearest = _nearest_source(study, graph, consumer)
            faults.append(_too_near(study, nearest, consumer, int(hops[consumer]), int(radius)))
    if study.question.identify:
        faults += _confused_sources(study, graph, devices.sensors)

    unshut = ~devices.valves[cut.link]
    dirty = reachable(must_be_dirty, cut.tail[unshut], cut.head[unshut])
    exposed = network.node_names(dirty & study.consumers)
    if exposed and not faults:
        faults.append(
            f"No valve parts the dirty side from {listing(exposed)}. Permit valves on the links that feed them."
        )
    return PaperAssessment(tuple(results), dirty, tuple(faults))


def exposed_if_stuck(study: Study, cut: Digraph, devices: Devices, dirty: Mask) -> dict[str, float]:
    """By valve: the share of the weight on the dirty side if that valve alone stays open."""
    valves = np.flatnonzero(devices.valves).tolist()
    shut = devices.valves[cut.link]
    exposed = {}
    for link in valves:
        is_open = ~shut | (cut.link == link)
        reached = reachable(dirty, cut.tail[is_open], cut.head[is_open])
        exposed[study.network.link_ids[link]] = min(float(study.weight[reached].sum()), 1.0)
    return exposed


def obstacles(study: Study[PaperCase], graph: Digraph, cut: Digraph) -> tuple[str, ...]:
    """Why no design exists: the faults that remain when every site that can help is equipped."""
    sensors = study.sensors.permitted
    if study.question.case == 2:  # here a far sensor does harm
        sensors = _within_least_radius(study, graph) | study.sensors.fixed
    return assess_paper(study, graph, cut, Devices(sensors, study.valves.permitted)).faults


def _within_least_radius(study: Study[PaperCase], graph: Digraph) -> Mask:
    """The permitted sensor sites, out to the least number of hops from the sources at which they see enough."""
    permitted = study.sensors.permitted
    hops = graph.hops(study.sources)
    reach = [graph.reach(source) for source in study.sources.tolist()]
    need_sensors = list(reach)
    if study.question.identify:
        for one, other in overlapping(reach, permitted):
            need_sensors.append(np.setxor1d(reach[one], reach[other]))

    radius = 0.0
    for nodes in need_sensors:
        sites = nodes[permitted[nodes]]
        nearest = np.sort(hops[sites])[: study.sensors_needed]
        radius = nearest.max(initial=radius)
    return permitted & (hops <= radius)


def _rings_to_alarm(graph: Digraph, source: int, sensors: Mask, needed: int) -> list[list[int]]:
    """The nodes at 0, 1, 2, ... hops from the source, until they hold the sensors that an alarm needs."""
    rings = []
    passed = 0
    for ring in graph.rings(source):
        rings.append(ring)
        passed += int(sensors[ring].sum())
        if passed >= needed:
            break
    return rings


def _consumers_given_as_dirty(study: Study) -> Iterator[str]:
    network = study.network
    for name in network.node_names(study.sources[study.consumers[study.sources]]):
        yield f"Consumer {name} is itself an entry point. Take it out of --vulnerable or --protect."
    for name in network.node_names(study.buffer & study.consumers):
        yield f"Consumer {name} is in --buffer, which is on the dirty side. Take it out of one of them."


def _consumers_before_alarm(study: Study[PaperCase], source: int, rings: list[list[int]]) -> Iterator[str]:
    """Case 3's fault for each consumer in these rings. The source itself is reported as given to be dirty."""
    alarm_hops = len(rings) - 1
    for hops in range(1, len(rings)):
        for node in rings[hops]:
            if study.consumers[node]:
                yield _too_near(study, source, node, hops, alarm_hops)


def _too_near(study: Study[PaperCase], source: int, consumer: int, hops: int, alarm_hops: int) -> str:
    ids = study.network.node_ids
    return (
        f"Consumer {ids[consumer]} is {count(hops, 'hop')} from entry point {ids[source]}, and the alarm needs "
        f"{count(alarm_hops, 'hop')}: {count(alarm_hops - hops + 1, 'hop')} missing. Permit sensors nearer to it, "
        "take the consumer out of --protect, or use --paper-case 1."
    )


def _nearest_source(study: Study[PaperCase], graph: Digraph, node: int) -> int:
    backwards = Digraph(graph.nodes, graph.link, graph.head, graph.tail)
    hops = backwards.hops(np.array([node]))
    return int(study.sources[hops[study.sources].argmin()])


def _confused_sources(study: Study[PaperCase], graph: Digraph, sensors: Mask) -> Iterator[str]:
    """A fault for each pair of sources that the sensors cannot tell apart.

    Two sources stay distinct after K - 1 failures only if K sensors differ between them.
    """
    seen_by: list[Ints] = []
    for source in study.sources.tolist():
        reach = graph.reach(source)
        seen_by.append(reach[sensors[reach]])
    for one, other in overlapping(seen_by, sensors):
        if len(np.setxor1d(seen_by[one], seen_by[other])) < study.sensors_needed:
            first, second = study.network.node_names(study.sources[[one, other]])
            yield (
                f"Entry points {first} and {second} cannot be told apart: too few sensor sites see one and not the "
                "other. Permit such a site, treat them as one, or drop --identify."
            )
