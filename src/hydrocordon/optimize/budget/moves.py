"""The random changes that the search tries, compiled. Each edits a trial copy of the present design."""

from typing import NamedTuple

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.budget.carve import BALL, CARVED, CORE, OUTSIDE, Ball, cheapest_cut, clear, grow, uniform
from hydrocordon.optimize.budget.estimate import Cut, Pipes, Watch, is_touched, time_alarms
from hydrocordon.optimize.budget.sample import Table
from hydrocordon.spread.compiled import inner, whole

MOVE_SENSOR, ADD_SENSOR, DROP_SENSOR, MERGE, SHIFT, CORDON, ZONE = range(7)
SENSORS, VALVES = 1, 2  # bits: what a move changed
_TRIES = 20  # random picks before giving up on finding a site that can be traded


class Market(NamedTuple):
    """Prices are in units of a typical device; a site that is fixed or forbidden cannot be traded."""

    sensor_price: Floats
    sensor_traded: Mask
    valve_price: Floats
    valve_traded: Mask
    cut_price: Floats  # what a link costs in a cut: infinite where no valve may go
    dearest_cut: float
    limits: Floats  # what is left of the budget, of new sensors and of new valves, after the fixed ones
    inflow: Floats  # by arc of Pipes: the mean flow from its other node into its own
    sells_sensors: bool


@inner
def below(limit: int) -> int:
    return int(uniform() * limit)


@inner
def walk(pipes: Pipes, inflow: Floats, node: int, steps: float, upstream: float) -> int:
    """A random walk: against the flow with the chance `upstream`, and otherwise in any direction."""
    against = uniform() < upstream
    for _ in range(int(steps)):
        total, onward = 0.0, node
        for arc in range(pipes.first[node], pipes.first[node + 1]):
            odds = inflow[arc] if against else 1.0
            total += odds
            if uniform() * total < odds:
                onward = whole(pipes.other[arc])
        node = onward
    return node


@inner
def add_sensor(pipes: Pipes, market: Market, watch: Watch, node: int, steps: float, upstream: float) -> None:
    """At the end of a walk from the node, or at a free site near that."""
    node = walk(pipes, market.inflow, node, steps, upstream)
    for _ in range(_TRIES):
        free = market.sensor_traded[node]
        for at in range(watch.size[0]):
            free &= watch.sensors[at] != node
        if free:
            watch.sensors[watch.size[0]] = node
            watch.size[0] += 1
            return
        node = walk(pipes, market.inflow, node, 1.0, 0.0)


@inner
def drop_sensor(traded: Mask, watch: Watch) -> int:
    """Returns the node that it stood on, or -1."""
    for _ in range(_TRIES * (watch.size[0] > 0)):
        at = below(watch.size[0])
        node = whole(watch.sensors[at])
        if traded[node]:
            watch.size[0] -= 1
            watch.sensors[at] = watch.sensors[watch.size[0]]
            return node
    return -1


@inner
def any_valve(pipes: Pipes, traded: Mask, cut: Cut) -> tuple[int, int]:
    """The ends of a valve in random order, or -1 twice. One that can be traded is preferred."""
    near = far = whole(-1)
    for _ in range(_TRIES * (cut.size[0] > 0)):
        valve = cut.valves[below(cut.size[0])]
        near, far = whole(pipes.start[valve]), whole(pipes.end[valve])
        if traded[valve]:
            break
    return (near, far) if uniform() < 0.5 else (far, near)


@inner
def open_between(pipes: Pipes, traded: Mask, labels: Cut, cut: Cut, one: int, other: int) -> None:
    """Remove those of `labels`' valves that part two of its segments. `other` may be -1 for any.

    With `one` -1 as well, it removes the valves that part nothing.
    """
    for at in range(labels.size[0]):
        valve = labels.valves[at]
        a, b = labels.segment[pipes.start[valve]], labels.segment[pipes.end[valve]]
        between = (a == one and (b == other or other < 0)) or (b == one and (a == other or other < 0))
        if traded[valve] and (between or a == b):
            cut.shut[valve] = False
    kept = 0
    for at in range(cut.size[0]):
        cut.valves[kept] = cut.valves[at]
        kept += cut.shut[cut.valves[at]]
    cut.size[0] = kept


@inner
def any_source(share: Floats, risk: Floats) -> int:
    """The riskier of a few."""
    best = below(len(risk))
    for _ in range(below(min(len(risk), 16))):
        rival = below(len(risk))
        if share[rival] * risk[rival] > share[best] * risk[best]:
            best = rival
    return best


@inner
def _touched_core(table: Table, watch: Watch, ball: Ball, size: int, source: int) -> int:
    """Add what a source touches to the ball's core."""
    shut = watch.alarms[table.alarms - 1]
    for at in range(table.own_first[source], table.own_first[source + 1]):
        node = table.own_node[at]
        if ball.role[node] == OUTSIDE and is_touched(table.arrival, shut, whole(table.own[at]), source):
            ball.role[node], ball.members[size] = CORE, node
            size += 1
    return size


