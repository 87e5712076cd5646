"""Whom a source's events reach until their alarm and the notice, within the horizon."""

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.model.question import TIE
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus
from hydrocordon.spread.traces import Traces


class Notice:
    """For one set of sensors."""

    def __init__(self, events: Events, sensors: Mask, seconds: float) -> None:
        self._events, self._sensors, self._seconds = events, sensors, seconds + TIE
        self._weight, self._horizon = events.study.weight, events.study.timing.horizon
        zones = np.where(self._weight > 0, np.arange(len(sensors)), -1)
        self._focus = make_focus(sensors, zones, zones, self._weight)
        self._stop = events.stop(sensors)._replace(response=self._seconds, limit=self._horizon)

    def reached(self, source: int, enough: float = np.inf, which: Ints | None = None) -> tuple[float, Traces]:
        """Their weight, and the events that show it. Past `enough`, or on given events, it may be too low."""
        if which is None:
            which = self._events.deciding(source, self._focus, max(enough, SAME_RISK / 2), notice=self._seconds)
        traces = self._events.trace(source, which, self._stop)
        return float(self._weight[mask_of(traces.nodes[self.in_time(traces)], len(self._weight))].sum()), traces

    def in_time(self, traces: Traces) -> Mask:
        return traces.arrival <= traces.each(traces.alarm(self._sensors, self._events.study.redundancy) + self._seconds)
