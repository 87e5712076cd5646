"""Risk against cost: the best design at each of several budgets."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.model.design import Design, Frontier, known
from hydrocordon.model.question import Budget
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.budget import BudgetSolver
from hydrocordon.questions.phases import PhasePlanner
from hydrocordon.questions.plans import Planner, RiskPlanner, open_gap, planner_for, with_bound, with_proof_of
from hydrocordon.questions.solver import Solver, with_devices

OnPoint = Callable[[Frontier], None]

# Shares of the time that is left.
_NAMED_SHARE = 0.3  # for the budget that the user named, unless an even share is more
_FIRST_PASS_SHARE = 0.65  # for the other budgets, each with its bound. The rest improves them from their neighbours
_SENSORS_ALONE_SHARE = 1 / 4  # of a point's time, for the curve without valves
_WORTH_JUDGING = 0.002  # a smaller gain in risk is within the search's noise
_STEP_ROUNDING = 1e-14  # as a share of a budget: undoes the rounding of the steps, and overspends no budget
_INTERRUPTED = "The frontier was interrupted before its end."


def trace_frontier(solver: Solver, points: int, to_containment: bool, on_point: OnPoint) -> Frontier:
    """Solve for up to `points` budgets, all within the one time limit.

    The last is the study's own budget, or with `to_containment` as much as is worth spending.
    """
    _check_deadline(solver)
    top, containment = _top_budget(solver, to_containment)
    budgets = _budgets(solver.study, top, points)
    planner = planner_for(solver, len(budgets))
    return _until_stopped(_CurvePlanner(planner, budgets, containment, not to_containment, on_point))


def plan_phases(solver: Solver, totals: Sequence[float], on_point: OnPoint) -> Frontier:
    """Solve for rising totals, so that each design holds the one before."""
    _check_deadline(solver)
    return _until_stopped(PhasePlanner(planner_for(solver, len(totals)), totals, on_point))


def _check_deadline(solver: Solver) -> None:
    if isinstance(solver, BudgetSolver) and solver.unavoidable.too_late:
        raise InputError(*solver.unavoidable.too_late)


def _until_stopped(work: "_CurvePlanner | PhasePlanner") -> Frontier:
    """After Ctrl-C, the points that were found are the result."""
    try:
        work.run()
    except KeyboardInterrupt:
        if work.frontier is None:
            raise
    frontier = work.frontier
    if frontier is None:
        raise KeyboardInterrupt
    if frontier.complete:
        return frontier
    *others, last = frontier.points
    return replace(frontier, points=(*others, replace(last, notices=(*last.notices, _INTERRUPTED))))


class _CurvePlanner:
    """Finds the points within one time limit. `frontier` is always the curve so far, or None."""

    def __init__(
        self, planner: Planner, budgets: list[float], starts: list[Design], is_named: bool, on_point: OnPoint
    ) -> None:
        """`is_named` says that the last budget is the user's own. `starts` are designs worth trying."""
        self.frontier: Frontier | None = None
        self._planner = planner
        self._budgets = budgets
        self._starts = starts
        self._is_named = is_named
        self._on_point = on_point
        self._time_left = planner.study.time_limit
        self._solved: dict[float, Design] = {}  # by budget, with its bound
        self._without_valves: list[Design] = []
        self._reasons: tuple[str, ...] = ()

    def run(self) -> None:
        """Work until the curve is complete, or until Ctrl-C ends a search."""
        planner = self._planner
        least, *rest = self._budgets
        # The two ends come first, so that a stopped run has its answer, and the others have neighbours to start from.
        self._solve(least, self._time_left / len(self._budgets))
        if rest and not planner.interrupted:
            self._solve(rest[-1], self._time_left * max(_NAMED_SHARE if self._is_named else 0, 1 / len(rest)))
        between = rest[:-1]
        seconds = _FIRST_PASS_SHARE * self._time_left / max(len(between), 1)
        for budget in between:
            if not planner.interrupted:
                self._solve(budget, seconds)
        self._improve()
        if planner.interrupted:
            return
        if self.frontier is None:
            raise InputError(*self._reasons)
        shown = self.frontier.shown
        points = [planner.finished(point, appraised=at == shown) for at, point in enumerate(self.frontier.points)]
        self.frontier = replace(self.frontier, points=tuple(points), complete=True)

    def _solve(self, budget: float, seconds: float) -> None:
        planner = self._planner
        clock = Clock(seconds)
        required_valves = _valves_without_a_choice(planner)
        if required_valves is not None and isinstance(planner, RiskPlanner):
            solver = planner.solver.under(planner.study.changed(budget=budget, max_valves=required_valves))
            alone = planner.solve_with(solver, _SENSORS_ALONE_SHARE * seconds, self._without_valves[-1:])
            if not alone.reasons:
                self._without_valves.append(planner.judged(alone))
        design = planner.solve(budget, clock.left(), self._neighbours(budget))
        self._time_left -= seconds - clock.left()
        if design.reasons:
            self._reasons = design.reasons
        else:
            self._solved[budget] = planner.judged(design)
            self._publish()

    def _improve(self) -> None:
        """Search again for each design that is not proved, from the dearest down, now that it has both neighbours."""
        planner = self._planner
        if not isinstance(planner, RiskPlanner) or planner.study.sequential:
            return
        gap = planner.study.question.gap
        unproved = [budget for budget, design in self._solved.items() if open_gap(design) > gap]
        for done, budget in enumerate(sorted(unproved, reverse=True)):
            seconds = self._time_left / (len(unproved) - done)
            if planner.interrupted:
                return
            clock = Clock(seconds)
            design = planner.solve(budget, seconds, self._neighbours(budget), bound=False)
            self._time_left -= seconds - clock.left()
            before = self._solved[budget]
            if design.reasons or known(design.risk) > (1 - _WORTH_JUDGING) * known(before.risk):
                continue
            design = planner.judged(with_proof_of(design, before))
            if known(design.risk) < known(before.risk):
                self._solved[budget] = design
                self._publish()

    def _neighbours(self, budget: float) -> list[Design]:
        """The designs to start from: those of this budget and of the nearest on either side."""
        lower = [other for other in self._solved if other < budget]
        higher = [other for other in self._solved if other > budget]
        budgets = [min(higher, default=None), max(lower, default=None), budget]
        neighbours = [self._solved[other] for other in budgets if other in self._solved]
        return [*self._starts, *self._without_valves[-1:], *neighbours]

    def _publish(self) -> None:
        """Put the curve together from all that has been found."""
        found = [*self._solved.values(), *self._without_valves]
        points = _curve([self._best_for(budget, found) for budget in sorted(self._solved)])
        answer = None
        if self._is_named and self._budgets[-1] in self._solved:
            # Where the last of the money buys nothing more, the last point still speaks of all of it.
            points[-1] = with_proof_of(points[-1], self._best_for(self._budgets[-1], found))
            answer = len(points) - 1
        self.frontier = Frontier(
            points=tuple(points),
            knee=_knee(points),
            sensors_alone=tuple(self._sensors_alone(points)),
            answer=answer,
            complete=False,
        )
        self._on_point(self.frontier)

    def _best_for(self, budget: float, found: list[Design]) -> Design:
        """The best design that this budget can buy. A bound for a larger budget holds for it too."""
        own = self._solved[budget]
        study = self._planner.study_for(budget)
        affordable = [design for design in found if study.affordable(self._planner.devices(design))]
        better = [design for design in affordable if known(design.risk) < known(own.risk) - SAME_RISK]
        best = with_proof_of(min(better, key=lambda design: known(design.risk), default=own), own)
        if best.bound is None:
            return best
        bound = max(design.bound or 0.0 for other, design in self._solved.items() if other >= budget)
        return with_bound(best, bound) if bound > best.bound else best

    def _sensors_alone(self, points: list[Design]) -> list[Design]:
        """The curve without valves. A point that bought none is on it too, so that valves get no credit for it."""
        if not self._without_valves:
            return []
        valves = self._without_valves[0].valves
        designs = [*self._without_valves, *(point for point in points if point.valves == valves)]
        return _curve(sorted(designs, key=lambda design: (design.cost, design.risk)))


