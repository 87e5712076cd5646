"""The least harm in the worst event, or in the worst twentieth of them."""

import heapq
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.model.impact import TAIL
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.formulation import Formulation
from hydrocordon.optimize.highs import Clock, solve
from hydrocordon.optimize.knapsack import TINY
from hydrocordon.optimize.sensors.confirmed import BranchSearch
from hydrocordon.optimize.sensors.mean import least_mean
from hydrocordon.optimize.sensors.placement import OnProgress, Placement, SensorBudget, bound_needed
from hydrocordon.optimize.sensors.regroup import regroup
from hydrocordon.optimize.sensors.table import HarmTable

_EVENTS_ADDED = 40  # that join the set cover at a time
_LEAST_COST = 1e-3  # of the dearest site, so that a cover takes no free sensor without need
# With several sensors to an alarm a proof can take any time, so a range that can be halved gets this share of it.
# So does each search for better groups of sensors.
_RANGE_SHARE = 0.08


def least_worst(budget: SensorBudget, table: HarmTable, clock: Clock, gap: float, on_progress: OnProgress) -> Placement:
    """The sensors with the least harm in the worst event, by bisection on that harm.

    A target can be kept to if sensors cover every event that would pass it. Events join the cover as they fail.
    """
    sensors = budget.fill(table, budget.fixed).sensors
    best = Placement(sensors, table.harms(sensors).max(), bound=table.harms(budget.usable).max())
    hard_events: list[int] = []
    while not best.is_within(gap) and clock.left():
        on_progress(best)
        target = (best.bound + best.value) / 2
        model = budget.empty_model()
        next_harm = _require_cover(model, table, hard_events, target)
        price = limit_spending(model)
        cost = price / max(price.max(initial=0), TINY) + _LEAST_COST
        solution = solve(replace(model.builder.program(), cost=cost), clock)
        if solution.bound == np.inf:
            best = replace(best, bound=min(next_harm, best.value))
            continue
        if solution.values is None:
            break
        cover = model.x.chosen(solution.values)
        if not budget.affords(cover):
            break

        sensors = budget.fill(table.beyond(target, target), cover).sensors
        harms = table.harms(sensors)
        if harms.max() < best.value:
            best = Placement(sensors, harms.max(), best.bound)
        failing = np.flatnonzero(harms > target)
        worst_first = failing[np.argsort(-harms[failing], kind="stable")]
        stride = len(failing) // _EVENTS_ADDED + 1
        hard_events += worst_first[::stride].tolist()
    return best


def _require_cover(model: Formulation, table: HarmTable, events: list[int], target: float) -> float:
    """Require a sensor that keeps each event to the target. Returns the next harm at which one is easier to cover."""
    next_harm = np.inf
    for event in events:
        if table.whole[event] > target:
            entries = slice(table.first[event], table.first[event + 1])
            harms = np.append(table.harm[entries], table.whole[event])
            in_time = harms[:-1] <= target
            model.detection(table.site[entries][in_time].tolist())
            next_harm = min(next_harm, harms[harms > target].min())
    return next_harm


def cvar(table: HarmTable, sensors: Mask) -> float:
    """The mean harm with these sensors in the worst events, which have a share of TAIL of the likelihood."""
    harms = table.harms(sensors)
    begins = _value_at_risk(harms, table.weight)
    return begins + float(table.weight @ (harms - begins).clip(0)) / TAIL


def _value_at_risk(harms: Floats, weight: Floats) -> float:
    """The harm at which the tail begins."""
    worst_first = np.argsort(-harms, kind="stable")
    place = np.searchsorted(np.cumsum(weight[worst_first[:-1]]), TAIL)
    return float(harms[worst_first[place]])


class _Range(NamedTuple):
    """The values of v between two of the sorted points. In a heap, the range with the least bound is first."""

    bound: float
    first: int
    last: int


