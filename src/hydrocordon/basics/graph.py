"""Connectivity of graphs that are given as arrays of arcs, from `start` to `end`."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hydrocordon.basics.arrays import Ints, Mask, mask_of


def adjacency(nodes: int, start: Ints, end: Ints) -> csr_array:
    """The arcs as the sparse matrix that SciPy's graph routines take."""
    arcs = (start.astype(np.int32), end.astype(np.int32))  # SciPy's graph code needs 32-bit indices
    return csr_array((np.ones(len(start)), arcs), shape=(nodes, nodes))


def components(nodes: int, start: Ints, end: Ints) -> Ints:
    """The number of each node's connected piece, whatever the direction of the links."""
    _, labels = csgraph.connected_components(adjacency(nodes, start, end), directed=False)
    return labels


def reachable(seeds: Mask, start: Ints, end: Ints) -> Mask:
    """The seeds, and every node to which the arcs lead from them."""
    # SciPy searches from one node, so an extra root gets an arc to each seed.
    root = len(seeds)
    seed_nodes = np.flatnonzero(seeds)
    arc_starts = np.append(start, np.full(len(seed_nodes), root))
    arc_ends = np.append(end, seed_nodes)
    graph = adjacency(root + 1, arc_starts, arc_ends)
    found = csgraph.breadth_first_order(graph, root, return_predecessors=False)
    return mask_of(found, root + 1)[:root]
