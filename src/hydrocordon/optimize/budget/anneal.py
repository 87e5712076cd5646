"""Simulated annealing over whole cordons, compiled.

The budget is priced, not enforced: the walk may overspend for a while, and only affordable designs are kept.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.optimize.budget import moves
from hydrocordon.optimize.budget.alarms import SensorSet, Touches, accept_sensors, time_alarms, weigh_open
from hydrocordon.optimize.budget.estimate import Graph, ValveSet, label_segments, source_risks
from hydrocordon.optimize.budget.mincut import Region, uniform
from hydrocordon.optimize.budget.moves import SENSORS, VALVES, Params, Trial
from hydrocordon.optimize.budget.sample import ArrivalTable
from hydrocordon.spread.compiled import inner, kernel, truth, whole

RISK, COST, PRICE = range(3)  # places in Chain.figures: of the best design, and the going price of a device
# A device over the budget costs twice the going price, and one within it this much. At 1 the walk would
# miss designs that pay only at this very budget; at 0 it would keep idle devices.
_THRIFT = 0.5
_SAME = 1e-12
_ADAPT = 0.002  # how fast the price follows the spending


class Chain(NamedTuple):
    """One chain's memory: its design, a trial design, and the best affordable one so far."""

    valves: ValveSet
    sensors: SensorSet
    trial_valves: ValveSet
    trial_sensors: SensorSet
    best_valves: ValveSet
    best_sensors: SensorSet
    region: Region
    risk: Floats
    trial_risk: Floats
    touches: Touches
    stack: Ints
    figures: Floats


@inner
def _copy_valves(source: ValveSet, target: ValveSet) -> None:
    for at in range(target.size[0]):
        target.shut[target.links[at]] = False
    target.size[0] = source.size[0]
    for at in range(source.size[0]):
        target.links[at], target.shut[source.links[at]] = source.links[at], True


@inner
def _copy_sensors(source: SensorSet, target: SensorSet) -> None:
    target.size[0] = source.size[0]
    for at in range(source.size[0]):
        target.nodes[at] = source.nodes[at]


@inner
def _spending(params: Params, valves: ValveSet, sensors: SensorSet) -> tuple[float, float, float]:
    """The cost; how much is used of what is limited; and how far over the limits that is."""
    cost = sensor_count = valve_count = 0.0
    for at in range(sensors.size[0]):
        sensor = sensors.nodes[at]
        cost += params.sensor_price[sensor] * params.sensor_optional[sensor]
        sensor_count += params.sensor_optional[sensor]
    for at in range(valves.size[0]):
        valve = valves.links[at]
        cost += params.valve_price[valve] * params.valve_optional[valve]
        valve_count += params.valve_optional[valve]
    used, over = 1e-3 * (cost + sensor_count + valve_count), 0.0  # even what is unlimited should have a use
    for at in range(3):
        spent = cost if at == 0 else sensor_count if at == 1 else valve_count
        if params.limits[at] < np.inf:
            used += spent
            over += max(0.0, spent - params.limits[at] - 1e-9)
    return cost, used, over


@inner
def _overall(share: Floats, risk: Floats, worst: bool) -> tuple[float, float]:
    """The risk, and what the walk descends: the worst source alone would leave it no slope to follow."""
    mean = top = high = 0.0
    for source in range(len(risk)):
        mean += share[source] * risk[source]
        top = max(top, risk[source])
        square = risk[source] * risk[source]
        high += share[source] * square * square * square
    return (top, 0.5 * (top + high ** (1 / 6))) if worst else (mean, mean)


