"""All the events of a study, traced when asked for and never held together."""

import copy
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.machine import cores
from hydrocordon.basics.threads import in_threads
from hydrocordon.model.design import Observation
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import Flows
from hydrocordon.model.question import TIE
from hydrocordon.model.study import Study
from hydrocordon.spread import front
from hydrocordon.spread.pulses import injecting_spans
from hydrocordon.spread.reach import make_sweep, mark_reach
from hydrocordon.spread.starts import ALARMED, Focus, Memory, Scan, Terms, make_memory, scan_starts
from hydrocordon.spread.stores import make_stores
from hydrocordon.spread.traces import Traces
from hydrocordon.spread.water.event import follow_events, injection_of, make_plumes
from hydrocordon.spread.water.follow import BARRIER, SENSOR, Stop
from hydrocordon.spread.water.pipework import make_pipework

Result = TypeVar("Result")
_REACH_BYTES = 1 << 28  # for remembering which nodes each source reaches
_LISTED_STEP, _SPARSE_STEP = 300, 7_200  # seconds
_WORTH_THREADS = 2_000_000  # events x nodes; below this, starting threads costs more than they save
_ROOM = 1 << 20  # nodes that one compiled call may return, beyond two whole networks


class _Workspace(NamedTuple):
    """One thread's memory."""

    scan: Memory
    front: front.Scratch
    nodes: Ints
    arrival: Floats
    seen: Floats


