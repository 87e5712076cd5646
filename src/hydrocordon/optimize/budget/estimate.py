"""The risk of a design on the sample, compiled.

What an event touches is connected, so it enters a segment only at the end of a valve. Arrival times at the
design's own sensors and valve ends therefore decide every cordon.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import Network
from hydrocordon.optimize.budget.alarms import SensorSet, TouchCache, find_touches, list_sites
from hydrocordon.optimize.budget.sample import WORD, ArrivalTable
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, inner, lowest_bit, whole
from hydrocordon.spread.hops import both_ways


@by_reference
class SearchGraph(NamedTuple):
    """The network as compiled code reads it. Each link that can be open gives an arc from either of its ends."""

    first: Ints  # by node: its first arc
    link: Ints  # by arc
    other: Ints  # by arc: the node that it leads to
    start: Ints  # by link
    end: Ints  # by link
    weight: Floats  # by node
    heaviest: float  # a source whose cordon weighs more is open


@by_reference
class ValveSet(NamedTuple):
    """A set of valves, and the segments that it makes."""

    shut: Mask  # by link
    links: Ints
    size: Ints  # one number: how many of `links` are in use
    segment: Ints  # by node
    weight: Floats  # by segment


def make_graph(network: Network, weight: Floats, heaviest: float) -> SearchGraph:
    """The network's arcs, grouped by node. Indices are unsigned, which spares compiled code a test for negatives."""
    arcs = both_ways(network)
    order = np.argsort(arcs.tail, kind="stable")
    first = np.searchsorted(arcs.tail[order], np.arange(network.nodes + 1))
    return SearchGraph(
        first=first.astype(np.uint32),
        link=arcs.link[order].astype(np.uint32),
        other=arcs.head[order].astype(np.uint32),
        start=network.start.astype(np.uint32),
        end=network.end.astype(np.uint32),
        weight=np.array(weight),
        heaviest=float(heaviest),
    )


def make_valve_set(network: Network, valves: Mask) -> ValveSet:
    """These valves, with room for their segments. `label_segments` fills that."""
    links, size = list_sites(valves)
    return ValveSet(
        shut=valves.copy(),
        links=links,
        size=size,
        segment=np.zeros(network.nodes, np.uint32),
        weight=np.zeros(network.nodes),
    )


@inner
def label_segments(graph: SearchGraph, valves: ValveSet, stack: Ints) -> None:
    """Number and weigh the segments that the valves make, by a depth-first search from each unlabelled node."""
    segment = valves.segment
    nodes = len(segment)
    unlabelled = nodes  # more than any segment's number
    for node in range(nodes):
        segment[node] = unlabelled
    label = 0
    for root in range(nodes):
        if segment[root] != unlabelled:
            continue
        segment[root] = label
        stack[0] = root
        size = 1
        weight = 0.0
        while size:
            size -= 1
            at = stack[size]
            weight += graph.weight[at]
            for arc in range(graph.first[at], graph.first[at + 1]):
                other = graph.other[arc]
                if segment[other] == unlabelled and not valves.shut[graph.link[arc]]:
                    segment[other] = label
                    stack[size] = other
                    size += 1
        valves.weight[label] = weight
        label += 1


@fused
def _sort_valve_ends(graph: SearchGraph, valves: ValveSet, ends: Ints) -> int:
    """List the valve ends whose segments have weight, by segment, so that each segment is added to a cordon once.

    Returns how many there are.
    """
    segment = valves.segment
    size = 0
    for at in range(2 * valves.size[0]):
        valve = valves.links[at // 2]
        node = graph.end[valve] if at % 2 else graph.start[valve]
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
    graph: SearchGraph,
    valves: ValveSet,
    present: SensorSet,
    trial: SensorSet,
    moved: bool,
    touches: TouchCache,
    risk: Floats,
    ends: Ints,
) -> int:
    """Fill `risk` for each sampled source, and `ends` with the valve ends that count. Returns how many those are.

    A source's cordon is its own segment, and each other segment of which it touches a valve end.
    The sensors are the trial's if those have `moved`, and otherwise the present ones.
    """
    segment = valves.segment
    touching = touches.trial if moved else touches.present
    union = touches.union
    for source in range(len(risk)):
        risk[source] = valves.weight[segment[table.source_node[source]]]

    size = _sort_valve_ends(graph, valves, ends)
    for at in range(size):
        node = ends[at]
        here = segment[node]
        find_touches(table, present, trial, moved, touches, whole(node))
        first_of_segment = at == 0 or segment[ends[at - 1]] != here
        for word in range(len(union)):
            union[word] = touching[node, word] | (0 if first_of_segment else union[word])
        last_of_segment = at == size - 1 or segment[ends[at + 1]] != here
        if not last_of_segment:
            continue
        for word in range(len(union)):
            left = union[word]
            while left:
                source = WORD * word + lowest_bit(left)
                from_outside = segment[table.source_node[source]] != here
                risk[source] += valves.weight[here] * from_outside  # a branch here would often be mispredicted
                left &= left - 1

    open_risk = trial.open_risk if moved else present.open_risk
    for source in range(len(risk)):
        if risk[source] <= graph.heaviest:
            risk[source] = min(risk[source], open_risk[source])
        else:
            risk[source] = open_risk[source]
    return size
