"""All the events of a study, traced when asked for and never held together."""

import copy
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.machine import cores
from hydrocordon.basics.threads import in_threads
from hydrocordon.model.design import Observation
from hydrocordon.model.network import Flows
from hydrocordon.model.question import TIE
from hydrocordon.model.study import Study
from hydrocordon.spread.catalogue import EventCatalogue
from hydrocordon.spread.front import Arcs, FrontMemory, Goal, make_arcs, make_front_memory, trace_front
from hydrocordon.spread.halving import scan_starts
from hydrocordon.spread.reach import make_sweep, sweep_starts
from hydrocordon.spread.starts import NO_ZONE, Scan, ScanMemory, ScanRules, ZoneQuery, make_scan_memory
from hydrocordon.spread.traces import Traces
from hydrocordon.spread.water.event import follow_events, make_plumes
from hydrocordon.spread.water.follow import BARRIER, SENSOR, StopRule

Result = TypeVar("Result")
_REACH_BYTES = 1 << 28  # for remembering which nodes each source reaches
_SPARSE_STEP = 7_200  # seconds between the starts of a first, rough sweep for what a source reaches
_WORTH_THREADS = 2_000_000  # events x nodes; below this, starting threads costs more than they save
_MOST_TRACED = 2_000  # about as many of a source's events as are ever traced, for judging the size of a job
_ROOM = 1 << 20  # nodes that one compiled call may return, beyond two whole networks
_AFFORDABLE_STARTS = 100_000  # over all sources and loadings, for times on which no promise rests
_COARSEST = 300  # seconds: even those times are found this closely


class _Workspace(NamedTuple):
    """One thread's memory. Compiled code writes its results into the last three."""

    scan: ScanMemory
    front: FrontMemory
    nodes: Ints
    arrival: Floats
    seen: Floats


