"""A batch of events, each as the nodes that it reaches in order of arrival."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints, Mask


def raises_alarm(event: Ints, alarms: int) -> Mask:
    """Which sightings by sensors raise their event's alarm, when that takes `alarms` sensors.

    `event` has each sighting's event. They must be in order of event, and within each in order of time.
    """
    earlier_sightings = np.arange(len(event)) - np.searchsorted(event, event)
    return earlier_sightings == alarms - 1


@dataclass(frozen=True, eq=False)
class Traces:
    """Where some events of one source go, and when, in seconds from the start of each.

    The events lie end to end in `nodes`, `arrival` and `seen`. Each begins with its source.
    """

    events: Ints  # the number of each among its source's events
    counts: Ints  # by event: how many nodes it has
    nodes: Ints
    arrival: Floats
    seen: Floats  # when a sensor would alarm: infinity if past the horizon, too weak, or swallowed there

    @classmethod
    def join(cls, parts: Sequence["Traces"]) -> "Traces":
        """One batch with the events of all these, in order."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            events=np.concatenate([part.events for part in parts]),
            counts=np.concatenate([part.counts for part in parts]),
            nodes=np.concatenate([part.nodes for part in parts]),
            arrival=np.concatenate([part.arrival for part in parts]),
            seen=np.concatenate([part.seen for part in parts]),
        )

    @cached_property
    def offsets(self) -> Ints:
        """Where each event begins in `nodes`."""
        return np.cumsum(self.counts) - self.counts

    def __iter__(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Each event's own part of `nodes`, `arrival` and `seen`."""
        for begin, count in zip(self.offsets.tolist(), self.counts.tolist(), strict=True):
            part = slice(begin, begin + count)
            yield self.nodes[part], self.arrival[part], self.seen[part]

    def each(self, by_event: NDArray[Any]) -> NDArray[Any]:
        """A value of each event, repeated for each of its nodes."""
        return np.repeat(by_event, self.counts)

    def first_arrival(self, among: Mask) -> Floats:
        """When each event first reaches one of these nodes, or infinity."""
        arrival = np.where(among[self.nodes], self.arrival, np.inf)
        return np.minimum.reduceat(arrival, self.offsets)

    def alarm(self, sensors: Mask, alarms: int) -> Floats:
        """When each event has been seen by this many sensors, or infinity."""
        at_sensors = np.flatnonzero(sensors[self.nodes])
        event = np.searchsorted(self.offsets, at_sensors, side="right") - 1
        seen = self.seen[at_sensors]
        seen = seen[np.lexsort((seen, event))]
        deciding = raises_alarm(event, alarms)
        alarm = np.full(len(self.counts), np.inf)
        alarm[event[deciding]] = seen[deciding]
        return alarm
