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
def grow(graph: Graph, shut: Mask, region: Region, size: int, target: int, role: int) -> int:
    """Add neighbours of the first `size` members until there are about `target`. Returns how many there are."""
    members, at = region.members, 0
    while at < size < target:
        # Some disorder gives the same start many shapes.
        pick = at + int((size - at) * uniform() * uniform())
        members[at], members[pick] = members[pick], members[at]
        node = members[at]
        for arc in range(graph.first[node], graph.first[node + 1]):
            if region.role[graph.other[arc]] == OUTSIDE and not shut[graph.link[arc]]:
                region.role[graph.other[arc]], members[size] = role, graph.other[arc]
                size += 1
        at += 1
    return size


@inlined
def _find_path(graph: Graph, shut: Mask, price: Floats, region: Region, size: int) -> tuple[int, int, int]:
    """Breadth first from the core. Returns how many nodes it queued, and the node and link of a way out, or -1."""
    role, members, flow, queue, came_by = region
    reached = at = 0
    for place in range(size):
        if role[members[place]] == CORE:
            came_by[members[place]], queue[reached] = len(flow), members[place]  # by no link
            reached += 1
    while at < reached:
        node = queue[at]
        at += 1
        for arc in range(graph.first[node], graph.first[node + 1]):
            link, other = graph.link[arc], graph.other[arc]
            used = flow[link] if graph.start[link] == node else -flow[link]
            if came_by[other] >= 0 or shut[link] or price[link] - used <= _SLACK:
                continue
            if role[other] == OUTSIDE:
                return reached, whole(node), whole(link)
            came_by[other], queue[reached] = link, other
            reached += 1
    return reached, -1, -1


@inlined
def _augment(graph: Graph, price: Floats, region: Region, exit_from: int, exit_by: int, push: float) -> float:
    """Follow the path back twice: to find how much of `push` it can carry, and to send that. Returns the amount."""
    for pushing in range(2):
        tail, way = exit_from, exit_by
        while 0 <= way < len(region.flow):
            sign = 1.0 if graph.start[way] == tail else -1.0
            if pushing:
                region.flow[way] += sign * push
            else:
                push = min(push, price[way] - sign * region.flow[way])
            way = region.came_by[tail]
            if way < len(region.flow):
                tail = whole(graph.start[way]) + whole(graph.end[way]) - tail
    return push


@inner
def cheapest_cut(graph: Graph, shut: Mask, price: Floats, region: Region, size: int, most: float) -> bool:
    """Mark as ENCLOSED the core's side of the cheapest cut between it and the outside, if that costs at most `most`.

    Augmenting paths suit this: the region is small, and an affordable cut has few links.
    """
    total = 0.0
    while True:
        reached, exit_from, exit_by = _find_path(graph, shut, price, region, size)
        total += _augment(graph, price, region, exit_from, exit_by, most + 1.0)
        for place in range(reached):
            region.came_by[region.queue[place]] = -1
            if exit_by < 0:
                region.role[region.queue[place]] = ENCLOSED
        if exit_by < 0 or total > most + _SLACK:
            return exit_by < 0


@inner
def clear(graph: Graph, region: Region, size: int) -> None:
    for at in range(size):
        node = region.members[at]
        region.role[node] = OUTSIDE
        for arc in range(graph.first[node], graph.first[node + 1]):
            region.flow[graph.link[arc]] = 0.0
