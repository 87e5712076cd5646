"""Sensors alone, for the least harm by a measure."""

import functools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.checks.confirming import with_confirmations
from hydrocordon.checks.devices import budget_faults, site_faults
from hydrocordon.checks.playbook import make_playbook, with_warnings
from hydrocordon.checks.segments import find_segments
from hydrocordon.harm.scoring import Scores, by_source, describe, score
from hydrocordon.harm.survey import Monitoring, Survey
from hydrocordon.model.contaminant import MEASURES
from hydrocordon.model.design import Design, Sampled, SourceResult, known
from hydrocordon.model.network import Network
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import INTERRUPTED, Outcome
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.choose import choose_sensors, value_of
from hydrocordon.optimize.sensors.table import SAME_HARM, HarmTable
from hydrocordon.questions.purchases import with_purchases
from hydrocordon.questions.solver import Solver, blank_design, with_devices, with_proof
from hydrocordon.spread.events import Events
from hydrocordon.spread.transport.sightings import Sightings
from hydrocordon.workers.ensemble import Ensemble

# The size of the table of harms, at 8 bytes an entry. With more events than fit, a sample is taken.
_MOST_ENTRIES = 50_000_000
_MOST_EVENTS = 500_000
_PROBED_SOURCES = 200  # drawn to estimate how many entries an event has
# A sample is likely to miss the worst event, so those that it overlooked are added, and the sensors chosen again.
_ROUNDS = 4
_MOST_ADDED = 5_000  # events in a round


