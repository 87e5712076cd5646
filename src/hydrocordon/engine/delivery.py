"""A day of pressure-driven hydraulics with some valves shut: what consumers get, and who runs short."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.engine.closure import open_closure
from hydrocordon.engine.history import history_of
from hydrocordon.engine.project import EpanetError
from hydrocordon.model.loading import AS_MODELLED

_STEP = 300  # seconds. At longer steps, a tank that empties within one seems to go on giving
_HOUR = 3600
_SHORT = 0.9  # a consumer runs short below this share of the least that it gets with nothing shut
_MOST_STEPS = 10_000
_MOST_UNBALANCED = (
    7200  # seconds of the day. Such steps were seen up to a quarter off, which moves the loss by 2 points
)


@dataclass(frozen=True, eq=False)
class Delivery:
    hourly: Floats  # m3 to all consumers
    least: Floats  # by consumer: the smallest share of its demand that it got
    short: Floats  # by consumer: when it first ran short, or infinity
    unbalanced: int  # seconds


def deliver(model: str, consumers: Ints, task: tuple[Ints, int, Floats]) -> Delivery | str:
    """The task is the valves, when they shut, and `least` with nothing shut. A failure gives its reason."""
    valves, start, usual = task
    hourly, least, short = np.zeros(DAY // _HOUR), np.ones(len(consumers)), np.full(len(consumers), np.inf)
    history, time, unbalanced = history_of(model, AS_MODELLED), start, 0
    try:
        with open_closure(history, history.step_at(start)[0], start) as closure:
            closure.shut(valves)
            step = _HOUR if closure.is_memoryless else _STEP
            for _ in range(_MOST_STEPS):
                met, unmet, balanced = closure.serve(consumers)
                share = np.divide(met, met + unmet, out=np.ones(len(met)), where=unmet > 0)
                if balanced:
                    np.minimum(least, share, out=least)
                    short[(share < _SHORT * usual) & (short == np.inf)] = time - start
                begin, time = time, closure.advance(time + step - (time - start) % step)
                hourly[(begin - start) // _HOUR] += met.sum() * (time - begin)
                if (unbalanced := unbalanced + (time - begin) * (not balanced)) > _MOST_UNBALANCED:
                    return f"the hydraulics did not balance for over {duration(_MOST_UNBALANCED)}, by {clock(time)}"
                if time >= start + DAY:
                    return Delivery(hourly, least, short, unbalanced)
    except EpanetError as error:
        return f"{error}, at {clock(time)}"
    return f"the hydraulic steps became too short to go on at {clock(time)}"
