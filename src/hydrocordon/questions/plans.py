"""Solving one study for many budgets, as a frontier and its phases do. Every search shares what the others learned."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from hydrocordon.basics.arrays import Mask
from hydrocordon.model.design import Design, known
from hydrocordon.model.prices import Devices, Prices
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import INTERRUPTED, RISK_PROVED, Disagreement, fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.budget import BudgetSolver, idle_valves, is_draft
from hydrocordon.questions.sensors import SensorsSolver
from hydrocordon.questions.solver import Solver

_LEAST_SCORINGS = 2.5  # a search that has less time than so many scorings on all events can try nothing


class Between(NamedTuple):
    """A design must hold all of one set of devices, and none outside another."""

    holds: Devices
    within: Devices


class Planner(ABC):
    """What a frontier needs of a solver, whether it counts risk or a measure of harm."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.interrupted = False
        self.anywhere = Between(fixed_devices(study), Devices(study.sensors.permitted, study.valves.permitted))

    @abstractmethod
    def solve(
        self,
        budget: float,
        seconds: float,
        starts: Sequence[Design],
        between: Between | None = None,
        bound: bool = True,
    ) -> Design:
        """The best design that is found in the time. Without `bound`, all of that time goes into the design itself."""

    def judged(self, design: Design, keeping: Collection[str] = ()) -> Design:
        """The design by the independent assessment, if `solve` gave only a draft.

        Valves that no alarm shuts are then left out, but for those in `keeping`.
        """
        return design

    @abstractmethod
    def finished(self, design: Design, appraised: bool) -> Design:
        """The design with all that only a final one needs, and if `appraised` with its purchases."""

    def devices(self, design: Design) -> Devices:
        """A design's devices as masks."""
        return devices_of(self.study.network, design)

    def study_for(self, budget: float, between: Between | None = None) -> Study:
        """The study for another budget, and with its sites narrowed."""
        study = self.study.changed(budget=budget)
        if between is None:
            return study
        sensors = _narrowed(study.sensors, between.holds.sensors, between.within.sensors)
        return replace(
            study, sensors=sensors, valves=_narrowed(study.valves, between.holds.valves, between.within.valves)
        )


class RiskPlanner(Planner):
    """For sensors and valves together."""

    def __init__(self, solver: BudgetSolver, budgets: int) -> None:
        super().__init__(solver.study)
        self.solver = solver
        self.search = Search(solver.events, budgets)
        self._judged: dict[tuple[tuple[str, ...], tuple[str, ...]], Design] = {}  # by sensors and valves

    def solve(
        self,
        budget: float,
        seconds: float,
        starts: Sequence[Design],
        between: Between | None = None,
        bound: bool = True,
    ) -> Design:
        solver = self.solver.under(self.study_for(budget, between))
        design = self.solve_with(solver, seconds, starts, bound)
        if between is not None and design.cost is not None and self.study.must_detect:
            # Fewer sites can detect fewer events, which must not excuse a design from the deadline.
            judged = self.solver.under(self.study_for(budget)).judge(self.devices(design))
            return judged if judged.reasons else design
        return design

    def solve_with(self, solver: BudgetSolver, seconds: float, starts: Sequence[Design], bound: bool = True) -> Design:
        """As `solve`, for a solver with limits of its own."""
        clock = Clock(max(seconds, _LEAST_SCORINGS * self.search.scoring_seconds))
        design = solver.search_with(self.search, clock, [self.devices(start) for start in starts], bound)
        self.interrupted = self.search.interrupted
        return design

    def judged(self, design: Design, keeping: Collection[str] = ()) -> Design:
        if not is_draft(design):
            return design
        judged = self._judge(design)
        idle = idle_valves(self.study, judged).difference(keeping)
        if idle:
            judged = self._judge(replace(design, valves=tuple(valve for valve in design.valves if valve not in idle)))
        if judged.reasons:
            raise Disagreement(f"The optimiser's design failed the independent check: {judged.reasons[0]}")
        notices = tuple(dict.fromkeys([*design.notices, *judged.notices]))
        return with_bound(replace(judged, settings=design.settings, notices=notices), design.bound or 0.0)

    def _judge(self, draft: Design) -> Design:
        key = (draft.sensors, draft.valves)
        if key not in self._judged:
            self._judged[key] = self.solver.under(self.study_for(known(draft.cost))).judge(self.devices(draft))
        return self._judged[key]

    def finished(self, design: Design, appraised: bool) -> Design:
        solver = self.solver.under(self.study.changed(budget=design.settings.budget))
        design = solver.with_own_areas(design)
        return solver.with_purchases(design, self.search) if appraised else design


class HarmPlanner(Planner):
    """For sensors alone, by a measure of harm. Its searches take no starts, and always find their bounds."""

    def __init__(self, solver: SensorsSolver) -> None:
        super().__init__(solver.study)
        self.solver = solver

    def solve(
        self,
        budget: float,
        seconds: float,
        starts: Sequence[Design],
        between: Between | None = None,
        bound: bool = True,
    ) -> Design:
        design = self.solver.design_within(self.study_for(budget, between), seconds)
        self.interrupted |= INTERRUPTED in design.notices
        return design

    def finished(self, design: Design, appraised: bool) -> Design:
        return self.solver.appraised(self.study_for(known(design.settings.budget)), design) if appraised else design


def planner_for(solver: Solver, budgets: int) -> Planner:
    """The planner for a solver that has a budget. `budgets` is how many will share the time limit."""
    if isinstance(solver, SensorsSolver):
        return HarmPlanner(solver)
    assert isinstance(solver, BudgetSolver)
    return RiskPlanner(solver, budgets)


def with_proof_of(design: Design, alone: Design) -> Design:
    """The design with the budget and the bound of one that was solved for its budget alone."""
    if (design.sensors, design.valves) == (alone.sensors, alone.valves):
        return alone
    design = replace(design, settings=alone.settings, status="feasible")
    if design.sample and alone.sample:
        design = replace(design, sample=replace(design.sample, bound=alone.sample.bound))
    if alone.bound is None:  # it is known only on a sample
        gap = None
        if design.sample and design.sample.risk and design.sample.bound is not None:
            gap = max(1 - design.sample.bound / design.sample.risk, 0.0)
        return replace(design, bound=None, gap=gap)
    return with_bound(design, alone.bound)


def with_bound(design: Design, bound: float) -> Design:
    """The design with a bound that was proved for its budget, or for a larger one."""
    if is_draft(design):
        return replace(design, bound=bound)
    risk = known(design.risk)
    if bound > risk + RISK_PROVED:  # with a sensor's limit, it can rest on an alarm that was timed too late
        bound = 0.0
    if risk <= bound + RISK_PROVED:
        return replace(design, status="optimal", bound=risk, gap=0.0)
    return replace(design, status="feasible", bound=bound, gap=1 - bound / risk)


def open_gap(design: Design) -> float:
    """The share of its risk that a design's bound leaves in doubt. It holds for a draft too."""
    risk = known(design.risk)
    bound = design.bound or 0.0
    return 0.0 if design.status == "optimal" or risk <= bound + RISK_PROVED else 1 - bound / risk


def _narrowed(sites: Prices, holds: Mask, within: Mask) -> Prices:
    return replace(sites, fixed=sites.fixed | holds, permitted=(sites.permitted & within) | sites.fixed | holds)
