"""Which pulses put anything into the water. One during which no water leaves its source is no event."""

import numpy as np

from hydrocordon.basics.arrays import Ints
from hydrocordon.model.question import Timing
from hydrocordon.spread.stores import PASSES
from hydrocordon.spread.water.pipework import Pipework


def injecting_spans(pipework: Pipework, source: int, seconds: float, timing: Timing) -> Ints:
    """The first and last start of each run of pulses that put any contaminant into the water."""
    if seconds == np.inf or timing.steady:
        return np.array([[0, timing.starts - 1]])
    own = slice(*pipework.junctions.first[source : source + 2])
    outward = pipework.flow[pipework.junctions.link[own]] * (1 - 2 * pipework.junctions.side[own, None])
    # What flows into a junction leaves it too, if only by a tap.
    leaves = (outward != 0 if pipework.stores.kind[source] == PASSES else outward > 0).any(axis=0)
    runs = pipework.times[np.flatnonzero(np.diff(leaves, prepend=False, append=False))].reshape(-1, 2)
    firsts = (np.floor((runs[:, 0] - seconds) / timing.start_step) + 1).clip(0)
    lasts = (np.ceil(runs[:, 1] / timing.start_step) - 1).clip(max=timing.starts - 1)
    firsts, lasts = firsts[firsts <= lasts], lasts[firsts <= lasts]
    if not len(firsts):
        return np.zeros((0, 2), int)
    apart = firsts[1:] > lasts[:-1] + 1
    return np.column_stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]]).astype(int)
