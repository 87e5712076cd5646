"""Driving the compiled search: its prices, its chains, and their cooling."""

import time
from collections.abc import Sequence

import numpy as np

from hydrocordon.basics.arrays import Floats, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget import moves
from hydrocordon.optimize.budget.alarms import make_sensor_set, make_touch_cache
from hydrocordon.optimize.budget.anneal import LEAST_RATE, Chain, anneal
from hydrocordon.optimize.budget.estimate import SearchGraph, make_graph, make_valve_set
from hydrocordon.optimize.budget.mincut import make_region
from hydrocordon.optimize.budget.moves import MoveRules
from hydrocordon.optimize.budget.sample import Sample
from hydrocordon.optimize.budget.spending import budget_left
from hydrocordon.optimize.formulation import fixed_devices
from hydrocordon.optimize.highs import Clock

# How often each move is tried.
_SENSOR_ODDS = {moves.MOVE_SENSOR: 18, moves.ADD_SENSOR: 12, moves.DROP_SENSOR: 3}
_VALVE_ODDS = {moves.MERGE: 4, moves.SHIFT: 35, moves.CORDON: 12, moves.ZONE: 16}

_STEERING = 0.8  # the chance that a move follows the fractional design, once there is one
_DISCOUNT = 0.6  # on a fractional valve of 1, in choosing among cuts
_LARGEST_CUT = 25  # devices
_CUT_FEE = 1e-3  # on each valve of a cut, so that free valves are not used without need
_CUT_MARGIN = 0.1  # on the dearest cut, for those fees
_MOST_DEVICES = 200  # a larger design is not given longer coolings

_COLD = 0.05  # the last temperature, in devices
_FIRST_BATCH = 100  # steps at one temperature
_LEAST_BATCH = 10
_BATCH_SECONDS = 0.05  # between looks at the clock
_FEWEST_BATCHES = 30  # in a cooling by the clock, so that the temperature falls smoothly


class Annealer:
    """Runs annealing chains for one study, and holds what they share: the sample, the links and the prices."""

    def __init__(self, sample: Sample, study: Study[Budget]) -> None:
        self.sample = sample
        self.study = study
        self._graph = make_graph(study.network, study.weight, study.question.heaviest)
        self._rules = _make_rules(study, _mean_inflow(sample, self._graph))
        self._plain_cut_price = self._rules.cut_price
        self.seconds_per_step = 1e-3  # as last measured
        self.design_size = _design_size(self._rules)

    def steer(self, fractions: Floats) -> None:
        """Make later chains follow a fractional design, given as its sensors and then its valves."""
        sensors, valves = np.split(fractions, [self.study.network.nodes])
        rules = self._rules
        self._rules = rules._replace(
            sensor_hint=np.cumsum(np.where(rules.sensor_optional, sensors, 0.0)),
            valve_hint=np.where(rules.valve_optional, valves, 0.0),
            cut_price=self._plain_cut_price * (1 - _DISCOUNT * np.sqrt(valves)),
            steering=_STEERING,
        )

    def estimate(self, devices: Devices) -> Floats:
        """Each sampled source's risk on its sampled events."""
        chain = self._make_chain(devices, rate=1.0)
        anneal(self.sample.table, self._graph, self._rules, chain, heat=0.0, steps=0, seed=0)
        return chain.trial_risk

    def overall(self, risk: Floats) -> float:
        """A design's risk, from those of the sampled sources."""
        return float(risk.max() if self.study.question.worst else risk @ self.sample.table.share)

    def cool(self, start: Devices, heat: float, seed: Sequence[int], clock: Clock, steps: int | None = None) -> Devices:
        """The best design of one chain, cooled from `heat`: over `steps` if given, else over the time on the clock."""
        rng = np.random.default_rng(seed)
        table = self.sample.table
        # A first guess, which the chain corrects: the budget buys off a quarter of the risk.
        rate = self.overall(table.reach) / (4 * self.design_size) + LEAST_RATE
        chain = self._make_chain(start, rate)
        # Before Python 3.13, monotonic() ticks only every 16 ms on Windows, too coarse to time a batch.
        began = time.perf_counter()
        span = clock.left()
        done = 0
        batch = _FIRST_BATCH
        while clock.left() and (steps is None or done < steps):
            batch_began = time.perf_counter()
            progress = (batch_began - began) / span if steps is None else done / steps
            temperature = heat * (_COLD / heat) ** min(progress, 1)
            anneal(table, self._graph, self._rules, chain, temperature, batch, int(rng.integers(2**31)))
            done += batch
            if steps is None:
                took = time.perf_counter() - batch_began + 1e-6
                wanted = min(_BATCH_SECONDS, span / _FEWEST_BATCHES)
                batch = int(np.clip(batch * wanted / took, _LEAST_BATCH, 2 * batch))
        if done:
            self.seconds_per_step = (time.perf_counter() - began) / done
        sensors = chain.best_sensors.nodes[: chain.best_sensors.size[0]]
        return Devices(mask_of(sensors, len(start.sensors)), chain.best_valves.shut.copy())

    def _make_chain(self, start: Devices, rate: float) -> Chain:
        network = self.study.network
        table = self.sample.table
        return Chain(
            valves=make_valve_set(network, start.valves),
            sensors=make_sensor_set(table, start.sensors),
            trial_valves=make_valve_set(network, start.valves),
            trial_sensors=make_sensor_set(table, start.sensors),
            best_valves=make_valve_set(network, start.valves),
            best_sensors=make_sensor_set(table, start.sensors),
            best_risk=np.array([np.inf]),
            best_cost=np.array([np.inf]),
            rate=np.array([rate]),
            risk=np.zeros(len(table.source_node)),
            trial_risk=np.zeros(len(table.source_node)),
            region=make_region(self._graph),
            touches=make_touch_cache(table),
            stack=np.zeros(network.nodes + 2 * network.links, np.uint32),
        )


