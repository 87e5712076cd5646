"""The least mean harm where an alarm needs several sensors: moves of groups, branch and bound, and the exact program.

Throughout, the `aim` is the harm that a design must go below to be of interest.
"""

import heapq
import itertools
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, mask_of
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.placement import OnProgress, Placement, SensorBudget, bound_needed
from hydrocordon.optimize.sensors.program import solve_exactly
from hydrocordon.optimize.sensors.regroup import regroup
from hydrocordon.optimize.sensors.shared_bound import SensorBranch, tighten
from hydrocordon.optimize.sensors.table import HarmTable

_ROOT_STEPS = 150  # of the levels, before any branching
_BRANCH_STEPS = 12  # few will do, as a branch begins with the levels of its parent
_BRANCHES_PER_DESIGN = 20  # the bound's fractions are rounded to a design once in so many branches
_MOST_LEVELS = 30_000_000  # kept by all open branches together, at 8 bytes each. Further branches use the root's
_MOST_SOLVED = 10_000  # entries times the sensors needed. Up to this, the exact program is tried at last

# Shares of the time that is left.
_REGROUPING_SHARE = 0.2
_BRANCHING_SHARE = 0.25  # where the program follows
_MOST_BRANCHING_SECONDS = 4.0  # likewise


def least_confirmed_mean(
    budget: SensorBudget,
    table: HarmTable,
    clock: Clock,
    gap: float,
    best: Placement,
    ceiling: float,
    on_progress: OnProgress,
) -> Placement:
    """Improve `best` and its bound, until they are within `gap` or the bound reaches `ceiling`."""
    search = BranchSearch(budget, table, gap, best, ceiling, level=table.harms(best.sensors))
    best = search.run(clock, on_progress, most_branches=1)
    if best.bound >= bound_needed(min(best.value, ceiling), gap):
        return best
    search.offer(regroup(budget, table, best, Clock(clock.left() * _REGROUPING_SHARE, clock)))
    if len(table.site) * table.needed > _MOST_SOLVED:
        return search.run(clock, on_progress)
    seconds = min(clock.left() * _BRANCHING_SHARE, _MOST_BRANCHING_SECONDS)
    best = search.run(Clock(seconds, clock), on_progress)
    aim = min(best.value, ceiling)
    if best.bound < bound_needed(aim, gap):
        best = solve_exactly(budget, table, clock, best, aim)
    return best


class BranchSearch:
    """Branch and bound that takes the branch with the least bound first, so the bound holds whenever it is stopped."""

    def __init__(
        self, budget: SensorBudget, table: HarmTable, gap: float, best: Placement, ceiling: float, level: Floats
    ) -> None:
        self._budget = budget
        self._table = table
        self._gap = gap
        self._best = best
        self._ceiling = ceiling
        self._open: list[tuple[float, int, SensorBranch]] = []  # a heap
        self._numbers = itertools.count(0, -1)  # among equal bounds, the newest branch is first
        self._closed_bound = np.inf  # the least among the designs that are done with
        self.root_level = level  # by event: the best for the first branch, from which a like search can begin
        self._explored = 0
        listed = mask_of(table.site, budget.nodes)
        self._add(SensorBranch(budget.fixed, budget.optional & listed, self.root_level, best.bound))

    def run(self, clock: Clock, on_progress: OnProgress = lambda _: None, most_branches: float = np.inf) -> Placement:
        """Search until nothing is open or the time is up. Returns the best design, with the bound."""
        while self._open and clock.left() and self._explored < most_branches:
            _, _, branch = heapq.heappop(self._open)
            if branch.bound >= self._enough():
                self._closed_bound = min(self._closed_bound, branch.bound)
                self._open.clear()  # no other has a lower bound
                break
            self._explore(branch, clock)
            self._explored += 1
            on_progress(self._result())
        return self._result()

    def offer(self, found: Placement) -> None:
        """Keep a design if it is the best so far."""
        if found.value < self._best.value:
            self._best = found

    def _enough(self) -> float:
        """The bound at which a branch can be closed."""
        return bound_needed(min(self._best.value, self._ceiling), self._gap)

    def _result(self) -> Placement:
        open_bound = self._open[0][0] if self._open else np.inf
        return replace(self._best, bound=min(open_bound, self._closed_bound, self._best.value))

    def _add(self, branch: SensorBranch) -> None:
        if len(self._open) * len(branch.level) > _MOST_LEVELS:
            branch = replace(branch, level=self.root_level)
        heapq.heappush(self._open, (branch.bound, next(self._numbers), branch))

    def _explore(self, branch: SensorBranch, clock: Clock) -> None:
        """Bound a branch, and split it on one site unless that closes it."""
        budget = self._budget
        if not budget.affords(branch.placed):
            return
        self.offer(Placement(branch.placed, self._table.mean(branch.placed)))

        # A little more than is enough, so that rounding cannot leave a proof just short.
        aim = (self._enough() + min(self._best.value, self._ceiling) * (1 - self._gap)) / 2
        steps = _BRANCH_STEPS if self._explored else _ROOT_STEPS
        branch, fractions, gains = tighten(budget, self._table, branch, aim, steps, clock)
        self._closed_bound = min(self._closed_bound, aim)  # for all that is ruled out or closed here
        if not self._explored:
            self.root_level = branch.level
        if branch.bound >= aim or not branch.free.any():
            return
        if self._explored % _BRANCHES_PER_DESIGN == 0:
            self._round(branch, fractions, clock)

        site = int(np.where(branch.free, fractions * gains, -1.0).argmax())
        chosen = mask_of([site], budget.nodes)
        without = replace(branch, free=branch.free & ~chosen)
        self._add(without)
        self._add(replace(without, placed=branch.placed | chosen))

    def _round(self, branch: SensorBranch, fractions: Floats, clock: Clock) -> None:
        """Make a design of the largest fractions, and keep it if swaps make it the best."""
        budget = self._budget
        worth = np.where(branch.placed & ~budget.fixed, np.inf, fractions)
        sensors = budget.fixed | (budget.buy_fractions(worth) >= 1)
        if budget.affords(sensors):
            self.offer(budget.swap(self._table, budget.fill(self._table, sensors), clock))
