"""Which events a study has, and the number by which each is known. Nothing is traced here."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask
from hydrocordon.model.design import Observation
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import Flows
from hydrocordon.model.study import Study
from hydrocordon.spread.pulses import injecting_spans
from hydrocordon.spread.stores import make_stores
from hydrocordon.spread.water.event import injection_of
from hydrocordon.spread.water.pipework import make_pipework

_LISTED_STEP = 300  # seconds between the starts that are listed, since one for every second would be too many


class EventCatalogue:
    """Numbers each source's events, and picks sets of them by number.

    The modelled events come first, loading by loading and start by start. Those observed in EPANET follow.
    """

    def __init__(self, study: Study, flows: Sequence[Flows], observations: Sequence[Observation] = ()) -> None:
        network = study.network
        self.study = study
        self.flows = tuple(flows)
        self.observations = tuple(observations)
        self.injection = injection_of(study.dose)
        self.pipework = [make_pipework(network, loading, make_stores(network, loading)) for loading in flows]
        self.modelled = len(flows) * study.timing.starts
        self._starts = study.timing.starts
        self._start_step = float(study.timing.start_step)
        self._loadings = study.timing.loadings
        self._observed: dict[int, list[Observation]] = defaultdict(list)
        for observation in observations:
            self._observed[network.node_index[observation.source]].append(observation)

    def observed(self, source: int) -> Ints:
        """The numbers of the source's events that were observed in EPANET."""
        return self.modelled + np.arange(len(self._observed.get(source, ())))

    def when(self, source: int, event: int) -> tuple[float, Loading]:
        """An event's start and loading."""
        if event >= self.modelled:
            observation = self._observation(source, event)
            return observation.start, Loading(observation.demand_scale, 0.0, observation.demand_draw)
        loading, start = divmod(event, self._starts)
        return start * self._start_step, self._loadings[loading]

    def number(self, source: int, start: float, scale: float, draw: int) -> int:
        """The event with this start and loading, or the nearest that there is."""
        for at, observation in enumerate(self._observed.get(source, ())):
            if (observation.start, observation.demand_scale, observation.demand_draw) == (start, scale, draw):
                return self.modelled + at
        misfits = [(abs(loading.scale - scale), loading.draw != draw) for loading in self._loadings]
        nearest_loading = misfits.index(min(misfits))
        nearest_start = min(round(start / self._start_step), self._starts - 1)
        return nearest_loading * self._starts + nearest_start

    def spaced(self, count: int) -> Ints:
        """Up to `count` events, spread evenly over loadings and starts."""
        return np.unique(np.arange(count) * self.modelled // count)

    def slivers(self, events: Ints) -> Ints:
        """For each event, the next in which a change of flows parts one second of the injection from the rest.

        With a sensor's limit these are often the hardest to see. Otherwise the events are returned as they are.
        """
        if not self.injection.limit or not self.study.timing.every_second:
            return events
        found = [np.array([self.modelled - 1])]  # so that every event has a next one
        for loading, flows in enumerate(self.flows):
            parts_first_second = flows.times - 1
            parts_last_second = flows.times - self.injection.seconds + 1
            starts = np.append(parts_first_second, parts_last_second)
            in_window = (starts >= 0) & (starts < self._starts)
            found.append(loading * self._starts + starts[in_window].astype(int))
        slivers = np.unique(np.concatenate(found))
        return slivers[np.searchsorted(slivers, events)]

    def sample(self, source: int, count: int) -> Ints:
        """All the events of a grid, and otherwise about `count`. Good for estimates, never for a proof."""
        modelled = self.spaced(count) if self.study.timing.every_second else np.arange(self.modelled)
        return self.injecting(source, np.append(modelled, self.observed(source)))

    def injecting(self, source: int, events: Ints) -> Ints:
        """These events, without the pulses during which no water leaves the source.

        If none is left, it gives the first event that has water, or else event 0.
        """
        if self.injection.seconds == np.inf:
            return events
        spans = [loading * self._starts + self._injecting_spans(source, loading) for loading in range(len(self.flows))]
        firsts, lasts = np.concatenate(spans).T
        spans_begun = np.searchsorted(firsts, events, side="right")
        spans_ended = np.searchsorted(lasts, events)
        injects = (spans_begun > spans_ended) | (events >= self.modelled)
        if injects.any():
            return events[injects]
        if len(firsts):
            return firsts[:1]
        return np.zeros(1, int)

    def runs(self, deciding: Ints, chosen: Mask) -> list[tuple[int, int]]:
        """The first and last event of each run, within one loading, of deciding events that are chosen."""
        # An observed event is a group of its own.
        group = np.where(deciding < self.modelled, deciding // self._starts, deciding)
        joins_next = np.append(chosen[:-1] & chosen[1:] & (group[:-1] == group[1:]), False)
        joins_previous = np.roll(joins_next, 1)
        firsts = deciding[chosen & ~joins_previous]
        lasts = deciding[chosen & ~joins_next]
        return list(zip(firsts.tolist(), lasts.tolist(), strict=True))

    def listed(self, first: int, last: int) -> range:
        """The events of a run that are listed and counted: on a grid all, and otherwise one every five minutes."""
        step = _LISTED_STEP if self.study.timing.every_second else 1
        return range(first, last + 1, step)

    def _observation(self, source: int, event: int) -> Observation:
        return self._observed[source][event - self.modelled]

    def _injecting_spans(self, source: int, loading: int) -> Ints:
        return injecting_spans(self.pipework[loading], source, self.injection.seconds, self.study.timing)
