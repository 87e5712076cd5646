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
from hydrocordon.optimize.formulation import (
    RISK_PROVED,
    DirtySide,
    Formulation,
    Race,
    RequiredChange,
    fixed_cost,
    make_race,
)
from hydrocordon.optimize.highs import Clock, Program, solve
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways
from hydrocordon.spread.starts import make_zone_query

MOST_PAIRS = 60_000  # sources x links; beyond this the root relaxation alone outlasts any usual time limit
RISK_SCALE = 1e4  # of risk in a row, so that the solver's tolerance of 1e-6 is a tenth of RISK_PROVED
_FINER = 100.0  # and further in the objective, so that the margin on a bound is a hundredth of it
_FIRST_EVENTS = 4  # of each source
_MOST_LATE = 8  # late events that one source gains at a time
_WORTH_MENDING = 300  # columns; a smaller program is solved as quickly whole


class Requirement(NamedTuple):
    """A requirement that the program has no rows for, and that can only raise a design's risk."""

    risk: Callable[[Devices], float]  # of a design, with the requirement
    sites: Callable[[Devices], Devices]  # unless one of these changes, that risk stays as it is


class _KnownEvent(NamedTuple):
    """An event that the program has rows for."""

    race: Race  # against the valves
    timely_sites: int  # how many of its sites would alarm by the deadline
    nodes_in_horizon: int  # how many of its nodes it reaches within the horizon
    warning_race: Race | None  # against the notice, for its consumers


class _RiskSum(NamedTuple):
    """A source's risk, as a weighted sum of columns."""

    columns: list[int]
    weights: Floats


