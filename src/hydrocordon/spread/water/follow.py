"""Following one plume through the network, edge by edge, compiled.

Without a sensor's limit, water is only dirty or clean, and the times are exact. With a limit, strengths are in units of
that limit, and every simplification rounds them down: an alarm can come out late, but never early.

A node is looked at when an edge enters it, and when its flows change in a way that can matter. A node whose links all
hold the same water as it does is asleep until an edge enters one of them.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Ints
from hydrocordon.spread.compiled import fused, inner, whole
from hydrocordon.spread.heap import ROOT, pop
from hydrocordon.spread.parcels import EVER_USED, NONE
from hydrocordon.spread.steps import step_at
from hydrocordon.spread.water.nodes import EXACT_EDGES, keep_awake, mix, rounded_down, wake_in
from hydrocordon.spread.water.pipes import feed, has_edge, let_out, strength_at
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Plume, expect, rinse
from hydrocordon.spread.water.tanks import is_plug_flow

# The bits of a node's mark.
SENSOR = 1
BARRIER = 2
HOLD = 3.0  # seconds at the limit that a sensor needs, or as much in a stronger spike: EPANET would smear less away
_INSTANT = 1e-7  # seconds. What lasts no longer comes from the order in which changes at one moment are made
_BLUR = 0.03  # seconds for each edge past EXACT_EDGES: edges that are closer than that are joined
_NOT_AT_ALL = -1.0  # as the seconds to go on after an alarm at the start, this keeps the main loop from running
# A plume that raises no alarms is no longer flushed after so many edges, and so many more for each node reached.
_FLUSHED_EDGES = 1_000
_FLUSHED_EDGES_PER_NODE = 20


class StopRule(NamedTuple):
    """Where following may end early: `response` after the `alarms`-th sensor, or at the first barrier.

    It ends at `limit` in any case. That is past the horizon, since valves shut some time after a last-minute alarm.
    """

    marks: Ints  # by node: SENSOR and BARRIER
    alarms: int
    response: float
    limit: float  # seconds from the start


class Injection(NamedTuple):
    """What is injected, and what a sensor can see of it."""

    seconds: float
    limit: float  # the sensor's, as a share of the injected strength; 0 for the first trace
    dosing: float  # as Dose.flow


@fused
def _watch_limit(plume: Plume, node: int, strength: float) -> None:
    """The node's strength changes. Keep count of what a sensor there has seen since it rose to the limit."""
    state = plume.node[node]
    now = plume.progress[0].now
    if strength < 1 or state.seen < np.inf:
        state.since = np.inf
        return
    if state.since == np.inf:
        state.since = now
        state.dose = 0.0
    else:
        state.dose += state.strength * (now - state.changed)
    state.changed = now
    sure_at = now + max(HOLD - state.dose, 0.0) / strength
    expect(plume, sure_at, len(plume.link) + len(plume.node) + node)


@fused
def _look_at(pipework: Pipework, plume: Plume, injection: Injection, stop: StopRule, node: int) -> None:
    """Mix what enters the node, and pass it on."""
    incidence = pipework.incidence
    state = plume.node[node]
    progress = plume.progress[0]
    strength = mix(pipework, plume, injection.limit, injection.dosing, node)
    blur = 0.0
    if injection.limit:
        strength = rounded_down(plume, injection.limit, strength)
        blur = _BLUR * (progress.edges - EXACT_EDGES)
        if strength != state.strength:
            _watch_limit(plume, node, strength)
        if strength and stop.marks[node] & BARRIER:
            progress.until = min(progress.until, progress.now - progress.start + HOLD)
    else:
        is_dirty = strength != 0 or (progress.stays_dirty != 0 and state.strength != 0)
        strength = 1.0 if is_dirty else 0.0
        first_seen = is_dirty and state.seen == np.inf
        # The source counts as reached from the start, so its arrival does not tell whether contaminant has entered it.
        first_entered = state.entered and (state.arrival == np.inf or node == progress.source)
        if (first_seen or first_entered) and not state.pending:
            state.pending = True
            plume.pending[progress.pending] = node
            progress.pending += 1
    state.strength = strength

    links_differ = False
    for at in range(incidence.first[node], incidence.first[node + 1]):
        link = incidence.link[at]
        other = incidence.other[at]
        if not pipework.followed[other]:
            continue
        rate = np.float64(pipework.flow[link, progress.step])
        inward = rate * (2 * incidence.side[at] - 1)
        if inward < 0:
            feed(pipework, plume, link, rate, strength, blur)
            if has_edge(plume, link):
                keep_awake(pipework, plume, injection.limit, other)
        if has_edge(plume, link) or strength_at(plume, link, whole(0)) != strength:
            links_differ = True
    is_dirty_tank = pipework.stores.kind[node] >= 0 and plume.tank[pipework.stores.tank[node]].dirty != 0
    can_be_diluted = strength != 0 and not pipework.plain[node]
    if links_differ or is_dirty_tank or can_be_diluted or node == progress.source:
        keep_awake(pipework, plume, injection.limit, node)


