"""A batch of events, each as the nodes that it reaches in order of arrival."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Traces:
    """The events lie end to end in `nodes`, `arrival` and `seen`. Each begins with its source."""

    events: Ints  # the number of each among its source's events
    counts: Ints
    nodes: Ints
    arrival: Floats
    seen: Floats  # when a sensor would alarm: infinity if past the horizon, too weak, or swallowed there

    @classmethod
    def join(cls, parts: Sequence["Traces"]) -> "Traces":
        if len(parts) == 1:
            return parts[0]
        names = ("events", "counts", "nodes", "arrival", "seen")
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    @cached_property
    def offsets(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    def __iter__(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        for begin, count in zip(self.offsets.tolist(), self.counts.tolist(), strict=True):
            part = slice(begin, begin + count)
            yield self.nodes[part], self.arrival[part], self.seen[part]

    def each(self, by_event: NDArray[Any]) -> NDArray[Any]:
        """A value of each event, repeated for each of its nodes."""
        return np.repeat(by_event, self.counts)

    def first_arrival(self, among: Mask) -> Floats:
        """When each event first reaches one of these nodes, or infinity."""
        return np.minimum.reduceat(np.where(among[self.nodes], self.arrival, np.inf), self.offsets)

    def alarm(self, sensors: Mask, alarms: int) -> Floats:
        """When each event has been seen by this many sensors, or infinity."""
        at = np.flatnonzero(sensors[self.nodes])
        event = np.searchsorted(self.offsets, at, side="right") - 1
        seen = self.seen[at][np.lexsort((self.seen[at], event))]
        rank = np.arange(len(at)) - np.searchsorted(event, event)
        alarm = np.full(len(self.counts), np.inf)
        alarm[event[rank == alarms - 1]] = seen[rank == alarms - 1]
        return alarm
