"""Sensors without regard to valves: greedy choice and swaps for the least weight reached before the alarm."""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.sample import NEVER, Sample
from hydrocordon.optimize.budget.spending import budget_left
from hydrocordon.spread.compiled import kernel, whole

_LEAST_GAIN = 1e-6  # less is rounding
_FREE = 1e-12  # added to a price, so that a free sensor comes first and nothing is divided by 0


@kernel
def _add_gains(first_entry: Ints, entry_source: Ints, share: Floats, before: Ints, exposed: Ints, gain: Floats) -> None:
    """By node: how much less weight the sampled events would reach if a sensor there gave the alarm."""
    for node in range(len(gain)):
        for entry in range(first_entry[node], first_entry[node + 1]):
            source = entry_source[entry]
            saved = 0
            for slot in range(before.shape[1]):
                saved += max(whole(exposed[source, slot]) - whole(before[entry, slot]), 0)
            gain[node] += saved * share[source]


def load_kernel(sample: Sample) -> None:
    """Compile the greedy choice now, so that it need not be done while a clock runs."""
    table = sample.table
    nothing = np.zeros((1, 1), np.uint16)
    _add_gains(table.first_entry, table.entry_source, table.share, nothing, nothing, np.zeros(0))


class SensorGreedy:
    """A set of sensors that is improved step by step, on the sample. It starts with the fixed ones."""

    def __init__(self, sample: Sample, study: Study[Budget]) -> None:
        self._table = sample.table
        self._sites = study.sensors
        self._before, self._without_alarm = sample.exposures()
        never_seen = self._table.shut_time[:, ::2] == NEVER
        self._before[never_seen] = NEVER
        self.place(study.sensors.fixed)

    def place(self, sensors: Mask) -> None:
        """Start again with just these sensors."""
        self.sensors = np.zeros(len(sensors), bool)
        # [rank, source, slot]: the weight reached before each of the first K alarms, and a spare rank for sorting.
        self._ranked = np.repeat(self._without_alarm[None], self._table.redundancy + 1, axis=0)
        for sensor in np.flatnonzero(sensors).tolist():
            self._add(sensor)

    def fill(self, split: Study[Budget]) -> None:
        """Add the sensor that gains most for its price, while the split's budget has room for one that gains."""
        table = self._table
        sites = self._sites
        while True:
            left = budget_left(split, Devices(self.sensors.copy(), split.valves.fixed))
            affordable = sites.permitted & ~self.sensors & (sites.cost <= left.cost)
            if left.sensors <= 0 or not affordable.any():
                return
            gain = np.zeros(len(affordable))
            _add_gains(table.first_entry, table.entry_source, table.share, self._before, self._exposed(), gain)
            worth = np.where(affordable & (gain > _LEAST_GAIN), gain, 0.0)
            if not worth.any():
                return
            if left.cost < np.inf:
                worth /= sites.cost + _FREE
            self._add(int(worth.argmax()))

    def swap(self, split: Study[Budget], tries: int) -> None:
        """Take out one sensor after another and fill up again, keeping each change that gains."""
        waiting = np.flatnonzero(self.sensors & ~self._sites.fixed).tolist()
        for _ in range(tries):
            if not waiting:
                return
            old_sensors = self.sensors
            old_exposure = self._total_exposure()
            fewer = old_sensors.copy()
            fewer[waiting.pop()] = False
            self.place(fewer)
            self.fill(split)
            if self._total_exposure() < old_exposure - _LEAST_GAIN:
                waiting = np.flatnonzero(self.sensors & ~old_sensors).tolist() + waiting
            else:
                self.place(old_sensors)

    def _add(self, sensor: int) -> None:
        entries = slice(self._table.first_entry[sensor], self._table.first_entry[sensor + 1])
        sources = self._table.entry_source[entries]
        ranked = self._ranked[:, sources]
        ranked[-1] = self._before[entries]
        self._ranked[:, sources] = np.sort(ranked, axis=0)
        self.sensors[sensor] = True

    def _exposed(self) -> Ints:
        """[source, slot]: the weight reached before the alarm.

        Until there are enough sensors for an alarm, the next one is judged as if it gave it.
        """
        return self._ranked[self._table.redundancy - 1]

    def _total_exposure(self) -> float:
        return float(self._exposed().sum(axis=1) @ self._table.share)
