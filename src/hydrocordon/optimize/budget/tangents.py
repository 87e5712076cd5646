"""A tangent plane under a source's risk, as a function of fractional sensors x and valves z, compiled.

Each node of the source's events starts at the sum of x over the sites that alarm in time for it, and z is the length
of a link. With d(i) the distance that results, and loads of at most weight(i) that add up to at most the reach,

    risk(s) >= sum of load(i) (1 - d(i))

holds for every design, since a node at distance 0 is in the cordon. It holds for any paths and any such loads, so the
nodes need be taken only roughly nearest first.

With a notice, an open source costs only the nodes j that are reached before it. Let X(j) be the sum of x over the sites
that would warn j in time. Then any such loads on those nodes, adding up to as much, take the place of the reach:

    risk(s) >= sum of load(i) (1 - d(i)) - sum of load(j) X(j)
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.optimize.budget.estimate import Graph
from hydrocordon.spread.compiled import inlined, inner, kernel, whole
from hydrocordon.spread.water.event import Plumes, follow_event
from hydrocordon.spread.water.follow import Injection, Stop
from hydrocordon.spread.water.pipework import Pipework

_BUCKETS = 256  # for distances from 0 to 1


class Races(NamedTuple):
    """A few events of each source, each in a slot: its first nodes, and how many sites alarm in time for each."""

    source: Ints
    reach: Floats
    first: Ints  # by source: where its slots begin
    room: Ints  # by source: the size of one slot
    length: Ints  # [source, slot]
    merit: Floats  # [source, slot]: what the event has added to the bound since a slot was last refilled
    edges: Floats  # by source: about how many one of its events takes to follow
    radius: Floats  # by source: the distance at which its loads were last used up
    nodes: Ints
    sites: Ints  # in the order in which they would alarm. Without a limit, the nodes themselves
    guards: Ints
    warners: Ints  # as `guards`, for the notice; empty without one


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
    room: Floats  # by bucket: the weight of the nodes j whose X is in it or in a lower one
    warned: Floats  # [node, 0]: X, infinite between sources; and [node, 1] what the second best event gives
    warned_by: Ints  # [node, 0]: the slot of the best event; and [node, 1] its warners
    exposed: Ints  # the nodes j


def make_tree(nodes: int, arcs: int, slots: int, room: int) -> Tree:
    return Tree._make(
        [
            *(np.full(nodes, np.inf), np.empty(nodes), *np.empty((2, nodes), np.int32), np.empty(nodes)),
            *(np.empty(nodes, np.uint32), np.empty(nodes, np.uint32), np.full(_BUCKETS, -1, np.int32)),
            *(np.empty(nodes + arcs, np.uint32), np.empty(nodes + arcs, np.int32)),
            *(np.zeros((slots, room + 1)), np.zeros(slots, np.int64), np.zeros(_BUCKETS)),
            *(np.full((nodes, 2), np.inf), np.empty((nodes, 2), np.int32), np.empty(nodes, np.uint32)),
        ]
    )


@inner
def _order_sites(races: Races, plumes: Plumes, injection: Injection, begin: int, found: int, seen: Floats) -> None:
    """Fill the slot's `sites`, and `seen` with the model times of their alarms, ending with infinity."""
    sites = 0
    for place in range(found):
        node, into = races.nodes[begin + place], sites
        # Without a limit, only a store alarms later than it is reached. Taking it not to keeps the bound true.
        time = plumes.sensed.node[node].seen if injection.limit else plumes.traced.node[node].arrival
        if time < np.inf:
            while into and seen[into - 1] > time:
                seen[into], races.sites[begin + into] = seen[into - 1], races.sites[begin + into - 1]
                into -= 1
            seen[into], races.sites[begin + into] = time, node
            sites += 1
    seen[sites] = np.inf


@inner
def _count_in_time(races: Races, plumes: Plumes, begin: int, found: int, seen: Floats, wait: float, to: Ints) -> None:
    """For each node of a slot, how many of its sites alarm more than `wait` before it is reached."""
    sites = 0
    for place in range(begin, begin + found):
        while seen[sites] + wait < plumes.traced.node[races.nodes[place]].arrival:
            sites += 1
        to[place] = sites


