"""Following one plume through the network, edge by edge, compiled.

Without a sensor's limit, water is only dirty or clean, and the times are exact. With a limit, strengths are in units of
that limit, and every simplification rounds them down: an alarm can come out late, but never early.

A node is looked at when an edge enters it, and when its flows change in a way that can matter. A node whose links all
hold the same water as it does is asleep until an edge enters one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Ints
from hydrocordon.spread.compiled import fused, inner, whole
from hydrocordon.spread.front import pop, step_at
from hydrocordon.spread.stores import PASSES, SWALLOWS
from hydrocordon.spread.transport.parcels import NONE
from hydrocordon.spread.water.pipes import feed, has_edge, let_out, strength_at
from hydrocordon.spread.water.pipework import Pipework, next_turn
from hydrocordon.spread.water.plume import Plume, expect, rinse
from hydrocordon.spread.water.tanks import WEAKEST, is_plug_flow, mixed, plug_flow

SENSOR, BARRIER = 1, 2  # bits of a node's mark
HOLD = 3.0  # seconds at the limit that a sensor needs, or as much in a stronger spike: EPANET would smear less away
_INSTANT = 1e-7  # seconds. What lasts no longer comes from the order in which changes at one moment are made
_EXACT_EDGES = 200  # with a limit, past so many edges in one event close ones are joined and weak ones dropped:
_BLUR = 0.03  # those within this many seconds, for each further edge;
_DROPPING, _MOST_DROPPED = 5e-4, 0.5  # and those under this much more of the limit for each, up to the second figure
_SLIVERS, _SLIVERS_PER_NODE = 1_000, 20  # edges after which a plume that raises no alarms is no longer flushed


class Stop(NamedTuple):
    """Where following may end early: `response` after the `alarms`-th sensor, or at the first barrier.

    It ends at `limit` in any case. That is past the horizon, since valves shut some time after a last-minute alarm.
    """

    marks: Ints
    alarms: int
    response: float
    limit: float


class Injection(NamedTuple):
    """What is injected, and what a sensor can see of it."""

    seconds: float
    limit: float  # as a share of the injected strength; 0 for the first trace
    dosing: float  # as Dose.flow


@fused
def _wake_in(plume: Plume, node: int, step: int) -> None:
    state, progress = plume.node[node], plume.progress[0]
    if not state.listed:
        state.listed = True
        plume.nodes[progress.nodes] = node
        progress.nodes += 1
    state.wakes = step
    state.next_waking = plume.waking[step]
    plume.waking[step] = node
    progress.awake += 1


@fused
def _keep_awake(pipework: Pipework, plume: Plume, injection: Injection, node: int) -> None:
    """Dirty or clean changes only where a flow turns. A strength, or a tank in plug flow, changes with every step."""
    if plume.node[node].wakes == NONE:
        step = plume.progress[0].step
        every_step = injection.limit > 0 or is_plug_flow(pipework.stores.kind[node])
        _wake_in(plume, node, step + 1 if every_step else next_turn(pipework, node, step))


@fused
def _mix(pipework: Pipework, plume: Plume, injection: Injection, node: int) -> float:
    """The strength of what leaves the node now."""
    junctions, state, progress = pipework.junctions, plume.node[node], plume.progress[0]
    inflow = outflow = mass = 0.0
    for at in range(junctions.first[node], junctions.first[node + 1]):
        link, side = junctions.link[at], junctions.side[at]
        inward = pipework.flow[link, progress.step] * (2.0 * side - 1)
        if inward > 0:
            inflow += inward
            mass += inward * strength_at(plume, link, side)
        else:
            outflow -= inward
    state.entered = mass > 0
    entering = mass / inflow if mass else 0.0
    if mass and not injection.limit:  # a trace stays a trace, however much clean water joins it
        entering = 1.0
    kind, strength = pipework.stores.kind[node], 0.0
    if kind == PASSES:
        if pipework.plain[node] and node != progress.source:
            return entering if inflow else state.strength
        outflow = max(inflow, outflow)  # what leaves beyond the inflow is clean water that enters here
        strength = mass / outflow if mass else 0.0
    elif is_plug_flow(kind) and not progress.stays_dirty:
        strength = plug_flow(pipework, plume, node, inflow, outflow, entering)
    elif kind != SWALLOWS and injection.limit:
        strength = mixed(pipework, plume, node, inflow, entering)
    elif kind != SWALLOWS:  # a trace never leaves a tank that mixes
        strength = entering + plume.tank[pipework.stores.tank[node]].dirty
    if node == progress.source and progress.now < progress.injected_until and outflow:
        if not injection.limit:
            return 1.0
        return strength + injection.dosing / outflow / injection.limit if injection.dosing else 1 / injection.limit
    return strength


@fused
def _rounded_down(plume: Plume, injection: Injection, strength: float) -> float:
    if strength < min(WEAKEST + max(plume.progress[0].edges - _EXACT_EDGES, 0) * _DROPPING, _MOST_DROPPED):
        return 0.0
    levels = 128.0 if injection.limit >= 0.01 else 16.0  # a low limit has many more edges, and room to round
    digits, exponent = math.frexp(strength * (1 + 1e-5))  # or the flows' rounding would cost a level at each node
    return math.ldexp(math.floor(digits * levels) / levels, exponent)


@fused
def _watch_limit(plume: Plume, node: int, strength: float) -> None:
    """The node's strength changes. Keep count of what a sensor there has seen since it rose to the limit."""
    state, now = plume.node[node], plume.progress[0].now
    if strength < 1 or state.seen < np.inf:
        state.since = np.inf
        return
    if state.since == np.inf:
        state.since = now
        state.dose = 0.0
    else:
        state.dose += state.strength * (now - state.changed)
    state.changed = now
    expect(plume, now + max(HOLD - state.dose, 0.0) / strength, len(plume.link) + len(plume.node) + node)


