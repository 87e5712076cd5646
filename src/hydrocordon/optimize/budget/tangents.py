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
from hydrocordon.optimize.budget.estimate import SearchGraph
from hydrocordon.optimize.budget.races import SLOTS, RaceSlots
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, inlined, inner, kernel, whole

_BUCKETS = 256  # for distances from 0 to 1
_UNSETTLED = -1.0  # in place of a load
# Paths are sought only a little further out than the source's loads went the last time.
_RADIUS_FACTOR = 1.2
_RADIUS_MARGIN = 0.05


@by_reference
class PathTree(NamedTuple):
    """Working memory for one source's shortest paths, by node unless noted. A root is a node where a path begins.

    Between sources `distance` and `warning` are infinite, `head` is -1, and `guard_load` and `most_guards` are 0.
    """

    distance: Floats  # d
    runner_up: Floats  # the distance that the second best event gives
    arc: Ints  # by which it was reached; for a root, -1 less its slot
    behind: Ints  # the node before it; for a root, its guards
    load: Floats  # below 0 until the node is settled
    met: Ints  # the nodes that have a distance
    settled: Ints  # those that have a load, in the order in which they got it
    # The queue: for each bucket of distances, a linked list of entries.
    head: Ints  # by bucket: its latest entry
    entry_node: Ints
    entry_next: Ints
    # What the sites are to be credited with.
    guard_load: Floats  # [slot, guards]: the load of the roots
    most_guards: Ints  # by slot: of any loaded root
    # The nodes j.
    capacity: Floats  # by bucket: the weight of the nodes j whose X is in it or in a lower one
    exposed: Ints  # the nodes j
    warning: Floats  # X
    warning_runner_up: Floats  # the X that the second best event gives
    warning_slot: Ints  # the event that gives X
    warners: Ints  # how many of that event's sites warn the node in time


def make_path_tree(graph: SearchGraph, races: RaceSlots) -> PathTree:
    """Working memory that is large enough for any of the sources."""
    nodes = len(graph.weight)
    entries = nodes + len(graph.link)  # one for each root and each arc
    return PathTree(
        distance=np.full(nodes, np.inf),
        runner_up=np.empty(nodes),
        arc=np.empty(nodes, np.int32),
        behind=np.empty(nodes, np.int32),
        load=np.empty(nodes),
        met=np.empty(nodes, np.uint32),
        settled=np.empty(nodes, np.uint32),
        head=np.full(_BUCKETS, -1, np.int32),
        entry_node=np.empty(entries, np.uint32),
        entry_next=np.empty(entries, np.int32),
        guard_load=np.zeros((SLOTS, races.room.max() + 1)),
        most_guards=np.zeros(SLOTS, np.int64),
        capacity=np.zeros(_BUCKETS),
        exposed=np.empty(nodes, np.uint32),
        warning=np.full(nodes, np.inf),
        warning_runner_up=np.empty(nodes),
        warning_slot=np.empty(nodes, np.int32),
        warners=np.empty(nodes, np.int32),
    )


@fused
def _plant_roots(races: RaceSlots, tree: PathTree, source: int, x: Floats, radius: float) -> int:
    """Start each node of the source's events at its least sum of x. Returns how many nodes are within the radius."""
    met = 0
    for slot in range(races.length.shape[1]):
        begin = races.first[source] + slot * races.room[source]
        sum_x = 0.0
        guards = 0
        for place in range(begin, begin + races.length[source, slot]):
            while guards < races.guards[place]:
                sum_x += x[races.sites[begin + guards]]
                guards += 1
            if sum_x >= radius:
                break
            node = races.nodes[place]
            if tree.distance[node] == np.inf:
                tree.load[node] = _UNSETTLED
                tree.runner_up[node] = radius
                tree.met[met] = node
                met += 1
            tree.runner_up[node] = min(tree.runner_up[node], max(sum_x, tree.distance[node]))
            if sum_x < tree.distance[node]:
                tree.distance[node] = sum_x
                tree.arc[node] = -1 - slot
                tree.behind[node] = guards
    return met