class BudgetProgram:
    """Finds the least risk and then the least cost at that risk, with proofs, and leaves them in its attributes.

    Another thread may read those while it works.
    """

    # Of the latest formulation.
    _model: Formulation
    _risks: list[_RiskSum]

    def __init__(self, events: Events, study: Study[Budget], requirement: Requirement | None = None) -> None:
        self.best: Scored | None = None
        self.bound = 0.0  # on the risk
        self.cheapest = False  # whether `best` is proved to have the least risk, and the least cost at that risk
        self.infeasible = False  # whether it is proved that there is no design
        self._events = events
        self._study = study
        self._requirement = requirement
        self._rejected: list[RequiredChange] = []
        self._known: list[dict[int, _KnownEvent]] = [{} for _ in study.sources]  # by source and event
        for at, source in enumerate(study.sources.tolist()):
            self._add_events(at, events.injecting(source, events.spaced(_FIRST_EVENTS)))

    def solve(self, clock: Clock, start: Scored | None = None, add_events: bool = True) -> None:
        """Work until both are proved or time is up. Without `add_events` it solves once, on its first few events."""
        self.best = start
        risk_proved = self._minimise_risk(clock, add_events)
        if risk_proved and add_events:
            self._rejected = []  # they are no safer than the best, but one may be as safe and cheaper
            self.cheapest = self._minimise_cost(clock)

    def _minimise_risk(self, clock: Clock, add_events: bool) -> bool:
        """Solve again and again, with the events that each solution overlooked. Returns whether the risk is proved."""
        while True:
            program, _ = self._formulate()
            solution = solve(replace(program, cost=program.cost * _FINER), clock, start=self._start())
            bound = solution.bound / (RISK_SCALE * _FINER)
            if self.best and self._rejected:  # the solver's bound does not cover what was cut off
                bound = min(bound, self.best.risk - SAME_RISK)
            found = None
            added = False
            if solution.values is not None:
                found, added = self._consider(solution.values)
                if added and add_events and len(program.cost) > _WORTH_MENDING:
                    self._mend(found.devices.valves, clock)
            if self.best and bound > self.best.risk + RISK_PROVED:
                return False  # a known design refutes the solver, whose word then proves nothing
            self.infeasible = bound == np.inf
            self.bound = max(self.bound, bound)
            # Half of the resolution is left for the next stage, which may trade a rounding error for cost.
            if self.best and self.best.risk <= self.bound + RISK_PROVED / 2:
                return True
            if found is None or not solution.proved or not add_events:
                return False
            if not added:
                rejected = self._reject(found.devices)
                if not rejected:
                    return False

    def _mend(self, valves: Mask, clock: Clock) -> None:
        """Find the best sensors for these valves. It is quick, and finds events that would each cost a whole solve."""
        added = True
        while added:
            program, _ = self._formulate()
            columns = list(self._model.z.values())
            chosen = valves[list(self._model.z)]
            lower = program.lower.copy()
            upper = program.upper.copy()
            lower[columns] = chosen
            upper[columns] = chosen
            values = solve(replace(program, lower=lower, upper=upper), clock).values
            if values is None:
                return
            _, added = self._consider(values)

    def _minimise_cost(self, clock: Clock) -> bool:
        """Ask for a cheaper design of the same risk until there is none. Returns whether that is proved."""
        while self.best and self.best.cost:
            program, price = self._formulate(exact(self.best.cost) * (1 - Fraction(SAME_COST) / 2))
            # The ceiling is loose, so that no tolerance can shut out a design of equal risk.
            ceiling = (self.best.risk + RISK_PROVED) * RISK_SCALE
            solution = cheapest(program.with_ceiling(ceiling, price), clock)
            if solution.bound == np.inf:
                return True
            if solution.values is None:
                return False
            found, added = self._consider(solution.values)
            improved = self.best is found
            if improved and meets(found.cost, solution.bound + fixed_cost(self._study)):
                return True
            if not solution.proved:
                return False
            if not improved and not added:
                rejected = self._reject(found.devices)
                if not rejected:
                    return False
        return True

    def _consider(self, values: Floats) -> tuple[Scored, bool]:
        """Score a solution on all events, and keep it if it is the best. Also returns whether it added events."""
        study = self._study
        devices = self._model.devices(values)
        risk, overlooked = rescore(self._events, study, devices, study.sources, np.zeros(len(study.sources)))
        late = [_late_events(self._events, study, devices, source) for source in study.sources.tolist()]

        added = False
        for at, witnesses in overlooked.items():
            claimed = values[self._risks[at].columns] @ self._risks[at].weights
            if risk[at] > claimed + SAME_RISK:
                added |= self._add_events(at, witnesses)
        for at, which in enumerate(late):
            stride = len(which) // _MOST_LATE + 1
            added |= self._add_events(at, which[::stride])

        found = Scored(study.risk(risk), devices, study.cost(devices))
        allowed = study.affordable(devices) and not any(len(which) for which in late)
        if allowed and self._requirement and self._is_best(found):
            found = replace(found, risk=self._requirement.risk(devices))
        if allowed and self._is_best(found):
            self.best = found
        return found, added

    def _is_best(self, found: Scored) -> bool:
        return self.best is None or found.beats(self.best)

    def _reject(self, devices: Devices) -> bool:
        """Cut off a design that is late, or riskier than the solver thinks. False if that cannot help."""
        for change in self._rejected:
            same_sensors = np.array_equal(devices.sensors, change.devices.sensors)
            if same_sensors and np.array_equal(devices.valves, change.devices.valves):
                return False
        if not self._study.affordable(devices):  # a part of a design that is too dear may be the optimum
            return False
        if self._requirement:
            sites = self._requirement.sites(devices)
        else:
            # Fewer valves never lower the risk, so a better design has other sensors, or a valve that this one lacks.
            sites = Devices(np.ones(len(devices.sensors), bool), ~devices.valves)
        self._rejected.append(RequiredChange(devices, sites))
        return True

    def _add_events(self, at: int, which: Ints) -> bool:
        """Trace these events of a source, for the next formulation. Returns whether any of them is new."""
        study = self._study
        known = self._known[at]
        fresh = np.array(sorted(set(which.tolist()) - set(known)), int)
        if not len(fresh):
            return False
        source = int(study.sources[at])
        stop = self._events.stop(study.sensors.fixed)
        if study.question.notice < np.inf:
            stop = stop._replace(response=max(stop.response, study.question.notice + TIE))
        traces = self._events.trace(source, fresh, stop)
        self._events.keep(source, fresh)
        for event, (nodes, arrival, seen) in zip(fresh.tolist(), traces, strict=True):
            known[event] = _make_known_event(study, nodes, arrival, seen)
        return True

    def _formulate(self, at_most: Fraction | None = None) -> tuple[Program, Floats]:
        """The program on the known events, with `at_most` as a further limit on cost, and its columns' prices."""
        study = self._study
        model = Formulation(study, both_ways(study.network), priced=False)
        builder = model.builder
        self._model = model
        self._risks = []
        worst = builder.column(1.0, upper=RISK_SCALE) if study.question.worst else None
        for at, likelihood in enumerate(study.likelihood):
            risk = self._add_source(at)
            self._risks.append(risk)
            if worst is None:
                for column, weight in zip(risk.columns, risk.weights.tolist(), strict=True):
                    builder.cost[column] = RISK_SCALE * likelihood * weight
            else:  # worst >= risk(s)
                builder.weighted(0, [worst, *risk.columns], [1.0, *(-RISK_SCALE * risk.weights).tolist()])
        for change in self._rejected:
            model.differ(change)
        price = limit_spending(model, at_most)
        return builder.program(), price

    def _add_source(self, at: int) -> _RiskSum:
        """Add a source's rows. Returns risk(s) = its risk if open + the sum of weight(i) c(s, i)."""
        study = self._study
        model = self._model
        is_open = model.builder.column(integer=True)
        dirty = DirtySide(model)
        for event in self._known[at].values():
            race = event.race
            dirty.race(race.part(slice(event.nodes_in_horizon)), unless=[is_open])
            if len(race.nodes) > event.nodes_in_horizon:
                dirty.race(race.part(slice(event.nodes_in_horizon, None)), unless=[is_open, _silent(model, race)])
            if study.timing.deadline < np.inf and len(race.sites) >= study.sensors_needed:
                model.detection(race.sites[: event.timely_sites])
        nothing_is_clean = np.zeros(study.network.nodes, bool)
        model.isolation(dirty, nothing_is_clean)
        if_open = self._open_risk(at, is_open)
        return _RiskSum([*if_open.columns, *dirty.values()], np.append(if_open.weights, study.weight[list(dirty)]))

    def _open_risk(self, at: int, is_open: int) -> _RiskSum:
        """reach(s) o(s). With a notice, the sum of weight(i) r(s, i), where r(s, i) >= u(g(i), K) - (1 - o(s))."""
        study = self._study
        if study.question.notice == np.inf:
            return _RiskSum([is_open], np.array([self._events.reach_weight(int(study.sources[at]))]))
        builder = self._model.builder
        cordoned = builder.column()
        builder.at_least(-1, [], [cordoned, is_open])
        reached = DirtySide(self._model)
        for event in self._known[at].values():
            assert event.warning_race is not None
            reached.race(event.warning_race, unless=[cordoned])
        return _RiskSum(list(reached.values()), study.weight[list(reached)])

    def _start(self) -> tuple[Ints, Floats] | None:
        """The best design as columns and their values, for the solver to start from."""
        if self.best is None:
            return None
        model = self._model
        devices = self.best.devices
        columns = np.array([*model.x.values(), *model.z.values()], int)
        values = np.append(devices.sensors[list(model.x)], devices.valves[list(model.z)])
        return columns, values.astype(float)


