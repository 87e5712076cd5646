"""Following all the events of a study, or some, on this machine's cores or on a cluster."""

import functools
import math
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.machine import cores
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.basics.progress import tell
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.contaminant import BWSN, MEASURES, most_drunk, named
from hydrocordon.model.network import Flows
from hydrocordon.model.study import Study
from hydrocordon.spread.transport.lanes import LANES
from hydrocordon.spread.transport.record import affordable_step, nearby_order, step_for
from hydrocordon.spread.transport.sightings import People, Sightings, Transport
from hydrocordon.workers.ensemble import Crash, Ensemble

Result = TypeVar("Result")

_TASK, _REMOTE_TASK = 16 * LANES, 128 * LANES  # events; a remote task carries the whole model with it
_THREAD_BYTES = 2**31  # for all threads' plumes together, should each fill the network

_latest: dict[object, "Loaded"] = {}  # on a cluster's worker, whose tasks share one record
_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class Loaded:
    transport: Transport
    people: People


@dataclass(eq=False)
class _Scene:
    """One loading. It travels without its record, which a worker makes again from the model."""

    study: Study
    loading: int
    until: float
    step: int
    loaded: Loaded | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"loaded": None}

    def load(self, flows: Flows | None = None) -> Loaded:
        study = self.study
        flows = flows or simulate(study.network, self.until, study.timing.loadings[self.loading], draws=True)
        transport = Transport(study.network, flows, self.until, self.step)
        contaminant = named(study.settings.contaminant) or BWSN
        return Loaded(transport, transport.people(contaminant, study.consumers, study.settings.weights or {}))

    def shared(self) -> Loaded:
        key = self.study.network.digest, repr(self.study.settings), self.loading
        with _loading:
            if key not in _latest:
                _latest.clear()
                _latest[key] = self.load()
            return _latest[key]


@dataclass(frozen=True, eq=False)
class Watch:
    """What is wanted of each event."""

    nodes: Mask
    measures: Collection[str]
    alarms: int = 0  # it is followed only until so many of the nodes have seen it, and the notice; with 0, to its end


