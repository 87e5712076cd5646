"""What cannot be had at any price: the outcome when every permitted site is equipped."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.basics.phrases import clock, count, duration
from hydrocordon.checks.segments import Segments, find_segments
from hydrocordon.model.design import Exposure, Undetectable
from hydrocordon.model.network import Network
from hydrocordon.model.study import Study
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_zone_query

# The sample only tells how soon a consumer is reached, so it can be thin where the sources are many.
_SAMPLED_IN_ALL = 100_000  # events, shared among the sources
_LEAST_SAMPLED = 24  # events of each source
_MOST_SAMPLED = 2016  # one every five minutes of a week


@dataclass(frozen=True, eq=False, kw_only=True)
class Unavoidable:
    """The consumers that no design can protect, and the events that no design can see, or see in time."""

    consumers: Mask
    single_barrier: Mask  # where two barriers are asked for: the other consumers for whom only one fits
    exposures: tuple[Exposure, ...]
    undetectable: tuple[Undetectable, ...]
    too_soon: tuple[str, ...]  # with --strict: for each unavoidable consumer, why, and what would help
    too_late: tuple[str, ...]  # sources that no permitted site sees by --max-detection-time


@dataclass(frozen=True)
class _Cause:
    """Why a consumer is unavoidable: the event that touches it soonest."""

    source: int
    arrival: float  # infinity if it is not touched, but no permitted valve parts it from what is
    alarm: float


@dataclass(frozen=True, eq=False, kw_only=True)
class _BestCase:
    """What one source does with every permitted site equipped."""

    events: Ints  # those that were traced
    alarm: Floats  # by event
    cordon: Ints
    consumers: Ints  # those that it touches
    arrival: Floats  # by consumer: the soonest that it is reached
    consumer_alarm: Floats  # by consumer: the alarm of the event that reaches it then


def find_unavoidable(events: Events) -> Unavoidable:
    """Follow every source with every permitted site equipped, and report what even that cannot prevent."""
    study = events.study
    network = study.network
    segments = find_segments(network, study.valves.permitted)
    causes: dict[int, _Cause] = {}  # by consumer
    first_to_touch = np.full(segments.count, -1)  # by segment: a source whose cordon holds it, or -1
    undetectable: list[Undetectable] = []
    too_late = []

    cases = events.map(_BestCaseTracer(events, segments).trace, study.sources, "Finding what no design can protect")
    for source, case in zip(study.sources.tolist(), cases, strict=True):
        touches = zip(case.consumers.tolist(), case.arrival.tolist(), case.consumer_alarm.tolist(), strict=True)
        for consumer, arrival, alarm in touches:
            if consumer not in causes or arrival < causes[consumer].arrival:
                causes[consumer] = _Cause(source, arrival, alarm)
        new_segments = case.cordon[first_to_touch[case.cordon] < 0]
        first_to_touch[new_segments] = source

        undetected = np.isinf(case.alarm)
        if undetected.any():
            undetectable += _undetectable(events, source, events.runs(case.events, undetected))
        late = ~undetected & (case.alarm > study.timing.deadline)
        if late.any():
            too_late.append(_too_late(events, source, case.events[late], case.alarm[late]))

    sealed_in_with = first_to_touch[segments.of]
    for consumer in np.flatnonzero(study.consumers & (sealed_in_with >= 0)).tolist():
        causes.setdefault(consumer, _Cause(int(sealed_in_with[consumer]), arrival=np.inf, alarm=0.0))

    consumers = sorted(causes)
    unavoidable = mask_of(consumers, network.nodes)
    single_barrier = np.zeros(network.nodes, bool)
    if study.barriers > 1:
        beside_a_cordon = segments.nodes(segments.widened(np.flatnonzero(first_to_touch >= 0)))
        single_barrier = study.consumers & beside_a_cordon & ~unavoidable
    too_soon = []
    if study.question.strict:
        too_soon = [_too_soon(study, consumer, causes[consumer]) for consumer in consumers]
    return Unavoidable(
        consumers=unavoidable,
        single_barrier=single_barrier,
        exposures=tuple(_exposure(network, consumer, causes[consumer]) for consumer in consumers),
        undetectable=tuple(undetectable),
        too_soon=tuple(too_soon),
        too_late=tuple(too_late),
    )


class _BestCaseTracer:
    """Traces one source at a time, with every permitted site equipped."""

    def __init__(self, events: Events, segments: Segments) -> None:
        study = events.study
        self._events = events
        self._segments = segments
        self._sensors = study.sensors.permitted
        self._stop = events.stop(self._sensors)
        self._samples = int(np.clip(_SAMPLED_IN_ALL // len(study.sources), _LEAST_SAMPLED, _MOST_SAMPLED))

        # A consumer that is itself a source is lost to its own events, so no other source need be searched for it.
        in_doubt = study.consumers & ~mask_of(study.sources, study.network.nodes)
        self._any_in_doubt = bool(in_doubt.any())
        segment_in_doubt = segments.total(in_doubt) > 0
        if study.barriers > 1:  # a touch beside a consumer leaves it a single barrier
            segment_in_doubt[segments.widened(np.flatnonzero(segment_in_doubt))] = True
        zones_with_alarm = np.where(segment_in_doubt[segments.of], segments.of, -1)
        zones_without_alarm = np.where(in_doubt, np.arange(study.network.nodes), -1)
        self._focus = make_zone_query(self._sensors, zones_with_alarm, zones_without_alarm)

    def trace(self, source: int) -> _BestCase:
        """Find the source's alarms, its cordon, and how soon it touches each consumer."""
        events = self._events
        chosen = self._events_to_trace(source)
        traces = events.trace(source, chosen, self._stop)
        alarm = traces.alarm(self._sensors, events.study.sensors_needed)
        alarm_of_each = traces.each(alarm)
        touched = events.touched(traces, alarm)

        hits = np.flatnonzero(touched & events.study.consumers[traces.nodes])
        hits = hits[np.argsort(traces.arrival[hits], kind="stable")]
        _, first_of_each = np.unique(traces.nodes[hits], return_index=True)
        soonest = hits[first_of_each]
        # An undetectable event shuts nothing, so only what it really reaches is lost to it.
        cordon = self._segments.holding(traces.nodes[touched & np.isfinite(alarm_of_each)])
        return _BestCase(
            events=chosen,
            alarm=alarm,
            cordon=cordon,
            consumers=traces.nodes[soonest],
            arrival=traces.arrival[soonest],
            consumer_alarm=alarm_of_each[soonest],
        )

    def _events_to_trace(self, source: int) -> Ints:
        events = self._events
        if events.study.alarms_at_once(self._sensors[source]) and not self._any_in_doubt:
            return np.append(0, events.observed(source))
        # The deciding events find who is lost, and the sample how soon.
        deciding = events.deciding(source, self._focus, timed=events.study.timing.deadline < np.inf)
        return np.union1d(deciding, events.sample(source, self._samples))


