"""Following all the events of a study, or some, on this machine's cores or on a cluster."""

import functools
import math
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.basics.progress import tell
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.contaminant import BWSN, MEASURES, Contaminant, as_contaminant, max_mass_drawn
from hydrocordon.model.network import Flows
from hydrocordon.model.study import Study
from hydrocordon.spread.transport.lanes import LANES
from hydrocordon.spread.transport.record import affordable_step, nearby_order, step_for
from hydrocordon.spread.transport.sightings import People, Sightings, Transport
from hydrocordon.workers.ensemble import Crash, Ensemble

Result = TypeVar("Result")

_LOCAL_TASK = 16 * LANES  # events
_REMOTE_TASK = 128 * LANES  # more, since a remote task carries the whole model with it
_THREAD_BYTES = 2**31  # for all threads' plumes together, should each fill the network
_STRENGTH_BYTES = 4  # single precision
_STAGE = "Following concentrations"


@dataclass(frozen=True, eq=False)
class RecordedLoading:
    """One loading, ready for events to be followed in it: how its water moves, and who drinks it."""

    transport: Transport
    people: People


@dataclass(frozen=True, eq=False)
class Monitoring:
    """Tells a scan at which nodes to look out for each event, what to measure, and when to stop."""

    nodes: Mask
    measures: Collection[str]
    alarms: int = 0  # it is followed only until so many of the nodes have seen it, and the notice; with 0, to its end


# A cluster's worker keeps its latest record here, so that its tasks share it.
_worker_records: dict[object, RecordedLoading] = {}
_worker_lock = threading.Lock()


@dataclass(eq=False, kw_only=True)
class _Recorder:
    """Records one loading. It travels without its record, which a worker makes again from the model."""

    study: Study
    loading: int
    until: float
    step: int
    recorded: RecordedLoading | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"recorded": None}

    def record(self, flows: Flows) -> RecordedLoading:
        study = self.study
        transport = Transport(study.network, flows, self.until, self.step)
        populations = study.settings.weights if study.settings.weights else {}
        return RecordedLoading(transport, transport.people(_contaminant_of(study), study.consumers, populations))

    def for_task(self) -> RecordedLoading:
        """The record that it holds, or else the worker's, which its first task makes."""
        if self.recorded is not None:
            return self.recorded
        study = self.study
        key = (study.network.digest, repr(study.settings), self.loading)
        with _worker_lock:
            if key not in _worker_records:
                _worker_records.clear()
                flows = simulate(study.network, self.until, study.timing.loadings[self.loading], draws=True)
                _worker_records[key] = self.record(flows)
            return _worker_records[key]


