"""The lowest point of a plane under the risk, within a budget.

Sites are numbered with the sensors first, by node, and then the valves, by link.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.money import SAME_COST
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock, Program, solve

TINY = 1e-300  # keeps a divisor from being 0, and changes no other
_ROUNDING = 1e-11  # of a plane's terms, which are sums of many loads
_MOST_CANDIDATES = 2000  # the worthiest sites by each limit. Multipliers need not be the best, so the rest are left out


@dataclass(frozen=True, eq=False)
class Plane:
    """A linear bound for every design: risk >= height - slope @ sites."""

    height: float
    slope: Floats


class Knapsack:
    """The budget's limits on the optional sites: on cost, on sensors and on valves.

    `limits` is what the fixed devices leave of each, and `uses[limit, optional site]` what a device takes of it.
    Sites that can never be afforded are not `optional`, and limits that nothing uses are left out.
    """

    def __init__(self, study: Study[Budget]) -> None:
        sensors = study.sensors
        valves = study.valves
        self.fixed = np.append(sensors.fixed, valves.fixed)
        is_sensor = np.arange(len(self.fixed)) < study.network.nodes
        uses = np.array([np.append(sensors.cost, valves.cost), is_sensor, ~is_sensor])
        limits = _left_to_spend(study)
        is_affordable = (uses <= limits[:, None]).all(axis=0)
        self.optional = np.append(sensors.permitted, valves.permitted) & ~self.fixed & is_affordable
        can_bind = np.isfinite(limits) & (uses[:, self.optional] > 0).any(axis=1)
        self.uses = uses[can_bind][:, self.optional]
        self.limits = limits[can_bind]

    def lowest(self, plane: Plane) -> tuple[float, Floats]:
        """A bound on the plane within the limits, and how much buying each optional site adds to that."""
        gain = plane.slope[self.optional]
        multipliers = self.multipliers(gain)
        surplus = gain - multipliers @ self.uses
        drop = plane.slope[self.fixed].sum() + multipliers @ self.limits + surplus.clip(0).sum()
        bound = plane.height - drop - _ROUNDING * (plane.height + drop)
        return float(bound), (-surplus).clip(0)

    def multipliers(self, gain: Floats) -> Floats:
        """A Lagrange multiplier for each limit. Any give a valid bound, and these about the best."""
        if not len(self.limits):
            return np.zeros(0)
        if len(self.limits) == 1:
            return np.array([self._marginal_worth(gain)], float)
        return self._duals(gain)

    def _marginal_worth(self, gain: Floats) -> float:
        """With one limit: the gain per unit used of the first site that does not fit, if the worthiest go first."""
        is_limited = self.uses[0] > 0
        use = self.uses[0][is_limited]
        worth = gain[is_limited] / use
        order = np.argsort(-worth)
        fitting = np.searchsorted(np.cumsum(use[order]), self.limits[0], "right")
        return worth[order[fitting]] if fitting < len(order) else 0.0

    def _duals(self, gain: Floats) -> Floats:
        """With several limits: the duals of the linear program that buys fractions of the worthiest sites."""
        worthiest = []
        for use in self.uses:
            worth = np.divide(gain, use, out=np.zeros(len(gain)), where=use > 0)
            worthiest.append(np.argsort(-worth)[:_MOST_CANDIDATES])
        sites = np.unique(worthiest)
        scale = max(gain.max(), TINY)
        program = Program(
            cost=-gain[sites] / scale,
            lower=np.zeros(len(sites)),
            upper=np.ones(len(sites)),
            integer=np.zeros(len(sites), bool),
            matrix=sparse.csr_array(-self.uses[:, sites] / self.limits[:, None]),
            row_lower=-np.ones(len(self.limits)),
        )
        duals = solve(program, Clock(), relaxed=True).duals
        if duals is None:
            return np.zeros(len(self.limits))
        return np.maximum(duals, 0) * scale / self.limits


def _left_to_spend(study: Study[Budget]) -> Floats:
    """The money, the sensors and the valves that the budget allows beyond the fixed devices."""
    budget = study.question
    # The bound must cover all that rounding lets a design spend.
    allowed = np.array([budget.cost * (1 + SAME_COST), budget.sensors, budget.valves])
    required_sensors = (study.sensors.fixed & ~study.sensors.existing).sum()
    required_valves = (study.valves.fixed & ~study.valves.existing).sum()
    return np.maximum(allowed - (fixed_cost(study), required_sensors, required_valves), 0)