class Events:
    """A source's events are numbered loading by loading and start by start; those seen in EPANET follow.

    With a start at every second they are too many to trace. `deciding` finds the few that stand for all.
    """

    def __init__(self, study: Study, flows: Sequence[Flows], observations: Sequence[Observation] = ()) -> None:
        self.study, self.flows, self.observations = study, tuple(flows), tuple(observations)
        network, timing = study.network, study.timing
        self.injection = injection_of(study.dose)
        self.pipework = [make_pipework(network, loading, make_stores(network, loading)) for loading in flows]
        self._arcs = [front.make_arcs(network, its, at.stores) for its, at in zip(flows, self.pipework, strict=True)]
        self._starts, self._step, self._loadings = timing.starts, float(timing.start_step), timing.loadings
        self.modelled = len(flows) * self._starts
        self._observed: dict[int, list[Observation]] = defaultdict(list)
        for observation in observations:
            self._observed[network.node_index[observation.source]].append(observation)
        self._local = threading.local()
        self._kept: dict[int, Ints] = {}
        self._reach: dict[int, tuple[float, int]] = {}
        self._reached: dict[int, NDArray[np.uint8]] = {}
        self._never = self.stop()._replace(limit=timing.horizon)

    def observed(self, source: int) -> Ints:
        return self.modelled + np.arange(len(self._observed.get(source, ())))

    def when(self, source: int, event: int) -> tuple[float, Loading]:
        """An event's start and loading."""
        if event >= self.modelled:
            seen = self._observed[source][event - self.modelled]
            return seen.start, Loading(seen.demand_scale, 0.0, seen.demand_draw)
        loading, start = divmod(event, self._starts)
        return start * self._step, self._loadings[loading]

    def number(self, source: int, start: float, scale: float, draw: int) -> int:
        """The event with this start and loading, or the nearest that there is."""
        for at, seen in enumerate(self._observed.get(source, ())):
            if (seen.start, seen.demand_scale, seen.demand_draw) == (start, scale, draw):
                return self.modelled + at
        misfits = [(abs(loading.scale - scale), loading.draw != draw) for loading in self._loadings]
        return misfits.index(min(misfits)) * self._starts + min(round(start / self._step), self._starts - 1)

    def spaced(self, count: int) -> Ints:
        """Up to `count` events, spread evenly over loadings and starts."""
        return np.unique(np.arange(count) * self.modelled // count)

    def slivers(self, events: Ints) -> Ints:
        """For each event, the next in which a change of flows parts one second of the injection from the rest.

        With a sensor's limit these are often the hardest to see. Otherwise the events are returned as they are.
        """
        if not self.injection.limit or not self.study.timing.every_second:
            return events
        found = []
        for loading, flows in enumerate(self.flows):
            starts = np.append(flows.times - 1, flows.times - self.injection.seconds + 1)
            found.append(loading * self._starts + starts[(starts >= 0) & (starts < self._starts)].astype(int))
        slivers = np.unique(np.concatenate([*found, [self.modelled - 1]]))
        return slivers[np.searchsorted(slivers, events)]

    def sample(self, source: int, count: int) -> Ints:
        """All the events of a grid, and otherwise about `count`. Good for estimates, never for a proof."""
        spaced = self.spaced(count) if self.study.timing.every_second else np.arange(self.modelled)
        return self.injecting(source, np.append(spaced, self.observed(source)))

    def injecting(self, source: int, events: Ints) -> Ints:
        """Without the pulses during which no water leaves the source. If none is left, the first that has water."""
        if self.injection.seconds == np.inf:
            return events
        spans = [at * self._starts + self._injecting_spans(source, at) for at in range(len(self.flows))]
        firsts, lasts = np.concatenate(spans).T
        is_inside = np.searchsorted(firsts, events, side="right") > np.searchsorted(lasts, events)
        kept = is_inside | (events >= self.modelled)
        if kept.any():
            return events[kept]
        return firsts[:1] if len(firsts) else np.zeros(1, int)

    def _injecting_spans(self, source: int, loading: int) -> Ints:
        return injecting_spans(self.pipework[loading], source, self.injection.seconds, self.study.timing)

    def keep(self, source: int, events: Ints) -> None:
        """With a sensor's limit, have these among the source's deciding events from now on.

        Such alarms are timed late, and by more for some events than for others. So one scan can prove an interval
        safe in which another meets an event that it cannot. Kept events make the two agree, on the cautious side.
        """
        if self.injection.limit:
            self._kept[source] = np.union1d(self._kept.get(source, events), events)

    @property
    def kept(self) -> int:
        return sum(map(len, self._kept.values()))

    def deciding(
        self,
        source: int,
        focus: Focus,
        enough: float = np.inf,
        timed: bool = False,
        notice: float | None = None,
        promised: bool = True,
    ) -> Ints:
        """Events that between them show all that the source's events show of the focus. On a grid, all events.

        They touch every zone that any event touches, unless that adds up to `enough` weight first. They include a
        late one if any misses the deadline, and both sides of each change between alarm and no alarm. With
        `timed` they also include about the latest alarm, and about the closest race to the zones beyond. A `notice`
        takes the place of the response, and then nothing is touched past the horizon. Unless something is `promised`
        for the source, starts are told apart only as closely as is cheap.
        """
        study, timing = self.study, self.study.timing
        if not timing.every_second:
            return self.sample(source, 0)
        # Nothing that is promised rests on these times, so they are found only as closely as is cheap.
        cheap = float(np.clip(self.modelled * len(study.sources) / 100_000, 1, 300))
        terms = Terms(
            first_start=0,
            last_start=self._starts - 1,
            finest=1 if promised else int(cheap),
            alarms=study.redundancy,
            response=float(timing.response if notice is None else notice),
            horizon=float(timing.horizon),
            deadline=float(timing.deadline),
            near=self.near_first(focus.sensors[source]),
            latest_within=cheap if timed else np.inf,
            lead_within=np.inf,
            enough=float(enough),
            longest=np.inf if notice is None else float(timing.horizon),
        )
        passes = [terms]
        if timed and focus.zone[ALARMED].any():  # the zones beyond are known only after one whole scan
            passes.append(terms._replace(latest_within=np.inf, lead_within=cheap))
        memory, known = self.workspace().scan, np.zeros(len(focus.weight), bool)
        known[0] = True
        found = [self.observed(source), self._kept.get(source, np.zeros(0, int))]
        for its_terms, (loading, pipework) in product(passes, enumerate(self.pipework)):
            for first, last in self._injecting_spans(source, loading).tolist():
                if (left := enough - focus.weight[known].sum()) > 0:
                    part = its_terms._replace(first_start=first, last_start=last, enough=float(left))
                    count = scan_starts(memory, Scan(pipework, self.injection, source, focus, part, known))
                    found.append(loading * self._starts + memory.deciding[:count])
        return self.injecting(source, np.unique(np.concatenate(found)))

    def near_first(self, sensor_on_source: bool) -> float:
        """A sensor this soon after the deciding one counts as first too.

        Ruling out that two close sensors ever swap would take a trace for every few seconds.
        """
        at_once = self.study.alarms_at_once(sensor_on_source)
        return TIE + self.study.timing.margin * (self.study.timing.every_second and not at_once)

    def runs(self, deciding: Ints, chosen: Mask) -> list[tuple[int, int]]:
        """The first and last event of each run, within one loading, of deciding events that are chosen."""
        group = np.where(deciding < self.modelled, deciding // self._starts, deciding)
        joined = np.append(chosen[:-1] & chosen[1:] & (group[:-1] == group[1:]), False)
        firsts, lasts = deciding[chosen & ~np.roll(joined, 1)], deciding[chosen & ~joined]
        return list(zip(firsts.tolist(), lasts.tolist(), strict=True))

    def listed(self, first: int, last: int) -> range:
        """The events of a run that are listed and counted: on a grid all, and otherwise one every five minutes."""
        return range(first, last + 1, _LISTED_STEP if self.study.timing.every_second else 1)

    def stop(self, sensors: Mask | None = None, barrier: Mask | None = None) -> Stop:
        marks = np.zeros(self.study.network.nodes, np.uint8)
        for nodes, bit in ((sensors, SENSOR), (barrier, BARRIER)):
            if nodes is not None:
                marks[nodes] |= bit
        return Stop(marks, self.study.redundancy, self.study.timing.response, self.study.timing.followed)

    def trace(self, source: int, events: Ints, stop: Stop | None = None) -> Traces:
        """Some of a source's events, given in rising order. Without a stop, to the horizon."""
        parts, stop = list[Traces](), stop or self._never
        for loading in range(len(self.flows)):
            mine = events[events // self._starts == loading]
            parts += self._follow(loading, source, mine, mine % self._starts * self._step, stop)
        parts += [self._recorded(source, event, stop.limit) for event in events[events >= self.modelled].tolist()]
        return Traces.join(parts)

    def fronts(self, source: int, events: Ints) -> Traces:
        """As `trace` to the horizon, but by the front, which is several times quicker. Good only for estimates."""
        _, scratch, nodes, arrival, _ = self.workspace()
        goal = front.Goal(np.zeros(self.study.network.nodes, bool), float(self.study.timing.horizon), np.inf)
        parts = []
        for event in events.tolist():
            loading, start = divmod(event, self._starts)
            found = front.trace_front(self._arcs[loading], scratch, source, start * self._step, goal, nodes, arrival)
            parts.append((nodes[:found].copy(), arrival[:found].copy()))
        reached, times = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Traces(events, np.array([len(part[0]) for part in parts]), reached, times, times)

    def one(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """The nearest event to this, to the horizon: its nodes, their arrivals, and when sensors there would alarm."""
        return next(iter(self.trace(source, np.array([self.number(source, start, scale, draw)]))))

    def touched(self, traces: Traces, alarm: Floats) -> Mask:
        """What each event reaches up to its alarm and the response, or up to the horizon with no alarm."""
        timing = self.study.timing
        return traces.arrival <= traces.each(np.where(alarm < np.inf, alarm + timing.response, timing.horizon))

    def workspace(self) -> _Workspace:
        if not hasattr(self._local, "workspace"):
            network, steps = self.study.network, max(len(flows.times) for flows in self.flows)
            room = 2 * network.nodes + _ROOM
            self._local.workspace = _Workspace(
                scan=make_memory(make_plumes(network, steps, self.injection), self._starts),
                front=front.make_scratch(network),
                nodes=np.empty(room, np.intp),
                arrival=np.empty(room),
                seen=np.empty(room),
            )
        return self._local.workspace

    def _follow(self, loading: int, source: int, events: Ints, starts: Floats, stop: Stop) -> Iterator[Traces]:
        memory, _, nodes, arrival, seen = self.workspace()
        stop = stop._replace(response=float(stop.response), limit=float(stop.limit))
        while len(events):
            counts = np.empty(len(events), np.int64)
            water = self.pipework[loading], memory.plumes, self.injection
            done = follow_events(*water, source, starts, stop, nodes, arrival, seen, counts)
            used = counts[:done].sum()
            in_horizon = np.where(seen[:used] > self.study.timing.horizon, np.inf, seen[:used])
            yield Traces(events[:done], counts[:done], nodes[:used].copy(), arrival[:used].copy(), in_horizon)
            events, starts = events[done:], starts[done:]

    def _recorded(self, source: int, event: int, limit: float) -> Traces:
        observation = self._observed[source][event - self.modelled]
        nodes = np.array([self.study.network.node_index[node] for node in observation.nodes])
        arrival, horizon = np.array(observation.arrival), self.study.timing.horizon
        seen = np.array([np.inf if time is None or time > horizon else time for time in observation.seen])
        kept = arrival <= limit
        return Traces(np.array([event]), kept.sum(keepdims=True), nodes[kept], arrival[kept], seen[kept])

    def reach(self, source: int) -> Mask:
        """The nodes that any event of the source reaches within the horizon, by the front, if nothing is shut."""
        if source in self._reached:
            return np.unpackbits(self._reached[source], count=self.study.network.nodes).view(bool)
        _, scratch, nodes, arrival, _ = self.workspace()
        marks, horizon = np.ones(self.study.network.nodes, bool), self.study.timing.horizon
        # Sparse starts go first: the more is marked, the further the dense ones can skip.
        for stride in (_SPARSE_STEP, 1) if self.study.timing.every_second else (1,):
            step, starts = stride * self._step, -(-self._starts // stride)
            for arcs in self._arcs:
                mark_reach(arcs, scratch, make_sweep(marks, horizon, step), source, starts, nodes, arrival)
        for event in self.observed(source).tolist():
            marks[self._recorded(source, event, horizon).nodes] = False
        if len(self._reached) * len(marks) < 8 * _REACH_BYTES:
            self._reached[source] = np.packbits(~marks)
        return ~marks

    def ever_reached(self, source: int) -> Mask:
        """As `reach`, for as long as the flows go. A later start never arrives earlier, so the first covers all."""
        reached = np.zeros(self.study.network.nodes, bool)
        _, scratch, nodes, arrival, _ = self.workspace()
        for arcs in self._arcs:
            goal = front.Goal(wanted=reached, limit=float(arcs.times[-1]), grace=np.inf)
            reached[nodes[: front.trace_front(arcs, scratch, source, 0.0, goal, nodes, arrival)]] = True
        for event in self.observed(source).tolist():
            reached[self._recorded(source, event, np.inf).nodes] = True
        return reached

    def reach_weight(self, source: int) -> float:
        return self._measure_reach(source)[0]

    def reach_size(self, source: int) -> int:
        return self._measure_reach(source)[1]

    def _measure_reach(self, source: int) -> tuple[float, int]:
        if source not in self._reach:
            reach = self.reach(source)
            self._reach[source] = float(self.study.weight[reach].sum()), int(reach.sum())
        return self._reach[source]

    def upstream(self, nodes: Mask) -> Mask:
        """The nodes from which water can ever get to these."""
        tails = [np.repeat(np.arange(len(nodes)), np.diff(arcs.first)) for arcs in self._arcs]
        return reachable(nodes, np.concatenate([arcs.head for arcs in self._arcs]), np.concatenate(tails))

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
        size = len(sources) * min(self.modelled, 2_000) * self.study.network.nodes
        return in_threads(work, sources, stage, threads=cores() if size >= _WORTH_THREADS else 1)
