"""A tangent plane under a source's risk, as a function of fractional sensors x and valves z, compiled.

Each node of the source's events starts at the sum of x over the sites that alarm in time for it, and z is the length
of a link. With d(i) the distance that results, and loads of at most weight(i) that add up to at most the reach,

    risk(s) >= sum of load(i) (1 - d(i))

holds for every design, since a node at distance 0 is in the cordon. It holds for any paths and any such loads, so the
nodes need be taken only roughly nearest first.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.optimize.budget.estimate import Graph
from hydrocordon.spread.compiled import inlined, kernel, whole
from hydrocordon.spread.front import Arcs, Scratch, Stop, spread

_BUCKETS = 256  # for distances from 0 to 1


class Races(NamedTuple):
    """A few events of each source, each in a slot: its first nodes, and how many of those alarm in time for each."""

    source: Ints
    reach: Floats
    first: Ints  # by source: where its slots begin
    room: Ints  # by source: the size of one slot
    length: Ints  # [source, slot]
    merit: Floats  # [source, slot]: what the event has added to the bound since a slot was last refilled
    radius: Floats  # by source: the distance at which its loads were last used up
    nodes: Ints
    guards: Ints


class Tree(NamedTuple):
    """Working memory, by node unless noted. Between sources `distance` is infinite, `head` -1, and `by_guard` 0."""

    distance: Floats
    runner_up: Floats  # the distance that the second best event gives
    arc: Ints  # by which it was reached; for a root, -1 less its slot
    behind: Ints  # the node before it; for a root, its guards
    load: Floats  # below 0 until the node is settled
    met: Ints  # the nodes that have a distance
    order: Ints  # those that are settled
    head: Ints  # by bucket: its latest entry
    entry_node: Ints
    entry_next: Ints
    by_guard: Floats  # [slot, guards]: the load of the roots
    deepest: Ints  # by slot: the most guards of a loaded root


def make_tree(nodes: int, arcs: int, slots: int, room: int) -> Tree:
    return Tree(
        *(np.full(nodes, np.inf), np.empty(nodes), *np.empty((2, nodes), np.int32), np.empty(nodes)),
        *(np.empty(nodes, np.uint32), np.empty(nodes, np.uint32), np.full(_BUCKETS, -1, np.int32)),
        *(np.empty(nodes + arcs, np.uint32), np.empty(nodes + arcs, np.int32)),
        *(np.zeros((slots, room + 1)), np.zeros(slots, np.int64)),
    )


@kernel
def refill(
    races: Races, arcs: Arcs, scratch: Scratch, stop: Stop, which: Ints, starts: Floats, nodes: Ints, arrival: Floats
) -> None:
    """Give each of these sources the event of a new start, in place of the one that has added least."""
    for turn in range(len(which)):
        at, slot = which[turn], 0
        merit = races.merit[at]
        for other in range(len(merit)):
            if races.length[at, slot] and (not races.length[at, other] or merit[other] <= merit[slot]):
                slot = other
        for other in range(len(merit)):
            merit[other] = 0.0
        found = min(spread(arcs, scratch, races.source[at], starts[turn], stop, nodes, arrival), races.room[at])
        begin, guards = races.first[at] + slot * races.room[at], 0
        for place in range(found):
            while arrival[guards] + stop.response < arrival[place]:
                guards += 1
            races.nodes[begin + place], races.guards[begin + place] = nodes[place], guards
        races.length[at, slot] = found


@inlined
def _plant_roots(races: Races, tree: Tree, at: int, x: Floats, radius: float) -> int:
    """Start each node of the source's events at its least sum of x. Returns how many nodes are within the radius."""
    met = 0
    for slot in range(races.length.shape[1]):
        begin, total, guards = races.first[at] + slot * races.room[at], 0.0, 0
        for place in range(begin, begin + races.length[at, slot]):
            while guards < races.guards[place]:
                total += x[races.nodes[begin + guards]]
                guards += 1
            if total >= radius:
                break
            node = races.nodes[place]
            if tree.distance[node] == np.inf:
                tree.met[met], tree.load[node], tree.runner_up[node] = node, -1.0, radius
                met += 1
            tree.runner_up[node] = min(tree.runner_up[node], max(total, tree.distance[node]))
            if total < tree.distance[node]:
                tree.distance[node], tree.arc[node], tree.behind[node] = total, -1 - slot, guards
    return met


