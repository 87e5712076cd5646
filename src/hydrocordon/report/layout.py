"""Where to draw each node: the model's own coordinates, completed or replaced where it has none."""

import numpy as np
from scipy.sparse import csgraph

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.graph import adjacency
from hydrocordon.model.network import Network

_PIVOTS = 60  # the nodes whose hop counts place all the others, in a large network
_MAX_NODES_FITTED = 700  # up to this many, every pair of nodes can be fitted
_FITTING_ROUNDS = 100


def known_points(network: Network) -> Floats:
    """The coordinates of the nodes for which the model gives them."""
    return network.xy[np.isfinite(network.xy).all(axis=1)]


def has_coordinates(network: Network) -> bool:
    """Whether the model's coordinates are worth drawing: half the nodes have them, and not all on one spot."""
    known = known_points(network)
    return len(known) >= max(2, network.nodes / 2) and bool(np.ptp(known, axis=0).any())


def positions(network: Network) -> Floats:
    """An (x, y) for every node, the same on every call."""
    return _completed(network) if has_coordinates(network) else _from_hops(network)


def route(network: Network, xy: Floats, link: int) -> list[tuple[float, float]]:
    """The points of a link's line, with its bends if the coordinates are the model's own."""
    start = network.start[link]
    points = [tuple(xy[start].tolist())]
    if link in network.bends and np.array_equal(xy[start], network.xy[start]):
        points += network.bends[link]
    points.append(tuple(xy[network.end[link]].tolist()))
    return points


def _completed(network: Network) -> Floats:
    """The model's coordinates, with each node that has none put beside its neighbours."""
    xy = network.xy.copy()
    rng = np.random.default_rng(0)
    extent = np.nanmax(np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0))
    nudge = extent / 300  # so that a node does not hide under its only neighbour
    graph = adjacency(network.nodes, np.append(network.start, network.end), np.append(network.end, network.start))
    missing = np.isnan(xy[:, 0])
    while missing.any():
        placed_neighbours = graph @ (~missing).astype(float)
        ready = missing & (placed_neighbours > 0)
        if ready.any():
            xy[ready] = (graph @ np.nan_to_num(xy))[ready] / placed_neighbours[ready, None]
        else:  # the rest are joined to nothing that has a place
            ready = missing
            xy[ready] = np.nanmean(xy, axis=0)
        xy[ready] += rng.normal(0, nudge, (int(ready.sum()), 2))
        missing = np.isnan(xy[:, 0])
    return xy


def _from_hops(network: Network) -> Floats:
    """Positions whose distances on the page follow hop counts."""
    nodes = network.nodes
    rng = np.random.default_rng(0)
    pivots = np.arange(nodes) if nodes <= _MAX_NODES_FITTED else rng.choice(nodes, _PIVOTS, replace=False)
    graph = adjacency(nodes, network.start, network.end)
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2  # separate pieces lie a little apart
    xy = _pivot_mds(hops)
    xy += rng.normal(0, 0.2, xy.shape)  # nodes that the pivots cannot tell apart would coincide
    if 1 < nodes <= _MAX_NODES_FITTED:
        xy = _majorise_stress(xy, hops)
    return xy


def _pivot_mds(hops: Floats) -> Floats:
    """Pivot MDS (Brandes and Pich): the two main axes of hops[node, pivot], scaled so that a hop is about 1."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    dimensions = min(2, len(singular_values))
    xy = np.zeros((len(hops), 2))
    xy[:, :dimensions] = axes[:, :dimensions] * np.sqrt(singular_values[:dimensions])
    xy *= hops.max() / max(np.ptp(xy), 1e-9)
    return xy


def _majorise_stress(xy: Floats, hops: Floats) -> Floats:
    """Move each node, again and again, towards where the others would have it. Near ones count most."""
    weight = np.where(hops > 0, 1 / np.maximum(hops**2, 1), 0)
    for _ in range(_FITTING_ROUNDS):
        offset = xy[:, None] - xy[None]
        distance = np.hypot(offset[..., 0], offset[..., 1]) + 1e-9
        wanted = xy[None] + offset * (hops / distance)[..., None]  # [i, j]: where j would have i
        xy = 0.3 * xy + 0.7 * np.einsum("ij,ijk->ik", weight, wanted) / weight.sum(axis=1, keepdims=True)
    return xy
