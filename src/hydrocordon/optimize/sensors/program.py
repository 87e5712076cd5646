"""The least mean harm as a mixed-integer program.

An event's sites are grouped by harm, the least first. u(k) means that no sensor is in its first k groups.

    harm(e) = its first harm + the sum over k of u(k) times what the next harm adds
    u(k) >= u(k - 1) - the sum of x over the sites of group k

Events that begin alike share their columns.

Where an alarm needs K sensors, u(k) is the u(k, K) of formulation.py. Its rows are weak for small fractions of many
sensors, so one more is added:

    K u(k) + the sum of x over the first k sites >= K
"""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.formulation import Formulation
from hydrocordon.optimize.highs import Clock, solve
from hydrocordon.optimize.sensors.placement import Placement, SensorBudget
from hydrocordon.optimize.sensors.table import HarmTable

_SCALE = 1e6  # the aim in the program's units, so that the solver's tolerances cannot matter


def solve_exactly(budget: SensorBudget, table: HarmTable, clock: Clock, best: Placement, aim: float) -> Placement:
    """Improve `best` and its bound with HiGHS. Only designs with a mean harm of at most `aim` are looked for."""
    least = table.harms(budget.usable)
    unavoidable = float(table.weight @ least)  # the objective counts only what is added to this
    model = budget.empty_model()
    if table.needed > 1:
        _add_confirmed_harms(model, table, least, aim)
    else:
        _add_harms(model, table, least, unavoidable, aim)
    limit_spending(model)

    start = None
    if best.value <= aim:
        start = (np.array(list(model.x.values()), int), best.sensors[list(model.x)].astype(float))
    cutoff = (aim - unavoidable) * _SCALE / aim + 1  # one unit more, so that no tolerance cuts off the aim itself
    solution = solve(model.builder.program(), clock, start=start, cutoff=cutoff)

    bound = max(best.bound, min(unavoidable + solution.bound * aim / _SCALE, aim))
    sensors = best.sensors if solution.values is None else model.x.chosen(solution.values)
    value = table.mean(sensors)
    if budget.affords(sensors) and value < best.value:
        return Placement(sensors, value, bound)
    return replace(best, bound=bound)


def _add_harms(model: Formulation, table: HarmTable, least: Floats, unavoidable: float, aim: float) -> None:
    """Add each event's columns u, with their rows and their part of the objective."""
    # Lists are quicker than arrays to read one item at a time.
    first = table.first.tolist()
    sites = table.site.tolist()
    harms = table.harm.tolist()
    columns: dict[tuple[int | None, frozenset[int]], int] = {}  # u(k), by u(k - 1) and the sites of group k
    for event, (whole, weight) in enumerate(zip(table.whole.tolist(), table.weight.tolist(), strict=True)):
        u = None  # stands for u(0) = 1
        group_begins = first[event]
        end = first[event + 1]
        for entry in range(first[event], end):
            next_harm = harms[entry + 1] if entry + 1 < end else whole
            if next_harm <= harms[entry]:
                continue
            group = frozenset(sites[group_begins : entry + 1])
            group_begins = entry + 1
            if (u, group) not in columns:
                columns[u, group] = model.builder.column()
                sensors = [model.x[site] for site in sorted(group)]
                model.covers([columns[u, group], *sensors], u)
            u = columns[u, group]
            model.builder.cost[u] += weight * (next_harm - harms[entry]) * _SCALE / aim
            if unavoidable + weight * (next_harm - least[event]) > aim:  # this event alone would rule the design out
                model.builder.at_least(0, [], [u])
                break


def _add_confirmed_harms(model: Formulation, table: HarmTable, least: Floats, aim: float) -> None:
    """As `_add_harms`, where an alarm needs several sensors."""
    needed = table.needed
    strengthened: set[int] = set()
    for event in np.flatnonzero(least < table.whole).tolist():
        entries = slice(table.first[event], table.first[event + 1])
        sites = table.site[entries].tolist()
        added_harms = np.diff(np.append(table.harm[entries], table.whole[event])).tolist()
        undetected = model.undetected(sites)[1:]
        for k, (u, added) in enumerate(zip(undetected, added_harms, strict=True), 1):
            if u is None or added <= 0:  # the harm before the K-th site is unavoidable
                continue
            model.builder.cost[u] += table.weight[event] * added * _SCALE / aim
            if u not in strengthened:
                strengthened.add(u)
                sensors = [model.x[site] for site in sites[:k]]
                model.builder.weighted(needed, [u, *sensors], [needed] + [1] * k)
