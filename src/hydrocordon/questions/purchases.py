"""What each new device of a budget design adds, and where else it could go if its site falls through."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.progress import tell
from hydrocordon.model.design import Design, OtherSite, Purchase, known
from hydrocordon.model.prices import Devices, Prices
from hydrocordon.model.question import Budget
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.spread.hops import both_ways

RiskOf = Callable[[Devices], float]
DeviceKind = Literal["sensor", "valve"]

_MOST_GIVEN = 3
_NEAREST = 16  # sites that are tried for each device, where there is time
_FEWEST_TRIED = 6
_WORK = 5e9  # devices x sites tried x nodes x sources, past which fewer sites are tried
_MOST_LOST = 0.25  # of what a device adds. A site that keeps the rest does nearly as well


def with_purchases(study: Study[Budget], design: Design, estimate: RiskOf, exact: RiskOf | None) -> Design:
    """The design with its `purchases`.

    `estimate` ranks the sites, and `exact` gives the figures, which are never below it. Without that, the estimates'
    differences are added to the design's own risk.
    """
    new = _new_devices(study, design)
    if not new:
        return design
    appraiser = _Appraiser(study, design, estimate, exact, len(new))
    purchases = []
    for done, (kind, site) in enumerate(new):
        tell("Weighing each device", done, len(new))
        purchases.append(appraiser.appraise(kind, site))
    return replace(design, purchases=tuple(purchases))


def equally_good(study: Study[Budget], design: Design, estimate: RiskOf) -> Iterator[Devices]:
    """The devices with one of them moved to a site nearby, where that seems to raise neither the risk nor the cost."""
    new = _new_devices(study, design)
    if not new:
        return
    appraiser = _Appraiser(study, design, estimate, None, len(new))
    for kind, site in new:
        for _, devices, risk in appraiser.most_promising(kind, site):
            if risk <= known(design.risk) + SAME_RISK and study.cost(devices) <= known(design.cost):
                yield devices


def _new_devices(study: Study, design: Design) -> list[tuple[DeviceKind, int]]:
    devices = devices_of(study.network, design)
    new: list[tuple[DeviceKind, int]] = []
    new += [("sensor", node) for node in np.flatnonzero(devices.sensors & ~study.sensors.existing).tolist()]
    new += [("valve", link) for link in np.flatnonzero(devices.valves & ~study.valves.existing).tolist()]
    return new


class _Appraiser:
    """Takes one device out at a time, and tries it at the sites around its own."""

    def __init__(self, study: Study[Budget], design: Design, estimate: RiskOf, exact: RiskOf | None, new: int) -> None:
        network = study.network
        self._study = study
        self._devices = devices_of(network, design)
        self._risk = known(design.risk)
        self._estimate = estimate
        self._exact = exact
        self._measure = exact or estimate
        self._measured = self._measure(self._devices)
        self._graph = both_ways(network)
        self._tried = int(np.clip(_WORK / (new * network.nodes * len(study.sources)), _FEWEST_TRIED, _NEAREST))

    def appraise(self, kind: DeviceKind, site: int) -> Purchase:
        """One device's worth, and the best of the sites nearby that keep most of it."""
        network = self._study.network
        names = network.node_ids if kind == "sensor" else network.link_ids
        adds = max(self._measure(self._moved(kind, site, None)) - self._measured, 0.0)
        most = self._measured + _MOST_LOST * adds
        others = []
        for other, devices, estimate in self.most_promising(kind, site) if adds > SAME_RISK else ():
            risk = self._exact(devices) if self._exact and estimate <= most else estimate
            if risk <= most:
                others.append(OtherSite(id=names[other], risk=max(self._risk + risk - self._measured, 0.0)))
        others.sort(key=lambda other: other.risk)
        return Purchase(kind=kind, id=names[site], adds=adds, other_sites=tuple(others), estimated=self._exact is None)

    def most_promising(self, kind: DeviceKind, site: int) -> list[tuple[int, Devices, float]]:
        """The best few sites to which a device can move within the budget, each with the devices and their estimate."""
        # A sensor elsewhere might miss a deadline, which the risk does not show.
        if self._prices(kind).fixed[site] or (kind == "sensor" and self._study.must_detect):
            return []
        moves = []
        for other in self._sites_around(kind, site):
            devices = self._moved(kind, site, other)
            if self._study.affordable(devices):
                moves.append((other, devices, self._estimate(devices)))
            if len(moves) == self._tried:
                break
        return sorted(moves, key=lambda move: move[2])[:_MOST_GIVEN]

    def _sites_around(self, kind: DeviceKind, site: int) -> Iterator[int]:
        """The permitted sites that have no device, the nearest first."""
        network = self._study.network
        free = self._prices(kind).permitted & ~self._chosen(kind)
        if kind == "sensor":
            order = self._graph.reach(site)
        else:
            hops = self._graph.hops(np.array([network.start[site], network.end[site]]))
            order = np.argsort(hops[network.start] + hops[network.end], kind="stable")
        return iter(order[free[order]][: 10 * _NEAREST].tolist())

    def _prices(self, kind: DeviceKind) -> Prices:
        return self._study.sensors if kind == "sensor" else self._study.valves

    def _chosen(self, kind: DeviceKind) -> Mask:
        return self._devices.sensors if kind == "sensor" else self._devices.valves

    def _moved(self, kind: DeviceKind, site: int, to: int | None) -> Devices:
        chosen = self._chosen(kind).copy()
        chosen[site] = False
        if to is not None:
            chosen[to] = True
        return Devices(chosen, self._devices.valves) if kind == "sensor" else Devices(self._devices.sensors, chosen)
