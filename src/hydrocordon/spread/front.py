"""The front: the earliest that contaminant can be anywhere, by Dijkstra's algorithm. It finds what a source reaches.

It is real water without flushing: a node stays dirty once reached, so the first arrival is final. Crossing a link means
filling its volume. A reservoir passes nothing on, and a FIFO tank nothing until what it held has left.

`start` is a model time. All other times count from it, but for `Arcs.times`.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import FIFO, Flows, Network
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inlined, inner, kernel, whole
from hydrocordon.spread.heap import ROOT, pop, push
from hydrocordon.spread.incidence import make_incidence
from hydrocordon.spread.steps import step_at
from hydrocordon.spread.stores import SWALLOWS, Stores, held_at


@by_reference
class Arcs(NamedTuple):
    """Each link, once for every direction in which water ever moves in it, grouped by upstream node."""

    first: Ints  # by node: its first arc
    head: Ints
    link: Ints
    sign: Floats  # 1 from the link's start to its end, and -1 the other way
    volume: Floats
    flow: Floats  # [link, step]
    times: Floats
    stores: Stores


@by_reference
class FrontMemory(NamedTuple):
    """One thread's working memory for following fronts."""

    best: Floats  # by node: the earliest arrival so far. It is all infinity between events
    step: Ints  # by node: the hydraulic step of that arrival
    heap_time: Floats
    heap_node: Ints


class Goal(NamedTuple):
    """How far to follow a front: until `limit`, or to the first wanted node that it reaches from `grace` on."""

    wanted: Mask
    limit: float
    grace: float


def make_arcs(network: Network, flows: Flows, stores: Stores) -> Arcs:
    """Lay one loading's flows out for following fronts."""
    inlets = make_incidence(network, starts=flows.forward, ends=flows.backward)
    return Arcs(
        first=inlets.first.astype(np.uint32),
        head=inlets.other.astype(np.uint32),
        link=inlets.link.astype(np.uint32),
        sign=np.where(inlets.side == 0, 1.0, -1.0),
        volume=network.volume[inlets.link].astype(float),
        flow=flows.flow,
        times=flows.times,
        stores=stores,
    )


def make_front_memory(network: Network) -> FrontMemory:
    """Allocate enough for any front in this network."""
    room = 2 * network.links + 2  # each arc enters the heap at most once
    return FrontMemory(
        best=np.full(network.nodes, np.inf),
        step=np.zeros(network.nodes, np.uint32),
        heap_time=np.empty(room),
        heap_node=np.empty(room, np.uint32),
    )


@inlined
def cross(arcs: Arcs, arc: int, start: float, time: float, step: int, until: float) -> tuple[float, int]:
    """When, and in which step, a front that enters the arc at `time` has filled it. It is given up after `until`."""
    link = arcs.link[arc]
    sign = arcs.sign[arc]
    volume = arcs.volume[arc]
    unfilled = volume
    while step < len(arcs.times) - 1 and time <= until:
        rate = sign * arcs.flow[link, step]
        step_ends = arcs.times[step + 1] - start
        moved = rate * (step_ends - time)
        if moved > unfilled or (moved == unfilled and moved > 0):
            time += unfilled / rate
            if time >= step_ends:
                step += 1
            return time, step
        # Reversed flow pushes the front back, but no further than its dirty node.
        unfilled = min(volume, unfilled - moved)
        time = step_ends
        step += 1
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
        step_ends = arcs.times[step + 1] - start
        moved = stores.leaving[tank, step] * (step_ends - time)
        if moved > ahead:
            return time + ahead / stores.leaving[tank, step], step
        ahead -= moved
        time = step_ends
        step += 1
    return np.inf, step


@inner
def advance(
    arcs: Arcs, scratch: FrontMemory, source: int, start: float, goal: Goal, nodes: Ints, arrival: Floats
) -> int:
    """Follow one front to its goal. Fill `nodes` and `arrival` in order of arrival, and return how many there are.

    Ties with the time at which it ends are included.
    """
    best = scratch.best
    heap_time = scratch.heap_time
    heap_node = scratch.heap_node
    limit = goal.limit
    best[source] = 0.0
    scratch.step[source] = step_at(arcs.times, start)
    heap_time[ROOT] = 0.0
    heap_node[ROOT] = source
    size = 1
    found = 0
    while size and heap_time[ROOT] <= limit:
        now = heap_time[ROOT]
        node = heap_node[ROOT]
        size = pop(heap_time, heap_node, size)
        if now > best[node]:  # a quicker way there was found after this one was queued
            continue
        nodes[found] = node
        arrival[found] = now
        found += 1
        if goal.wanted[node] and now >= goal.grace:
            limit = now
        leaves = now
        leaving_step = whole(scratch.step[node])
        if node != source:
            leaves, leaving_step = _pass_through(arcs, node, start, now, leaving_step)
        for arc in range(arcs.first[node], arcs.first[node + 1]):
            head = arcs.head[arc]
            if best[head] > leaves:
                time, step = cross(arcs, arc, start, leaves, leaving_step, min(limit, best[head]))
                if time <= limit and time < best[head]:
                    best[head] = time
                    scratch.step[head] = step
                    size = push(heap_time, heap_node, size, time, head)

    # Only the nodes that were met are reset, so that a small front is cheap in a large network.
    for at in range(found):
        best[nodes[at]] = np.inf
    for at in range(ROOT, ROOT + size):
        best[heap_node[at]] = np.inf
    return found


@kernel
def trace_front(
    arcs: Arcs, scratch: FrontMemory, source: int, start: float, goal: Goal, nodes: Ints, arrival: Floats
) -> int:
    """`advance`, for a caller in Python."""
    return advance(arcs, scratch, source, start, goal, nodes, arrival)
