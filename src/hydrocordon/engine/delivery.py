"""A day of pressure-driven hydraulics with some valves shut: what consumers get, and who runs short."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.engine.closure import open_closure
from hydrocordon.engine.dry import STEP
from hydrocordon.engine.history import history_of
from hydrocordon.engine.project import Count, EpanetError
from hydrocordon.engine.rigging import steady_pumps
from hydrocordon.engine.taps import Taps
from hydrocordon.model.loading import AS_MODELLED

_HOUR = 3600
_SHORT = 0.9  # a consumer runs short below this share of the least that it gets in that hour with nothing shut
_MOST_STEPS = 10_000  # beyond those of the model's own length
# Seconds of the day. Such steps were seen up to a quarter off, which moves the loss by 2 points.
_MOST_UNBALANCED = 7200
# EPANET tops up a tank that would be full in a second. Where two tanks slosh, that makes water at every step.
_MOST_INVENTED = 0.01  # of a day at the highest demand


@dataclass(frozen=True, eq=False)
class Delivery:
    hourly: Floats  # m3 to all consumers
    least: Floats  # [hour, consumer]: the smallest share of its demand that it got. Kept only with nothing shut
    short: Floats  # by consumer: when it first ran short, or infinity
    unbalanced: int  # seconds


def deliver(model: str, consumers: Ints, task: tuple[Ints, int, Floats | None]) -> Delivery | str:
    """The task is the valves, when they shut, and `least` with nothing shut. A failure gives its reason."""
    valves, start, usual = task
    hourly, short = np.zeros(DAY // _HOUR), np.full(len(consumers), np.inf)
    least = np.ones((len(hourly) * (usual is None), len(consumers)), np.float32)
    history, time, unbalanced = history_of(model, AS_MODELLED), start, 0
    try:
        with open_closure(history, history.step_at(start)[0], start) as closure:
            with closure.reopened():
                steady_pumps(closure.project)
            closure.shut(valves)
            taps = Taps(closure.project, consumers, valves, inflows=" -" in model)
            switches = closure.project("getcount", Count.RULES) or closure.project("getcount", Count.CONTROLS)
            given = -taps.dry.stored().sum()
            for _ in range(_MOST_STEPS + DAY // closure.usual_step):
                hour, (met, share, balanced) = (time - start) // _HOUR, taps.solve()
                if balanced and usual is None:
                    np.minimum(least[hour], share, out=least[hour])
                elif balanced and usual is not None:
                    short[(share < _SHORT * usual[hour]) & (short == np.inf)] = time - start
                outflow = taps.dry.outflow()
                step = int(min(taps.dry.longest_step(outflow), STEP if switches else _HOUR))
                begin, time = time, closure.advance(time + step - (time - start) % step)
                hourly[hour] += met * (time - begin)
                given += outflow.sum() * (time - begin)
                if (unbalanced := unbalanced + (time - begin) * (not balanced)) > _MOST_UNBALANCED:
                    return f"the hydraulics did not balance for over {duration(_MOST_UNBALANCED)}, by {clock(time)}"
                if time >= start + DAY:
                    break
            else:
                return f"the hydraulic steps became too short to go on at {clock(time)}"
            invented = given + taps.dry.stored().sum() > _MOST_INVENTED * taps.highest_demand * DAY + 1e-3
    except EpanetError as error:
        return f"{error}, at {clock(time)}"
    if usual is None and not start and taps.highest_demand and not hourly.any():
        return "no consumer gets any water"
    if usual is not None and invented:  # in the usual day, it can only raise the loss
        return "tanks gave water that they did not hold. Look for two that a short, wide pipe joins"
    return Delivery(hourly, least, short, unbalanced)
