"""Whom a source's events reach before a notice not to drink takes effect, within the horizon."""

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.model.question import TIE
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query
from hydrocordon.spread.traces import Traces


class NoticeExposure:
    """Finds the consumers whom one set of sensors warns too late, if a notice takes `seconds` from the alarm."""

    def __init__(self, events: Events, sensors: Mask, seconds: float) -> None:
        self._events = events
        self._sensors = sensors
        self._delay = seconds + TIE
        self._weight = events.study.weight
        zones = np.where(self._weight > 0, np.arange(len(sensors)), -1)  # each consumer is a zone of its own
        self._focus = make_zone_query(sensors, zones, zones, self._weight)
        self._stop = events.stop(sensors)._replace(response=self._delay, limit=events.study.timing.horizon)

    def reached(self, source: int, enough: float = np.inf, which: Ints | None = None) -> tuple[float, Traces]:
        """The weight of the consumers who are reached before the notice, and the events that show it.

        Past `enough`, or on the given events `which`, the weight may be too low.
        """
        if which is None:
            enough = max(enough, SAME_RISK / 2)
            which = self._events.deciding(source, self._focus, enough, notice_delay=self._delay)
        traces = self._events.trace(source, which, self._stop)
        unwarned = mask_of(traces.nodes[self.in_time(traces)], len(self._weight))
        return float(self._weight[unwarned].sum()), traces

    def in_time(self, traces: Traces) -> Mask:
        """Which of the traces' nodes the contaminant gets to no later than the notice does."""
        alarm = traces.alarm(self._sensors, self._events.study.sensors_needed)
        return traces.arrival <= traces.each(alarm + self._delay)