class Survey:
    """Events are numbered by loading, then by source, then by start."""

    def __init__(self, study: Study, flows: Sequence[Flows], ensemble: Ensemble) -> None:
        self.study, self._flows, self._ensemble, timing = study, flows, ensemble, study.timing
        self.shape = len(flows), len(study.sources), timing.starts
        self.count = math.prod(self.shape)
        last = timing.until if timing.until < np.inf else (timing.starts - 1) * timing.start_step + timing.horizon
        self._until = max(last, DAY)
        injection = (named(study.settings.contaminant) or BWSN).injection or math.inf
        self._wanted = step_for(min(injection, timing.horizon, timing.until))
        self.step = max(affordable_step(study.network, loading, self._until, self._wanted) for loading in flows)
        self._scene: _Scene | None = None

    @property
    def notices(self) -> tuple[str, ...]:
        coarse = (
            f"Concentrations were followed in steps of {duration(self.step)}, not {duration(self._wanted)}, to fit in "
            "memory. That dilutes a short pulse, which can hide alarms and harm. A shorter --start-window helps."
        )
        return (*[coarse] * (self.step > self._wanted), *self._ensemble.notices)

    def likelihood(self) -> Floats:
        """By event."""
        return np.broadcast_to(self.study.likelihood[:, None] * self.shape[1] / self.count, self.shape).ravel()

    def sample(self, size: int) -> tuple[Ints, Floats]:
        """Seeded events, and the share of the likelihood that each stands for: one from each equal part of it."""
        rng, likelihood = np.random.default_rng(self.study.timing.seed), np.cumsum(self.likelihood())
        drawn = np.searchsorted(likelihood, (np.arange(size) + rng.random(size)) / size * likelihood[-1], "right")
        events, times = np.unique(drawn, return_counts=True)
        return events, times / size

    def loaded(self, loading: int) -> Loaded:
        """Only the last loading's record is kept."""
        if self._scene is None or self._scene.loading != loading:
            self._scene = _Scene(self.study, loading, float(self._until), self.step)
        if self._scene.loaded is None:
            tell("Recording how the water moves")
            self._scene.loaded = self._scene.load(self._flows[loading])
        return self._scene.loaded

    def scan(
        self, watch: Watch, summarise: Callable[[Sightings], Result], which: Ints | None = None
    ) -> Iterator[tuple[Ints, Result]]:
        """Batches of events in no fixed order, each with what `summarise` makes of it. That must pickle."""
        which, done, each = np.arange(self.count) if which is None else which, 0, self.count // self.shape[0]
        for loading in range(self.shape[0]):
            with ExitStack() as stack:
                ensemble, scene, size = (
                    self._ensemble,
                    _Scene(self.study, loading, float(self._until), self.step),
                    _REMOTE_TASK,
                )
                if ensemble.executor is None:
                    scene.loaded, size = self.loaded(loading), _TASK
                    bearable = max(2, _THREAD_BYTES // (4 * LANES * (scene.loaded.transport.record.waiting + 1)))
                    threads = ThreadPoolExecutor(min(ensemble.workers or cores(), bearable))
                    stack.callback(threads.shutdown, cancel_futures=True)
                    ensemble = Ensemble(threads)
                events = self._in_quick_order(which[which // each == loading])
                tasks = [events[first : first + size] for first in range(0, len(events), size)]
                tell("Following concentrations", done, len(which))
                for at, batches in ensemble.run(functools.partial(_follow, scene, watch, summarise), tasks):
                    if isinstance(batches, Crash):
                        raise InputError(
                            f"{len(tasks[at]):,} events could not be followed ({batches.why}), so there is no result. "
                            "Check the memory of the workers, or use fewer."
                        )
                    if isinstance(batches, InputError):
                        raise batches
                    first = 0
                    for count, result in batches:
                        yield tasks[at][first : first + count], result
                        first += count
                    done += first
                    tell("Following concentrations", done, len(which))

    def _in_quick_order(self, events: Ints) -> Ints:
        """Events that share a block should share their plume: the same hours, and sources near each other."""
        _, source, start = np.unravel_index(events, self.shape)
        rank = np.argsort(nearby_order(self.study.network))[self.study.sources]
        hours = start // max(int(LANES * self.step / self.study.timing.start_step), 1)
        return events[np.argsort(hours * self.study.network.nodes + rank[source], kind="stable")]


def _follow(
    scene: _Scene, watch: Watch, summarise: Callable[[Sightings], Result], events: Ints
) -> list[tuple[int, Result]] | InputError:
    study, loaded, timing = scene.study, scene.loaded or scene.shared(), scene.study.timing
    contaminant = named(study.settings.contaminant) or BWSN
    source, start = np.divmod(events, timing.starts)
    starts = start * float(timing.start_step)
    ends = np.full(len(starts), timing.until) if timing.until < np.inf else starts + timing.horizon
    terms = loaded.transport.terms(
        contaminant, study.question.notice, watch.nodes, study.consumers, loaded.people, watch.measures
    )._replace(alarms=watch.alarms)
    sources = study.sources[source % len(study.sources)]
    results, done = [], 0
    for batch in loaded.transport.follow(terms, contaminant.mass_rate_mg_min, sources, starts, ends):
        part = slice(done, done := done + len(batch.counts))
        most = np.array([most_drunk(contaminant, seconds) for seconds in (ends - starts)[part].tolist()])
        if not (is_possible := batch.whole[:, MEASURES.index("mass")] <= most).all():  # a NaN fails too
            first = int(is_possible.argmin())
            return _more_than_injected(study, int(sources[part][first]), float(starts[part][first]))
        results.append((len(batch.counts), summarise(batch)))
    return results


def _more_than_injected(study: Study, source: int, start: float) -> InputError:
    """Returned and not raised, since a task that raises is tried again."""
    return InputError(
        f"{study.network.name}: more contaminant is drunk than is injected at {study.network.node_ids[source]} from "
        f"{clock(start)}, so the model's flows do not conserve water, and there is no result. Run inspect, and look "
        "for tanks that run empty or steps that do not balance."
    )
