"""A log sorted by node, and the stretch of time in which its incident can have begun."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.model.incident import Reading
from hydrocordon.model.network import Network

SURE_STREAK = 3  # so many wrong readings in a row are one in a million


class Streak(NamedTuple):
    """Positive readings in a row, as positions in a series."""

    first: int
    stop: int

    @property
    def length(self) -> int:
        """How many there are."""
        return self.stop - self.first


@dataclass(frozen=True, eq=False)
class Series:
    """One node's readings, in order of time."""

    node: int
    times: Floats
    positive: Mask

    @cached_property
    def streaks(self) -> list[Streak]:
        """Each run of positive readings."""
        edges = np.flatnonzero(np.diff(self.positive, prepend=False, append=False))
        return [Streak(first, stop) for first, stop in edges.reshape(-1, 2).tolist()]

    @cached_property
    def longest(self) -> int:
        """The most positive readings in a row."""
        return max((streak.length for streak in self.streaks), default=0)

    def since(self, time: float) -> "Series":
        """The readings from this time on."""
        first = int(np.searchsorted(self.times, time))
        return Series(self.node, self.times[first:], self.positive[first:])


def is_current(series: Series, streak: Streak) -> bool:
    """Whether no negative reading has followed it."""
    return streak.stop == len(series.times)


def is_believed(series: Series, streak: Streak) -> bool:
    """Whether a streak must be acted on whatever the model says: it is repeated, or nothing has contradicted it."""
    return streak.length > 1 or is_current(series, streak)


def by_node(network: Network, readings: Iterable[Reading]) -> list[Series]:
    """Sort readings, which are in order of time, into a series for each node."""
    grouped = defaultdict(list)
    for reading in readings:
        grouped[network.node_index[reading.id]].append(reading)
    return [
        Series(node, np.array([each.time for each in own]), np.array([each.positive for each in own]))
        for node, own in sorted(grouped.items())
    ]


def start_window(log: Sequence[Series], horizon: float) -> tuple[float, float]:
    """The earliest and the latest start to try.

    A long log holds wrong readings and earlier incidents. The present one has the latest alarm that was repeated,
    every node that is still positive, and the sure streaks that no whole horizon of silence parts from those.
    """
    streaks = [(series, streak) for series in log for streak in series.streaks]
    repeated = [(series, streak) for series, streak in streaks if streak.length > 1] or streaks
    current = [series.times[streak.first] for series, streak in streaks if is_current(series, streak)]
    latest_series, latest = max(repeated, key=lambda found: found[0].times[found[1].stop - 1])
    if current and latest_series.times[latest.stop - 1] < max(current) - horizon:
        alarm = min(current)
    else:
        alarm = min([latest_series.times[latest.first], *current])
    sure = [
        (series.times[streak.stop - 1], series.times[streak.first])
        for series, streak in streaks
        if streak.length >= SURE_STREAK
    ]
    for last, first in sorted(sure, reverse=True):
        if last >= alarm - horizon:
            alarm = min(alarm, first)
    last_positive = max(series.times[streak.stop - 1] for series, streak in streaks)
    return max(float(alarm) - horizon, 0.0), float(last_positive)
