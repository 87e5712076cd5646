"""Whether given devices contain every event."""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.basics.phrases import count, duration, listing
from hydrocordon.checks.cordons import Assessment, Judge, Judgement
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus
from hydrocordon.spread.traces import Traces


def assess_containment(events: Events, devices: Devices, protected: Mask) -> Assessment:
    return _ContainmentJudge(events, devices, protected).assess(lambda risks: float(risks @ events.study.likelihood))


class _ContainmentJudge(Judge):
    def __init__(self, events: Events, devices: Devices, protected: Mask) -> None:
        super().__init__(events, devices)
        self.protected = protected
        self.holds_protected = self.segments.total(protected) > 0
        # An event without an alarm shuts nothing, so each node that it reaches counts by itself.
        self.focus = make_focus(self.sensors, self.segments.of, np.arange(len(protected)), firsts=True)

    def source(self, source: int) -> Judgement:
        study, events, segment = self.study, self.events, self.segments.of
        alarms = self.alarms(events, source, events.deciding(source, self.focus, timed=True))
        traces, detected = alarms.traces, np.isfinite(alarms.alarm)
        touched = events.touched(traces, alarms.alarm)
        reached = np.flatnonzero(mask_of(traces.nodes[touched], study.network.nodes))
        risk = float(self.weight[np.unique(segment[reached])].sum())
        # A cordon that holds only what is reached within the horizon needs no comparison.
        tight = (
            risk <= study.weight[reached].sum() + SAME_RISK and traces.arrival[touched].max() <= study.timing.horizon
        )
        if not tight and not self._surely_smaller(risk, source):
            risk = min(risk, events.reach_weight(source))
        # Undetectable events need no devices: the consumers that they reach are unavoidable.
        cordon = np.unique(segment[traces.nodes[touched & traces.each(detected | alarms.missed)]])
        lost = reached[self.protected[reached]]
        if self.holds_protected[cordon].any():
            lost = np.union1d(lost, np.flatnonzero(self.segments.nodes(cordon) & self.protected))
        faults = list(alarms.faults)
        if len(lost):
            faults.append(self._lost(alarms.result.id, lost, traces, touched))
            events.keep(source, traces.events)
        if not detected.any():
            return replace(alarms.result, risk=risk), faults, lost
        # Its valves seal in the detected events, but the others may leave the cordon.
        sealed = bool(self.segments.nodes(cordon)[reached].all())
        return replace(self.cordoned(alarms, source, cordon, risk), cordoned=sealed), faults, lost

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
