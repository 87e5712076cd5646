"""When a sensor is sure to alarm: the sharp edges of one plume, followed from pipe to pipe, compiled.

Quality steps smear an edge, which can make an alarm early. So this takes none. Each concentration changes at the very
moment that an edge arrives, and every simplification rounds it down: an alarm can come out late, but never early.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.contaminant import Dose
from hydrocordon.model.network import FULLY_MIXED, JUNCTION, Flows, Network
from hydrocordon.model.question import TIE
from hydrocordon.spread.compiled import fused, inner, kernel, truth, whole
from hydrocordon.spread.front import BARRIER, SENSOR, Arcs, Scratch, Stop, pop, push, spread, step_at
from hydrocordon.spread.transport.parcels import NONE, Junctions, Parcels, add, drop, make_junctions, make_parcels

_PASSES, _CLEANS = -1, -2  # in place of a mixed tank's row. Any other tank, and a reservoir, gives clean water
_HOLD, _LEAST_HOLD = 20.0, 3.0  # seconds above the limit; a replay's quality step could miss a shorter spike
_CUSHION = 1.02  # on the limit, since EPANET's smeared edge comes to its full strength only slowly
_FAINTEST = 1e-4  # no lower limit is relied on
_DROPPED, _DROPPING, _MOST_DROPPED = 0.02, 5e-4, 0.5  # of the limit: weaker water counts as clean; more for each edge
_TICK = 300.0  # seconds between looks at a tank
_MOST_EDGES = 200_000  # in one event. Sensors that have not alarmed by then are taken not to
_BLUR, _EXACT_EDGES = 0.03, 200  # past so many edges, close ones are joined: those within this many seconds for each
_LINKS, _NODES, _HEAP, _STEP, _DOSED, _EDGES = range(6)  # places in Water.counts
_NOW, _UNTIL, _CHANGE = range(3)  # in Water.clock; the last is when the flows or the injection next change
_MIXED, _ENTERING, _PACE, _AT, _NEXT = range(5)  # in Water.tank


class Mains(NamedTuple):
    """One loading, and what is injected."""

    junctions: Junctions
    ends: Ints  # [link, side]
    volume: Floats
    flow: Floats
    tank: Ints  # by node
    held: Floats  # [tank, hydraulic step]: its volume as that step begins
    seconds: float
    dosing: float  # as Dose.flow
    limit: float
    hold: float
    levels: float  # to which the leading digits of a concentration are rounded down


class Water(NamedTuple):
    """Working memory for one thread. Times count from the start of the event."""

    parcels: Parcels
    moved_at: Floats  # by link; below 0 until contaminant enters it
    edge_at: Floats  # by link: when an edge last entered it, other than by joining one
    due: Floats  # by link: when its next edge comes out
    strength: Floats
    since: Floats  # by node: when it last rose above the limit, or infinity
    seen: Floats
    tank: Floats
    listed: Mask
    links: Ints
    nodes: Ints
    heap_time: Floats
    heap_what: Ints  # a link; then a node that has held its strength; then a tank to look at
    counts: Ints
    clock: Floats


def make_mains(network: Network, flows: Flows, dose: Dose) -> Mains:
    tank = np.where(network.node_kind == JUNCTION, _PASSES, _CLEANS).astype(np.int64)
    mixed = [node for node, its in network.tanks.items() if its.mixing == FULLY_MIXED]
    tank[mixed], held = np.arange(len(mixed)), np.zeros((len(mixed), len(flows.times)))
    for row, node in enumerate(mixed):
        net = flows.flow[network.end == node].sum(axis=0) - flows.flow[network.start == node].sum(axis=0)
        level = network.tanks[node].volume + np.append(0, np.cumsum(net * np.diff(flows.times)))
        held[row] = (level - np.maximum.accumulate((level - network.tanks[node].most).clip(0))).clip(1e-9)  # overflow
    limit = max(dose.limit, _FAINTEST)
    return Mains(
        junctions=make_junctions(network),
        ends=np.column_stack([network.start, network.end]).astype(np.int64),
        volume=network.volume.astype(float),
        flow=flows.flow,
        tank=tank,
        held=held,
        seconds=dose.seconds,
        dosing=dose.flow,
        limit=limit * _CUSHION if dose.flow else min(limit * _CUSHION, (1 + limit) / 2),
        hold=min(_HOLD, max(dose.seconds / 2, _LEAST_HOLD)),
        levels=128.0 if limit >= 0.01 else 16.0,  # a low limit has many more edges, and room to round
    )


def make_water(network: Network) -> Water:
    nodes, links = network.nodes, network.links
    room = 2 * _MOST_EDGES + 8 * (links + nodes)
    return Water._make(
        [
            make_parcels(links, room),
            *(*np.full((2, links), -1.0), np.full(links, np.inf), np.zeros(nodes), *np.full((2, nodes), np.inf)),
            *(np.zeros((nodes, 5)), np.zeros(nodes, bool), np.empty(links, np.int64), np.empty(nodes, np.int64)),
            *(np.empty(room), np.empty(room, np.uint32), np.zeros(6, np.int64), np.zeros(3)),
        ]
    )


@fused
def _expect(water: Water, time: float, what: int) -> None:
    water.counts[_HEAP] = push(water.heap_time, water.heap_what, water.counts[_HEAP], time, what)


@fused
def _list(water: Water, node: int) -> None:
    if not water.listed[node]:
        water.nodes[water.counts[_NODES]], water.listed[node] = node, True
        water.counts[_NODES] += 1


@fused
def _move(water: Water, link: int, rate: float) -> None:
    """Bring the link's parcels up to now."""
    parcels, inlet = water.parcels, whole(rate < 0)
    newest, oldest = parcels.ends[link, inlet], parcels.ends[link, 1 - inlet]
    if newest != oldest:
        moved = abs(rate) * (water.clock[_NOW] - water.moved_at[link])
        parcels.volume[newest] += moved
        parcels.volume[oldest] = max(parcels.volume[oldest] - moved, 0.0)
    water.moved_at[link] = water.clock[_NOW]


