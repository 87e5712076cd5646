"""The operators' side of one event: which sensors alarm, and which valves are then due to shut."""

import math
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.epanet.event import TracerRecord, TracerSetup


class _Order(NamedTuple):
    due: int
    valves: Ints


class OperatorResponse:
    """Follows the playbook, and so decides when the event ends. Its times are the model's."""

    def __init__(self, setup: TracerSetup, record: TracerRecord, start: int) -> None:
        self.finish = start + math.ceil(setup.horizon)  # when the event ends
        self.waiting = np.array(sorted(setup.playbook), int)  # sensors that have not seen the tracer
        self._setup = setup
        self._record = record
        self._start = start
        self._latest_finish = math.inf if setup.notice is None else self.finish
        self._failures_left = setup.failures
        self._unconfirmed: list[int] = []  # sensors that have alarmed while the operators wait for more
        self._expected: set[int] = set()  # sensors whose alarms shut nothing more
        self._orders: list[_Order] = []  # in order of time

    @property
    def next_due(self) -> float:
        """When the next valves shut, or infinity if no alarm has ordered any."""
        return self._orders[0].due if self._orders else math.inf

    def take_next_valves(self) -> Ints:
        """The valves that are due next, which the caller now shuts."""
        return self._orders.pop(0).valves

    def raise_alarms(self, plug_arrival: Floats) -> None:
        """Act on the sensors that have newly seen the tracer.

        Each alarm brings its own row of the playbook, unless an earlier row expects it.
        Where alarms must be confirmed, the first ones wait, and then all bring their rows at once.
        """
        record = self._record
        has_seen = np.isfinite(record.seen[self.waiting])
        # Within one quality step, the plug tells which sensor was first.
        for sensor in sorted(self.waiting[has_seen].tolist(), key=lambda sensor: plug_arrival[sensor]):
            if self._failures_left > 0:
                self._failures_left -= 1
                continue
            if not record.alarms and len(self._unconfirmed) + 1 < self._setup.confirm:
                self._unconfirmed.append(sensor)
                continue
            acted_on = [] if sensor in self._expected else [sensor, *self._unconfirmed]
            record.alarms += [(each, float(record.seen[each])) for each in (sensor, *self._unconfirmed)]
            self._unconfirmed = []
            for each in acted_on:
                self._order_row(each, alarm=float(record.seen[sensor]))
        self.waiting = self.waiting[~has_seen]
        if record.first_alarm is not None and self._setup.notice is not None:
            drinking_stops = self._start + math.ceil(record.first_alarm + self._setup.notice)
            self._latest_finish = min(self._latest_finish, drinking_stops)
        self.finish = int(min(self.finish, self._latest_finish))

    def _order_row(self, sensor: int, alarm: float) -> None:
        """Have the valves of a sensor's row shut the delay after this alarm."""
        setup = self._setup
        self._expected.update(setup.expected.get(sensor, ()))
        if setup.shut_first is not None and sensor == self._record.alarms[0][0]:
            self._orders.append(_Order(self._start + math.ceil(alarm), np.array([setup.shut_first])))
        if len(setup.playbook[sensor]):
            due = self._start + math.ceil(alarm + setup.delay)
            self._orders.append(_Order(due, setup.playbook[sensor]))
            if alarm <= setup.horizon:  # a race that has begun is run to its end
                self.finish = max(self.finish, due + 1)
