"""The least mean harm: greedy choice and swaps, a Lagrangian bound, and the exact program on the sites that are left.

For any level(e) up to an event's whole harm, and any design x,

    mean harm >= sum of weight(e) level(e) - sum over sites of x(i) gain(i)

where gain(i) is by how much site i would bring the events below their levels. The levels follow the volume algorithm.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.formulation import Formulation
from hydrocordon.optimize.highs import Clock, solve
from hydrocordon.optimize.knapsack import Knapsack, Plane
from hydrocordon.optimize.sensors import branching
from hydrocordon.optimize.sensors.table import SAME_HARM, Table
from hydrocordon.spread.hops import both_ways

_ROUND = 40  # steps of the bound between tries at a better design
_MEMORY = 0.1  # the share of a new direction in the one that is followed
_SMALL, _LARGE = (
    10_000,
    1_500_000,
)  # entries: the program is tried at once up to the first, and at last up to the second
_BRANCHED, _NODE = 50_000, 5e-9  # entries up to which our own branching comes first, and a node's seconds for each
_SCALE = 1e6  # the harm of the best design in the program, so that the solver's tolerances cannot matter


@dataclass(frozen=True, eq=False)
class Placed:
    sensors: Mask
    value: float
    bound: float = 0.0

    def is_within(self, gap: float) -> bool:
        return self.value * (1 - gap - SAME_HARM / 2) <= self.bound


Keep = Callable[[Placed], None]  # is shown the best design and the bound, whenever they may have changed


class Shop:
    """The sensors that a budget can buy."""

    def __init__(self, study: Study[SensorsAlone]) -> None:
        self.study, self.knapsack, self.cut = study, Knapsack(study), both_ways(study.network)
        self.nodes, self.fixed = study.network.nodes, study.sensors.fixed
        self.optional = self.knapsack.optional[: self.nodes]
        self.uses = np.zeros((len(self.knapsack.limits), self.nodes))
        self.uses[:, self.optional] = self.knapsack.uses[:, : self.optional.sum()]
        self._price = (self.uses / self.knapsack.limits[:, None]).sum(axis=0) + 1e-12

    def affords(self, sensors: Mask) -> bool:
        return self.study.affordable(Devices(sensors.copy(), self.study.valves.fixed))

    def fill(self, table: Table, sensors: Mask, barred: int = -1) -> Placed:
        """Add the best value for money while there is any."""
        sensors, harms, left = sensors.copy(), table.harms(sensors), self.optional & ~sensors
        left[barred] &= barred < 0
        while (left := left & (self.uses <= (self.knapsack.limits - self.uses @ sensors)[:, None]).all(axis=0)).any():
            worth = table.gains(harms, self.nodes) * left / self._price
            if not worth.any():
                break
            sensors[best := worth.argmax()], left[best] = True, False
            sensors[best] = self.affords(sensors)
            harms = table.harms(sensors)
        return Placed(sensors, float(table.weight @ harms))

    def swap(self, table: Table, best: Placed, clock: Clock) -> Placed:
        waiting = np.flatnonzero(best.sensors & ~self.fixed).tolist()
        while waiting and clock.left():
            fewer = best.sensors.copy()
            fewer[dropped := waiting.pop()] = False
            if (other := self.fill(table, fewer, dropped)).value < best.value * (1 - SAME_HARM):
                best, waiting = other, np.flatnonzero(fewer & ~self.fixed).tolist()
        return best

    def buy(self, worth: Floats) -> Floats:
        """Fractions of sensors, the worthiest first, until a limit is met."""
        order = np.flatnonzero(worth > 0)
        order, bought = order[np.argsort(-worth[order], kind="stable")], np.zeros(self.nodes)
        uses = self.uses[:, order]
        left = self.knapsack.limits[:, None] - np.cumsum(uses, axis=1) + uses
        bought[order] = np.divide(left, uses, out=np.ones(uses.shape), where=uses > 0).min(axis=0, initial=1).clip(0)
        return bought

    def lowest(self, height: float, gains: Floats) -> tuple[float, Floats, Floats]:
        """The plane's bound, what buying each site adds to that, and the fractional design at its lowest point."""
        slope = np.append(gains * self.optional, np.zeros(self.study.network.links))
        bound, extra = self.knapsack.lowest(Plane(height, slope))
        added = np.zeros(self.nodes)
        added[self.optional] = extra[: self.optional.sum()]
        price = self.knapsack.prices(slope[self.knapsack.optional]) @ self.uses if len(self.uses) > 1 else self._price
        return bound, added, self.buy(gains * self.optional / (price + 1e-300))


def least_mean(
    shop: Shop,
    table: Table,
    clock: Clock,
    gap: float,
    start: Mask,
    ceiling: float = np.inf,
    keep: Keep = lambda _: None,
) -> Placed:
    """Designs that are no better than `ceiling` are of no interest, so the bound need not go above it."""
    keep(best := shop.fill(table, start))
    best = replace(shop.swap(table, best, clock), bound=table.mean(shop.optional))
    if min(best.value, ceiling) * (1 - gap - SAME_HARM / 2) > best.bound:
        best, core = _tighten(shop, table, clock, gap, best, ceiling, keep)
        keep(best)
        for finish, most in ((_branch, _BRANCHED), (_solve_exactly, _LARGE)):
            if min(best.value, ceiling) * (1 - gap - SAME_HARM / 2) > best.bound and len(core.site) <= most:
                best = finish(shop, core, clock, best, ceiling)
    return replace(best, bound=min(best.bound, best.value))


