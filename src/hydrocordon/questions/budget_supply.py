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
from hydrocordon.checks.critical import lifelines
from hydrocordon.checks.influence import deciding_sites
from hydrocordon.checks.opening import open_for_supply, tries_every_choice
from hydrocordon.checks.segments import rim_of
from hydrocordon.checks.supply import OutOfTime
from hydrocordon.model.design import Design, known, with_supply
from hydrocordon.model.prices import Devices
from hydrocordon.model.saved import devices_of
from hydrocordon.model.study import SAME_RISK
from hydrocordon.optimize.budget.program import BudgetProgram, Requirement
from hydrocordon.optimize.budget.score import Scored
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.formulation import INTERRUPTED, RISK_PROVED
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.budget import BudgetSolver
from hydrocordon.questions.solver import with_proof, with_together
from hydrocordon.questions.stopping import STOPPED_BY_USER, stopped, unchecked
from hydrocordon.questions.supply import SupplySolver

_FIRST_SHARE = 0.4  # of the time, for the search without the cap
_ROUNDS = 4


class SupplyBudgetSolver(BudgetSolver):
    def assess(self, devices: Devices) -> Assessment:
        assessment = super().assess(devices)
        self._cordons = assessment  # before any source is opened
        return open_for_supply(self.events, devices, assessment, self.supply)

    def evaluate(self, devices: Devices) -> Design:
        return with_together(self, self._checked(devices))

    def _checked(self, devices: Devices) -> Design:
        design = super().evaluate(devices)
        return with_supply(design, self.supply.of(design.playbook), {})

    def breaches(self, design: Design) -> tuple[str, ...]:
        return tuple(dict.fromkeys(breach.reason for breach in SupplyRules(self.supply, None).breaches(design)))

    def containment(self) -> Devices:
        events = self.events.under(
            self.study.changed(budget=None, max_sensors=None, max_valves=None, gap=None, notice=None)
        )
        design = SupplySolver(events, self.supply).design()
        if STOPPED_BY_USER in design.notices:  # the frontier has no point yet that could be kept
            raise KeyboardInterrupt
        return devices_of(self.study.network, design)

    def search_with(
        self, search: Search, clock: Clock, starts: Sequence[Devices], rivals: Sequence[Devices] = ()
    ) -> Design:
        study = self.study
        outcome = search.solve(study, Clock(_FIRST_SHARE * clock.left(), clock), starts)
        if outcome.devices is None:
            return replace(self.blank, reasons=outcome.notices)
        tried: list[Design] = []
        self._bound, vital = outcome.bound, lifelines(study)
        try:
            # The time limit is that of the search, so the first design is checked however long that takes.
            with clock.paused():
                tried.append(self._tried(outcome.devices, vital))
            with suppress(OutOfTime), self.supply.within_time_limit():
                self._improve(search, clock, [*filter(study.affordable, starts[-1:]), *rivals], tried, vital)
            design = with_together(self, _best(tried))
        except KeyboardInterrupt as stop:
            search.interrupted = True
            if not tried:
                return stopped(
                    unchecked(BudgetSolver(self.events, self.supply).evaluate(outcome.devices), self.supply), stop
                )
            design = stopped(_best(tried), stop)
        notices = (INTERRUPTED,) if search.interrupted else ()
        return with_proof(design, replace(outcome, bound=self._bound, notices=notices), known(design.risk), RISK_PROVED)

    def _improve(
        self, search: Search, clock: Clock, candidates: Sequence[Devices], tried: list[Design], vital: Mask
    ) -> None:
        """Add to `tried` the candidates, and then designs that keep away from what failed."""
        study = self.study
        for devices in candidates:
            with clock.paused():
                tried.append(self._tried(devices, vital))
        exact = tries_every_choice(study)
        for left in range(_ROUNDS, 0, -1):
            best = _best(tried)
            self.supply.best_so_far = f"Best so far: risk {share(known(best.risk))}. "
            if known(best.risk) <= self._bound + RISK_PROVED or search.interrupted or not clock.left():
                break
            start = devices_of(study.network, best)
            if exact:
                sites = functools.partial(deciding_sites, self.events, sources=study.sources.tolist(), unseen=True)
                program = BudgetProgram(
                    self.events, study, Requirement(lambda devices: self.assess(devices).risk, sites)
                )
                program.solve(Clock(0.8 * clock.left(), clock), Scored(known(best.risk), start, known(best.cost)))
                found = program.best.devices if program.best else start
                self._bound = max(self._bound, program.bound)
                exact = False
            else:
                # A cordon that holds a vital node outweighs any reach, so the search takes its sources to be open.
                question = replace(study.question, heaviest=min(study.question.max_unserved, 1.0))
                steered = replace(study, weight=study.weight + vital, question=question)
                found = search.solve(steered, Clock(clock.left() / left, clock), [start]).found
            with clock.paused():
                tried.append(self._tried(found, vital))
            if tried[-1] == tried[-2] and not tries_every_choice(study):
                break

    def _tried(self, devices: Devices, vital: Mask) -> Design:
        """The design without the devices that no row needs. Marks the busiest node of each cordon that failed alone."""
        study, network, design = self.study, self.study.network, self._checked(devices)
        opened = zip(design.sources, self._cordons.sources, strict=True)
        cordons = [
            self._cordons.segments.nodes(np.array(segments))
            for segments in {before.segments for source, before in opened if source.open_for_supply}
        ]
        traffic = self.events.flows[0].traffic(network)
        for cordon in cordons:
            takes_critical = SupplyRules(self.supply, None).taken(cordon)
            if not vital[cordon].any() and (
                takes_critical or self.supply.fails(network.link_names(rim_of(network, cordon)))
            ):
                vital[np.where(cordon, traffic, -1).argmax()] = True
        needed = [
            row for row in design.playbook if row.valves or study.timing.deadline < np.inf or study.redundancy > 1
        ]
        sensors = mask_of([network.node_index[row.sensor] for row in needed], network.nodes) | study.sensors.fixed
        valves = mask_of([network.link_index[name] for row in needed for name in row.valves], network.links)
        if not cordons or study.cost(fewer := Devices(sensors, valves | study.valves.fixed)) == design.cost:
            return design
        leaner = self._checked(fewer)
        return leaner if not leaner.reasons and known(leaner.risk) <= known(design.risk) + SAME_RISK else design


def _best(designs: Sequence[Design]) -> Design:
    return min(designs, key=lambda design: (round(known(design.risk), 11), known(design.cost)))
