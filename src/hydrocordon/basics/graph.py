"""Two graph questions, put to SciPy in its own terms."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from hydrocordon.basics.arrays import Ints, Mask, mask_of


def adjacency(nodes: int, start: Ints, end: Ints) -> csr_array:
    arcs = (start.astype(np.int32), end.astype(np.int32))  # SciPy's graph code needs 32-bit indices
    return csr_array((np.ones(len(start)), arcs), shape=(nodes, nodes))


def components(nodes: int, start: Ints, end: Ints) -> Ints:
    """The number of each node's connected piece, whatever the direction of the links."""
    return csgraph.connected_components(adjacency(nodes, start, end), directed=False)[1]


def reachable(seeds: Mask, start: Ints, end: Ints) -> Mask:
    """The seeds, and every node to which the arcs lead from them."""
    root, first = len(seeds), np.flatnonzero(seeds)
    graph = adjacency(root + 1, np.append(start, np.full(len(first), root)), np.append(end, first))
    return mask_of(csgraph.breadth_first_order(graph, root, return_predecessors=False), root + 1)[:root]
