"""The optimiser's own measure of a design on all events, and the events that a sample of them overlooked.

A witness is an event that shows a source's risk to be as high as it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.spread.events import Events
from hydrocordon.spread.notice import NoticeExposure
from hydrocordon.spread.starts import make_zone_query
from hydrocordon.spread.traces import Traces

_SAMPLED = 97  # events of a source; a prime, so that they fall at other times on each day
_MOST_WITNESSES = 12  # of whom an open source reaches before the notice
_UNDERESTIMATED = 1e-9  # an estimate that is too low by no more than this is only rounded


@dataclass(frozen=True, eq=False)
class Scored:
    """A design with its risk and its cost."""

    risk: float
    devices: Devices
    cost: float

    def beats(self, other: "Scored") -> bool:
        """Whether this design is safer, or as safe and cheaper."""
        if abs(self.risk - other.risk) > SAME_RISK:
            return self.risk < other.risk
        return self.cost < other.cost


def rescore(
    events: Events, study: Study[Budget], devices: Devices, sources: Ints, estimate: Floats, exact: bool = True
) -> tuple[Floats, dict[int, Ints]]:
    """Each source's true risk, given an estimate from some of its events, which can only be too low.

    For each source that was underestimated, by its place in `sources`, also its witnesses, the most telling first.
    Unless `exact`, whom an open source reaches before the notice is taken from a sample, which is much quicker.
    """
    scorer = _Scorer(events, study, devices, exact)
    estimates = dict(zip(sources.tolist(), estimate.tolist(), strict=True))
    # No risk is above the reach, so an estimate that has come to it is right.
    reach = np.array([events.reach_weight(source) for source in sources.tolist()])
    doubtful = np.flatnonzero(estimate < reach - SAME_RISK)
    measured = events.map(lambda source: scorer.measure(source, estimates[source]), sources[doubtful], "")

    risk = estimate.copy()
    overlooked = {}
    for at, (true_risk, witnesses) in zip(doubtful.tolist(), measured, strict=True):
        risk[at] = true_risk
        if true_risk > estimate[at] + _UNDERESTIMATED:
            overlooked[at] = witnesses
    return risk, overlooked


class _Scorer:
    """Measures the sources of one design."""

    def __init__(self, events: Events, study: Study[Budget], devices: Devices, exact: bool) -> None:
        self._events = events
        self._study = study
        self._sensors = devices.sensors
        self._exact = exact

        network = study.network
        joined = ~(devices.valves | network.closed)
        self._segment = components(network.nodes, network.start[joined], network.end[joined])
        self._segment_weight = np.asarray(np.bincount(self._segment, study.weight), float)
        weighty = np.where(self._segment_weight[self._segment] > 0, self._segment, -1)
        self._focus = make_zone_query(devices.sensors, weighty, weighty, self._segment_weight)
        self._notice = None
        if study.question.notice < np.inf:
            self._notice = NoticeExposure(events, devices.sensors, study.question.notice)

        # A segment is entered only by a valve, so nothing matters but the ways to those and to the sensors.
        # With a limit, leaving the rest out rounds less than the assessment does.
        self._to_devices = events
        if not exact:
            valve_ends = mask_of(np.append(network.start[devices.valves], network.end[devices.valves]), network.nodes)
            self._to_devices = events.within(events.upstream(valve_ends | devices.sensors))

    def measure(self, source: int, estimate: float) -> tuple[float, Ints]:
        """A source's risk, and its witnesses."""
        risk, witnesses = self._by_valves(source)
        if self._notice is None or risk <= estimate:
            return risk, witnesses
        unwarned, others = self._by_notice(self._notice, source, enough=risk + SAME_RISK)
        if unwarned < risk:
            return unwarned, np.append(others, witnesses)
        return risk, np.append(witnesses, others)

    def _by_valves(self, source: int) -> tuple[float, Ints]:
        """The risk if nobody were warned, and its witnesses."""
        events = self._events
        weight = self._segment_weight
        reach = events.reach_weight(source)
        # One touch of a segment this heavy leaves the source open, so tracing can end there. If that is past the
        # horizon, the alarm is known by then.
        stop = events.stop(self._sensors, (weight >= reach)[self._segment])
        deciding = self._to_devices.deciding(source, self._focus, enough=reach + SAME_RISK)
        traces = self._to_devices.trace(source, deciding, stop)
        touched = events.touched(traces, traces.alarm(self._sensors, self._study.sensors_needed))
        hit = _hits(traces, touched, self._segment[traces.nodes[touched]], len(weight))
        cordon = float(weight[hit.any(axis=0)].sum())
        risk = min(cordon, reach) if cordon <= self._study.question.heaviest else reach
        return risk, traces.events[list(_witnesses(hit, weight))]

    def _by_notice(self, notice: NoticeExposure, source: int, enough: float) -> tuple[float, Ints]:
        """The weight reached before consumers are warned, and its witnesses. Past `enough` it may be too low."""
        which = None if self._exact else self._events.sample(source, _SAMPLED)
        unwarned, traces = notice.reached(source, enough, which)
        reached = notice.in_time(traces)
        nodes, columns = np.unique(traces.nodes[reached], return_inverse=True)
        hit = _hits(traces, reached, columns, len(nodes))
        witnesses = islice(_witnesses(hit, self._events.study.weight[nodes]), _MOST_WITNESSES)
        return unwarned, traces.events[list(witnesses)]


def _hits(traces: Traces, counted: Mask, places: Ints, size: int) -> Mask:
    """[event, place]: whether the event has a counted node there. `places` has one for each counted node."""
    events = len(traces.events)
    hit = np.zeros((events, size), bool)
    hit[traces.each(np.arange(events))[counted], places] = True
    return hit


def _witnesses(hit: Mask, weight: Floats) -> Iterator[int]:
    """A few events that between them hit every place with weight that any event hits, chosen greedily."""
    relevant = hit.any(axis=0) & (weight > 0)
    hit = hit[:, relevant]
    left = weight[relevant]
    while left.any():
        gain = hit @ left
        # The middle one of a run of equal events is the likeliest to stay a witness when the design shifts.
        best = np.flatnonzero(gain == gain.max())
        event = int(best[len(best) // 2])
        yield event
        left = np.where(hit[event], 0.0, left)
