"""The search's one way to place valves: the cheapest cut around some nodes, within a region that holds them.

A single valve rarely changes a cordon in a looped network, so valves always come as a whole cut.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.budget.estimate import Graph
from hydrocordon.spread.compiled import inlined, inner, whole

OUTSIDE, FRINGE, CORE, ENCLOSED = range(4)
_SLACK = 1e-9


class Region(NamedTuple):
    """Working memory. `role` is OUTSIDE and `flow` is 0 everywhere between moves."""

    role: Ints
    members: Ints
    flow: Floats
    queue: Ints
    came_by: Ints


def make_region(graph: Graph) -> Region:
    nodes, links = len(graph.weight), len(graph.start)
    members, queue = np.zeros((2, nodes), np.uint32)
    return Region(np.zeros(nodes, np.uint8), members, np.zeros(links), queue, np.full(nodes, -1, np.int64))


@inner
def uniform() -> float:
    """Compiled once here, and not into every caller."""
    return np.random.random()


@inner
def grow(graph: Graph, shut: Mask, region: Region, size: int, target: int, role: int, hint: Floats, wall: float) -> int:
    """Add neighbours of the first `size` members until there are about `target`. Returns how many there are.

    Links whose hint is above `wall` are not crossed.
    """
    members, at = region.members, 0
    while at < size < target:
        # Some disorder gives the same start many shapes.
        pick = at + int((size - at) * uniform() * uniform())
        members[at], members[pick] = members[pick], members[at]
        node = members[at]
        for arc in range(graph.first[node], graph.first[node + 1]):
            link = graph.link[arc]
            if region.role[graph.other[arc]] == OUTSIDE and not shut[link] and hint[link] <= wall:
                region.role[graph.other[arc]], members[size] = role, graph.other[arc]
                size += 1
        at += 1
    return size


@inlined
def _queue_border(graph: Graph, shut: Mask, region: Region, size: int) -> int:
    """Queue the core's nodes that have a neighbour outside it, where all paths begin. Returns how many there are."""
    border = 0
    for place in range(size):
        node, outward = region.members[place], False
        if region.role[node] == CORE:
            for arc in range(graph.first[node], graph.first[node + 1]):
                outward |= region.role[graph.other[arc]] != CORE and not shut[graph.link[arc]]
            region.queue[border] = node
            border += outward
    return border


@inlined
def _augment(graph: Graph, price: Floats, region: Region, exit_from: int, exit_by: int, push: float) -> float:
    """Follow the path back twice: to find how much of `push` it can carry, and to send that. Returns the amount."""
    for pushing in range(2):
        tail, way = exit_from, exit_by
        while push > _SLACK:
            sign = 1.0 if graph.start[way] == tail else -1.0
            if pushing:
                region.flow[way] += sign * push
            else:
                push = min(push, price[way] - sign * region.flow[way])
            if region.role[tail] == CORE:
                break
            way = region.came_by[tail]
            tail = whole(graph.start[way]) + whole(graph.end[way]) - tail
    return push if push > _SLACK else 0.0


@inlined
def _send_outward(
    graph: Graph, shut: Mask, price: Floats, region: Region, border: int, most: float
) -> tuple[int, float]:
    """Breadth first from the border, sending flow by each way out. Returns how many nodes it queued, and the flow."""
    role, _, flow, queue, came_by = region
    reached, at, sent = border, 0, 0.0
    while at < reached and sent <= most:
        node = queue[at]
        at += 1
        for arc in range(graph.first[node], graph.first[node + 1]):
            link, other = graph.link[arc], graph.other[arc]
            used = flow[link] if graph.start[link] == node else -flow[link]
            if came_by[other] >= 0 or role[other] == CORE or shut[link] or price[link] - used <= _SLACK:
                continue
            if role[other] == OUTSIDE:
                sent += _augment(graph, price, region, whole(node), whole(link), most + 1.0)
            else:
                came_by[other], queue[reached] = link, other
                reached += 1
    return reached, sent


@inner
def cheapest_cut(graph: Graph, shut: Mask, price: Floats, region: Region, size: int, most: float) -> bool:
    """Mark as ENCLOSED the core's side of the cheapest cut between it and the outside, if that costs at most `most`.

    Augmenting paths suit this: the region is small, and an affordable cut has few links.
    """
    border, sent, left = _queue_border(graph, shut, region, size), 1.0, most + _SLACK
    while sent > 0 and left >= 0:
        reached, sent = _send_outward(graph, shut, price, region, border, left)
        left -= sent
        for place in range(border, reached):
            region.came_by[region.queue[place]] = -1
            if sent == 0:
                region.role[region.queue[place]] = ENCLOSED
    for place in range(size * (left >= 0)):
        if region.role[region.members[place]] == CORE:
            region.role[region.members[place]] = ENCLOSED
    return left >= 0


@inner
def clear(graph: Graph, region: Region, size: int) -> None:
    for at in range(size):
        node = region.members[at]
        region.role[node] = OUTSIDE
        for arc in range(graph.first[node], graph.first[node + 1]):
            region.flow[graph.link[arc]] = 0.0