def _tighten(
    shop: Shop, table: Table, clock: Clock, gap: float, best: Placed, ceiling: float, keep: Keep
) -> tuple[Placed, Table]:
    """Also gives the table of the sites that a better design can have."""
    level, sites, bound = table.harms(best.sensors), shop.optional.copy(), -np.inf
    least = table.harms(sites)
    scale = level - least + table.weight @ (level - least) / table.weight.sum()  # of each event's steps
    direction, fractions, step, centre, bounds = np.zeros(len(level)), best.sensors * 1.0, 0.3, level, [-np.inf] * 3
    while clock.left():
        keep(best)
        aim = min(best.value, ceiling)
        for _ in range(_ROUND):
            lowest, added, bought = shop.lowest(float(table.weight @ level), table.gains(level, shop.nodes))
            shortfall = table.shortfall(level, bought)
            sites &= lowest + added <= aim
            if lowest > bound:
                step *= 1.1 if table.weight @ (scale * direction * shortfall) >= 0 else 1
                bound, centre = lowest, level
            else:
                step *= 0.96
            if bound >= aim * (1 - gap - SAME_HARM / 2) or not clock.left():
                break
            memory = _MEMORY if direction.any() else 1.0
            direction, fractions = (
                direction + memory * (shortfall - direction),
                fractions + memory * (bought - fractions),
            )
            free = np.where((centre >= table.whole) & (direction > 0), 0.0, direction)
            length = min(step, 2.0) * (aim - bound) / max(table.weight @ (scale * free * free), 1e-300)
            level = np.clip(centre + length * scale * free, least, table.whole)
        if (sites | best.sensors).sum() < 0.9 * np.count_nonzero(table.gains(table.whole, shop.nodes)):
            table = table.narrowed(sites | best.sensors, table.whole)
        rounded = shop.fixed | (shop.buy(fractions * (fractions > 0.3) * shop.optional) >= 1)
        if shop.affords(rounded) and (other := shop.fill(table, rounded)).value < best.value * (1 - SAME_HARM):
            best = replace(shop.swap(table, other, clock), bound=best.bound)
        best, aim = replace(best, bound=max(best.bound, min(bound, aim))), min(best.value, ceiling)
        bounds.append(bound)
        stalled = bound - bounds[-4] <= (0.1 if len(table.site) <= _LARGE else 0.01) * (aim - bound)
        if best.bound >= aim * (1 - gap - SAME_HARM / 2) or stalled or len(table.site) <= _SMALL:
            break
    return best, table


def _branch(shop: Shop, table: Table, clock: Clock, best: Placed, ceiling: float) -> Placed:
    sites, aim = mask_of(table.site, shop.nodes), min(best.value, ceiling)
    nodes = int(min(clock.left() / 4, 4.0) / (_NODE * (len(table.site) + 10 * len(table.whole) + 100)))
    if not len(shop.uses) or not nodes:
        return best
    search = functools.partial(
        branching.search, table, sites, shop.uses / shop.knapsack.limits[:, None], aim, SAME_HARM / 4
    )
    with clock.paused():  # the first run compiles
        search(0)
    sensors, complete = search(nodes)
    if (value := table.mean(sensors := sensors | shop.fixed)) < aim:
        if not shop.affords(sensors):
            return best
        best, aim = Placed(sensors, value, best.bound), value
    return replace(best, bound=max(best.bound, aim * (1 - SAME_HARM / 4))) if complete else best


def _solve_exactly(shop: Shop, table: Table, clock: Clock, best: Placed, ceiling: float) -> Placed:
    """u(k): no sensor is at an event's first k harms. Events that begin alike share their columns.

    harm(e) = its first harm + the sum over k of u(k) times what the next one adds
    u(k) >= u(k - 1) - the sum of x over the sites of the k-th harm
    """
    model, aim = Formulation(shop.study, shop.cut, priced=False), min(best.value, ceiling)
    cost, columns = model.builder.cost, dict[tuple[int | None, frozenset[int]], int]()
    least, sites, harms = table.harms(shop.optional), table.site.tolist(), table.harm.tolist()
    constant, first = float(table.weight @ least), table.first.tolist()
    for event, (whole, weight) in enumerate(zip(table.whole.tolist(), table.weight.tolist(), strict=True)):
        u, begin, end = None, first[event], first[event + 1]
        for entry in range(begin, end):
            later = harms[entry + 1] if entry + 1 < end else whole
            if later > harms[entry]:
                key, begin = (u, frozenset(sites[begin : entry + 1])), entry + 1
                if key not in columns:
                    columns[key] = model.builder.column()
                    model.covers([columns[key], *(model.x[site] for site in sorted(key[1]))], u)
                cost[u := columns[key]] += weight * (later - harms[entry]) * _SCALE / aim
                if constant + weight * (later - least[event]) > aim:  # this event alone would rule the design out
                    model.builder.at_least(0, [], [u])
                    break
    limit_spending(model)
    start = (np.array(list(model.x.values()), int), best.sensors[list(model.x)] * 1.0) if best.value <= aim else None
    solution = solve(model.builder.program(), clock, start=start, cutoff=(aim - constant) * _SCALE / aim + 1)
    bound = max(best.bound, min(constant + solution.bound * aim / _SCALE, aim))
    sensors = best.sensors if solution.values is None else model.x.chosen(solution.values)
    if shop.affords(sensors) and (value := table.mean(sensors)) < best.value:
        return Placed(sensors, value, bound)
    return replace(best, bound=bound)
