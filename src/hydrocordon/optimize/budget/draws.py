"""The search's random numbers. They are compiled once here, and not into every caller."""

import numpy as np

from hydrocordon.spread.compiled import inner


@inner
def uniform() -> float:
    """A random number from 0 up to 1."""
    return np.random.random()


@inner
def below(limit: int) -> int:
    """A random whole number from 0 to `limit` - 1."""
    return int(uniform() * limit)
