"""The routes under a budget: one design, or the frontier of risk against cost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.errors import InputError
from hydrocordon.model.prices import Devices
from hydrocordon.model.select import literal
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.budget.sequential import solve_sequentially
from hydrocordon.optimize.containment import contain
from hydrocordon.optimize.formulation import Outcome, fixed_cost
from hydrocordon.optimize.solver import Clock
from hydrocordon.workflow.fitting import find_devices
from hydrocordon.workflow.results import with_proof
from hydrocordon.workflow.stage import Stage

_TOLERATED = 0.02  # rise in risk, as a share of it


def design_for_budget(stage: Stage, before: Design | None) -> Design:
    """`before` is the design for the same problem with fewer observations from EPANET."""
    study, search = stage.events.study, Search(stage.events)
    starts = [] if before is None else [_devices(study, before)]
    if before is not None and before.status != "optimal":
        # Another search would move many devices and bring new surprises. Wider cordons mend a small one.
        kept = stage.assessed(starts[0])
        if not kept.reasons and (kept.risk or 0) <= (1 + _TOLERATED) * (before.risk or 0):
            return with_proof(kept, Outcome(starts[0], min(before.bound or 0, kept.risk or 0), proved=False))
    return _solve(stage, search, study, Clock(study.problem.time_limit), starts)


def _devices(study: Study, design: Design) -> Devices:
    return find_devices(study.network, literal(design.sensors), literal(design.valves))


def _solve(stage: Stage, search: Search, study: Study, clock: Clock, starts: Sequence[Devices]) -> Design:
    blank = replace(stage.blank, settings=study.problem)
    if study.problem.sequential:
        outcome = solve_sequentially(search, study, clock)
    else:
        outcome = search.solve(study, clock, starts)
    if outcome.devices is None:
        return replace(blank, reasons=outcome.notices)
    return replace(stage, events=stage.events.under(study), blank=blank).proved(outcome)


def trace_frontier(stage: Stage, points: int, to_containment: bool) -> Frontier:
    """The time limit is for all the searches together."""
    study, starts = stage.events.study, []
    if stage.limits.too_late:
        raise InputError(*stage.limits.too_late)
    top = study.problem.budget or 0.0
    if to_containment:
        if not stage.protected.any():
            raise InputError(
                "No consumer can be protected from every source, so the frontier needs --budget as its end."
            )
        full = contain(stage.events, stage.protected, Clock(study.problem.time_limit)).devices
        assert full is not None
        top, starts = study.cost(full), [full]
    search, budgets, left = Search(stage.events), _budgets(study, top, points), study.problem.time_limit or 60.0
    designs: list[Design] = []
    for at, budget in enumerate(budgets):
        its = replace(study, problem=replace(study.problem, budget=budget))
        clock = Clock(left / (len(budgets) - at))
        design = _solve(stage, search, its, clock, starts)
        left -= left / (len(budgets) - at) - clock.left()
        # A budget that buys nothing better than a smaller one adds no point.
        if design.risk is not None and (not designs or design.risk < (designs[-1].risk or 0) - SAME_RISK):
            designs = [cheaper for cheaper in designs if (cheaper.cost or 0) < (design.cost or 0)] + [design]
            starts.append(_devices(study, design))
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
    prices = np.concatenate([its.cost[its.permitted] for its in (study.sensors, study.valves)])
    if (prices % 1 == 0).all():  # nothing can be bought with a fraction
        budgets = np.floor(budgets * (1 + 1e-14))  # undoes the rounding of the steps, and overspends no budget
    return np.unique(budgets).tolist()


def _knee(designs: Sequence[Design]) -> int:
    """The point furthest below the straight line between the ends; the last if none is below it."""
    cost, risk = np.array([(design.cost, design.risk) for design in designs], float).T
    below = np.interp(cost, cost[[0, -1]], risk[[0, -1]]) - risk
    return int(below.argmax()) if below.max() > SAME_RISK else len(designs) - 1