def _make_rules(study: Study[Budget], inflow: Floats) -> MoveRules:
    """The study's prices and limits in units of a typical device, with no hints yet."""
    network = study.network
    sensor_optional = study.sensors.permitted & ~study.sensors.fixed
    valve_optional = study.valves.permitted & ~study.valves.fixed
    prices = np.append(study.sensors.cost[sensor_optional], study.valves.cost[valve_optional])
    unit = float(np.median(prices[prices > 0])) if prices.any() else 1.0
    valve_price = study.valves.cost / unit
    left = budget_left(study, fixed_devices(study))
    if left.cost < np.inf:
        cut_price = valve_price + _CUT_FEE
        dearest_cut = left.cost / unit
    else:  # under a limit on their number alone, every valve counts the same
        cut_price = np.ones(network.links)
        dearest_cut = left.valves
    can_add_sensors = bool(sensor_optional.any())
    can_add_valves = bool(valve_optional.any()) and left.valves > 0
    return MoveRules(
        sensor_price=study.sensors.cost / unit,
        sensor_optional=sensor_optional,
        valve_price=valve_price,
        valve_optional=valve_optional,
        cut_price=np.where(valve_optional, cut_price, np.inf),
        dearest_cut=float(min(dearest_cut, _LARGEST_CUT)) + _CUT_MARGIN,
        most_cost=float(left.cost / unit),
        most_sensors=float(left.sensors),
        most_valves=float(left.valves),
        inflow=inflow,
        can_add_sensors=can_add_sensors,
        odds=_cumulative_odds(can_add_sensors, can_add_valves),
        worst=bool(study.question.worst),
        sensor_hint=np.zeros(network.nodes),
        valve_hint=np.zeros(network.links),
        steering=0.0,
    )


def _cumulative_odds(can_add_sensors: bool, can_add_valves: bool) -> Floats:
    """The running sum of the moves' chances, leaving out those of a kind of device that cannot be added."""
    odds = np.zeros(len(_SENSOR_ODDS) + len(_VALVE_ODDS))
    if can_add_sensors:
        odds[list(_SENSOR_ODDS)] = list(_SENSOR_ODDS.values())
    if can_add_valves or not can_add_sensors:  # there must be some move to draw
        odds[list(_VALVE_ODDS)] = list(_VALVE_ODDS.values())
    cumulative = np.cumsum(odds / odds.sum())
    cumulative[-1] = 1.0  # whatever the rounding
    return cumulative


def _mean_inflow(sample: Sample, graph: SearchGraph) -> Floats:
    """By arc: the mean flow from its other node into its own, in the first loading."""
    flow = sample.events.flows[0].flow
    forward = np.maximum(flow, 0).mean(axis=1)
    backward = np.maximum(-flow, 0).mean(axis=1)
    from_start = graph.other == graph.start[graph.link]
    return np.where(from_start, forward[graph.link], backward[graph.link]).astype(float)


def _design_size(rules: MoveRules) -> float:
    """About how many devices the budget buys. It sets how long a cooling should be."""
    size = rules.most_cost
    counted = sum(most for most in (rules.most_sensors, rules.most_valves) if most < np.inf)
    if counted:
        size = min(size, counted)
    return float(np.clip(size, 1, _MOST_DEVICES))
