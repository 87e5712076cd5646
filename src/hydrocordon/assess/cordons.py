"""Following every event under a given set of devices, straight from the model's definitions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.assess.segments import Segments, find_segments
from hydrocordon.model.design import SourceResult
from hydrocordon.model.network import Floats, Ints, Mask, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import has_budget
from hydrocordon.model.study import SAME_RISK, TIE, Study
from hydrocordon.model.words import clock, count, duration, listing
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


def assess(events: Events, devices: Devices, protected: Mask) -> Assessment:
    """Under a budget nobody is promised protection, and `protected` is not used."""
    study = events.study
    judge = (
        _BudgetJudge(events, devices) if has_budget(study.problem) else _ContainmentJudge(events, devices, protected)
    )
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


Verdict = tuple[SourceResult, list[str], Ints]  # and the source's faults, and the protected consumers that it exposes


@dataclass(frozen=True, eq=False)
class _Alarms:
    """A source's deciding events, traced until the valves are shut."""

    traces: Traces
    alarm: Floats
    missed: Mask  # no alarm, where one is required and the permitted sites could give it
    result: SourceResult  # as for an open source
    faults: list[str]


class _Judge:
    """What both questions ask of a source: its alarms, and the time that its cordon has to spare."""

    def __init__(self, events: Events, devices: Devices, must_detect: bool) -> None:
        self.events, self.study, self.sensors = events, events.study, devices.sensors
        self.must_detect = must_detect
        self.segments = find_segments(self.study.network, devices.valves)
        self.weight = self.segments.total(self.study.weight)
        self.stop = events.stop(self.sensors)
        self.everywhere = make_focus(self.study.sensors.permitted)

    def alarms(self, events: Events, source: int, which: Ints) -> _Alarms:
        study, needed = self.study, self.study.problem.redundancy
        name = study.network.node_ids[source]
        traces = events.trace(source, which, self.stop)
        alarm = traces.alarm(self.sensors, needed)
        missed = np.zeros(len(alarm), bool)
        if self.must_detect and np.isinf(alarm).any():
            traces = events.trace(source, np.union1d(which, events.deciding(source, self.everywhere)), self.stop)
            alarm = traces.alarm(self.sensors, needed)
            missed = np.isinf(alarm) & np.isfinite(traces.alarm(study.sensors.permitted, needed))
        detected, near = np.isfinite(alarm), study.near_first(self.sensors[source])
        first = self.sensors[traces.nodes] & (traces.seen <= traces.each(alarm) + near) & np.isfinite(traces.seen)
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
        if (result.detection_time or 0) > study.deadline:
            faults.append(f"Source {name} is seen only after {duration(alarm[detected].max())}.")
        return _Alarms(traces, alarm, missed, result, faults)

    def cordoned(self, alarms: _Alarms, source: int, cordon: Ints, risk: float) -> SourceResult:
        result = replace(alarms.result, cordoned=True, risk=risk, segments=tuple(cordon.tolist()))
        which, alarm, outside = alarms.traces.events, alarms.alarm, ~self.segments.nodes(cordon)
        stop, detected = self.events.stop(self.sensors, outside), np.flatnonzero(np.isfinite(alarm))
        if not len(detected):
            return result
        tightest, lead = int(detected[alarm[detected].argmax()]), np.inf
        for batch in (detected[:: -(-len(detected) // _PROBES)], detected):
            traces = self.events.trace(source, which[batch], replace(stop, response=lead + TIE))
            leads = traces.first_arrival(outside) - alarm[batch]
            if leads.min() < lead:
                tightest, lead = int(batch[leads.argmin()]), float(leads.min())
        start, loading = self.events.when(source, int(which[tightest]))
        spare = lead - self.study.delay if lead < np.inf else None
        return replace(
            result, spare_time=spare, tightest_start=start, tightest_scale=loading.scale, tightest_draw=loading.draw
        )


class _ContainmentJudge(_Judge):
    def __init__(self, events: Events, devices: Devices, protected: Mask) -> None:
        super().__init__(events, devices, must_detect=True)
        self.protected = protected
        self.holds_protected = self.segments.total(protected) > 0
        # An event without an alarm shuts nothing, so each node that it reaches counts by itself.
        self.focus = make_focus(self.sensors, self.segments.of, np.arange(len(protected)), firsts=True)

    def source(self, source: int) -> Verdict:
        study, events, segment = self.study, self.events, self.segments.of
        alarms = self.alarms(events, source, events.deciding(source, self.focus, timed=True))
        traces, detected = alarms.traces, np.isfinite(alarms.alarm)
        touched = events.touched(traces, alarms.alarm)
        reached = np.flatnonzero(mask_of(traces.nodes[touched], study.network.nodes))
        risk = float(self.weight[np.unique(segment[reached])].sum())
        # A cordon that holds only what is reached within the horizon needs no comparison.
        tight = risk <= study.weight[reached].sum() + SAME_RISK and traces.arrival[touched].max() <= study.horizon
        if not tight and not self._surely_smaller(risk, source):
            risk = min(risk, events.reach_weight(source))
        # Undetectable events need no devices: the consumers that they reach are unavoidable.
        cordon = np.unique(segment[traces.nodes[touched & traces.each(detected | alarms.missed)]])
        lost = reached[self.protected[reached]]
        if self.holds_protected[cordon].any():
            lost = np.union1d(lost, np.flatnonzero(self.segments.nodes(cordon) & self.protected))
        faults = alarms.faults + ([self._lost(alarms.result.id, lost, traces, touched)] if len(lost) else [])
        result = self.cordoned(alarms, source, cordon, risk) if detected.any() else replace(alarms.result, risk=risk)
        return result, faults, lost

    def _surely_smaller(self, weight: float, source: int) -> bool:
        """A shortcut, as containment does not otherwise need a source's whole reach."""
        probes = (self.events.trace(source, event) for event in self.events.spaced(4)[:, None])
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


class _BudgetJudge(_Judge):
    def __init__(self, events: Events, devices: Devices) -> None:
        super().__init__(events, devices, must_detect=events.study.deadline < np.inf)
        segment = self.segments.of
        self.focus = make_focus(self.sensors, segment, segment, self.weight, firsts=True)
        # Of an open source only the alarms matter, and only the way to a sensor can change those.
        self.alarms_only = make_focus(self.sensors, firsts=True)
        self.to_sensors = events if self.must_detect else events.within(events.upstream(self.sensors))

    def source(self, source: int) -> Verdict:
        events, nobody = self.events, np.zeros(0, int)
        reach = events.reach_weight(source)
        if self.weight[self.segments.of[source]] < reach - SAME_RISK:
            # The scan ends early only on a weight that the test below is sure to call open.
            which = events.deciding(source, self.focus, enough=reach - SAME_RISK / 2, timed=True)
            alarms = self.alarms(events, source, which)
            cordon = np.unique(self.segments.of[alarms.traces.nodes[events.touched(alarms.traces, alarms.alarm)]])
            if (weight := float(self.weight[cordon].sum())) < reach - SAME_RISK:
                return self.cordoned(alarms, source, cordon, weight), alarms.faults, nobody
        alarms = self.alarms(self.to_sensors, source, self.to_sensors.deciding(source, self.alarms_only, timed=True))
        return replace(alarms.result, risk=reach), alarms.faults, nobody