@fused
def _schedule(water: Water, link: int, rate: float) -> None:
    ends = water.parcels.ends
    if not rate or ends[link, 0] == ends[link, 1]:
        water.due[link] = np.inf
    elif water.due[link] == np.inf:
        water.due[link] = water.clock[_NOW] + water.parcels.volume[ends[link, whole(rate > 0)]] / abs(rate)
        if water.due[link] <= water.clock[_CHANGE]:
            _expect(water, water.due[link], link)


@fused
def _join(water: Water, link: int, rate: float, strength: float) -> bool:
    """Loops multiply edges without end. So a fall may come a little early, or a rise late, to be one with the next."""
    parcels, inlet, blur = water.parcels, whole(rate < 0), _BLUR * (water.counts[_EDGES] - _EXACT_EDGES)
    newest = parcels.ends[link, inlet]
    older = parcels.beside[newest, 1 - inlet]
    if older == NONE or parcels.volume[newest] >= abs(rate) * blur:
        return False
    if strength > parcels.label[newest]:
        if parcels.label[older] > parcels.label[newest] or water.clock[_NOW] - water.edge_at[link] >= blur:
            return False
        parcels.volume[older] += parcels.volume[newest]
        parcels.volume[newest] = 0.0
        if older == parcels.ends[link, 1 - inlet]:
            water.due[link] = np.inf
    parcels.label[newest] = strength
    return True


@fused
def _feed(mains: Mains, water: Water, link: int, rate: float, strength: float) -> None:
    parcels, inlet = water.parcels, whole(rate < 0)
    if water.moved_at[link] < 0:
        if not strength:
            return
        water.links[water.counts[_LINKS]], water.moved_at[link] = link, water.clock[_NOW]
        water.counts[_LINKS] += 1
        _list(water, mains.ends[link, 1 - inlet])
        add(parcels, link, inlet, mains.volume[link], 0.0)
    _move(water, link, rate)
    if parcels.ends[link, 0] != parcels.ends[link, 1] and not parcels.volume[parcels.ends[link, inlet]]:
        drop(parcels, link, inlet)
    if parcels.label[parcels.ends[link, inlet]] != strength and not _join(water, link, rate, strength):
        add(parcels, link, inlet, 0.0, strength)
        water.edge_at[link] = water.clock[_NOW]
    _schedule(water, link, rate)


