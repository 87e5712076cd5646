"""All the events of a study, traced when asked for and never held together."""

import copy
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hydrocordon.model.design import Observation
from hydrocordon.model.graph import reachable
from hydrocordon.model.machine import cores
from hydrocordon.model.network import Floats, Flows, Ints, Mask, Network
from hydrocordon.model.progress import tell
from hydrocordon.model.study import Study
from hydrocordon.spread import front
from hydrocordon.spread.traces import Traces

Result = TypeVar("Result")
_REACH_BYTES = 1 << 28  # for remembering which nodes each source reaches
_ROOM = 1 << 20  # nodes that one call of the front may return, beyond one whole network


@dataclass(frozen=True, eq=False)
class Stop:
    """Where tracing may end early: `response` after the `alarms`-th sensor, or at the first barrier.

    It ends at `limit` in any case. That is past the horizon, since valves shut some time after a last-minute alarm.
    """

    marks: Ints
    alarms: int
    response: float
    limit: float


class Events:
    """A source's events are numbered loading by loading and start by start; those seen in EPANET follow."""

    def __init__(
        self,
        study: Study,
        loadings: Sequence[Flows],
        observations: Sequence[Observation] = (),
        within: Mask | None = None,
    ) -> None:
        self.study, self.loadings, self.observations = study, tuple(loadings), tuple(observations)
        network = study.network
        self._arcs = [front.make_arcs(network, flows, within) for flows in loadings]
        self.gridded = len(self._arcs) * len(study.starts)
        self._observed: dict[int, list[Observation]] = defaultdict(list)
        for observation in observations:
            self._observed[network.node_index[observation.source]].append(observation)
        self._local = threading.local()
        self._reach: dict[int, tuple[float, int]] = {}
        self._reached: dict[int, NDArray[np.uint8]] = {}
        self._never = replace(self.stop(), limit=study.horizon)

    def count(self, source: int) -> int:
        return self.gridded + len(self.observed(source))

    def observed(self, source: int) -> Sequence[Observation]:
        return self._observed.get(source, ())

    def when(self, source: int, event: int) -> tuple[float, float]:
        """An event's start and demand scale."""
        if event >= self.gridded:
            observation = self._observed[source][event - self.gridded]
            return observation.start, observation.demand_scale
        loading, start = divmod(event, len(self.study.starts))
        return float(self.study.starts[start]), self.study.scales[loading]

    def number(self, source: int, start: float, scale: float) -> int:
        """The event with this start and demand scale, or the nearest on the grid."""
        for at, observation in enumerate(self.observed(source)):
            if (observation.start, observation.demand_scale) == (start, scale):
                return self.gridded + at
        loading = int(np.abs(np.array(self.study.scales) - scale).argmin())
        return loading * len(self.study.starts) + int(np.abs(self.study.starts - start).argmin())

    def spaced(self, count: int) -> Ints:
        """Up to `count` events, spread evenly over loadings and starts."""
        return np.unique(np.arange(count) * self.gridded // count)

    def stop(self, sensors: Mask | None = None, barrier: Mask | None = None) -> Stop:
        marks = np.zeros(self.study.network.nodes, np.uint8)
        for nodes, bit in ((sensors, front.SENSOR), (barrier, front.BARRIER)):
            if nodes is not None:
                marks[nodes] |= bit
        return Stop(marks, self.study.problem.redundancy, self.study.response, self.study.followed)

    def trace(self, source: int, stop: Stop | None = None, events: Ints | None = None) -> Traces:
        """Some or all of a source's events, in rising order. Without a stop, to the horizon."""
        events = np.arange(self.count(source)) if events is None else events
        starts, parts, stop = self.study.starts, list[Traces](), stop or self._never
        for loading, arcs in enumerate(self._arcs):
            mine = events[events // len(starts) == loading]
            parts += self._follow(arcs, source, mine, starts[mine % len(starts)], stop)
        parts += [self._recorded(source, event, stop.limit) for event in events[events >= self.gridded].tolist()]
        return Traces.join(parts)

    def touched(self, traces: Traces, alarm: Floats) -> Mask:
        """What each event reaches up to its alarm and the response, or up to the horizon with no alarm."""
        return traces.arrival <= traces.each(np.where(alarm < np.inf, alarm + self.study.response, self.study.horizon))

    def _memory(self) -> tuple[front.Scratch, Ints, Floats]:
        if not hasattr(self._local, "memory"):
            room = self.study.network.nodes + _ROOM
            self._local.memory = (
                front.make_scratch(self.study.network),
                np.empty(room, np.intp),
                np.empty(room),
            )
        return self._local.memory

    def _follow(self, arcs: front.Arcs, source: int, events: Ints, starts: Floats, stop: Stop) -> Iterator[Traces]:
        scratch, nodes, arrival = self._memory()
        while len(events):
            counts, sources = np.empty(len(events), np.int64), np.full(len(events), source, np.int64)
            done = front.trace_events(
                arcs, scratch, sources, starts, float(stop.limit), stop.marks, stop.alarms,
                float(stop.response), nodes, arrival, counts,
            )  # fmt: skip
            used = counts[:done].sum()
            times = arrival[:used].copy()
            overtime = stop.limit > self.study.horizon and times.max() > self.study.horizon
            seen = np.where(times > self.study.horizon, np.inf, times) if overtime else times
            yield Traces(events[:done], counts[:done], nodes[:used].copy(), times, seen)
            events, starts = events[done:], starts[done:]

    def _recorded(self, source: int, event: int, limit: float) -> Traces:
        observation = self._observed[source][event - self.gridded]
        nodes = np.array([self.study.network.node_index[node] for node in observation.nodes])
        seen = np.array([np.inf if time is None or time > self.study.horizon else time for time in observation.seen])
        kept = np.array(observation.arrival) <= limit
        return Traces(
            np.array([event]), kept.sum(keepdims=True), nodes[kept], np.array(observation.arrival)[kept], seen[kept]
        )

    def reach(self, source: int) -> Mask:
        """The nodes that any event of the source reaches within the horizon, if nothing is shut."""
        if source in self._reached:
            return np.unpackbits(self._reached[source], count=self.study.network.nodes).view(bool)
        scratch, nodes, arrival = self._memory()
        marks = np.full(self.study.network.nodes, front.BARRIER, np.uint8)
        for arcs in self._arcs:
            front.mark_reach(arcs, scratch, source, self.study.starts, float(self.study.horizon), marks, nodes, arrival)
        for event in range(self.gridded, self.count(source)):
            marks[self._recorded(source, event, self.study.horizon).nodes] = 0
        if len(self._reached) * len(marks) < 8 * _REACH_BYTES:
            self._reached[source] = np.packbits(marks == 0)
        return marks == 0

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
        return Events(self.study, self.loadings, self.observations, nodes)

    def map(self, work: Callable[[int], Result], sources: Iterable[int], stage: str) -> Iterator[Result]:
        """`work` for each source, in order. The front releases the GIL, so threads use every core."""
        sources = [int(source) for source in sources]
        threads = cores()
        if threads == 1 or _is_small(self.study.network, len(sources) * self.gridded):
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


def _is_small(network: Network, events: int) -> bool:
    """Whether starting threads would cost more than they save."""
    return events * network.nodes < 2_000_000