@inlined
def _enqueue(tree: Tree, entries: int, node: int) -> int:
    bucket = whole(tree.distance[node] * _BUCKETS)
    tree.entry_node[entries], tree.entry_next[entries], tree.head[bucket] = node, tree.head[bucket], entries
    return entries + 1


@inlined
def _load_nearest(tree: Tree, graph: Graph, z: Floats, met: int, radius: float, reach: float) -> tuple[int, int, float]:
    """Settle nodes until the reach is used up. Returns how many are met and settled, and how far that took."""
    entries, settled, furthest = 0, 0, radius
    for place in range(met - 1, -1, -1):
        entries = _enqueue(tree, entries, whole(tree.met[place]))
    for bucket in range(_BUCKETS):
        while tree.head[bucket] >= 0 and reach > 0:
            node = tree.entry_node[tree.head[bucket]]
            tree.head[bucket] = tree.entry_next[tree.head[bucket]]
            if tree.load[node] >= 0:
                continue
            tree.order[settled], tree.load[node] = node, min(graph.weight[node], reach)
            settled, reach = settled + 1, reach - tree.load[node]
            furthest = tree.distance[node] if reach <= 0 else radius
            for arc in range(graph.first[node], graph.first[node + 1]):
                other, distance = graph.other[arc], tree.distance[node] + z[graph.link[arc]]
                if distance < radius and distance < tree.distance[other]:
                    if tree.distance[other] == np.inf:
                        tree.met[met], tree.load[other] = other, -1.0
                        met += 1
                    if tree.load[other] < 0:
                        tree.distance[other], tree.arc[other], tree.behind[other] = distance, arc, node
                        entries = _enqueue(tree, entries, whole(other))
        tree.head[bucket] = -1
    return met, settled, furthest


@inlined
def _pass_back(
    races: Races, tree: Tree, graph: Graph, at: int, settled: int, share: float, slope_x: Floats, slope_z: Floats
) -> None:
    """Each load counts for every link on its path, and for every site that guards its root."""
    for place in range(settled - 1, -1, -1):
        node = tree.order[place]
        load, arc, behind = tree.load[node], tree.arc[node], tree.behind[node]
        if arc >= 0:
            slope_z[graph.link[arc]] += share * load
            tree.load[behind] += load
        else:
            tree.by_guard[-1 - arc, behind] += load
            tree.deepest[-1 - arc] = max(tree.deepest[-1 - arc], behind)
            races.merit[at, -1 - arc] += load * (tree.runner_up[node] - tree.distance[node])
    for slot in range(len(tree.deepest)):
        begin, load = races.first[at] + slot * races.room[at], 0.0
        for guards in range(tree.deepest[slot], 0, -1):
            load += tree.by_guard[slot, guards]
            tree.by_guard[slot, guards] = 0.0
            slope_x[races.nodes[begin + guards - 1]] += share * load
        tree.deepest[slot], tree.by_guard[slot, 0] = 0, 0.0


@kernel
def add_tangents(
    races: Races, graph: Graph, tree: Tree, which: Ints, share: Floats, point: Floats, slope: Floats, risk: Floats
) -> float:
    """Add these sources' planes at `point`, which holds x and then z. Returns their height where both are 0."""
    nodes, height = len(graph.weight), 0.0
    x, z, slope_x, slope_z = point[:nodes], point[nodes:], slope[:nodes], slope[nodes:]
    for at in which:
        radius = min(1.2 * races.radius[at] + 0.05, 1.0)
        met = _plant_roots(races, tree, at, x, radius)
        met, settled, races.radius[at] = _load_nearest(tree, graph, z, met, radius, races.reach[at])
        risk[at] = 0.0
        for place in range(settled):
            node = tree.order[place]
            height += share[at] * tree.load[node]
            risk[at] += tree.load[node] * (1 - tree.distance[node])
        _pass_back(races, tree, graph, at, settled, share[at], slope_x, slope_z)
        for place in range(met):
            tree.distance[tree.met[place]] = np.inf
    return height
