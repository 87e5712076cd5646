"""Following every event under a given set of devices, straight from the model's definitions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.checks.devices import site_faults
from hydrocordon.checks.segments import Cordon, Segments, find_segments
from hydrocordon.model.design import SourceResult
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query
from hydrocordon.spread.traces import Traces

_PROBES = 12  # events traced first, to bound how far the others must be followed


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """What a set of devices achieves against every event of every source."""

    segments: Segments
    sources: tuple[SourceResult, ...]  # their `segments` are numbered as in `segments.of`
    risk: float
    exposed: Mask  # protected consumers that the design does not protect
    faults: tuple[str, ...]  # what the problem demands and the design does not give
    waits: Mapping[str, float]  # with --confirm, by sensor: the longest from its alarm to the one that decides
    opened: tuple[Cordon, ...] = ()  # the cordons that were given up to keep the supply


class SourceAssessment(NamedTuple):
    """One source's part of an assessment."""

    result: SourceResult
    faults: list[str]
    exposed: Ints = np.zeros(0, int)  # the protected consumers that it exposes


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """How the sensors see a source: its deciding events, traced until the valves are shut, and their alarms."""

    traces: Traces
    alarm: Floats  # by event; infinity if there is none
    missed: Mask  # by event: no alarm, where one is required and the permitted sites could give it
    result: SourceResult  # as for an open source
    faults: list[str]