@fused
def _look_at(pipework: Pipework, plume: Plume, injection: Injection, stop: Stop, node: int) -> None:
    """Mix what enters the node, and pass it on."""
    junctions, state, progress = pipework.junctions, plume.node[node], plume.progress[0]
    strength, blur = _mix(pipework, plume, injection, node), 0.0
    if injection.limit:
        strength = _rounded_down(plume, injection, strength)
        blur = _BLUR * (progress.edges - _EXACT_EDGES)
        if strength != state.strength:
            _watch_limit(plume, node, strength)
        if strength and stop.marks[node] & BARRIER:
            progress.until = min(progress.until, progress.now - progress.start + HOLD)
    else:
        strength = 1.0 if strength or (progress.stays_dirty and state.strength) else 0.0
        is_news = (strength and state.seen == np.inf) or (state.entered and state.arrival == np.inf)
        if (is_news or (state.entered and node == progress.source)) and not state.pending:
            state.pending = True
            plume.pending[progress.pending] = node
            progress.pending += 1
    state.strength = strength

    restless = False
    for at in range(junctions.first[node], junctions.first[node + 1]):
        link, other = junctions.link[at], junctions.other[at]
        if not pipework.followed[other]:
            continue
        rate = np.float64(pipework.flow[link, progress.step])
        if rate * (2 * junctions.side[at] - 1) < 0:
            feed(pipework, plume, link, rate, strength, blur)
            if has_edge(plume, link):
                _keep_awake(pipework, plume, injection, other)
        restless |= has_edge(plume, link) or strength_at(plume, link, whole(0)) != strength
    holds_some = pipework.stores.kind[node] >= 0 and plume.tank[pipework.stores.tank[node]].dirty != 0
    if restless or holds_some or (strength and not pipework.plain[node]) or node == progress.source:
        _keep_awake(pipework, plume, injection, node)


@fused
def _alarm(plume: Plume, stop: Stop, node: int, time: float, then: float) -> None:
    """A sensor at the node would alarm at this time. After the last alarm that is wanted, go on for `then`."""
    progress = plume.progress[0]
    plume.node[node].seen = time
    if stop.marks[node] & SENSOR:
        progress.alarms -= 1
        if progress.alarms == 0:
            progress.until = min(progress.until, progress.now - progress.start + then)


@fused
def _find(plume: Plume, node: int) -> None:
    progress = plume.progress[0]
    plume.found[progress.found] = node
    progress.found += 1


@fused
def _confirm_pending(pipework: Pipework, plume: Plume, stop: Stop) -> None:
    """Time moves on, so the nodes that are dirty now have really been reached."""
    progress = plume.progress[0]
    for at in range(progress.pending):
        node = whole(plume.pending[at])
        state, kind = plume.node[node], pipework.stores.kind[node]
        state.pending = False
        if state.entered and kind >= 0 and (progress.stays_dirty or not is_plug_flow(kind)):
            plume.tank[pipework.stores.tank[node]].dirty = 1
        if (state.entered or state.strength) and state.arrival == np.inf:
            state.arrival = progress.now
            _find(plume, node)
            if stop.marks[node] & BARRIER:
                progress.until = min(progress.until, progress.now - progress.start)
        if state.strength and state.seen == np.inf and not progress.stays_dirty:
            _alarm(plume, stop, node, progress.now, stop.response)
    progress.pending = 0


