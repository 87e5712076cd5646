"""Sensors alone, for the least harm by a measure."""

import functools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.checks.cordons import site_faults
from hydrocordon.checks.playbook import make_playbook, with_warnings
from hydrocordon.checks.segments import find_segments
from hydrocordon.harm.scoring import Scores, by_source, describe, score
from hydrocordon.harm.survey import Survey, Watch
from hydrocordon.model.contaminant import MEASURES
from hydrocordon.model.design import Design, Sampled, SourceResult, known
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import INTERRUPTED, Outcome
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.choose import choose_sensors, value_of
from hydrocordon.optimize.sensors.table import SAME_HARM, Table
from hydrocordon.questions.solver import Solver, blank_design, with_devices, with_proof
from hydrocordon.spread.events import Events
from hydrocordon.spread.transport.sightings import Sightings
from hydrocordon.workers.ensemble import Ensemble

_MOST_ENTRIES, _MOST_EVENTS = 50_000_000, 500_000  # of the table, at 8 bytes an entry
_ROUNDS, _WORST_ADDED = 4, 5_000  # for the worst event, which a sample is likely to miss


class SensorsSolver(Solver):
    study: Study[SensorsAlone]
    learns = False

    def __init__(self, events: Events, ensemble: Ensemble) -> None:
        self.events, self.study, self._ensemble = events, events.study, ensemble

    @functools.cached_property
    def survey(self) -> Survey:
        return Survey(self.study, self.events.flows, self._ensemble)

    @functools.cached_property
    def chosen_events(self) -> tuple[Ints, Floats]:
        """All that can happen, or a sample of them if their table would not fit in memory."""
        likelihood = self.survey.likelihood()
        probes = np.random.default_rng(0).choice(self.study.sources, 200).tolist()
        reached = np.mean([self.study.sensors.permitted[self.events.ever_reached(source)].sum() for source in probes])
        most = int(min(_MOST_ENTRIES / max(reached / 2, 1), _MOST_EVENTS))  # an event reaches about half of that
        possible = np.flatnonzero(likelihood)
        return (possible, likelihood[possible]) if len(possible) <= most else self.survey.sample(most)

    @functools.cached_property
    def table(self) -> Table:
        return self._tabulate(*self.chosen_events)

    @property
    def sampled(self) -> bool:
        return len(self.chosen_events[0]) < int(np.count_nonzero(self.survey.likelihood()))

    def _tabulate(self, events: Ints, weight: Floats) -> Table:
        measure = self.study.question.measure
        listing = functools.partial(_entries, MEASURES.index(measure))
        batches = sorted(
            self.survey.scan(Watch(self.study.sensors.permitted, [measure]), listing, events),
            key=lambda batch: batch[0][0],
        )
        counts, site, harm, whole = map(np.concatenate, zip(*(parts for _, parts in batches), strict=True))
        order = np.searchsorted(events, np.concatenate([numbers for numbers, _ in batches]))
        return Table(np.append(0, np.cumsum(counts)), site, harm, whole.astype(float), weight[order])

    def design(self, before: Design | None = None) -> Design:
        return self.design_within(self.study, self.study.time_limit)

    def design_within(self, study: Study[SensorsAlone], seconds: float) -> Design:
        """`study` differs from the solver's own in its budget at most."""
        question, table, clock = study.question, self.table, Clock(seconds)
        for turn in range(_ROUNDS):
            placed, interrupted = choose_sensors(study, table, clock)
            with clock.paused():
                scores = score(self.survey, placed.sensors, [*{"time", question.measure}], whole=not self.sampled)
                harm = scores.harm[question.measure] * (self.survey.likelihood() > 0)
                overlooked = np.flatnonzero(harm > placed.value * (1 + SAME_HARM))
                if not question.worst or not len(overlooked) or interrupted or not clock.left() or turn == _ROUNDS - 1:
                    break
                overlooked = np.sort(overlooked[np.argsort(-harm[overlooked], kind="stable")[:_WORST_ADDED]])
                table = _joined(table, self._tabulate(overlooked, self.survey.likelihood()[overlooked]))
        design = self._assessed(study, Devices(placed.sensors, study.valves.fixed), scores)
        risk, notices = known(design.risk), (INTERRUPTED,) * interrupted
        if self.sampled:
            baseline = value_of(self.table, question.statistic, np.zeros_like(placed.sensors))
            sample = Sampled(
                events=len(table.whole), of=self.survey.count, risk=placed.value, bound=min(placed.bound, placed.value)
            )
            design = replace(design, sample=sample, baseline_risk=max(baseline, risk))
            if not question.worst:  # the worst of some events is a bound for all, but their mean is not
                gap = 0.0 if placed.is_within(0) else 1 - placed.bound / placed.value
                return replace(design, gap=gap, notices=(*design.notices, *notices))
        outcome = Outcome(None, placed.bound, proved=True, notices=notices)
        return with_proof(design, outcome, risk, SAME_HARM * risk)

    def evaluate(self, devices: Devices) -> Design:
        scores = score(self.survey, devices.sensors, [*{"time", self.study.question.measure}])
        return self._assessed(self.study, devices, scores)

    def _assessed(self, study: Study[SensorsAlone], devices: Devices, scores: Scores) -> Design:
        survey, network, question = self.survey, study.network, study.question
        detected, harms = scores.detected, (scores.harm[question.measure], scores.without.get(question.measure))
        risk, baseline = (
            None if harm is None else getattr(describe(harm, survey.likelihood(), detected)[0], question.statistic)
            for harm in harms
        )
        risks, baselines = (
            [None] * len(study.sources) if harm is None else by_source(survey, harm, question.worst).tolist()
            for harm in harms
        )
        position = np.broadcast_to(np.arange(len(study.sources))[:, None], survey.shape).ravel()
        alarming = defaultdict(list)
        for at, sensor in sorted(scores.first):
            alarming[at].append(network.node_ids[sensor])
        latest = by_source(survey, scores.harm["time"] * detected, worst=True).tolist()
        missed = np.bincount(position[~detected], minlength=len(study.sources)).tolist()
        sources = tuple(
            SourceResult(
                id=name,
                cordoned=False,
                risk=risks[at],
                baseline_risk=baselines[at],
                sensors=tuple(alarming[at]),
                detection_time=latest[at] if alarming[at] else None,
                undetected=missed[at],
            )
            for at, name in enumerate(network.node_names(study.sources))
        )
        faults = (*site_faults(study, devices), *["The devices exceed the budget."] * (not study.affordable(devices)))
        design = replace(
            with_devices(blank_design(study, self.events.flows, survey.notices), study, devices, faults),
            risk=risk,
            baseline_risk=baseline,
            sources=sources,
            playbook=make_playbook(study, devices, find_segments(network, devices.valves), sources),
        )
        return self.with_warnings(design)

    def with_warnings(self, design: Design) -> Design:
        return with_warnings(self.study, design, self.events.ever_reached)

    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        return self.events.one(source, start, scale, draw)


def _entries(column: int, sightings: Sightings) -> tuple[Ints, Ints, Floats, Floats]:
    harm, whole = sightings.harm[:, column], sightings.whole[:, column]
    saves = harm < whole[sightings.event]
    return np.bincount(sightings.event[saves], minlength=len(whole)), sightings.nodes[saves], harm[saves], whole.copy()


def _joined(one: Table, other: Table) -> Table:
    first = np.append(one.first[:-1], other.first + one.first[-1])
    return Table(first, *(np.append(*pair) for pair in zip(one[1:], other[1:], strict=True)))
