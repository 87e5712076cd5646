"""Risk against cost: the best design at each of several budgets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.model.design import Design, Frontier, known
from hydrocordon.model.question import Budget
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import INTERRUPTED, fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.budget import BudgetSolver
from hydrocordon.questions.sensors import SensorsSolver
from hydrocordon.questions.solver import Solver


def trace_frontier(solver: Solver, points: int, to_containment: bool) -> Frontier:
    """The time limit is for all the searches together."""
    if isinstance(solver, SensorsSolver):
        return _of_sensors(solver, points, to_containment)
    assert isinstance(solver, BudgetSolver)
    study, starts = solver.study, []
    if solver.limits.too_late:
        raise InputError(*solver.limits.too_late)
    top = study.question.cost
    if to_containment and study.question.valves == 0 and study.question.notice < np.inf:
        top = _all_sensors(study)
    elif to_containment:
        if not solver.protected.any():
            raise InputError(
                "No consumer can be protected from every source, so the frontier needs --budget as its end."
            )
        starts = [solver.containment()]
        top = study.cost(starts[0])
    budgets, left = _budgets(study, top, points), study.time_limit
    required = int((study.valves.fixed & ~study.valves.existing).sum())
    both = study.question.notice < np.inf and study.question.valves > required
    both = both and bool((study.valves.permitted & ~study.valves.fixed).any())
    search, designs, alone = Search(solver.events, len(budgets)), list[Design](), list[Design]()
    for at, budget in enumerate(budgets):
        share = left / (len(budgets) - at)
        clock, rivals = Clock(share), []
        if both:
            sensors = solver.within(budget=budget, max_valves=required)
            earlier = [devices_of(study.network, design) for design in alone[-1:]]
            alone = _extended(alone, sensors.search_with(search, Clock(share / 3, clock), earlier))
            rivals = [devices_of(study.network, design) for design in alone[-1:]]
        design = solver.within(budget=budget).search_with(search, clock, [*rivals, *starts], rivals)
        left -= share - clock.left()
        if (designs := _extended(designs, design)) and designs[-1] is design:
            starts.append(devices_of(study.network, design))
        if search.interrupted:
            break
    if not designs:
        raise InputError(*design.reasons)
    return replace(_frontier(designs, search.interrupted), sensors_alone=tuple(alone))


def _of_sensors(solver: SensorsSolver, points: int, unlimited: bool) -> Frontier:
    study, designs = solver.study, list[Design]()
    budgets = _budgets(study, _all_sensors(study) if unlimited else study.question.cost, points)
    for budget in budgets:
        design = solver.design_within(study.changed(budget=budget), study.time_limit / len(budgets))
        designs = _extended(designs, design)
        if INTERRUPTED in design.notices:
            break
    return _frontier(designs, INTERRUPTED in design.notices)


def _all_sensors(study: Study[Budget]) -> float:
    """The most that --max-sensors can cost, or else enough sensors for each source to have its own."""
    most = study.question.sensors if study.question.sensors < np.inf else len(study.sources) * study.redundancy
    prices = np.sort(study.sensors.cost[study.sensors.permitted & ~study.sensors.fixed])[::-1]
    return fixed_cost(study) + float(prices[: int(most)].sum())


def _extended(designs: list[Design], design: Design) -> list[Design]:
    """A budget that buys nothing better than a smaller one adds no point."""
    if design.risk is None or design.reasons or (designs and design.risk >= known(designs[-1].risk) - SAME_RISK):
        return designs
    return [cheaper for cheaper in designs if known(cheaper.cost) < known(design.cost)] + [design]


def _frontier(designs: list[Design], interrupted: bool) -> Frontier:
    notices = (*designs[-1].notices, *["The frontier was interrupted before its end."] * interrupted)
    return Frontier(points=(*designs[:-1], replace(designs[-1], notices=notices)), knee=_knee(designs))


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