@fused
def _happen(pipework: Pipework, plume: Plume, stop: Stop) -> int:
    """Take the next thing off the heap. Returns the node at which it changes something, or NONE."""
    progress, what = plume.progress[0], whole(plume.heap_what[1])
    links, nodes = len(plume.link), len(plume.node)
    progress.heap = pop(plume.heap_time, plume.heap_what, progress.heap)
    progress.edges += 1
    if what < links:
        return let_out(pipework, plume, what) if plume.link[what].due == progress.now else NONE
    if what < links + nodes:
        node = what - links
        if node == progress.source and progress.now == progress.injected_until:
            return node
        return node if plume.tank[pipework.stores.tank[node]].look_at == progress.now else NONE
    node = what - links - nodes
    state = plume.node[node]
    if state.since < np.inf and progress.now >= state.changed + max(HOLD - state.dose, 0.0) / state.strength:
        _alarm(plume, stop, node, state.since, HOLD)
        _find(plume, node)
        state.since = np.inf
    return NONE


@fused
def _has_faded(plume: Plume) -> bool:
    """Mixing never makes water stronger, so no sensor will see what is under the limit everywhere."""
    progress = plume.progress[0]
    if progress.now < progress.injected_until:
        return False
    for at in range(progress.nodes):
        if plume.node[plume.nodes[at]].strength >= 1:
            return False
    for at in range(len(plume.tank)):
        if plume.tank[at].dirty and plume.tank[at].stagnant >= 1:
            return False
    for at in range(progress.links):
        parcel = plume.parcels.ends[plume.links[at], 0]
        while parcel != NONE:
            if plume.parcels.label[parcel] >= 1:
                return False
            parcel = plume.parcels.beside[parcel, 1]
    return True


@fused
def _begin(pipework: Pipework, plume: Plume, injection: Injection, source: int, start: float, stop: Stop) -> None:
    rinse(plume)
    progress = plume.progress[0]
    progress.now = progress.start = start
    progress.until = stop.limit
    progress.injected_until = start + injection.seconds
    progress.step = step_at(pipework.times, start)
    progress.source = source
    progress.alarms = stop.alarms
    _wake_in(plume, source, progress.step)
    if injection.seconds < np.inf:
        expect(plume, progress.injected_until, len(plume.link) + source)
    # The source counts as reached at once. Only with a mass rate does its own sensor depend on the flow.
    if not injection.limit or not injection.dosing:
        plume.node[source].arrival = start
        _find(plume, source)
        _alarm(plume, stop, source, start, -1.0 if injection.limit else stop.response)
    if stop.marks[source] & BARRIER:
        progress.until = min(progress.until, HOLD if injection.limit else 0.0)


@inner
def follow(
    pipework: Pipework, plume: Plume, injection: Injection, source: int, start: float, stop: Stop, alarming: bool
) -> int:
    """Follow one injection to its stop. Returns how many nodes `plume.found` holds; their records have the times.

    Loops can multiply edges without end. When there are too many, a plume with a limit is given up, and one without
    stays dirty wherever it has been and raises no more alarms. That comes much sooner unless it is `alarming`.
    """
    _begin(pipework, plume, injection, source, start, stop)
    progress = plume.progress[0]
    while progress.until >= 0:
        node = whole(plume.waking[progress.step])
        if node != NONE:
            plume.waking[progress.step] = plume.node[node].next_waking
            plume.node[node].wakes = NONE
            progress.awake -= 1
        else:
            step_ends = pipework.times[progress.step + 1]
            happens = progress.heap > 0 and plume.heap_time[1] <= step_ends
            upcoming = plume.heap_time[1] if happens else step_ends
            if progress.pending and (upcoming > progress.now + _INSTANT or upcoming - start > progress.until):
                _confirm_pending(pipework, plume, stop)
            if upcoming - start > progress.until:
                break
            progress.now = upcoming
            if happens:
                node = _happen(pipework, plume, stop)
            elif progress.step + 2 == len(pipework.times) or _has_faded(plume):
                break
            else:
                progress.step += 1
        if node != NONE:
            _look_at(pipework, plume, injection, stop, node)
        most = plume.most_edges if alarming else min(plume.most_edges, _SLIVERS + _SLIVERS_PER_NODE * progress.found)
        if max(progress.edges, progress.heap, plume.parcels.spare[1]) > most:
            if injection.limit:
                break
            progress.stays_dirty = 1
    return progress.found
