"""Sums of money in exact arithmetic. A price is the decimal that was written, not its nearest binary fraction."""

import math
from fractions import Fraction

import numpy as np

from hydrocordon.basics.arrays import Floats

# Costs this close, as a share of either, are equal when a design is called the cheapest: a cent in a billion.
SAME_COST = 1e-11
# Six prices of 5/6 must fit a budget of 5, and a design must fit its own cost as reported, to 14 digits.
_ROUNDING = Fraction(1, 10**13)


def exact(value: float) -> Fraction:
    """A price as the decimal that was written: 0.1 is one tenth."""
    return Fraction(repr(float(value)))


def total(*prices: Floats) -> Fraction:
    """The exact sum of all the prices in these arrays."""
    values, counts = np.unique(np.concatenate(prices), return_counts=True)
    return sum((exact(value) * int(count) for value, count in zip(values, counts, strict=True)), Fraction(0))


def allowance(budget: float) -> Fraction:
    """The most that may be spent under a budget: the budget itself, and a trace more for rounding."""
    return exact(budget) * (1 + _ROUNDING)


def common_unit(prices: Floats, finest: Fraction) -> Fraction | None:
    """The largest amount of which every price is a whole multiple, unless that is less than `finest`."""
    unit = Fraction(0)
    for price in map(exact, np.unique(prices[prices > 0])):
        numerator = math.gcd(unit.numerator, price.numerator)
        denominator = math.lcm(unit.denominator, price.denominator)
        unit = Fraction(numerator, denominator)
        if unit < finest:
            return None
    if unit == 0:  # everything is free, so any unit will do
        return Fraction(1)
    return unit
