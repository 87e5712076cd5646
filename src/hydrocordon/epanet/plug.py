"""The sharp edge of a plume: the earliest that water from the source can be at each node.

EPANET mixes all that enters a node in one quality step, which moves the edge forward by up to a step in every pipe.
If the flow then drops, those seconds become hours. Nothing real is ahead of the plug, so it shows what is smear.

This shares no code with `spread`, which the replay is there to check.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class _Arcs:
    """Each link as two arcs: first all of them from start to end, then all of them back."""

    tail: Ints
    head: Ints
    volume: Floats
    leaving: Ints  # the arcs, sorted by tail
    first: Ints  # where each node's arcs begin in `leaving`


@dataclass(frozen=True, eq=False)
class Plug:
    """How far the source's water has got. Times are seconds after the injection began."""

    arcs: _Arcs
    arrival: Floats  # by node; infinity where it has not been
    filled: Floats  # by arc: the volume that is dirty, from its tail

    def moved(self, flow: Floats, begin: float, end: float) -> "Plug":
        """The plug after these flows have lasted from `begin` to `end`, by Dijkstra's method."""
        arcs = self.arcs
        arrival = self.arrival.copy()
        rate = np.concatenate((flow, -flow), dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = np.where(rate > 0, (arcs.volume - self.filled) / rate, np.inf)
        at_edge = np.isfinite(arrival[arcs.tail]) & np.isinf(arrival[arcs.head])
        crossed = at_edge & (begin + crossing <= end)
        heap = sorted(zip((begin + crossing[crossed]).tolist(), arcs.head[crossed].tolist(), strict=True))
        while heap:
            time, node = heapq.heappop(heap)
            if time < arrival[node]:
                arrival[node] = time
                for arc in arcs.leaving[arcs.first[node] : arcs.first[node + 1]].tolist():
                    if time + crossing[arc] <= end:
                        heapq.heappush(heap, (time + crossing[arc], arcs.head[arc]))
        filling_time = end - np.clip(arrival[arcs.tail], begin, end)
        return Plug(arcs, arrival, np.clip(self.filled + rate * filling_time, 0, arcs.volume))


def plug_at(source: int, nodes: int, start: Ints, end: Ints, volume: Floats) -> Plug:
    """The plug as an injection begins, when it holds only the source."""
    tail = np.append(start, end)
    leaving = np.argsort(tail, kind="stable")
    arcs = _Arcs(
        tail=tail,
        head=np.append(end, start),
        volume=np.tile(volume, 2),
        leaving=leaving,
        first=np.searchsorted(tail[leaving], np.arange(nodes + 1)),
    )
    arrival = np.full(nodes, np.inf)
    arrival[source] = 0.0
    return Plug(arcs, arrival, filled=np.zeros(len(tail)))
