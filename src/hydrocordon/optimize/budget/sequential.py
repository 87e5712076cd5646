"""The usual practice under a budget: the best sensors alone, then the best valves for them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE, Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.run import TINY_PAIRS
from hydrocordon.optimize.budget.sample import NEVER, Sample
from hydrocordon.optimize.budget.score import Scored, rescore
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.formulation import INTERRUPTED, Formulation, Outcome, fixed_cost, fixed_devices, make_race
from hydrocordon.optimize.highs import Clock, solve
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways

_MOST_SPLITS = 64
_FINALISTS = 3
_MEAN_OF = 288  # events of a source, where there is no grid


def solve_sequentially(search: Search, study: Study[Budget], clock: Clock) -> Outcome:
    timely, reason = search.with_deadline(study, clock)
    if timely is None:
        return Outcome(None, np.inf, proved=True, notices=(reason,))
    bound, results = search.bound(study, clock), [Scored(np.inf, fixed_devices(timely), 0.0)]
    try:
        if search.pairs <= TINY_PAIRS:
            found = (_exact_sensors(search.events, split, Clock(clock.left() / 4)) for split in _splits(timely))
            finalists = _distinct(list(found))
        else:
            finalists = _screened(search, timely, clock)
        for at, sensors in enumerate(finalists):
            share = Clock(clock.left() / (len(finalists) - at), clock)
            devices = search.solve(_with_sensors(study, sensors), share).found
            sources = study.sources if search.pairs <= TINY_PAIRS else search.sample.table.node.astype(int)
            risk, _ = rescore(search.events, study, devices, sources, np.zeros(len(sources)))
            overall = study.risk(risk) if search.pairs <= TINY_PAIRS else search.annealer(study, clock).overall(risk)
            results.append(Scored(overall, devices, study.cost(devices)))
            if search.interrupted:
                break
    except KeyboardInterrupt:
        search.interrupted = True
    best = min(results, key=lambda result: (round(result.risk, 11), result.cost))
    return Outcome(best.devices, bound, proved=False, notices=(INTERRUPTED,) * search.interrupted)


def _with_sensors(study: Study[Budget], sensors: Mask) -> Study:
    return replace(study, sensors=study.sensors.only(sensors))


def _distinct(choices: list[Mask]) -> list[Mask]:
    return list({choice.tobytes(): choice for choice in choices}.values())


def _splits(study: Study[Budget]) -> Iterator[Study]:
    """The study with each share of the budget that sensors might get."""
    budget, sites = study.question.cost, study.sensors
    prices = sites.cost[sites.permitted & ~sites.fixed & (sites.cost > 0)]
    if budget == np.inf or not len(prices):
        yield study
        return
    spent = fixed_cost(study)
    most = min(budget, spent + prices.sum())
    for share in np.append(np.arange(spent, most, max(prices.min(), (most - spent) / _MOST_SPLITS)), most).tolist():
        yield replace(study, question=replace(study.question, cost=share))


def _exact_sensors(events: Events, study: Study[Budget], clock: Clock) -> Mask:
    """The least weight reached before the alarm, as a mean over all events."""
    model = Formulation(study, both_ways(study.network), priced=False)
    for source, likelihood in zip(study.sources.tolist(), study.likelihood, strict=True):
        which = events.sample(source, _MEAN_OF)
        for nodes, arrival, seen in events.trace(source, which):
            race, _ = make_race(nodes, arrival, seen, study.sensors.permitted, -TIE)
            u = model.undetected(race.sites)
            for node, guards in zip(race.nodes, race.guards, strict=True):
                if (column := u[guards]) is not None:
                    model.builder.cost[column] += 1e4 * likelihood * study.weight[node] / len(which)
    limit_spending(model)
    values = solve(model.builder.program(), clock).values
    return study.sensors.fixed if values is None else model.x.chosen(values)


def _screened(search: Search, study: Study[Budget], clock: Clock) -> list[Mask]:
    """Give every split's sensors a short search for valves, and return the best few, improved by swaps."""
    search.annealer(study, clock)
    greedy, splits, trials = _SensorGreedy(search.sample, study), list(_splits(study)), []
    screening = Clock(0.4 * clock.left(), clock)
    for at, split in enumerate(splits):
        tell("Trying each split of the budget", at, len(splits))
        greedy.fill(split)
        annealer = search.annealer(_with_sensors(study, greedy.sensors), clock)
        start = Devices(greedy.sensors.copy(), study.valves.fixed)
        found = annealer.cool(start, 0.3, [search.seed, at], Clock(screening.left() / (len(splits) - at)))
        trials.append((annealer.overall(annealer.estimate(found)), at, start.sensors))
    swapping, finalists = Clock(0.2 * clock.left(), clock), []
    for _, at, sensors in sorted(trials, key=lambda trial: trial[:2])[:_FINALISTS]:
        greedy.place(sensors.copy())
        greedy.swap(splits[at], swapping)
        finalists.append(greedy.sensors.copy())
    return _distinct(finalists)


