"""Alarms that the front gives and real water may not, compiled.

The front keeps a junction dirty once reached, though clean water may flush it before the way to a sensor opens. So
the water that passes a sensor is followed back in time, to see whether any of it left the source after the start.
If none did, the front is usually early at the cordon's edge for the same reason, so that water is followed back too.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.network import FIFO, JUNCTION, LIFO, Network
from hydrocordon.spread.compiled import inner, kernel, truth, whole
from hydrocordon.spread.front import BARRIER, SENSOR, Arcs, Scratch, Stop, spread, step_at
from hydrocordon.spread.transport.parcels import Junctions, make_junctions

# A junction; a tank that mixes; a FIFO tank; and a LIFO tank or a reservoir, where a sensor reads the inflow.
# The front passes contaminant through the last two kinds sooner than they may give it out.
_FLUSHED, _KEEPS, _QUEUES, _BURIES = range(4)
_BEHIND = 0.5  # seconds behind the front, clear of its rounding
_LOOKS = 8  # times at which a sensor's water is followed back, up to the last that would do
_MOST_VISITS = 2_000  # of nodes, in one look
_STRIDE = 900.0  # seconds between later looks


class Ways(NamedTuple):
    junctions: Junctions
    volume: Floats
    kind: Ints


class Trail(NamedTuple):
    """Working memory for one thread."""

    reached: Floats  # by node: the front's arrival in model time, and infinity between events
    node: Ints  # a stack of water that is still to be followed
    time: Floats


def make_ways(network: Network) -> Ways:
    kind = np.where(network.node_kind == JUNCTION, _FLUSHED, _BURIES).astype(np.int64)
    for node, tank in network.tanks.items():
        kind[node] = {FIFO: _QUEUES, LIFO: _BURIES}.get(tank.mixing, _KEEPS)
    return Ways(make_junctions(network), network.volume.astype(float), kind)


def make_trail(network: Network) -> Trail:
    return Trail(np.full(network.nodes, np.inf), np.empty(_MOST_VISITS, np.int64), np.empty(_MOST_VISITS))


@inner
def _entered(arcs: Arcs, ways: Ways, at: int, node: int, time: float, start: float) -> tuple[int, float]:
    """Where and when the water entered the link that brings it to `node` at `time`. Before `start` if none does."""
    link, sign, step = ways.junctions.link[at], 2.0 * ways.junctions.side[at] - 1, step_at(arcs.times, time)
    if sign * arcs.flow[link, step] <= 0:
        return node, -np.inf
    depth = 0.0
    while time > start:
        rate = sign * arcs.flow[link, step]
        moved = rate * (time - arcs.times[step])
        if rate > 0 and depth + moved >= ways.volume[link]:
            return ways.junctions.other[at], time - (ways.volume[link] - depth) / rate
        if depth + moved < 0:  # it went in at this end, and has come back
            return node, time + depth / rate
        depth, time, step = depth + moved, arcs.times[step], step - 1
    return node, -np.inf


@inner
def _is_dirty(arcs: Arcs, ways: Ways, trail: Trail, source: int, node: int, time: float, if_unsure: bool) -> bool:
    trail.node[0], trail.time[0], size = node, time, int(time >= trail.reached[node])
    for visit in range(_MOST_VISITS):
        if not size:
            return False
        size -= 1
        node, time = trail.node[size], trail.time[size]
        if node == source or (if_unsure and ways.kind[node] != _FLUSHED):
            return True
        if ways.kind[node] == _QUEUES or (visit and ways.kind[node] == _BURIES):
            continue
        for look in range(1 + (ways.kind[node] == _KEEPS)):
            when = min(time, trail.reached[node] + _BEHIND) if look else time
            for at in range(ways.junctions.first[node], ways.junctions.first[node + 1]):
                before, entered = _entered(arcs, ways, at, node, when, trail.reached[source])
                if entered >= trail.reached[before] and size < _MOST_VISITS:
                    trail.node[size], trail.time[size] = before, entered
                    size += 1
    return if_unsure


@inner
def _alarms_by(arcs: Arcs, ways: Ways, trail: Trail, source: int, sensor: int, last: float) -> bool:
    first = trail.reached[sensor] + _BEHIND
    for look in range(_LOOKS):
        time = first + max(last - first, 0.0) * (look / (_LOOKS - 1)) ** 2
        if _is_dirty(arcs, ways, trail, source, sensor, time, truth(False)):
            return True
    return False


@inner
def _escapes_first(arcs: Arcs, ways: Ways, trail: Trail, source: int, stop: Stop, nodes: Ints, time: float) -> bool:
    """Whether, from `time` on, dirty water passes the barrier before later alarms have shut it."""
    stride = _STRIDE
    for _ in range(int(stop.limit / _STRIDE) + 40):
        when, escaped, alarms = min(time, trail.reached[source] + stop.limit), False, 0
        for node in nodes:
            if stop.marks[node] & SENSOR:
                alarms += _is_dirty(arcs, ways, trail, source, whole(node), when - stop.response, truth(False))
            if stop.marks[node] & BARRIER and not escaped:
                escaped = _is_dirty(arcs, ways, trail, source, whole(node), when, truth(True))
        if escaped != (alarms >= stop.alarms) or when < time:
            return escaped
        if escaped:  # both since the last look, so look between
            stride /= 2
            if stride < 1:
                return True
            time -= stride
        else:
            time += stride
    return True


@inner
def _edge_first(ways: Ways, marks: Ints, nodes: Ints) -> int:
    """Move the sensors, and the barriers beside a node that is none, to the head of `nodes`. Returns how many."""
    kept = 0
    for entry in range(len(nodes)):
        node, beside = nodes[entry], False
        for at in range(ways.junctions.first[node], ways.junctions.first[node + 1]):
            beside |= not marks[ways.junctions.other[at]] & BARRIER
        if marks[node] & SENSOR or (marks[node] & BARRIER and beside):
            nodes[kept], nodes[entry] = node, nodes[kept]
            kept += 1
    return kept


@kernel
def first_doubted(
    arcs: Arcs,
    scratch: Scratch,
    ways: Ways,
    trail: Trail,
    source: int,
    starts: Floats,
    stop: Stop,
    nodes: Ints,
    arrival: Floats,
) -> int:
    """The first start whose alarm is in time only as the front has it, and whose water may escape first, or -1."""
    to_barrier = Stop(stop.marks, whole(0), 0.0, stop.limit, 0.0)
    beyond = Stop(stop.marks, whole(0), 0.0, stop.limit, np.inf)
    for at in range(len(starts)):
        found = spread(arcs, scratch, source, starts[at], to_barrier, nodes, arrival)
        last, claimed, shown = -np.inf, 0, 0
        for entry in range(found):
            trail.reached[nodes[entry]] = starts[at] + arrival[entry]
            if stop.marks[nodes[entry]] & BARRIER:
                last = starts[at] + arrival[entry] - stop.response
        for node in nodes[:found]:
            if stop.marks[node] & SENSOR and trail.reached[node] <= last and shown < stop.alarms:
                claimed += 1
                shown += _alarms_by(arcs, ways, trail, source, whole(node), last)
        doubted = shown < stop.alarms <= claimed
        if doubted:
            found = spread(arcs, scratch, source, starts[at], beyond, nodes, arrival)
            for entry in range(found):
                trail.reached[nodes[entry]] = starts[at] + arrival[entry]
            edge = nodes[: _edge_first(ways, stop.marks, nodes[:found])]
            doubted = _escapes_first(arcs, ways, trail, source, stop, edge, last + stop.response + _BEHIND)
        for node in nodes[:found]:
            trail.reached[node] = np.inf
        if doubted:
            return at
    return -1
