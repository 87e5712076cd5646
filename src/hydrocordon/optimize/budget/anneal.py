"""Simulated annealing over whole cordons, compiled.

The budget is priced, not enforced: the walk may overspend for a while, and only affordable designs are kept.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.optimize.budget import moves
from hydrocordon.optimize.budget.carve import Ball, uniform
from hydrocordon.optimize.budget.estimate import Cut, Pipes, Watch, label_segments, source_risks, time_alarms
from hydrocordon.optimize.budget.moves import SENSORS, VALVES, Market
from hydrocordon.optimize.budget.sample import Table
from hydrocordon.spread.compiled import inner, kernel, whole

RISK, COST, PRICE = range(3)  # places in Walker.figures: of the best design, and the going price of a device
# A device over the budget costs twice the going price, and one within it this much. At 1 the walk would
# miss designs that pay only at this very budget; at 0 it would keep idle devices.
_THRIFT = 0.5
_SAME = 1e-12
_ADAPT = 0.002  # how fast the price follows the spending


class Walker(NamedTuple):
    """One chain's memory: its design, a trial design, and the best affordable one so far."""

    cut: Cut
    watch: Watch
    trial_cut: Cut
    trial_watch: Watch
    best_cut: Cut
    best_watch: Watch
    ball: Ball
    risk: Floats
    trial_risk: Floats
    counted: Ints
    stack: Ints
    figures: Floats


@inner
def _copy_valves(source: Cut, target: Cut) -> None:
    for at in range(target.size[0]):
        target.shut[target.valves[at]] = False
    target.size[0] = source.size[0]
    for at in range(source.size[0]):
        target.valves[at], target.shut[source.valves[at]] = source.valves[at], True


@inner
def _copy_sensors(source: Watch, target: Watch) -> None:
    target.size[0] = source.size[0]
    for at in range(source.size[0]):
        target.sensors[at] = source.sensors[at]


@inner
def _spending(market: Market, cut: Cut, watch: Watch) -> tuple[float, float, float]:
    """The cost; how much is used of what is limited; and how far over the limits that is."""
    cost = sensors = valves = 0.0
    for at in range(watch.size[0]):
        sensor = watch.sensors[at]
        cost += market.sensor_price[sensor] * market.sensor_traded[sensor]
        sensors += market.sensor_traded[sensor]
    for at in range(cut.size[0]):
        valve = cut.valves[at]
        cost += market.valve_price[valve] * market.valve_traded[valve]
        valves += market.valve_traded[valve]
    used, over = 1e-3 * (cost + sensors + valves), 0.0  # even what is unlimited should have a use
    for at in range(3):
        spent = cost if at == 0 else sensors if at == 1 else valves
        if market.limits[at] < np.inf:
            used += spent
            over += max(0.0, spent - market.limits[at] - 1e-9)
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
    move: int,
    table: Table,
    pipes: Pipes,
    market: Market,
    cut: Cut,
    trial_cut: Cut,
    trial: Watch,
    ball: Ball,
    risk: Floats,
) -> int:
    """Returns what has changed, if anything."""
    near, far = moves.any_valve(pipes, market.valve_traded, cut)
    home = whole(table.node[moves.any_source(table.share, risk)])
    if move <= moves.DROP_SENSOR:
        return moves.change_sensors(move, pipes, market, trial, home, near)
    if move <= moves.SHIFT and near < 0:
        return 0
    one, other, changed = whole(cut.segment[near]), whole(cut.segment[far]), whole(VALVES)
    if move == moves.CORDON:
        changed = moves.cordon_source(table, pipes, market, cut, trial_cut, trial, ball, risk)
    elif move != moves.MERGE:
        around, joins = (far, one) if move == moves.SHIFT else (home, whole(-1))
        changed = moves.carve_zone(pipes, market, cut, trial_cut, trial, ball, around, joins)
    # A new cordon is often paid for with an old one.
    if changed and near >= 0 and (move == moves.MERGE or (move != moves.SHIFT and uniform() < 0.4)):
        moves.open_between(pipes, market.valve_traded, cut, trial_cut, one, other if uniform() < 0.7 else whole(-1))
        if uniform() < 0.4 and moves.drop_sensor(market.sensor_traded, trial) >= 0:
            changed |= SENSORS
    return changed


@kernel
def anneal(
    table: Table,
    pipes: Pipes,
    market: Market,
    walker: Walker,
    odds: Floats,
    worst: bool,
    heat: float,
    steps: int,
    seed: int,
) -> None:
    """`odds` are the cumulative chances of the moves, and `heat` is the temperature in devices.

    With no steps it only scores the walker's design, and leaves the sources' risks in `trial_risk`.
    """
    np.random.seed(seed)
    cut, watch, new_cut, new_watch = walker.cut, walker.watch, walker.trial_cut, walker.trial_watch
    risk, new_risk, figures = walker.risk, walker.trial_risk, walker.figures
    energy = used = over = np.inf
    for step in range(steps + 1):
        _copy_valves(cut, new_cut)
        _copy_sensors(watch, new_watch)
        chance, move, changed = uniform(), whole(0), whole(SENSORS | VALVES)
        while chance > odds[move]:
            move += 1
        if step:
            changed = _propose(move, table, pipes, market, cut, new_cut, new_watch, walker.ball, risk)
        if not changed:
            continue
        if changed & VALVES:
            label_segments(pipes, new_cut, walker.stack)
            moves.open_between(pipes, market.valve_traded, new_cut, new_cut, whole(-1), whole(-1))
        if changed & SENSORS:
            time_alarms(table, new_watch)
        tried_cut, tried_watch = new_cut if changed & VALVES else cut, new_watch if changed & SENSORS else watch
        source_risks(table, pipes, tried_cut, tried_watch, new_risk, walker.counted, walker.stack)
        total, new_energy = _overall(table.share, new_risk, worst)
        cost, new_used, new_over = _spending(market, tried_cut, tried_watch)
        if new_over == 0 and total < figures[RISK] + (_SAME if cost < figures[COST] else -_SAME):
            figures[RISK], figures[COST] = total, cost
            _copy_valves(tried_cut, walker.best_cut)
            _copy_sensors(tried_watch, walker.best_watch)
        worse = (new_energy - energy) / figures[PRICE] + _THRIFT * (new_used - used) + (2 - _THRIFT) * (new_over - over)
        if not step or worse < -heat * np.log(uniform() + 1e-300):
            energy, used, over = new_energy, new_used, new_over
            risk, new_risk = new_risk, risk
            if changed & VALVES:
                cut, new_cut = new_cut, cut
            if changed & SENSORS:
                watch, new_watch = new_watch, watch
        figures[PRICE] = min(max(figures[PRICE] * (1 + _ADAPT if over > 0 else 1 - _ADAPT), 1e-9), 1.0)
    # The two buffers may have changed places, so both are left holding the present design.
    _copy_valves(cut, new_cut)
    _copy_sensors(watch, new_watch)
