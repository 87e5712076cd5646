"""A Lagrangian bound on the mean harm, which also rules sites out and suggests designs.

For any level(e) up to an event's whole harm, and any design x,

    mean harm >= sum of weight(e) level(e) - sum over sites of x(i) gain(i)

where gain(i) is by how much site i would bring the events below their levels. The levels follow the volume algorithm:
each step starts from the best levels so far, and goes along a running mean of the subgradients.
"""

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.knapsack import TINY
from hydrocordon.optimize.sensors.placement import SensorBudget
from hydrocordon.optimize.sensors.table import HarmTable

_NEW_SHARE = 0.1  # of the latest subgradient in the direction that is followed

# A step is a share of the one that would reach the aim if the bound were linear.
_FIRST_STEP = 0.3
_LONGEST_STEP = 2.0
_LONGER = 1.1  # after a step that gained, and would have gained more
_SHORTER = 0.96  # after one that did not gain

_WORTH_NARROWING = 0.9  # that copies the table, so it waits until fewer than this share of the sites are left
_LEAST_FRACTION = 0.3  # of a sensor, for rounding to consider it


class LagrangianBound:
    """The bound as it is raised step by step, from the harms that some good `sensors` leave."""

    def __init__(self, budget: SensorBudget, table: HarmTable, sensors: Mask) -> None:
        self.table = table
        self.bound = -np.inf
        self._budget = budget
        self._sites = budget.optional.copy()  # those that are not ruled out
        self._level = table.harms(sensors)
        self._best_level = self._level
        self._least_level = table.harms(self._sites)
        # An event takes longer steps the more it has left to save, and every event takes some.
        savable = self._level - self._least_level
        self._scale = savable + table.weight @ savable / table.weight.sum()
        self._step = _FIRST_STEP
        # The subgradient and the fractional design at the present levels, and the running mean of each.
        self._shortfall: Floats = np.zeros(len(self._level))
        self._bought: Floats = np.zeros(budget.nodes)
        self._direction = np.zeros(len(self._level))
        self._fractions = sensors.astype(float)

    def evaluate(self, aim: float) -> None:
        """Take the bound at the present levels, and rule out the sites that would lift it above `aim`."""
        table = self.table
        gains = table.gains(self._level, self._budget.nodes)
        bound, added, self._bought = self._budget.lowest(float(table.weight @ self._level), gains)
        self._shortfall = table.shortfall(self._level, self._bought)
        self._sites &= bound + added <= aim
        if bound > self.bound:
            is_still_rising = table.weight @ (self._scale * self._direction * self._shortfall) >= 0
            if is_still_rising:
                self._step *= _LONGER
            self.bound = bound
            self._best_level = self._level
        else:
            self._step *= _SHORTER

    def move_levels(self, aim: float) -> None:
        """Take the next step towards a bound of `aim`, after `evaluate`."""
        table = self.table
        new_share = _NEW_SHARE if self._direction.any() else 1.0
        self._direction = self._direction + new_share * (self._shortfall - self._direction)
        self._fractions = self._fractions + new_share * (self._bought - self._fractions)
        cannot_rise = (self._best_level >= table.whole) & (self._direction > 0)
        direction = np.where(cannot_rise, 0.0, self._direction)
        squared_norm = max(table.weight @ (self._scale * direction * direction), TINY)
        length = min(self._step, _LONGEST_STEP) * (aim - self.bound) / squared_norm
        self._level = np.clip(self._best_level + length * self._scale * direction, self._least_level, table.whole)

    def narrow_table(self, best_sensors: Mask) -> None:
        """Drop the sites that are ruled out from the table, apart from the best design's, if they are many."""
        kept = self._sites | best_sensors
        listed = np.count_nonzero(self.table.gains(self.table.whole, self._budget.nodes))
        if kept.sum() < _WORTH_NARROWING * listed:
            self.table = self.table.narrowed(kept, self.table.whole)

    def rounded_sensors(self) -> Mask:
        """The fixed sensors, and as many of the largest fractions as fit in whole."""
        budget = self._budget
        worth = np.where(budget.optional & (self._fractions > _LEAST_FRACTION), self._fractions, 0.0)
        return budget.fixed | (budget.buy_fractions(worth) >= 1)
