"""The search's one way to place valves: the cheapest cut around some nodes, within a region that holds them.

A single valve rarely changes a cordon in a looped network, so valves always come as a whole cut.
The cut is found as a maximum flow from the core to the outside, in which a link can carry as much as its valve costs.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.budget.draws import uniform
from hydrocordon.optimize.budget.estimate import SearchGraph
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, inner, whole

# The role of a node.
OUTSIDE = 0  # must be outside the cut
FRINGE = 1  # may be on either side
CORE = 2  # must be inside
ENCLOSED = 3  # is inside the cut that was found

_SLACK = 1e-9  # a link with no more capacity left than this is full


@by_reference
class CutRegion(NamedTuple):
    """Working memory. Between moves, `role` is OUTSIDE, `flow` is 0 and `came_by` is -1 everywhere."""

    role: Ints  # by node
    members: Ints  # the nodes that are not OUTSIDE
    flow: Floats  # by link, from its start to its end
    queue: Ints
    came_by: Ints  # by node: the link by which the present search reached it


def make_region(graph: SearchGraph) -> CutRegion:
    """An empty region, with room for the whole network."""
    nodes = len(graph.weight)
    return CutRegion(
        role=np.full(nodes, OUTSIDE, np.uint8),
        members=np.zeros(nodes, np.uint32),
        flow=np.zeros(len(graph.start)),
        queue=np.zeros(nodes, np.uint32),
        came_by=np.full(nodes, -1, np.int64),
    )


@inner
def grow(
    graph: SearchGraph, shut: Mask, region: CutRegion, size: int, target: int, role: int, hint: Floats, wall: float
) -> int:
    """Add neighbours of the first `size` members, in this role, until there are about `target`. Returns the new size.

    Links that are shut, or whose hint is above `wall`, are not crossed.
    """
    members = region.members
    at = 0
    while at < size < target:
        # Some disorder gives the same start many shapes.
        pick = at + int((size - at) * uniform() * uniform())
        members[at], members[pick] = members[pick], members[at]
        node = members[at]
        for arc in range(graph.first[node], graph.first[node + 1]):
            link = graph.link[arc]
            other = graph.other[arc]
            if region.role[other] == OUTSIDE and not shut[link] and hint[link] <= wall:
                region.role[other] = role
                members[size] = other
                size += 1
        at += 1
    return size


@fused
def _queue_border(graph: SearchGraph, shut: Mask, region: CutRegion, size: int) -> int:
    """Queue the core's nodes that have a neighbour outside it, where all paths begin. Returns how many there are."""
    border = 0
    for place in range(size):
        node = region.members[place]
        if region.role[node] != CORE:
            continue
        for arc in range(graph.first[node], graph.first[node + 1]):
            if region.role[graph.other[arc]] != CORE and not shut[graph.link[arc]]:
                region.queue[border] = node
                border += 1
                break
    return border


@fused
def _augment(graph: SearchGraph, price: Floats, region: CutRegion, exit_from: int, exit_by: int, most: float) -> float:
    """Send as much as possible, up to `most`, along the path that leaves the region here. Returns the amount.

    The path is followed back to the core twice: to find what it can carry, and to send that.
    """
    amount = most
    for sending in range(2):
        node = exit_from
        link = exit_by
        while amount > _SLACK:
            sign = 1.0 if graph.start[link] == node else -1.0
            if sending:
                region.flow[link] += sign * amount
            else:
                amount = min(amount, price[link] - sign * region.flow[link])
            if region.role[node] == CORE:
                break
            link = region.came_by[node]
            node = whole(graph.start[link]) + whole(graph.end[link]) - node  # the link's other end
    return amount if amount > _SLACK else 0.0


@fused
def _send_outward(
    graph: SearchGraph, shut: Mask, price: Floats, region: CutRegion, border: int, most: float
) -> tuple[int, float]:
    """Breadth first from the border, sending flow by each way out. Returns how many nodes it queued, and the flow."""
    queued = border
    at = 0
    sent = 0.0
    while at < queued and sent <= most:
        node = region.queue[at]
        at += 1
        for arc in range(graph.first[node], graph.first[node + 1]):
            link = graph.link[arc]
            other = graph.other[arc]
            if region.came_by[other] >= 0 or region.role[other] == CORE or shut[link]:
                continue
            used = region.flow[link] if graph.start[link] == node else -region.flow[link]
            if price[link] - used <= _SLACK:
                continue
            if region.role[other] == OUTSIDE:
                # Any amount above `most` shows that the cut is too dear, even where no valve may go.
                sent += _augment(graph, price, region, whole(node), whole(link), most + 1.0)
            else:
                region.came_by[other] = link
                region.queue[queued] = other
                queued += 1
    return queued, sent


@inner
def cheapest_cut(graph: SearchGraph, shut: Mask, price: Floats, region: CutRegion, size: int, most: float) -> bool:
    """Mark as ENCLOSED the core's side of the cheapest cut between it and the outside, if that costs at most `most`.

    Augmenting paths suit this: the region is small, and an affordable cut has few links.
    """
    border = _queue_border(graph, shut, region, size)
    left = most + _SLACK
    found = False
    while left >= 0 and not found:
        queued, sent = _send_outward(graph, shut, price, region, border, left)
        left -= sent
        found = sent == 0  # what a search reaches without finding a way out is inside the cut
        for place in range(border, queued):
            node = region.queue[place]
            region.came_by[node] = -1
            if found:
                region.role[node] = ENCLOSED
    if found:
        for place in range(size):
            node = region.members[place]
            if region.role[node] == CORE:
                region.role[node] = ENCLOSED
    return found


@inner
def clear(graph: SearchGraph, region: CutRegion, size: int) -> None:
    """Empty the region for the next move."""
    for at in range(size):
        node = region.members[at]
        region.role[node] = OUTSIDE
        for arc in range(graph.first[node], graph.first[node + 1]):
            region.flow[graph.link[arc]] = 0.0