def least_cvar(budget: SensorBudget, table: HarmTable, clock: Clock, gap: float, on_progress: OnProgress) -> Placement:
    """The sensors with the least cvar, by branch and bound on the harm v at which the tail begins.

    cvar is the least, over v, of v + mean(max(harm - v, 0)) / TAIL, which for each v is a least mean.
    For v from a to b, max(harm - v, 0) is at least harm - v where harm >= b. That is linear in v, so its value at a and
    the next range's at b bound the whole range. A range that may hold a better design is halved.
    """
    sensors = budget.fill(table, budget.fixed).sensors
    least = cvar(table, budget.usable)
    best = _swap_for_tail(budget, table, Placement(sensors, cvar(table, sensors), least), clock)
    points = _possible_values_at_risk(budget, table, best.value)
    ranges = [_Range(least, 0, len(points) - 1)]
    settled_bound = np.inf  # the least among the ranges that are done with
    # Where an alarm needs several sensors, each range's bound begins with the levels of the one before.
    levels = table.harms(best.sensors)
    seconds_per_range = clock.left() * _RANGE_SHARE
    while ranges and not best.is_within(gap) and clock.left():
        on_progress(best)
        bound, first, last = heapq.heappop(ranges)
        low = float(points[first])
        high = float(points[last])
        is_one_step = last - first == 1
        if is_one_step and last == len(points) - 1:
            # The last point is no harm in the table, and need not be a number in single precision.
            high = float(np.nextafter(np.float32(low), np.inf))

        tail = table.beyond(low, high)
        ceiling = (best.value - low) * TAIL  # the mean in that table which would equal the best design
        if table.needed > 1 and not is_one_step:
            in_tail = table.whole >= high
            found = Placement(best.sensors, tail.mean(best.sensors))
            search = BranchSearch(budget, tail, gap, found, ceiling, level=levels[in_tail] - low)
            found = _search_range(search, ceiling, Clock(seconds_per_range, clock))
            levels[in_tail] = search.root_level + low
        else:
            found = budget.swap(tail, budget.fill(tail, best.sensors), clock)
            # If some design is below the ceiling, no proof would close the range, and it is better halved.
            is_worth_proving = found.value >= ceiling or is_one_step
            if min(ceiling, found.value) > 0 and is_worth_proving:
                found = least_mean(budget, tail, Clock(clock.left() / 2, clock), gap, found.sensors, ceiling)
        value = cvar(table, found.sensors)
        if value < best.value:
            best = _swap_for_tail(budget, table, Placement(found.sensors, value, best.bound), clock)

        bound = max(bound, low + found.bound / TAIL)
        if last - first > 1 and bound < bound_needed(best.value, gap):
            middle = (first + last) // 2
            heapq.heappush(ranges, _Range(max(bound, low), first, middle))
            heapq.heappush(ranges, _Range(max(bound, float(points[middle])), middle, last))
        else:
            settled_bound = min(settled_bound, bound)
        open_bound = ranges[0].bound if ranges else np.inf
        best = replace(best, bound=max(best.bound, min(best.value, settled_bound, open_bound)))
    return best


def _search_range(search: BranchSearch, ceiling: float, clock: Clock) -> Placement:
    """Bound a range where an alarm needs several sensors. It branches only if that may close the range."""
    found = search.run(clock, most_branches=1)
    if found.value >= ceiling:
        return search.run(clock)
    return found


def _possible_values_at_risk(budget: SensorBudget, table: HarmTable, best_value: float) -> Floats:
    """The harms, in order, at which the tail of a design with a cvar below `best_value` can begin; then that value."""
    lowest = _value_at_risk(table.harms(budget.usable), table.weight)
    within = [harm[(harm >= lowest) & (harm < best_value)] for harm in (table.harm, table.whole)]
    return np.unique(np.concatenate([*within, [best_value]]))


def _swap_for_tail(budget: SensorBudget, table: HarmTable, best: Placement, clock: Clock) -> Placement:
    """Swap sensors to lower the harms in the design's own tail, while that lowers its cvar."""
    while True:
        begins = _value_at_risk(table.harms(best.sensors), table.weight)
        tail = table.beyond(begins, begins)
        found = budget.swap(tail, budget.fill(tail, best.sensors), clock)
        if table.needed > 1:
            found = regroup(budget, tail, found, Clock(clock.left() * _RANGE_SHARE, clock))
        sensors = found.sensors
        value = cvar(table, sensors)
        if value >= best.value:
            return best
        best = Placement(sensors, value, best.bound)
