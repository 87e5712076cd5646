"""What the model's own run says of each time at which valves might shut: the storage left, and the day to come."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY, HOUR
from hydrocordon.epanet.history import History
from hydrocordon.epanet.project import CLOSED, EpanetError
from hydrocordon.epanet.schedule import scheduled_links

SPACING = 3 * HOUR  # between the closures that are considered
_AHEAD = DAY // SPACING
_ALIKE = 0.01  # of a day's water, in all storage together and in any link
_ALIKE_OWN = 0.05  # of a tank's own greatest storage, and of a consumer's own day
_ALIKE_TIME = 900  # seconds of a day for which a status, a setting or a reservoir's head may differ


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """Arrays go by closure first. Volumes are m3, and the day is the one that follows the closure."""

    times: Ints
    stored: Floats  # [closure, reservoir or tank]: above the lowest level
    drawn_down: Floats  # the same: by how much it falls at most in the day
    drawn: Floats  # [closure, consumer]: in the day
    flow: Floats  # [closure, link]: m3/s at the closure
    carried: Floats  # [closure, link]: net, in the day
    scheduled: Floats  # [closure, trait]: the day's mean of all that the clock changes, in units of its span
    twin: Ints  # the first closure whose state and whose day are about the same
    ends_early: bool  # the model cannot be run for a day after the later closures of the window

    @property
    def demand(self) -> Floats:
        return self.drawn.sum(axis=1)


class _Period(NamedTuple):
    """From one closure to the next."""

    stored: Floats  # as it begins
    lowest: Floats
    drawn: Floats
    carried: Floats
    traits: Floats  # as `_traits` gives them, times seconds


def outlook_of(history: History, consumers: Ints, window: float) -> Outlook:
    """For closures over the whole window, as far as the model can be run for a day after each."""
    return _outlook(history, consumers.astype(np.int64).tobytes(), window)


@lru_cache(maxsize=4)
def _outlook(history: History, consumers: bytes, window: float) -> Outlook:
    wanted = int(max(window, DAY - SPACING) // SPACING) + 1
    periods, spans = _periods(history, np.frombuffer(consumers, np.int64), wanted + _AHEAD - 1)
    count = len(periods.stored) - _AHEAD + 1
    days = [slice(at, at + _AHEAD) for at in range(count)]
    varying = spans > 0
    periods = periods._replace(traits=periods.traits[:, varying] / spans[varying])
    by_clock = periods.traits[:, _follow_the_clock(history)[varying]]
    return Outlook(
        times=SPACING * np.arange(count),
        stored=periods.stored[:count],
        drawn_down=periods.stored[:count] - np.array([periods.lowest[day].min(axis=0) for day in days]),
        drawn=np.array([periods.drawn[day].sum(axis=0) for day in days]),
        flow=np.array([history.step_at(SPACING * at)[0].flow for at in range(count)]),
        carried=np.array([periods.carried[day].sum(axis=0) for day in days]),
        scheduled=np.array([by_clock[day].sum(axis=0) / DAY for day in days]),
        twin=_twins(periods, days),
        ends_early=count < wanted,
    )


def _twins(periods: _Period, days: list[slice]) -> Ints:
    stored, greatest = periods.stored, periods.stored.max(axis=0)

    def are_alike(first: slice, second: slice) -> bool:
        def apart(values: Floats) -> Floats:
            return np.abs(values[first] - values[second])

        own = periods.drawn[second].sum(axis=0)
        return bool(
            apart(stored).sum(axis=1).max() <= _ALIKE * own.sum()
            and (apart(stored) <= _ALIKE_OWN * greatest).all()
            and (apart(periods.traits).sum(axis=0) <= _ALIKE_TIME).all()
            and apart(periods.drawn).sum() <= _ALIKE * own.sum()
            and (apart(periods.drawn).sum(axis=0) <= _ALIKE_OWN * own).all()
            and apart(periods.carried).max() <= _ALIKE * own.sum()
        )

    twin = np.arange(len(days))
    for at, day in enumerate(days):
        twin[at] = next(other for other in np.unique(twin[: at + 1]) if are_alike(days[other], day))
    return twin


def _traits(history: History, time: int, reservoirs: Ints) -> Floats:
    """What may matter only once valves are shut: the reservoirs' heads, the settings, and which links are closed."""
    state = history.state_at(time)
    return np.concatenate([state.levels[reservoirs], state.settings, state.status == CLOSED])


def _follow_the_clock(history: History) -> Mask:
    """By trait: whether the model changes it at fixed times."""
    with history.open() as project:
        links = scheduled_links(project)
        reservoirs = len(history.stored_at(0)) - len(project.tanks)
        return np.concatenate([np.ones(reservoirs, bool), links[project.devices], links])


def _periods(history: History, consumers: Ints, count: int) -> tuple[_Period, Floats]:
    """Each field by period, as far as the run goes; and the span between each trait's least and greatest value."""
    with history.open() as project:
        reservoirs = np.setdiff1d(np.arange(len(history.stored_at(0))), project.tanks)
    periods, time = list[_Period](), 0
    least = most = _traits(history, 0, reservoirs)
    try:
        while len(periods) < count:
            stored = lowest = history.stored_at(time)
            drawn, carried, traits = (np.zeros(len(like)) for like in (consumers, history.step_at(0)[0].flow, least))
            while time < (period_ends := (len(periods) + 1) * SPACING):
                step, end = history.step_at(time)
                lasted, now = min(end, period_ends) - time, _traits(history, time, reservoirs)
                drawn += step.delivered[consumers] * lasted
                carried += step.flow * lasted
                traits += now * lasted
                least, most = np.minimum(least, now), np.maximum(most, now)
                lowest = np.minimum(lowest, history.stored_at(time))
                time += lasted
            periods.append(_Period(stored=stored, lowest=lowest, drawn=drawn, carried=carried, traits=traits))
    except EpanetError:
        if len(periods) < _AHEAD:
            raise
    return _Period._make(map(np.array, zip(*periods, strict=True))), most - least
