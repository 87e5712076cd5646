"""The links at each node, as flat arrays that compiled code can walk."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.model.network import Network
from hydrocordon.spread.bundles import by_reference


@by_reference
class Incidence(NamedTuple):
    """An entry for each end of a link, grouped by node. Those of node n run from first[n] up to first[n + 1]."""

    first: Ints
    link: Ints
    side: Ints  # of the link, at this node: 0 for its start, and 1 for its end
    other: Ints  # the node at its other end


def make_incidence(network: Network, starts: Mask | None = None, ends: Mask | None = None) -> Incidence:
    """List every link at both its nodes, or else only the starts and the ends that these masks, by link, choose."""
    here = np.append(network.start, network.end)
    there = np.append(network.end, network.start)
    order = np.argsort(here, kind="stable")
    if starts is not None and ends is not None:
        is_chosen = np.append(starts, ends)
        order = order[is_chosen[order]]
    return Incidence(
        first=np.searchsorted(here[order], np.arange(network.nodes + 1)).astype(np.int64),
        link=(order % network.links).astype(np.int64),
        side=(order // network.links).astype(np.int64),
        other=there[order].astype(np.int64),
    )
