"""Following every event under a given set of devices, straight from the model's definitions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.assess.segments import Segments, find_segments
from hydrocordon.model.design import SourceResult
from hydrocordon.model.network import Ints, Mask, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import has_budget
from hydrocordon.model.study import SAME_RISK, TIE, Study
from hydrocordon.model.words import count, duration, listing
from hydrocordon.spread.events import Events
from hydrocordon.spread.traces import Traces

_PROBES = 12  # events traced first, to bound how far the others must be followed


@dataclass(frozen=True, eq=False)
class Assessment:
    segments: Segments
    sources: tuple[SourceResult, ...]  # their `segments` are numbered as in `segments.of`
    risk: float
    exposed: Mask  # protected consumers that the design does not protect
    faults: tuple[str, ...]  # what the problem demands and the design does not give


def assess(events: Events, devices: Devices, protected: Mask) -> Assessment:
    """Under a budget nobody is promised protection, and `protected` is not used."""
    study = events.study
    judge = _Judge(events, devices, protected)
    results, faults = [], list(site_faults(study, devices))
    exposed = np.zeros(study.network.nodes, bool)
    for result, its_faults, lost in events.map(judge.source, study.sources, "Checking every event"):
        results.append(result)
        faults += its_faults
        exposed[lost] = True
    risk = study.risk(np.array([result.risk for result in results]))
    return Assessment(judge.segments, tuple(results), risk, exposed, tuple(faults))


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
    if not study.affordable(devices):
        yield "The devices exceed the budget."


class _Judge:
    def __init__(self, events: Events, devices: Devices, protected: Mask) -> None:
        self.events, self.study, self.sensors = events, events.study, devices.sensors
        self.budgeted = has_budget(self.study.problem)
        self.protected = protected & (not self.budgeted)
        self.segments = find_segments(self.study.network, devices.valves)
        self.weight = self.segments.total(self.study.weight)
        self.holds_protected = self.segments.total(self.protected) > 0
        self.stop = events.stop(self.sensors)
        self.alarms = self.study.problem.redundancy
        # Of an open source only the alarms matter, and only the way to a sensor can change those.
        shortcut = self.budgeted and self.study.deadline == np.inf
        self.to_sensors = events.within(events.upstream(self.sensors)) if shortcut else events

    def source(self, source: int) -> tuple[SourceResult, list[str], Ints]:
        study, events = self.study, self.events
        name = study.network.node_ids[source]
        hopeless = self.budgeted and not self._smaller(self.weight[self.segments.of[source]], source)
        traces = (self.to_sensors if hopeless else events).trace(source, self.stop)
        alarm = traces.alarm(self.sensors, self.alarms)
        detected, its_alarm = np.isfinite(alarm), traces.each(alarm)
        first = self.sensors[traces.nodes] & (traces.seen <= its_alarm + TIE) & np.isfinite(traces.seen)
        result = SourceResult(
            id=name,
            cordoned=False,
            sensors=study.network.node_names(np.unique(traces.nodes[first])),
            detection_time=float(alarm[detected].max()) if detected.any() else None,
            undetected=int((~detected).sum()),
        )
        faults, missed = [], np.zeros(len(alarm), bool)
        if not detected.all() and (not self.budgeted or study.deadline < np.inf):
            missed = ~detected & np.isfinite(traces.alarm(study.sensors.permitted, self.alarms))
        if missed.any():
            sensors = "no sensor" if self.alarms == 1 else f"fewer than {self.alarms} sensors"
            faults.append(f"Source {name}: {sensors} would see {count(int(missed.sum()), 'event')} from it.")
        if (result.detection_time or 0) > study.deadline:
            faults.append(f"Source {name} is seen only after {duration(alarm[detected].max())}.")
        if hopeless:
            return replace(result, risk=events.reach_weight(source)), faults, np.zeros(0, int)

        touched = events.touched(traces, alarm)
        reached = np.flatnonzero(mask_of(traces.nodes[touched], study.network.nodes))
        cordon = np.unique(self.segments.of[reached])
        weight = float(self.weight[cordon].sum())
        # A cordon that holds only what is reached within the horizon needs no comparison.
        tight = weight <= study.weight[reached].sum() + SAME_RISK and traces.arrival[touched].max() <= study.horizon
        risk = weight if tight or self._surely_smaller(weight, source) else min(weight, events.reach_weight(source))
        lost = reached[self.protected[reached]]
        if self.budgeted:
            cordoned = self._smaller(weight, source)
        else:
            # Undetectable events need no devices: the consumers that they reach are unavoidable.
            answered = traces.nodes[touched & traces.each(detected | missed)]
            cordon, cordoned = np.unique(self.segments.of[answered]), bool(detected.any())
            if self.holds_protected[cordon].any():
                lost = np.union1d(lost, np.flatnonzero(self.segments.nodes(cordon) & self.protected))
            if len(lost):
                faults.append(self._lost(name, lost, traces, touched))
        result = replace(result, risk=risk, cordoned=cordoned)
        if cordoned:
            result = self._with_spare_time(replace(result, segments=tuple(cordon.tolist())), source, cordon, alarm)
        return result, faults, lost

    def _smaller(self, weight: float, source: int) -> bool:
        return bool(weight < self.events.reach_weight(source) - SAME_RISK)

    def _surely_smaller(self, weight: float, source: int) -> bool:
        """A shortcut for containment, which does not otherwise need a source's whole reach."""
        if self.budgeted:
            return False
        probes = (self.events.trace(source, None, event) for event in self.events.spaced(4)[:, None])
        return any(self.study.weight[traces.nodes].sum() > weight for traces in probes)

    def _lost(self, source: str, lost: Ints, traces: Traces, touched: Mask) -> str:
        network = self.study.network
        early = np.flatnonzero(touched & self.protected[traces.nodes])
        if not len(early):
            return f"No valve parts what source {source} touches from {listing(network.node_names(lost))}."
        at = early[traces.arrival[early].argmin()]
        return (
            f"Source {source} reaches consumer {network.node_ids[traces.nodes[at]]} after "
            f"{duration(traces.arrival[at])}, before valves are shut; it exposes {count(len(lost), 'consumer')}."
        )

    def _with_spare_time(self, result: SourceResult, source: int, cordon: Ints, alarm: np.ndarray) -> SourceResult:
        outside = ~self.segments.nodes(cordon)
        stop, detected = self.events.stop(self.sensors, outside), np.flatnonzero(np.isfinite(alarm))
        if not len(detected):
            return result
        tightest, lead = int(detected[alarm[detected].argmax()]), np.inf
        for batch in (detected[:: -(-len(detected) // _PROBES)], detected):
            traces = self.events.trace(source, replace(stop, response=lead + TIE), batch)
            leads = traces.first_arrival(outside) - alarm[batch]
            if leads.min() < lead:
                tightest, lead = int(batch[leads.argmin()]), float(leads.min())
        start, scale = self.events.when(source, tightest)
        spare = lead - self.study.delay if lead < np.inf else None
        return replace(result, spare_time=spare, tightest_start=start, tightest_scale=scale)