class _SensorGreedy:
    """Greedy choice and swaps of sensors for the least weight reached before the alarm, on the sample."""

    def __init__(self, sample: Sample, study: Study[Budget]) -> None:
        self.table, self.study = sample.table, study
        before, self.whole = sample.exposures()
        self.before = np.where(self.table.seen[:, ::2] < NEVER, before, NEVER).astype(np.uint16)
        self.node = np.repeat(np.arange(study.network.nodes), np.diff(self.table.first))
        self.sensors = np.zeros(study.network.nodes, bool)
        self.exposed = self.whole.copy()
        self.gain = self._gains(np.arange(len(self.before)))
        self.place(study.sensors.fixed.copy())

    def _gains(self, entries: Ints) -> Floats:
        source = self.table.source[entries]
        saved = (self.exposed[source] - np.minimum(self.before[entries], self.exposed[source])).sum(axis=1)
        return np.asarray(np.bincount(self.node[entries], saved * self.table.share[source], len(self.sensors)), float)

    def place(self, sensors: Mask) -> None:
        table = self.table
        first_alarms = np.repeat(self.whole[None], table.alarms + 1, axis=0)
        for sensor in np.flatnonzero(sensors).tolist():
            entries = slice(table.first[sensor], table.first[sensor + 1])
            ranked = first_alarms[:, table.source[entries]]
            ranked[-1] = self.before[entries]
            first_alarms[:, table.source[entries]] = np.sort(ranked, axis=0)
        exposed = first_alarms[table.alarms - 1]
        changed = np.flatnonzero((exposed != self.exposed).any(axis=1)[table.source])
        self.gain -= self._gains(changed)
        self.sensors, self.exposed = sensors, exposed
        self.gain += self._gains(changed)

    def fill(self, split: Study[Budget]) -> None:
        sites, budget = self.study.sensors, split.question
        while (self.sensors & ~sites.existing).sum() < budget.sensors:
            left = budget.cost - split.cost(Devices(self.sensors.copy(), split.valves.fixed))
            worth = self.gain * (sites.permitted & ~self.sensors & (sites.cost <= left + 1e-9) & (self.gain > 1e-6))
            if not worth.any():
                return
            sensors = self.sensors.copy()
            sensors[(worth if budget.cost == np.inf else worth / (sites.cost + 1e-12)).argmax()] = True
            self.place(sensors)

    def swap(self, split: Study[Budget], clock: Clock) -> None:
        def exposure() -> float:
            return float(self.exposed.sum(axis=1) @ self.table.share)

        improved = True
        while improved:
            improved = False
            for sensor in np.flatnonzero(self.sensors & ~self.study.sensors.fixed).tolist():
                if not clock.left():
                    return
                kept, was, fewer = self.sensors, exposure(), self.sensors.copy()
                fewer[sensor] = False
                self.place(fewer)
                self.fill(split)
                if exposure() < was - 1e-6:
                    improved = True
                else:
                    self.place(kept)
