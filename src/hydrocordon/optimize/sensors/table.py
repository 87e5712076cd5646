"""The table of harms, and the compiled passes over it.

The hot loops index with unsigned numbers, for which numba leaves out its check for a negative index.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import kernel

# Harms are in single precision, so two this close, as a share of either, are equal when a design is called the best.
SAME_HARM = 1e-6


@by_reference
class HarmTable(NamedTuple):
    """Each event's harm if each site gives its alarm.

    An event's entries lie end to end, in order of rising harm. Only the sites that would save something are listed.
    An event's harm is that of its `needed`-th entry with a sensor, or its whole harm if it has fewer.
    """

    first: Ints  # by event: its first entry. One more marks the end of the last
    site: Ints  # by entry
    harm: Floats  # by entry
    whole: Floats  # by event: its harm with no alarm
    weight: Floats  # by event: its share of the likelihood
    needed: int = 1  # how many sensors must see an event before anything is done

    def harms(self, sensors: Mask) -> Floats:
        """Each event's harm with these sensors."""
        harms = np.empty(len(self.whole))
        write_harms(self, sensors.copy(), harms)  # a read-only mask would compile the kernel again
        return harms

    def mean(self, sensors: Mask) -> float:
        """The weighted mean of the events' harms with these sensors."""
        return float(self.weight @ self.harms(sensors))

    def gains(self, level: Floats, sites: int) -> Floats:
        """By site: by how much a sensor there would bring the events below their levels of harm, in the mean."""
        gains = np.zeros(sites)
        add_gains(self, level, gains)
        return gains

    def shortfall(self, level: Floats, bought: Floats) -> Floats:
        """By event: 1, less the fractions of sensors that are bought and would bring it below its level."""
        shortfall = np.empty(len(level))
        write_shortfall(self, level, bought, shortfall)
        return shortfall

    def narrowed(self, sites: Mask, whole: Floats) -> "HarmTable":
        """The table of only these sites, and only where they do better than `whole`."""
        first = np.zeros_like(self.first)
        # Only what is written takes memory.
        site = np.empty_like(self.site)
        harm = np.empty_like(self.harm)
        _copy_entries(self, sites.copy(), whole, first, site, harm)
        entries = first[-1]
        return self._replace(first=first, site=site[:entries], harm=harm[:entries], whole=whole)

    def beyond(self, low: float, high: float) -> "HarmTable":
        """The table of the tail: harms of `high` or more, less `low`. Smaller ones become 0."""
        counts = np.diff(self.first)
        kept_events = self.whole >= high
        kept_entries = np.repeat(kept_events, counts)
        harm = self.harm[kept_entries]
        is_smaller = harm < high
        harm -= np.float32(low)
        harm[is_smaller] = 0
        return HarmTable(
            first=np.append(0, np.cumsum(counts[kept_events])),
            site=self.site[kept_entries],
            harm=harm,
            whole=self.whole[kept_events] - low,
            weight=self.weight[kept_events],
            needed=self.needed,
        )


@kernel
def write_harms(table: HarmTable, sensors: Mask, harms: Floats) -> None:
    """Set each event's harm to that of its `needed`-th entry with a sensor, or to its whole harm."""
    for event in range(len(harms)):
        harms[event] = table.whole[event]
        missing = table.needed
        for entry in range(np.uint64(table.first[event]), np.uint64(table.first[event + 1])):
            if sensors[np.uint32(table.site[entry])]:
                missing -= 1
                if not missing:
                    harms[event] = table.harm[entry]
                    break


@kernel
def add_gains(table: HarmTable, level: Floats, gains: Floats) -> None:
    """Credit each site with the weighted harm that it would save below each event's level."""
    for event in range(len(level)):
        event_level = level[event]
        weight = table.weight[event]
        for entry in range(np.uint64(table.first[event]), np.uint64(table.first[event + 1])):
            if table.harm[entry] >= event_level:
                break
            gains[np.uint32(table.site[entry])] += weight * (event_level - table.harm[entry])


@kernel
def write_shortfall(table: HarmTable, level: Floats, bought: Floats, shortfall: Floats) -> None:
    """Set each event's shortfall to 1, less what is bought of the sites below its level."""
    for event in range(len(level)):
        missing = 1.0
        for entry in range(np.uint64(table.first[event]), np.uint64(table.first[event + 1])):
            if table.harm[entry] >= level[event]:
                break
            missing -= bought[np.uint32(table.site[entry])]
        shortfall[event] = missing


@kernel
def _copy_entries(table: HarmTable, sites: Mask, whole: Floats, first: Ints, site: Ints, harm: Floats) -> None:
    """Fill `first`, `site` and `harm` with the entries of these sites that do better than `whole`."""
    used = 0
    for event in range(len(whole)):
        for entry in range(table.first[event], table.first[event + 1]):
            if sites[table.site[entry]] and table.harm[entry] < whole[event]:
                site[used] = table.site[entry]
                harm[used] = table.harm[entry]
                used += 1
        first[event + 1] = used
