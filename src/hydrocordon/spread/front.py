"""The plug-flow front: Dijkstra's algorithm, in which crossing a link means filling its volume.

A node stays dirty once reached, so a later start never arrives earlier, and the first arrival is final.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import Flows, Network
from hydrocordon.spread.compiled import inner, kernel, whole

SENSOR, BARRIER = 1, 2  # bits of a node's mark


class Arcs(NamedTuple):
    """Each link, once for every direction in which water ever moves in it, grouped by upstream node."""

    first: Ints  # by node
    head: Ints
    link: Ints
    sign: Floats
    volume: Floats
    flow: Floats
    times: Floats


class Scratch(NamedTuple):
    """Working memory for one thread. `best` is all infinity between events."""

    best: Floats
    step: Ints
    heap_time: Floats
    heap_node: Ints


def make_arcs(network: Network, flows: Flows, within: Mask | None = None) -> Arcs:
    forward, backward = np.flatnonzero(flows.forward), np.flatnonzero(flows.backward)
    link = np.append(forward, backward)
    tail = np.append(network.start[forward], network.end[backward])
    head = np.append(network.end[forward], network.start[backward])
    order = np.argsort(tail, kind="stable")
    if within is not None:
        order = order[within[head[order]]]
    return Arcs(
        first=np.searchsorted(tail[order], np.arange(network.nodes + 1)).astype(np.uint32),
        head=head[order].astype(np.uint32),
        link=link[order].astype(np.uint32),
        sign=np.where(order < len(forward), 1.0, -1.0),
        volume=network.volume[link[order]].astype(float),
        flow=flows.flow,
        times=flows.times,
    )


def make_scratch(network: Network) -> Scratch:
    room = 2 * network.links + 2  # each arc enters the heap at most once
    best, step = np.full(network.nodes, np.inf), np.zeros(network.nodes, np.uint32)
    return Scratch(best, step, np.empty(room), np.empty(room, np.uint32))


@inner
def spread(
    arcs: Arcs,
    scratch: Scratch,
    source: int,
    start: float,
    limit: float,
    marks: Ints,
    alarms: int,
    response: float,
    grace: float,
    nodes: Ints,
    arrival: Floats,
) -> int:
    """Fill `nodes` and `arrival` (counted from `start`) in order of arrival, and return how many there are.

    The event is followed to `limit`, to `response` after its `alarms`-th sensor, or to the first barrier
    that it reaches at `grace` or later, whichever comes first. Ties with that time are included.
    """
    first, head, link, sign, volume, flow, times = arcs
    best, step_of, heap_time, heap_node = scratch
    steps = len(times) - 1
    step = 0
    for bit in range(20, -1, -1):
        if step + (1 << bit) < steps and times[step + (1 << bit)] <= start:
            step += 1 << bit
    best[source], step_of[source] = 0.0, step
    heap_time[1], heap_node[1] = 0.0, source
    size, found = 1, 0
    while size and heap_time[1] <= limit:
        now, node = heap_time[1], heap_node[1]
        last_time, last_node = heap_time[size], heap_node[size]
        heap_time[size] = np.inf
        size -= 1
        if size:
            hole, child = 1, 2
            while child <= size:
                child += heap_time[child + 1] < heap_time[child]
                if heap_time[child] >= last_time:
                    break
                heap_time[hole], heap_node[hole] = heap_time[child], heap_node[child]
                hole, child = child, 2 * child
            heap_time[hole], heap_node[hole] = last_time, last_node
        if now > best[node]:
            continue
        nodes[found], arrival[found] = node, now
        found += 1
        if marks[node] & SENSOR:
            alarms -= 1
            if alarms == 0:
                limit = min(limit, now + response)
        if marks[node] & BARRIER and now >= grace:
            limit = now
        for arc in range(first[node], first[node + 1]):
            target = head[arc]
            useful = min(limit, best[target])
            if best[target] <= now:
                continue
            row, direction, full = link[arc], sign[arc], volume[arc]
            time, empty, step = now, full, whole(step_of[node])
            while step < steps and time <= useful:
                rate, ends = direction * flow[row, step], times[step + 1] - start
                moved = rate * (ends - time)
                if moved > empty or (moved == empty and moved > 0):
                    time += empty / rate
                    if time <= useful and time < best[target]:
                        best[target], step_of[target] = time, step + (time >= ends)
                        size += 1
                        hole = size
                        while hole > 1 and heap_time[hole >> 1] > time:
                            heap_time[hole], heap_node[hole] = heap_time[hole >> 1], heap_node[hole >> 1]
                            hole >>= 1
                        heap_time[hole], heap_node[hole] = time, target
                    break
                # Reversed flow pushes the front back, but no further than its dirty node.
                empty = min(full, empty - moved)
                time = ends
                step += 1
    for at in range(found):
        best[nodes[at]] = np.inf
    for at in range(1, size + 1):
        best[heap_node[at]] = np.inf
    return found


@kernel
def trace_events(
    arcs: Arcs,
    scratch: Scratch,
    sources: Ints,
    starts: Floats,
    horizon: float,
    marks: Ints,
    alarms: int,
    response: float,
    nodes: Ints,
    arrival: Floats,
    counts: Ints,
) -> int:
    """Follow events one after another while the output has room for a whole network. Returns how many."""
    used = 0
    for event in range(len(sources)):
        if used + len(marks) > len(nodes):
            return event
        counts[event] = spread(
            arcs, scratch, sources[event], starts[event], horizon, marks, alarms, response, 0.0,
            nodes[used:], arrival[used:],
        )  # fmt: skip
        used += counts[event]
    return len(sources)


@kernel
def mark_reach(
    arcs: Arcs,
    scratch: Scratch,
    source: int,
    step: float,
    starts: int,
    horizon: float,
    marks: Ints,
    nodes: Ints,
    arrival: Floats,
) -> None:
    """Clear the BARRIER mark of every node that one of the starts, `step` apart, reaches within the horizon.

    Each event runs on past its horizon to the first node that is still marked. No later start gets there
    sooner, so the starts whose horizons end before that moment add nothing, and are skipped.
    """
    start, last = 0.0, (starts - 1) * step
    while start <= last:
        limit = last + horizon - start + 1e-3
        found = spread(arcs, scratch, source, start, limit, marks, whole(0), 0.0, horizon + 1e-3, nodes, arrival)
        wanted = np.inf
        for at in range(found):
            if arrival[at] <= horizon:
                marks[nodes[at]] = 0
            elif marks[nodes[at]]:
                wanted = min(wanted, start + arrival[at])
        start = max(np.rint(start / step) + 1, np.ceil((wanted - horizon - 1e-3) / step)) * step