def _make_known_event(study: Study[Budget], nodes: Ints, arrival: Floats, seen: Floats) -> _KnownEvent:
    race, alarms = make_race(nodes, arrival, seen, study.sensors.permitted, study.timing.response)
    in_horizon = arrival <= study.timing.horizon
    warning_race = None
    if study.question.notice < np.inf:
        warned, _ = make_race(nodes, arrival, seen, study.sensors.permitted, study.question.notice + TIE)
        counted = np.flatnonzero(in_horizon & (study.weight[nodes] > 0)).tolist()
        warning_race = Race(warned.sites, nodes[counted].tolist(), [warned.guards[place] for place in counted])
    return _KnownEvent(
        race=race,
        timely_sites=int((alarms <= study.timing.deadline).sum()),
        nodes_in_horizon=int(in_horizon.sum()),
        warning_race=warning_race,
    )


def _late_events(events: Events, study: Study[Budget], devices: Devices, source: int) -> Ints:
    """The detectable events that these sensors do not see by --max-detection-time."""
    if study.timing.deadline == np.inf:
        return np.zeros(0, int)
    permitted = study.sensors.permitted
    for_design = events.deciding(source, make_zone_query(devices.sensors))
    for_all_sites = events.deciding(source, make_zone_query(permitted))
    traces = events.trace(source, np.union1d(for_design, for_all_sites), events.stop(devices.sensors))
    late = traces.alarm(devices.sensors, study.sensors_needed) > study.timing.deadline
    detectable = np.isfinite(traces.alarm(permitted, study.sensors_needed))
    return traces.events[late & detectable]


def _silent(model: Formulation, race: Race) -> int:
    """A column that can be 1 only if the event raises no alarm, in which case it ends at the horizon.

    With n sites:  the sum of x(i) + (n - K + 1) silent <= n
    """
    silent = model.builder.column(integer=True)
    sites = len(race.sites)
    columns = [model.x[site] for site in race.sites]
    factors = [-1.0] * sites
    surplus = max(sites - model.study.sensors_needed + 1, 0)
    model.builder.weighted(-sites, [*columns, silent], [*factors, -float(surplus)])
    return silent
