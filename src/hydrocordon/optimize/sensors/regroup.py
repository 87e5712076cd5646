"""Moving several sensors at once. Where an alarm needs a group of them, no single swap can move the group."""

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.placement import Placement, SensorBudget
from hydrocordon.optimize.sensors.table import HarmTable

_TRIES_PER_SENSOR = 4  # the search ends after so many in a row have failed
_NOISE = 0.5  # the worth of the site that begins a new group is lowered at random, by up to this share


def regroup(budget: SensorBudget, table: HarmTable, best: Placement, clock: Clock) -> Placement:
    """Drop a few sensors at random and spend their money anew, for as long as that lowers the mean harm."""
    rng = np.random.default_rng(0)
    bound = best.bound
    failures = 0
    while clock.left() and best.value > bound:
        bought = np.flatnonzero(best.sensors & ~budget.fixed)
        if failures >= _TRIES_PER_SENSOR * len(bought):
            break
        sensors = _without_a_group(table, best.sensors, bought, rng)
        worth = budget.worth(table, sensors, budget.optional & ~best.sensors, credit=1.0)
        worth *= 1 - _NOISE * rng.random(len(worth))
        sensors[worth.argmax()] |= worth.any()
        failures += 1
        if budget.affords(sensors):
            found = budget.fill(table, sensors)
            if found.beats(best):
                best = budget.swap(table, found, clock)
                failures = 0
    return Placement(best.sensors, best.value, bound)


def _without_a_group(table: HarmTable, sensors: Mask, bought: Ints, rng: np.random.Generator) -> Mask:
    """The sensors less a random one, and less a few others: likeliest those that share most events with it."""
    one = np.zeros_like(sensors)
    one[rng.choice(bought)] = True
    its_saving = table.whole - table._replace(needed=1).harms(one)
    shared = table._replace(weight=table.weight * (its_saving > 0)).gains(table.whole, len(sensors))[bought]
    closest_first = bought[np.argsort(-shared * rng.random(len(bought)), kind="stable")]
    others = closest_first[~one[closest_first]][: rng.integers(1, table.needed + 2)]
    left = sensors & ~one
    left[others] = False
    return left
