"""Guesses at why an alarm loses too much supply, as restrictions on the next design."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.checks.floors import Floors
from hydrocordon.model.design import Alarm
from hydrocordon.model.network import JUNCTION
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus

_BRANCHES = 3  # rounds of keeping branches out of a cordon, before it is made the tightest there is


class Guesses:
    """Restrictions that the tightest cordons always meet. Each method says whether it added one."""

    def __init__(self, events: Events, floors: Floors) -> None:
        self._events, self._floors, self._network = events, floors, events.study.network
        self.kept_out: dict[int, Mask] = {}  # by source: nodes that its cordon must not hold
        self.sensors = np.zeros(self._network.nodes, bool)
        self._shrunk: Counter[str] = Counter()
        ends = np.append(self._network.start, self._network.end)
        self._traffic = events.flows[0].traffic(self._network)
        self._branching = np.bincount(ends, minlength=self._network.nodes) > 2

    def _keep_out(self, source: str, nodes: Mask) -> bool:
        nodes, at = nodes & ~self._floors.tightest(source), self._network.node_index[source]
        if nodes.any():
            self.kept_out[at] = self.kept_out.get(at, nodes) | nodes
        return bool(nodes.any())

    def shrink(self, source: str, cordon: Mask) -> bool:
        """Other reservoirs and tanks go first, then the busiest branches, and at last all that can go."""
        spare = cordon & ~self._floors.tightest(source)
        if self._keep_out(source, spare & (self._network.node_kind != JUNCTION)):
            return True
        self._shrunk[source] += 1
        traffic = self._traffic * (spare & self._branching)
        if traffic.any() and self._shrunk[source] <= _BRANCHES:
            return self._keep_out(source, traffic >= traffic.max() / 2)
        return bool(spare.any()) and self._keep_out(source, np.ones(len(spare), bool))

    def separate(self, source: str, row: Alarm, cordons: Mapping[str, Mask]) -> bool:
        """The source's own cordon would do, so it must not share the row's sensor with the others."""
        sensor = mask_of([self._network.node_index[row.sensor]], self._network.nodes)
        others = [other for other in row.sources if not np.array_equal(cordons[other], cordons[source])]
        return (
            self._keep_out(source, sensor)
            or sum(self._keep_out(other, sensor) for other in others) > 0
            or sum(self._watch(name) for name in (source, *others)) > 0
            or sum(self.shrink(other, cordons[other]) for other in others) > 0
        )

    def _watch(self, source: str) -> bool:
        """Equip the sites that can be first to see the source."""
        study, node, before = self._events.study, self._network.node_index[source], self.sensors.sum()
        permitted = study.sensors.permitted
        which = self._events.deciding(node, make_focus(permitted, firsts=True))
        for nodes, _, _ in self._events.trace(node, which, self._events.stop(permitted)):
            self.sensors[nodes[permitted[nodes]][: study.redundancy]] = True
        return bool(self.sensors.sum() > before)