def _exposure(network: Network, consumer: int, cause: _Cause) -> Exposure:
    return Exposure(
        consumer=network.node_ids[consumer],
        source=network.node_ids[cause.source],
        arrival=cause.arrival if cause.arrival < np.inf else None,
    )


def _undetectable(events: Events, source: int, runs: list[tuple[int, int]]) -> Iterator[Undetectable]:
    """One record for each loading, from the first and last event of each run that raises no alarm."""
    starts: dict[tuple[float, int], list[float]] = defaultdict(list)
    spans: dict[tuple[float, int], list[tuple[float, float]]] = defaultdict(list)
    for first, last in runs:
        first_start, loading = events.when(source, first)
        last_start, _ = events.when(source, last)
        for event in events.listed(first, last):
            start, _ = events.when(source, event)
            starts[loading.scale, loading.draw].append(start)
        if events.study.timing.every_second:
            spans[loading.scale, loading.draw].append((first_start, last_start))
    for scale, draw in starts:
        yield Undetectable(
            source=events.study.network.node_ids[source],
            demand_scale=scale,
            demand_draw=draw,
            starts=tuple(starts[scale, draw]),
            spans=tuple(spans[scale, draw]),
        )


def _too_soon(study: Study, node: int, cause: _Cause) -> str:
    """Say why the consumer at this node is unavoidable, and what would help."""
    consumer = study.network.node_ids[node]
    source = study.network.node_ids[cause.source]
    if node == cause.source:
        return f"Consumer {consumer} is itself an entry point. Take it out of --vulnerable or --protect."
    if cause.arrival == np.inf:
        return (
            f"No permitted valve parts consumer {consumer} from what an event at {source} touches. "
            "Permit a valve between them, or drop --strict."
        )
    reaches = f"An event at {source} reaches consumer {consumer} in {duration(cause.arrival)}"
    if cause.alarm == np.inf:
        return f"{reaches}, past too few permitted sensor sites. Permit more near {source}, or drop --strict."
    shut = cause.alarm + study.timing.response
    longest_delay = cause.arrival - cause.alarm - study.timing.margin
    if longest_delay > 0:
        cure = f"Saving it takes a --delay under {duration(longest_delay)}"
    else:
        cure = "Even no delay would not save it"
    return (
        f"{reaches}, but valves cannot be sure to be shut before {duration(shut)}: "
        f"{duration(shut - cause.arrival)} missing. {cure}; otherwise drop --strict or leave it out of --protect."
    )


def _too_late(events: Events, source: int, late: Ints, alarm: Floats) -> str:
    """Say by how much the slowest of these events misses the deadline."""
    study = events.study
    start, _ = events.when(source, int(late[alarm.argmax()]))
    return (
        f"The event from {study.network.node_ids[source]} at {clock(start)} takes {duration(alarm.max())} "
        f"to pass {count(study.sensors_needed, 'permitted sensor site')}: "
        f"{duration(alarm.max() - study.timing.deadline)} over --max-detection-time. Raise it, or permit nearer sites."
    )
