"""The risk of a design on the sample, compiled.

What an event touches is connected, so it enters a segment only at the end of a valve. Arrival times at the
design's own sensors and valve ends therefore decide every cordon.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import Network
from hydrocordon.optimize.budget.alarms import SensorSet, Touches, listed, touching
from hydrocordon.optimize.budget.sample import ArrivalTable
from hydrocordon.spread.compiled import inlined, inner, lowest_bit, whole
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


def make_graph(network: Network, weight: Floats, heaviest: float) -> Graph:
    arcs = both_ways(network)
    order = np.argsort(arcs.tail, kind="stable")
    first = np.searchsorted(arcs.tail[order], np.arange(network.nodes + 1))
    indices = first, arcs.link[order], arcs.head[order], network.start, network.end
    return Graph._make([*(index.astype(np.uint32) for index in indices), np.array(weight), float(heaviest)])


def make_valve_set(network: Network, valves: Mask) -> ValveSet:
    return ValveSet(valves.copy(), *listed(valves), np.zeros(network.nodes, np.uint32), np.zeros(network.nodes))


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
    table: ArrivalTable,
    graph: Graph,
    valves: ValveSet,
    present: SensorSet,
    trial: SensorSet,
    moved: bool,
    touches: Touches,
    risk: Floats,
    ends: Ints,
) -> int:
    """Fill `risk` for each sampled source, and `ends` with the valve ends that count. Returns how many those are."""
    segment, union, size = valves.segment, touches.union, _sort_valve_ends(graph, valves, ends)
    for source in range(len(risk)):
        risk[source] = valves.weight[segment[table.node[source]]]
    for at in range(size):
        here, bits = segment[ends[at]], touching(table, present, trial, moved, touches, whole(ends[at]))
        begins = at == 0 or segment[ends[at - 1]] != here
        for word in range(len(union)):
            union[word] = bits[word] if begins else union[word] | bits[word]
        for word in range(len(union) * (at == size - 1 or segment[ends[at + 1]] != here)):
            left = union[word]
            while left:
                source = 64 * word + lowest_bit(left)
                risk[source] += valves.weight[here] * (segment[table.node[source]] != here)
                left &= left - 1
    open_risk = trial.open_risk if moved else present.open_risk
    for source in range(len(risk)):
        risk[source] = min(risk[source], open_risk[source]) if risk[source] <= graph.heaviest else open_risk[source]
    return size
