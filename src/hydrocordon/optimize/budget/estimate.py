"""The risk of a design on the sample, compiled.

What an event touches is connected, so it enters a segment only at the end of a valve. Arrival times at the
design's own sensors and valve ends therefore decide every cordon.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import Network
from hydrocordon.optimize.budget.sample import LATEST, ArrivalTable
from hydrocordon.optimize.budget.simd import LANES, any_at_most, keep_least
from hydrocordon.spread.compiled import inlined, inner, whole
from hydrocordon.spread.hops import both_ways


class Graph(NamedTuple):
    """The links that can be open, as lists by node."""

    first: Ints
    link: Ints
    other: Ints
    start: Ints
    end: Ints
    weight: Floats
    heaviest: float  # a source whose cordon weighs more is open


class ValveSet(NamedTuple):
    """A set of valves, and the segments that it makes."""

    shut: Mask
    links: Ints
    size: Ints  # one number: how many of `links` are in use
    segment: Ints
    weight: Floats


class SensorSet(NamedTuple):
    """A set of sensors, and when they alarm in each sampled event."""

    nodes: Ints
    size: Ints
    alarms: Ints  # [which alarm, source x slot]; the last one decides


def make_graph(network: Network, weight: Floats, heaviest: float) -> Graph:
    arcs = both_ways(network)
    order = np.argsort(arcs.tail, kind="stable")
    first = np.searchsorted(arcs.tail[order], np.arange(network.nodes + 1))
    indices = first, arcs.link[order], arcs.head[order], network.start, network.end
    return Graph._make([*(index.astype(np.uint32) for index in indices), np.array(weight), float(heaviest)])


def _listed(chosen: Mask) -> tuple[Ints, Ints]:
    """A list with room for every site, the chosen ones first, and how many those are."""
    return np.argsort(~chosen, kind="stable").astype(np.uint32), np.array([chosen.sum()])


def make_valve_set(network: Network, valves: Mask) -> ValveSet:
    return ValveSet(valves.copy(), *_listed(valves), np.zeros(network.nodes, np.uint32), np.zeros(network.nodes))


def make_sensor_set(table: ArrivalTable, sensors: Mask) -> SensorSet:
    return SensorSet(*_listed(sensors), np.zeros((table.alarms, len(table.node) * table.arrival.shape[1]), np.uint16))


@inner
def label_segments(graph: Graph, valves: ValveSet, stack: Ints) -> None:
    first, link, other, shut, segment = graph.first, graph.link, graph.other, valves.shut, valves.segment
    unlabelled, segments = len(segment), 0
    for node in range(len(segment)):
        segment[node] = unlabelled
    for root in range(len(segment)):
        if segment[root] != unlabelled:
            continue
        segment[root], stack[0], size, weight = segments, root, 1, 0.0
        while size:
            size -= 1
            at = stack[size]
            weight += graph.weight[at]
            for arc in range(first[at], first[at + 1]):
                if segment[other[arc]] == unlabelled and not shut[link[arc]]:
                    segment[other[arc]], stack[size] = segments, other[arc]
                    size += 1
        valves.weight[segments] = weight
        segments += 1


@inner
def time_alarms(table: ArrivalTable, sensors: SensorSet) -> None:
    """The table's `seen` has the response added already, so these are the times at which valves shut."""
    seen, alarms, sources, slots = table.seen, sensors.alarms, table.source, table.seen.shape[1]
    for alarm in range(table.alarms):
        row = alarms[alarm]
        for cell in range(len(row)):
            row[cell] = LATEST
    for at in range(sensors.size[0]):
        sensor = sensors.nodes[at]
        for entry in range(table.first[sensor], table.first[sensor + 1]):
            cell = whole(sources[entry]) * slots
            # Insert into the sorted first alarms, from the last one down.
            for alarm in range(table.alarms - 1, 0, -1):
                for slot in range(slots):
                    earlier = max(seen[entry, slot], alarms[alarm - 1, cell + slot])
                    alarms[alarm, cell + slot] = min(alarms[alarm, cell + slot], earlier)
            for lane in range(0, slots, LANES):
                keep_least(alarms, cell + lane, seen, entry * slots + lane)


@inner
def is_touched(arrival: Ints, shut: Ints, entry: int, source: int) -> bool:
    touched, slots, lane = False, arrival.shape[1], 0
    while lane < slots:
        touched |= any_at_most(arrival, entry * slots + lane, shut, source * slots + lane)
        lane += LANES
    return touched


@inlined
def _sort_valve_ends(graph: Graph, valves: ValveSet, ends: Ints) -> int:
    """Insert them in order of segment, so that each segment is added to a cordon once. Returns how many."""
    segment, size = valves.segment, 0
    for at in range(2 * valves.size[0]):
        valve = valves.links[at >> 1]
        node = graph.end[valve] if at & 1 else graph.start[valve]
        if valves.weight[segment[node]] > 0:
            place = size
            while place and segment[ends[place - 1]] > segment[node]:
                ends[place] = ends[place - 1]
                place -= 1
            ends[place] = node
            size += 1
    return size


@inner
def source_risks(
    table: ArrivalTable, graph: Graph, valves: ValveSet, sensors: SensorSet, risk: Floats, counted: Ints, ends: Ints
) -> None:
    """Fill `risk` for each sampled source. `counted` and `ends` are working memory."""
    segment, reach, sources, arrival = valves.segment, table.reach, table.source, table.arrival
    shut, home, last = sensors.alarms[table.alarms - 1], counted[0], counted[1]
    for source in range(len(risk)):
        home[source] = last[source] = segment[table.node[source]]
        risk[source] = valves.weight[home[source]]
    for at in range(_sort_valve_ends(graph, valves, ends)):
        node = ends[at]
        here, weight = segment[node], valves.weight[segment[node]]
        # No branches here: they would be mispredicted half of the time.
        for entry in range(table.first[node], table.first[node + 1]):
            which = sources[entry]
            fresh = is_touched(arrival, shut, entry, whole(which)) & (last[which] != here) & (home[which] != here)
            last[which] += fresh * (here - last[which])
            risk[which] += fresh * weight
    for source in range(len(risk)):
        risk[source] = min(risk[source], reach[source]) if risk[source] <= graph.heaviest else reach[source]
