"""Where to draw each node: the model's own coordinates, completed or replaced where it has none."""

import numpy as np
from scipy.sparse import csgraph

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.graph import adjacency
from hydrocordon.model.network import Network

_PIVOTS = 60
_SMALL = 700  # nodes, up to which every pair of them can be fitted


def has_coordinates(network: Network) -> bool:
    known = network.xy[np.isfinite(network.xy).all(axis=1)]
    return len(known) >= max(2, network.nodes / 2) and bool(np.ptp(known, axis=0).any())


def positions(network: Network) -> Floats:
    return _completed(network) if has_coordinates(network) else _from_hops(network)


def route(network: Network, xy: Floats, link: int) -> list[tuple[float, float]]:
    """A link's line, with its bends if the coordinates are the model's own."""
    start, end = (tuple(xy[node].tolist()) for node in (network.start[link], network.end[link]))
    own = link in network.bends and np.array_equal(xy[network.start[link]], network.xy[network.start[link]])
    return [start, *(network.bends[link] if own else ()), end]


def _completed(network: Network) -> Floats:
    """A node without coordinates goes beside its neighbours."""
    xy, rng = network.xy.copy(), np.random.default_rng(0)
    nudge = np.nanmax(np.nanmax(xy, axis=0) - np.nanmin(xy, axis=0)) / 300
    graph = adjacency(network.nodes, np.append(network.start, network.end), np.append(network.end, network.start))
    while (missing := np.isnan(xy[:, 0])).any():
        neighbours = graph @ (~missing).astype(float)
        ready = missing & (neighbours > 0)
        if ready.any():
            xy[ready] = (graph @ np.nan_to_num(xy))[ready] / neighbours[ready, None]
        else:
            ready, xy[missing] = missing, np.nanmean(xy, axis=0)
        xy[ready] += rng.normal(0, nudge, (int(ready.sum()), 2))
    return xy


def _from_hops(network: Network) -> Floats:
    """Distances on the page follow hop counts: pivot MDS (Brandes and Pich), then stress majorisation."""
    graph, size, rng = adjacency(network.nodes, network.start, network.end), network.nodes, np.random.default_rng(0)
    pivots = np.arange(size) if size <= _SMALL else rng.choice(size, _PIVOTS, replace=False)
    hops = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, strength, _ = np.linalg.svd(centred, full_matrices=False)
    xy = np.zeros((size, 2))
    xy[:, : len(strength[:2])] = axes[:, :2] * np.sqrt(strength[:2])
    xy *= hops.max() / max(np.ptp(xy), 1e-9)
    xy += rng.normal(0, 0.2, xy.shape)  # nodes that the pivots cannot tell apart would coincide
    if 1 < size <= _SMALL:
        weight = np.where(hops > 0, 1 / np.maximum(squares, 1), 0)
        for _ in range(100):
            offset = xy[:, None] - xy[None]
            wanted = xy[None] + offset * (hops / (np.hypot(offset[..., 0], offset[..., 1]) + 1e-9))[..., None]
            xy = 0.3 * xy + 0.7 * np.einsum("ij,ijk->ik", weight, wanted) / weight.sum(axis=1, keepdims=True)
    return xy
