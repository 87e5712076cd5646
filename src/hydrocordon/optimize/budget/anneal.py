"""Simulated annealing over whole cordons, compiled.

The budget is priced, not enforced: a chain may overspend for a while, and only affordable designs are kept.
Risk is turned into devices at a going rate, which rises while the chain is over the budget and falls while it is not.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.optimize.budget import moves
from hydrocordon.optimize.budget.alarms import SensorSet, TouchCache, accept_sensors, time_alarms, weigh_open
from hydrocordon.optimize.budget.draws import uniform
from hydrocordon.optimize.budget.estimate import SearchGraph, ValveSet, label_segments, source_risks
from hydrocordon.optimize.budget.mincut import CutRegion
from hydrocordon.optimize.budget.moves import NONE, NOTHING, SENSORS, VALVES, MoveRules, TrialDesign
from hydrocordon.optimize.budget.sample import ArrivalTable
from hydrocordon.optimize.budget.sensor_moves import change_sensors, drop_sensor
from hydrocordon.optimize.budget.valve_moves import any_source, any_valve, cordon_source, enclose_patch, open_between
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inner, kernel, truth, whole

# A device over the budget costs twice the going rate, and one within it this much. At 1 the chain would
# miss designs that pay only at this very budget; at 0 it would keep idle devices.
_THRIFT = 0.5
_OVERSPENT = 2 - _THRIFT  # what a device over the budget costs on top of that
_UNLIMITED = 1e-3  # what counts of any spending, since even what is unlimited should have a use
_ADAPT = 0.002  # how fast the rate follows the spending
LEAST_RATE = 1e-9
_SAME_RISK = 1e-12
_SAME_SPENDING = 1e-9

# A new cordon is often paid for with an old one. The chances that
_TRADE = 0.4  # a new cut comes with a merge
_ONE_NEIGHBOUR = 0.7  # a merge joins a segment to one neighbour, and not to all
_DROP_TOO = 0.4  # a merge also drops a sensor


@by_reference
class Chain(NamedTuple):
    """One chain's memory: its design, a trial design, and the best affordable one so far."""

    valves: ValveSet
    sensors: SensorSet
    trial_valves: ValveSet
    trial_sensors: SensorSet
    best_valves: ValveSet
    best_sensors: SensorSet
    best_risk: Floats  # one number
    best_cost: Floats  # one number
    rate: Floats  # one number: the risk that a device is worth
    risk: Floats  # by source
    trial_risk: Floats
    region: CutRegion
    touches: TouchCache
    stack: Ints  # room for all nodes, or for all valve ends


@inner
def _copy_valves(original: ValveSet, copy: ValveSet) -> None:
    """Copy the valves, but not their segments."""
    for at in range(copy.size[0]):
        copy.shut[copy.links[at]] = False
    copy.size[0] = original.size[0]
    for at in range(original.size[0]):
        valve = original.links[at]
        copy.links[at] = valve
        copy.shut[valve] = True


@inner
def _copy_sensors(original: SensorSet, copy: SensorSet) -> None:
    """Copy the sensors, but not their alarms."""
    copy.size[0] = original.size[0]
    for at in range(original.size[0]):
        copy.nodes[at] = original.nodes[at]


@inner
def _spending(rules: MoveRules, valves: ValveSet, sensors: SensorSet) -> tuple[float, float, float]:
    """The cost of the optional devices; how much they use of what is limited; and how far over the limits that is."""
    cost = 0.0
    sensor_count = 0.0
    valve_count = 0.0
    for at in range(sensors.size[0]):
        sensor = sensors.nodes[at]
        if rules.sensor_optional[sensor]:
            cost += rules.sensor_price[sensor]
            sensor_count += 1
    for at in range(valves.size[0]):
        valve = valves.links[at]
        if rules.valve_optional[valve]:
            cost += rules.valve_price[valve]
            valve_count += 1

    used = _UNLIMITED * (cost + sensor_count + valve_count)
    over = 0.0
    for spent, limit in ((cost, rules.most_cost), (sensor_count, rules.most_sensors), (valve_count, rules.most_valves)):
        if limit < np.inf:
            used += spent
            over += max(0.0, spent - limit - _SAME_SPENDING)
    return cost, used, over


@inner
def _risk_and_energy(share: Floats, risk: Floats, worst: bool) -> tuple[float, float]:
    """The design's risk, and what the chain descends.

    The worst source alone would leave it no slope to follow, so that is blended with a mean of sixth powers.
    """
    mean = 0.0
    largest = 0.0
    sixth_powers = 0.0
    for source in range(len(risk)):
        mean += share[source] * risk[source]
        largest = max(largest, risk[source])
        square = risk[source] * risk[source]
        sixth_powers += share[source] * square * square * square
    if worst:
        return largest, 0.5 * (largest + sixth_powers ** (1 / 6))
    return mean, mean