@inner
def _find_exposed(races: RaceSlots, tree: PathTree, weight: Floats, source: int, x: Floats) -> int:
    """List the nodes j, find their X, and fill `capacity`. Returns how many there are."""
    if len(races.warners) == 0:  # without a notice, all of the reach has an X of 0
        for bucket in range(_BUCKETS):
            tree.capacity[bucket] = races.reach[source]
        return 0

    exposed = 0
    for slot in range(races.length.shape[1]):
        begin = races.first[source] + slot * races.room[source]
        sum_x = 0.0
        warners = 0
        for place in range(begin, begin + races.length[source, slot]):
            while warners < races.warners[place]:
                sum_x += x[races.sites[begin + warners]]
                warners += 1
            if sum_x >= 1:
                break
            node = races.nodes[place]
            if weight[node] == 0:
                continue
            if tree.warning[node] == np.inf:
                tree.warning_runner_up[node] = 1.0
                tree.exposed[exposed] = node
                exposed += 1
            tree.warning_runner_up[node] = min(tree.warning_runner_up[node], max(sum_x, tree.warning[node]))
            if sum_x < tree.warning[node]:
                tree.warning[node] = sum_x
                tree.warning_slot[node] = slot
                tree.warners[node] = warners

    for bucket in range(_BUCKETS):
        tree.capacity[bucket] = 0.0
    for place in range(exposed):
        node = tree.exposed[place]
        tree.capacity[whole(tree.warning[node] * _BUCKETS)] += weight[node]
    for bucket in range(1, _BUCKETS):
        tree.capacity[bucket] += tree.capacity[bucket - 1]
    return exposed


@inner
def _load_exposed(races: RaceSlots, tree: PathTree, weight: Floats, source: int, exposed: int, loaded: float) -> float:
    """Put as much load on the nodes j, least X first. Returns the sum of load(j) X(j)."""
    # The buckets below `last` are loaded in full, and that one in part.
    last = 0
    while last < _BUCKETS - 1 and tree.capacity[last] < loaded:
        last += 1
    below = tree.capacity[last - 1] if last else 0.0
    in_last = tree.capacity[last] - below
    part = min((loaded - below) / in_last, 1.0) if in_last > 0 else 0.0

    saved = 0.0
    for place in range(exposed):
        node = tree.exposed[place]
        sum_x = tree.warning[node]
        tree.warning[node] = np.inf
        bucket = whole(sum_x * _BUCKETS)
        if bucket > last:
            continue
        load = weight[node] * part if bucket == last else weight[node]
        saved += load * sum_x
        slot = tree.warning_slot[node]
        tree.guard_load[slot, tree.warners[node]] += load
        tree.most_guards[slot] = max(tree.most_guards[slot], tree.warners[node])
        races.merit[source, slot] += load * (tree.warning_runner_up[node] - sum_x)
    return saved


@inlined
def _enqueue(tree: PathTree, entries: int, node: int) -> int:
    """Put the node into the bucket of its distance. Returns the new number of entries."""
    bucket = whole(tree.distance[node] * _BUCKETS)
    tree.entry_node[entries] = node
    tree.entry_next[entries] = tree.head[bucket]
    tree.head[bucket] = entries
    return entries + 1


