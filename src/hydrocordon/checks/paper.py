"""The paper's three cases, checked from their definitions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.phrases import count, listing
from hydrocordon.checks.cordons import site_faults
from hydrocordon.model.design import SourceResult
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import PaperCase
from hydrocordon.model.study import Study
from hydrocordon.spread.hops import Digraph, overlapping


@dataclass(frozen=True, eq=False)
class PaperAssessment:
    sources: tuple[SourceResult, ...]
    dirty: Mask
    faults: tuple[str, ...]


def assess_paper(study: Study[PaperCase], graph: Digraph, cut: Digraph, devices: Devices) -> PaperAssessment:
    """`cut` holds the directions in which a link between the two sides needs a valve."""
    network, case, alarms = study.network, study.question.case, study.redundancy
    forced = mask_of(study.sources, network.nodes) | study.buffer
    faults = [*site_faults(study, devices), *_given_dirty(study)]
    results = []
    for source in study.sources.tolist():
        name, reach = network.node_ids[source], graph.reach(source)
        sensors = np.sort(reach[devices.sensors[reach]])
        if len(sensors) < alarms:
            faults.append(
                f"Source {name} reaches {count(len(sensors), 'sensor')} and needs {alarms}. "
                "Permit more sensor sites downstream of it."
            )
            results.append(SourceResult(id=name, cordoned=False, undetected=1))
            continue
        rings = _rings_to_alarm(graph, source, devices.sensors, alarms)
        results.append(
            SourceResult(id=name, cordoned=True, sensors=network.node_names(sensors), detection_time=len(rings) - 1)
        )
        if case == 3:
            for hops, ring in enumerate(rings):
                forced[ring] = True
                faults += [
                    _too_near(study, f"source {name}", node, hops, len(rings) - 1)
                    for node in ring
                    if study.consumers[node] and hops
                ]
    if case == 2:
        nearest = graph.hops(study.sources)
        radius = nearest[devices.sensors & np.isfinite(nearest)].max(initial=0)
        forced |= nearest <= radius
        for node in np.flatnonzero(study.consumers & (nearest > 0) & (nearest <= radius)).tolist():
            faults.append(_too_near(study, _nearest_source(study, graph, node), node, int(nearest[node]), int(radius)))
    if study.question.identify:
        faults += _confusions(study, graph, devices.sensors)
    unshut = ~devices.valves[cut.link]
    dirty = reachable(forced, cut.tail[unshut], cut.head[unshut])
    if not faults and (lost := network.node_names(dirty & study.consumers)):
        faults.append(f"No valve parts the dirty side from {listing(lost)}. Permit valves on the links that feed them.")
    return PaperAssessment(tuple(results), dirty, tuple(faults))


def obstacles(study: Study[PaperCase], graph: Digraph, cut: Digraph) -> tuple[str, ...]:
    """Why no design exists: the faults that remain when every site that can help is equipped."""
    sensors = study.sensors.permitted
    if study.question.case == 2:
        # Here a far sensor does harm, so only those out to the least radius that sees enough are taken.
        nearest, reach = graph.hops(study.sources), [graph.reach(source) for source in study.sources.tolist()]
        needs = list(reach)
        if study.question.identify:
            needs += [np.setxor1d(reach[one], reach[other]) for one, other in overlapping(reach, sensors)]
        kth = [np.sort(nearest[nodes[sensors[nodes]]])[: study.redundancy] for nodes in needs]
        sensors = (sensors & (nearest <= np.concatenate(kth).max(initial=0))) | study.sensors.fixed
    return assess_paper(study, graph, cut, Devices(sensors, study.valves.permitted)).faults


def _rings_to_alarm(graph: Digraph, source: int, sensors: Mask, alarms: int) -> list[list[int]]:
    rings = []
    for ring in graph.rings(source):
        rings.append(ring)
        alarms -= int(sensors[ring].sum())
        if alarms <= 0:
            break
    return rings


def _given_dirty(study: Study) -> Iterator[str]:
    names = study.network.node_names
    for node in names(study.sources[study.consumers[study.sources]]):
        yield f"Consumer {node} is itself a source. Take it out of --vulnerable or --protect."
    for node in names(study.buffer & study.consumers):
        yield f"Consumer {node} is in --buffer, which is on the dirty side. Take it out of one of them."


def _too_near(study: Study[PaperCase], source: str, consumer: int, hops: int, alarm: int) -> str:
    return (
        f"Consumer {study.network.node_ids[consumer]} is {count(hops, 'hop')} from {source}, and the alarm needs "
        f"{count(alarm, 'hop')}: {count(alarm - hops + 1, 'hop')} missing. Permit sensors nearer the source, "
        "take the consumer out of --protect, or use --paper-case 1."
    )


def _nearest_source(study: Study[PaperCase], graph: Digraph, node: int) -> str:
    backwards = Digraph(graph.nodes, graph.link, graph.head, graph.tail).hops(np.array([node]))
    return f"source {study.network.node_ids[study.sources[backwards[study.sources].argmin()]]}"


def _confusions(study: Study[PaperCase], graph: Digraph, sensors: Mask) -> Iterator[str]:
    """Two sources stay distinct after K - 1 failures only if K sensors differ between them."""
    reach = [nodes[sensors[nodes]] for nodes in map(graph.reach, study.sources.tolist())]
    for one, other in overlapping(reach, sensors):
        if len(np.setxor1d(reach[one], reach[other])) < study.redundancy:
            first, second = study.network.node_names(study.sources[[one, other]])
            yield (
                f"Sources {first} and {second} cannot be told apart: too few sensor sites see one and not the "
                "other. Permit such a site, treat them as one source, or drop --identify."
            )