@fused
def _least_in_tank(mains: Mains, water: Water, node: int, inflow: float, entering: float) -> float:
    """Up to the next look at it."""
    tank, now, held, step = water.tank[node], water.clock[_NOW], mains.held[mains.tank[node]], water.counts[_STEP]
    mixed = tank[_ENTERING] + (tank[_MIXED] - tank[_ENTERING]) * math.exp(-tank[_PACE] * (now - tank[_AT]))
    volume = max(held[step], held[step + 1]) if entering > mixed else min(held[step], held[step + 1])
    tank[_MIXED], tank[_ENTERING], tank[_PACE], tank[_AT] = mixed, entering, inflow / volume, now
    if inflow and max(mixed, entering) > _DROPPED * mains.limit and tank[_NEXT] <= now:
        tank[_NEXT] = now + _TICK
        _expect(water, now + _TICK, len(water.due) + len(water.seen) + node)
    return min(mixed, entering + (mixed - entering) * math.exp(-tank[_PACE] * _TICK))


@fused
def _refresh(mains: Mains, water: Water, node: int, source: int, marks: Ints, anew: bool) -> None:
    """Mix what enters the node, and pass any change on. `anew` says that the flows have changed."""
    junctions, parcels, step, now = mains.junctions, water.parcels, water.counts[_STEP], water.clock[_NOW]
    inflow = outflow = mass = 0.0
    for at in range(junctions.first[node], junctions.first[node + 1]):
        link, side = junctions.link[at], junctions.side[at]
        inward = mains.flow[link, step] * (2.0 * side - 1)
        inflow, outflow = inflow + max(inward, 0.0), outflow + max(-inward, 0.0)
        if inward > 0 and water.moved_at[link] >= 0:
            mass += inward * parcels.label[parcels.ends[link, side]]
    strength = 0.0
    if mains.tank[node] == _PASSES:
        outflow = max(inflow, outflow)
        strength = mass / outflow if mass else 0.0
    elif mains.tank[node] != _CLEANS:
        strength = _least_in_tank(mains, water, node, inflow, mass / inflow if mass else 0.0)
    if node == source and now < mains.seconds and outflow:
        strength, water.counts[_DOSED] = strength + mains.dosing / outflow if mains.dosing else 1.0, 1
    digits, exponent = math.frexp(strength * (1 + 1e-5))  # or the flows' rounding would cost a level at each node
    dropped = min(_DROPPED + max(water.counts[_EDGES] - _EXACT_EDGES, 0) * _DROPPING, _MOST_DROPPED) * mains.limit
    strength = math.ldexp(math.floor(digits * mains.levels) / mains.levels, exponent) * (strength > dropped)
    if strength == water.strength[node] and not anew:
        return
    water.strength[node] = strength
    if strength and marks[node] & BARRIER:
        water.clock[_UNTIL] = min(water.clock[_UNTIL], now)
    if strength <= mains.limit:
        water.since[node] = np.inf
    elif water.since[node] == np.inf and water.seen[node] == np.inf:
        water.since[node] = now
        _expect(water, now + mains.hold, len(water.due) + node)
    for at in range(junctions.first[node], junctions.first[node + 1]):
        rate = np.float64(mains.flow[junctions.link[at], step])
        if rate * (2 * junctions.side[at] - 1) < 0:
            _feed(mains, water, junctions.link[at], rate, strength)


@fused
def _happen(mains: Mains, water: Water, what: int, source: int, marks: Ints) -> bool:
    """Says whether a sensor alarmed."""
    links, nodes, now, node = len(water.due), len(water.seen), water.clock[_NOW], whole(NONE)
    if what >= links + nodes:
        node = what - links - nodes
    elif what >= links:
        if water.since[what - links] + mains.hold == now and water.seen[what - links] == np.inf:
            water.seen[what - links] = water.since[what - links]
            return marks[what - links] & SENSOR != 0
    elif water.due[what] == now:
        rate = np.float64(mains.flow[what, water.counts[_STEP]])
        _move(water, what, rate)
        drop(water.parcels, what, whole(rate > 0))
        water.due[what], node = np.inf, mains.ends[what, whole(rate > 0)]
        _schedule(water, what, rate)
    if node != NONE:
        _refresh(mains, water, node, source, marks, truth(0))
    return False


@inner
def _is_faded(water: Water, limit: float) -> bool:
    """Mixing never makes water stronger, so no sensor will see what is under the limit everywhere."""
    for node in water.nodes[: water.counts[_NODES]]:
        if water.strength[node] > limit:
            return False
    for link in water.links[: water.counts[_LINKS]]:
        parcel = water.parcels.ends[link, 0]
        while parcel != NONE:
            if water.parcels.label[parcel] > limit:
                return False
            parcel = water.parcels.beside[parcel, 1]
    return True


