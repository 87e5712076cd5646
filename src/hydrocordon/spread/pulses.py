"""Which pulses put anything into the water. One during which no water leaves its source is no event."""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.question import Timing
from hydrocordon.spread.stores import PASSES
from hydrocordon.spread.water.pipework import Pipework


def injecting_spans(pipework: Pipework, source: int, seconds: float, timing: Timing) -> Ints:
    """The first and last start of each run of pulses that put any contaminant into the water."""
    if seconds == np.inf or timing.steady:
        return np.array([[0, timing.starts - 1]])
    begins, ends = _outflow_periods(pipework, source)
    firsts = (np.floor((begins - seconds) / timing.start_step) + 1).clip(0)
    lasts = (np.ceil(ends / timing.start_step) - 1).clip(max=timing.starts - 1)
    has_starts = firsts <= lasts
    if not has_starts.any():
        return np.zeros((0, 2), int)
    firsts = firsts[has_starts]
    lasts = lasts[has_starts]
    # Spans that overlap or meet become one.
    apart = firsts[1:] > lasts[:-1] + 1
    return np.column_stack([firsts[np.append(True, apart)], lasts[np.append(apart, True)]]).astype(int)


def _outflow_periods(pipework: Pipework, source: int) -> tuple[Floats, Floats]:
    """The model times at which water begins to leave the source, and those at which it stops."""
    incidence = pipework.incidence
    own = slice(incidence.first[source], incidence.first[source + 1])
    outward = pipework.flow[incidence.link[own]] * (1 - 2 * incidence.side[own, None])
    leaves = (outward > 0).any(axis=0)
    if pipework.stores.kind[source] == PASSES:  # what flows into a junction leaves it too, if only by a tap
        leaves |= (outward < 0).any(axis=0)
    changes = pipework.times[np.flatnonzero(np.diff(leaves, prepend=False, append=False))]
    return changes[::2], changes[1::2]