class SensorsSolver(Solver):
    """Answers --measure: where do sensors, with no valves, leave the least harm?"""

    study: Study[SensorsAlone]
    learns = False

    def __init__(self, events: Events, ensemble: Ensemble) -> None:
        self.events = events
        self.study = events.study
        self._ensemble = ensemble

    @functools.cached_property
    def survey(self) -> Survey:
        """The study's events, ready to have their harm measured."""
        return Survey(self.study, self.events.flows, self._ensemble)

    @functools.cached_property
    def table(self) -> HarmTable:
        """The optimiser's input: the harm of each chosen event, by the site that raises its alarm."""
        events, weights = self._chosen_events
        return self._tabulate(events, weights)

    def design(self, before: Design | None = None) -> Design:
        """Choose the sensors for the study's own budget and time limit."""
        return self.design_within(self.study, self.study.time_limit)

    def design_within(self, study: Study[SensorsAlone], seconds: float) -> Design:
        """Choose the sensors in this time, for a `study` that differs from the solver's own in budget or sites."""
        question = study.question
        table = self.table
        clock = Clock(seconds)
        for turn in range(1, _ROUNDS + 1):
            placed, interrupted = choose_sensors(study, table, clock)
            with clock.paused():
                scores = self._score(placed.sensors, whole=not self._is_sampled)
                if not question.worst or interrupted or not clock.left() or turn == _ROUNDS:
                    break
                overlooked = self._worse_than(placed.value, scores)
                if not len(overlooked):
                    break
                table = _joined(table, self._tabulate(overlooked, self.survey.likelihood()[overlooked]))

        design = self._write_up(study, Devices(placed.sensors, study.valves.fixed), scores)
        risk = known(design.risk)
        notices = (INTERRUPTED,) if interrupted else ()
        if self._is_sampled:
            no_sensors = np.zeros_like(placed.sensors)
            baseline = value_of(self.table, question.statistic, no_sensors)
            bound = min(placed.bound, placed.value)
            sample = Sampled(events=len(table.whole), of=self.survey.count, risk=placed.value, bound=bound)
            design = replace(design, sample=sample, baseline_risk=max(baseline, risk))
            if design.risk_today is None:
                design = replace(design, risk_today=design.baseline_risk)
            if not question.worst:  # the worst of some events is a bound for all, but their mean is not
                gap = 0.0 if placed.is_within(0) else 1 - placed.bound / placed.value
                return replace(design, gap=gap, notices=(*design.notices, *notices))
        outcome = Outcome(None, placed.bound, proved=True, notices=notices)
        return with_proof(design, outcome, risk, slack=SAME_HARM * risk)

    def evaluate(self, devices: Devices) -> Design:
        """Measure the harm of every event under these sensors."""
        return self._write_up(self.study, devices, self._score(devices.sensors, whole=True))

    def with_warnings(self, design: Design) -> Design:
        """The design with whom to warn on each alarm. Without valves, a warning is the only response."""
        return with_warnings(self.study, design, self.events.ever_reached)

    def with_purchases(self, design: Design) -> Design:
        return self.appraised(self.study, design)

    def appraised(self, study: Study[SensorsAlone], design: Design) -> Design:
        """The design with what each new sensor adds and where else it could go, within this study's budget."""
        if design.status == "infeasible" or INTERRUPTED in design.notices:
            return design

        def harm(devices: Devices) -> float:
            return value_of(self.table, study.question.statistic, devices.sensors)

        return with_purchases(study, design, harm, exact=None if self._is_sampled else harm)

    @functools.cached_property
    def _harm_today(self) -> float:
        scores = self._score(self.study.sensors.existing, whole=False)
        return self._statistic(scores.harm[self.study.question.measure], scores)

    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """Follow the study's nearest event to this one."""
        return self.events.one(source, start, scale, draw)

    @functools.cached_property
    def _chosen_events(self) -> tuple[Ints, Floats]:
        """All events that can happen, or a sample of them if their table would not fit in memory; and their weights."""
        likelihood = self.survey.likelihood()
        permitted = self.study.sensors.permitted
        probes = np.random.default_rng(0).choice(self.study.sources, _PROBED_SOURCES).tolist()
        sites_reached = np.mean([permitted[self.events.ever_reached(source)].sum() for source in probes])
        entries_per_event = max(sites_reached / 2, 1)  # an event reaches about half of what its source ever does
        most = int(min(_MOST_ENTRIES / entries_per_event, _MOST_EVENTS))
        possible = np.flatnonzero(likelihood)
        if len(possible) > most:
            return self.survey.sample(most)
        return possible, likelihood[possible]

    @property
    def _is_sampled(self) -> bool:
        events, _ = self._chosen_events
        return len(events) < int(np.count_nonzero(self.survey.likelihood()))

    def _tabulate(self, events: Ints, weights: Floats) -> HarmTable:
        measure = self.study.question.measure
        wanted = Monitoring(self.study.sensors.permitted, [measure])
        list_entries = functools.partial(_entries, MEASURES.index(measure))
        # Batches finish in any order, and the table must be the same on every run.
        batches = sorted(self.survey.scan(wanted, list_entries, events), key=lambda batch: batch[0][0])
        scanned = np.concatenate([numbers for numbers, _ in batches])
        columns = zip(*(entries for _, entries in batches), strict=True)
        counts, site, harm, whole = map(np.concatenate, columns)
        return HarmTable(
            first=np.append(0, np.cumsum(counts)),
            site=site,
            harm=harm,
            whole=whole.astype(float),
            weight=weights[np.searchsorted(events, scanned)],
            needed=self.study.sensors_needed,
        )

    def _score(self, sensors: Mask, whole: bool) -> Scores:
        """Each event's time to its alarm, and its harm by the question's measure."""
        measures = list(dict.fromkeys(["time", self.study.question.measure]))
        return score(self.survey, sensors, measures, whole=whole)

    def _worse_than(self, worst: float, scores: Scores) -> Ints:
        """The most harmful of the possible events that do more harm than `worst`, in rising order of their numbers."""
        harm = scores.harm[self.study.question.measure]
        worse = np.flatnonzero((self.survey.likelihood() > 0) & (harm > worst * (1 + SAME_HARM)))
        by_falling_harm = worse[np.argsort(-harm[worse], kind="stable")]
        return np.sort(by_falling_harm[:_MOST_ADDED])

    def _write_up(self, study: Study[SensorsAlone], devices: Devices, scores: Scores) -> Design:
        """Make a design of the devices and their scores."""
        measure = study.question.measure
        baseline_risk = None
        if measure in scores.without:
            baseline_risk = self._statistic(scores.without[measure], scores)
        sources = self._source_results(scores)
        faults = (*site_faults(study, devices), *budget_faults(study, devices))
        blank = blank_design(study, self.events.flows, self.survey.notices)
        design = replace(
            with_devices(blank, study, devices, faults),
            risk=self._statistic(scores.harm[measure], scores),
            baseline_risk=baseline_risk,
            risk_today=self._harm_today if study.sensors.existing.any() else baseline_risk,
            sources=sources,
            playbook=make_playbook(study, devices, find_segments(study.network, devices.valves), sources),
        )
        design = with_confirmations(design, confirmation_waits(study.network, devices.sensors, scores))
        return self.with_warnings(design)

    def _statistic(self, harm: Floats, scores: Scores) -> float:
        """The one figure of these harms that the question asks about: their mean, their worst or their CVaR."""
        statistics, _ = describe(harm, self.survey.likelihood(), scores.detected)
        return getattr(statistics, self.study.question.statistic)

    def _source_results(self, scores: Scores) -> tuple[SourceResult, ...]:
        survey = self.survey
        network = self.study.network
        question = self.study.question
        sources = self.study.sources

        risks = by_source(survey, scores.harm[question.measure], question.worst).tolist()
        baselines = [None] * len(sources)
        if question.measure in scores.without:
            baselines = by_source(survey, scores.without[question.measure], question.worst).tolist()
        alarm_times = np.where(scores.detected, scores.harm["time"], 0)
        latest_alarms = by_source(survey, alarm_times, worst=True).tolist()
        source_of_event = np.broadcast_to(np.arange(len(sources))[:, None], survey.shape).ravel()
        undetected = np.bincount(source_of_event[~scores.detected], minlength=len(sources)).tolist()
        events_per_source = survey.count // len(sources)
        first_sensors = defaultdict(list)
        for position, sensor in sorted(scores.first):
            first_sensors[position].append(network.node_ids[sensor])

        return tuple(
            SourceResult(
                id=name,
                cordoned=False,
                risk=risks[position],
                baseline_risk=baselines[position],
                sensors=tuple(first_sensors[position]),
                detection_time=latest_alarms[position] if undetected[position] < events_per_source else None,
                undetected=undetected[position],
            )
            for position, name in enumerate(network.node_names(sources))
        )


