"""The table of harms, and the passes over it, compiled."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.compiled import kernel

# Harms are in single precision, so two this close, as a share of either, are equal when a design is called the best.
SAME_HARM = 1e-6


class Table(NamedTuple):
    """Each event's sites lie end to end, in order of rising harm. Only those that would save something are listed."""

    first: Ints
    site: Ints
    harm: Floats
    whole: Floats  # by event: its harm with no alarm
    weight: Floats

    def harms(self, sensors: Mask) -> Floats:
        """By event."""
        harms = np.empty(len(self.whole))
        first_alarms(self, sensors.copy(), harms)
        return harms

    def mean(self, sensors: Mask) -> float:
        return float(self.weight @ self.harms(sensors))

    def gains(self, level: Floats, sites: int) -> Floats:
        """By site: by how much it would bring the events below these harms."""
        gains = np.zeros(sites)
        add_gains(self, level, gains)
        return gains

    def shortfall(self, level: Floats, bought: Floats) -> Floats:
        """By event: 1, less the sensors that would bring it below its level."""
        shortfall = np.empty(len(level))
        count_below(self, level, bought, shortfall)
        return shortfall

    def narrowed(self, sites: Mask, whole: Floats) -> "Table":
        """Only these sites, and only where they do better than `whole`."""
        first = np.zeros_like(self.first)
        site, harm = np.empty_like(self.site), np.empty_like(self.harm)  # only what is written takes memory
        _keep(self, sites.copy(), whole, first, site, harm)
        return Table(first, site[: first[-1]], harm[: first[-1]], whole, self.weight)

    def beyond(self, low: float, high: float) -> "Table":
        """Harms of `high` or more, less `low`. Smaller ones become 0."""
        kept, counts = self.whole >= high, np.diff(self.first)
        entries = np.repeat(kept, counts)
        harm = np.where(self.harm[entries] >= high, self.harm[entries] - np.float32(low), 0)
        first = np.append(0, np.cumsum(counts[kept]))
        return Table(first, self.site[entries], harm, self.whole[kept] - low, self.weight[kept])


@kernel
def first_alarms(table: Table, sensors: Mask, harms: Floats) -> None:
    for event in range(len(harms)):
        harms[event] = table.whole[event]
        for entry in range(np.uint64(table.first[event]), np.uint64(table.first[event + 1])):
            if sensors[np.uint32(table.site[entry])]:
                harms[event] = table.harm[entry]
                break


@kernel
def add_gains(table: Table, level: Floats, gains: Floats) -> None:
    for event in range(len(level)):
        own, weight = level[event], table.weight[event]
        for entry in range(np.uint64(table.first[event]), np.uint64(table.first[event + 1])):
            if table.harm[entry] >= own:
                break
            gains[np.uint32(table.site[entry])] += weight * (own - table.harm[entry])


@kernel
def count_below(table: Table, level: Floats, bought: Floats, shortfall: Floats) -> None:
    for event in range(len(level)):
        left = 1.0
        for entry in range(np.uint64(table.first[event]), np.uint64(table.first[event + 1])):
            if table.harm[entry] >= level[event]:
                break
            left -= bought[np.uint32(table.site[entry])]
        shortfall[event] = left


@kernel
def _keep(table: Table, sites: Mask, whole: Floats, first: Ints, site: Ints, harm: Floats) -> None:
    used = 0
    for event in range(len(whole)):
        for entry in range(table.first[event], table.first[event + 1]):
            if sites[table.site[entry]] and table.harm[entry] < whole[event]:
                site[used], harm[used] = table.site[entry], table.harm[entry]
                used += 1
        first[event + 1] = used
