"""The budget problem as a mixed-integer program. docs/model.md gives the equations.

Each source s has its own dirty side c(s, i), and o(s) = 1 if it is left open. Sensors and valves are shared.
Events are added when a solution overlooks them, so every bound on the way holds for all events.
"""

from collections.abc import Sequence

import numpy as np

from hydrocordon.model.network import Floats, Ints
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.score import Scored, rescore
from hydrocordon.optimize.formulation import Chain, Dirty, Formulation, Sites, fixed_cost, make_chain
from hydrocordon.optimize.solver import ABSOLUTE_GAP, Clock, Program, solve
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways
from hydrocordon.spread.starts import make_focus

_SCALE = 1e4  # risk in the objective, so that the solver's absolute gap is 1e-10 of all demand
_FIRST_EVENTS = 4
MOST_PAIRS = 60_000  # sources x links; beyond this the root relaxation alone outlasts any usual time limit


def limit_spending(model: Formulation) -> Floats:
    """Add the budget's rows. Returns the price of each column."""
    study, problem = model.study, model.study.problem
    price = np.zeros(len(model.builder.cost))
    for columns, prices, most in (
        (model.x, study.sensors, problem.max_sensors),
        (model.z, study.valves, problem.max_valves),
    ):
        free = {site: column for site, column in columns.items() if not prices.fixed[site]}
        price[list(free.values())] = prices.cost[list(free)]
        if most is not None:
            model.builder.at_least(int((prices.fixed & ~prices.existing).sum()) - most, [], list(free.values()))
    unit = price[price > 0].min(initial=np.inf) if price.any() else 1.0
    if problem.budget is not None:
        priced, left = np.flatnonzero(price), problem.budget - fixed_cost(study)
        model.builder.weighted(-left / unit, priced.tolist(), (-price[priced] / unit).tolist())
    return price / unit


def late_events(events: Events, study: Study, devices: Devices, source: int) -> Ints:
    """The detectable events that these sensors do not see by --max-detection-time."""
    if study.deadline == np.inf:
        return np.zeros(0, int)
    which = [events.deciding(source, make_focus(sensors)) for sensors in (devices.sensors, study.sensors.permitted)]
    traces, alarms = events.trace(source, np.union1d(*which), events.stop(devices.sensors)), study.problem.redundancy
    late = traces.alarm(devices.sensors, alarms) > study.deadline
    return traces.events[late & np.isfinite(traces.alarm(study.sensors.permitted, alarms))]


def _part(chain: Chain, nodes: slice) -> Chain:
    return Chain(chain.sites, chain.nodes[nodes], chain.guards[nodes])


def _silent(model: Formulation, chain: Chain) -> int:
    """A column that can be 1 only if the event raises no alarm, in which case it ends at the horizon."""
    silent, sites, alarms = model.builder.column(integer=True), len(chain.sites), model.study.problem.redundancy
    columns = [*(model.x[site] for site in chain.sites), silent]
    model.builder.weighted(-sites, columns, [-1.0] * sites + [-float(max(sites - alarms + 1, 0))])
    return silent