@inner
def _enclose(
    pipes: Pipes, market: Market, cut: Cut, trial: Cut, ball: Ball, size: int, joins: int, room: float
) -> bool:
    """Cut around the core, within `room` times its size, and join the piece to the segment `joins`, if any.

    Half of the time the valves inside the piece go. New valves are the last in the trial's list.
    """
    size = grow(pipes, cut.shut, ball, size, int(size * room), whole(BALL))
    found = cheapest_cut(pipes, cut.shut, market.cut_price, ball, size, market.dearest_cut)
    if found:
        trial.size[0], dissolve = 0, uniform() < 0.5
        for at in range(cut.size[0]):
            valve = cut.valves[at]
            a, b = pipes.start[valve], pipes.end[valve]
            in_a, in_b = ball.role[a] == CARVED, ball.role[b] == CARVED
            joined = (in_a and cut.segment[b] == joins) or (in_b and cut.segment[a] == joins)
            trial.shut[valve] = not (market.valve_traded[valve] and (joined or (dissolve and in_a and in_b)))
            trial.valves[trial.size[0]] = valve
            trial.size[0] += trial.shut[valve]
        for at in range(size):
            node = ball.members[at]
            for arc in range(pipes.first[node], pipes.first[node + 1]):
                link = pipes.link[arc]
                if ball.role[node] == CARVED and ball.role[pipes.other[arc]] != CARVED and not cut.shut[link]:
                    trial.shut[link], trial.valves[trial.size[0]] = True, link
                    trial.size[0] += 1
    clear(pipes, ball, size)
    return found


@inner
def change_sensors(move: int, pipes: Pipes, market: Market, trial: Watch, home: int, valve_end: int) -> int:
    if move == ADD_SENSOR:
        if uniform() < 0.5:
            drop_sensor(market.sensor_traded, trial)
        # Some way upstream of a valve is where a sensor can have it shut in time.
        guards = valve_end >= 0 and uniform() < 0.7
        steps = 25 ** uniform() - 0.5 if guards else 4 * uniform()
        add_sensor(pipes, market, trial, valve_end if guards else home, steps, 1.0 * guards)
        return SENSORS
    node = drop_sensor(market.sensor_traded, trial)
    if node >= 0 and move == MOVE_SENSOR:
        add_sensor(pipes, market, trial, node, 12 ** uniform(), 0.3)
    return SENSORS * (node >= 0)


@inner
def cordon_source(
    table: Table, pipes: Pipes, market: Market, cut: Cut, trial_cut: Cut, trial: Watch, ball: Ball, risk: Floats
) -> int:
    """Enclose what a source touches, mostly after giving it sensors of its own."""
    source = any_source(table.share, risk)
    home = whole(table.node[source])
    for _ in range(table.alarms * (market.sells_sensors and uniform() < 0.7)):
        add_sensor(pipes, market, trial, home, 0.0, 0.0)
    time_alarms(table, trial)
    size = _touched_core(table, trial, ball, whole(0), source)
    if uniform() < 0.3:
        size = _touched_core(table, trial, ball, size, any_source(table.share, risk))
    joins = whole(cut.segment[home]) if uniform() < 0.3 else whole(-1)
    room = (len(cut.segment) / size) ** uniform()
    return (SENSORS | VALVES) * _enclose(pipes, market, cut, trial_cut, ball, size, joins, room)


@inner
def carve_zone(
    pipes: Pipes, market: Market, cut: Cut, trial_cut: Cut, trial: Watch, ball: Ball, around: int, joins: int
) -> int:
    """Enclose a blob of random size. With `joins` it is small, and shifts a boundary instead of making a zone."""
    ball.role[around], ball.members[0] = CORE, around
    most = 40.0 if joins >= 0 else len(cut.segment) / 2 + 2
    size = grow(pipes, cut.shut, ball, whole(1), int(most ** uniform()), whole(CORE))
    room = (1 + 2 / size) * (4 if joins >= 0 else 12) ** uniform() if uniform() < 0.9 else 1.0
    if not _enclose(pipes, market, cut, trial_cut, ball, size, joins, room):
        return 0
    added = trial_cut.size[0] - cut.size[0]
    guards = below(whole(3)) * (joins < 0 and added > 0 and market.sells_sensors)
    for _ in range(guards):
        valve = trial_cut.valves[cut.size[0] + below(added)]
        end = whole(pipes.start[valve] if uniform() < 0.5 else pipes.end[valve])
        add_sensor(pipes, market, trial, end, 25 ** uniform(), 1.0)
    return VALVES | SENSORS * (guards > 0)
