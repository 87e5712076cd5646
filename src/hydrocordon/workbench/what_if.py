"""Quick estimates for devices that are being tried out. They rest on a sample of starts, and prove nothing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.checks.segments import Segments, find_segments
from hydrocordon.epanet.window import run_window
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.spread.events import Events
from hydrocordon.spread.traces import Traces

_EVENTS = 10_000  # in the sample, as far as the two limits below allow
_FEWEST_STARTS = 2
_MOST_STARTS = 200


@dataclass(frozen=True, eq=False)
class QuickRisk:
    """What some devices leave at risk."""

    risk: float
    exposure: Floats  # by node: the likelihood of the sources that can reach it
    sealed: int  # sources
    sealed_with_consumers: int  # of those
    rows: dict[int, Ints]  # by sensor: the valves to shut on its alarm


class Spread(NamedTuple):
    """One event. Times count from its start."""

    start: float
    nodes: Ints
    arrival: Floats  # with nothing shut
    sensors: Ints  # those that raise its alarm; none if it has no alarm
    alarm: float


class EventSample:
    """A few events of each source, followed once with nothing shut. Any devices can then be laid over them."""

    def __init__(self, study: Study) -> None:
        self.study, flows = run_window(study)
        self._events = events = Events(self.study, flows)
        starts = events.spaced(int(np.clip(_EVENTS // len(study.sources), _FEWEST_STARTS, _MOST_STARTS)))

        def follow(source: int) -> Traces:
            return events.trace(source, events.injecting(source, starts))

        parts = list(events.map(follow, study.sources, "Following events"))
        self._traces = Traces.join(parts)
        self._source_of_event = np.repeat(np.arange(len(parts)), [len(part.events) for part in parts])
        # A pair is a source and a node that it reaches. Without a notice those of every start count, as in a verdict.
        nodes = study.network.nodes
        codes = self._traces.each(self._source_of_event) * nodes + self._traces.nodes
        every_start = []
        if study.question.notice == np.inf:
            reaches = events.map(events.reach, study.sources, "Finding what each entry point reaches")
            every_start = [source * nodes + np.flatnonzero(reach) for source, reach in enumerate(reaches)]
        pairs = np.unique(np.concatenate([codes, *every_start]))
        self._pair_of_entry = np.searchsorted(pairs, codes)
        self._pair_source, self._pair_node = np.divmod(pairs, nodes)

    def estimate(self, devices: Devices, stuck: Mask, kept_open: Sequence[int] = ()) -> QuickRisk:
        """A source is sealed in if its cordon weighs less than what it reaches when open, as under a budget.

        `kept_open` are the nodes of sources that must not be.
        """
        study = self.study
        traces = self._traces
        sources = len(study.sources)
        alarm = traces.alarm(devices.sensors, study.sensors_needed)
        is_drunk = np.ones(len(self._pair_node), bool)
        if study.question.notice < np.inf:
            is_drunk = self._pairs(traces.arrival <= traces.each(alarm + study.question.notice))
        open_risk = np.bincount(self._pair_source[is_drunk], study.weight[self._pair_node[is_drunk]], sources)

        segments = find_segments(study.network, devices.valves)
        is_touched = self._pairs(self._events.touched(traces, alarm))
        codes = np.unique(self._pair_source[is_touched] * segments.count + segments.of[self._pair_node[is_touched]])
        owner, segment = np.divmod(codes, segments.count)
        segment_weight = segments.total(study.weight)
        has_alarm = np.bincount(self._source_of_event, alarm < np.inf, sources) > 0
        is_sealed = has_alarm & (np.bincount(owner, segment_weight[segment], sources) < open_risk - SAME_RISK)
        is_sealed &= ~np.isin(study.sources, kept_open)

        by_cordon = defaultdict(list)
        for source, cordon in enumerate(np.split(segment, np.searchsorted(owner, np.arange(1, sources)))):
            if is_sealed[source]:
                by_cordon[tuple(cordon.tolist())].append(source)
        risks = open_risk.copy()
        by_segment = np.zeros(segments.count)
        barriers: dict[int, Ints] = {}
        for touched, its_sources in by_cordon.items():
            cordon = np.array(touched)
            valves = segments.barriers(cordon, study.barriers)
            barriers |= dict.fromkeys(its_sources, valves)
            if stuck[valves].any():
                cordon = _joined(segments, cordon, valves[~stuck[valves]])
                is_sealed[its_sources] = segment_weight[cordon].sum() < open_risk[its_sources] - SAME_RISK
            held = [source for source in its_sources if is_sealed[source]]
            risks[held] = segment_weight[cordon].sum()
            by_segment[cordon] += study.likelihood[held].sum()

        is_drunk &= ~is_sealed[self._pair_source]
        by_node = np.bincount(
            self._pair_node[is_drunk], study.likelihood[self._pair_source[is_drunk]], len(study.weight)
        )
        return QuickRisk(
            risk=float(risks.max() if study.settings.objective == "worst" else risks @ study.likelihood),
            exposure=np.where(study.consumers, by_node + by_segment[segments.of], 0.0),
            sealed=int(is_sealed.sum()),
            sealed_with_consumers=int((is_sealed & (risks > 0)).sum()),
            rows=self._rows(devices.sensors, alarm, barriers),
        )

    def follow(self, source: int, start: float, sensors: Mask) -> Spread:
        """The event at any node that starts nearest to this time, under the first loading."""
        loading = self.study.timing.loadings[0]
        began, _ = self._events.when(source, self._events.number(source, start, loading.scale, loading.draw))
        nodes, arrival, seen = self._events.one(source, start, loading.scale, loading.draw)
        seeing = np.flatnonzero(sensors[nodes] & np.isfinite(seen))
        first = seeing[np.argsort(seen[seeing], kind="stable")][: self.study.settings.confirm]
        if len(first) < self.study.settings.confirm:
            return Spread(began, nodes, arrival, np.zeros(0, int), np.inf)
        return Spread(began, nodes, arrival, nodes[first], float(seen[first[-1]]))

    def _pairs(self, entries: Mask) -> Mask:
        return mask_of(self._pair_of_entry[entries], len(self._pair_source))

    def _rows(self, sensors: Mask, alarm: Floats, barriers: dict[int, Ints]) -> dict[int, Ints]:
        """Each sensor shuts the barriers of all the sources whose alarm it helps to raise."""
        traces = self._traces
        at_sensors = np.flatnonzero(sensors[traces.nodes])
        event = np.searchsorted(traces.offsets, at_sensors, side="right") - 1
        raises = np.isfinite(alarm[event]) & (traces.seen[at_sensors] <= alarm[event])
        valves: dict[int, set[int]] = defaultdict(set)
        pairs = zip(
            traces.nodes[at_sensors[raises]].tolist(), self._source_of_event[event[raises]].tolist(), strict=True
        )
        for sensor, source in set(pairs):
            if source in barriers:
                valves[sensor].update(barriers[source].tolist())
        return {sensor: np.array(sorted(links), int) for sensor, links in valves.items()}


def _joined(segments: Segments, cordon: Ints, shut: Ints) -> Ints:
    """The segments that are joined to a cordon when only these valves are shut."""
    piece = components(segments.count, *segments.sides[:, ~np.isin(segments.valves, shut)])
    return np.flatnonzero(np.isin(piece, piece[cordon]))
