"""When the fronts of many events reach one node, from a few traces backwards from that node."""

from collections.abc import Iterable

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.spread.timeline import Timeline

# Traces are close together where the readings change, and further apart as an arrival's error grows.
_OFFSETS = np.cumsum(300.0 * 1.25 ** np.arange(40))
_FINEST = 300.0


class UpstreamTable:
    """For each of some times, the latest start at each source that reaches the node by then."""

    def __init__(self, timeline: Timeline, node: int, foci: Iterable[float]) -> None:
        """`foci` are the times near which arrivals must be known closely."""
        self._times = _times_round(list(foci), timeline.since, timeline.end)
        traces = [timeline.upstream(node, time) for time in self._times.tolist()]
        self.sources = np.sort(traces[-1][0])  # a later time loses none
        self._row = np.full(timeline.nodes, -1)
        self._row[self.sources] = np.arange(len(self.sources))

        self._since = timeline.since
        self._span = timeline.end - timeline.since + 4.0
        departures = np.full((len(self.sources) + 1, len(self._times)), -1.0)  # the last row is a waste bin
        for column, (sources, left) in enumerate(traces):
            departures[self._row[sources], column] = left - timeline.since
        departures = np.maximum.accumulate(departures[:-1], axis=1)
        # With each row lifted above the one before, one search serves all events.
        self._lifted = (departures + self._span * np.arange(len(self.sources))[:, None]).ravel()

    def arrivals(self, sources: Ints, starts: Floats) -> tuple[Ints, Floats]:
        """The positions of the events that reach the node, and when each does."""
        events = np.flatnonzero(self._row[sources] >= 0)
        rows = self._row[sources[events]]
        wanted = starts[events] - self._since + self._span * rows
        found = np.searchsorted(self._lifted, wanted)
        columns = found - rows * len(self._times)
        in_time = columns < len(self._times)
        events, rows, wanted, found, columns = (each[in_time] for each in (events, rows, wanted, found, columns))

        # Between two traces, departures are taken to move on evenly.
        later = self._times[columns]
        gap = later - self._times[(columns - 1).clip(0)]
        spare = self._lifted[found] - wanted
        before = self._lifted[(found - 1).clip(0)]
        has_before = (columns > 0) & (before >= self._span * rows)
        moved = np.where(has_before, self._lifted[found] - before, np.maximum(gap, spare))
        arrival = later - gap * spare / np.maximum(moved, 1e-9)
        return events, np.maximum(arrival, starts[events])


def _times_round(foci: list[float], since: float, end: float) -> Floats:
    """Times from `since` to `end`. Each is as far from the next as its distance from the nearest focus allows."""
    offsets = np.concatenate([-_OFFSETS, [0.0], _OFFSETS])
    times = [np.array([since, end])]
    for focus in foci:
        near = focus + offsets
        distances = np.abs(near[:, None] - np.array(foci)).min(axis=1)
        times.append(near[distances >= np.abs(offsets) - _FINEST])
    return np.unique(np.concatenate(times).clip(since, end))
