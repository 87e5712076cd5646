"""Branch and bound on the Lagrangian bound of mean.py, compiled.

With few sensors the relaxation can be a third too low, and a small table then needs thousands of cheap nodes. HiGHS
took a hundred times as long for those.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.sensors.table import Table, add_gains, count_below, first_alarms
from hydrocordon.spread.compiled import inner, kernel, whole

_STEPS = 8  # of the levels, at each node
_DEEPEST = 40  # sensors


class Tree(NamedTuple):
    """Rows are by depth, which is the number of sensors that are placed."""

    sites: Ints
    uses: Floats  # [limit, site], as shares of each limit
    price: Floats  # their mean, of which no affordable design has more than 1
    free: Mask  # [depth, site]
    level: Floats  # [depth, event]
    left: Floats  # [depth, limit]
    placed: Ints
    sensors: Mask
    best: Mask
    gains: Floats
    bought: Floats
    harms: Floats
    shortfall: Floats


def search(table: Table, sites: Mask, uses: Floats, aim: float, tolerance: float, nodes: int) -> tuple[Mask, bool]:
    """The best design below `aim`, or no sensor at all; and whether the search was complete."""
    events, count = len(table.whole), len(sites)
    free, level, left = (
        np.tile(sites, (_DEEPEST, 1)),
        np.tile(table.whole, (_DEEPEST, 1)),
        np.ones((_DEEPEST, len(uses))),
    )
    tree = Tree._make(
        [
            *(np.flatnonzero(sites), np.ascontiguousarray(uses), uses.mean(axis=0) + 1e-15, free, level, left),
            *(np.zeros(_DEEPEST, np.int64), *np.zeros((2, count), bool), *np.zeros((2, count)), *np.zeros((2, events))),
        ]
    )
    return tree.best, _explore(table, tree, float(aim), 1 - tolerance, nodes)


@inner
def _buy(tree: Tree, free: Mask, money: float) -> tuple[float, float, int]:
    """The fractional knapsack. Returns its gain, the worth of money at its margin, and the worthiest site."""
    gain, first = 0.0, -1
    for site in tree.sites:
        tree.bought[site] = 0.0
    while True:
        worth, best = 0.0, -1
        for site in tree.sites:
            if free[site] and not tree.bought[site] and tree.gains[site] > worth * tree.price[site]:
                worth, best = tree.gains[site] / tree.price[site], site
        first = best if first < 0 else first
        if best < 0:
            return gain, 0.0, first
        tree.bought[best] = min(money / tree.price[best], 1.0)
        gain, money = gain + tree.bought[best] * tree.gains[best], money - tree.price[best]
        if money <= 0:
            return gain, worth, first


@inner
def _branch_on(table: Table, tree: Tree, depth: int, aim: float) -> int:
    """The site to try next, or -1 if nothing below this node can be better than `aim`."""
    free, level, money, first = tree.free[depth], tree.level[depth], 1e-12, -1
    for limit in range(len(tree.uses)):
        money += tree.left[depth, limit] / len(tree.uses)
        for site in tree.sites:
            free[site] &= tree.uses[limit, site] <= tree.left[depth, limit] + 1e-12
    for _ in range(_STEPS):
        bound = 0.0
        for event in range(len(level)):
            level[event] = min(level[event], tree.harms[event])
            bound += table.weight[event] * level[event]
        for site in tree.sites:
            tree.gains[site] = 0.0
        add_gains(table, level, tree.gains)
        gain, worth, first = _buy(tree, free, money)
        bound -= gain
        if bound >= aim:
            return -1
        for site in tree.sites:
            free[site] &= bound + worth * tree.price[site] - tree.gains[site] < aim or site == first
        count_below(table, level, tree.bought, tree.shortfall)
        size = 1e-300
        for event in range(len(level)):
            slope = tree.shortfall[event] * (tree.shortfall[event] < 0 or level[event] < tree.harms[event])
            tree.shortfall[event], size = slope, size + table.weight[event] * slope * slope
        for event in range(len(level) * (size > 1e-300)):
            level[event] = max(level[event] + 1.5 * (aim - bound) / size * tree.shortfall[event], 0.0)
    for site in tree.sites:  # at these levels no site may gain anything, which proves nothing
        first = site if first < 0 and free[site] else first
    return first


@kernel
def _explore(table: Table, tree: Tree, aim: float, share: float, nodes: int) -> bool:
    """Depth first: with a site, and then without it."""
    depth = whole(0)
    for _ in range(nodes):
        first_alarms(table, tree.sensors, tree.harms)
        value = 0.0
        for event in range(len(tree.harms)):
            value += table.weight[event] * tree.harms[event]
        if value < aim:
            aim = value
            for site in tree.sites:
                tree.best[site] = tree.sensors[site]
        site = _branch_on(table, tree, depth, aim * share)
        if site < 0 and not depth:
            return True
        if site < 0:
            depth -= 1
            tree.sensors[tree.placed[depth]] = False
            continue
        if depth + 1 == _DEEPEST:
            return False
        tree.placed[depth], tree.sensors[site], tree.free[depth, site] = site, True, False
        for other in tree.sites:
            tree.free[depth + 1, other] = tree.free[depth, other]
        for event in range(len(tree.harms)):
            tree.level[depth + 1, event] = tree.level[depth, event]
        for limit in range(len(tree.uses)):
            tree.left[depth + 1, limit] = tree.left[depth, limit] - tree.uses[limit, site]
        depth += 1
    return False
