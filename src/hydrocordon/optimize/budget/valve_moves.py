"""The search's random changes to the valves, compiled. A new cut may bring sensors to serve it."""

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.budget import mincut
from hydrocordon.optimize.budget.alarms import is_touched, time_alarms
from hydrocordon.optimize.budget.draws import below, uniform
from hydrocordon.optimize.budget.estimate import SearchGraph, ValveSet
from hydrocordon.optimize.budget.mincut import CORE, ENCLOSED, FRINGE, OUTSIDE
from hydrocordon.optimize.budget.moves import NONE, NOTHING, SENSORS, TRIES, VALVES, MoveRules, TrialDesign
from hydrocordon.optimize.budget.sample import ArrivalTable
from hydrocordon.optimize.budget.sensor_moves import GUARD_STEPS, add_sensor
from hydrocordon.spread.compiled import inner, truth, whole

_MOST_RIVALS = 16  # sources among which the riskiest is picked
_DISSOLVE = 0.5  # the chance that the valves inside a new cut go

# A cordon: the chances that
_OWN_SENSORS = 0.7  # the source first gets sensors of its own
_FAR_SENSOR = 0.25  # such a sensor is not on the source itself
_TWO_SOURCES = 0.3  # the cut holds a second source too
_JOIN_HOME = 0.3  # what it encloses is joined to the source's present segment
_FAR_STEPS = 100  # the longest walk to a far sensor

# A zone or a shift.
_LARGEST_SHIFT = 40.0  # nodes
_NO_WALL = 2.0  # above every fractional valve
_HIGHEST_WALL = 0.6  # a fractional valve above this always bounds a district
_FRINGED = 0.9  # the chance that the cut may lie beyond the patch, by up to these factors on its size:
_SHIFT_FRINGE = 4.0
_ZONE_FRINGE = 12.0
_DISTRICT_FRINGE = 1.5
_MOST_GUARDS = 2  # sensors that come with a zone


@inner
def any_valve(graph: SearchGraph, optional: Mask, valves: ValveSet) -> tuple[int, int]:
    """The ends of a random valve in random order, or NONE twice. An optional valve is preferred."""
    start = whole(NONE)
    end = whole(NONE)
    if valves.size[0] > 0:
        for _ in range(TRIES):
            valve = valves.links[below(valves.size[0])]
            start = whole(graph.start[valve])
            end = whole(graph.end[valve])
            if optional[valve]:
                break
    if uniform() < 0.5:
        return start, end
    return end, start


@inner
def any_source(share: Floats, risk: Floats) -> int:
    """The riskiest of a few random sources."""
    best = below(len(risk))
    rivals = below(min(len(risk), _MOST_RIVALS))
    for _ in range(rivals):
        rival = below(len(risk))
        if share[rival] * risk[rival] > share[best] * risk[best]:
            best = rival
    return best


@inner
def open_between(
    graph: SearchGraph, optional: Mask, labelled: ValveSet, valves: ValveSet, one: int, other: int
) -> None:
    """Remove from `valves` those that part two of the segments of `labelled`, and those that part nothing there.

    If `other` is NONE, all the valves around `one` go. If `one` is NONE too, only those that part nothing go.
    """
    for at in range(labelled.size[0]):
        valve = labelled.links[at]
        a = labelled.segment[graph.start[valve]]
        b = labelled.segment[graph.end[valve]]
        if b == one:
            a, b = b, a
        between = a == one and (other < 0 or b == other)
        if optional[valve] and (between or a == b):
            valves.shut[valve] = False
    kept = 0
    for at in range(valves.size[0]):
        valve = valves.links[at]
        if valves.shut[valve]:
            valves.links[kept] = valve
            kept += 1
    valves.size[0] = kept


@inner
def _add_touched(table: ArrivalTable, trial: TrialDesign, size: int, source: int) -> int:
    """Add what a source touches to the region's core. Returns the region's new size."""
    region = trial.region
    shut_time = trial.sensors.alarms[-1]
    for at in range(table.own_first[source], table.own_first[source + 1]):
        node = table.own_node[at]
        if region.role[node] == OUTSIDE and is_touched(table.arrival, shut_time, whole(table.own_entry[at]), source):
            region.role[node] = CORE
            region.members[size] = node
            size += 1
    return size