class Events(EventCatalogue):
    """Traces a study's events on demand, from any thread.

    With a start at every second they are too many to trace. `deciding` finds the few that stand for all.
    """

    def __init__(self, study: Study, flows: Sequence[Flows], observations: Sequence[Observation] = ()) -> None:
        super().__init__(study, flows, observations)
        self._arcs = [
            make_arcs(study.network, loading, pipework.stores)
            for loading, pipework in zip(flows, self.pipework, strict=True)
        ]
        self._local = threading.local()
        self._kept: dict[int, Ints] = {}
        self._reach_measures: dict[int, tuple[float, int]] = {}
        self._reach_bits: dict[int, NDArray[np.uint8]] = {}
        self._at_horizon = self.stop()._replace(limit=study.timing.horizon)

    def under(self, study: Study) -> "Events":
        """The same events, for a study that differs only in its sites or its budget."""
        other = copy.copy(self)
        other.study = study
        return other

    def within(self, nodes: Mask) -> "Events":
        """The same events, followed only through these nodes."""
        other = copy.copy(self)
        other.pipework = [pipework._replace(followed=nodes) for pipework in self.pipework]
        return other

    def map(self, work: Callable[[int], Result], sources: Iterable[int], stage: str) -> Iterator[Result]:
        """`work` for each source, in order, on every core if there is enough of it."""
        sources = [int(source) for source in sources]
        size = len(sources) * min(self.modelled, _MOST_TRACED) * self.study.network.nodes
        threads = cores() if size >= _WORTH_THREADS else 1
        return in_threads(work, sources, stage, threads=threads)

    def workspace(self) -> _Workspace:
        """The calling thread's own memory, which is allocated when it is first needed."""
        if not hasattr(self._local, "workspace"):
            network = self.study.network
            steps = max(len(flows.times) for flows in self.flows)
            room = 2 * network.nodes + _ROOM
            self._local.workspace = _Workspace(
                scan=make_scan_memory(make_plumes(network, steps, self.injection), self._starts),
                front=make_front_memory(network),
                nodes=np.empty(room, np.intp),
                arrival=np.empty(room),
                seen=np.empty(room),
            )
        return self._local.workspace

    # The events that stand for all

    def deciding(
        self,
        source: int,
        focus: ZoneQuery,
        enough: float = np.inf,
        timed: bool = False,
        notice_delay: float | None = None,
        promised: bool = True,
    ) -> Ints:
        """Events that between them show all that the source's events show of the focus. On a grid, all events.

        They touch every zone that any event touches, unless that adds up to `enough` weight first. They include a
        late one if any misses the deadline, and both sides of each change between alarm and no alarm. With
        `timed` they also include about the latest alarm, and about the closest race to the zones beyond. A
        `notice_delay` takes the place of the response, and then nothing is touched past the horizon. Unless something
        is `promised` for the source, starts are told apart only as closely as is cheap.
        """
        timing = self.study.timing
        if not timing.every_second:
            return self.sample(source, 0)
        # Nothing that is promised rests on these times, so they are found only as closely as is cheap.
        cheap_step = float(np.clip(self.modelled * len(self.study.sources) / _AFFORDABLE_STARTS, 1, _COARSEST))
        rules = ScanRules(
            first_start=0,
            last_start=self._starts - 1,
            finest=1 if promised else int(cheap_step),
            alarms=self.study.sensors_needed,
            response=float(timing.response if notice_delay is None else notice_delay),
            horizon=float(timing.horizon),
            deadline=float(timing.deadline),
            near=self.near_first(focus.sensors[source]),
            latest_within=cheap_step if timed else np.inf,
            lead_within=np.inf,
            enough=float(enough),
            longest=np.inf if notice_delay is None else float(timing.horizon),
        )
        known = np.zeros(len(focus.weight), bool)
        known[NO_ZONE] = True
        found = [self.observed(source), self._kept.get(source, np.zeros(0, int))]
        found += self._scan(source, focus, rules, known)
        if timed and focus.alarmed_zone.any():  # the zones beyond are known only after one whole scan
            found += self._scan(source, focus, rules._replace(latest_within=np.inf, lead_within=cheap_step), known)
        return self.injecting(source, np.unique(np.concatenate(found)))

    def _scan(self, source: int, focus: ZoneQuery, rules: ScanRules, known: Mask) -> list[Ints]:
        """The deciding events of each loading and each span of starts. The zones that they touch become `known`."""
        memory = self.workspace().scan
        found = []
        for loading, pipework in enumerate(self.pipework):
            for first, last in self._injecting_spans(source, loading).tolist():
                weight_left = rules.enough - focus.weight[known].sum()
                if weight_left > 0:
                    scan = Scan(
                        pipework=pipework,
                        injection=self.injection,
                        source=source,
                        focus=focus,
                        rules=rules._replace(first_start=first, last_start=last, enough=float(weight_left)),
                        known=known,
                    )
                    count = scan_starts(memory, scan)
                    found.append(loading * self._starts + memory.deciding[:count])
        return found

    def near_first(self, sensor_on_source: bool) -> float:
        """How soon after the deciding sensor another must alarm, to count as first too.

        Ruling out that two close sensors ever swap would take a trace for every few seconds.
        """
        if self.study.timing.every_second and not self.study.alarms_at_once(sensor_on_source):
            return TIE + self.study.timing.margin
        return TIE

    def keep(self, source: int, events: Ints) -> None:
        """With a sensor's limit, have these among the source's deciding events from now on.

        Such alarms are timed late, and by more for some events than for others. So one scan can prove an interval
        safe in which another meets an event that it cannot. Kept events make the two agree, on the cautious side.
        """
        if self.injection.limit:
            self._kept[source] = np.union1d(self._kept.get(source, events), events)

    @property
    def kept(self) -> int:
        """How many events `keep` holds, so that a caller can tell whether any were added."""
        return sum(len(events) for events in self._kept.values())

    # Tracing events in real water

    def stop(self, sensors: Mask | None = None, barrier: Mask | None = None) -> StopRule:
        """The rule that ends a trace once the response to these sensors' alarm is over, or at a barrier node."""
        marks = np.zeros(self.study.network.nodes, np.uint8)
        if sensors is not None:
            marks[sensors] |= SENSOR
        if barrier is not None:
            marks[barrier] |= BARRIER
        timing = self.study.timing
        return StopRule(marks=marks, alarms=self.study.sensors_needed, response=timing.response, limit=timing.followed)

    def trace(self, source: int, events: Ints, stop: StopRule | None = None) -> Traces:
        """Follow some of a source's events, given in rising order. Without a stop they run to the horizon."""
        if stop is None:
            stop = self._at_horizon
        parts: list[Traces] = []
        for loading in range(len(self.flows)):
            parts += self._follow(loading, source, events[events // self._starts == loading], stop)
        for event in events[events >= self.modelled].tolist():
            parts.append(self._observed_trace(source, event, stop.limit))
        return Traces.join(parts)

    def one(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """The nearest event to this, to the horizon: its nodes, their arrivals, and when sensors there would alarm."""
        traces = self.trace(source, np.array([self.number(source, start, scale, draw)]))
        return traces.nodes, traces.arrival, traces.seen

    def touched(self, traces: Traces, alarm: Floats) -> Mask:
        """What each event reaches up to its alarm and the response, or up to the horizon with no alarm."""
        timing = self.study.timing
        until = np.where(alarm < np.inf, alarm + timing.response, timing.horizon)
        return traces.arrival <= traces.each(until)

    def _follow(self, loading: int, source: int, events: Ints, stop: StopRule) -> Iterator[Traces]:
        """Modelled events of one loading, in batches of as many as the workspace holds."""
        workspace = self.workspace()
        starts = events % self._starts * self._start_step
        stop = stop._replace(response=float(stop.response), limit=float(stop.limit))  # an int would compile again
        while len(events):
            counts = np.empty(len(events), np.int64)
            done = follow_events(
                pipework=self.pipework[loading],
                plumes=workspace.scan.plumes,
                injection=self.injection,
                source=source,
                starts=starts,
                stop=stop,
                nodes=workspace.nodes,
                arrival=workspace.arrival,
                seen=workspace.seen,
                counts=counts,
            )
            used = counts[:done].sum()
            seen = workspace.seen[:used]
            yield Traces(
                events=events[:done],
                counts=counts[:done],
                nodes=workspace.nodes[:used].copy(),
                arrival=workspace.arrival[:used].copy(),
                seen=np.where(seen > self.study.timing.horizon, np.inf, seen),
            )
            events = events[done:]
            starts = starts[done:]

    def _observed_trace(self, source: int, event: int, until: float) -> Traces:
        """What EPANET showed of an observed event, up to so many seconds from its start."""
        observation = self._observation(source, event)
        horizon = self.study.timing.horizon
        nodes = np.array([self.study.network.node_index[node] for node in observation.nodes])
        arrival = np.array(observation.arrival)
        seen = np.array([np.inf if time is None or time > horizon else time for time in observation.seen])
        in_time = arrival <= until
        return Traces(
            events=np.array([event]),
            counts=in_time.sum(keepdims=True),
            nodes=nodes[in_time],
            arrival=arrival[in_time],
            seen=seen[in_time],
        )

    # What the front reaches with nothing shut

    def fronts(self, source: int, events: Ints) -> Traces:
        """As `trace` to the horizon, but by the front, which is several times quicker. Good only for estimates."""
        parts = []
        for event in events.tolist():
            loading, start = divmod(event, self._starts)
            parts.append(self._front(self._arcs[loading], source, start * self._start_step, self.study.timing.horizon))
        arrivals = np.concatenate([arrival for _, arrival in parts])
        return Traces(
            events=events,
            counts=np.array([len(nodes) for nodes, _ in parts]),
            nodes=np.concatenate([nodes for nodes, _ in parts]),
            arrival=arrivals,
            seen=arrivals,
        )

    def _front(self, arcs: Arcs, source: int, start: float, seconds: float) -> tuple[Ints, Floats]:
        """The nodes that one front reaches in so many seconds, and its arrivals there."""
        workspace = self.workspace()
        goal = Goal(wanted=np.zeros(self.study.network.nodes, bool), limit=float(seconds), grace=np.inf)
        found = trace_front(arcs, workspace.front, source, start, goal, workspace.nodes, workspace.arrival)
        return workspace.nodes[:found].copy(), workspace.arrival[:found].copy()

    def reach(self, source: int) -> Mask:
        """The nodes that any event of the source reaches within the horizon, by the front, if nothing is shut."""
        nodes = self.study.network.nodes
        if source in self._reach_bits:
            return np.unpackbits(self._reach_bits[source], count=nodes).view(bool)
        timing = self.study.timing
        workspace = self.workspace()
        unreached = np.ones(nodes, bool)
        # Sparse starts go first: the more is reached, the further the dense ones can skip.
        strides = (_SPARSE_STEP, 1) if timing.every_second else (1,)
        for stride in strides:
            starts = math.ceil(self._starts / stride)
            for arcs in self._arcs:
                sweep = make_sweep(unreached, timing.horizon, stride * self._start_step)
                sweep_starts(arcs, workspace.front, sweep, source, starts, workspace.nodes, workspace.arrival)
        reached = ~unreached
        for event in self.observed(source).tolist():
            reached[self._observed_trace(source, event, timing.horizon).nodes] = True
        if len(self._reach_bits) * nodes < 8 * _REACH_BYTES:
            self._reach_bits[source] = np.packbits(reached)
        return reached

    def ever_reached(self, source: int) -> Mask:
        """As `reach`, for as long as the flows go. A later start never arrives earlier, so the first covers all."""
        reached = np.zeros(self.study.network.nodes, bool)
        for arcs in self._arcs:
            nodes, _ = self._front(arcs, source, 0.0, arcs.times[-1])
            reached[nodes] = True
        for event in self.observed(source).tolist():
            reached[self._observed_trace(source, event, np.inf).nodes] = True
        return reached

    def reach_weight(self, source: int) -> float:
        """The weight of the consumers that the source reaches, which is its risk if it is left open."""
        weight, _ = self._measure_reach(source)
        return weight

    def reach_size(self, source: int) -> int:
        """How many nodes the source reaches."""
        _, size = self._measure_reach(source)
        return size

    def _measure_reach(self, source: int) -> tuple[float, int]:
        if source not in self._reach_measures:
            reach = self.reach(source)
            self._reach_measures[source] = float(self.study.weight[reach].sum()), int(reach.sum())
        return self._reach_measures[source]

    def upstream(self, nodes: Mask) -> Mask:
        """The nodes from which water can ever get to these."""
        heads = [arcs.head for arcs in self._arcs]
        tails = [np.repeat(np.arange(len(nodes)), np.diff(arcs.first)) for arcs in self._arcs]
        return reachable(nodes, np.concatenate(heads), np.concatenate(tails))
