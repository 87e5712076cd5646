"""Following every event under a given set of devices, straight from the model's definitions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.phrases import clock, duration, listing
from hydrocordon.checks.segments import Segments, find_segments
from hydrocordon.model.design import SourceResult
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE
from hydrocordon.model.study import Study
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus
from hydrocordon.spread.traces import Traces

_PROBES = 12  # events traced first, to bound how far the others must be followed


@dataclass(frozen=True, eq=False)
class Assessment:
    segments: Segments
    sources: tuple[SourceResult, ...]  # their `segments` are numbered as in `segments.of`
    risk: float
    exposed: Mask  # protected consumers that the design does not protect
    faults: tuple[str, ...]  # what the problem demands and the design does not give


def site_faults(study: Study, devices: Devices) -> Iterator[str]:
    network = study.network
    for kind, chosen, sites, names in (
        ("Sensors", devices.sensors, study.sensors, network.node_names),
        ("Valves", devices.valves, study.valves, network.link_names),
    ):
        if wrong := names(chosen & ~sites.permitted):
            yield f"{kind} are not permitted at {listing(wrong)}."
        if wrong := names(sites.fixed & ~chosen):
            yield f"{kind} are required at {listing(wrong)}."


Judgement = tuple[SourceResult, list[str], Ints]  # and the source's faults, and the protected consumers that it exposes


@dataclass(frozen=True, eq=False)
class Alarms:
    """A source's deciding events, traced until the valves are shut."""

    traces: Traces
    alarm: Floats
    missed: Mask  # no alarm, where one is required and the permitted sites could give it
    result: SourceResult  # as for an open source
    faults: list[str]


class Judge(ABC):
    """What both questions ask of a source: its alarms, and the time that its cordon has to spare."""

    def __init__(self, events: Events, devices: Devices) -> None:
        self.events, self.study, self.sensors = events, events.study, devices.sensors
        self.devices = devices
        self.segments = find_segments(self.study.network, devices.valves)
        self.weight = self.segments.total(self.study.weight)
        self.stop = events.stop(self.sensors)
        self.everywhere = make_focus(self.study.sensors.permitted)

    @abstractmethod
    def source(self, source: int) -> Judgement: ...

    def assess(self, overall: Callable[[Floats], float]) -> Assessment:
        """`overall` makes one risk of those of the sources."""
        results, faults = [], list(site_faults(self.study, self.devices))
        exposed = np.zeros(self.study.network.nodes, bool)
        for result, shortcomings, lost in self.events.map(self.source, self.study.sources, "Checking every event"):
            results.append(result)
            faults += shortcomings
            exposed[lost] = True
        risk = overall(np.array([result.risk for result in results]))
        return Assessment(self.segments, tuple(results), risk, exposed, tuple(faults))

    def alarms(self, events: Events, source: int, which: Ints) -> Alarms:
        study, needed = self.study, self.study.redundancy
        name = study.network.node_ids[source]
        traces = events.trace(source, which, self.stop)
        alarm = traces.alarm(self.sensors, needed)
        missed = np.zeros(len(alarm), bool)
        if study.must_detect and np.isinf(alarm).any():
            traces = events.trace(source, np.union1d(which, events.deciding(source, self.everywhere)), self.stop)
            alarm = traces.alarm(self.sensors, needed)
            missed = np.isinf(alarm) & np.isfinite(traces.alarm(study.sensors.permitted, needed))
        detected, near = np.isfinite(alarm), events.near_first(self.sensors[source])
        # A diluted plume's alarm is timed late, so any sensor that has been reached by then may be the first.
        soonest = np.where(traces.arrival > study.timing.horizon, np.inf, traces.arrival) if study.dose else traces.seen
        first = self.sensors[traces.nodes] & (soonest <= traces.each(alarm) + near) & np.isfinite(soonest)
        result = SourceResult(
            id=name,
            cordoned=False,
            sensors=study.network.node_names(np.unique(traces.nodes[first])),
            detection_time=float(alarm[detected].max()) if detected.any() else None,
            undetected=sum(len(events.listed(*run)) for run in events.runs(traces.events, ~detected)),
        )
        faults = []
        if missed.any():
            sensors = "no sensor" if needed == 1 else f"fewer than {needed} sensors"
            start, _ = events.when(source, int(traces.events[missed][0]))
            faults.append(f"Source {name}: {sensors} would see some of its events, such as that at {clock(start)}.")
        if (detected & (alarm > study.timing.deadline)).any():
            faults.append(f"Source {name} is seen only after {duration(alarm[detected].max())}.")
        if faults:
            events.keep(source, traces.events)
        return Alarms(traces, alarm, missed, result, faults)

    def cordoned(self, alarms: Alarms, source: int, cordon: Ints, risk: float) -> SourceResult:
        result = replace(alarms.result, cordoned=True, risk=risk, segments=tuple(cordon.tolist()))
        which, alarm, outside = alarms.traces.events, alarms.alarm, ~self.segments.nodes(cordon)
        stop, detected = self.events.stop(self.sensors, outside), np.flatnonzero(np.isfinite(alarm))
        if not len(detected):
            return result
        tightest, lead = int(detected[alarm[detected].argmax()]), np.inf
        for batch in (detected[:: -(-len(detected) // _PROBES)], detected):
            traces = self.events.trace(source, which[batch], stop._replace(response=lead + TIE))
            leads = traces.first_arrival(outside) - alarm[batch]
            if leads.min() < lead:
                tightest, lead = int(batch[leads.argmin()]), float(leads.min())
        start, loading = self.events.when(source, int(which[tightest]))
        spare = lead - self.study.timing.delay if lead < np.inf else None
        return replace(
            result, spare_time=spare, tightest_start=start, tightest_scale=loading.scale, tightest_draw=loading.draw
        )
