"""The tightest cordon that a source can have, whose loss of supply is its floor."""

from collections.abc import Sequence

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.checks.influence import touched_by
from hydrocordon.checks.segments import find_segments
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.spread.events import Events


class Floors:
    def __init__(self, events: Events, supply: SupplyCheck) -> None:
        self._events, self._supply, self._network = events, supply, events.study.network
        self._segments = find_segments(self._network, events.study.valves.permitted)
        self._cordons: dict[str, Ints] = {}

    def _cordon(self, source: str) -> Ints:
        if source not in self._cordons:
            sensors, node = self._events.study.sensors.permitted, self._network.node_index[source]
            touched = touched_by(self._events, sensors, node, unseen=False)
            self._cordons[source] = np.unique(self._segments.of[touched])
        return self._cordons[source]

    def tightest(self, source: str) -> Mask:
        """Its cordon with every permitted site equipped. Every design's cordon holds this one."""
        return self._segments.nodes(self._cordon(source))

    def of(self, sources: Sequence[str]) -> dict[str, float]:
        """A floor that could not be simulated is left out."""
        rims = [self._network.link_names(self._segments.rim(self._cordon(source))) for source in sources]
        return {source: loss for source, loss in zip(sources, self._supply.losses(rims), strict=True) if loss < np.inf}
