"""Driving the compiled search: its prices, its chains, and their cooling."""

import time
from collections.abc import Sequence

import numpy as np

from hydrocordon.basics.arrays import Floats, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget import alarms, anneal, estimate
from hydrocordon.optimize.budget.mincut import make_region
from hydrocordon.optimize.budget.moves import DROP_SENSOR, Params
from hydrocordon.optimize.budget.sample import Sample
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock

# How often each move is tried, in the order of their numbers in moves.py.
_ODDS = np.array([18.0, 12, 3, 4, 35, 12, 16])
_COLD = 0.05  # the last temperature, in devices
_SLICE = 0.05  # seconds between looks at the clock
_STEERING = 0.8
_DISCOUNT = 0.6  # on a fractional valve of 1, in choosing among cuts
_LARGEST_CUT = 25  # devices


class Annealer:
    """What all chains share for one study: the sample, the links and the prices."""

    def __init__(self, sample: Sample, study: Study[Budget]) -> None:
        self.sample, self.study, network, budget = sample, study, study.network, study.question
        self.graph = estimate.make_graph(network, study.weight, budget.heaviest)
        kinds = study.sensors, study.valves
        sensors, valves = (sites.permitted & ~sites.fixed for sites in kinds)
        prices = np.append(study.sensors.cost[sensors], study.valves.cost[valves])
        unit = float(np.median(prices[prices > 0])) if prices.any() else 1.0
        spent = (fixed_cost(study), *(int((sites.fixed & ~sites.existing).sum()) for sites in kinds))
        limits = np.array([budget.cost, budget.sensors, budget.valves], float) - spent
        limits[0] /= unit
        # Under a limit on their number alone, every valve counts the same.
        cut_price = study.valves.cost / unit + 1e-3 if budget.cost < np.inf else np.ones(network.links)
        dearest = min(limits[0] if budget.cost < np.inf else limits[2], _LARGEST_CUT)
        of_valves = (valves.any() and limits[2] > 0) or not sensors.any()
        odds = _ODDS * np.where(np.arange(len(_ODDS)) > DROP_SENSOR, of_valves, sensors.any())
        self.params = Params(
            sensor_price=study.sensors.cost / unit,
            sensor_optional=sensors,
            valve_price=study.valves.cost / unit,
            valve_optional=valves,
            cut_price=np.where(valves, cut_price, np.inf),
            dearest_cut=float(dearest) + 0.1,
            limits=limits,
            inflow=self._inflow(),
            can_add_sensors=bool(sensors.any()),
            odds=np.append(np.cumsum(odds / odds.sum())[:-1], 1.0),
            worst=bool(budget.worst),
            sensor_hint=np.zeros(network.nodes),
            valve_hint=np.zeros(network.links),
            steering=0.0,
        )
        self._cut_price = self.params.cut_price
        self.pace = 1e-3  # seconds a step, as last measured
        self.devices = float(np.clip(min(limits[0], limits[1:][np.isfinite(limits[1:])].sum() or np.inf), 1, 200))

    def steer(self, fractions: Floats) -> None:
        """Follow a fractional design: its sensors, and then its valves."""
        sensors, valves = np.split(fractions, [self.study.network.nodes])
        self.params = self.params._replace(
            sensor_hint=np.cumsum(sensors * self.params.sensor_optional),
            valve_hint=valves * self.params.valve_optional,
            cut_price=self._cut_price * (1 - _DISCOUNT * np.sqrt(valves)),
            steering=_STEERING,
        )

    def _inflow(self) -> Floats:
        flow, graph = self.sample.events.flows[0].flow, self.graph
        forward, backward = np.maximum(flow, 0).mean(axis=1), np.maximum(-flow, 0).mean(axis=1)
        return np.where(graph.other == graph.start[graph.link], forward[graph.link], backward[graph.link]).astype(float)

    def estimate(self, devices: Devices) -> Floats:
        """Each sampled source's risk on its sampled events."""
        chain = self._chain(devices, 1.0)
        anneal.anneal(self.sample.table, self.graph, self.params, chain, 0.0, 0, 0)
        return chain.trial_risk

    def overall(self, risk: Floats) -> float:
        return float(risk.max() if self.study.question.worst else risk @ self.sample.table.share)

    def _chain(self, devices: Devices, price: float) -> anneal.Chain:
        network, table = self.study.network, self.sample.table

        def copy() -> tuple[estimate.ValveSet, alarms.SensorSet]:
            return estimate.make_valve_set(network, devices.valves), alarms.make_sensor_set(table, devices.sensors)

        return anneal.Chain(
            *(*copy(), *copy(), *copy()),  # the present design, the trial and the best
            region=make_region(self.graph),
            risk=np.zeros(len(table.node)),
            trial_risk=np.zeros(len(table.node)),
            touches=alarms.make_touches(table),
            stack=np.zeros(network.nodes + 2 * network.links, np.uint32),
            figures=np.array([np.inf, np.inf, price]),
        )

    def cool(self, start: Devices, heat: float, seed: Sequence[int], clock: Clock, steps: int | None = None) -> Devices:
        """One chain, from `heat` down to cold: over `steps` if given, else over the time on the clock."""
        rng, table = np.random.default_rng(seed), self.sample.table
        chain = self._chain(start, self.overall(table.reach) / (4 * self.devices) + 1e-9)
        # Before Python 3.13, monotonic() ticks only every 16 ms on Windows, too coarse to time a batch.
        began, span, done, batch = time.perf_counter(), clock.left(), 0, 100
        while clock.left() and (steps is None or done < steps):
            progress = (time.perf_counter() - began) / span if steps is None else done / steps
            now, tick = heat * (_COLD / heat) ** min(progress, 1), time.perf_counter()
            anneal.anneal(table, self.graph, self.params, chain, now, batch, int(rng.integers(2**31)))
            done += batch
            if steps is None:
                took = time.perf_counter() - tick + 1e-6
                batch = int(np.clip(batch * min(_SLICE, span / 30) / took, 10, 2 * batch))
        if done:
            self.pace = (time.perf_counter() - began) / done
        chosen = chain.best_sensors.nodes[: chain.best_sensors.size[0]]
        return Devices(mask_of(chosen, len(start.sensors)), chain.best_valves.shut.copy())
