"""Weighing every source, start, loading and kind of injection by how well it explains the log."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.machine import cores
from hydrocordon.basics.progress import tell
from hydrocordon.basics.threads import in_threads
from hydrocordon.incidents.arrivals import UpstreamTable
from hydrocordon.incidents.likelihood import KINDS, ArrivalFit, chance_of_coming
from hydrocordon.incidents.series import Series
from hydrocordon.model.incident import SUSPECTS_SHARE
from hydrocordon.spread.timeline import Timeline

START_STEP = 900.0
_MOST_CLUES = 6  # of the nodes with positive readings. Only events that explain one of these are weighed
_EXPLAINS = 0.5  # the gain from which an event counts as explaining a node's readings
_COMES_AFTER_CLOSURE = 0.1  # the chance that an arrival still comes, if a design's valves were shut before it
_NEGLIGIBLE = 1e-9  # of the likeliest event's weight
_SOURCES_AT_ONCE = 2_000


@dataclass(frozen=True, eq=False)
class Posterior:
    """The events that fit the log, and the probability of each."""

    source: Ints
    start: Floats
    loading: Ints
    kind: Ints  # a position in KINDS
    probability: Floats

    def suspects(self) -> tuple[Ints, Floats]:
        """The fewest sources that have their share of the probability, likeliest first, and the probability of each."""
        by_source = np.asarray(np.bincount(self.source, self.probability), float)
        ranked = np.argsort(-by_source, kind="stable")
        needed = int(np.searchsorted(np.cumsum(by_source[ranked]), SUSPECTS_SHARE)) + 1
        return ranked[:needed], by_source[ranked[:needed]]

    def start_quantiles(self, sources: Ints, share: float) -> Floats:
        """For each of these sources, the start by which this share of its probability has begun."""
        order = np.lexsort((self.start, self.source))
        so_far = np.append(0.0, np.cumsum(self.probability[order]))
        first = np.searchsorted(self.source[order], sources)
        stop = np.searchsorted(self.source[order], sources, side="right")
        wanted = so_far[first] + share * (so_far[stop] - so_far[first])
        return self.start[order[(np.searchsorted(so_far, wanted) - 1).clip(first, stop - 1)]]


def weigh_events(
    log: Sequence[Series], timelines: Sequence[Timeline], latest_start: float, closure: float | None
) -> Posterior:
    """Every node is as likely a source, and every start as likely. `closure` is when valves may have been shut."""
    since = timelines[0].since
    end = timelines[0].end
    starts = np.arange(since, latest_start + 1, START_STEP)
    scorers = [_Scorer(timeline, starts, closure) for timeline in timelines]
    ranked = sorted(log, key=_strength, reverse=True)
    for series in ranked[:_MOST_CLUES]:
        if series.longest:
            work = partial(_Scorer.add_events, series=series, fit=ArrivalFit(series, since, end))
            list(in_threads(work, scorers, "", cores()))
    for done, series in enumerate(ranked):
        tell("Weighing the suspects", done, len(ranked))
        work = partial(_Scorer.add_readings, series=series, fit=ArrivalFit(series, since, end))
        list(in_threads(work, scorers, "", cores()))
    return _posterior(scorers)


def _strength(series: Series) -> tuple[int, bool, int]:
    """What ranks a node as a clue: its longest streak, whether it is still positive, and all its positives."""
    return series.longest, bool(series.positive[-1]), int(series.positive.sum())


class _Scorer:
    """The events of one loading. First they are gathered, and then each node's readings add to their scores."""

    def __init__(self, timeline: Timeline, starts: Floats, closure: float | None) -> None:
        self._timeline = timeline
        self._starts = starts
        self._closure = closure
        self._tables: dict[int, UpstreamTable] = {}  # of the clues, which are used twice
        self._numbers = np.zeros(0, int)
        self.source: Ints = np.zeros(0, int)
        self.start: Floats = np.zeros(0)
        # [shut, event, kind]: the log of the likelihood, against that of no event
        self.score = np.zeros((1 if closure is None else 2, 0, len(KINDS)), np.float32)

    def add_events(self, series: Series, fit: ArrivalFit) -> None:
        """Gather the events that explain a node's positive readings, and in any case those that begin there."""
        table = self._tables[series.node] = self._table(series, fit)
        starts = len(self._starts)
        found = [self._numbers]
        for first in range(0, len(table.sources), _SOURCES_AT_ONCE):
            sources = table.sources[first : first + _SOURCES_AT_ONCE]
            numbers = (sources[:, None] * starts + np.arange(starts)).ravel()
            start = self._starts[numbers % starts]
            events, arrival = table.arrivals(numbers // starts, start)
            gains = fit.gains(arrival, arrival - start[events])
            found.append(numbers[events[gains.max(axis=1) > _EXPLAINS]])
        if not any(map(len, found)):
            first_positive = series.times[series.positive][0]
            found.append(np.array([series.node * starts + np.abs(self._starts - first_positive).argmin()]))
        self._numbers = np.unique(np.concatenate(found))
        self.source = self._numbers // starts
        self.start = self._starts[self._numbers % starts]
        self.score = np.zeros((len(self.score), len(self.source), len(KINDS)), np.float32)

    def add_readings(self, series: Series, fit: ArrivalFit) -> None:
        """Score the events against one node's readings."""
        table = self._tables.pop(series.node, None) or self._table(series, fit)
        events, arrival = table.arrivals(self.source, self.start)
        travel = arrival - self.start[events]
        gains = fit.gains(arrival, travel)
        comes = chance_of_coming(np.arange(len(KINDS)), travel[:, None])
        self.score[0, events] += np.log1p(comes * gains)
        if self._closure is not None:
            is_late = arrival[:, None] > self._closure
            self.score[1, events] += np.log1p(np.where(is_late, _COMES_AFTER_CLOSURE, comes) * gains)

    def _table(self, series: Series, fit: ArrivalFit) -> UpstreamTable:
        foci = [float(series.times[-1])]
        if series.longest:
            foci.append(fit.likeliest_onset)
        return UpstreamTable(self._timeline, series.node, foci)


def _posterior(scorers: Sequence[_Scorer]) -> Posterior:
    best = max(float(scorer.score.max()) for scorer in scorers)
    priors = np.array([kind.prior for kind in KINDS], np.float32)
    parts = []
    for loading, scorer in enumerate(scorers):
        weight = np.exp(scorer.score - best).mean(axis=0) * priors
        events, kinds = np.nonzero(weight > _NEGLIGIBLE)
        loadings = np.full(len(events), loading, np.int8)
        parts.append((scorer.source[events], scorer.start[events], loadings, kinds, weight[events, kinds]))
    sources, starts, loadings, kinds, weights = map(np.concatenate, zip(*parts, strict=True))
    probability = weights / weights.sum(dtype=float)
    return Posterior(source=sources, start=starts, loading=loadings, kind=kinds, probability=probability.astype(float))
