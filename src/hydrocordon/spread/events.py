"""All the events of a study, traced when asked for and never held together."""

import copy
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.machine import cores
from hydrocordon.basics.progress import tell
from hydrocordon.model.design import Observation
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import Flows
from hydrocordon.model.question import TIE
from hydrocordon.model.study import Study
from hydrocordon.spread import front
from hydrocordon.spread.front import Stop
from hydrocordon.spread.reach import make_sweep, mark_reach, unreached
from hydrocordon.spread.starts import ALARMED, Focus, Memory, Terms, make_memory, scan_starts
from hydrocordon.spread.traces import Traces

Result = TypeVar("Result")
_REACH_BYTES = 1 << 28  # for remembering which nodes each source reaches
_LISTED_STEP, _SPARSE_STEP = 300, 7_200  # seconds
_WORTH_THREADS = 2_000_000  # events x nodes; below this, starting threads costs more than they save
_ROOM = 1 << 20  # nodes that one call of the front may return, beyond two whole networks


class Events:
    """A source's events are numbered loading by loading and start by start; those seen in EPANET follow.

    With a start at every second they are too many to trace. `deciding` finds the few that stand for all.
    """

    def __init__(
        self,
        study: Study,
        flows: Sequence[Flows],
        observations: Sequence[Observation] = (),
        within: Mask | None = None,
    ) -> None:
        self.study, self.flows, self.observations = study, tuple(flows), tuple(observations)
        network, timing = study.network, study.timing
        self.arcs = [front.make_arcs(network, loading, within) for loading in flows]
        self._starts, self._step, self._loadings = timing.starts, float(timing.start_step), timing.loadings
        self.modelled = len(self.arcs) * self._starts
        self._observed: dict[int, list[Observation]] = defaultdict(list)
        for observation in observations:
            self._observed[network.node_index[observation.source]].append(observation)
        self._local = threading.local()
        self._mains: list[Any] = []
        if study.dose:
            from hydrocordon.spread.transport.alarm_times import make_mains

            self._mains = [make_mains(network, loading, study.dose) for loading in flows]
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

    def sample(self, source: int, count: int) -> Ints:
        """All the events of a grid, and otherwise about `count`. Good for estimates, never for a proof."""
        spaced = self.spaced(count) if self.study.timing.every_second else np.arange(self.modelled)
        return np.append(spaced, self.observed(source))

    def deciding(
        self, source: int, focus: Focus, enough: float = np.inf, timed: bool = False, notice: float | None = None
    ) -> Ints:
        """Events that between them show all that the source's events show of the focus. On a grid, all events.

        They touch every zone that any event touches, unless that adds up to `enough` weight first. They include a
        late one if any misses the deadline, and both sides of each change between alarm and no alarm. With
        `timed` they also include about the latest alarm, and about the closest race to the zones beyond. A `notice`
        takes the place of the response, and then nothing is touched past the horizon.
        """
        study = self.study
        if not study.timing.every_second:
            return self.sample(source, 0)
        # Nothing that is promised rests on these times, so they are found only as closely as is cheap.
        within = float(np.clip(self.modelled * len(study.sources) / 100_000, 1, 300)) if timed else np.inf
        terms = Terms(
            self._starts - 1, study.redundancy, float(study.timing.response), float(study.timing.horizon),
            float(study.timing.deadline), self.near_first(focus.sensors[source]), within, np.inf, float(enough), np.inf,
        )  # fmt: skip
        if notice is not None:
            terms = terms._replace(response=float(notice), longest=terms.horizon)
        scans = [terms]
        if timed and focus.zone[ALARMED].any():  # the zones beyond are known only after one whole scan
            scans.append(terms._replace(latest_within=np.inf, lead_within=within))
        memory, known, found = self._memory(), np.zeros(len(focus.weight), bool), [self.observed(source)]
        known[0] = True
        for scan in scans:
            for loading, arcs in enumerate(self.arcs):
                if (left := enough - focus.weight[known].sum()) > 0:
                    count = scan_starts(arcs, memory, focus, scan._replace(enough=float(left)), source, known)
                    found.append(loading * self._starts + memory.deciding[:count])
        return np.unique(np.concatenate(found))

    def near_first(self, sensor_on_source: bool) -> float:
        """A sensor this soon after the deciding one counts as first too.

        Ruling out that two close sensors ever swap would take a trace for every few seconds.
        """
        at_once = sensor_on_source and self.study.redundancy == 1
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
        for nodes, bit in ((sensors, front.SENSOR), (barrier, front.BARRIER)):
            if nodes is not None:
                marks[nodes] |= bit
        return Stop(marks, self.study.redundancy, self.study.timing.response, self.study.timing.followed)

    def trace(self, source: int, events: Ints, stop: Stop | None = None) -> Traces:
        """Some of a source's events, given in rising order. Without a stop, to the horizon."""
        parts, stop = list[Traces](), stop or self._never
        for loading in range(len(self.arcs)):
            mine = events[events // self._starts == loading]
            follow = self._follow_diluted if self._mains else self._follow
            parts += follow(loading, source, mine, mine % self._starts * self._step, stop)
        parts += [self._recorded(source, event, stop.limit) for event in events[events >= self.modelled].tolist()]
        return Traces.join(parts)

    def one(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """The nearest event to this, to the horizon: its nodes, their arrivals, and when sensors there would alarm."""
        return next(iter(self.trace(source, np.array([self.number(source, start, scale, draw)]))))

    def doubted(self, source: int, events: Ints, stop: Stop) -> int | None:
        """One of these events whose alarm may rest on a junction that has been flushed, or on an unmixed store."""
        from hydrocordon.spread.flushing import first_doubted, make_trail, make_ways

        if not hasattr(self._local, "trail"):
            self._local.trail = make_ways(self.study.network), make_trail(self.study.network)
        (scratch, nodes, arrival), (ways, trail) = self._memory()[:3], self._local.trail
        stop = stop._replace(response=float(self.study.timing.delay), limit=float(stop.limit))
        for loading, arcs in enumerate(self.arcs):
            mine = events[events // self._starts == loading]
            starts = mine % self._starts * self._step
            if (at := first_doubted(arcs, scratch, ways, trail, source, starts, stop, nodes, arrival)) >= 0:
                return int(mine[at])
        return None

    def touched(self, traces: Traces, alarm: Floats) -> Mask:
        """What each event reaches up to its alarm and the response, or up to the horizon with no alarm."""
        timing = self.study.timing
        return traces.arrival <= traces.each(np.where(alarm < np.inf, alarm + timing.response, timing.horizon))

    def _memory(self) -> Memory:
        if not hasattr(self._local, "memory"):
            room, scratch = 2 * self.study.network.nodes + _ROOM, front.make_scratch(self.study.network)
            self._local.memory = make_memory(scratch, np.empty(room, np.intp), np.empty(room), self._starts)
        return self._local.memory

    def _follow(self, loading: int, source: int, events: Ints, starts: Floats, stop: Stop) -> Iterator[Traces]:
        arcs, (scratch, nodes, arrival) = self.arcs[loading], self._memory()[:3]
        while len(events):
            counts, sources = np.empty(len(events), np.int64), np.full(len(events), source, np.int64)
            done = front.trace_events(
                arcs, scratch, sources, starts, float(stop.limit), stop.marks, stop.alarms,
                float(stop.response), nodes, arrival, counts,
            )  # fmt: skip
            used = counts[:done].sum()
            times = arrival[:used].copy()
            overtime = stop.limit > self.study.timing.horizon and times.max() > self.study.timing.horizon
            seen = np.where(times > self.study.timing.horizon, np.inf, times) if overtime else times
            yield Traces(events[:done], counts[:done], nodes[:used].copy(), times, seen)
            events, starts = events[done:], starts[done:]

    def _follow_diluted(self, loading: int, source: int, events: Ints, starts: Floats, stop: Stop) -> Iterator[Traces]:
        from hydrocordon.spread.transport.alarm_times import make_water, trace_diluted

        (scratch, nodes, arrival), horizon = self._memory()[:3], float(self.study.timing.horizon)
        if not hasattr(self._local, "water"):
            self._local.water, self._local.seen = make_water(self.study.network), np.empty(len(nodes))
        memory = self.arcs[loading], scratch, self._mains[loading], self._local.water
        stop = stop._replace(response=float(stop.response), limit=float(stop.limit))
        while len(events):
            counts, seen = np.empty(len(events), np.int64), self._local.seen
            done = trace_diluted(*memory, source, starts, stop, horizon, (nodes, arrival, seen, counts))
            used = counts[:done].sum()
            seen = np.where(seen[:used] > horizon, np.inf, seen[:used])
            yield Traces(events[:done], counts[:done], nodes[:used].copy(), arrival[:used].copy(), seen)
            events, starts = events[done:], starts[done:]

    def _recorded(self, source: int, event: int, limit: float) -> Traces:
        observation = self._observed[source][event - self.modelled]
        nodes = np.array([self.study.network.node_index[node] for node in observation.nodes])
        arrival, horizon = np.array(observation.arrival), self.study.timing.horizon
        seen = np.array([np.inf if time is None or time > horizon else time for time in observation.seen])
        kept = arrival <= limit
        return Traces(np.array([event]), kept.sum(keepdims=True), nodes[kept], arrival[kept], seen[kept])

    def reach(self, source: int) -> Mask:
        """The nodes that any event of the source reaches within the horizon, if nothing is shut."""
        if source in self._reached:
            return np.unpackbits(self._reached[source], count=self.study.network.nodes).view(bool)
        scratch, nodes, arrival = self._memory()[:3]
        marks, horizon = unreached(self.study.network.nodes), self.study.timing.horizon
        # Sparse starts go first: the more is marked, the further the dense ones can skip.
        for stride in (_SPARSE_STEP, 1) if self.study.timing.every_second else (1,):
            step, starts = stride * self._step, -(-self._starts // stride)
            for arcs in self.arcs:
                mark_reach(arcs, scratch, make_sweep(marks, horizon, step), source, starts, nodes, arrival)
        for event in self.observed(source).tolist():
            marks[self._recorded(source, event, horizon).nodes] = 0
        if len(self._reached) * len(marks) < 8 * _REACH_BYTES:
            self._reached[source] = np.packbits(marks == 0)
        return marks == 0

    def ever_reached(self, source: int) -> Mask:
        """As `reach`, for as long as the flows go. A later start never arrives earlier, so the first covers all."""
        reached = np.zeros(self.study.network.nodes, bool)
        for loading, flows in enumerate(self.flows):
            stop = self._never._replace(limit=float(flows.times[-1]))
            reached[next(self._follow(loading, source, np.zeros(1, int), np.zeros(1), stop)).nodes] = True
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
        tails = [np.repeat(np.arange(len(nodes)), np.diff(arcs.first)) for arcs in self.arcs]
        return reachable(nodes, np.concatenate([arcs.head for arcs in self.arcs]), np.concatenate(tails))

    def under(self, study: Study) -> "Events":
        """The same events, for a study that differs only in its sites or its budget."""
        other = copy.copy(self)
        other.study = study
        return other

    def within(self, nodes: Mask) -> "Events":
        """The same events, followed only through these nodes."""
        return Events(self.study, self.flows, self.observations, nodes)

    def map(self, work: Callable[[int], Result], sources: Iterable[int], stage: str) -> Iterator[Result]:
        """`work` for each source, in order. The front releases the GIL, so threads use every core."""
        sources = [int(source) for source in sources]
        threads = cores()
        if threads == 1 or len(sources) * min(self.modelled, 2_000) * self.study.network.nodes < _WORTH_THREADS:
            for done, source in enumerate(sources):
                tell(stage, done, len(sources))
                yield work(source)
            return
        pool = ThreadPoolExecutor(threads)
        waiting: deque[Future[Result]] = deque()
        try:
            for done in range(len(sources)):
                while len(waiting) < 8 * threads and done + len(waiting) < len(sources):
                    waiting.append(pool.submit(work, sources[done + len(waiting)]))
                tell(stage, done, len(sources))
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
