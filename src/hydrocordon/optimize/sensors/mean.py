"""The least mean harm: greedy choice and swaps, a Lagrangian bound, and an exact method on the sites that are left.

Where an alarm needs several sensors, confirmed.py takes over after the swaps.
Throughout, the `aim` is the harm that a design must go below to be of interest.
"""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.branching import branch_and_bound
from hydrocordon.optimize.sensors.confirmed import least_confirmed_mean
from hydrocordon.optimize.sensors.lagrangian import LagrangianBound
from hydrocordon.optimize.sensors.placement import OnProgress, Placement, SensorBudget, bound_needed
from hydrocordon.optimize.sensors.program import solve_exactly
from hydrocordon.optimize.sensors.table import SAME_HARM, HarmTable

# Sizes of the table, in entries.
_SMALL_TABLE = 10_000  # up to this, the exact methods take over after one round of the bound
_MOST_BRANCHED = 50_000  # up to this, our own branching comes first
_MOST_SOLVED = 1_500_000  # up to this, the exact program is tried at last

_STEPS_PER_ROUND = 40  # of the bound, between tries at a better design
# The bound has stalled if so many rounds together gain less than a share of the gap that is left.
_STALL_ROUNDS = 3
_STALL_SHARE = 0.1
_LAST_STALL_SHARE = 0.01  # where no exact method can follow

# Branching gets a share of the time, so that the program has the rest.
_BRANCHING_SHARE = 0.25
_MOST_BRANCHING_SECONDS = 4.0
_SECONDS_PER_ENTRY = 5e-9  # at each node
_EVENT_WORK = 10  # at each node, an event takes as long as so many entries
_NODE_WORK = 100  # and the node itself as long as so many
_BRANCHING_TOLERANCE = SAME_HARM / 4  # half of what `bound_needed` allows


def least_mean(
    budget: SensorBudget,
    table: HarmTable,
    clock: Clock,
    gap: float,
    start: Mask,
    ceiling: float = np.inf,
    on_progress: OnProgress = lambda _: None,
) -> Placement:
    """The sensors with the least mean harm, proved to within `gap` if time allows. The search begins at `start`.

    Designs that are no better than `ceiling` are of no interest, so the bound need not go above it.
    """
    best = budget.fill(table, start)
    on_progress(best)
    best = budget.swap(table, best, clock)
    best = replace(best, bound=table.mean(budget.usable))
    if table.needed > 1:
        best = least_confirmed_mean(budget, table, clock, gap, best, ceiling, on_progress)
    elif _has_gap(best, ceiling, gap):
        best, narrowed = _raise_bound(budget, table, clock, gap, best, ceiling=ceiling, on_progress=on_progress)
        on_progress(best)
        if _has_gap(best, ceiling, gap) and len(narrowed.site) <= _MOST_BRANCHED:
            best = _branch(budget, narrowed, clock, best, aim=min(best.value, ceiling))
        if _has_gap(best, ceiling, gap) and len(narrowed.site) <= _MOST_SOLVED:
            best = solve_exactly(budget, narrowed, clock, best, aim=min(best.value, ceiling))
    return replace(best, bound=min(best.bound, best.value))


def _has_gap(best: Placement, ceiling: float, gap: float) -> bool:
    return best.bound < bound_needed(min(best.value, ceiling), gap)


def _raise_bound(
    budget: SensorBudget,
    table: HarmTable,
    clock: Clock,
    gap: float,
    best: Placement,
    *,
    ceiling: float,
    on_progress: OnProgress,
) -> tuple[Placement, HarmTable]:
    """Improve the bound and the design in rounds. Also gives the table of the sites that a better design can have."""
    lagrangian = LagrangianBound(budget, table, best.sensors)
    earlier_bounds = [-np.inf] * _STALL_ROUNDS
    while clock.left():
        on_progress(best)
        aim = min(best.value, ceiling)
        for _ in range(_STEPS_PER_ROUND):
            lagrangian.evaluate(aim)
            if lagrangian.bound >= bound_needed(aim, gap) or not clock.left():
                break
            lagrangian.move_levels(aim)
        lagrangian.narrow_table(best.sensors)
        # Sites were ruled out only for designs below the aim, so the bound cannot pass it.
        bound = max(best.bound, min(lagrangian.bound, aim))

        rounded = lagrangian.rounded_sensors()
        if budget.affords(rounded):
            filled = budget.fill(lagrangian.table, rounded)
            if filled.beats(best):
                best = budget.swap(lagrangian.table, filled, clock)
        best = replace(best, bound=bound)

        entries = len(lagrangian.table.site)
        stall_share = _STALL_SHARE if entries <= _MOST_SOLVED else _LAST_STALL_SHARE
        gained = lagrangian.bound - earlier_bounds[-_STALL_ROUNDS]
        has_stalled = gained <= stall_share * (min(best.value, ceiling) - lagrangian.bound)
        if not _has_gap(best, ceiling, gap) or has_stalled or entries <= _SMALL_TABLE:
            break
        earlier_bounds.append(lagrangian.bound)
    return best, lagrangian.table


def _branch(budget: SensorBudget, table: HarmTable, clock: Clock, best: Placement, aim: float) -> Placement:
    """Try to close the gap by branch and bound, with as many nodes as fit in a few seconds."""
    sites = mask_of(table.site, budget.nodes)
    seconds = min(clock.left() * _BRANCHING_SHARE, _MOST_BRANCHING_SECONDS)
    work_per_node = len(table.site) + _EVENT_WORK * len(table.whole) + _NODE_WORK
    most_nodes = int(seconds / (_SECONDS_PER_ENTRY * work_per_node))
    if not len(budget.limits) or not most_nodes:
        return best
    with clock.paused():  # the first run compiles
        branch_and_bound(table, sites, budget.shares, aim, _BRANCHING_TOLERANCE, most_nodes=0)
    found, is_complete = branch_and_bound(table, sites, budget.shares, aim, _BRANCHING_TOLERANCE, most_nodes)
    sensors = found | budget.fixed
    value = table.mean(sensors)
    if value < aim:
        if not budget.affords(sensors):
            return best
        best = Placement(sensors, value, best.bound)
        aim = value
    if not is_complete:
        return best
    return replace(best, bound=max(best.bound, aim * (1 - _BRANCHING_TOLERANCE)))
