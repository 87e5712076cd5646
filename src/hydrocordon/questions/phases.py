"""Buying in phases: designs that each hold the one before, for the least sum of their risks.

Each budget is solved alone first, which gives its bound. One of those designs is then kept, and the others are found
as its subsets and its extensions. Each phase is improved between its neighbours. Where every budget alone was
proved, branching on the devices that break the nesting finds the best plan of all.
"""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.money import SAME_COST
from hydrocordon.basics.phrases import amount
from hydrocordon.model.design import Design, Frontier, known
from hydrocordon.model.fitting import with_ends_of_the_plan
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.plans import Between, Planner, open_gap, with_proof_of

Plan = list[Design]  # one for each phase

# Shares of the time that is left.
_ALONE_SHARE = 0.42
_NESTING_SHARE = 0.7
_MOST_BRANCHING = 30.0  # seconds. A plan that takes longer to prove is seldom improved by it


def check_phases(study: Study, totals: Sequence[float]) -> None:
    """Refuse a phase that can buy nothing, since its money would silently wait for the next."""
    committed = fixed_cost(study)
    kinds = [(study.sensors, study.question.sensors), (study.valves, study.question.valves)]
    prices = [sites.cost[sites.permitted & ~sites.fixed] for sites, most in kinds if most > 0]
    cheapest = float(np.concatenate([[np.inf], *prices]).min())
    if totals[0] < committed * (1 - SAME_COST):
        raise InputError(
            f"--phases: the required sites cost {amount(committed)}, and the first phase has {amount(totals[0])}. "
            "They are bought first, so raise it or require fewer."
        )
    if cheapest == np.inf:
        raise InputError("--phases: no site is left for a new device, so there is nothing to buy. Permit some.")
    raise_faults(_idle_phases(totals, committed, cheapest) if cheapest else ())


def _idle_phases(totals: Sequence[float], committed: float, cheapest: float) -> Iterator[str]:
    def devices_for(total: float) -> int:
        return int((total - committed) / cheapest * (1 + SAME_COST))

    if not committed and not devices_for(totals[0]):
        yield (
            f"--phases: the first phase has {amount(totals[0])}, and the cheapest device costs {amount(cheapest)}. "
            "Raise it, or drop it."
        )
    for number, (before, total) in enumerate(pairwise(totals), 2):
        if devices_for(total) == devices_for(before):
            yield (
                f"--phases: phase {number} adds {amount(total - before)}, and the cheapest device costs "
                f"{amount(cheapest)}. Raise it, or drop it."
            )


