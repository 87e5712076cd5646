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

_TOLERATED_RISE = 0.02  # in an earlier design's risk, as a share of it, before its devices are given up


class BudgetSolver(TimedSolver):
    """Answers the question of a budget: how much can this money protect?"""

    study: Study[Budget]

    def optimise(self, before: Design | None) -> Design:
        """Search for the least risk, unless the devices of the design `before` still do nearly as well as they did."""
        starts = []
        if before is not None:
            devices = devices_of(self.study.network, before)
            kept = self._if_still_good(before, devices)
            if kept is not None:
                return kept
            starts.append(devices)
        return self.search_with(Search(self.events), Clock(self.study.time_limit), starts)

    def search_with(
        self, search: Search, clock: Clock, starts: Sequence[Devices], rivals: Sequence[Devices] = ()
    ) -> Design:
        """Run a search from these starts. The result is no worse than any of the `rivals`, which must be affordable."""
        study = self.study
        outcome = solve_sequentially(search, study, clock) if study.sequential else search.solve(study, clock, starts)
        if outcome.devices is None:
            return replace(self.blank, reasons=outcome.notices)
        design = self.evaluate(outcome.devices)
        if not study.sequential and known(design.risk) > outcome.bound + RISK_PROVED:
            design = self._best_with_rivals(design, search, rivals)
        risk = known(design.risk)
        if study.dose and outcome.bound > risk + RISK_PROVED:
            # The bound rests on an alarm that was timed later than the assessment could show it to be.
            outcome = replace(outcome, bound=0.0, proved=False)
        return with_proof(design, outcome, risk, RISK_PROVED)

    def within(self, **limits: float) -> "BudgetSolver":
        """A solver for another budget, which shares this one's events and what it found to be unavoidable."""
        study = self.study.changed(**limits)
        other = type(self)(self.events.under(study), self.supply)
        other.unavoidable = self.unavoidable
        other.blank = replace(self.blank, settings=study.settings)
        return other

    def containment(self) -> Devices:
        """The cheapest devices that contain every event, at which a frontier ends."""
        return contain(self.events, self.protected, Clock(self.study.time_limit)).found

    def assess(self, devices: Devices) -> Assessment:
        """Judge the risk that the devices leave, and whether they are affordable."""
        return assess_budget(self.events, devices)

    def write_up(self, blank: Design, devices: Devices, assessment: Assessment) -> Design:
        """As for any timed question, and with whom to warn and the risk with nothing shut."""
        design = self.with_warnings(super().write_up(blank, devices, assessment))
        reach = np.array([self.events.reach_weight(source) for source in self.study.sources.tolist()])
        return replace(design, baseline_risk=self.study.risk(reach))

    def with_warnings(self, design: Design) -> Design:
        """The design with whom to warn on each alarm, if the problem has a notice not to drink."""
        if self.study.question.notice == np.inf:
            return design
        return with_warnings(self.study, design, self.events.ever_reached)

    def _if_still_good(self, before: Design, devices: Devices) -> Design | None:
        """An earlier design's devices assessed afresh, if what was learned since has hardly raised their risk.

        Another search would move many devices and bring new surprises. Wider cordons mend a small one.
        """
        if before.status == "optimal":
            return None
        design = self.evaluate(devices)
        risk = known(design.risk)
        if design.reasons or risk > (1 + _TOLERATED_RISE) * known(before.risk):
            return None
        bound = 0.0 if before.bound is None else min(before.bound, risk)
        return with_proof(design, Outcome(devices, bound, proved=False), risk, RISK_PROVED)

    def _best_with_rivals(self, design: Design, search: Search, rivals: Sequence[Devices]) -> Design:
        """The least risky of this design, the rivals, and the design that --sequential would give."""
        risk = known(design.risk)
        promising = [rival for rival in rivals if search.bound_of(self.study, rival) < risk]
        sequential = sequential_rival(search, self.study, risk)
        if sequential is not None:
            promising.append(sequential)
        designs = [design, *map(self.evaluate, promising)]
        return min(designs, key=lambda one: known(one.risk))
