"""The budget's rows, in whole numbers so small that no tolerance can let a cent too much through."""

from fractions import Fraction

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.money import allowance, common_unit, exact, total
from hydrocordon.optimize.formulation import Formulation
from hydrocordon.optimize.highs import Builder

_BASE = 10**4  # times the integrality tolerance of 1e-6, this is far less than one
_FINEST = Fraction(1, 10**16)  # of the limit: past the digits that a float holds


def limit_spending(model: Formulation, at_most: Fraction | None = None) -> Floats:
    """Add the budget's rows, with `at_most` as a further limit on cost. Returns the price of each column."""
    study, budget, builder = model.study, model.study.question, model.builder
    price = np.zeros(len(builder.cost))
    for columns, prices, most in ((model.x, study.sensors, budget.sensors), (model.z, study.valves, budget.valves)):
        free = {site: column for site, column in columns.items() if not prices.fixed[site]}
        price[list(free.values())] = prices.cost[list(free)]
        if most < np.inf:
            builder.at_least(int((prices.fixed & ~prices.existing).sum()) - most, [], list(free.values()))
    limits = [allowance(budget.cost)] if budget.cost < np.inf else []
    if limits := limits + ([] if at_most is None else [at_most]):
        left = min(limits) - total(*(sites.cost[sites.fixed] for sites in (study.sensors, study.valves)))
        _knapsack(builder, price, left)
    return np.append(price, np.zeros(len(builder.cost) - len(price)))


def _knapsack(builder: Builder, price: Floats, limit: Fraction) -> None:
    """The sum of price(j) x(j) <= limit, as in long addition: a row for each digit d, and whole carries.

    sum of digit(d, j) x(j) + carry(d) <= digit d of the limit + BASE carry(d + 1)
    """
    prices = {column: exact(price[column]) for column in np.flatnonzero(price).tolist()}
    if limit < 0:
        builder.at_least(1, [])
        return
    if dear := [column for column, value in prices.items() if value > limit]:
        builder.at_least(0, [], dear)
    prices = {column: value for column, value in prices.items() if value <= limit}
    if sum(prices.values()) <= limit:
        return
    unit = common_unit(price[list(prices)], limit * _FINEST) or limit * _FINEST
    # Rounding down loses no affordable design.
    units, room = {column: value // unit for column, value in prices.items()}, limit // unit
    carried: dict[int, int] = {}
    while room > _BASE:
        row = {column: value % _BASE for column, value in units.items()} | carried
        carry = builder.column(upper=len(prices), integer=True)
        _at_most(builder, row | {carry: -_BASE}, room % _BASE)
        units, room, carried = {column: value // _BASE for column, value in units.items()}, room // _BASE, {carry: 1}
    _at_most(builder, units | carried, room)


def _at_most(builder: Builder, row: dict[int, int], most: int) -> None:
    columns = [column for column, factor in row.items() if factor]
    builder.weighted(-most, columns, [-row[column] for column in columns])
