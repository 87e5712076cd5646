"""Whether given devices contain every event."""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.phrases import count, duration, listing
from hydrocordon.checks.cordons import Assessment, Assessor, SourceAssessment
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query
from hydrocordon.spread.traces import Traces

_REACH_PROBES = 4  # events traced in the hope of saving the search for a source's whole reach


def assess_containment(events: Events, devices: Devices, protected: Mask, single_barrier: Mask) -> Assessment:
    """Find each source's cordon, and report every `protected` consumer that an event can get to.

    Where two barriers are asked for, it also reports those who have only one, apart from `single_barrier`.
    """
    return _ContainmentAssessor(events, devices, protected, single_barrier).assess()


class _ContainmentAssessor(Assessor):
    def __init__(self, events: Events, devices: Devices, protected: Mask, single_barrier: Mask) -> None:
        super().__init__(events, devices)
        self._protected = protected
        self._needs_two = protected & ~single_barrier
        self._holds_protected = self.segments.total(protected) > 0
        # An event without an alarm shuts nothing, so each node that it reaches counts by itself.
        self._focus = make_zone_query(self.sensors, self.segments.of, np.arange(len(protected)), firsts=True)

    def overall_risk(self, risks: Floats) -> float:
        return float(risks @ self.study.likelihood)

    def assess_source(self, source: int) -> SourceAssessment:
        events = self.events
        detection = self.detect(events, source, events.deciding(source, self._focus, timed=True))
        traces = detection.traces
        detected = np.isfinite(detection.alarm)
        touched = events.touched(traces, detection.alarm)
        touched_nodes = np.flatnonzero(mask_of(traces.nodes[touched], self.study.network.nodes))
        risk = self._risk(source, touched_nodes, last_touch=traces.arrival[touched].max())

        # Undetectable events need no devices: the consumers that they reach are unavoidable.
        detectable = traces.each(detected | detection.missed)
        cordon = self.segments.holding(traces.nodes[touched & detectable])
        exposed = touched_nodes[self._protected[touched_nodes]]
        if self._holds_protected[cordon].any():
            exposed = np.union1d(exposed, np.flatnonzero(self.segments.nodes(cordon) & self._protected))

        faults = list(detection.faults)
        if len(exposed):
            faults.append(self._exposure_fault(detection.result.id, exposed, traces, touched))
        elif self.study.barriers > 1:
            faults += self._missing_barrier(detection.result.id, cordon)
        if faults != detection.faults:
            events.keep(source, traces.events)

        if detected.any():
            # Its valves seal in the detected events, but the others may leave the cordon.
            sealed = bool(self.segments.nodes(cordon)[touched_nodes].all())
            result = replace(self.cordoned_result(detection, source, cordon, risk), cordoned=sealed)
        else:
            result = replace(detection.result, risk=risk)
        return SourceAssessment(result, faults, exposed)

    def _missing_barrier(self, source: str, cordon: Ints) -> list[str]:
        """The fault, if any consumer who could have two valves between it and this cordon has only one."""
        beside = self.segments.nodes(self.segments.widened(cordon))
        names = self.study.network.node_names(beside & self._needs_two)
        if not names:
            return []
        return [f"Only one valve parts what an event at {source} touches from {listing(names)}, and two would fit."]

    def _risk(self, source: int, touched_nodes: Ints, last_touch: float) -> float:
        """The weight of the segments that the source touches, or of what it reaches with nothing shut if that is less.

        Containment does not otherwise need a source's whole reach, so two shortcuts avoid finding it.
        """
        study = self.study
        weight = float(self.segment_weight[self.segments.holding(touched_nodes)].sum())
        # Segments that hold only what is reached within the horizon cannot outweigh the reach.
        all_touched = weight <= study.weight[touched_nodes].sum() + SAME_RISK
        if all_touched and last_touch <= study.timing.horizon:
            return weight
        # Nor can they if a single event reaches more.
        for event in self.events.spaced(_REACH_PROBES):
            reached = self.events.trace(source, np.array([event])).nodes
            if study.weight[reached].sum() > weight:
                return weight
        return min(weight, self.events.reach_weight(source))

    def _exposure_fault(self, source: str, exposed: Ints, traces: Traces, touched: Mask) -> str:
        network = self.study.network
        too_early = np.flatnonzero(touched & self._protected[traces.nodes])
        if not len(too_early):
            return f"No valve parts what an event at {source} touches from {listing(network.node_names(exposed))}."
        first = too_early[traces.arrival[too_early].argmin()]
        consumer = network.node_ids[traces.nodes[first]]
        return (
            f"An event at {source} reaches consumer {consumer} after {duration(traces.arrival[first])}, "
            f"before valves are shut; it exposes {count(len(exposed), 'consumer')}."
        )