@kernel
def refill(
    races: Races,
    pipework: Pipework,
    plumes: Plumes,
    injection: Injection,
    stop: Stop,
    notice: float,
    which: Ints,
    starts: Floats,
    seen: Floats,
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
        found = min(follow_event(pipework, plumes, injection, races.source[at], starts[turn], stop), races.room[at])
        edges = plumes.traced.progress[0].edges + (plumes.sensed.progress[0].edges if injection.limit else 0)
        races.edges[at] += (edges - races.edges[at]) / 3
        begin = races.first[at] + slot * races.room[at]
        for place in range(found):
            races.nodes[begin + place] = plumes.traced.found[place]
        _order_sites(races, plumes, injection, begin, found, seen)
        _count_in_time(races, plumes, begin, found, seen, stop.response, races.guards)
        if len(races.warners):
            _count_in_time(races, plumes, begin, found, seen, notice, races.warners)
        races.length[at, slot] = found


@inlined
def _plant_roots(races: Races, tree: Tree, at: int, x: Floats, radius: float) -> int:
    """Start each node of the source's events at its least sum of x. Returns how many nodes are within the radius."""
    met = 0
    for slot in range(races.length.shape[1]):
        begin, total, guards = races.first[at] + slot * races.room[at], 0.0, 0
        for place in range(begin, begin + races.length[at, slot]):
            while guards < races.guards[place]:
                total += x[races.sites[begin + guards]]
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


@inner
def _make_room(races: Races, tree: Tree, weight: Floats, at: int, x: Floats) -> int:
    """Fill `room`. Without a notice all of the reach has an X of 0. Returns how many nodes j there are."""
    exposed, total = 0, 0.0
    for bucket in range(_BUCKETS):
        tree.room[bucket] = 0.0 if len(races.warners) else races.reach[at]
    if not len(races.warners):
        return 0
    for slot in range(races.length.shape[1]):
        begin, total, guards = races.first[at] + slot * races.room[at], 0.0, 0
        for place in range(begin, begin + races.length[at, slot]):
            while guards < races.warners[place]:
                total += x[races.sites[begin + guards]]
                guards += 1
            if total >= 1:
                break
            node = races.nodes[place]
            if weight[node] and tree.warned[node, 0] == np.inf:
                tree.exposed[exposed], tree.warned[node, 1] = node, 1.0
                exposed += 1
            tree.warned[node, 1] = min(tree.warned[node, 1], max(total, tree.warned[node, 0]))
            if weight[node] and total < tree.warned[node, 0]:
                tree.warned[node, 0], tree.warned_by[node, 0], tree.warned_by[node, 1] = total, slot, guards
    for place in range(exposed):
        tree.room[whole(tree.warned[tree.exposed[place], 0] * _BUCKETS)] += weight[tree.exposed[place]]
    for bucket in range(1, _BUCKETS):
        tree.room[bucket] += tree.room[bucket - 1]
    return exposed


@inner
def _load_exposed(races: Races, tree: Tree, weight: Floats, at: int, exposed: int, loaded: float) -> float:
    """Put as much load on the nodes j, least X first. Returns the sum of load(j) X(j)."""
    last, saved = 0, 0.0
    while last < _BUCKETS - 1 and tree.room[last] < loaded:
        last += 1
    below = tree.room[last - 1] if last else 0.0
    part = min((loaded - below) / (tree.room[last] - below), 1.0) if tree.room[last] > below else 0.0
    for place in range(exposed):
        node = tree.exposed[place]
        sum_x, slot, guards = tree.warned[node, 0], tree.warned_by[node, 0], tree.warned_by[node, 1]
        tree.warned[node, 0] = np.inf
        if whole(sum_x * _BUCKETS) <= last:
            load = weight[node] * (part if whole(sum_x * _BUCKETS) == last else 1.0)
            tree.by_guard[slot, guards] += load
            tree.deepest[slot], saved = max(tree.deepest[slot], guards), saved + load * sum_x
            races.merit[at, slot] += load * (tree.warned[node, 1] - sum_x)
    return saved


@inlined
def _enqueue(tree: Tree, entries: int, node: int) -> int:
    bucket = whole(tree.distance[node] * _BUCKETS)
    tree.entry_node[entries], tree.entry_next[entries], tree.head[bucket] = node, tree.head[bucket], entries
    return entries + 1


@inlined
def _load_nearest(tree: Tree, graph: Graph, z: Floats, met: int, radius: float) -> tuple[int, int, float]:
    """Settle nodes while there is room with d + X under 1. Returns how many are met and settled, and how far out."""
    entries, settled, furthest, loaded = 0, 0, radius, 0.0
    for place in range(met - 1, -1, -1):
        entries = _enqueue(tree, entries, whole(tree.met[place]))
    for bucket in range(_BUCKETS):
        room = tree.room[_BUCKETS - 1 - bucket]
        while tree.head[bucket] >= 0 and loaded < room:
            node = tree.entry_node[tree.head[bucket]]
            tree.head[bucket] = tree.entry_next[tree.head[bucket]]
            if tree.load[node] >= 0:
                continue
            tree.order[settled], tree.load[node] = node, min(graph.weight[node], room - loaded)
            settled, loaded = settled + 1, min(loaded + graph.weight[node], room)
            for arc in range(graph.first[node], graph.first[node + 1]):
                other, distance = graph.other[arc], tree.distance[node] + z[graph.link[arc]]
                if distance < radius and distance < tree.distance[other]:
                    if tree.distance[other] == np.inf:
                        tree.met[met], tree.load[other] = other, -1.0
                        met += 1
                    if tree.load[other] < 0:
                        tree.distance[other], tree.arc[other], tree.behind[other] = distance, arc, node
                        entries = _enqueue(tree, entries, whole(other))
        tree.head[bucket], furthest = -1, min(furthest, bucket / _BUCKETS if loaded >= room else 1.0)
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
            slope_x[races.sites[begin + guards - 1]] += share * load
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
        exposed = _make_room(races, tree, graph.weight, at, x)
        met, settled, races.radius[at] = _load_nearest(tree, graph, z, met, radius)
        risk[at] = loaded = 0.0
        for place in range(settled):
            node = tree.order[place]
            loaded += tree.load[node]
            risk[at] += tree.load[node] * (1 - tree.distance[node])
        height += share[at] * loaded
        if exposed:
            risk[at] -= _load_exposed(races, tree, graph.weight, at, exposed, loaded)
        _pass_back(races, tree, graph, at, settled, share[at], slope_x, slope_z)
        for place in range(met):
            tree.distance[tree.met[place]] = np.inf
    return height