@inner
def _enclose(
    graph: SearchGraph, rules: MoveRules, valves: ValveSet, trial: TrialDesign, size: int, joins: int, room: float
) -> bool:
    """Cut around the core, within `room` times its size, and join the piece to the segment `joins`, unless NONE.

    Returns whether there was an affordable cut. Its valves are then the last in the trial's list.
    """
    region = trial.region
    size = mincut.grow(graph, valves.shut, region, size, int(size * room), whole(FRINGE), rules.valve_hint, _NO_WALL)
    found = mincut.cheapest_cut(graph, valves.shut, rules.cut_price, region, size, rules.dearest_cut)
    if found:
        new = trial.valves
        listed = 0
        dissolve = uniform() < _DISSOLVE
        # The present valves that stay.
        for at in range(valves.size[0]):
            valve = valves.links[at]
            a = graph.start[valve]
            b = graph.end[valve]
            a_inside = region.role[a] == ENCLOSED
            b_inside = region.role[b] == ENCLOSED
            joined = (a_inside and valves.segment[b] == joins) or (b_inside and valves.segment[a] == joins)
            dissolved = dissolve and a_inside and b_inside
            goes = rules.valve_optional[valve] and (joined or dissolved)
            new.shut[valve] = not goes
            if not goes:
                new.links[listed] = valve
                listed += 1
        # The valves of the cut.
        for at in range(size):
            node = region.members[at]
            if region.role[node] != ENCLOSED:
                continue
            for arc in range(graph.first[node], graph.first[node + 1]):
                link = graph.link[arc]
                if region.role[graph.other[arc]] != ENCLOSED and not valves.shut[link]:
                    new.shut[link] = True
                    new.links[listed] = link
                    listed += 1
        new.size[0] = listed
    mincut.clear(graph, region, size)
    return found


@inner
def cordon_source(
    table: ArrivalTable, graph: SearchGraph, rules: MoveRules, valves: ValveSet, trial: TrialDesign, risk: Floats
) -> int:
    """Enclose what a risky source touches, mostly after giving it sensors of its own. Returns what has changed."""
    source = any_source(table.share, risk)
    home = whole(table.source_node[source])
    if rules.can_add_sensors and uniform() < _OWN_SENSORS:
        for _ in range(table.redundancy):
            # One that is further on can serve other sources too.
            far = _FAR_STEPS ** uniform()
            steps = far if uniform() < _FAR_SENSOR else 0.0
            add_sensor(graph, rules, trial.sensors, home, steps, 0.0)
    time_alarms(table, trial.present_sensors, trial.sensors, trial.touches, truth(0))

    size = _add_touched(table, trial, whole(0), source)
    if uniform() < _TWO_SOURCES:
        size = _add_touched(table, trial, size, any_source(table.share, risk))
    joins = whole(valves.segment[home]) if uniform() < _JOIN_HOME else whole(NONE)
    room = (len(valves.segment) / size) ** uniform()
    if _enclose(graph, rules, valves, trial, size, joins, room):
        return SENSORS | VALVES
    return NOTHING


@inner
def enclose_patch(
    graph: SearchGraph, rules: MoveRules, valves: ValveSet, trial: TrialDesign, around: int, joins: int
) -> int:
    """Enclose a patch of random size around a node. Returns what has changed.

    If `joins` is NONE the patch becomes a zone of its own. Otherwise it is small, and shifts that segment's boundary.
    """
    is_zone = joins == NONE
    if is_zone:
        largest = len(valves.segment) / 2 + 2
        fringe = _ZONE_FRINGE
    else:
        largest = _LARGEST_SHIFT
        fringe = _SHIFT_FRINGE
    target = int(largest ** uniform())
    wall = _NO_WALL
    if is_zone and uniform() < rules.steering:
        # A district of the fractional design: all that lies within its valves.
        target = int(largest)
        wall = _HIGHEST_WALL * uniform() * uniform()
        fringe = _DISTRICT_FRINGE

    region = trial.region
    region.role[around] = CORE
    region.members[0] = around
    size = mincut.grow(graph, valves.shut, region, whole(1), target, whole(CORE), rules.valve_hint, wall)
    room = 1.0
    if uniform() < _FRINGED:
        room = (1 + 2 / size) * fringe ** uniform()
    if not _enclose(graph, rules, valves, trial, size, joins, room):
        return NOTHING

    added = trial.valves.size[0] - valves.size[0]
    guards = below(whole(_MOST_GUARDS + 1))
    if guards == 0 or added <= 0 or not is_zone or not rules.can_add_sensors:
        return VALVES
    for _ in range(guards):
        valve = trial.valves.links[valves.size[0] + below(added)]
        end = graph.start[valve] if uniform() < 0.5 else graph.end[valve]
        add_sensor(graph, rules, trial.sensors, whole(end), GUARD_STEPS ** uniform(), 1.0)
    return SENSORS | VALVES
