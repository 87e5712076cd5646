"""Which closures to simulate. A loss follows the storage that is left, and the water that is shut out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY, HOUR
from hydrocordon.epanet.delivery import Delivery
from hydrocordon.epanet.outlook import Outlook

_DRAWN_ON = 0.1  # of a tank's greatest storage, beyond what a usual day takes
_EMPTIED = 0.98  # of what it held
_HARMLESS = 0.005  # of a day's water
_SAME_LOSS = 0.01  # losses that differ by less give no lead on where a worse one lies
_ODD_TIME = HOUR / 2 / DAY  # of a day, by which a schedule must differ between days to matter
_ODD_DEMAND = 0.02  # the same for a consumer's demand, as a share of all water
_ODD_CRITICAL = 0.1  # and for a critical consumer's, as a share of its own
_NEAR_LEAST = 0.05  # of the span between days: a value below this is at its low extreme
_NEAR_MOST = 0.95  # and one above this at its high extreme
_TIE_BREAK = 1e-3  # so small that the shortfall decides only between days with equally many new extremes
_LEAST_SPREAD = 0.01  # of a day's water; a smaller spread between closures is not magnified
_LEAST_DEMAND = 1e-9  # m3; a day's demand is divided by
# Each closure costs a simulated day, so these two searches are kept short.
_MOST_ODD_DAYS = 8
_MOST_CLIMBED = 8


class ValveFeeds(NamedTuple):
    """How some valves feed the segments into which they part the network."""

    valves: Ints
    into: Floats  # [valve, segment with consumers]: 1 if the valve's flow runs into the segment, and -1 if out of it
    stores: Mask  # by reservoir and tank: it lies in a segment with consumers


class ClosureRanking:
    """Orders the closures of one set of valves. Each one that it gives must be reported before the next is taken."""

    def __init__(self, outlook: Outlook, feeds: ValveFeeds, critical: Mask) -> None:
        self._outlook = outlook
        self._critical = critical
        self._available = feeds.stores
        self._demand = np.maximum(outlook.demand, _LEAST_DEMAND)
        # By closure: the m3 that the valves would have brought to consumers in the day.
        self._missing = (outlook.carried[:, feeds.valves] @ feeds.into).clip(0).sum(axis=1)
        # A pump that a sealed-in tank controls stays as it is, so the flow of that moment may be missed all day.
        self._missing_if_stuck = DAY * (outlook.flow[:, feeds.valves] @ feeds.into).clip(0).sum(axis=1)
        self._drawn_on = np.zeros(len(feeds.stores), bool)
        self._losses: dict[int, float] = {}  # by closure that has been reported

    @property
    def untried(self) -> Ints:
        """The closures that have not been reported, with one standing for all that are alike."""
        return np.setdiff1d(self._outlook.twin, list(self._losses))

    def report(self, closure: int, loss: float, day: Delivery | None) -> None:
        """Take in a closure's loss, and which tanks its day drew on: only those can make up for a closure."""
        self._losses[closure] = loss
        if day is not None:
            stored = self._outlook.stored
            further = day.drawn_down - self._outlook.drawn_down[closure] > _DRAWN_ON * stored.max(axis=0)
            emptied = (day.drawn_down > _EMPTIED * stored[closure]) & stored.any(axis=0)
            self._drawn_on |= self._available & (further | emptied)

    def essential(self) -> Iterator[int]:
        """The closures that are simulated however large the network is."""
        yield from self._best(self._shortfall())
        yield from self._best((self._missing_if_stuck - self._storage()) / self._demand)
        yield from self._best(-self._storage() / self._demand)
        yield from self._odd_days()
        if max(self._losses.values()) >= _HARMLESS:
            yield from self._best(self._unlikeness())
        if max(self._losses.values()) - min(self._losses.values()) >= _SAME_LOSS:
            yield from self._best(self._unlikeness())
            yield from self._climb()

    def further(self) -> Iterator[int]:
        """All the other closures, for as long as the caller can afford them."""
        while len(self.untried):
            yield from self._best(self._unlikeness())
            yield from self._climb()

    def _best(self, score: Floats) -> Iterator[int]:
        """The untried closure with the highest score, if there is one."""
        untried = self.untried
        if len(untried):
            yield int(untried[score[untried].argmax()])

    def _storage(self) -> Floats:
        """By closure: the m3 that can make up for it."""
        helpful = self._drawn_on if self._drawn_on.any() else self._available
        return self._outlook.stored @ helpful

    def _shortfall(self) -> Floats:
        """By closure: a first guess at its loss."""
        return (self._missing - self._storage()) / self._demand

    def _odd_days(self) -> Iterator[int]:
        """Both extremes of each schedule or demand that differs between days, such as the outage of a standby feed."""
        drawn = self._outlook.drawn
        scheduled = self._outlook.scheduled
        matters = np.where(self._critical, _ODD_CRITICAL * drawn.mean(axis=0), _ODD_DEMAND * self._demand.mean())
        odd_schedules = scheduled[:, np.ptp(scheduled, axis=0) > _ODD_TIME]
        odd_demands = drawn[:, np.ptp(drawn, axis=0) > matters]
        features = np.hstack([odd_schedules, odd_demands])
        features = (features - features.min(axis=0)) / np.ptp(features, axis=0)
        at_extreme = np.hstack([features < _NEAR_LEAST, features > _NEAR_MOST])
        for _ in range(_MOST_ODD_DAYS):
            covered = at_extreme[list(self._losses)].any(axis=0)
            new_extremes = (at_extreme & ~covered).sum(axis=1)
            if not new_extremes[self.untried].any():
                return
            yield from self._best(new_extremes + _TIE_BREAK * np.tanh(self._shortfall()))

    def _unlikeness(self) -> Floats:
        """By closure: its distance from the nearest one that was tried, in all that a loss follows."""
        sealed_in = self._outlook.stored @ ~self._available
        features = np.column_stack([self._missing, self._missing_if_stuck, self._storage(), sealed_in, self._demand])
        features = features / np.maximum(features.std(axis=0), _LEAST_SPREAD * self._demand.mean())
        distances = np.linalg.norm(features[:, None] - features[list(self._losses)], axis=2)
        return np.asarray(distances.min(axis=1))

    def _climb(self) -> Iterator[int]:
        """The closures before and after the worst, until it is worse than both."""
        twin = self._outlook.twin
        for _ in range(_MOST_CLIMBED):
            is_worst = twin == max(self._losses, key=lambda closure: self._losses[closure])
            after = twin[1:][is_worst[:-1]]
            before = twin[:-1][is_worst[1:]]
            beside = np.intersect1d(np.append(after, before), self.untried)
            if not len(beside):
                return
            yield int(beside[self._shortfall()[beside].argmax()])
