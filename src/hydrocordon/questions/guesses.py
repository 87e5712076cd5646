"""Guesses at why an alarm loses too much supply, as restrictions on the next design."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.checks.tightest import TightestCordons
from hydrocordon.model.design import Alarm
from hydrocordon.model.network import JUNCTION
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query

_BRANCH_ROUNDS = 3  # of keeping branches out of a cordon, before it is made the tightest there is
_BUSY = 0.5  # a branch with this share of the busiest one's traffic is kept out along with it


class Guesses:
    """Restrictions that the tightest cordons always meet. Each method says whether it added one."""

    def __init__(self, events: Events, tightest: TightestCordons) -> None:
        network = events.study.network
        self.kept_out: dict[int, Mask] = {}  # by source: nodes that its cordon must not hold
        self.sensors = np.zeros(network.nodes, bool)  # sites that must be equipped
        self._events = events
        self._tightest = tightest
        self._network = network
        self._times_shrunk: Counter[str] = Counter()
        self._traffic = events.flows[0].traffic(network)
        links_at_node = np.bincount(np.append(network.start, network.end), minlength=network.nodes)
        self._is_branch = links_at_node > 2

    def shrink(self, source: str, cordon: Mask) -> bool:
        """Tighten a cordon that fails alone.

        Other reservoirs and tanks go first, then the busiest branches, and at last all that can go.
        """
        spare = cordon & ~self._tightest.nodes(source)
        if self._keep_out(source, spare & (self._network.node_kind != JUNCTION)):
            return True
        self._times_shrunk[source] += 1
        if not spare.any():
            return False
        traffic = np.where(spare & self._is_branch, self._traffic, 0.0)
        if traffic.any() and self._times_shrunk[source] <= _BRANCH_ROUNDS:
            return self._keep_out(source, traffic >= _BUSY * traffic.max())
        return self._keep_out(source, np.ones(self._network.nodes, bool))

    def separate(self, source: str, row: Alarm, cordons: Mapping[str, Mask]) -> bool:
        """Keep a source whose own cordon would do from sharing the row's sensor with the others.

        The remedies are tried from the mildest on, and the first that adds anything is enough for this round.
        """
        sensor = mask_of([self._network.node_index[row.sensor]], self._network.nodes)
        if self._keep_out(source, sensor):
            return True
        others = [other for other in row.sources if not np.array_equal(cordons[other], cordons[source])]
        added = False
        for other in others:
            added |= self._keep_out(other, sensor)
        if not added:
            for name in (source, *others):
                added |= self._require_first_sensors(name)
        if not added:
            for other in others:
                added |= self.shrink(other, cordons[other])
        return added

    def _keep_out(self, source: str, nodes: Mask) -> bool:
        """Keep these nodes out of the source's cordon, apart from those that every cordon of it holds."""
        avoidable = nodes & ~self._tightest.nodes(source)
        node = self._network.node_index[source]
        already = self.kept_out.get(node, np.zeros_like(nodes))
        if not (avoidable & ~already).any():
            return False
        self.kept_out[node] = avoidable | already
        return True

    def _require_first_sensors(self, source: str) -> bool:
        """Equip the sites that can be first to see the source."""
        events = self._events
        permitted = events.study.sensors.permitted
        node = self._network.node_index[source]
        required_before = self.sensors.sum()
        deciding = events.deciding(node, make_zone_query(permitted, firsts=True))
        for reached, _, _ in events.trace(node, deciding, events.stop(permitted)):
            sites = reached[permitted[reached]]
            self.sensors[sites[: events.study.sensors_needed]] = True
        return bool(self.sensors.sum() > required_before)
