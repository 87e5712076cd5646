"""What the model's own run says of each time at which valves might shut: the storage left, and the water to come."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.limits import DAY, HOUR
from hydrocordon.engine.history import History
from hydrocordon.engine.project import CLOSED, EpanetError

SPACING = 3 * HOUR  # between the closures that are considered
_AHEAD = DAY // SPACING
_ALIKE = 0.01  # of a day's water, in storage, in demand and in any link
_ALIKE_TANK = 0.05  # of a tank's own greatest storage


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """Arrays go by closure first. Volumes are m3."""

    times: Ints
    stored: Floats  # [closure, reservoir or tank]: above the lowest level
    drawn_down: Floats  # the same: by how much it falls at most in the day that follows
    demand: Floats  # of all consumers, in the day that follows
    flow: Floats  # [closure, link]: m3/s at the closure
    carried: Floats  # [closure, link]: net, in the day that follows
    twin: Ints  # the first closure whose state and whose day are about the same
    ends_early: bool  # the model cannot be run for a day after the later closures of the window


def outlook_of(history: History, consumers: Ints, window: float) -> Outlook:
    """For closures over the whole window, as far as the model can be run for a day after each."""
    return _outlook(history, consumers.astype(np.int64).tobytes(), window)


@lru_cache(maxsize=1)
def _outlook(history: History, consumers: bytes, window: float) -> Outlook:
    wanted = int(max(window, DAY - SPACING) // SPACING) + 1
    drawn, carried, lowest = _volumes(history, np.frombuffer(consumers, np.int64), wanted + _AHEAD - 1)
    count = len(drawn) - _AHEAD + 1
    times = SPACING * np.arange(len(drawn))
    states = [history.state_at(time) for time in times.tolist()]
    stored = np.array([history.stored_at(time) for time in times.tolist()])
    # A reservoir's head, a status or a setting may matter only once valves are shut.
    reservoirs = ~stored.any(axis=0)
    settings = np.array([[*state.levels[reservoirs], *state.settings, *(state.status == CLOSED)] for state in states])
    days = [slice(at, at + _AHEAD) for at in range(count)]
    demand = np.array([drawn[day].sum() for day in days])

    def are_alike(first: slice, second: slice) -> bool:
        allowed = _ALIKE * drawn[second].sum()
        return bool(
            np.abs(stored[first] - stored[second]).sum(axis=1).max() <= allowed
            and (np.abs(stored[first] - stored[second]) <= _ALIKE_TANK * stored.max(axis=0)).all()
            and np.abs(drawn[first] - drawn[second]).sum() <= allowed
            and np.abs(carried[first] - carried[second]).max() <= allowed
            and np.allclose(settings[first], settings[second])
        )

    twin = np.arange(count)
    for at in range(count):
        twin[at] = next(other for other in np.unique(twin[: at + 1]) if are_alike(days[other], days[at]))
    return Outlook(
        times=times[:count],
        stored=stored[:count],
        drawn_down=stored[:count] - np.array([lowest[day].min(axis=0) for day in days]),
        demand=demand,
        flow=np.array([history.step_at(time)[0].flow for time in times[:count].tolist()]),
        carried=np.array([carried[day].sum(axis=0) for day in days]),
        twin=twin,
        ends_early=count < wanted,
    )


def _volumes(history: History, consumers: Ints, periods: int) -> tuple[Floats, Floats, Floats]:
    """From each closure to the next: what consumers draw, what each link carries, and each tank's least storage.

    They end where the run fails.
    """
    drawn, carried, lowest, time = list[float](), list[Floats](), list[Floats](), 0
    try:
        for period in range(periods):
            water, flows, least = 0.0, np.zeros_like(history.step_at(0)[0].flow), history.stored_at(time)
            while time < (period_ends := (period + 1) * SPACING):
                step, end = history.step_at(time)
                lasted = min(end, period_ends) - time
                water += float(step.delivered[consumers].sum()) * lasted
                flows += step.flow * lasted
                least = np.minimum(least, history.stored_at(time))
                time += lasted
            drawn.append(water)
            carried.append(flows)
            lowest.append(least)
    except EpanetError:
        if len(drawn) < _AHEAD:
            raise
    return np.array(drawn), np.array(carried), np.array(lowest)
