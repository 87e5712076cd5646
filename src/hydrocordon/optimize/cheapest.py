"""Minimising money. HiGHS's tolerances are absolute, so prices are put in a unit in which those cannot matter."""

from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.money import SAME_COST, common_unit, exact
from hydrocordon.optimize.highs import Clock, Program, Solution, solve

# The dearest price, in units. Much more, and rounding errors would reach the simplex method's tolerance of 1e-7.
_MOST_UNITS = 10**7


@dataclass(frozen=True, eq=False)
class Units:
    """Prices as multiples of one unit: whole multiples, where they share a unit that is not too fine."""

    cost: Floats
    unit: float
    whole: bool

    @classmethod
    def of(cls, prices: Floats) -> "Units":
        finest = exact(prices.max(initial=0.0)) / _MOST_UNITS
        if unit := common_unit(prices, finest):
            return cls((prices / float(unit)).round(), float(unit), whole=True)
        return cls(prices / float(finest), float(finest), whole=False)

    def money(self, bound: Floats) -> Floats:
        """Lower bounds in units, as money. No cost lies between two whole numbers of a common unit."""
        return np.maximum(np.ceil(bound) if self.whole else bound, 0.0) * self.unit


def meets(cost: Floats | float, bound: Floats | float) -> np.ndarray:
    """Half of SAME_COST is left for the rounding of sums over blocks."""
    return np.asarray(cost * (1 - SAME_COST / 2) <= bound)


def cheapest(program: Program, clock: Clock) -> Solution:
    """Solve a program whose costs are prices of binary columns. The bound is in money."""
    spent = float(program.cost @ program.lower)
    prices = np.where(program.lower < program.upper, program.cost, 0.0)
    units = Units.of(prices)
    solution = solve(replace(program, cost=units.cost), clock)
    bound = float(units.money(np.array(solution.bound)))
    if solution.proved and solution.values is not None:
        cost = float(prices @ solution.values.round())
        if not meets(cost, bound) and (dear := prices > cost * (1 + SAME_COST)).any():
            # A site that costs more than a whole solution is of no use, and its price made the unit too coarse.
            finer = cheapest(replace(program, upper=np.where(dear, 0.0, program.upper)), clock)
            if finer.proved and finer.values is not None:
                return finer
    return replace(solution, bound=spent + bound)
