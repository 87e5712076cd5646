"""The design of least risk for a budget whose every row keeps to --max-unserved and --critical.

The best design without the cap gives the bound, since leaving sources open can only raise the risk. Then the search is
steered away from the cordons that failed, or on a small network the exact program rules them out one by one.
"""

import functools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.phrases import share
from hydrocordon.checks.breaches import SupplyRules
from hydrocordon.checks.cordons import Assessment
from hydrocordon.checks.devices import site_faults
from hydrocordon.checks.influence import deciding_sites
from hydrocordon.checks.opening import open_for_supply, tries_every_choice
from hydrocordon.checks.paths import vital_nodes
from hydrocordon.checks.segments import SealedArea, rim_of
from hydrocordon.checks.supply import OutOfTime
from hydrocordon.model.design import Design, known, with_supply
from hydrocordon.model.prices import Devices
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.program import BudgetProgram, Requirement
from hydrocordon.optimize.budget.score import Scored
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import INTERRUPTED, RISK_PROVED
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.budget import BudgetSolver
from hydrocordon.questions.solver import with_proof
from hydrocordon.questions.stopping import STOPPED_BY_USER, stopped, unchecked
from hydrocordon.questions.supply import SupplySolver

_FIRST_SHARE = 0.4  # of the time, for the search without the cap
_EXACT_SHARE = 0.8  # of the time that is left, for the exact program; a steered search may follow it
_ROUNDS = 4  # of searching again after the first design
_RISK_DECIMALS = 11  # risks that agree this far are equal, as by SAME_RISK, and the cheaper design wins


class SupplyBudgetSolver(BudgetSolver):
    """Answers the question of a budget, leaving open any source whose cordon would cost too much supply."""

    @property
    def rules(self) -> SupplyRules:
        """The rules on supply. They excuse nothing, since a source can stay open."""
        return SupplyRules(self.supply, tightest=None)

    def assess(self, devices: Devices) -> Assessment:
        """Judge the risk that remains once enough sources are left open to keep the supply."""
        return open_for_supply(self.events, devices, super().assess(devices), self.supply)

    def judge(self, devices: Devices) -> Design:
        """Assess the devices, and simulate their rows both alone and together."""
        return self.with_worst_together(super().judge(devices))

    def with_own_areas(self, design: Design) -> Design:
        """As for any budget, but only if the smaller rows keep the rules too. A narrower closure can lose more."""
        narrow = super().with_own_areas(design)
        if narrow.playbook == design.playbook:
            return design
        try:
            narrow = with_supply(narrow, self.supply.of(narrow.playbook), {})
            return design if self.breaches(narrow) else self.with_worst_together(narrow)
        except KeyboardInterrupt as stop:
            return stopped(design, stop)

    def write_up(self, blank: Design, devices: Devices, assessment: Assessment) -> Design:
        """As for any budget, and with what each row costs in supply."""
        design = super().write_up(blank, devices, assessment)
        return with_supply(design, self.supply.of(design.playbook), {})

    def breaches(self, design: Design) -> tuple[str, ...]:
        """Say which simulated rows lose more than the cap, or take critical water."""
        return self.rules.reasons(design)

    def containment(self) -> Devices:
        """The cheapest devices that contain every event and keep the supply, at which a frontier ends."""
        unlimited = self.study.changed(budget=None, max_sensors=None, max_valves=None, gap=None, notice=None)
        design = SupplySolver(self.events.under(unlimited), self.supply).design()
        if STOPPED_BY_USER in design.notices:  # the frontier has no point yet that could be kept
            raise KeyboardInterrupt
        return devices_of(self.study.network, design)

    def search_with(self, search: Search, clock: Clock, starts: Sequence[Devices], bound: bool = True) -> Design:
        """Search without the cap, and then for designs that keep away from the cordons that failed."""
        outcome = search.solve(self.study, Clock(_FIRST_SHARE * clock.left(), clock), starts, bound)
        if outcome.devices is None:
            return replace(self.blank, reasons=outcome.notices)
        candidates = _Candidates(self, search, clock, outcome.bound)
        try:
            candidates.add(outcome.devices)  # checked however long that takes, so that there is a design to return
            with suppress(OutOfTime), self.supply.within_time_limit():
                usable = [devices for devices in starts if _is_allowed(self.study, devices)]
                if usable:
                    candidates.add(usable[-1])
                candidates.improve()
            design = self.with_worst_together(candidates.best())
        except KeyboardInterrupt as stop:
            search.interrupted = True
            if not candidates.designs:
                without_cap = BudgetSolver(self.events, self.supply).judge(outcome.devices)
                return stopped(unchecked(without_cap, self.supply), stop)
            design = stopped(candidates.best(), stop)
        notices = (INTERRUPTED,) if search.interrupted else ()
        outcome = replace(outcome, bound=candidates.bound, notices=notices)
        return with_proof(design, outcome, known(design.risk), RISK_PROVED)


