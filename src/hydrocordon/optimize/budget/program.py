"""The budget problem as a mixed-integer program. docs/methods.md gives the equations.

Each source s has its own dirty side c(s, i), and o(s) = 1 if it is left open. Sensors and valves are shared.
Events are added when a solution overlooks them, so every bound on the way holds for all events.
The solver only proposes: each solution is scored again, and one that owes its merit to a tolerance is cut off.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.money import SAME_COST, exact
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE, Budget
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.optimize.budget.score import Scored, rescore
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.cheapest import cheapest, meets
from hydrocordon.optimize.formulation import RISK_PROVED, Change, Dirty, Formulation, Race, fixed_cost, make_race
from hydrocordon.optimize.highs import Clock, Program, solve
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways
from hydrocordon.spread.starts import make_focus

_SCALE = 1e4  # risk in a row, so that the solver's tolerance of 1e-6 is a tenth of RISK_PROVED
_FINER = 100.0  # and further in the objective, so that the margin on a bound is a hundredth of it
_FIRST_EVENTS = 4
_WORTH_MENDING = 300  # columns; a smaller program is solved as quickly whole
MOST_PAIRS = 60_000  # sources x links; beyond this the root relaxation alone outlasts any usual time limit


def late_events(events: Events, study: Study[Budget], devices: Devices, source: int) -> Ints:
    """The detectable events that these sensors do not see by --max-detection-time."""
    if study.timing.deadline == np.inf:
        return np.zeros(0, int)
    which = [events.deciding(source, make_focus(sensors)) for sensors in (devices.sensors, study.sensors.permitted)]
    traces, alarms = events.trace(source, np.union1d(*which), events.stop(devices.sensors)), study.redundancy
    late = traces.alarm(devices.sensors, alarms) > study.timing.deadline
    return traces.events[late & np.isfinite(traces.alarm(study.sensors.permitted, alarms))]


def _silent(model: Formulation, race: Race) -> int:
    """A column that can be 1 only if the event raises no alarm, in which case it ends at the horizon."""
    silent, sites, alarms = model.builder.column(integer=True), len(race.sites), model.study.redundancy
    columns = [*(model.x[site] for site in race.sites), silent]
    model.builder.weighted(-sites, columns, [-1.0] * sites + [-float(max(sites - alarms + 1, 0))])
    return silent


class Requirement(NamedTuple):
    """One that the program does not know, and that can only raise a design's risk."""

    risk: Callable[[Devices], float]
    sites: Callable[[Devices], Devices]  # unless one of these changes, that risk stays as it is


