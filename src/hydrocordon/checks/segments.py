"""The pieces into which shut valves cut a network."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.saved import devices_of

Cordon = tuple[int, ...]  # the numbers of its segments


class SealedArea(NamedTuple):
    """What an alarm shuts for one source."""

    cordon: Mask  # the nodes inside its first barrier
    enclosed: Mask  # those inside its last. With one barrier the two are the same
    valves: Mask


@dataclass(frozen=True, eq=False)
class Segments:
    """The connected pieces of a network with a set of valves shut, numbered from 0."""

    of: Ints  # by node: its segment
    valves: Ints  # the links that part two segments and are not closed anyway
    sides: Ints  # [2, valve]: the segments at its ends

    @property
    def count(self) -> int:
        """How many segments there are."""
        return int(self.of.max()) + 1

    def total(self, by_node: Floats | Mask) -> Floats:
        """For each segment, the sum of a value over its nodes."""
        return np.asarray(np.bincount(self.of, by_node), float)

    def holding(self, nodes: Ints | Mask) -> Ints:
        """The segments that hold any of these nodes, in rising order."""
        return np.unique(self.of[nodes])

    def nodes(self, segments: Ints) -> Mask:
        """The nodes that lie in these segments."""
        return mask_of(segments, self.count)[self.of]

    def joined_to(self, nodes: Ints | Mask) -> Mask:
        """The nodes that share a segment with any of these."""
        return self.nodes(self.holding(nodes))

    def inside_any(self, cordons: Iterable[Cordon]) -> Mask:
        """The nodes that lie in at least one of these cordons."""
        segments = [segment for cordon in cordons for segment in cordon]
        return self.nodes(np.array(segments, int))

    def rim(self, segments: Ints) -> Ints:
        """The valves with just one end in these segments."""
        inside = np.isin(self.sides, segments)
        return self.valves[inside[0] != inside[1]]

    def widened(self, segments: Ints) -> Ints:
        """These segments, and those that only one valve parts from them."""
        return np.union1d(segments, self.sides[:, np.isin(self.sides, segments).any(axis=0)])

    def barriers(self, cordon: Ints, barriers: int) -> Ints:
        """The valves that seal a cordon in: its rim, and for a second barrier the rim of the segments around it."""
        if barriers == 1:
            return self.rim(cordon)
        return np.union1d(self.rim(cordon), self.rim(self.widened(cordon)))

    def sealed_area(self, network: Network, cordon: Ints, barriers: int) -> SealedArea:
        """A cordon with its barriers, as nodes and links."""
        enclosed = cordon if barriers == 1 else self.widened(cordon)
        valves = mask_of(self.barriers(cordon, barriers), network.links)
        return SealedArea(self.nodes(cordon), self.nodes(enclosed), valves)


def find_segments(network: Network, valves: Mask) -> Segments:
    """Cut the network at these valves, and at the links that are closed anyway."""
    joined = ~(valves | network.closed)
    segment_of = components(network.nodes, network.start[joined], network.end[joined])
    ends_differ = segment_of[network.start] != segment_of[network.end]
    parting = np.flatnonzero(valves & ~network.closed & ends_differ)
    ends = np.stack([network.start[parting], network.end[parting]])
    return Segments(of=segment_of, valves=parting, sides=segment_of[ends])


class DesignSegments:
    """A design's own list of segments, laid on those that its valves make."""

    def __init__(self, network: Network, design: Design) -> None:
        self.segments = find_segments(network, devices_of(network, design).valves)
        sizes = np.bincount(self.segments.of)
        self._numbers = []
        self.is_whole = []  # by position in the design. Only an edit by hand makes one false
        for names in design.segments:
            numbers = self.segments.of[[network.node_index[name] for name in names]]
            self._numbers.append(int(numbers[0]) if names else 0)
            self.is_whole.append(bool(names) and np.ptp(numbers) == 0 and sizes[numbers[0]] == len(names))
        self.cordons = {source.id: self.numbered(source.segments) for source in design.sources}

    def numbered(self, positions: Iterable[int]) -> Cordon:
        """The numbers in `segments` of those that have these positions in the design."""
        return tuple(self._numbers[position] for position in positions)


def rim_of(network: Network, cordon: Mask) -> Mask:
    """The links that must shut to seal these nodes in."""
    crosses = cordon[network.start] != cordon[network.end]
    return np.asarray(crosses & ~network.closed)