@inner
def _follow(mains: Mains, water: Water, times: Floats, source: int, start: float, stop: Stop, horizon: float) -> float:
    """Fill `water.seen`, up to the stop. Returns the time of the alarm, or infinity."""
    counts, clock, alarms, alarm = water.counts, water.clock, stop.alarms, np.inf
    counts[_STEP], clock[_NOW], clock[_UNTIL] = step_at(times, start), 0.0, min(stop.limit, horizon)
    _list(water, source)
    if not mains.dosing:  # as in the replay
        water.seen[source], alarms = 0.0, alarms - (stop.marks[source] & SENSOR)
        if stop.alarms and not alarms:
            return 0.0
    while counts[_STEP] < len(times) - 1:
        step_ends = times[counts[_STEP] + 1] - start
        clock[_CHANGE] = min(step_ends, mains.seconds) if clock[_NOW] < mains.seconds else step_ends
        for link in water.links[: counts[_LINKS]]:
            water.due[link] = np.inf
        for node in water.nodes[: counts[_NODES]]:
            _refresh(mains, water, node, source, stop.marks, truth(1))
        while counts[_HEAP] and water.heap_time[1] <= min(clock[_CHANGE], clock[_UNTIL] + mains.hold):
            clock[_NOW], what = water.heap_time[1], whole(water.heap_what[1])
            counts[_EDGES] += 1
            counts[_HEAP] = pop(water.heap_time, water.heap_what, counts[_HEAP])
            if _happen(mains, water, what, source, stop.marks):
                alarms -= 1
                if not alarms:
                    alarm = water.seen[what - len(water.due)]
                    clock[_UNTIL] = alarm + TIE
            if max(counts[_EDGES], counts[_HEAP], water.parcels.spare[1]) > _MOST_EDGES:
                return alarm
        clock[_NOW] = clock[_CHANGE]
        for link in water.links[: counts[_LINKS]]:
            _move(water, link, np.float64(mains.flow[link, counts[_STEP]]))
        faded = clock[_NOW] >= mains.seconds and _is_faded(water, mains.limit)
        if faded or clock[_NOW] > clock[_UNTIL] + mains.hold or water.parcels.spare[1] > _MOST_EDGES:
            break
        counts[_STEP] += clock[_NOW] == step_ends
    return alarm


@inner
def _clean(water: Water) -> None:
    for link in water.links[: water.counts[_LINKS]]:
        water.moved_at[link], water.due[link] = -1.0, np.inf
        water.parcels.ends[link, 0] = water.parcels.ends[link, 1] = NONE
    for node in water.nodes[: water.counts[_NODES]]:
        water.strength[node], water.since[node], water.seen[node], water.listed[node] = 0.0, np.inf, np.inf, False
        for at in range(5):
            water.tank[node, at] = 0.0
    water.parcels.spare[0], water.parcels.spare[1] = NONE, 0
    for at in range(len(water.counts)):
        water.counts[at] = 0


@kernel
def trace_diluted(
    arcs: Arcs,
    scratch: Scratch,
    mains: Mains,
    water: Water,
    source: int,
    starts: Floats,
    stop: Stop,
    horizon: float,
    found: tuple[Ints, Floats, Floats, Ints],
) -> int:
    """As `trace_events`, and `found` also has when a sensor at each node would alarm.

    If no water leaves the source during the injection, nothing is injected, and the front's own times will do.
    """
    nodes, arrival, seen, counts = found
    used = 0
    for event in range(len(starts)):
        if used + len(stop.marks) > len(nodes):
            return event
        alarm, dosed = _follow(mains, water, arcs.times, source, starts[event], stop, horizon), water.counts[_DOSED]
        limit = min(stop.limit, alarm + stop.response)
        own = Stop(stop.marks, stop.alarms * (not dosed), stop.response, limit, stop.grace)
        counts[event] = spread(arcs, scratch, source, starts[event], own, nodes[used:], arrival[used:])
        for at in range(used, used + counts[event]):
            seen[at] = max(arrival[at], water.seen[nodes[at]] if dosed else 0.0)
        used += counts[event]
        _clean(water)
    return len(starts)
