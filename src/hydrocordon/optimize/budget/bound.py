"""A lower bound on risk that needs no program: what would remain if valves were free and everywhere.

A source's risk is at least the weight that any one of its events touches. With one event for each source,
choosing sensors is a facility location problem, and any multipliers give a valid Lagrangian bound on it.
"""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.compiled import kernel
from hydrocordon.spread.events import Events

_TRIED = 4  # events of each source, of which the widest is used
_MOST_ENTRIES = 30_000_000  # sources beyond this count as having no risk, which is still a bound
_ITERATIONS = 200


class SensorBound:
    def __init__(self, events: Events, clock: Clock) -> None:
        # Only to the horizon, within which a further sensor can never make an event touch more.
        study, stop = events.study, events.stop(events.study.sensors.fixed)._replace(limit=events.study.timing.horizon)

        def widest(source: int) -> tuple[Ints, Floats, float]:
            traces = events.trace(source, events.spaced(_TRIED), stop)
            alarm = traces.alarm(study.sensors.fixed, study.redundancy)
            whole = np.add.reduceat(study.weight[traces.nodes] * events.touched(traces, alarm), traces.offsets)
            nodes, arrival, _ = list(traces)[int(whole.argmax())]
            last = np.searchsorted(arrival, arrival + study.timing.response, "right") - 1
            touched = np.cumsum(study.weight[nodes])[last]
            useful = (touched < whole.max()) & study.sensors.permitted[nodes] & ~study.sensors.fixed[nodes]
            return nodes[useful].astype(np.int32), touched[useful], float(whole.max())

        order = np.argsort([-events.reach_weight(source) for source in study.sources.tolist()], kind="stable")
        parts, entries = [], 0
        for part in events.map(widest, study.sources[order], "Bounding the risk"):
            parts.append(part)
            entries += len(part[0])
            if entries > _MOST_ENTRIES or not clock.left():
                break
        self._likelihood = study.likelihood[order[: len(parts)]]
        self._first = np.append(0, np.cumsum([len(part[0]) for part in parts]))
        self._site = np.concatenate([part[0] for part in parts])
        self._touched = np.concatenate([part[1] for part in parts])
        self._undetected = np.array([part[2] for part in parts])

    def at(self, study: Study[Budget], clock: Clock) -> float:
        """The bound for this study's budget."""
        floor = self._undetected.copy()
        detectable = np.flatnonzero(np.diff(self._first))
        floor[detectable] = self._touched[self._first[detectable]]
        if not study.question.worst:
            return max(float(floor @ self._likelihood), self._lagrangian(study, self._likelihood, clock))
        # The worst source is at least as bad as any weighted mean of them.
        heavy = self._undetected**4 + 1e-300
        return max(float(floor.max()), self._lagrangian(study, heavy / heavy.sum(), clock))

    def _lagrangian(self, study: Study[Budget], share: Floats, clock: Clock) -> float:
        level, best, stride, misses = self._undetected / 2, 0.0, 0.3, 0
        for _ in range(_ITERATIONS):
            gain = np.zeros(study.network.nodes)
            _gains(self._first, self._site, self._touched, level, share, gain)
            bought = _most_gain(study, gain)
            value = float(level @ share - gain @ bought)
            misses = 0 if value > best else misses + 1
            best, stride = max(best, value), stride * (0.7 if misses and misses % 4 == 0 else 1)
            served = np.zeros(len(level))
            _served(self._first, self._site, self._touched, level, bought, served)
            slope = np.clip(1 - served, -2, 1)
            level = np.clip(level + stride * slope * (level + 0.05 * self._undetected), 0, self._undetected)
            if not clock.left():
                break
        return best * (1 - 1e-9)


def _most_gain(study: Study[Budget], gain: Floats) -> Floats:
    """The fractional choice of sensors with the most gain, under whichever limit allows less."""
    budget, sensors = study.question, study.sensors
    sites = np.flatnonzero(gain)
    limits = (
        (sensors.cost[sites] + 1e-300, max(budget.cost - fixed_cost(study), 0.0) + 1e-12),
        (np.ones(len(sites)), budget.sensors - int((sensors.fixed & ~sensors.existing).sum())),
    )
    choices = []
    for price, limit in limits:
        order = np.argsort(price / gain[sites])
        bought, before = np.zeros(len(gain)), np.cumsum(price[order]) - price[order]
        bought[sites[order]] = np.clip(limit - before, 0, price[order]) / price[order]
        choices.append(bought)
    return min(choices, key=lambda bought: float(gain @ bought))


@kernel
def _gains(first: Ints, site: Ints, touched: Floats, level: Floats, share: Floats, gain: Floats) -> None:
    for source in range(len(level)):
        for entry in range(first[source], first[source + 1]):
            if touched[entry] >= level[source]:
                break
            gain[site[entry]] += share[source] * (level[source] - touched[entry])


@kernel
def _served(first: Ints, site: Ints, touched: Floats, level: Floats, bought: Floats, served: Floats) -> None:
    for source in range(len(level)):
        for entry in range(first[source], first[source + 1]):
            if touched[entry] >= level[source]:
                break
            served[source] += bought[site[entry]]
