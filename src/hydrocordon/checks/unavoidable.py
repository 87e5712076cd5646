"""What cannot be had at any price: the outcome when every permitted site is equipped."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.phrases import clock, count, duration
from hydrocordon.checks.segments import find_segments
from hydrocordon.model.design import Exposure, Undetectable
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus


@dataclass(frozen=True, eq=False)
class Unavoidable:
    consumers: Mask
    exposures: tuple[Exposure, ...]
    undetectable: tuple[Undetectable, ...]
    too_soon: tuple[str, ...]  # for each unavoidable consumer, why, and what would help
    too_late: tuple[str, ...]  # sources that no permitted site sees by --max-detection-time


@dataclass(frozen=True)
class _Loss:
    """One source's claim on one consumer."""

    source: int
    arrival: float
    alarm: float


def find_unavoidable(events: Events) -> Unavoidable:
    study, network = events.study, events.study.network
    permitted, alarms = study.sensors.permitted, study.redundancy
    segments = find_segments(network, study.valves.permitted)
    stop, samples = events.stop(permitted), int(np.clip(100_000 // len(study.sources), 24, 2016))
    # A consumer that is itself a source is lost to its own events, so no other source need be searched for it.
    doubtful = study.consumers & ~mask_of(study.sources, network.nodes)
    sealed_in = np.where(segments.total(doubtful)[segments.of] > 0, segments.of, -1)
    focus = make_focus(permitted, sealed_in, np.where(doubtful, np.arange(network.nodes), -1))

    def examine(source: int) -> tuple[Ints, Floats, Ints, Floats, Floats, Ints]:
        if study.alarms_at_once(permitted[source]) and not doubtful.any():
            which = np.append(0, events.observed(source))
        else:  # the deciding events find who is lost, and the sample how soon
            timed = study.timing.deadline < np.inf
            which = np.union1d(events.deciding(source, focus, timed=timed), events.sample(source, samples))
        traces = events.trace(source, which, stop)
        alarm = traces.alarm(permitted, alarms)
        alarm_time = traces.each(alarm)
        touched = events.touched(traces, alarm)
        hit = np.flatnonzero(touched & study.consumers[traces.nodes])
        hit = hit[np.argsort(traces.arrival[hit], kind="stable")]
        hit = hit[np.unique(traces.nodes[hit], return_index=True)[1]]
        # An undetectable event shuts nothing, so only what it really reaches is lost to it.
        cordon = np.unique(segments.of[traces.nodes[touched & np.isfinite(alarm_time)]])
        return which, alarm, traces.nodes[hit], traces.arrival[hit], alarm_time[hit], cordon

    losses: dict[int, _Loss] = {}
    claimed = np.full(segments.count, -1)
    undetectable: list[Undetectable] = []
    too_late = []
    found = events.map(examine, study.sources, "Finding what no design can protect")
    for source, (which, alarm, nodes, arrivals, alarm_times, cordon) in zip(study.sources.tolist(), found, strict=True):
        for node, arrival, alarm_time in zip(nodes.tolist(), arrivals.tolist(), alarm_times.tolist(), strict=True):
            if node not in losses or arrival < losses[node].arrival:
                losses[node] = _Loss(source, arrival, alarm_time)
        claimed[cordon[claimed[cordon] < 0]] = source
        if np.isinf(alarm).any():
            undetectable += _undetectable(events, source, events.runs(which, np.isinf(alarm)))
        if (late := np.isfinite(alarm) & (alarm > study.timing.deadline)).any():
            too_late.append(_too_late(events, source, which[late], alarm[late]))
    for node in np.flatnonzero(study.consumers & (claimed[segments.of] >= 0)).tolist():
        losses.setdefault(node, _Loss(int(claimed[segments.of[node]]), np.inf, 0.0))
    ordered = sorted(losses.items())
    return Unavoidable(
        consumers=mask_of(list(losses), network.nodes),
        exposures=tuple(
            Exposure(
                consumer=network.node_ids[node],
                source=network.node_ids[loss.source],
                arrival=loss.arrival if loss.arrival < np.inf else None,
            )
            for node, loss in ordered
        ),
        undetectable=tuple(undetectable),
        too_soon=tuple(_too_soon(events, node, loss) for node, loss in ordered if study.question.strict),
        too_late=tuple(too_late),
    )


def _undetectable(events: Events, source: int, runs: list[tuple[int, int]]) -> Iterator[Undetectable]:
    by_loading = defaultdict(list)
    for first, last in runs:
        start, loading = events.when(source, first)
        listed = [events.when(source, event)[0] for event in events.listed(first, last)]
        by_loading[loading.scale, loading.draw].append((listed, (start, events.when(source, last)[0])))
    for (scale, draw), found in by_loading.items():
        yield Undetectable(
            source=events.study.network.node_ids[source],
            demand_scale=scale,
            demand_draw=draw,
            starts=tuple(start for listed, _ in found for start in listed),
            spans=tuple(span for _, span in found if events.study.timing.every_second),
        )


def _too_soon(events: Events, node: int, loss: _Loss) -> str:
    study = events.study
    consumer, source = (study.network.node_ids[at] for at in (node, loss.source))
    if node == loss.source:
        return f"Consumer {consumer} is itself a source. Take it out of --vulnerable or --protect."
    if loss.arrival == np.inf:
        return (
            f"No permitted valve parts consumer {consumer} from what source {source} touches. "
            "Permit a valve between them, or drop --strict."
        )
    reaches = f"Source {source} reaches consumer {consumer} in {duration(loss.arrival)}"
    if loss.alarm == np.inf:
        return f"{reaches}, past too few permitted sensor sites. Permit more near {source}, or drop --strict."
    shut = loss.alarm + study.timing.response
    room = loss.arrival - loss.alarm - study.timing.margin
    cure = f"Saving it takes a --delay under {duration(room)}" if room > 0 else "Even no delay would not save it"
    return (
        f"{reaches}, but valves cannot be sure to be shut before {duration(shut)}: "
        f"{duration(shut - loss.arrival)} missing. {cure}; otherwise drop --strict or leave it out of --protect."
    )


def _too_late(events: Events, source: int, which: Ints, alarm: Floats) -> str:
    study = events.study
    start, _ = events.when(source, int(which[alarm.argmax()]))
    return (
        f"The event from source {study.network.node_ids[source]} at {clock(start)} takes {duration(alarm.max())} "
        f"to pass {count(study.redundancy, 'permitted sensor site')}: "
        f"{duration(alarm.max() - study.timing.deadline)} over --max-detection-time. Raise it, or permit nearer sites."
    )
