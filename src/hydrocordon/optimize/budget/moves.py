"""The random changes that the search tries, compiled. Each edits a trial copy of the present design."""

from typing import NamedTuple

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.budget import mincut
from hydrocordon.optimize.budget.alarms import SensorSet, Touches, is_touched, time_alarms
from hydrocordon.optimize.budget.estimate import Graph, ValveSet
from hydrocordon.optimize.budget.mincut import CORE, ENCLOSED, FRINGE, OUTSIDE, Region, uniform
from hydrocordon.optimize.budget.sample import ArrivalTable
from hydrocordon.spread.compiled import inner, truth, whole

MOVE_SENSOR, ADD_SENSOR, DROP_SENSOR, MERGE, SHIFT, CORDON, ZONE = range(7)
SENSORS, VALVES = 1, 2  # bits: what a move changed
_TRIES = 20  # random picks before giving up on finding an optional site


class Params(NamedTuple):
    """Prices are in units of a typical device; a site that is fixed or forbidden is not optional."""

    sensor_price: Floats
    sensor_optional: Mask
    valve_price: Floats
    valve_optional: Mask
    cut_price: Floats  # what a link costs in a cut: infinite where no valve may go
    dearest_cut: float
    limits: Floats  # what is left of the budget, of new sensors and of new valves, after the fixed ones
    inflow: Floats  # by arc of Graph: the mean flow from its other node into its own
    can_add_sensors: bool
    odds: Floats  # the cumulative chances of the moves
    worst: bool  # whether the risk is that of the worst source
    sensor_hint: Floats  # the relaxation's fractional sensors, summed up node by node
    valve_hint: Floats  # its fractional valves
    steering: float  # the chance that a move follows those hints


class Trial(NamedTuple):
    """The copy of a design that a move edits, and its working memory."""

    valves: ValveSet
    sensors: SensorSet
    region: Region
    present: SensorSet  # the sensors before the move
    touches: Touches


@inner
def below(limit: int) -> int:
    return int(uniform() * limit)


@inner
def walk(graph: Graph, inflow: Floats, node: int, steps: float, upstream: float) -> int:
    """A random walk: against the flow with the chance `upstream`, and otherwise in any direction."""
    against = uniform() < upstream
    for _ in range(int(steps)):
        total, onward = 0.0, node
        for arc in range(graph.first[node], graph.first[node + 1]):
            odds = inflow[arc] if against else 1.0
            total += odds
            if uniform() * total < odds:
                onward = whole(graph.other[arc])
        node = onward
    return node


@inner
def add_sensor(graph: Graph, params: Params, sensors: SensorSet, node: int, steps: float, upstream: float) -> None:
    """At the end of a walk from the node, or at a free site near that."""
    node = walk(graph, params.inflow, node, steps, upstream)
    for _ in range(_TRIES):
        free = params.sensor_optional[node]
        for at in range(sensors.size[0]):
            free &= sensors.nodes[at] != node
        if free:
            sensors.nodes[sensors.size[0]] = node
            sensors.size[0] += 1
            return
        node = walk(graph, params.inflow, node, 1.0, 0.0)


@inner
def drop_sensor(optional: Mask, sensors: SensorSet) -> int:
    """Returns the node that it stood on, or -1."""
    for _ in range(_TRIES * (sensors.size[0] > 0)):
        at = below(sensors.size[0])
        node = whole(sensors.nodes[at])
        if optional[node]:
            sensors.size[0] -= 1
            sensors.nodes[at] = sensors.nodes[sensors.size[0]]
            return node
    return -1


@inner
def any_valve(graph: Graph, optional: Mask, valves: ValveSet) -> tuple[int, int]:
    """The ends of a valve in random order, or -1 twice. An optional one is preferred."""
    near = far = whole(-1)
    for _ in range(_TRIES * (valves.size[0] > 0)):
        valve = valves.links[below(valves.size[0])]
        near, far = whole(graph.start[valve]), whole(graph.end[valve])
        if optional[valve]:
            break
    return (near, far) if uniform() < 0.5 else (far, near)


@inner
def open_between(graph: Graph, optional: Mask, labels: ValveSet, valves: ValveSet, one: int, other: int) -> None:
    """Remove those of `labels`' valves that part two of its segments. `other` may be -1 for any.

    With `one` -1 as well, it removes the valves that part nothing.
    """
    for at in range(labels.size[0]):
        valve = labels.links[at]
        a, b = labels.segment[graph.start[valve]], labels.segment[graph.end[valve]]
        between = (a == one and (b == other or other < 0)) or (b == one and (a == other or other < 0))
        if optional[valve] and (between or a == b):
            valves.shut[valve] = False
    kept = 0
    for at in range(valves.size[0]):
        valves.links[kept] = valves.links[at]
        kept += valves.shut[valves.links[at]]
    valves.size[0] = kept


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
def _touched_core(table: ArrivalTable, trial: Trial, size: int, source: int) -> int:
    """Add what a source touches to the region's core."""
    shut, region = trial.sensors.alarms[table.alarms - 1], trial.region
    for at in range(table.own_first[source], table.own_first[source + 1]):
        node = table.own_node[at]
        if region.role[node] == OUTSIDE and is_touched(table.arrival, shut, whole(table.own[at]), source):
            region.role[node], region.members[size] = CORE, node
            size += 1
    return size


