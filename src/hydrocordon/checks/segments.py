"""The pieces into which shut valves cut a network."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.model.network import Network


@dataclass(frozen=True, eq=False)
class Segments:
    of: Ints  # by node
    valves: Ints  # the links that part two segments and are not closed anyway
    sides: Ints  # [2, valve]: the segments at its ends

    @property
    def count(self) -> int:
        return int(self.of.max()) + 1

    def total(self, by_node: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(self.of, by_node), float)

    def nodes(self, segments: Ints) -> Mask:
        return mask_of(segments, self.count)[self.of]

    def rim(self, segments: Ints) -> Ints:
        """The valves with just one end in these segments."""
        inside = np.isin(self.sides, segments)
        return self.valves[inside[0] != inside[1]]


def find_segments(network: Network, valves: Mask) -> Segments:
    joined = ~(valves | network.closed)
    of = components(network.nodes, network.start[joined], network.end[joined])
    parting = np.flatnonzero(valves & ~network.closed & (of[network.start] != of[network.end]))
    return Segments(of, parting, of[np.stack([network.start[parting], network.end[parting]])])


def rim_of(network: Network, cordon: Mask) -> Mask:
    """The links that must shut to seal these nodes in."""
    return np.asarray((cordon[network.start] != cordon[network.end]) & ~network.closed)
