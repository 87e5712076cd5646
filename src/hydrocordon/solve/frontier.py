"""Risk against cost: the best design at each of several budgets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.model.design import Design, Frontier, known
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.solve.budget import BudgetSolver
from hydrocordon.solve.solver import Solver


def trace_frontier(solver: Solver, points: int, to_containment: bool) -> Frontier:
    """The time limit is for all the searches together."""
    assert isinstance(solver, BudgetSolver)
    events, study, starts = solver.events, solver.study, []
    if solver.limits.too_late:
        raise InputError(*solver.limits.too_late)
    top = study.question.cost
    if to_containment:
        if not solver.protected.any():
            raise InputError(
                "No consumer can be protected from every source, so the frontier needs --budget as its end."
            )
        starts = [solver.containment()]
        top = study.cost(starts[0])
    budgets, left = _budgets(study, top, points), study.time_limit
    search = Search(events, len(budgets))
    designs: list[Design] = []
    for at, budget in enumerate(budgets):
        clock = Clock(left / (len(budgets) - at))
        design = solver.within(budget).search_with(search, clock, starts)
        left -= left / (len(budgets) - at) - clock.left()
        # A budget that buys nothing better than a smaller one adds no point.
        if design.risk is not None and (not designs or design.risk < known(designs[-1].risk) - SAME_RISK):
            designs = [cheaper for cheaper in designs if known(cheaper.cost) < known(design.cost)] + [design]
            starts.append(devices_of(study.network, design))
        if search.interrupted:
            break
    if not designs:
        raise InputError(*design.reasons)
    if search.interrupted:
        designs[-1] = replace(
            designs[-1], notices=(*designs[-1].notices, "The frontier was interrupted before its end.")
        )
    return Frontier(points=tuple(designs), knee=_knee(designs))


def _budgets(study: Study, top: float, points: int) -> list[float]:
    least = fixed_cost(study)
    budgets = np.linspace(least, max(top, least), points)
    prices = np.concatenate([sites.cost[sites.permitted] for sites in (study.sensors, study.valves)])
    if (prices % 1 == 0).all():  # nothing can be bought with a fraction
        budgets = np.floor(budgets * (1 + 1e-14))  # undoes the rounding of the steps, and overspends no budget
    return np.unique(budgets).tolist()


def _knee(designs: Sequence[Design]) -> int:
    """The point furthest below the straight line between the ends; the last if none is below it."""
    cost, risk = np.array([(design.cost, design.risk) for design in designs], float).T
    below = np.interp(cost, cost[[0, -1]], risk[[0, -1]]) - risk
    return int(below.argmax()) if below.max() > SAME_RISK else len(designs) - 1