@fused
def _load_nearest(tree: PathTree, graph: SearchGraph, z: Floats, met: int, radius: float) -> tuple[int, int, float]:
    """Dijkstra's search by buckets, which loads nodes for as long as there is capacity with d + X under 1.

    Returns how many nodes are met, how many are settled, and the distance at which the capacity ran out.
    """
    entries = 0
    for place in range(met - 1, -1, -1):
        entries = _enqueue(tree, entries, whole(tree.met[place]))
    settled = 0
    loaded = 0.0
    furthest = radius
    for bucket in range(_BUCKETS):
        capacity = tree.capacity[_BUCKETS - 1 - bucket]
        while tree.head[bucket] >= 0 and loaded < capacity:
            entry = tree.head[bucket]
            tree.head[bucket] = tree.entry_next[entry]
            node = tree.entry_node[entry]
            if tree.load[node] >= 0:
                continue
            tree.load[node] = min(graph.weight[node], capacity - loaded)
            loaded = min(loaded + graph.weight[node], capacity)
            tree.settled[settled] = node
            settled += 1
            for arc in range(graph.first[node], graph.first[node + 1]):
                other = graph.other[arc]
                distance = tree.distance[node] + z[graph.link[arc]]
                if distance < radius and distance < tree.distance[other]:
                    if tree.distance[other] == np.inf:
                        tree.load[other] = _UNSETTLED
                        tree.met[met] = other
                        met += 1
                    if tree.load[other] < 0:
                        tree.distance[other] = distance
                        tree.arc[other] = arc
                        tree.behind[other] = node
                        entries = _enqueue(tree, entries, whole(other))
        tree.head[bucket] = -1
        if loaded >= capacity:
            furthest = min(furthest, bucket / _BUCKETS)
    return met, settled, furthest


@fused
def _add_slopes(
    races: RaceSlots,
    tree: PathTree,
    arc_link: Ints,
    source: int,
    settled: int,
    share: float,
    slope_x: Floats,
    slope_z: Floats,
) -> None:
    """Pass each load back along its path. It counts for every link there, and for every site that guards its root."""
    for place in range(settled - 1, -1, -1):
        node = tree.settled[place]
        load = tree.load[node]
        arc = tree.arc[node]
        if arc >= 0:
            slope_z[arc_link[arc]] += share * load
            tree.load[tree.behind[node]] += load
        else:
            root_slot = -1 - arc
            root_guards = tree.behind[node]
            tree.guard_load[root_slot, root_guards] += load
            tree.most_guards[root_slot] = max(tree.most_guards[root_slot], root_guards)
            races.merit[source, root_slot] += load * (tree.runner_up[node] - tree.distance[node])

    # The k-th site of an event guards every root that has k guards or more.
    for slot in range(len(tree.most_guards)):
        begin = races.first[source] + slot * races.room[source]
        guarded = 0.0
        for guards in range(tree.most_guards[slot], 0, -1):
            guarded += tree.guard_load[slot, guards]
            tree.guard_load[slot, guards] = 0.0
            slope_x[races.sites[begin + guards - 1]] += share * guarded
        tree.guard_load[slot, 0] = 0.0
        tree.most_guards[slot] = 0


@kernel
def add_tangents(
    races: RaceSlots,
    graph: SearchGraph,
    tree: PathTree,
    sources: Ints,
    share: Floats,
    point: Floats,
    slope: Floats,
    risk: Floats,
) -> float:
    """Add to `slope` these sources' planes at `point`, each times its share. Both hold x and then z.

    Sets each source's `risk` at the point, and returns the height of the planes' sum where x and z are 0.
    """
    nodes = len(graph.weight)
    x = point[:nodes]
    z = point[nodes:]
    slope_x = slope[:nodes]
    slope_z = slope[nodes:]
    height = 0.0
    for source in sources:
        radius = min(_RADIUS_FACTOR * races.radius[source] + _RADIUS_MARGIN, 1.0)
        roots = _plant_roots(races, tree, source, x, radius)
        exposed = _find_exposed(races, tree, graph.weight, source, x)
        met, settled, furthest = _load_nearest(tree, graph, z, roots, radius)
        races.radius[source] = furthest

        loaded = 0.0
        risk[source] = 0.0
        for place in range(settled):
            node = tree.settled[place]
            loaded += tree.load[node]
            risk[source] += tree.load[node] * (1 - tree.distance[node])
        height += share[source] * loaded
        if exposed:
            risk[source] -= _load_exposed(races, tree, graph.weight, source, exposed, loaded)

        _add_slopes(races, tree, graph.link, source, settled, share[source], slope_x, slope_z)
        for place in range(met):
            tree.distance[tree.met[place]] = np.inf
    return height