class Assessor(ABC):
    """What containment and a budget both ask of a source: its alarms, and the time that its cordon has to spare."""

    def __init__(self, events: Events, devices: Devices) -> None:
        self.events = events
        self.study = events.study
        self.devices = devices
        self.sensors = devices.sensors
        self.segments = find_segments(self.study.network, devices.valves)
        self.segment_weight = self.segments.total(self.study.weight)
        self._stop = events.stop(self.sensors)
        self._waits: list[dict[int, float]] = []  # of each detection. Threads add to it
        self._permitted_focus = make_zone_query(self.study.sensors.permitted)

    @abstractmethod
    def assess_source(self, source: int) -> SourceAssessment:
        """Find one source's cordon, risk and faults. Several threads may do so at once."""

    @abstractmethod
    def overall_risk(self, risks: Floats) -> float:
        """Make the design's risk from those of its sources."""

    def assess(self) -> Assessment:
        """Assess every source, and put the findings together."""
        results = []
        faults = list(site_faults(self.study, self.devices))
        exposed = np.zeros(self.study.network.nodes, bool)
        for source in self.events.map(self.assess_source, self.study.sources, "Checking every event"):
            results.append(source.result)
            faults += source.faults
            exposed[source.exposed] = True
        return Assessment(
            segments=self.segments,
            sources=tuple(results),
            risk=self.overall_risk(np.array([result.risk for result in results])),
            exposed=exposed,
            faults=tuple(faults),
            waits=self._longest_waits(),
        )

    def detect(self, events: Events, source: int, deciding: Ints) -> Detection:
        """Trace a source's deciding events to their alarms, and find those that are missed or late."""
        study = self.study
        traces = events.trace(source, deciding, self._stop)
        alarm = traces.alarm(self.sensors, study.sensors_needed)
        missed = np.zeros(len(alarm), bool)
        if study.must_detect and np.isinf(alarm).any():
            # An event without an alarm is a fault only if the permitted sites would see it.
            deciding = np.union1d(deciding, events.deciding(source, self._permitted_focus))
            traces = events.trace(source, deciding, self._stop)
            alarm = traces.alarm(self.sensors, study.sensors_needed)
            detectable = np.isfinite(traces.alarm(study.sensors.permitted, study.sensors_needed))
            missed = np.isinf(alarm) & detectable

        detected = np.isfinite(alarm)
        if study.settings.confirm > 1:
            self._waits.append(self._waits_in(traces, alarm))
        undetected_runs = events.runs(traces.events, ~detected)
        result = SourceResult(
            id=study.network.node_ids[source],
            cordoned=False,
            sensors=study.network.node_names(self._first_sensors(source, traces, alarm)),
            detection_time=float(alarm[detected].max()) if detected.any() else None,
            undetected=sum(len(events.listed(first, last)) for first, last in undetected_runs),
        )

        faults = []
        if missed.any():
            faults.append(self._missed_fault(source, int(traces.events[missed][0])))
        if (detected & (alarm > study.timing.deadline)).any():
            faults.append(f"An event at {result.id} is seen only after {duration(alarm[detected].max())}.")
        if faults:
            events.keep(source, traces.events)
        return Detection(traces=traces, alarm=alarm, missed=missed, result=result, faults=faults)

    def cordoned_result(self, detection: Detection, source: int, cordon: Ints, risk: float) -> SourceResult:
        """The result for a source that these segments seal in, with the event that leaves least time to spare."""
        result = replace(detection.result, cordoned=True, risk=risk, segments=tuple(cordon.tolist()))
        if not np.isfinite(detection.alarm).any():
            return result
        event, lead = self._closest_race(detection, source, cordon)
        start, loading = self.events.when(source, event)
        return replace(
            result,
            spare_time=lead - self.study.timing.delay if lead < np.inf else None,
            tightest_start=start,
            tightest_scale=loading.scale,
            tightest_draw=loading.draw,
        )

    def _first_sensors(self, source: int, traces: Traces, alarm: Floats) -> Ints:
        """The sensors that can be first to see one of these events."""
        soonest = traces.seen
        if self.study.dose:
            # A diluted plume's alarm is timed late, so any sensor that has been reached by then may be the first.
            soonest = np.where(traces.arrival > self.study.timing.horizon, np.inf, traces.arrival)
        latest = traces.each(alarm) + self.events.near_first(self.sensors[source])
        is_first = self.sensors[traces.nodes] & (soonest <= latest) & np.isfinite(soonest)
        return np.unique(traces.nodes[is_first])

    def _waits_in(self, traces: Traces, alarm: Floats) -> dict[int, float]:
        """By sensor: the longest that one of these events takes from its alarm to the one that decides."""
        decided = traces.each(alarm)
        waiting = self.sensors[traces.nodes] & np.isfinite(decided) & (traces.seen <= decided)
        sensors = traces.nodes[waiting]
        waits = decided[waiting] - traces.seen[waiting]
        return {sensor: float(waits[sensors == sensor].max()) for sensor in np.unique(sensors).tolist()}

    def _longest_waits(self) -> dict[str, float]:
        longest: dict[str, float] = {}
        for waits in self._waits:
            for sensor, wait in waits.items():
                name = self.study.network.node_ids[sensor]
                longest[name] = max(longest.get(name, 0.0), wait)
        return longest

    def _missed_fault(self, source: int, event: int) -> str:
        name = self.study.network.node_ids[source]
        needed = self.study.sensors_needed
        sensors = "no sensor" if needed == 1 else f"fewer than {needed} sensors"
        start, _ = self.events.when(source, event)
        return f"Entry point {name}: {sensors} would see some of its events, such as that at {clock(start)}."

    def _closest_race(self, detection: Detection, source: int, cordon: Ints) -> tuple[int, float]:
        """The detected event that would leave the cordon soonest after its alarm, and that time: the alarm's lead.

        If none would leave it, this is the event with the latest alarm, and the lead is infinite.
        """
        numbers = detection.traces.events
        alarm = detection.alarm
        outside = ~self.segments.nodes(cordon)
        stop = self.events.stop(self.sensors, outside)
        detected = np.flatnonzero(np.isfinite(alarm))
        probes = detected[:: math.ceil(len(detected) / _PROBES)]

        closest = int(detected[alarm[detected].argmax()])
        least_lead = np.inf
        for batch in (probes, detected):
            traces = self.events.trace(source, numbers[batch], stop._replace(response=least_lead + TIE))
            leads = traces.first_arrival(outside) - alarm[batch]
            if leads.min() < least_lead:
                closest = int(batch[leads.argmin()])
                least_lead = float(leads.min())
        return int(numbers[closest]), least_lead
