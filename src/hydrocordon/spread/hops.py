"""The paper's view of a network: flow directions at time 0, and every flowing link of length 1."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csgraph, csr_array

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import adjacency
from hydrocordon.model.network import Flows, Network


@dataclass(frozen=True, eq=False)
class Digraph:
    """Links as arcs from a tail to a head, for counting hops. The arrays are by arc."""

    nodes: int
    link: Ints
    tail: Ints
    head: Ints

    @cached_property
    def matrix(self) -> csr_array:
        """The arcs as SciPy's graph routines take them."""
        return adjacency(self.nodes, self.tail, self.head)

    def hops(self, sources: Ints) -> Floats:
        """The paper's S(i): hops from the nearest of the sources, or infinity. For one source it is D(j, i)."""
        return csgraph.dijkstra(self.matrix, indices=sources, unweighted=True, min_only=True)

    def rings(self, source: int) -> Iterator[list[int]]:
        """The nodes at 0, 1, 2, ... hops. Only the rings that are asked for are searched."""
        first = self.matrix.indptr
        head = self.matrix.indices
        ring = [source]
        met = {source}
        while ring:
            yield ring
            next_ring = []
            for node in ring:
                for neighbour in head[first[node] : first[node + 1]].tolist():
                    if neighbour not in met:
                        met.add(neighbour)
                        next_ring.append(neighbour)
            ring = next_ring

    def reach(self, source: int) -> Ints:
        """The source and every node to which arcs lead from it, the nearest first."""
        return csgraph.breadth_first_order(self.matrix, source, return_predecessors=False)


def flow_graph(network: Network, flows: Flows) -> Digraph:
    """The links that carry water at time 0, each in the direction of its flow."""
    link = np.flatnonzero(flows.flow[:, 0])
    forward = flows.flow[link, 0] > 0
    tail = np.where(forward, network.start[link], network.end[link])
    head = np.where(forward, network.end[link], network.start[link])
    return Digraph(network.nodes, link, tail, head)


def both_ways(network: Network) -> Digraph:
    """Every link that can be open, in both directions."""
    link = np.flatnonzero(~network.closed)
    start = network.start[link]
    end = network.end[link]
    return Digraph(network.nodes, np.append(link, link), np.append(start, end), np.append(end, start))


def overlapping(reach: list[Ints], sites: Mask) -> list[tuple[int, int]]:
    """The pairs of sources that share a site. Other pairs are told apart by whatever detects them."""
    sources_at = defaultdict(list)
    for source, nodes in enumerate(reach):
        for site in nodes[sites[nodes]].tolist():
            sources_at[site].append(source)
    groups = {tuple(sources) for sources in sources_at.values()}
    pairs: set[tuple[int, int]] = set()
    for group in groups:
        pairs.update(combinations(group, 2))
    return sorted(pairs)
