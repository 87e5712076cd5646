"""The design of least risk for a budget."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from hydrocordon.basics.arrays import mask_of
from hydrocordon.checks.budget import assess_budget
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.own_areas import with_own_areas
from hydrocordon.checks.playbook import with_warnings
from hydrocordon.checks.stuck import with_stuck_valves
from hydrocordon.model.design import Design, known, with_supply
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.program import MOST_PAIRS
from hydrocordon.optimize.budget.search import DeviceRisks, Search
from hydrocordon.optimize.budget.sequential import sequential_rival, solve_sequentially
from hydrocordon.optimize.containment import contain
from hydrocordon.optimize.formulation import RISK_PROVED, Outcome, fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.purchases import equally_good, with_purchases
from hydrocordon.questions.solver import with_devices, with_proof
from hydrocordon.questions.timed import TimedSolver

_MOST_EQUALS = 12  # designs that are assessed in the search for smaller rows
_TOLERATED_RISE = 0.02  # in an earlier design's risk, as a share of it, before its devices are given up


class BudgetSolver(TimedSolver):
    """Answers the question of a budget: how much can this money protect?"""

    study: Study[Budget]

    _search: Search | None = None  # the last one, whose sample can also appraise the devices

    def optimise(self, before: Design | None) -> Design:
        """Search for the least risk, unless the devices of the design `before` still do nearly as well as they did."""
        starts = []
        if before is not None:
            devices = devices_of(self.study.network, before)
            kept = self._if_still_good(before, devices)
            if kept is not None:
                return kept
            starts.append(devices)
        self._search = Search(self.events)
        design = self.search_with(self._search, Clock(self.study.time_limit), starts)
        if self._search.interrupted or design.status == "infeasible":
            return design
        return self._with_smallest_rows(self.with_own_areas(design), self._search)

    def search_with(self, search: Search, clock: Clock, starts: Sequence[Devices], bound: bool = True) -> Design:
        """Run a search from these starts. Without `bound`, it spends no time on proving how good its design is.

        A search that is one of many gives a draft, since most are only compared. See `is_draft`.
        """
        study = self.study
        if not _can_buy_anything(study) and not study.must_detect:
            design = self.judge(fixed_devices(study))
            only_design = Outcome(fixed_devices(study), known(design.risk), proved=True)
            return with_proof(design, only_design, known(design.risk), RISK_PROVED)
        if study.sequential:
            outcome = solve_sequentially(search, study, clock)
        else:
            outcome = search.solve(study, clock, starts, bound)
        if outcome.devices is None:
            return replace(self.blank, reasons=outcome.notices)
        if search.budgets > 1 and outcome.risk is not None and not study.must_detect:
            draft = with_devices(self.blank, study, outcome.devices, faults=())
            return replace(draft, risk=outcome.risk, bound=outcome.bound, notices=(*draft.notices, *outcome.notices))
        design = self.judge(outcome.devices)
        if bound and not study.sequential and known(design.risk) > outcome.bound + RISK_PROVED:
            design = self._no_worse_than_sequential(design, search)
        idle = idle_valves(study, design)
        if idle and not study.keeps_supply:  # with rules on supply, such a valve may serve in the next round
            used = tuple(valve for valve in design.valves if valve not in idle)
            design = self.judge(devices_of(study.network, replace(design, valves=used)))
        risk = known(design.risk)
        if study.dose and outcome.bound > risk + RISK_PROVED:
            # The bound rests on an alarm that was timed later than the assessment could show it to be.
            outcome = replace(outcome, bound=0.0, proved=False)
        return with_proof(design, outcome, risk, RISK_PROVED)

    def under(self, study: Study[Budget]) -> "BudgetSolver":
        """A solver for another budget or for fewer sites, which shares all that this one has worked out."""
        other = type(self)(self.events.under(study), self.supply)
        other.unavoidable = self.unavoidable
        other.risk_today = self.risk_today
        other.blank = replace(self.blank, settings=study.settings)
        return other

    def judge(self, devices: Devices) -> Design:
        """As `evaluate`, but each row seals the whole cordons of its sources. That will do for comparing designs."""
        return super().evaluate(devices)

    def evaluate(self, devices: Devices) -> Design:
        return self.with_own_areas(self.judge(devices))

    def with_own_areas(self, design: Design) -> Design:
        """The design with each row cut down to what its own events need."""
        design = with_stuck_valves(self.study, with_own_areas(self.events, design))
        return with_supply(design, (), {})

    def with_purchases(self, design: Design, search: Search | None = None) -> Design:
        """The design with what each new device adds, and with its other sites. The rules on supply are left aside."""
        study = self.study
        search = search or self._search or Search(self.events)
        if design.cost is None or design.status == "infeasible" or search.interrupted:
            return design
        risks = DeviceRisks(search, study)
        return with_purchases(study, design, risks.estimate, risks.exact if search.pairs <= MOST_PAIRS else None)

    @cached_property
    def risk_today(self) -> float:
        """The risk with the existing devices alone."""
        study = self.study
        if not study.sensors.existing.any() and not study.valves.existing.any() and study.question.notice == np.inf:
            return self._risk_with_nothing_shut()
        return min(self.assess(Devices(study.sensors.existing, study.valves.existing)).risk, 1.0)

    def containment(self) -> Devices:
        """The cheapest devices that contain every event, at which a frontier ends."""
        return contain(self.events, self.protected, Clock(self.study.time_limit)).found

    def assess(self, devices: Devices) -> Assessment:
        """Judge the risk that the devices leave, and whether they are affordable."""
        return assess_budget(self.events, devices)

    def write_up(self, blank: Design, devices: Devices, assessment: Assessment) -> Design:
        """As for any timed question, and with whom to warn and the risk with nothing shut."""
        design = self.with_warnings(super().write_up(blank, devices, assessment))
        return replace(design, baseline_risk=self._risk_with_nothing_shut(), risk_today=self.risk_today)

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

    def _with_smallest_rows(self, design: Design, search: Search) -> Design:
        """Among designs of equal risk that differ by one device, that whose alarms seal in fewest consumers.

        Each must be assessed, so this is for small networks, and not where supply would have to be simulated too.
        """
        study = self.study
        rows = sum(bool(row.valves) for row in design.playbook)
        if rows < 2 or search.pairs > MOST_PAIRS or study.keeps_supply or study.sequential:
            return design
        best = design
        for devices in islice(equally_good(study, design, DeviceRisks(search, study).estimate), _MOST_EQUALS):
            other = self.evaluate(devices)
            is_as_good = not other.reasons and abs(known(other.risk) - known(design.risk)) <= SAME_RISK
            if is_as_good and _size_of_rows(other) < _size_of_rows(best):
                best = replace(other, status=design.status, bound=design.bound, gap=design.gap, notices=design.notices)
        return best

    def _risk_with_nothing_shut(self) -> float:
        return self.study.risk(np.array([self.events.reach_weight(source) for source in self.study.sources.tolist()]))

    def _no_worse_than_sequential(self, design: Design, search: Search) -> Design:
        """The less risky of this design and the one that --sequential would give."""
        rival = sequential_rival(search, self.study, known(design.risk))
        if rival is None:
            return design
        return min(design, self.judge(rival), key=lambda one: known(one.risk))


def is_draft(design: Design) -> bool:
    """Whether a design has only its devices, and the optimiser's own risk and bound. It must be judged before use."""
    return design.cost is not None and not design.sources


def idle_valves(study: Study, design: Design) -> set[str]:
    """The valves that were chosen, and that no alarm shuts. A search that ran out of time can leave some."""
    shut = {valve for row in design.playbook for valve in row.valves}
    return set(design.valves) - shut - set(study.network.link_names(study.valves.fixed))


def _size_of_rows(design: Design) -> tuple[int, int]:
    """The consumers whom all rows together seal in or cut off, and then the valves that they shut."""
    rows = design.playbook
    return sum(len(row.inside) + len(row.cut_off) for row in rows), sum(len(row.valves) for row in rows)


def _can_buy_anything(study: Study[Budget]) -> bool:
    """Whether the budget allows even the cheapest sensor or valve, beside the devices that every design has."""
    fixed = fixed_devices(study)
    for kind, sites in (("sensors", study.sensors), ("valves", study.valves)):
        for_sale = np.flatnonzero(sites.permitted & ~sites.fixed)
        if len(for_sale):
            cheapest = mask_of([for_sale[sites.cost[for_sale].argmin()]], len(sites.cost))
            if study.affordable(replace(fixed, **{kind: sites.fixed | cheapest})):
                return True
    return False
