"""Sensors first and valves second, by a fixed amount of work.

It looks at no clock. So the joint search, which does the same work first, meets the very design that --sequential
gives, and need never be worse.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.cooling import Annealer
from hydrocordon.optimize.budget.sample import NEVER, Sample
from hydrocordon.optimize.budget.score import rescore
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.compiled import kernel, whole

_SPLITS = 8
_SHARE = 0.1  # of the time limit, for the steps
_STEP, _STEP_PER_NODE = 2e-5, 8e-8  # seconds, roughly
_ENTRY, _SENSOR = 3e-8, 3e-4  # seconds of a swap, for each entry of the sample and each sensor
_STEPS_PER_DEVICE = 3_000  # more seldom gain
_FEW_SOURCES, _MENDINGS = 200, 5  # among more, an event that the sample overlooks weighs little


def with_sensors(study: Study[Budget], sensors: Mask) -> Study:
    return replace(study, sensors=study.sensors.only(sensors))


def splits_of(study: Study[Budget], most: int) -> Iterator[Study]:
    """The study with each share of the budget that sensors might get."""
    budget, sites = study.question.cost, study.sensors
    prices = sites.cost[sites.permitted & ~sites.fixed & (sites.cost > 0)]
    if budget == np.inf or not len(prices):
        yield study
        return
    spent = fixed_cost(study)
    top = min(budget, spent + prices.sum())
    for share in np.append(np.arange(spent, top, max(prices.min(), (top - spent) / most)), top).tolist():
        yield replace(study, question=replace(study.question, cost=share))


def sensors_first(sample: Sample, study: Study[Budget], seconds: float) -> Devices:
    """Give every split's sensors a short search for valves, and the best split's a long one."""
    greedy, splits, seed = _SensorGreedy(sample, study), list(splits_of(study, _SPLITS)), study.timing.seed
    steps = _SHARE * seconds / (_STEP + _STEP_PER_NODE * study.network.nodes)

    def with_valves(start: Devices, heat: float, share: float) -> tuple[float, Devices]:
        annealer = Annealer(sample, with_sensors(study, start.sensors))
        length = int(share * min(steps, _STEPS_PER_DEVICE * annealer.devices)) + 1
        found = annealer.cool(start, heat, [seed], Clock(), length)
        return annealer.overall(annealer.estimate(found)), found

    trials, valves = [], study.valves.fixed
    for at, split in enumerate(splits):
        tell("Trying each split of the budget", at, len(splits))
        greedy.fill(split)
        trials.append(with_valves(Devices(greedy.sensors.copy(), valves), 0.2, 0.5 / len(splits)))
        valves = trials[-1][1].valves
    best = min(range(len(splits)), key=lambda at: trials[at][0])
    greedy.place(trials[best][1].sensors)
    swap = _ENTRY * len(sample.table.source) + _SENSOR * greedy.sensors.sum()
    greedy.swap(splits[best], int(_SHARE * seconds / 4 / swap))
    trials.append(with_valves(Devices(greedy.sensors.copy(), trials[best][1].valves), 0.15, 0.5))
    if len(study.sources) > _FEW_SOURCES:
        return min(trials, key=lambda trial: trial[0])[1]
    return _mended(sample, study, [found for _, found in trials], lambda start: with_valves(start, 0.15, 0.2)[1])


def _mended(
    sample: Sample, study: Study[Budget], designs: list[Devices], search: Callable[[Devices], Devices]
) -> Devices:
    """Score the most promising design on all events, and search again with those that the sample overlooked."""
    judge, sources, scored = Annealer(sample, study), sample.table.node.astype(int), []
    for _ in range(_MENDINGS):
        estimate, design = min(((judge.estimate(one), one) for one in designs), key=lambda its: judge.overall(its[0]))
        risk, overlooked = rescore(sample.events, study, design, sources, estimate, exact=False)
        scored.append((judge.overall(risk), design))
        if judge.overall(risk) <= 1.01 * judge.overall(estimate):
            break
        sample.add_events(overlooked)
        designs.append(search(design))
    return min(scored, key=lambda its: its[0])[1]


def load_kernel(sample: Sample) -> None:
    """Compile it, while no clock runs."""
    table, times = sample.table, np.zeros((1, 1), np.uint16)
    _add_gains(table.first, table.source, table.share, times, times, np.zeros(0))


@kernel
def _add_gains(first: Ints, source: Ints, share: Floats, before: Ints, exposed: Ints, gain: Floats) -> None:
    for node in range(len(gain)):
        for entry in range(first[node], first[node + 1]):
            saved = 0
            for slot in range(before.shape[1]):
                saved += max(whole(exposed[source[entry], slot]) - whole(before[entry, slot]), 0)
            gain[node] += saved * share[source[entry]]


class _SensorGreedy:
    """Greedy choice and swaps of sensors for the least weight reached before the alarm, on the sample."""

    def __init__(self, sample: Sample, study: Study[Budget]) -> None:
        self.table, self.study = sample.table, study
        self.before, self.whole = sample.exposures()
        self.before[self.table.seen[:, ::2] == NEVER] = NEVER
        self.place(study.sensors.fixed)

    def place(self, sensors: Mask) -> None:
        self.sensors = np.zeros(len(sensors), bool)
        self._first_alarms = np.repeat(self.whole[None], self.table.alarms + 1, axis=0)
        for sensor in np.flatnonzero(sensors).tolist():
            self._add(sensor)

    def _add(self, sensor: int) -> None:
        entries = slice(self.table.first[sensor], self.table.first[sensor + 1])
        ranked = self._first_alarms[:, self.table.source[entries]]
        ranked[-1] = self.before[entries]
        self._first_alarms[:, self.table.source[entries]] = np.sort(ranked, axis=0)
        self.sensors[sensor] = True

    @property
    def exposed(self) -> Ints:
        """Until there are enough sensors for an alarm, the next one is judged as if it gave it."""
        return self._first_alarms[self.table.alarms - 1]

    def fill(self, split: Study[Budget]) -> None:
        table, sites, budget = self.table, self.study.sensors, split.question
        while (self.sensors & ~sites.existing).sum() < budget.sensors:
            left = budget.cost - split.cost(Devices(self.sensors.copy(), split.valves.fixed))
            if not (affordable := sites.permitted & ~self.sensors & (sites.cost <= left)).any():
                return
            gain = np.zeros(len(affordable))
            _add_gains(table.first, table.source, table.share, self.before, self.exposed, gain)
            if not (worth := gain * (affordable & (gain > 1e-6))).any():
                return
            self._add(int((worth if budget.cost == np.inf else worth / (sites.cost + 1e-12)).argmax()))

    def swap(self, split: Study[Budget], tries: int) -> None:
        def exposure() -> float:
            return float(self.exposed.sum(axis=1) @ self.table.share)

        waiting = np.flatnonzero(self.sensors & ~self.study.sensors.fixed).tolist()
        for _ in range(tries):
            if not waiting:
                return
            kept, was, fewer = self.sensors, exposure(), self.sensors.copy()
            fewer[waiting.pop()] = False
            self.place(fewer)
            self.fill(split)
            if exposure() < was - 1e-6:
                waiting = np.flatnonzero(self.sensors & ~kept).tolist() + waiting
            else:
                self.place(kept)