class PhasePlanner:
    """Finds the phases within one time limit. `frontier` is always the best so far, or None."""

    def __init__(self, planner: Planner, totals: Sequence[float], on_point: Callable[[Frontier], None]) -> None:
        self.frontier: Frontier | None = None
        self._planner = planner
        self._totals = tuple(totals)
        self._on_point = on_point
        self._time_left = planner.study.time_limit
        self._alone: Plan = []
        self._best: Plan | None = None

    def run(self) -> None:
        """Work until the plan is complete, or until Ctrl-C ends a search."""
        self._solve_alone()
        if self._planner.interrupted:
            return
        if self._first_break(self._alone) is None:
            self._keep(self._alone)
        else:
            self._nest()
            self._publish_best()
            self._improve()
            if not any(map(open_gap, self._alone)):
                self._branch()
        self._publish_best()
        if not self._planner.interrupted:
            assert self.frontier is not None
            points = tuple(self._planner.finished(point, appraised=True) for point in self.frontier.points)
            points = with_ends_of_the_plan(self._planner.study.network, tuple(_with_idle_phases_noted(points)))
            self.frontier = replace(self.frontier, points=points, complete=True)

    def _solve(self, phase: int, seconds: float, between: Between | None, bound: bool) -> Design | None:
        """One phase's best design, or None if it has none. It starts from every design that has been found."""
        planner = self._planner
        if between and not planner.study_for(self._totals[phase]).affordable(between.holds):
            return None
        began = time.monotonic()
        starts = [*self._alone, *(self._best or ())]
        design = planner.solve(self._totals[phase], seconds, starts, between, bound)
        self._time_left -= min(time.monotonic() - began, seconds)  # loading and assessing come on top
        if design.cost is None and between is None:
            raise InputError(*design.reasons)
        return None if design.reasons and between else design

    def _solve_alone(self) -> None:
        seconds = _ALONE_SHARE * self._time_left / len(self._totals)
        for phase in range(len(self._totals)):
            design = self._solve(phase, seconds, between=None, bound=True)
            assert design is not None
            self._alone.append(design)
            if phase == 0:  # it is a plan of one phase, which a stopped run can keep
                self._publish([design])
            if self._planner.interrupted:
                return

    def _nest(self) -> None:
        """Keep the first, the last or the middle design as it is, and fit the other phases to it."""
        phases = len(self._totals)
        anchors = list(dict.fromkeys([0, phases - 1, phases // 2]))
        seconds = _NESTING_SHARE * self._time_left / (len(anchors) * (phases - 1))
        for anchor in anchors:
            plan: dict[int, Design | None] = {anchor: self._alone[anchor]}
            for phase in (*range(anchor + 1, phases), *range(anchor - 1, -1, -1)):
                if self._planner.interrupted or None in plan.values():
                    break
                between = self._between(plan.get(phase - 1), plan.get(phase + 1))
                plan[phase] = self._solve(phase, seconds, between, bound=False)
            designs = [design for _, design in sorted(plan.items()) if design]
            if len(designs) == phases:
                self._keep(designs)

    def _improve(self) -> None:
        """Solve each phase again between its neighbours, the middle ones first."""
        phases = len(self._totals)
        order = [*range(1, phases - 1), 0, phases - 1]
        for done, phase in enumerate(order):
            if self._best is None or self._planner.interrupted or self._time_left <= 0:
                return
            plan = dict(enumerate(self._best))
            between = self._between(plan.get(phase - 1), plan.get(phase + 1))
            design = self._solve(phase, self._time_left / (len(order) - done), between, bound=False)
            if design:
                self._keep([*self._best[:phase], design, *self._best[phase + 1 :]])

    def _branch(self) -> None:
        """Branch and bound. A device that one phase has and the next lacks is in both, or in neither before."""
        clock = Clock(min(self._time_left, _MOST_BRANCHING))
        turn = count()  # breaks ties in the heap
        anywhere = [self._planner.anywhere for _ in self._totals]
        waiting = [(_least_sum(self._alone), next(turn), anywhere, self._alone)]
        while waiting and clock.left() and not self._planner.interrupted:
            least, _, limits, plan = heapq.heappop(waiting)
            if self._best and least >= _risk_sum(self._best) - SAME_RISK:
                return
            found = self._first_break(plan)
            if found is None:
                self._keep(plan)
                continue
            for branch in _branches(limits, *found):
                solved = self._solved_within(branch, plan, clock)
                if solved:
                    heapq.heappush(waiting, (_least_sum(solved), next(turn), branch, solved))

    def _solved_within(self, limits: list[Between], plan: Plan, clock: Clock) -> Plan | None:
        """The plan with each phase that breaks its limits solved again. None if one of them has no design."""
        solved = []
        for phase, (between, design) in enumerate(zip(limits, plan, strict=True)):
            devices = self._planner.devices(design)
            if _lacking(between.holds, devices).any() or _lacking(devices, between.within).any():
                again = self._solve(phase, clock.left(), between, bound=True)
                if again is None:
                    return None
                design = again
            solved.append(design)
        return solved

    def _first_break(self, plan: Plan) -> tuple[int, int] | None:
        """A phase, and a site of it that the next one lacks. None if the plan is nested."""
        for phase, (design, following) in enumerate(pairwise(plan)):
            lacking = _lacking(self._planner.devices(design), self._planner.devices(following))
            if lacking.any():
                return phase, int(lacking.argmax())
        return None

    def _between(self, before: Design | None, after: Design | None) -> Between:
        planner = self._planner
        holds = planner.anywhere.holds if before is None else planner.devices(before)
        return Between(holds, planner.anywhere.within if after is None else planner.devices(after))

    def _keep(self, plan: Plan) -> None:
        """Take a nested plan if it is the best so far."""
        if self._best is None or _risk_sum(plan) < _risk_sum(self._best) - SAME_RISK:
            self._best = plan

    def _publish_best(self) -> None:
        if self._best:
            self._publish([with_proof_of(design, alone) for design, alone in zip(self._best, self._alone, strict=True)])

    def _publish(self, plan: Plan) -> None:
        judged: Plan = []
        for design in plan:
            judged.append(self._planner.judged(design, keeping=judged[-1].valves if judged else ()))
        points = with_ends_of_the_plan(self._planner.study.network, judged)
        last = len(points) - 1
        phases = self._totals[: len(points)]
        self.frontier = Frontier(points=points, knee=last, phases=phases, answer=last, complete=False)
        self._on_point(self.frontier)


def _with_idle_phases_noted(plan: Sequence[Design]) -> Iterator[Design]:
    spent = 0.0
    for number, design in enumerate(plan, 1):
        if design.cost == spent and design.risk:
            notice = (
                f"Phase {number} buys nothing: no devices were found that lower the risk for its money. A valve "
                "helps only beside a sensor, and with all the others round an area. Raise it, or drop it."
            )
            design = replace(design, notices=(*design.notices, notice))
        spent = known(design.cost)
        yield design


def _risk_sum(plan: Plan) -> float:
    return sum(known(design.risk) for design in plan)


def _least_sum(plan: Plan) -> float:
    return sum(design.bound or 0.0 for design in plan)


def _sites(devices: Devices) -> Mask:
    """The sensors' sites, and then the valves'."""
    return np.append(devices.sensors, devices.valves)


def _lacking(devices: Devices, among: Devices) -> Mask:
    return _sites(devices) & ~_sites(among)


def _with_site(devices: Devices, site: int, chosen: bool) -> Devices:
    sites = _sites(devices)
    sites[site] = chosen
    return Devices(*np.split(sites, [len(devices.sensors)]))


def _branches(limits: list[Between], phase: int, site: int) -> tuple[list[Between], list[Between]]:
    """The limits with this site out of all phases up to this one, and those with it in all from this one on."""
    without = [between._replace(within=_with_site(between.within, site, False)) for between in limits[: phase + 1]]
    bought = [between._replace(holds=_with_site(between.holds, site, True)) for between in limits[phase:]]
    return without + limits[phase + 1 :], limits[:phase] + bought
