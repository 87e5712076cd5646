"""What the model's own run says of each time at which valves might shut: the storage left, and the day to come.

The *controlled values* of a step are what may matter only once valves are shut: the reservoirs' heads, the settings
of pumps and valves, and which links are closed.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY, HOUR
from hydrocordon.epanet.codes import CLOSED, Count
from hydrocordon.epanet.controls import scheduled_links
from hydrocordon.epanet.history import History
from hydrocordon.epanet.project import EpanetError

SPACING = 3 * HOUR  # between the closures that are considered
_PERIODS_A_DAY = DAY // SPACING
_ALIKE = 0.01  # of a day's water, in all storage together and in any link
_ALIKE_OWN = 0.05  # of a tank's own greatest storage, and of a consumer's own day
_ALIKE_TIME = 900  # seconds of a day for which a controlled value may differ


@dataclass(frozen=True, eq=False, kw_only=True)
class Outlook:
    """The usual day that follows each closure that is considered. Arrays go by closure first, and volumes are m3."""

    times: Ints
    stored: Floats  # [closure, reservoir or tank]: above the lowest level
    drawn_down: Floats  # the same: by how much it falls at most in the day
    drawn: Floats  # [closure, consumer]: in the day
    flow: Floats  # [closure, link]: m3/s at the closure
    carried: Floats  # [closure, link]: net, in the day
    scheduled: Floats  # [closure, controlled value that the clock changes]: the day's mean, in units of its span
    twin: Ints  # the first closure whose state and whose day are about the same
    ends_early: bool  # the model cannot be run for a day after the later closures of the window

    @property
    def demand(self) -> Floats:
        """By closure: what all consumers draw in the day."""
        return self.drawn.sum(axis=1)


class _Periods(NamedTuple):
    """The run from each closure to the next. Arrays go by period first."""

    stored: Floats  # as it begins
    lowest: Floats
    drawn: Floats
    carried: Floats
    controlled: Floats  # the controlled values, times seconds


def outlook_of(history: History, consumers: Ints, window: float) -> Outlook:
    """The outlook for closures over the whole window, as far as the model can be run for a day after each."""
    return _cached_outlook(history, consumers.astype(np.int64).tobytes(), window)


@lru_cache(maxsize=4)
def _cached_outlook(history: History, consumers: bytes, window: float) -> Outlook:
    reservoirs, follows_clock = _inspect_model(history)
    wanted = int(max(window, DAY - SPACING) // SPACING) + 1
    periods, spans = _run_periods(history, np.frombuffer(consumers, np.int64), reservoirs, wanted + _PERIODS_A_DAY - 1)
    closures = len(periods.stored) - _PERIODS_A_DAY + 1
    days = [slice(closure, closure + _PERIODS_A_DAY) for closure in range(closures)]

    varying = spans > 0
    periods = periods._replace(controlled=periods.controlled[:, varying] / spans[varying])
    by_clock = periods.controlled[:, follows_clock[varying]]
    return Outlook(
        times=SPACING * np.arange(closures),
        stored=periods.stored[:closures],
        drawn_down=periods.stored[:closures] - np.array([periods.lowest[day].min(axis=0) for day in days]),
        drawn=np.array([periods.drawn[day].sum(axis=0) for day in days]),
        flow=np.array([history.step_at(SPACING * closure)[0].flow for closure in range(closures)]),
        carried=np.array([periods.carried[day].sum(axis=0) for day in days]),
        scheduled=np.array([by_clock[day].sum(axis=0) / DAY for day in days]),
        twin=_twins(periods, days),
        ends_early=closures < wanted,
    )


def _inspect_model(history: History) -> tuple[Ints, Mask]:
    """The reservoirs' positions among reservoirs and tanks, and which controlled values change at fixed times."""
    with history.open() as project:
        reservoirs = np.setdiff1d(np.arange(project.count(Count.STORES)), project.tanks)
        scheduled = scheduled_links(project)
        return reservoirs, np.concatenate([np.ones(len(reservoirs), bool), scheduled[project.devices], scheduled])


def _controlled_values(history: History, time: int, reservoirs: Ints) -> Floats:
    state = history.state_at(time)
    return np.concatenate([state.levels[reservoirs], state.settings, state.status == CLOSED])


def _run_periods(history: History, consumers: Ints, reservoirs: Ints, count: int) -> tuple[_Periods, Floats]:
    """Up to `count` periods, as far as the run goes; and the span of each controlled value over all their steps."""
    links = len(history.step_at(0)[0].flow)
    least = _controlled_values(history, 0, reservoirs)
    most = least
    rows: list[_Periods] = []
    time = 0
    try:
        for period in range(count):
            period_end = (period + 1) * SPACING
            stored = history.stored_at(time)
            lowest = stored
            drawn = np.zeros(len(consumers))
            carried = np.zeros(links)
            controlled = np.zeros(len(least))
            while time < period_end:
                step, step_end = history.step_at(time)
                lasted = min(step_end, period_end) - time
                values = _controlled_values(history, time, reservoirs)
                drawn += step.delivered[consumers] * lasted
                carried += step.flow * lasted
                controlled += values * lasted
                least = np.minimum(least, values)
                most = np.maximum(most, values)
                lowest = np.minimum(lowest, history.stored_at(time))
                time += lasted
            rows.append(_Periods(stored=stored, lowest=lowest, drawn=drawn, carried=carried, controlled=controlled))
    except EpanetError:
        if len(rows) < _PERIODS_A_DAY:
            raise
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    return _Periods(*columns), most - least


def _twins(periods: _Periods, days: list[slice]) -> Ints:
    """For each day, the first one that is about the same, which may be itself."""
    greatest = periods.stored.max(axis=0)

    def are_alike(first: slice, second: slice) -> bool:
        def apart(values: Floats) -> Floats:
            return np.abs(values[first] - values[second])

        own_day = periods.drawn[second].sum(axis=0)  # by consumer
        little_water = _ALIKE * own_day.sum()
        return bool(
            apart(periods.stored).sum(axis=1).max() <= little_water
            and (apart(periods.stored) <= _ALIKE_OWN * greatest).all()
            and (apart(periods.controlled).sum(axis=0) <= _ALIKE_TIME).all()
            and apart(periods.drawn).sum() <= little_water
            and (apart(periods.drawn).sum(axis=0) <= _ALIKE_OWN * own_day).all()
            and apart(periods.carried).max() <= little_water
        )

    twin = np.arange(len(days))
    for closure, day in enumerate(days):
        candidates = np.unique(twin[: closure + 1])
        twin[closure] = next(other for other in candidates if are_alike(days[other], day))
    return twin
