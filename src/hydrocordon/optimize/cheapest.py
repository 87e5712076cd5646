"""Minimising money. HiGHS's tolerances are absolute, so prices are put in a unit in which those cannot matter."""

from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.money import SAME_COST, common_unit, exact
from hydrocordon.optimize.highs import Clock, Program, Solution, solve

# The dearest price, in units. Much more, and rounding errors would reach the simplex method's tolerance of 1e-7.
_MOST_UNITS = 10**7


@dataclass(frozen=True, eq=False)
class ScaledPrices:
    """Prices as multiples of one unit: whole multiples, where they share a unit that is not too fine."""

    cost: Floats  # in units
    unit: float  # in money
    are_whole: bool

    @classmethod
    def of(cls, prices: Floats) -> "ScaledPrices":
        """Scale by the prices' common unit, or else by the finest unit that the solver can bear."""
        finest = exact(prices.max(initial=0.0)) / _MOST_UNITS
        unit = common_unit(prices, finest)
        if unit is None:
            return cls(prices / float(finest), float(finest), are_whole=False)
        return cls((prices / float(unit)).round(), float(unit), are_whole=True)

    def in_money(self, bound: Floats) -> Floats:
        """Convert lower bounds from units to money."""
        if self.are_whole:  # no cost lies between two whole numbers of a common unit
            bound = np.ceil(bound)
        return np.maximum(bound, 0.0) * self.unit


def meets(cost: Floats | float, bound: Floats | float) -> np.ndarray:
    """Whether a bound proves a cost to be the least. Half of SAME_COST is left for the rounding of sums over blocks."""
    return np.asarray(cost * (1 - SAME_COST / 2) <= bound)


def cheapest(program: Program, clock: Clock) -> Solution:
    """Solve a program whose costs are prices of binary columns. The bound is in money."""
    spent = float(program.cost @ program.lower)
    prices = np.where(program.lower < program.upper, program.cost, 0.0)
    scaled = ScaledPrices.of(prices)
    solution = solve(replace(program, cost=scaled.cost), clock)
    bound = float(scaled.in_money(np.array(solution.bound)))
    if solution.proved and solution.values is not None:
        cost = float(prices @ solution.values.round())
        too_dear = prices > cost * (1 + SAME_COST)
        if not meets(cost, bound) and too_dear.any():
            # A site that costs more than a whole solution is of no use, and its price made the unit too coarse.
            finer = cheapest(replace(program, upper=np.where(too_dear, 0.0, program.upper)), clock)
            if finer.proved and finer.values is not None:
                return finer
    return replace(solution, bound=spent + bound)
