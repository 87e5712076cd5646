"""The tightest cordon that a source can have. What that cordon loses in supply is called the source's floor."""

from collections.abc import Sequence

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.checks.influence import touched_by
from hydrocordon.checks.segments import SealedArea, find_segments
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.spread.events import Events


class TightestCordons:
    """Each source's cordon with every permitted site equipped, found when it is first asked for."""

    def __init__(self, events: Events, supply: SupplyCheck) -> None:
        self._events = events
        self._supply = supply
        self._network = events.study.network
        self._segments = find_segments(self._network, events.study.valves.permitted)
        self._cordons: dict[str, Ints] = {}

    def area(self, source: str) -> SealedArea:
        """The source's tightest cordon with its barriers."""
        return self._segments.sealed_area(self._network, self._cordon(source), self._events.study.barriers)

    def nodes(self, source: str) -> Mask:
        """The nodes that the source's tightest barriers enclose. Those of any design enclose them too."""
        return self.area(source).enclosed

    def floors(self, sources: Sequence[str]) -> dict[str, float]:
        """What each source's tightest cordon loses in supply. One that could not be simulated is left out."""
        rims = [self._network.link_names(self.area(source).valves) for source in sources]
        losses = self._supply.losses(rims)
        return {source: loss for source, loss in zip(sources, losses, strict=True) if loss < np.inf}

    def _cordon(self, source: str) -> Ints:
        if source not in self._cordons:
            sensors = self._events.study.sensors.permitted
            touched = touched_by(self._events, sensors, self._network.node_index[source], with_undetected=False)
            self._cordons[source] = self._segments.holding(touched)
        return self._cordons[source]