@inner
def _propose(
    move: int,
    table: ArrivalTable,
    graph: SearchGraph,
    rules: MoveRules,
    valves: ValveSet,
    trial: TrialDesign,
    risk: Floats,
) -> int:
    """Make the move on the trial design, at a random valve or a risky source. Returns what has changed."""
    near, far = any_valve(graph, rules.valve_optional, valves)
    source_node = whole(table.source_node[any_source(table.share, risk)])
    if move <= moves.DROP_SENSOR:
        return change_sensors(move, graph, rules, trial.sensors, source_node, near)
    if move <= moves.SHIFT and near == NONE:  # a merge and a shift need a valve
        return NOTHING

    if move == moves.MERGE:
        changed = whole(VALVES)
    elif move == moves.CORDON:
        changed = cordon_source(table, graph, rules, valves, trial, risk)
    else:
        around = far if move == moves.SHIFT else source_node
        joins = whole(valves.segment[near]) if move == moves.SHIFT else whole(NONE)
        changed = enclose_patch(graph, rules, valves, trial, around, joins)
    if changed == NOTHING or near == NONE or move == moves.SHIFT:
        return changed

    if move == moves.MERGE or uniform() < _TRADE:
        neighbour = whole(valves.segment[far]) if uniform() < _ONE_NEIGHBOUR else whole(NONE)
        open_between(graph, rules.valve_optional, valves, trial.valves, whole(valves.segment[near]), neighbour)
        if uniform() < _DROP_TOO:
            dropped = drop_sensor(rules.sensor_optional, trial.sensors)
            if dropped != NONE:
                changed |= SENSORS
    return changed


@kernel
def anneal(
    table: ArrivalTable, graph: SearchGraph, rules: MoveRules, chain: Chain, heat: float, steps: int, seed: int
) -> None:
    """Try this many random moves, at a temperature of `heat` devices.

    Step 0 makes no move, and only scores the chain's design. With no steps, that leaves the sources' risks in
    `trial_risk`. A trial is accepted by swapping its buffers with the present ones.
    """
    np.random.seed(seed)
    valves = chain.valves
    sensors = chain.sensors
    risk = chain.risk
    new_valves = chain.trial_valves
    new_sensors = chain.trial_sensors
    new_risk = chain.trial_risk
    touches = chain.touches
    energy = np.inf
    used = np.inf
    over = np.inf
    # The sample may have changed since the last call, so all alarms are timed again.
    time_alarms(table, new_sensors, sensors, touches, truth(1))
    weigh_open(table, new_sensors, sensors, touches, truth(1))
    touches.epoch[0] += 1

    for step in range(steps + 1):
        # Make a trial.
        _copy_valves(valves, new_valves)
        _copy_sensors(sensors, new_sensors)
        chance = uniform()
        move = whole(0)
        while chance > rules.odds[move]:
            move += 1
        changed = whole(SENSORS | VALVES)
        if step > 0:
            trial = TrialDesign(
                valves=new_valves, sensors=new_sensors, region=chain.region, present_sensors=sensors, touches=touches
            )
            changed = _propose(move, table, graph, rules, valves, trial, risk)
        if changed == NOTHING:
            continue

        # Score it, working out only what has changed.
        valves_moved = (changed & VALVES) != 0
        sensors_moved = (changed & SENSORS) != 0
        if valves_moved:
            label_segments(graph, new_valves, chain.stack)
            open_between(graph, rules.valve_optional, new_valves, new_valves, whole(NONE), whole(NONE))
        if sensors_moved:
            time_alarms(table, sensors, new_sensors, touches, truth(0))
            weigh_open(table, sensors, new_sensors, touches, truth(0))
        tried_valves = new_valves if valves_moved else valves
        tried_sensors = new_sensors if sensors_moved else sensors
        ends = source_risks(
            table, graph, tried_valves, sensors, new_sensors, sensors_moved, touches, new_risk, chain.stack
        )
        total_risk, new_energy = _risk_and_energy(table.share, new_risk, rules.worst)
        cost, new_used, new_over = _spending(rules, tried_valves, tried_sensors)

        # Remember it if it is the best. Of equal risks the cheaper wins.
        tolerance = _SAME_RISK if cost < chain.best_cost[0] else -_SAME_RISK
        if new_over == 0 and total_risk < chain.best_risk[0] + tolerance:
            chain.best_risk[0] = total_risk
            chain.best_cost[0] = cost
            _copy_valves(tried_valves, chain.best_valves)
            _copy_sensors(tried_sensors, chain.best_sensors)

        # Accept it by Metropolis' rule.
        rate = chain.rate[0]
        worse_by = (new_energy - energy) / rate + _THRIFT * (new_used - used) + _OVERSPENT * (new_over - over)
        if step == 0 or worse_by < -heat * np.log(uniform() + 1e-300):
            energy = new_energy
            used = new_used
            over = new_over
            risk, new_risk = new_risk, risk
            if valves_moved:
                valves, new_valves = new_valves, valves
            if sensors_moved:
                sensors, new_sensors = new_sensors, sensors
                accept_sensors(touches, chain.stack, ends)
        rate *= 1 + _ADAPT if over > 0 else 1 - _ADAPT
        chain.rate[0] = min(max(rate, LEAST_RATE), 1.0)

    # The two buffers may have changed places, so both are left holding the present design.
    _copy_valves(valves, new_valves)
    _copy_sensors(sensors, new_sensors)