class BudgetProgram:
    def __init__(self, events: Events, study: Study[Budget], requirement: Requirement | None = None) -> None:
        self.events, self.study, self.requirement = events, study, requirement
        self.bound = 0.0
        self.best: Scored | None = None
        self.least_risk = self.cheapest = self.infeasible = False
        self._rejected: list[Change] = []
        self._races: list[dict[int, tuple[Race, int, int]]] = [{} for _ in study.sources]
        self._warnings: list[list[Race]] = [[] for _ in study.sources]  # the same events, against the notice
        for at, source in enumerate(study.sources.tolist()):
            self._add_events(at, events.injecting(source, events.spaced(_FIRST_EVENTS)))

    def solve(self, clock: Clock, start: Scored | None = None, add_events: bool = True) -> None:
        """First the least risk, then the least cost at that risk. Results are left in the attributes."""
        self.best = start
        self._minimise_risk(clock, add_events)
        if self.least_risk and add_events:
            self._rejected = []  # they are no safer than the best, but one may be as safe and cheaper
            self._minimise_cost(clock)

    def _minimise_risk(self, clock: Clock, add_events: bool) -> None:
        while True:
            program, _ = self._formulate()
            solution = solve(replace(program, cost=program.cost * _FINER), clock, start=self._start())
            bound = solution.bound / (_SCALE * _FINER)
            if self.best and self._rejected:  # the solver's bound does not cover what was cut off
                bound = min(bound, self.best.risk - SAME_RISK)
            found, added = (None, False) if solution.values is None else self._consider(solution.values)
            if found and added and add_events and len(program.cost) > _WORTH_MENDING:
                self._mend(found.devices.valves, clock)
            if self.best and bound > self.best.risk + RISK_PROVED:
                return  # a known design refutes the solver, whose word then proves nothing
            self.infeasible, self.bound = bound == np.inf, max(self.bound, bound)
            # Half of the resolution is left for the next stage, which may trade a rounding error for cost.
            self.least_risk = self.best is not None and self.best.risk <= self.bound + RISK_PROVED / 2
            if self.least_risk or found is None or not solution.proved or not add_events:
                return
            if not added and not self._reject(found.devices):
                return

    def _mend(self, valves: Mask, clock: Clock) -> None:
        """The best sensors for these valves. It is quick, and finds events that would each cost a whole solve."""
        while True:
            program, _ = self._formulate()
            lower, upper, columns = program.lower.copy(), program.upper.copy(), list(self._model.z.values())
            lower[columns] = upper[columns] = valves[list(self._model.z)]
            values = solve(replace(program, lower=lower, upper=upper), clock).values
            if values is None or not self._consider(values)[1]:
                return

    def _minimise_cost(self, clock: Clock) -> None:
        """Ask for a cheaper design of the same risk until there is none."""
        while (best := self.best) and best.cost:
            program, price = self._formulate(exact(best.cost) * (1 - Fraction(SAME_COST) / 2))
            # The ceiling is loose, so that no tolerance can shut out a design of equal risk.
            solution = cheapest(program.with_ceiling((best.risk + RISK_PROVED) * _SCALE, price), clock)
            if solution.bound == np.inf:
                break
            if solution.values is None:
                return
            found, added = self._consider(solution.values)
            if self.best is found and meets(found.cost, solution.bound + fixed_cost(self.study)):
                break
            if not solution.proved or not (self.best is found or added or self._reject(found.devices)):
                return
        self.cheapest = True

    def _reject(self, devices: Devices) -> bool:
        """Cut off a design that is late, or riskier than the solver thinks. False if that cannot help."""
        known = any(
            np.array_equal(devices.sensors, other.sensors) and np.array_equal(devices.valves, other.valves)
            for other, _ in self._rejected
        )
        if known or not self.study.affordable(devices):  # a part of a design that is too dear may be the optimum
            return False
        self._rejected.append(self._change(devices))
        return True

    def _change(self, devices: Devices) -> Change:
        """Fewer valves never lower the risk, so a better design has other sensors, or a valve that this one lacks."""
        sites = Devices(np.ones(len(devices.sensors), bool), ~devices.valves)
        return Change(devices, self.requirement.sites(devices) if self.requirement else sites)

    def _add_events(self, at: int, which: Ints) -> bool:
        study, known = self.study, self._races[at]
        fresh = np.array(sorted(set(which.tolist()) - set(known)), int)
        if not len(fresh):
            return False
        stop, notice = self.events.stop(study.sensors.fixed), study.question.notice + TIE
        stop = stop._replace(response=max(stop.response, notice)) if notice < np.inf else stop
        traces = self.events.trace(int(study.sources[at]), fresh, stop)
        self.events.keep(int(study.sources[at]), fresh)
        for event, (nodes, arrival, seen) in zip(fresh.tolist(), traces, strict=True):
            race, alarms = make_race(nodes, arrival, seen, study.sensors.permitted, study.timing.response)
            in_time, in_horizon = alarms <= study.timing.deadline, arrival <= study.timing.horizon
            known[event] = race, int(in_time.sum()), int(in_horizon.sum())
            if notice < np.inf:
                race, _ = make_race(nodes, arrival, seen, study.sensors.permitted, notice)
                counted = np.flatnonzero(in_horizon & (study.weight[nodes] > 0)).tolist()
                self._warnings[at].append(Race(race.sites, nodes[counted].tolist(), [race.guards[k] for k in counted]))
        return True

    def _formulate(self, at_most: Fraction | None = None) -> tuple[Program, Floats]:
        study = self.study
        model = self._model = Formulation(study, both_ways(study.network), priced=False)
        builder, nothing_is_clean = model.builder, np.zeros(study.network.nodes, bool)
        worst = builder.column(1.0, upper=_SCALE) if study.question.worst else None
        self._risks: list[tuple[list[int], Floats]] = []
        for at, (likelihood, races) in enumerate(zip(study.likelihood, self._races, strict=True)):
            is_open, dirty = builder.column(integer=True), Dirty(model)
            for race, in_time, in_horizon in races.values():
                dirty.race(race.part(slice(in_horizon)), unless=[is_open])
                if len(race.nodes) > in_horizon:
                    dirty.race(race.part(slice(in_horizon, None)), unless=[is_open, _silent(model, race)])
                if study.timing.deadline < np.inf and len(race.sites) >= study.redundancy:
                    model.detection(race.sites[:in_time])
            model.isolation(dirty, nothing_is_clean)
            # risk(s) = its risk if open + the sum of weight(i) c(s, i)
            columns, shares = self._open_risk(model, at, is_open)
            columns, shares = [*columns, *dirty.values()], np.append(shares, study.weight[list(dirty)])
            self._risks.append((columns, shares))
            if worst is None:
                for column, share in zip(columns, shares.tolist(), strict=True):
                    builder.cost[column] = _SCALE * likelihood * share
            else:
                builder.weighted(0, [worst, *columns], [1.0, *(-_SCALE * shares).tolist()])
        for change in self._rejected:
            model.differ(change)
        price = limit_spending(model, at_most)
        return builder.program(), price

    def _open_risk(self, model: Formulation, at: int, is_open: int) -> tuple[list[int], Floats]:
        """reach(s) o(s). With a notice, the sum of weight(i) r(s, i), where r(s, i) >= u(g(i), K) - (1 - o(s))."""
        if self.study.question.notice == np.inf:
            return [is_open], np.array([self.events.reach_weight(int(self.study.sources[at]))])
        cordoned, reached = model.builder.column(), Dirty(model)
        model.builder.at_least(-1, [], [cordoned, is_open])
        for race in self._warnings[at]:
            reached.race(race, unless=[cordoned])
        return list(reached.values()), self.study.weight[list(reached)]

    def _start(self) -> tuple[Ints, Floats] | None:
        if self.best is None:
            return None
        pairs = (self._model.x, self.best.devices.sensors), (self._model.z, self.best.devices.valves)
        columns = np.array([column for sites, _ in pairs for column in sites.values()], int)
        return columns, np.concatenate([chosen[list(sites)] for sites, chosen in pairs]).astype(float)

    def _consider(self, values: Floats) -> tuple[Scored, bool]:
        """Score a solution on all events, keep it if it is the best, and say whether it added events."""
        study, devices = self.study, self._model.devices(values)
        risk, overlooked = rescore(self.events, study, devices, study.sources, np.zeros(len(study.sources)))
        claimed = np.array([values[columns] @ shares for columns, shares in self._risks])
        late = [late_events(self.events, study, devices, source) for source in study.sources.tolist()]
        added = [self._add_events(at, which) for at, which in overlooked.items() if risk[at] > claimed[at] + SAME_RISK]
        added += [self._add_events(at, which[:: len(which) // 8 + 1]) for at, which in enumerate(late)]
        found = Scored(study.risk(risk), devices, study.cost(devices))
        sound = study.affordable(devices) and not any(map(len, late))
        if sound and self.requirement and (self.best is None or found.beats(self.best)):
            found = replace(found, risk=self.requirement.risk(devices))
        if sound and (self.best is None or found.beats(self.best)):
            self.best = found
        return found, any(added)