@inner
def _enclose(graph: Graph, params: Params, valves: ValveSet, trial: Trial, size: int, joins: int, room: float) -> bool:
    """Cut around the core, within `room` times its size, and join the piece to the segment `joins`, if any.

    Half of the time the valves inside the piece go. New valves are the last in the trial's list.
    """
    new, region = trial.valves, trial.region
    size = mincut.grow(graph, valves.shut, region, size, int(size * room), whole(FRINGE), params.valve_hint, 2.0)
    found = mincut.cheapest_cut(graph, valves.shut, params.cut_price, region, size, params.dearest_cut)
    if found:
        new.size[0], dissolve = 0, uniform() < 0.5
        for at in range(valves.size[0]):
            valve = valves.links[at]
            a, b = graph.start[valve], graph.end[valve]
            in_a, in_b = region.role[a] == ENCLOSED, region.role[b] == ENCLOSED
            joined = (in_a and valves.segment[b] == joins) or (in_b and valves.segment[a] == joins)
            new.shut[valve] = not (params.valve_optional[valve] and (joined or (dissolve and in_a and in_b)))
            new.links[new.size[0]] = valve
            new.size[0] += new.shut[valve]
        for at in range(size):
            node = region.members[at]
            for arc in range(graph.first[node], graph.first[node + 1]):
                link, other = graph.link[arc], graph.other[arc]
                if region.role[node] == ENCLOSED and region.role[other] != ENCLOSED and not valves.shut[link]:
                    new.shut[link], new.links[new.size[0]] = True, link
                    new.size[0] += 1
    mincut.clear(graph, region, size)
    return found


@inner
def _hinted_sensor(summed: Floats) -> int:
    """A node, with a chance in proportion to its fractional sensor."""
    drawn, node = uniform() * summed[-1], 0
    for bit in range(20, -1, -1):
        if node + (1 << bit) < len(summed) and summed[node + (1 << bit) - 1] < drawn:
            node += 1 << bit
    return node


@inner
def change_sensors(move: int, graph: Graph, params: Params, trial: SensorSet, home: int, valve_end: int) -> int:
    if move == ADD_SENSOR:
        if uniform() < 0.5:
            drop_sensor(params.sensor_optional, trial)
        if uniform() < params.steering:
            add_sensor(graph, params, trial, _hinted_sensor(params.sensor_hint), 0.0, 0.0)
            return SENSORS
        # Some way upstream of a valve is where a sensor can have it shut in time.
        guards = valve_end >= 0 and uniform() < 0.7
        steps = 25 ** uniform() - 0.5 if guards else 4 * uniform()
        add_sensor(graph, params, trial, valve_end if guards else home, steps, 1.0 * guards)
        return SENSORS
    node = drop_sensor(params.sensor_optional, trial)
    if node >= 0 and move == MOVE_SENSOR:
        add_sensor(graph, params, trial, node, 12 ** uniform(), 0.3)
    return SENSORS * (node >= 0)


@inner
def cordon_source(
    table: ArrivalTable, graph: Graph, params: Params, valves: ValveSet, trial: Trial, risk: Floats
) -> int:
    """Enclose what a source touches, mostly after giving it sensors of its own."""
    source = any_source(table.share, risk)
    home = whole(table.node[source])
    for _ in range(table.alarms * (params.can_add_sensors and uniform() < 0.7)):
        # One that is further on can serve other sources too.
        add_sensor(graph, params, trial.sensors, home, 100 ** uniform() * (uniform() < 0.25), 0.0)
    time_alarms(table, trial.present, trial.sensors, trial.touches, truth(0))
    size = _touched_core(table, trial, whole(0), source)
    if uniform() < 0.3:
        size = _touched_core(table, trial, size, any_source(table.share, risk))
    joins = whole(valves.segment[home]) if uniform() < 0.3 else whole(-1)
    room = (len(valves.segment) / size) ** uniform()
    return (SENSORS | VALVES) * _enclose(graph, params, valves, trial, size, joins, room)


@inner
def enclose_zone(graph: Graph, params: Params, valves: ValveSet, trial: Trial, around: int, joins: int) -> int:
    """Enclose a patch of random size. With `joins` it is small, and shifts a boundary instead of making a zone."""
    trial.region.role[around], trial.region.members[0] = CORE, around
    most = 40.0 if joins >= 0 else len(valves.segment) / 2 + 2
    target, wall = int(most ** uniform()), 2.0
    if joins < 0 and uniform() < params.steering:  # a district of the fractional design
        target, wall = int(most), 0.6 * uniform() * uniform()
    size = mincut.grow(graph, valves.shut, trial.region, whole(1), target, whole(CORE), params.valve_hint, wall)
    room = (1 + 2 / size) * (4 if joins >= 0 else 12 if wall > 1 else 1.5) ** uniform() if uniform() < 0.9 else 1.0
    if not _enclose(graph, params, valves, trial, size, joins, room):
        return 0
    added = trial.valves.size[0] - valves.size[0]
    guards = below(whole(3)) * (joins < 0 and added > 0 and params.can_add_sensors)
    for _ in range(guards):
        valve = trial.valves.links[valves.size[0] + below(added)]
        end = whole(graph.start[valve] if uniform() < 0.5 else graph.end[valve])
        add_sensor(graph, params, trial.sensors, end, 25 ** uniform(), 1.0)
    return VALVES | SENSORS * (guards > 0)
