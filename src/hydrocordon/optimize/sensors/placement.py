"""A choice of sensors, and the quick ways to make one within a budget: greedy choice and swaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import Formulation
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.knapsack import TINY, Knapsack, Plane
from hydrocordon.optimize.sensors.credit import harms_by_missing, shared_gains
from hydrocordon.optimize.sensors.table import SAME_HARM, HarmTable
from hydrocordon.spread.hops import both_ways

_LEAST_PRICE = 1e-12  # so that sites which cost nothing can be ranked by gain for money too
_ROUNDING = 1e-12  # of a limit, so that no affordable design is lost
_CREDIT = 0.7  # of its share of a saving that needs further sensors, since those may never be bought


def bound_needed(value: float, gap: float) -> float:
    """The least bound that proves a harm of `value` to be within `gap` of the best."""
    return value * (1 - gap - SAME_HARM / 2)


@dataclass(frozen=True, eq=False)
class Placement:
    """Some sensors, the statistic of harm that they leave, and a bound on that for all affordable sensors."""

    sensors: Mask
    value: float
    bound: float = 0.0

    def is_within(self, gap: float) -> bool:
        """Whether the bound proves these sensors to be within `gap` of the best."""
        return bound_needed(self.value, gap) <= self.bound

    def beats(self, other: "Placement") -> bool:
        """Whether its harm is less by more than rounding could explain."""
        return self.value < other.value * (1 - SAME_HARM)


OnProgress = Callable[[Placement], None]  # is shown the best design and the bound, whenever they may have changed


class SensorBudget:
    """The sensors that a study's budget can buy. Unlike a Knapsack's, its arrays are by node."""

    def __init__(self, study: Study[SensorsAlone]) -> None:
        self._study = study
        self._knapsack = Knapsack(study)
        self._cut = both_ways(study.network)
        self.nodes = study.network.nodes
        self.fixed = study.sensors.fixed
        self.optional = self._knapsack.optional[: self.nodes]
        self.usable = self.optional | self.fixed
        self.limits = self._knapsack.limits
        self.uses = np.zeros((len(self.limits), self.nodes))  # [limit, node]
        self.uses[:, self.optional] = self._knapsack.uses[:, : self.optional.sum()]
        self.shares = self.uses / self.limits[:, None]  # the same, as shares of each limit
        self._price = self.shares.sum(axis=0) + _LEAST_PRICE

    def affords(self, sensors: Mask) -> bool:
        """Whether the sensors keep to the budget, in exact arithmetic."""
        return self._study.affordable(Devices(sensors.copy(), self._study.valves.fixed))

    def empty_model(self) -> Formulation:
        """A program over these sites, with no rows and no objective yet."""
        return Formulation(self._study, self._cut, priced=False)

    def room_for(self, sensors: Mask, sites: Mask) -> tuple[Mask, int]:
        """Those of the sites that still fit beside these sensors, and at most how many of them fit together."""
        room = (self.limits - self.uses @ sensors) + _ROUNDING * self.limits
        fitting = sites & (self.uses <= room[:, None]).all(axis=0)
        cheapest_first = np.sort(self.uses[:, fitting], axis=1)
        fits_too = (np.cumsum(cheapest_first, axis=1) <= room[:, None]).all(axis=0)
        return fitting, int(fits_too.sum())

    def worth(self, table: HarmTable, sensors: Mask, candidates: Mask, credit: float = _CREDIT) -> Floats:
        """By site: the gain for its price of one more sensor, where an alarm needs several. 0 for no candidate."""
        candidates, most = self.room_for(sensors, candidates)
        steps = harms_by_missing(table, sensors, most)
        gains = shared_gains(table, steps, steps[0], self.nodes, credit)
        return np.where(candidates, gains / self._price, 0.0)

    def fill(self, table: HarmTable, sensors: Mask, barred: int | None = None) -> Placement:
        """Add the sensor that lowers the mean harm most for its price, while one helps and fits. Never `barred`."""
        sensors = sensors.copy()
        harms = table.harms(sensors)
        candidates = self.optional & ~sensors
        if barred is not None:
            candidates[barred] = False
        while True:
            room = self.limits - self.uses @ sensors
            candidates &= (self.uses <= room[:, None]).all(axis=0)
            if not candidates.any():
                break
            if table.needed > 1:
                worth = self.worth(table, sensors, candidates)
            else:
                worth = np.where(candidates, table.gains(harms, self.nodes) / self._price, 0.0)
            if not worth.any():
                break
            site = worth.argmax()
            candidates[site] = False
            sensors[site] = True
            if not self.affords(sensors):  # the room above is generous with rounding
                sensors[site] = False
            harms = table.harms(sensors)
        return Placement(sensors, float(table.weight @ harms))

    def swap(self, table: HarmTable, best: Placement, clock: Clock) -> Placement:
        """Drop one sensor at a time and spend its money anew, until no such swap lowers the mean harm."""
        untried = np.flatnonzero(best.sensors & ~self.fixed).tolist()
        while untried and clock.left():
            dropped = untried.pop()
            others = best.sensors.copy()
            others[dropped] = False
            swapped = self.fill(table, others, barred=dropped)
            if swapped.beats(best):
                best = swapped
                untried = np.flatnonzero(others & ~self.fixed).tolist()
        return best

    def buy_fractions(self, worth: Floats) -> Floats:
        """By node: how much of a sensor is bought, if the worthiest go first until a limit is met."""
        order = np.flatnonzero(worth > 0)
        order = order[np.argsort(-worth[order], kind="stable")]
        uses = self.uses[:, order]
        room = self.limits[:, None] - np.cumsum(uses, axis=1) + uses  # before each is bought
        fitting = np.divide(room, uses, out=np.ones(uses.shape), where=uses > 0)
        bought = np.zeros(self.nodes)
        bought[order] = fitting.min(axis=0, initial=1).clip(0)
        return bought

    def lowest(self, height: float, gains: Floats) -> tuple[float, Floats, Floats]:
        """Minimise the plane `height - gains @ sensors` within the budget.

        Returns its bound, what buying each site adds to that, and the fractional design at its lowest point.
        """
        gains = np.where(self.optional, gains, 0.0)
        slope = np.append(gains, np.zeros(self._study.network.links))
        bound, added_if_optional = self._knapsack.lowest(Plane(height, slope))
        added = np.zeros(self.nodes)
        added[self.optional] = added_if_optional[: self.optional.sum()]
        price = self._price
        if len(self.limits) > 1:
            price = self._knapsack.multipliers(slope[self._knapsack.optional]) @ self.uses
        return bound, added, self.buy_fractions(gains / (price + TINY))
