"""The lowest point of a plane under the risk, within a budget."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.money import SAME_COST
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock, Program, solve

_ROUNDING = 1e-11  # of a plane's terms, which are sums of many loads


@dataclass(frozen=True, eq=False)
class Plane:
    """risk >= height - slope @ sites, for the sensors and then the valves of any design."""

    height: float
    slope: Floats


class Knapsack:
    """The budget's limits on the optional sites: on cost, on sensors and on valves."""

    def __init__(self, study: Study[Budget]) -> None:
        budget, kinds = study.question, (study.sensors, study.valves)
        self.fixed = np.concatenate([sites.fixed for sites in kinds])
        self.optional = np.concatenate([sites.permitted for sites in kinds]) & ~self.fixed
        is_sensor = np.arange(len(self.fixed)) < study.network.nodes
        uses = np.array([np.concatenate([sites.cost for sites in kinds]), is_sensor, ~is_sensor])
        spent = fixed_cost(study), *((sites.fixed & ~sites.existing).sum() for sites in kinds)
        # The bound must cover all that rounding lets a design spend.
        limits = np.maximum(np.array([budget.cost * (1 + SAME_COST), budget.sensors, budget.valves]) - spent, 0)
        self.optional &= (uses <= limits[:, None]).all(axis=0)
        limited = np.isfinite(limits) & (uses[:, self.optional] > 0).any(axis=1)
        self.uses, self.limits = uses[limited][:, self.optional], limits[limited]

    def prices(self, gain: Floats) -> Floats:
        """A multiplier for each limit. Any give a valid bound, and these about the best."""
        prices = np.zeros(len(self.limits))
        if len(prices) > 1:
            few = np.unique([np.argsort(-gain / (use + 1e-300) * (use > 0))[:2000] for use in self.uses])
            scale, rows = max(gain.max(), 1e-300), -self.uses[:, few] / self.limits[:, None]
            ones = np.ones(len(few))
            program = Program(
                -gain[few] / scale, 0 * ones, ones, ones < 0, sparse.csr_array(rows), -np.ones(len(prices))
            )
            if (duals := solve(program, Clock(), relaxed=True).duals) is not None:
                prices = np.maximum(duals, 0) * scale / self.limits
        elif len(prices):
            use = self.uses[0]
            worth = gain[use > 0] / use[use > 0]
            order = np.argsort(-worth)
            bought = np.searchsorted(np.cumsum(use[use > 0][order]), self.limits[0], "right")
            prices[0] = worth[order[bought]] if bought < len(order) else 0.0
        return prices

    def lowest(self, plane: Plane) -> tuple[float, Floats]:
        """A bound on the plane within the limits, and how much buying each optional site adds to that."""
        gain = plane.slope[self.optional]
        prices = self.prices(gain)
        surplus = gain - prices @ self.uses
        drop = plane.slope[self.fixed].sum() + prices @ self.limits + surplus.clip(0).sum()
        return float(plane.height - drop - _ROUNDING * (plane.height + drop)), (-surplus).clip(0)
