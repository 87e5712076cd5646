"""Risk against cost: the best design at each of several budgets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.model.design import Design, Frontier, known
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import INTERRUPTED, fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.budget import BudgetSolver
from hydrocordon.questions.sensors import SensorsSolver
from hydrocordon.questions.solver import Solver

_SENSORS_ALONE_SHARE = 1 / 3  # of a point's time, for the curve without valves
_STEP_ROUNDING = 1e-14  # as a share of a budget: undoes the rounding of the steps, and overspends no budget


def trace_frontier(solver: Solver, points: int, to_containment: bool) -> Frontier:
    """Solve for up to `points` budgets, all within the one time limit.

    The last is the study's own budget, or with `to_containment` as much as is worth spending.
    """
    if isinstance(solver, SensorsSolver):
        return _harm_frontier(solver, points, to_containment)
    assert isinstance(solver, BudgetSolver)
    return _risk_frontier(solver, points, to_containment)


def _risk_frontier(solver: BudgetSolver, points: int, to_containment: bool) -> Frontier:
    """The frontier of sensors and valves. With a notice not to drink, that of sensors alone is traced beside it."""
    study = solver.study
    if solver.unavoidable.too_late:
        raise InputError(*solver.unavoidable.too_late)
    top, starts = _top_budget(solver, to_containment)
    budgets = _budgets(study, top, points)
    required_valves = int((study.valves.fixed & ~study.valves.existing).sum())
    valve_sites_left = bool((study.valves.permitted & ~study.valves.fixed).any())
    can_add_valves = study.question.valves > required_valves and valve_sites_left
    has_two_curves = study.question.notice < np.inf and can_add_valves

    search = Search(solver.events, len(budgets))
    designs: list[Design] = []
    sensors_alone: list[Design] = []
    time_left = study.time_limit
    for done, budget in enumerate(budgets):
        seconds = time_left / (len(budgets) - done)
        clock = Clock(seconds)
        if has_two_curves:
            without_valves = solver.within(budget=budget, max_valves=required_valves)
            its_clock = Clock(_SENSORS_ALONE_SHARE * seconds, clock)
            _add_point(
                sensors_alone, without_valves.search_with(search, its_clock, _last_devices(study, sensors_alone))
            )
        rivals = _last_devices(study, sensors_alone)
        design = solver.within(budget=budget).search_with(search, clock, [*rivals, *starts], rivals)
        time_left -= seconds - clock.left()
        if _add_point(designs, design):
            starts.append(devices_of(study.network, design))
        if search.interrupted:
            break
    if not designs:
        raise InputError(*design.reasons)
    return replace(_frontier(designs, search.interrupted), sensors_alone=tuple(sensors_alone))


def _harm_frontier(solver: SensorsSolver, points: int, unlimited: bool) -> Frontier:
    """The frontier of sensors alone, by a measure of harm."""
    study = solver.study
    top = _cost_of_enough_sensors(study) if unlimited else study.question.cost
    budgets = _budgets(study, top, points)
    designs: list[Design] = []
    interrupted = False
    for budget in budgets:
        design = solver.design_within(study.changed(budget=budget), study.time_limit / len(budgets))
        _add_point(designs, design)
        interrupted = INTERRUPTED in design.notices
        if interrupted:
            break
    return _frontier(designs, interrupted)


def _top_budget(solver: BudgetSolver, to_containment: bool) -> tuple[float, list[Devices]]:
    """The frontier's last budget, and any devices found on the way, from which the searches may start."""
    study = solver.study
    if not to_containment:
        return study.question.cost, []
    if study.question.valves == 0 and study.question.notice < np.inf:
        return _cost_of_enough_sensors(study), []
    if not solver.protected.any():
        raise InputError(
            "No consumer can be protected from every entry point, so the frontier needs --budget as its end."
        )
    containment = solver.containment()
    return study.cost(containment), [containment]


def _cost_of_enough_sensors(study: Study[Budget]) -> float:
    """The most that --max-sensors can cost, or else enough sensors for each source to have its own."""
    most = study.question.sensors
    if most == np.inf:
        most = len(study.sources) * study.sensors_needed
    for_sale = study.sensors.permitted & ~study.sensors.fixed
    dearest_first = np.sort(study.sensors.cost[for_sale])[::-1]
    return fixed_cost(study) + float(dearest_first[: int(most)].sum())


def _budgets(study: Study, top: float, points: int) -> list[float]:
    """Even steps from the cost of the devices that every design has, up to `top`."""
    least = fixed_cost(study)
    budgets = np.linspace(least, max(top, least), points)
    prices = np.concatenate([sites.cost[sites.permitted] for sites in (study.sensors, study.valves)])
    if (prices % 1 == 0).all():  # nothing can be bought with a fraction
        budgets = np.floor(budgets * (1 + _STEP_ROUNDING))
    return np.unique(budgets).tolist()


def _add_point(curve: list[Design], design: Design) -> bool:
    """Add the design to the curve if it lowers the risk, and say whether it did. Points that are no cheaper go."""
    if design.risk is None or design.reasons:
        return False
    if curve and design.risk >= known(curve[-1].risk) - SAME_RISK:
        return False
    curve[:] = [point for point in curve if known(point.cost) < known(design.cost)]
    curve.append(design)
    return True


def _last_devices(study: Study, curve: list[Design]) -> list[Devices]:
    """The devices of the curve's last point, as a list that is empty if the curve is."""
    return [devices_of(study.network, design) for design in curve[-1:]]


def _frontier(designs: list[Design], interrupted: bool) -> Frontier:
    last = designs[-1]
    if interrupted:
        last = replace(last, notices=(*last.notices, "The frontier was interrupted before its end."))
    return Frontier(points=(*designs[:-1], last), knee=_knee(designs))


def _knee(designs: Sequence[Design]) -> int:
    """The point furthest below the straight line between the ends; the last if none is below it."""
    cost = np.array([design.cost for design in designs], float)
    risk = np.array([design.risk for design in designs], float)
    ends = [0, -1]
    below_line = np.interp(cost, cost[ends], risk[ends]) - risk
    if below_line.max() > SAME_RISK:
        return int(below_line.argmax())
    return len(designs) - 1
