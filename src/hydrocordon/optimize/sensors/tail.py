"""The least harm in the worst event, or in the worst twentieth of them."""

import heapq
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.model.impact import TAIL
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.formulation import Formulation
from hydrocordon.optimize.highs import Clock, solve
from hydrocordon.optimize.sensors.mean import Keep, Placed, Shop, least_mean
from hydrocordon.optimize.sensors.table import SAME_HARM, Table

_ADDED = 40  # events that join the covering program at a time


def least_worst(shop: Shop, table: Table, clock: Clock, gap: float, keep: Keep) -> Placed:
    """Halve the range of harms. A harm can be kept to if sensors cover every event that would pass it."""
    sensors, rows = shop.fill(table, shop.fixed).sensors, list[int]()
    best = Placed(sensors, table.harms(sensors).max(), table.harms(shop.optional).max())
    while not best.is_within(gap) and clock.left():
        keep(best)
        most = (best.bound + best.value) / 2
        model = Formulation(shop.study, shop.cut, priced=False)
        raised = np.inf  # the next harm at which one of the rows would be easier to cover
        for event in (event for event in rows if table.whole[event] > most):
            entries = slice(table.first[event], table.first[event + 1])
            harms = np.append(table.harm[entries], table.whole[event])
            model.detection(table.site[entries][harms[:-1] <= most].tolist())
            raised = min(raised, harms[harms > most].min())
        price = limit_spending(model)
        program = model.builder.program()
        solution = solve(replace(program, cost=price / max(price.max(initial=0), 1e-300) + 1e-3), clock)
        if solution.bound == np.inf:
            best = replace(best, bound=min(raised, best.value))
        elif solution.values is None or not shop.affords(sensors := model.x.chosen(solution.values)):
            break
        else:
            sensors = shop.fill(table.beyond(most, most), sensors).sensors
            failing = np.flatnonzero((harms := table.harms(sensors)) > most)
            best = Placed(sensors, harms.max(), best.bound) if harms.max() < best.value else best
            rows += failing[np.argsort(-harms[failing], kind="stable")][:: len(failing) // _ADDED + 1].tolist()
    return best


def cvar(harms: Floats, weight: Floats) -> tuple[float, float]:
    """And the harm at which its tail begins."""
    order = np.argsort(-harms, kind="stable")
    point = float(harms[order[np.searchsorted(np.cumsum(weight[order[:-1]]), TAIL)]])
    return point + float(weight @ (harms - point).clip(0)) / TAIL, point


def least_cvar(shop: Shop, table: Table, clock: Clock, gap: float, keep: Keep) -> Placed:
    """cvar is the least, over v, of v + mean(max(harm - v, 0)) / TAIL, which for each v is a least mean.

    For v from a to b, max(harm - v, 0) is at least harm - v where harm >= b. That is linear in v, so its value at a and
    the next range's at b bound the whole range. A range that may hold a better design is halved.
    """
    sensors = shop.fill(table, shop.fixed).sensors
    least, lowest = cvar(table.harms(shop.optional), table.weight)
    best = _improved(shop, table, Placed(sensors, cvar(table.harms(sensors), table.weight)[0], least), clock)
    within = [harm[(harm >= lowest) & (harm < best.value)] for harm in (table.harm, table.whole)]
    points = np.unique(np.concatenate([*within, [best.value]]))
    ranges, settled = [(least, 0, len(points) - 1)], np.inf
    while ranges and not best.is_within(gap) and clock.left():
        keep(best)
        bound, first, last = heapq.heappop(ranges)
        low, high = float(points[first]), float(points[last])
        if last == len(points) - 1:  # which is no harm, and need not be a number in single precision
            high = float(np.nextafter(np.float32(points[last - 1]), np.inf)) if last - first == 1 else high
        tail, ceiling = table.beyond(low, high), (best.value - low) * TAIL
        found = shop.swap(tail, shop.fill(tail, best.sensors), clock)
        if min(ceiling, found.value) > 0 and (
            found.value >= ceiling or last - first == 1
        ):  # or no proof would close it
            found = least_mean(shop, tail, Clock(clock.left() / 2, clock), gap, found.sensors, ceiling)
        if (value := cvar(table.harms(found.sensors), table.weight)[0]) < best.value:
            best = _improved(shop, table, Placed(found.sensors, value, best.bound), clock)
        bound = max(bound, low + found.bound / TAIL)
        if last - first > 1 and bound < best.value * (1 - gap - SAME_HARM / 2):
            for part in ((first, (first + last) // 2), ((first + last) // 2, last)):
                heapq.heappush(ranges, (max(bound, float(points[part[0]])), *part))
        else:
            settled = min(settled, bound)
        best = replace(best, bound=max(best.bound, min(best.value, settled, *(entry[0] for entry in ranges[:1]))))
    return best


def _improved(shop: Shop, table: Table, best: Placed, clock: Clock) -> Placed:
    """Swaps for the harms beyond the design's own tail point, while that helps."""
    while True:
        tail = table.beyond(*[cvar(table.harms(best.sensors), table.weight)[1]] * 2)
        sensors = shop.swap(tail, shop.fill(tail, best.sensors), clock).sensors
        if (value := cvar(table.harms(sensors), table.weight)[0]) >= best.value:
            return best
        best = Placed(sensors, value, best.bound)
