"""The nodes that any start of a source reaches within the horizon, from few whole traces.

A later start never arrives earlier. So the starts of an interval can add only the nodes that its first start reaches
before the last one's horizon ends. They are followed only along the ways that can be the quickest to those nodes.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inner, kernel, whole
from hydrocordon.spread.front import Arcs, FrontMemory, Goal, advance, cross

_ROUNDING = 1e-3  # seconds; too much only traces more
_BLOCKED = -1.0  # as a node's best time, this keeps the front out
# These two affect only the speed.
_INTERVALS_PER_HORIZON = 24  # at their usual length. The longest interval is a whole horizon
_CHEAP_INTERVAL = 5  # whole traces: after an interval that took less work, the next is longer


@by_reference
class Sweep(NamedTuple):
    """The state of the search through one source's starts under one loading. Arrays are by node."""

    unreached: Mask  # until some start has reached it in time
    latest: Floats  # in model time: the starts that are still to be traced arrive no later
    useful: Mask  # on a way to a node that the interval may add
    horizon: float
    start_step: float


def make_sweep(unreached: Mask, horizon: float, start_step: float) -> Sweep:
    """Begin a search that will strike nodes off `unreached`, in place."""
    return Sweep(
        unreached=unreached,
        latest=np.full(len(unreached), np.inf),
        useful=np.zeros(len(unreached), bool),
        horizon=float(horizon),
        start_step=float(start_step),
    )


@inner
def _strike_off(sweep: Sweep, nodes: Ints, arrival: Floats, found: int) -> float:
    """Take in one trace. Returns its first arrival, after the horizon, at a node that is still unreached."""
    for at in range(found):
        if arrival[at] <= sweep.horizon:
            sweep.unreached[nodes[at]] = False
        elif sweep.unreached[nodes[at]]:
            return arrival[at]
    return np.inf


@inner
def _find_useful(
    arcs: Arcs, scratch: FrontMemory, sweep: Sweep, nodes: Ints, arrival: Floats, start: float, limit: float
) -> None:
    """Mark the nodes of the first start's trace that can be on a quickest way to an unreached one.

    An arc can be the quickest way to its head only if the first start crosses it before a later one is there.
    """
    useful = sweep.useful
    for node in nodes:
        useful[node] = sweep.unreached[node]
    grown = True
    while grown:
        grown = False
        for at in range(len(nodes) - 1, -1, -1):
            node = nodes[at]
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                head = arcs.head[arc]
                if useful[head] and not useful[node]:
                    until = min(sweep.latest[head] - start + _ROUNDING, limit)
                    crossed, _ = cross(arcs, arc, start, arrival[at], whole(scratch.step[node]), until)
                    if crossed <= until:
                        useful[node] = True
                        grown = True


@inner
def _fence(arcs: Arcs, scratch: FrontMemory, useful: Mask, nodes: Ints, best: float) -> None:
    """Set the best time of the nodes just outside the useful ones: _BLOCKED fences a front in, infinity frees it."""
    for node in nodes:
        if useful[node]:
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                if not useful[arcs.head[arc]]:
                    scratch.best[arcs.head[arc]] = best


@inner
def _scan_interval(
    arcs: Arcs, scratch: FrontMemory, sweep: Sweep, source: int, start: float, last: float, nodes: Ints, arrival: Floats
) -> int:
    """Strike off what the starts from `start` to `last` reach. Returns how many nodes that took, over all traces.

    Each trace runs on past its horizon to the first unreached node. No later start gets there sooner, so those whose
    horizons end before that moment are skipped.
    """
    start_step = sweep.start_step
    horizon = sweep.horizon
    work = 0
    while start <= last:
        goal = Goal(wanted=sweep.unreached, limit=last + horizon - start + _ROUNDING, grace=horizon + _ROUNDING)
        found = advance(arcs, scratch, source, start, goal, nodes, arrival)
        work += found
        next_reached = start + _strike_off(sweep, nodes, arrival, found)
        first_in_time = np.ceil((next_reached - horizon - _ROUNDING) / start_step)
        start = max(np.rint(start / start_step) + 1, first_in_time) * start_step
    return work


@kernel
def sweep_starts(
    arcs: Arcs, scratch: FrontMemory, sweep: Sweep, source: int, starts: int, nodes: Ints, arrival: Floats
) -> None:
    """Strike off every node that one of the starts reaches, interval by interval from the last start back.

    `nodes` and `arrival` are working memory, and need room for two whole networks.
    """
    usual_span = whole(sweep.horizon / _INTERVALS_PER_HORIZON / sweep.start_step) + 1
    span = 1
    end = starts
    while end:
        begin = max(end - span, 0)
        start = begin * sweep.start_step
        last = (end - 1) * sweep.start_step
        goal = Goal(wanted=sweep.unreached, limit=last + sweep.horizon - start + _ROUNDING, grace=np.inf)
        found = advance(arcs, scratch, source, start, goal, nodes, arrival)
        may_add_nodes = _strike_off(sweep, nodes, arrival, found) < np.inf
        work = 0
        if may_add_nodes and start < last:
            _find_useful(arcs, scratch, sweep, nodes[:found], arrival, start, goal.limit)
            _fence(arcs, scratch, sweep.useful, nodes[:found], _BLOCKED)
            second = (begin + 1) * sweep.start_step
            work = _scan_interval(arcs, scratch, sweep, source, second, last, nodes[found:], arrival[found:])
            _fence(arcs, scratch, sweep.useful, nodes[:found], np.inf)
        for at in range(found):
            sweep.latest[nodes[at]] = start + arrival[at]
            sweep.useful[nodes[at]] = False
        # A longer interval saves whole traces, but leaves more nodes useful.
        if work < _CHEAP_INTERVAL * found:
            span = min(max(usual_span, 2 * span), _INTERVALS_PER_HORIZON * usual_span)
        else:
            span = max(usual_span, span * 2 // 3)
        end = begin
