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
    return Fraction(repr(float(value)))


def total(*prices: Floats) -> Fraction:
    values, counts = np.unique(np.concatenate(prices), return_counts=True)
    return sum((exact(value) * int(count) for value, count in zip(values, counts, strict=True)), Fraction(0))


def allowance(budget: float) -> Fraction:
    """The most that may be spent."""
    return exact(budget) * (1 + _ROUNDING)


def common_unit(prices: Floats, finest: Fraction) -> Fraction | None:
    """The largest amount of which every price is a whole multiple, unless that is less than `finest`."""
    unit = Fraction(0)
    for price in map(exact, np.unique(prices[prices > 0])):
        shared = math.gcd(unit.numerator, price.numerator), math.lcm(unit.denominator, price.denominator)
        if (unit := Fraction(*shared)) < finest:
            return None
    return unit or Fraction(1)
