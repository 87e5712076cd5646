"""The design of least risk for a budget."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.checks.budget import assess_budget
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.playbook import with_warnings
from hydrocordon.model.design import Design, known
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.budget.sequential import sequential_rival, solve_sequentially
from hydrocordon.optimize.containment import contain
from hydrocordon.optimize.formulation import RISK_PROVED, Outcome
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.solver import with_proof
from hydrocordon.questions.timed import TimedSolver

_TOLERATED = 0.02  # rise in risk, as a share of it


class BudgetSolver(TimedSolver):
    study: Study[Budget]

    def optimise(self, before: Design | None) -> Design:
        starts = [] if before is None else [devices_of(self.study.network, before)]
        if before is not None and before.status != "optimal":
            # Another search would move many devices and bring new surprises. Wider cordons mend a small one.
            kept = self.evaluate(starts[0])
            if not kept.reasons and (risk := known(kept.risk)) <= (1 + _TOLERATED) * known(before.risk):
                outcome = Outcome(starts[0], 0.0 if before.bound is None else min(before.bound, risk), proved=False)
                return with_proof(kept, outcome, risk, RISK_PROVED)
        return self.search_with(Search(self.events), Clock(self.study.time_limit), starts)

    def search_with(
        self, search: Search, clock: Clock, starts: Sequence[Devices], rivals: Sequence[Devices] = ()
    ) -> Design:
        """The result is no worse than any of the `rivals`, which must be affordable."""
        study = self.study
        outcome = solve_sequentially(search, study, clock) if study.sequential else search.solve(study, clock, starts)
        if outcome.devices is None:
            return replace(self.blank, reasons=outcome.notices)
        design = self.evaluate(outcome.devices)
        if not study.sequential and (risk := known(design.risk)) > outcome.bound + RISK_PROVED:
            rivals = [rival for rival in rivals if search.floor(study, rival) < risk]
            others = map(self.evaluate, filter(None, [*rivals, sequential_rival(search, study, risk)]))
            design = min([design, *others], key=lambda one: known(one.risk))
        if study.dose and outcome.bound > known(design.risk) + RISK_PROVED:
            # The bound rests on an alarm that was timed later than the assessment could show it to be.
            outcome = replace(outcome, bound=0.0, proved=False)
        return with_proof(design, outcome, known(design.risk), RISK_PROVED)

    def within(self, **limits: float) -> "BudgetSolver":
        """The same events and the same unavoidable consumers, for another budget."""
        other = type(self)(self.events.under(self.study.changed(**limits)), self.supply)
        other.limits, other.blank = self.limits, replace(self.blank, settings=other.study.settings)
        return other

    def containment(self) -> Devices:
        """The devices at which a frontier ends."""
        return contain(self.events, self.protected, Clock(self.study.time_limit)).found

    def assess(self, devices: Devices) -> Assessment:
        return assess_budget(self.events, devices)

    def evaluate(self, devices: Devices) -> Design:
        design, reach = super().evaluate(devices), map(self.events.reach_weight, self.study.sources.tolist())
        return replace(self.with_warnings(design), baseline_risk=self.study.risk(np.fromiter(reach, float)))

    def with_warnings(self, design: Design) -> Design:
        noticed = self.study.question.notice < np.inf
        return with_warnings(self.study, design, self.events.ever_reached) if noticed else design
