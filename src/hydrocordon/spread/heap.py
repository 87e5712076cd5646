"""A binary heap of times, each with a number, in two arrays. The earliest is at ROOT, and place 0 is not used."""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.spread.compiled import inlined

ROOT = 1  # so that the children of a place are at twice that place, and at the next


@inlined
def push(times: Floats, items: Ints, size: int, time: float, item: int) -> int:
    """Add an item that is due at this time. Returns the heap's new size."""
    hole = size + 1
    while hole > ROOT and times[hole >> 1] > time:
        times[hole] = times[hole >> 1]
        items[hole] = items[hole >> 1]
        hole >>= 1
    times[hole] = time
    items[hole] = item
    return size + 1


@inlined
def pop(times: Floats, items: Ints, size: int) -> int:
    """Remove the earliest item. Returns the heap's new size."""
    last_time = times[size]
    last_item = items[size]
    times[size] = np.inf
    hole = ROOT
    child = 2 * ROOT
    while child < size:
        child += times[child + 1] < times[child]  # the earlier child, without a branch that could not be foreseen
        if times[child] >= last_time:
            break
        times[hole] = times[child]
        items[hole] = items[child]
        hole = child
        child = 2 * child
    times[hole] = last_time
    items[hole] = last_item
    return size - 1
