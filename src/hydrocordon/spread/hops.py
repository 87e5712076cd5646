"""The paper's view of a network: flow directions at time 0, and every flowing link of length 1."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph, csr_array

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import adjacency
from hydrocordon.model.network import Flows, Network


@dataclass(frozen=True, eq=False)
class Digraph:
    nodes: int
    link: Ints
    tail: Ints
    head: Ints

    @cached_property
    def matrix(self) -> csr_array:
        return adjacency(self.nodes, self.tail, self.head)

    def hops(self, sources: Ints) -> Floats:
        """The paper's S(i): hops from the nearest of the sources, or infinity. For one source it is D(j, i)."""
        return csgraph.dijkstra(self.matrix, indices=sources, unweighted=True, min_only=True)

    def rings(self, source: int) -> Iterator[list[int]]:
        """The nodes at 0, 1, 2, ... hops. Only the rings that are asked for are searched."""
        first, head = self.matrix.indptr, self.matrix.indices
        ring, seen = [source], {source}
        while ring:
            yield ring
            onward = dict.fromkeys(near for node in ring for near in head[first[node] : first[node + 1]].tolist())
            ring = [node for node in onward if node not in seen]
            seen.update(ring)

    def reach(self, source: int) -> Ints:
        return csgraph.breadth_first_order(self.matrix, source, return_predecessors=False)


def flow_graph(network: Network, flows: Flows) -> Digraph:
    link = np.flatnonzero(flows.flow[:, 0])
    forward, start, end = flows.flow[link, 0] > 0, network.start[link], network.end[link]
    return Digraph(network.nodes, link, np.where(forward, start, end), np.where(forward, end, start))


def both_ways(network: Network) -> Digraph:
    """Every link that can be open, in both directions."""
    link = np.flatnonzero(~network.closed)
    start, end = network.start[link], network.end[link]
    return Digraph(network.nodes, np.append(link, link), np.append(start, end), np.append(end, start))


def overlapping(reach: list[Ints], sites: Mask) -> list[tuple[int, int]]:
    """The pairs of sources that share a site. Other pairs are told apart by whatever detects them."""
    seen_at = defaultdict(list)
    for source, nodes in enumerate(reach):
        for node in nodes[sites[nodes]].tolist():
            seen_at[node].append(source)
    groups = {tuple(sources) for sources in seen_at.values()}
    return sorted({(one, other) for group in groups for one in group for other in group if one < other})
