"""The front: the earliest that contaminant can be anywhere, by Dijkstra's algorithm. It finds what a source reaches.

It is real water without flushing: a node stays dirty once reached, so the first arrival is final. Crossing a link means
filling its volume. A reservoir passes nothing on, and a FIFO tank nothing until what it held has left.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import FIFO, Flows, Network
from hydrocordon.spread.compiled import inlined, inner, kernel, whole
from hydrocordon.spread.stores import SWALLOWS, Stores, held_at


class Arcs(NamedTuple):
    """Each link, once for every direction in which water ever moves in it, grouped by upstream node."""

    first: Ints  # by node
    head: Ints
    link: Ints
    sign: Floats
    volume: Floats
    flow: Floats
    times: Floats
    stores: Stores


class Scratch(NamedTuple):
    """Working memory for one thread. `best` is all infinity between events."""

    best: Floats
    step: Ints
    heap_time: Floats
    heap_node: Ints


class Goal(NamedTuple):
    """The front ends at `limit`, or at the first wanted node that it reaches from `grace` on."""

    wanted: Mask
    limit: float
    grace: float


def make_arcs(network: Network, flows: Flows, stores: Stores) -> Arcs:
    forward, backward = np.flatnonzero(flows.forward), np.flatnonzero(flows.backward)
    link = np.append(forward, backward)
    tail = np.append(network.start[forward], network.end[backward])
    head = np.append(network.end[forward], network.start[backward])
    order = np.argsort(tail, kind="stable")
    return Arcs(
        first=np.searchsorted(tail[order], np.arange(network.nodes + 1)).astype(np.uint32),
        head=head[order].astype(np.uint32),
        link=link[order].astype(np.uint32),
        sign=np.where(order < len(forward), 1.0, -1.0),
        volume=network.volume[link[order]].astype(float),
        flow=flows.flow,
        times=flows.times,
        stores=stores,
    )


def make_scratch(network: Network) -> Scratch:
    room = 2 * network.links + 2  # each arc enters the heap at most once
    best, step = np.full(network.nodes, np.inf), np.zeros(network.nodes, np.uint32)
    return Scratch(best, step, np.empty(room), np.empty(room, np.uint32))


@inlined
def step_at(times: Floats, time: float) -> int:
    """The step that holds this time, by binary search."""
    step = 0
    for bit in range(20, -1, -1):
        if step + (1 << bit) < len(times) - 1 and times[step + (1 << bit)] <= time:
            step += 1 << bit
    return step


@inlined
def push(heap_time: Floats, heap_node: Ints, size: int, time: float, node: int) -> int:
    """Add to a binary heap whose root is at 1. Returns its new size."""
    hole = size + 1
    while hole > 1 and heap_time[hole >> 1] > time:
        heap_time[hole], heap_node[hole] = heap_time[hole >> 1], heap_node[hole >> 1]
        hole >>= 1
    heap_time[hole], heap_node[hole] = time, node
    return size + 1


@inlined
def pop(heap_time: Floats, heap_node: Ints, size: int) -> int:
    """Remove the heap's root. Returns its new size."""
    last_time, last_node = heap_time[size], heap_node[size]
    heap_time[size] = np.inf
    hole, child = 1, 2
    while child < size:
        child += heap_time[child + 1] < heap_time[child]
        if heap_time[child] >= last_time:
            break
        heap_time[hole], heap_node[hole] = heap_time[child], heap_node[child]
        hole, child = child, 2 * child
    heap_time[hole], heap_node[hole] = last_time, last_node
    return size - 1


@inlined
def cross(arcs: Arcs, arc: int, start: float, time: float, step: int, until: float) -> tuple[float, int]:
    """When, and in which step, a front that enters the arc at `time` has filled it. It is given up after `until`."""
    link, sign, full = arcs.link[arc], arcs.sign[arc], arcs.volume[arc]
    empty = full
    while step < len(arcs.times) - 1 and time <= until:
        rate, ends = sign * arcs.flow[link, step], arcs.times[step + 1] - start
        moved = rate * (ends - time)
        if moved > empty or (moved == empty and moved > 0):
            time += empty / rate
            return time, step + (time >= ends)
        # Reversed flow pushes the front back, but no further than its dirty node.
        empty = min(full, empty - moved)
        time, step = ends, step + 1
    return np.inf, step


@inlined
def _pass_through(arcs: Arcs, node: int, start: float, time: float, step: int) -> tuple[float, int]:
    """When, and in which step, contaminant that enters the node at `time` can first leave it."""
    stores = arcs.stores
    if stores.kind[node] == SWALLOWS:
        return np.inf, step
    if stores.kind[node] != FIFO or step == len(arcs.times) - 1:
        return time, step
    tank = whole(stores.tank[node])
    ahead = held_at(stores, arcs.times, tank, step, start + time)
    while step < len(arcs.times) - 1:
        ends = arcs.times[step + 1] - start
        moved = stores.leaving[tank, step] * (ends - time)
        if moved > ahead:
            return time + ahead / stores.leaving[tank, step], step
        ahead -= moved
        time = ends
        step += 1
    return np.inf, step


@inner
def spread(arcs: Arcs, scratch: Scratch, source: int, start: float, goal: Goal, nodes: Ints, arrival: Floats) -> int:
    """Fill `nodes` and `arrival` (counted from `start`) in order of arrival, and return how many there are.

    Ties with the time at which it ends are included.
    """
    wanted, limit, grace = goal
    best, step_of, heap_time, heap_node = scratch
    best[source], step_of[source] = 0.0, step_at(arcs.times, start)
    heap_time[1], heap_node[1] = 0.0, source
    size, found = 1, 0
    while size and heap_time[1] <= limit:
        now, node = heap_time[1], heap_node[1]
        size = pop(heap_time, heap_node, size)
        if now > best[node]:
            continue
        nodes[found], arrival[found] = node, now
        found += 1
        if wanted[node] and now >= grace:
            limit = now
        leaves, leaves_in = now, whole(step_of[node])
        if node != source:
            leaves, leaves_in = _pass_through(arcs, node, start, now, leaves_in)
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            target = arcs.head[arc]
            if best[target] > leaves:
                time, step = cross(arcs, arc, start, leaves, leaves_in, min(limit, best[target]))
                if time <= limit and time < best[target]:
                    best[target], step_of[target] = time, step
                    size = push(heap_time, heap_node, size, time, target)
    for at in range(found):
        best[nodes[at]] = np.inf
    for at in range(1, size + 1):
        best[heap_node[at]] = np.inf
    return found


@kernel
def trace_front(
    arcs: Arcs, scratch: Scratch, source: int, start: float, goal: Goal, nodes: Ints, arrival: Floats
) -> int:
    """`spread`, for a caller in Python."""
    return spread(arcs, scratch, source, start, goal, nodes, arrival)
