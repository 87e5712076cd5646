"""The search's random changes to the sensors, compiled."""

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.budget.alarms import SensorSet
from hydrocordon.optimize.budget.draws import below, uniform
from hydrocordon.optimize.budget.estimate import SearchGraph
from hydrocordon.optimize.budget.moves import ADD_SENSOR, MOVE_SENSOR, NONE, NOTHING, SENSORS, TRIES, MoveRules
from hydrocordon.spread.compiled import inner, whole

# Chances.
_REPLACE = 0.5  # that an added sensor takes the place of another
_GUARD = 0.7  # that it goes upstream of a valve, and not near a source
_MOVE_UPSTREAM = 0.3  # that a moved sensor goes against the flow

# The longest walks, in links.
GUARD_STEPS = 25  # from a valve
_SOURCE_STEPS = 4  # from a source
_MOVE_STEPS = 12  # from where the sensor stood

_NODE_BITS = 21  # hints reach the first two million nodes


@inner
def _walk(graph: SearchGraph, inflow: Floats, node: int, steps: float, upstream: float) -> int:
    """The end of a random walk: against the flow with the chance `upstream`, and otherwise in any direction."""
    against_flow = uniform() < upstream
    for _ in range(int(steps)):
        # Each arc in turn may replace the choice so far, which picks one in proportion to its odds in a single pass.
        total = 0.0
        onward = node
        for arc in range(graph.first[node], graph.first[node + 1]):
            odds = inflow[arc] if against_flow else 1.0
            total += odds
            if uniform() * total < odds:
                onward = whole(graph.other[arc])
        node = onward
    return node


@inner
def add_sensor(
    graph: SearchGraph, rules: MoveRules, sensors: SensorSet, node: int, steps: float, upstream: float
) -> None:
    """Add a sensor at the end of a random walk from the node, or at a free site near that."""
    node = _walk(graph, rules.inflow, node, steps, upstream)
    for _ in range(TRIES):
        free = rules.sensor_optional[node]
        for at in range(sensors.size[0]):
            free &= sensors.nodes[at] != node
        if free:
            sensors.nodes[sensors.size[0]] = node
            sensors.size[0] += 1
            return
        node = _walk(graph, rules.inflow, node, 1.0, 0.0)


@inner
def drop_sensor(optional: Mask, sensors: SensorSet) -> int:
    """Remove a random optional sensor. Returns the node that it stood on, or NONE."""
    if sensors.size[0] == 0:
        return NONE
    for _ in range(TRIES):
        at = below(sensors.size[0])
        node = whole(sensors.nodes[at])
        if optional[node]:
            sensors.size[0] -= 1
            sensors.nodes[at] = sensors.nodes[sensors.size[0]]
            return node
    return NONE


@inner
def _hinted_node(summed: Floats) -> int:
    """A node, with a chance in proportion to its fractional sensor. It is a binary search in their running sum."""
    drawn = uniform() * summed[-1]
    node = 0
    for bit in range(_NODE_BITS - 1, -1, -1):
        further = node + (1 << bit)
        if further < len(summed) and summed[further - 1] < drawn:
            node = further
    return node


@inner
def change_sensors(
    move: int, graph: SearchGraph, rules: MoveRules, sensors: SensorSet, source_node: int, valve_end: int
) -> int:
    """Add, move or drop a sensor. Returns what has changed. `valve_end` may be NONE."""
    if move == ADD_SENSOR:
        if uniform() < _REPLACE:
            drop_sensor(rules.sensor_optional, sensors)
        if uniform() < rules.steering:
            start = _hinted_node(rules.sensor_hint)
            steps = 0.0
            upstream = 0.0
        elif valve_end != NONE and uniform() < _GUARD:
            # Some way upstream of a valve is where a sensor can have it shut in time.
            start = valve_end
            steps = GUARD_STEPS ** uniform() - 0.5  # so that it may also stay at the valve
            upstream = 1.0
        else:
            start = source_node
            steps = _SOURCE_STEPS * uniform()
            upstream = 0.0
        add_sensor(graph, rules, sensors, start, steps, upstream)
        return SENSORS

    node = drop_sensor(rules.sensor_optional, sensors)
    if node == NONE:
        return NOTHING
    if move == MOVE_SENSOR:
        add_sensor(graph, rules, sensors, node, _MOVE_STEPS ** uniform(), _MOVE_UPSTREAM)
    return SENSORS
