"""The sharp edge of a plume: the earliest that water from the source can be at each node.

EPANET mixes all that enters a node in one quality step, which moves the edge forward by up to a step in every pipe.
If the flow then drops, those seconds become hours. Nothing real is ahead of the plug, so it shows what is smear.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pipes:
    """Each link as two arcs: first all of them from start to end, then all of them back."""

    tail: Ints
    head: Ints
    volume: Floats
    leaving: Ints  # the arcs, sorted by tail
    first: Ints  # where each node's arcs begin in `leaving`


@dataclass(frozen=True, eq=False)
class Plug:
    pipes: Pipes
    arrival: Floats
    filled: Floats  # by arc: the volume that is dirty, from its tail

    def moved(self, flow: Floats, begin: float, end: float) -> "Plug":
        """The plug after these flows have lasted from `begin` to `end`."""
        pipes, arrival = self.pipes, self.arrival.copy()
        rate = np.concatenate((flow, -flow), dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossing = np.where(rate > 0, (pipes.volume - self.filled) / rate, np.inf)
        edge = np.isfinite(arrival[pipes.tail]) & np.isinf(arrival[pipes.head]) & (begin + crossing <= end)
        heap = sorted(zip((begin + crossing[edge]).tolist(), pipes.head[edge].tolist(), strict=True))
        while heap:
            time, node = heapq.heappop(heap)
            if time < arrival[node]:
                arrival[node] = time
                for arc in pipes.leaving[pipes.first[node] : pipes.first[node + 1]].tolist():
                    if time + crossing[arc] <= end:
                        heapq.heappush(heap, (time + crossing[arc], pipes.head[arc]))
        lasted = end - np.clip(arrival[pipes.tail], begin, end)
        return Plug(pipes, arrival, np.clip(self.filled + rate * lasted, 0, pipes.volume))


def plug_at(source: int, nodes: int, start: Ints, end: Ints, volume: Floats) -> Plug:
    tail, head = np.append(start, end), np.append(end, start)
    leaving = np.argsort(tail, kind="stable")
    pipes = Pipes(tail, head, np.tile(volume, 2), leaving, np.searchsorted(tail[leaving], np.arange(nodes + 1)))
    return Plug(pipes, np.where(np.arange(nodes) == source, 0.0, np.inf), np.zeros(len(tail)))