def _valves_without_a_choice(planner: Planner) -> int | None:
    """With a notice, sensors alone get a curve too. This is its --max-valves, or None if there is no such curve."""
    study = planner.study
    required = int((study.valves.fixed & ~study.valves.existing).sum())
    can_add_valves = study.question.valves > required and (study.valves.permitted & ~study.valves.fixed).any()
    return required if study.question.notice < np.inf and can_add_valves else None


def _top_budget(solver: Solver, to_containment: bool) -> tuple[float, list[Design]]:
    """The frontier's last budget, and any design found on the way, from which the searches may start."""
    study = solver.study
    if not to_containment:
        return study.question.cost, []
    if not isinstance(solver, BudgetSolver) or (study.question.valves == 0 and study.question.notice < np.inf):
        return _cost_of_enough_sensors(study), []
    if not solver.protected.any():
        raise InputError(
            "No consumer can be protected from every entry point, so the frontier needs --budget as its end."
        )
    containment = with_devices(solver.blank, study, solver.containment(), faults=())
    return known(containment.cost), [containment]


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


def _curve(designs: Sequence[Design]) -> list[Design]:
    """Of designs in order of budget, those that lower the risk, without any that a later one beats at no more cost."""
    curve: list[Design] = []
    for design in designs:
        if not curve or known(design.risk) < known(curve[-1].risk) - SAME_RISK:
            curve = [point for point in curve if known(point.cost) < known(design.cost)]
            curve.append(design)
    return curve


def _knee(designs: Sequence[Design]) -> int:
    """The point furthest below the straight line between the ends; the last if none is below it."""
    cost = np.array([design.cost for design in designs], float)
    risk = np.array([design.risk for design in designs], float)
    ends = [0, -1]
    below_line = np.interp(cost, cost[ends], risk[ends]) - risk
    if below_line.max() > SAME_RISK:
        return int(below_line.argmax())
    return len(designs) - 1
