"""Who has a path to clean water. A path needs no simulation, but promises no pressure."""

import numpy as np
from scipy.sparse import csgraph

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.graph import adjacency, components, reachable
from hydrocordon.model.network import JUNCTION, Network
from hydrocordon.model.study import Study
from hydrocordon.spread.hops import Digraph


def supply_arcs(network: Network) -> Digraph:
    """Every direction in which water can pass a link: never a closed one, nor a pump or check valve backwards."""
    forward = np.flatnonzero(~network.closed)
    backward = forward[~network.one_way[forward]]
    links = np.append(forward, backward)
    tails = np.append(network.start[forward], network.end[backward])
    heads = np.append(network.end[forward], network.start[backward])
    return Digraph(network.nodes, links, tails, heads)


class SupplyPaths:
    """Finds who loses every path from a reservoir or tank, when some of a design's valves are shut."""

    def __init__(self, study: Study, valves: Mask) -> None:
        network = study.network
        self._consumers = np.flatnonzero(study.consumers)

        # Everything between valves and one-way links is one block, so each alarm searches a small graph.
        plain = ~(valves | network.closed | network.one_way)
        self._block_of = components(network.nodes, network.start[plain], network.end[plain])
        self._blocks = int(self._block_of.max()) + 1
        arcs = supply_arcs(network)
        kept = ~plain[arcs.link]
        self._link = arcs.link[kept]
        self._tail = self._block_of[arcs.tail[kept]]
        self._head = self._block_of[arcs.head[kept]]

        has_water = network.node_kind != JUNCTION
        if network.model is None:  # in a list of links, water comes from the nodes that nothing feeds
            has_water = ~mask_of(network.end, network.nodes)
        self._has_water = mask_of(self._block_of[has_water], self._blocks)
        self._fed_before = reachable(self._has_water, self._tail, self._head)

    def inside_and_cut_off(self, inside: Mask, shut: Ints) -> tuple[Ints, Ints]:
        """The consumers inside, and those outside who lose every path to a clean reservoir or tank."""
        dirty = mask_of(self._block_of[inside], self._blocks)
        usable = ~np.isin(self._link, shut) & ~dirty[self._head]
        fed_after = reachable(self._has_water & ~dirty, self._tail[usable], self._head[usable])
        loses_water = self._fed_before & ~fed_after
        is_inside = inside[self._consumers]
        is_cut_off = loses_water[self._block_of[self._consumers]] & ~is_inside
        return self._consumers[is_inside], self._consumers[is_cut_off]

    def without_path(self, inside: Mask, shut: Ints) -> Ints:
        """All the consumers left with no path to clean water, whether inside or cut off."""
        return np.concatenate(self.inside_and_cut_off(inside, shut))


def vital_nodes(study: Study) -> Mask:
    """The critical consumers, and the nodes through which every path to one from a reservoir or tank runs."""
    network = study.network
    vital = study.critical.copy()
    if not vital.any():
        return vital

    # One more node, the root, feeds every reservoir and tank.
    root = network.nodes
    stores = np.flatnonzero(network.node_kind != JUNCTION)
    arcs = supply_arcs(network)
    tails = np.append(arcs.tail, np.full(len(stores), root))
    heads = np.append(arcs.head, stores)
    _, predecessor = csgraph.breadth_first_order(adjacency(root + 1, tails, heads), root)
    fed_critical = study.critical & (predecessor[:root] >= 0)

    # A node that is on every path is on the shortest, so only the nodes of that one are tried.
    tested: set[int] = set()
    for consumer in np.flatnonzero(study.critical).tolist():
        node = predecessor[consumer]
        while 0 <= node < root and node not in tested:
            tested.add(node)
            kept = tails != node
            still_fed = reachable(mask_of([root], root + 1), tails[kept], heads[kept])[:root]
            if (fed_critical & ~still_fed).any():
                vital[node] = True
            node = predecessor[node]
    return vital