@fused
def _alarm(plume: Plume, stop: StopRule, node: int, time: float, go_on_for: float) -> None:
    """A sensor at the node would alarm at this time. After the last alarm that is wanted, go on for so many seconds."""
    progress = plume.progress[0]
    plume.node[node].seen = time
    if stop.marks[node] & SENSOR:
        progress.alarms -= 1
        if progress.alarms == 0:
            progress.until = min(progress.until, progress.now - progress.start + go_on_for)


@fused
def _add_found(plume: Plume, node: int) -> None:
    progress = plume.progress[0]
    plume.found[progress.found] = node
    progress.found += 1


@fused
def _confirm_pending(pipework: Pipework, plume: Plume, stop: StopRule) -> None:
    """Time moves on, so the nodes that are dirty now have really been reached."""
    progress = plume.progress[0]
    for at in range(progress.pending):
        node = whole(plume.pending[at])
        state = plume.node[node]
        kind = pipework.stores.kind[node]
        state.pending = False
        is_tank = kind >= 0
        if state.entered and is_tank and (progress.stays_dirty or not is_plug_flow(kind)):
            plume.tank[pipework.stores.tank[node]].dirty = 1
        if (state.entered or state.strength) and state.arrival == np.inf:
            state.arrival = progress.now
            _add_found(plume, node)
            if stop.marks[node] & BARRIER:
                progress.until = min(progress.until, progress.now - progress.start)
        if state.strength and state.seen == np.inf and not progress.stays_dirty:
            _alarm(plume, stop, node, progress.now, stop.response)
    progress.pending = 0


@fused
def _take_next(pipework: Pipework, plume: Plume, stop: StopRule) -> int:
    """Take the next thing off the heap. Returns the node at which it changes something, or NONE.

    A plan that changes is left on the heap, so each entry is first checked against the present state.
    """
    progress = plume.progress[0]
    what = whole(plume.heap_what[ROOT])
    links = len(plume.link)
    nodes = len(plume.node)
    progress.heap = pop(plume.heap_time, plume.heap_what, progress.heap)
    progress.edges += 1
    if what < links:  # an edge comes out of a link
        if plume.link[what].due == progress.now:
            return let_out(pipework, plume, what)
    elif what < links + nodes:  # the injection ends, or a tank's outflow changes
        node = what - links
        if node == progress.source and progress.now == progress.injected_until:
            return node
        if plume.tank[pipework.stores.tank[node]].look_at == progress.now:
            return node
    else:  # a sensor has been at its limit for long enough
        node = what - links - nodes
        state = plume.node[node]
        if state.since < np.inf and progress.now >= state.changed + max(HOLD - state.dose, 0.0) / state.strength:
            _alarm(plume, stop, node, state.since, HOLD)
            _add_found(plume, node)
            state.since = np.inf
    return NONE


@fused
def _has_faded(plume: Plume) -> bool:
    """Whether the injection is over and all water is under the limit. Mixing never makes it stronger again."""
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
def _begin(pipework: Pipework, plume: Plume, injection: Injection, source: int, start: float, stop: StopRule) -> None:
    """Clear the last plume away, and start the injection."""
    rinse(plume)
    progress = plume.progress[0]
    progress.now = start
    progress.start = start
    progress.until = stop.limit
    progress.injected_until = start + injection.seconds
    progress.step = step_at(pipework.times, start)
    progress.source = source
    progress.alarms = stop.alarms
    wake_in(plume, source, progress.step)
    if injection.seconds < np.inf:
        expect(plume, progress.injected_until, len(plume.link) + source)
    # The source counts as reached at once. Only with a mass rate does its own sensor depend on the flow.
    if not injection.limit or not injection.dosing:
        plume.node[source].arrival = start
        _add_found(plume, source)
        go_on_for = _NOT_AT_ALL if injection.limit else stop.response
        _alarm(plume, stop, source, start, go_on_for)
    if stop.marks[source] & BARRIER:
        progress.until = min(progress.until, HOLD if injection.limit else 0.0)


@inner
def follow(
    pipework: Pipework, plume: Plume, injection: Injection, source: int, start: float, stop: StopRule, alarming: bool
) -> None:
    """Follow one injection to its stop. `plume.found` then lists nodes, and their records have the times.

    Each turn of the loop looks at a node that wakes in this step. If there is none, time moves on to the next thing
    on the heap, or to the next step if that comes first.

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
        else:
            step_ends = pipework.times[progress.step + 1]
            is_due = progress.heap > 0 and plume.heap_time[ROOT] <= step_ends
            upcoming = plume.heap_time[ROOT] if is_due else step_ends
            if progress.pending and (upcoming > progress.now + _INSTANT or upcoming - start > progress.until):
                _confirm_pending(pipework, plume, stop)  # which may bring `until` forward
            if upcoming - start > progress.until:
                break
            progress.now = upcoming
            if is_due:
                node = _take_next(pipework, plume, stop)
            elif progress.step + 2 == len(pipework.times) or _has_faded(plume):
                break
            else:
                progress.step += 1
        if node != NONE:
            _look_at(pipework, plume, injection, stop, node)

        most_edges = plume.most_edges
        if not alarming:
            most_edges = min(most_edges, _FLUSHED_EDGES + _FLUSHED_EDGES_PER_NODE * progress.found)
        if max(progress.edges, progress.heap, plume.parcels.spare[EVER_USED]) > most_edges:
            if injection.limit:
                break
            progress.stays_dirty = 1
