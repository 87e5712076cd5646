"""The optimiser's own measure of a design on all events, and the events that a sample of them overlooked."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, mask_of
from hydrocordon.basics.graph import components
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.spread.events import Events
from hydrocordon.spread.notice import Notice
from hydrocordon.spread.starts import make_focus

_SAMPLED = 97  # events of a source; a prime, so that they fall at other times on each day
_MOST_WITNESSES = 12


@dataclass(frozen=True, eq=False)
class Scored:
    risk: float
    devices: Devices
    cost: float

    def beats(self, other: "Scored") -> bool:
        if abs(self.risk - other.risk) > SAME_RISK:
            return self.risk < other.risk
        return self.cost < other.cost


def rescore(
    events: Events, study: Study[Budget], devices: Devices, sources: Ints, estimate: Floats, exact: bool = True
) -> tuple[Floats, dict[int, Ints]]:
    """Each source's true risk, given an estimate from some of its events, which can only be too low.

    For each source that was underestimated, also the events that show it, those that show most first.
    Unless `exact`, whom an open source reaches before the notice is taken from a sample, which is much quicker.
    """
    network = study.network
    joined = ~(devices.valves | network.closed)
    piece = components(network.nodes, network.start[joined], network.end[joined])
    weight = np.asarray(np.bincount(piece, study.weight), float)
    weighty = np.where(weight[piece] > 0, piece, -1)
    focus = make_focus(devices.sensors, weighty, weighty, weight)
    notice = Notice(events, devices.sensors, study.question.notice) if study.question.notice < np.inf else None
    # A segment is entered only by a valve, so nothing matters but the ways to those and to the sensors.
    # With a limit, leaving the rest out rounds less than the assessment does.
    gates = mask_of(np.append(network.start[devices.valves], network.end[devices.valves]), network.nodes)
    to_gates = events if exact else events.within(events.upstream(gates | devices.sensors))
    estimates = dict(zip(sources.tolist(), estimate.tolist(), strict=True))

    def measure(source: int) -> tuple[float, Ints]:
        reach = events.reach_weight(source)
        # One touch of a segment this heavy leaves the source open, so tracing can end there. If that is past the
        # horizon, the alarm is known by then.
        stop = events.stop(devices.sensors, (weight >= reach)[piece])
        traces = to_gates.trace(source, to_gates.deciding(source, focus, enough=reach + SAME_RISK), stop)
        touched = events.touched(traces, traces.alarm(devices.sensors, study.redundancy))
        hit = np.zeros((len(traces.events), len(weight)), bool)
        hit[traces.each(np.arange(len(hit)))[touched], piece[traces.nodes[touched]]] = True
        cordon = float(weight[hit.any(axis=0)].sum())
        risk = min(cordon, reach) if cordon <= study.question.heaviest else reach
        witnesses = traces.events[list(_witnesses(hit, weight))]
        if notice is None or risk <= estimates[source]:
            return risk, witnesses
        warned, traces = notice.reached(source, risk + SAME_RISK, None if exact else events.sample(source, _SAMPLED))
        kept = notice.in_time(traces)
        nodes, column = np.unique(traces.nodes[kept], return_inverse=True)
        hit = np.zeros((len(traces.events), len(nodes)), bool)
        hit[traces.each(np.arange(len(hit)))[kept], column] = True
        others = traces.events[list(islice(_witnesses(hit, events.study.weight[nodes]), _MOST_WITNESSES))]
        return min(risk, warned), np.append(others, witnesses) if warned < risk else np.append(witnesses, others)

    risk, overlooked = estimate.copy(), {}
    doubtful = [
        at for at, source in enumerate(sources.tolist()) if estimate[at] < events.reach_weight(source) - SAME_RISK
    ]
    for at, (true, witnesses) in zip(doubtful, events.map(measure, sources[doubtful], ""), strict=True):
        if true > estimate[at] + 1e-9:
            overlooked[at] = witnesses
        risk[at] = true
    return risk, overlooked


def _witnesses(hit: np.ndarray, weight: Floats) -> Iterator[int]:
    """A few events that between them touch every segment with weight that any event touches."""
    relevant = hit.any(axis=0) & (weight > 0)
    hit, left = hit[:, relevant], weight[relevant]
    while left.any():
        gain = hit @ left
        # The middle one of a run of equal events is the likeliest to stay a witness when the design shifts.
        best = np.flatnonzero(gain == gain.max())
        yield (event := int(best[len(best) // 2]))
        left = np.where(hit[event], 0.0, left)
