"""The nodes that any start of a source reaches within the horizon, from few whole traces.

A later start never arrives earlier. So the starts of an interval can add only the nodes that its first start reaches
before the last one's horizon ends. They are followed only along the ways that can be the quickest to those nodes.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.compiled import inner, kernel, whole
from hydrocordon.spread.front import Arcs, Goal, Scratch, cross, spread

_ROUNDING = 1e-3  # seconds; too much only traces more
_BLOCKED = -1.0  # as a node's best time, this keeps the front out


class Sweep(NamedTuple):
    """One source and loading, by node."""

    marks: Mask  # until some start has reached it in time
    latest: Floats  # in model time: the starts that are still to be traced arrive no later
    useful: Mask  # on a way to a node that the interval may add
    horizon: float
    step: float  # between starts


def make_sweep(marks: Mask, horizon: float, step: float) -> Sweep:
    return Sweep(marks, np.full(len(marks), np.inf), np.zeros(len(marks), bool), float(horizon), float(step))


@inner
def _clear_marks(sweep: Sweep, nodes: Ints, arrival: Floats, found: int) -> float:
    """Take in one trace. Returns its first arrival, after the horizon, at a node that is still marked."""
    for at in range(found):
        if arrival[at] <= sweep.horizon:
            sweep.marks[nodes[at]] = False
        elif sweep.marks[nodes[at]]:
            return arrival[at]
    return np.inf


@inner
def _find_useful(
    arcs: Arcs, scratch: Scratch, sweep: Sweep, nodes: Ints, arrival: Floats, start: float, limit: float
) -> None:
    """An arc can be the quickest way to its head only if the first start crosses it before a later one is there."""
    useful, grown = sweep.useful, True
    for node in nodes:
        useful[node] = sweep.marks[node]
    while grown:
        grown = False
        for at in range(len(nodes) - 1, -1, -1):
            node = nodes[at]
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                if useful[arcs.head[arc]] and not useful[node]:
                    until = min(sweep.latest[arcs.head[arc]] - start + _ROUNDING, limit)
                    if cross(arcs, arc, start, arrival[at], whole(scratch.step[node]), until)[0] <= until:
                        useful[node] = grown = True


@inner
def _fence(arcs: Arcs, scratch: Scratch, useful: Mask, nodes: Ints, best: float) -> None:
    for node in nodes:
        if useful[node]:
            for arc in range(arcs.first[node], arcs.first[node + 1]):
                if not useful[arcs.head[arc]]:
                    scratch.best[arcs.head[arc]] = best


@inner
def _scan_interval(
    arcs: Arcs, scratch: Scratch, sweep: Sweep, source: int, start: float, last: float, nodes: Ints, arrival: Floats
) -> int:
    """Returns how many nodes that took, over all traces.

    Each trace runs on past its horizon to the first marked node. No later start gets there sooner, so those whose
    horizons end before that moment are skipped.
    """
    work, step, horizon = 0, sweep.step, sweep.horizon
    while start <= last:
        goal = Goal(sweep.marks, last + horizon - start + _ROUNDING, horizon + _ROUNDING)
        found = spread(arcs, scratch, source, start, goal, nodes, arrival)
        wanted, work = start + _clear_marks(sweep, nodes, arrival, found), work + found
        start = max(np.rint(start / step) + 1, np.ceil((wanted - horizon - _ROUNDING) / step)) * step
    return work


@kernel
def mark_reach(
    arcs: Arcs, scratch: Scratch, sweep: Sweep, source: int, starts: int, nodes: Ints, arrival: Floats
) -> None:
    """Clear the mark of every node that one of the starts reaches. The output needs room for two whole networks."""
    end, span, usual = starts, 1, whole(sweep.horizon / 24 / sweep.step) + 1
    while end:
        begin = max(end - span, 0)
        start, last, work = begin * sweep.step, (end - 1) * sweep.step, 0
        goal = Goal(sweep.marks, last + sweep.horizon - start + _ROUNDING, np.inf)
        found = spread(arcs, scratch, source, start, goal, nodes, arrival)
        if _clear_marks(sweep, nodes, arrival, found) < np.inf and start < last:
            _find_useful(arcs, scratch, sweep, nodes[:found], arrival, start, goal.limit)
            _fence(arcs, scratch, sweep.useful, nodes[:found], _BLOCKED)
            second = (begin + 1) * sweep.step
            work = _scan_interval(arcs, scratch, sweep, source, second, last, nodes[found:], arrival[found:])
            _fence(arcs, scratch, sweep.useful, nodes[:found], np.inf)
        for at in range(found):
            sweep.latest[nodes[at]], sweep.useful[nodes[at]] = start + arrival[at], False
        # A longer interval saves whole traces, but leaves more nodes useful.
        span = min(max(usual, 2 * span), 24 * usual) if work < 5 * found else max(usual, span * 2 // 3)
        end = begin
