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
_LEVEL = 0.01  # losses that differ by less give no lead on where a worse one lies
_ODD_TIME = HOUR / 2 / DAY  # of a day, by which a schedule must differ between days to matter
_ODD_DEMAND, _ODD_CRITICAL = 0.02, 0.1  # the same for a consumer: of all water, and for a critical one of its own
_MOST_ODD_DAYS, _MOST_CLIMBED = 8, 8


class Feeds(NamedTuple):
    """How some valves feed the pieces into which they part the network."""

    valves: Ints
    into: Floats  # [valve, piece with consumers]: 1 if the valve's flow runs into the piece, and -1 if out of it
    stores: Mask  # by reservoir and tank: it lies in a piece with consumers


class Ranking:
    """Orders the closures of one set of valves. Each one that it gives must be reported before the next is taken."""

    def __init__(self, outlook: Outlook, feeds: Feeds, critical: Mask) -> None:
        self._outlook, self._available, self._critical = outlook, feeds.stores, critical
        self._demand = np.maximum(outlook.demand, 1e-9)
        self._missing = (outlook.carried[:, feeds.valves] @ feeds.into).clip(0).sum(axis=1)
        # A pump that a sealed-in tank controls stays as it is, so the flow of that moment may be missed all day.
        self._missing_if_stuck = DAY * (outlook.flow[:, feeds.valves] @ feeds.into).clip(0).sum(axis=1)
        self._drawn_on = np.zeros(len(feeds.stores), bool)
        self._losses: dict[int, float] = {}

    @property
    def untried(self) -> Ints:
        return np.setdiff1d(self._outlook.twin, list(self._losses))

    def report(self, closure: int, loss: float, day: Delivery | None) -> None:
        """Only the tanks that a closure draws on can make up for it."""
        self._losses[closure] = loss
        if day is not None:
            stored = self._outlook.stored
            further = day.drawn_down - self._outlook.drawn_down[closure] > _DRAWN_ON * stored.max(axis=0)
            emptied = (day.drawn_down > _EMPTIED * stored[closure]) & stored.any(axis=0)
            self._drawn_on |= self._available & (further | emptied)

    def essential(self) -> Iterator[int]:
        """Those that are simulated however large the network is."""
        yield from self._best(self._shortfall())
        yield from self._best((self._missing_if_stuck - self._storage()) / self._demand)
        yield from self._best(-self._storage() / self._demand)
        yield from self._odd_days()
        if max(self._losses.values()) >= _HARMLESS:
            yield from self._best(self._unlikeness())
        if max(self._losses.values()) - min(self._losses.values()) >= _LEVEL:
            yield from self._best(self._unlikeness())
            yield from self._climb()

    def further(self) -> Iterator[int]:
        """All the rest."""
        while len(self.untried):
            yield from self._best(self._unlikeness())
            yield from self._climb()

    def _best(self, score: Floats) -> list[int]:
        """The untried closure with the highest score, if there is one."""
        untried = self.untried
        return [int(untried[score[untried].argmax()])] if len(untried) else []

    def _storage(self) -> Floats:
        return self._outlook.stored @ (self._drawn_on if self._drawn_on.any() else self._available)

    def _shortfall(self) -> Floats:
        return (self._missing - self._storage()) / self._demand

    def _odd_days(self) -> Iterator[int]:
        """Both extremes of each schedule or demand that differs between days, such as the outage of a standby feed."""
        drawn, scheduled = self._outlook.drawn, self._outlook.scheduled
        matters = np.where(self._critical, _ODD_CRITICAL * drawn.mean(axis=0), _ODD_DEMAND * self._demand.mean())
        traits = np.hstack(
            [scheduled[:, np.ptp(scheduled, axis=0) > _ODD_TIME], drawn[:, np.ptp(drawn, axis=0) > matters]]
        )
        traits = (traits - traits.min(axis=0)) / np.ptp(traits, axis=0)
        at_extreme = np.hstack([traits < 0.05, traits > 0.95])
        for _ in range(_MOST_ODD_DAYS):
            new = (at_extreme & ~at_extreme[list(self._losses)].any(axis=0)).sum(axis=1)
            if not new[self.untried].any():
                return
            yield from self._best(new + 1e-3 * np.tanh(self._shortfall()))

    def _unlikeness(self) -> Floats:
        outlook = self._outlook
        sealed_in = outlook.stored @ ~self._available
        traits = np.column_stack([self._missing, self._missing_if_stuck, self._storage(), sealed_in, self._demand])
        traits = traits / np.maximum(traits.std(axis=0), 0.01 * self._demand.mean())
        return np.asarray(np.linalg.norm(traits[:, None] - traits[list(self._losses)], axis=2).min(axis=1))

    def _climb(self) -> Iterator[int]:
        """The closures before and after the worst, until it is worse than both."""
        twin = self._outlook.twin
        for _ in range(_MOST_CLIMBED):
            worst = twin == max(self._losses, key=self._losses.__getitem__)
            beside = np.intersect1d(np.append(twin[1:][worst[:-1]], twin[:-1][worst[1:]]), self.untried)
            if not len(beside):
                return
            yield int(beside[self._shortfall()[beside].argmax()])