class BudgetProgram:
    def __init__(self, events: Events, study: Study) -> None:
        self.events, self.study = events, study
        self.bound = 0.0
        self.best: Scored | None = None
        self.least_risk = self.cheapest = self.infeasible = False
        self._chains: list[dict[int, tuple[Chain, int, int]]] = [{} for _ in study.sources]
        for at in range(len(study.sources)):
            self._learn(at, events.spaced(_FIRST_EVENTS))

    def solve(self, clock: Clock, start: Scored | None = None, learn: bool = True) -> None:
        """First the least risk, then the least cost at that risk. Results are left in the attributes."""
        self.best = start
        while not self.cheapest:
            program, price = self._formulate()
            if self.least_risk and self.best:
                program = program.with_ceiling(self.best.risk * _SCALE + ABSOLUTE_GAP, price)
            solution = solve(program, clock, start=self._start())
            if not self.least_risk:
                self.infeasible = solution.bound == np.inf
                self.bound = max(self.bound, solution.bound / _SCALE)
            if solution.values is None:
                return
            learnt = self._consider(solution.values)
            if not solution.proved or not learn:
                return
            if not learnt and self.best:
                self.cheapest, self.least_risk, self.bound = self.least_risk, True, self.best.risk

    def _learn(self, at: int, which: Ints) -> bool:
        study, known = self.study, self._chains[at]
        fresh = np.array(sorted(set(which.tolist()) - set(known)), int)
        if not len(fresh):
            return False
        traces = self.events.trace(int(study.sources[at]), fresh, self.events.stop(study.sensors.fixed))
        for event, (nodes, arrival, seen) in zip(fresh.tolist(), traces, strict=True):
            chain, alarms = make_chain(nodes, arrival, seen, study.sensors.permitted, study.response)
            in_time, in_horizon = int((alarms <= study.deadline).sum()), int((arrival <= study.horizon).sum())
            known[event] = chain, in_time, in_horizon
        return True

    def _formulate(self) -> tuple[Program, Floats]:
        study = self.study
        model = self._model = Formulation(study, both_ways(study.network), priced=False)
        builder, nothing_is_clean = model.builder, np.zeros(study.network.nodes, bool)
        worst = builder.column(1.0, upper=_SCALE) if study.problem.objective == "worst" else None
        self._risks: list[tuple[list[int], Floats]] = []
        for source, likelihood, chains in zip(study.sources.tolist(), study.likelihood, self._chains, strict=True):
            is_open, dirty = builder.column(integer=True), Dirty(model)
            for chain, in_time, in_horizon in chains.values():
                dirty.race(_part(chain, slice(in_horizon)), unless=[is_open])
                if len(chain.nodes) > in_horizon:
                    dirty.race(_part(chain, slice(in_horizon, None)), unless=[is_open, _silent(model, chain)])
                if study.deadline < np.inf and len(chain.sites) >= study.problem.redundancy:
                    model.detection(chain.sites[:in_time])
            model.isolation(dirty, nothing_is_clean)
            # risk(s) = reach(s) o(s) + the sum of weight(i) c(s, i)
            columns = [is_open, *dirty.values()]
            shares = np.append(self.events.reach_weight(source), study.weight[list(dirty)])
            self._risks.append((columns, shares))
            if worst is None:
                for column, share in zip(columns, shares.tolist(), strict=True):
                    builder.cost[column] = _SCALE * likelihood * share
            else:
                builder.weighted(0, [worst, *columns], [1.0, *(-_SCALE * shares).tolist()])
        price = limit_spending(model)
        return builder.program(), price

    def _start(self) -> tuple[Ints, Floats] | None:
        if self.best is None:
            return None
        pairs: Sequence[tuple[Sites, np.ndarray]] = (
            (self._model.x, self.best.devices.sensors),
            (self._model.z, self.best.devices.valves),
        )
        columns = np.array([column for sites, _ in pairs for column in sites.values()], int)
        return columns, np.concatenate([chosen[list(sites)] for sites, chosen in pairs]).astype(float)

    def _consider(self, values: Floats) -> bool:
        """Score a solution on all events, keep it if it is the best, and say whether it taught anything."""
        study, devices = self.study, self._model.devices(values)
        risk, lessons = rescore(self.events, devices, study.sources, np.zeros(len(study.sources)))
        claimed = np.array([values[columns] @ shares for columns, shares in self._risks])
        late = [late_events(self.events, study, devices, source) for source in study.sources.tolist()]
        learnt = [self._learn(at, which) for at, which in lessons.items() if risk[at] > claimed[at] + 1e-9]
        learnt += [self._learn(at, which[:: len(which) // 8 + 1]) for at, which in enumerate(late)]
        found = Scored(study.risk(risk), devices, study.cost(devices))
        sound = study.affordable(devices) and not any(map(len, late))
        if sound and (self.best is None or found.beats(self.best)):
            self.best = found
        return any(learnt)
