"""What a site is worth where an alarm needs several sensors, so that one alone may save nothing.

Each slice of an event's harm is saved only if enough sensors come before it. If n more are missing for a slice, each
site before it is credited with 1/n of it. Any n of them then earn the whole slice, so no saving is ever underrated.
"""

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.sensors.table import HarmTable


def harms_by_missing(table: HarmTable, sensors: Mask, most: int) -> Floats:
    """[n, event]: the harm if n more sensors saw each event at once, for n from 0 to `most` or to all that it needs."""
    steps = np.zeros((min(most, table.needed) + 1, len(table.whole)))
    for more in range(min(most + 1, table.needed)):
        steps[more] = table._replace(needed=table.needed - more).harms(sensors)
    return steps


def shared_gains(table: HarmTable, steps: Floats, level: Floats, sites: int, credit: float = 1.0) -> Floats:
    """By site: its shares of the mean harm below each event's level. `steps` is from `harms_by_missing`.

    A `credit` below 1 discounts the slices that one more sensor would not save.
    """
    gains = np.zeros(sites)
    below_top = table.gains(level, sites)
    for missing in range(1, len(steps)):
        below_bottom: Floats = np.zeros(sites)
        if missing < table.needed:
            below_bottom = table.gains(np.minimum(level, steps[missing]), sites)
        share = 1.0 if missing == 1 else credit / missing
        gains += share * (below_top - below_bottom)
        below_top = below_bottom
    return gains.clip(0)