def confirmation_waits(network: Network, sensors: Mask, scores: Scores) -> dict[str, float]:
    """For each sensor, the longest time in seconds from its alarm to the one that decides, over the scored events.

    It is 0 for a sensor that never has to wait. Events that too few sensors see do not count.
    """
    return dict(zip(network.node_names(sensors), scores.longest_wait[sensors].tolist(), strict=True))


def _entries(column: int, sightings: Sightings) -> tuple[Ints, Ints, Floats, Floats]:
    """One batch's part of the table, which lists only the sites where an alarm would save something.

    It gives how many sites each event has, those sites, the harm with an alarm at each, and each event's whole harm.
    """
    harm = sightings.harm[:, column]
    whole = sightings.whole[:, column]
    saves = harm < whole[sightings.event]
    counts = np.bincount(sightings.event[saves], minlength=len(whole))
    return counts, sightings.nodes[saves], harm[saves], whole.copy()


def _joined(one: HarmTable, other: HarmTable) -> HarmTable:
    """One table with the events of both."""
    return HarmTable(
        first=np.append(one.first[:-1], other.first + one.first[-1]),
        site=np.append(one.site, other.site),
        harm=np.append(one.harm, other.harm),
        whole=np.append(one.whole, other.whole),
        weight=np.append(one.weight, other.weight),
        needed=one.needed,
    )
