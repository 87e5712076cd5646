"""Finding a moment among hydraulic or quality steps. Step s lasts from times[s] to times[s + 1]."""

from hydrocordon.basics.arrays import Floats
from hydrocordon.spread.compiled import inlined

_HIGHEST_BIT = 20  # of a step's number, which allows two million steps


@inlined
def step_at(times: Floats, time: float) -> int:
    """The step that holds this time, by binary search. Past the end it is the last step."""
    step = 0
    for bit in range(_HIGHEST_BIT, -1, -1):
        later = step + (1 << bit)
        if later < len(times) - 1 and times[later] <= time:
            step = later
    return step
