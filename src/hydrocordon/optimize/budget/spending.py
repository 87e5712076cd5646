"""What is left of a budget, and its rows in a program.

The rows are in whole numbers so small that no tolerance can let a cent too much through.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.money import allowance, common_unit, exact, total
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import Formulation, fixed_devices
from hydrocordon.optimize.highs import ProgramBuilder

_BASE = 10**4  # times the integrality tolerance of 1e-6, this is far less than one
_FINEST = Fraction(1, 10**16)  # of the limit: past the digits that a float holds


class BudgetLeft(NamedTuple):
    """What may still be bought. Each is infinite if the budget has no such limit."""

    cost: float
    sensors: float
    valves: float


def budget_left(study: Study[Budget], devices: Devices) -> BudgetLeft:
    """What the budget has left after these devices. Existing ones count against no limit."""
    budget = study.question
    return BudgetLeft(
        cost=budget.cost - study.cost(devices),
        sensors=budget.sensors - int((devices.sensors & ~study.sensors.existing).sum()),
        valves=budget.valves - int((devices.valves & ~study.valves.existing).sum()),
    )


def limit_spending(model: Formulation, at_most: Fraction | None = None) -> Floats:
    """Add the budget's rows, with `at_most` as a further limit on cost. Returns the price of each column."""
    study = model.study
    builder = model.builder
    left = budget_left(study, fixed_devices(study))
    price = np.zeros(len(builder.cost))
    for columns, sites, most in ((model.x, study.sensors, left.sensors), (model.z, study.valves, left.valves)):
        optional = {site: column for site, column in columns.items() if not sites.fixed[site]}
        price[list(optional.values())] = sites.cost[list(optional)]
        if most < np.inf:
            builder.at_least(-most, [], list(optional.values()))

    limits = []
    if study.question.cost < np.inf:
        limits.append(allowance(study.question.cost))
    if at_most is not None:
        limits.append(at_most)
    if limits:
        # `left.cost` is rounded, and these rows must be exact.
        spent = total(study.sensors.cost[study.sensors.fixed], study.valves.cost[study.valves.fixed])
        _limit_cost(builder, price, min(limits) - spent)
    carries = len(builder.cost) - len(price)
    return np.append(price, np.zeros(carries))


def _limit_cost(builder: ProgramBuilder, price: Floats, limit: Fraction) -> None:
    """The sum of price(j) x(j) <= limit, as in long addition: a row for each digit d, and whole carries.

    sum of digit(d, j) x(j) + carry(d) <= digit d of the limit + BASE carry(d + 1)
    """
    if limit < 0:
        builder.at_least(1, [])  # which nothing can meet
        return
    prices = {column: exact(price[column]) for column in np.flatnonzero(price).tolist()}
    too_dear = [column for column, value in prices.items() if value > limit]
    if too_dear:
        builder.at_least(0, [], too_dear)
    prices = {column: value for column, value in prices.items() if value <= limit}
    if sum(prices.values()) <= limit:
        return

    unit = common_unit(price[list(prices)], limit * _FINEST)
    if unit is None:
        unit = limit * _FINEST
    # Rounding down loses no affordable design.
    units = {column: value // unit for column, value in prices.items()}
    room = limit // unit
    carried_in: dict[int, int] = {}
    while room > _BASE:
        digits = {column: value % _BASE for column, value in units.items()}
        carry = builder.column(upper=len(prices), integer=True)
        _at_most(builder, digits | carried_in | {carry: -_BASE}, room % _BASE)
        units = {column: value // _BASE for column, value in units.items()}
        room //= _BASE
        carried_in = {carry: 1}
    _at_most(builder, units | carried_in, room)


def _at_most(builder: ProgramBuilder, factors: dict[int, int], most: int) -> None:
    """The sum of factor x column <= most."""
    columns = [column for column, factor in factors.items() if factor]
    builder.weighted(-most, columns, [-factors[column] for column in columns])
