"""A Lagrangian bound on the mean harm where an alarm needs several sensors, for the designs of one branch.

For any level(e) up to an event's harm with the sensors that the branch has placed, and any further sensors x,

    mean harm >= sum of weight(e) level(e) - sum over sites of x(i) gain(i)

where gain(i) is site i's share of the harm below the levels, as in credit.py. With no sensor placed, this says that the
K-th least harm is at least the mean of the K least. Each placed sensor makes it tighter.
"""

from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.knapsack import TINY
from hydrocordon.optimize.sensors.credit import harms_by_missing, shared_gains
from hydrocordon.optimize.sensors.placement import SensorBudget
from hydrocordon.optimize.sensors.table import HarmTable

_ROUNDING = 1e-11  # of a limit, and of the bound's terms
_NEW_SHARE = 0.2  # of the latest subgradient in the direction that is followed
# A step is a share of the one that would reach the aim if the bound were linear.
_FIRST_STEP = 0.3
_LONGEST_STEP = 2.0
_LONGER = 1.2  # after a step that gained
_SHORTER = 0.9  # after one that did not


@dataclass(frozen=True, eq=False)
class SensorBranch:
    """The designs that have all the `placed` sensors, and others only at `free` sites."""

    placed: Mask
    free: Mask
    level: Floats  # by event: where the search for the best levels begins
    bound: float  # on the mean harm of those of its designs that are below the aim


def tighten(
    budget: SensorBudget, table: HarmTable, branch: SensorBranch, aim: float, steps: int, clock: Clock
) -> tuple[SensorBranch, Floats, Floats]:
    """Raise the branch's bound by some steps of its levels, and rule out the sites that cannot go below `aim`.

    Also gives, by site, the fraction of a sensor that the bound buys and its gain.
    """
    free, most = budget.room_for(branch.placed, branch.free)
    harms = harms_by_missing(table, branch.placed, most)
    highest = harms[0]
    lowest = np.maximum(harms[-1], table.harms(branch.placed | free))
    room = 1 + _ROUNDING - budget.shares @ branch.placed
    # With room for one more sensor at most, the highest levels give each site its true gain.
    level = highest if most <= 1 else np.clip(branch.level, lowest, highest)
    # An event takes longer steps the more it has left to save, and every event takes some.
    scale = level - lowest + table.weight @ (highest - lowest) / table.weight.sum()

    best_bound = -np.inf
    best_level = level
    best_gains = fractions = np.zeros(budget.nodes)
    direction = np.zeros(len(level))
    length = _FIRST_STEP
    for step in range(steps):
        gains = np.where(free, shared_gains(table, harms, level, budget.nodes), 0.0)
        gain, bought, added = _buy_fractions(gains, budget.shares, room)
        height = float(table.weight @ level)
        bound = height - gain - _ROUNDING * (height + gain)
        free = free & (bound + added < aim)
        if bound > best_bound:
            best_bound = bound
            best_level = level
            best_gains = gains
            length = min(length * _LONGER, _LONGEST_STEP)
        else:
            length *= _SHORTER
        new_share = max(_NEW_SHARE, 1 / (step + 1))
        fractions = fractions + new_share * (bought - fractions)
        if best_bound >= aim or most <= 1 or not clock.left():
            break

        missing = 1 + (harms[1:-1] >= level).sum(axis=0)  # for the slice of harm just below each level
        slope = 1 - (1 - table.shortfall(level, bought)) / missing
        direction += new_share * (slope - direction)
        is_stuck = np.where(direction > 0, best_level >= highest, best_level <= lowest)
        moving = np.where(is_stuck, 0.0, direction)
        squared_norm = float(table.weight @ (scale * moving * moving))
        if squared_norm > 0:
            change = length * (aim - best_bound) / squared_norm * scale * moving
            level = np.clip(best_level + change, lowest, highest)
    bound = max(branch.bound, best_bound, float(table.weight @ lowest))
    return SensorBranch(branch.placed, free, best_level, bound), fractions, best_gains


def _buy_fractions(gains: Floats, shares: Floats, room: Floats) -> tuple[float, Floats, Floats]:
    """A bound on the gain within the room that each limit has left, by the limit that allows the least.

    Also gives the fractions that reach it, and how much less the gain is if each site must be bought.
    """
    sites = np.flatnonzero(gains)
    least = (float(gains.sum()), (gains > 0).astype(float), np.zeros(len(gains)))
    limits = list(zip(shares, room, strict=True))
    if len(limits) > 1:
        limits.append((shares.sum(axis=0), room.sum()))
    for price, money in limits:
        # Sorting by price for gain puts the sites that cost nothing first.
        order = sites[np.argsort(price[sites] / (gains[sites] + TINY))]
        spent = np.cumsum(price[order])
        fitting = int(np.searchsorted(spent, max(money, 0.0), "right"))
        if fitting == len(order):
            continue
        marginal = order[fitting]
        bought = np.zeros(len(gains))
        bought[order[:fitting]] = 1.0
        bought[marginal] = 1 - (spent[fitting] - money) / price[marginal]
        gain = float(gains @ bought)
        if gain < least[0]:
            least = (gain, bought, (gains[marginal] / price[marginal] * price - gains).clip(0))
    return least
