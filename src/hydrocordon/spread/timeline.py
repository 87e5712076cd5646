"""Fronts in one stretch of time, forwards from a source and backwards from where contaminant was seen.

A front crosses a pipe if, over some interval, as much water enters as the pipe holds. That reads the same backwards.
So the latest departures for a node are the earliest arrivals from it, in flows that are played in reverse.
"""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.network import JUNCTION, Flows, Network
from hydrocordon.spread.front import Arcs, Goal, make_arcs, make_front_memory, trace_front
from hydrocordon.spread.stores import make_stores


class Timeline:
    """One loading's flows from `since` to `end`. It has working memory, so only one thread may use it at a time."""

    def __init__(self, network: Network, flows: Flows, since: float, end: float) -> None:
        first = max(int(np.searchsorted(flows.times, since, side="right")) - 1, 0)
        stores = make_stores(network, flows)
        stores = stores._replace(held=stores.held[:, first:].copy(), leaving=stores.leaving[:, first:].copy())
        kept = Flows(times=flows.times[first:].copy(), flow=flows.flow[:, first:].copy())
        self._forwards = make_arcs(network, kept, stores)

        mirrored = Flows(times=-kept.times[::-1], flow=np.ascontiguousarray(-kept.flow[:, ::-1]))
        entering = stores.leaving + np.diff(stores.held) / np.diff(kept.times)
        stores = stores._replace(held=stores.held[:, ::-1].copy(), leaving=entering[:, ::-1].clip(0))
        self._backwards = make_arcs(network, mirrored, stores)

        self.since = since
        self.end = end
        self.is_junction = network.node_kind == JUNCTION
        self.nodes = network.nodes
        self._memory = make_front_memory(network)
        self._nowhere = np.zeros(network.nodes, bool)
        self._found = np.empty(network.nodes, np.intp)
        self._took = np.empty(network.nodes)

    def downstream(self, source: int, start: float, until: float) -> tuple[Ints, Floats]:
        """The nodes that an injection from `start` on can reach by `until`, and its travel time to each."""
        return self._trace(self._forwards, source, start, until - start)

    def upstream(self, node: int, time: float) -> tuple[Ints, Floats]:
        """The nodes whose water can have reached this one by `time`, and the latest time at which it left each."""
        sources, took = self._trace(self._backwards, node, -time, time - self.since)
        return sources, time - took

    def _trace(self, arcs: Arcs, node: int, start: float, seconds: float) -> tuple[Ints, Floats]:
        goal = Goal(wanted=self._nowhere, limit=float(max(seconds, 0.0)), grace=0.0)
        found = trace_front(arcs, self._memory, int(node), float(start), goal, self._found, self._took)
        return self._found[:found].copy(), self._took[:found].copy()