class Survey:
    """Follows the concentrations of a study's events. They are numbered by loading, then by source, then by start."""

    def __init__(self, study: Study, flows: Sequence[Flows], ensemble: Ensemble) -> None:
        timing = study.timing
        self.study = study
        self.shape = (len(flows), len(study.sources), timing.starts)
        self.count = math.prod(self.shape)
        self._flows = flows
        self._ensemble = ensemble
        self._latest: _Recorder | None = None

        last_end = timing.until
        if last_end == np.inf:
            last_end = (timing.starts - 1) * timing.start_step + timing.horizon
        self._until = max(last_end, DAY)  # populations follow from a whole day's demand

        shortest = min(timing.horizon, timing.until)
        pulse = _contaminant_of(study).injection
        if pulse:
            shortest = min(pulse, shortest)
        self._wanted_step = step_for(shortest)
        self.step = max(affordable_step(study.network, loading, self._until, self._wanted_step) for loading in flows)

    @property
    def notices(self) -> tuple[str, ...]:
        """What the user should be told about how the events were followed."""
        notices = []
        if self.step > self._wanted_step:
            notices.append(
                f"Concentrations were followed in steps of {duration(self.step)}, not {duration(self._wanted_step)}, "
                "to fit in memory. That dilutes a short pulse, which can hide alarms and harm. "
                "A shorter --start-window helps."
            )
        return (*notices, *self._ensemble.notices)

    def likelihood(self) -> Floats:
        """Each event's share of the likelihood. The events of a source share its own equally."""
        by_source = self.study.likelihood[:, None] * len(self.study.sources) / self.count
        return np.broadcast_to(by_source, self.shape).ravel()

    def sample(self, size: int) -> tuple[Ints, Floats]:
        """Seeded events, and the share of the likelihood that each stands for: one from each equal part of it."""
        rng = np.random.default_rng(self.study.timing.seed)
        cumulative = np.cumsum(self.likelihood())
        points = (np.arange(size) + rng.random(size)) / size * cumulative[-1]
        events, draws = np.unique(np.searchsorted(cumulative, points, "right"), return_counts=True)
        return events, draws / size

    def loaded(self, loading: int) -> RecordedLoading:
        """The record of a loading, made on this machine. Only the last one asked for is kept."""
        if self._latest is None or self._latest.loading != loading:
            self._latest = self._recorder(loading)
        if self._latest.recorded is None:
            tell("Recording how the water moves")
            self._latest.recorded = self._latest.record(self._flows[loading])
        return self._latest.recorded

    def scan(
        self, watch: Monitoring, summarise: Callable[[Sightings], Result], which: Ints | None = None
    ) -> Iterator[tuple[Ints, Result]]:
        """Follow the events in `which`, or all. Yields batches in no fixed order, with what `summarise` makes of each.

        `summarise` and its results must pickle, as it may run on a cluster.
        """
        if which is None:
            which = np.arange(self.count)
        loadings = len(self._flows)
        events_per_loading = self.count // loadings
        done = 0
        for loading in range(loadings):
            recorder = self._recorder(loading)
            with self._workers_for(recorder) as (ensemble, task_size):
                events = self._in_quick_order(which[which // events_per_loading == loading])
                tasks = [events[first : first + task_size] for first in range(0, len(events), task_size)]
                tell(_STAGE, done, len(which))
                for at, outcome in ensemble.run(functools.partial(_follow, recorder, watch, summarise), tasks):
                    yield from _batches_of(tasks[at], outcome)
                    done += len(tasks[at])
                    tell(_STAGE, done, len(which))

    def _recorder(self, loading: int) -> _Recorder:
        return _Recorder(study=self.study, loading=loading, until=float(self._until), step=self.step)

    @contextmanager
    def _workers_for(self, recorder: _Recorder) -> Iterator[tuple[Ensemble, int]]:
        """The user's executor, or else threads that share one record; and how many events a task should have."""
        if self._ensemble.executor is not None:
            yield self._ensemble, _REMOTE_TASK
            return
        recorder.recorded = self.loaded(recorder.loading)
        bytes_per_thread = _STRENGTH_BYTES * LANES * (recorder.recorded.transport.record.waiting + 1)
        most_threads = max(2, _THREAD_BYTES // bytes_per_thread)
        threads = ThreadPoolExecutor(min(self._ensemble.local_workers, most_threads))
        try:
            yield Ensemble(threads), _LOCAL_TASK
        finally:
            threads.shutdown(cancel_futures=True)

    def _in_quick_order(self, events: Ints) -> Ints:
        """Events that share a block should share their plume: the same hours, and sources near each other."""
        network = self.study.network
        _, source, start = np.unravel_index(events, self.shape)
        rank = np.argsort(nearby_order(network))[self.study.sources]
        starts_per_period = max(int(LANES * self.step / self.study.timing.start_step), 1)
        period = start // starts_per_period
        return events[np.argsort(period * network.nodes + rank[source], kind="stable")]


def _contaminant_of(study: Study) -> Contaminant:
    """The study's contaminant, or the Battle's if it names none."""
    contaminant = as_contaminant(study.settings.contaminant)
    return BWSN if contaminant is None else contaminant


def _follow(
    recorder: _Recorder, watch: Monitoring, summarise: Callable[[Sightings], Result], events: Ints
) -> list[tuple[int, Result]] | InputError:
    """One task: follow some events of one loading, and give the size and the summary of each batch, in order.

    An error is returned and not raised, since a task that raises is tried again.
    """
    study = recorder.study
    timing = study.timing
    recorded = recorder.for_task()
    contaminant = _contaminant_of(study)
    loading_and_source, start = np.divmod(events, timing.starts)
    sources = study.sources[loading_and_source % len(study.sources)]
    starts = start * float(timing.start_step)
    ends = np.full(len(starts), timing.until) if timing.until < np.inf else starts + timing.horizon
    terms = recorded.transport.terms(
        contaminant, study.question.notice, watch.nodes, study.consumers, recorded.people, watch.measures
    )
    terms = terms._replace(alarms=watch.alarms)

    results = []
    done = 0
    for batch in recorded.transport.follow(terms, contaminant.mass_rate_mg_min, sources, starts, ends):
        size = len(batch.counts)
        durations = (ends - starts)[done : done + size].tolist()
        most_mass = np.array([max_mass_drawn(contaminant, seconds) for seconds in durations])
        is_possible = batch.whole[:, MEASURES.index("mass")] <= most_mass  # a NaN fails too
        if not is_possible.all():
            at = done + int(is_possible.argmin())
            return _more_than_injected(study, int(sources[at]), float(starts[at]))
        results.append((size, summarise(batch)))
        done += size
    return results


def _batches_of(events: Ints, outcome: list[tuple[int, Result]] | InputError | Crash) -> Iterator[tuple[Ints, Result]]:
    """Pair each summary from a task with its events, or raise the task's failure."""
    if isinstance(outcome, Crash):
        raise InputError(
            f"{len(events):,} events could not be followed ({outcome.why}), so there is no result. "
            "Check the memory of the workers, or use fewer."
        )
    if isinstance(outcome, InputError):
        raise outcome
    first = 0
    for size, summary in outcome:
        yield events[first : first + size], summary
        first += size


def _more_than_injected(study: Study, source: int, start: float) -> InputError:
    return InputError(
        f"{study.network.name}: more contaminant is drunk than is injected at {study.network.node_ids[source]} from "
        f"{clock(start)}, so the model's flows do not conserve water, and there is no result. Run inspect, and look "
        "for tanks that run empty or steps that do not balance."
    )