@inner
def _propose(
    move: int, table: ArrivalTable, graph: Graph, params: Params, valves: ValveSet, trial: Trial, risk: Floats
) -> int:
    """Returns what has changed, if anything."""
    near, far = moves.any_valve(graph, params.valve_optional, valves)
    home = whole(table.node[moves.any_source(table.share, risk)])
    if move <= moves.DROP_SENSOR:
        return moves.change_sensors(move, graph, params, trial.sensors, home, near)
    if move <= moves.SHIFT and near < 0:
        return 0
    one, other, changed = whole(valves.segment[near]), whole(valves.segment[far]), whole(VALVES)
    if move == moves.CORDON:
        changed = moves.cordon_source(table, graph, params, valves, trial, risk)
    elif move != moves.MERGE:
        around, joins = (far, one) if move == moves.SHIFT else (home, whole(-1))
        changed = moves.enclose_zone(graph, params, valves, trial, around, joins)
    # A new cordon is often paid for with an old one.
    if changed and near >= 0 and (move == moves.MERGE or (move != moves.SHIFT and uniform() < 0.4)):
        beyond = other if uniform() < 0.7 else whole(-1)
        moves.open_between(graph, params.valve_optional, valves, trial.valves, one, beyond)
        if uniform() < 0.4 and moves.drop_sensor(params.sensor_optional, trial.sensors) >= 0:
            changed |= SENSORS
    return changed


@kernel
def anneal(table: ArrivalTable, graph: Graph, params: Params, chain: Chain, heat: float, steps: int, seed: int) -> None:
    """`heat` is the temperature in devices.

    With no steps it only scores the chain's design, and leaves the sources' risks in `trial_risk`.
    """
    np.random.seed(seed)
    valves, sensors, new_valves, new_sensors = chain.valves, chain.sensors, chain.trial_valves, chain.trial_sensors
    risk, new_risk, figures = chain.risk, chain.trial_risk, chain.figures
    energy = used = over = np.inf
    touches = chain.touches
    time_alarms(table, new_sensors, sensors, touches, truth(1))
    weigh_open(table, new_sensors, sensors, touches, truth(1))
    touches.epoch[0] += 1
    for step in range(steps + 1):
        _copy_valves(valves, new_valves)
        _copy_sensors(sensors, new_sensors)
        chance, move, changed = uniform(), whole(0), whole(SENSORS | VALVES)
        while chance > params.odds[move]:
            move += 1
        if step:
            changed = _propose(
                move, table, graph, params, valves, Trial(new_valves, new_sensors, chain.region, sensors, touches), risk
            )
        if not changed:
            continue
        if changed & VALVES:
            label_segments(graph, new_valves, chain.stack)
            moves.open_between(graph, params.valve_optional, new_valves, new_valves, whole(-1), whole(-1))
        moved = changed & SENSORS != 0
        if moved:
            time_alarms(table, sensors, new_sensors, touches, truth(0))
            weigh_open(table, sensors, new_sensors, touches, truth(0))
        tried_valves = new_valves if changed & VALVES else valves
        tried_sensors = new_sensors if moved else sensors
        ends = source_risks(table, graph, tried_valves, sensors, new_sensors, moved, touches, new_risk, chain.stack)
        total, new_energy = _overall(table.share, new_risk, params.worst)
        cost, new_used, new_over = _spending(params, tried_valves, tried_sensors)
        if new_over == 0 and total < figures[RISK] + (_SAME if cost < figures[COST] else -_SAME):
            figures[RISK], figures[COST] = total, cost
            _copy_valves(tried_valves, chain.best_valves)
            _copy_sensors(tried_sensors, chain.best_sensors)
        worse = (new_energy - energy) / figures[PRICE] + _THRIFT * (new_used - used) + (2 - _THRIFT) * (new_over - over)
        if not step or worse < -heat * np.log(uniform() + 1e-300):
            energy, used, over = new_energy, new_used, new_over
            risk, new_risk = new_risk, risk
            if changed & VALVES:
                valves, new_valves = new_valves, valves
            if moved:
                sensors, new_sensors = new_sensors, sensors
                accept_sensors(touches, chain.stack, ends)
        figures[PRICE] = min(max(figures[PRICE] * (1 + _ADAPT if over > 0 else 1 - _ADAPT), 1e-9), 1.0)
    # The two buffers may have changed places, so both are left holding the present design.
    _copy_valves(valves, new_valves)
    _copy_sensors(sensors, new_sensors)