class _Candidates:
    """The designs that one search has simulated, and what their failed cordons have taught it."""

    def __init__(self, solver: SupplyBudgetSolver, search: Search, clock: Clock, bound: float) -> None:
        self.designs: list[Design] = []
        self.bound = bound
        self._solver = solver
        self._study = solver.study
        self._search = search
        self._clock = clock
        self._avoided = vital_nodes(self._study)  # the nodes that a cordon had better not hold

    def best(self) -> Design:
        """The least risky design so far, and of equals the cheapest."""
        return min(self.designs, key=lambda design: (round(known(design.risk), _RISK_DECIMALS), known(design.cost)))

    def add(self, devices: Devices) -> None:
        """Simulate these devices, and learn from the cordons that had to be opened."""
        solver = self._solver
        with self._clock.paused():  # the time limit is that of the search
            assessment = solver.assess(devices)
            design = solver.write_up(solver.blank, devices, assessment)
            for cordon in assessment.opened:
                self._avoid_if_failing(assessment.segments.nodes(np.array(cordon)))
            design = self._without_idle_devices(design)
        self.designs.append(design)

    def improve(self) -> None:
        """Add designs that keep away from what failed, until the best meets the bound or the rounds run out."""
        is_small = tries_every_choice(self._study)
        for turn in range(_ROUNDS):
            best = self.best()
            risk = known(best.risk)
            self._solver.supply.best_so_far = f"Best so far: risk {share(risk)}. "
            if risk <= self.bound + RISK_PROVED or self._search.interrupted or not self._clock.left():
                return
            if is_small and turn == 0:
                self.add(self._solve_exactly(best))
            else:
                self.add(self._search_steered(best, rounds_left=_ROUNDS - turn))
            if self.designs[-1] == self.designs[-2] and not is_small:
                return

    def _solve_exactly(self, best: Design) -> Devices:
        """Have the exact program rule out failing designs one by one. That also raises the bound."""
        events = self._solver.events
        start = devices_of(self._study.network, best)
        sites = functools.partial(deciding_sites, events, sources=self._study.sources.tolist(), with_undetected=True)
        requirement = Requirement(lambda devices: self._solver.assess(devices).risk, sites)
        program = BudgetProgram(events, self._study, requirement)
        clock = Clock(_EXACT_SHARE * self._clock.left(), self._clock)
        program.solve(clock, Scored(known(best.risk), start, known(best.cost)))
        self.bound = max(self.bound, program.bound)
        return program.best.devices if program.best else start

    def _search_steered(self, best: Design, rounds_left: int) -> Devices:
        """Search with the avoided nodes made so heavy that a source whose cordon holds one is taken to be open."""
        study = self._study
        question = replace(study.question, heaviest=min(study.question.max_unserved, 1.0))
        steered = replace(study, weight=np.where(self._avoided, study.weight + 1, study.weight), question=question)
        clock = Clock(self._clock.left() / rounds_left, self._clock)
        return self._search.solve(steered, clock, [devices_of(study.network, best)]).found

    def _avoid_if_failing(self, cordon: Mask) -> None:
        """If this cordon fails even alone, and holds no avoided node yet, avoid its busiest node from now on."""
        if self._avoided[cordon].any():
            return
        solver = self._solver
        network = self._study.network
        area = SealedArea(cordon, cordon, rim_of(network, cordon))
        if solver.rules.critical_without_water(area) or solver.supply.fails(network.link_names(area.valves)):
            traffic = solver.events.flows[0].traffic(network)
            self._avoided[np.where(cordon, traffic, -1).argmax()] = True

    def _without_idle_devices(self, design: Design) -> Design:
        """The design without the devices that no row needs, if that is no riskier."""
        solver = self._solver
        needed = _needed_devices(self._study, design)
        # A sensor that shuts nothing may still warn, confirm an alarm or meet a deadline.
        with_every_sensor = Devices(devices_of(self._study.network, design).sensors, needed.valves)
        for devices in (needed, with_every_sensor):
            if self._study.cost(devices) < known(design.cost):
                leaner = solver.write_up(solver.blank, devices, solver.assess(devices))
                if not leaner.reasons and known(leaner.risk) <= known(design.risk) + SAME_RISK:
                    return leaner
        return design


def _is_allowed(study: Study, devices: Devices) -> bool:
    return study.affordable(devices) and not any(site_faults(study, devices))


def _needed_devices(study: Study, design: Design) -> Devices:
    """The devices of the rows that shut something, and those that every design has."""
    network = study.network
    rows = [row for row in design.playbook if row.valves]
    sensors = mask_of([network.node_index[row.sensor] for row in rows], network.nodes)
    valves = mask_of([network.link_index[valve] for row in rows for valve in row.valves], network.links)
    return Devices(sensors | study.sensors.fixed, valves | study.valves.fixed)
