"""The anytime search: what any number of budgets on the same events share."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.money import SAME_COST
from hydrocordon.basics.phrases import amount
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.baseline import sensors_first
from hydrocordon.optimize.budget.cooling import Annealer
from hydrocordon.optimize.budget.greedy import load_kernel
from hydrocordon.optimize.budget.program import MOST_PAIRS, BudgetProgram
from hydrocordon.optimize.budget.relaxation import Relaxation, Relaxed, until
from hydrocordon.optimize.budget.run import MOST_THREADS, TINY_PAIRS, BudgetRun
from hydrocordon.optimize.budget.sample import Sample
from hydrocordon.optimize.budget.score import rescore
from hydrocordon.optimize.containment import contain
from hydrocordon.optimize.formulation import Outcome, fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.events import Events

_CELLS_PER_SECOND = 800_000  # of the time limit, so that sampling takes a small share of it
_DILUTED_COST = 4  # times as long to fill a cell, with a sensor's limit
_LEAST_CELLS = 4e6
_MOST_CELLS = 1.5e8  # 600 MB


class Search:
    """Finds designs for any number of budgets on the same events, which share the sample and the bound's data."""

    def __init__(self, events: Events, budgets: int = 1) -> None:
        """`budgets` is how many will share the time limit."""
        study = events.study
        self.events = events
        self.time_limit = study.time_limit
        self.seed = study.timing.seed
        self.pairs = len(study.sources) * study.network.links  # the measure of a problem's size
        self.interrupted = False
        self.last_baseline: Devices | None = None
        self.budgets = budgets
        self.scored: dict[bytes, float] = {}  # the risks on all events of the designs that any run has kept
        self.scoring_seconds = 0.0  # that the last of them took
        self._loaded = False
        self._relaxed: dict[Budget, Relaxed] = {}
        list(events.map(events.reach_weight, study.sources, "Following each entry point with nothing shut"))

    @cached_property
    def sample(self) -> Sample:
        """The events on which annealing scores its designs: more of them, the longer the time limit."""
        pace = _CELLS_PER_SECOND / _DILUTED_COST if self.events.study.dose else _CELLS_PER_SECOND
        cells = float(np.clip(pace * self.time_limit, _LEAST_CELLS, _MOST_CELLS))
        return Sample(self.events, cells, np.random.default_rng(self.seed))

    @cached_property
    def relaxation(self) -> Relaxation:
        """What bounds the risk. It keeps its most telling events from one budget to the next."""
        return Relaxation(self.events, self.seed)

    def annealer(self, study: Study[Budget], clock: Clock) -> Annealer:
        """An annealer for the study. The clock is paused while the first one's code is compiled or loaded."""
        annealer = Annealer(self.sample, study)
        if not self._loaded:
            tell("Loading the search")
            with clock.paused():
                annealer.estimate(fixed_devices(study))
                load_kernel(self.sample)
            self._loaded = True
        return annealer

    def baseline(self, study: Study[Budget], clock: Clock) -> Devices:
        """The sequential design. It must be found before any event is added to the sample, or it would differ."""
        self.annealer(study, clock)  # for the compiled code
        self.last_baseline = sensors_first(self.sample, study, self.time_limit / self.budgets)
        return self.last_baseline

    def descend(self, study: Study[Budget], clock: Clock) -> Iterator[Relaxed]:
        """The relaxation, pass by pass, until it is about solved. The first pass may compile, and is not timed."""
        tell("Bounding the risk")
        descent = self.relaxation.descend(study)
        with clock.paused():
            first = next(descent)
        return chain([first], descent)

    def bound_of(self, study: Study[Budget], devices: Devices) -> float:
        """The least risk that these devices can have, as far as that is cheap to tell."""
        if self.pairs <= TINY_PAIRS:
            return 0.0
        return self.relaxation.bound_of(study, devices)

    def bound(self, study: Study[Budget], clock: Clock) -> float:
        """The relaxation's bound, within a quarter of the time that is left."""
        its_time = Clock(clock.left() / 4, clock)
        return max(relaxed.bound for relaxed in until(its_time, self.descend(study, clock)))

    def solve(self, study: Study[Budget], clock: Clock, starts: Sequence[Devices] = (), bound: bool = True) -> Outcome:
        """The best design that can be found in the time, or until Ctrl-C.

        `study` may narrow the sites or change the budget. `starts` are worth trying, even if they cost too much.
        Without `bound`, an earlier search for the same budget steers and bounds it, if there was one.
        """
        timely, reason = self.with_deadline(study, clock)
        if timely is None:
            return Outcome(None, np.inf, proved=True, notices=(reason,))
        run = BudgetRun(self, study, timely, Clock(parent=clock))
        with ThreadPoolExecutor(MOST_THREADS) as pool:
            try:
                run.search(pool, starts, bound or self.pairs <= TINY_PAIRS, self._relaxed.get(study.question))
            except KeyboardInterrupt:
                self.interrupted = True
            finally:
                run.clock.stop()
            run.collect()
        outcome = run.outcome()
        has_all_sites = study.sensors is self.events.study.sensors and study.valves is self.events.study.valves
        if run.relaxed and has_all_sites:
            self._relaxed[study.question] = run.relaxed
        return outcome

    def with_deadline(self, study: Study[Budget], clock: Clock) -> tuple[Study | None, str]:
        """The study with sensors fixed that meet --max-detection-time, or else None and why the budget cannot."""
        if study.timing.deadline == np.inf:
            return study, ""
        sensors_only = replace(study, valves=study.valves.only(study.valves.fixed))
        cheapest = self._detect_in_time(sensors_only, clock)
        if study.affordable(cheapest.found):
            return _fixing_sensors(study, cheapest.found), ""
        fewest = self._detect_in_time(_priced_by_count(sensors_only), clock)
        if study.affordable(fewest.found):
            return _fixing_sensors(study, fewest.found), ""

        least_sensors = round(fewest.bound)
        if cheapest.bound * (1 - SAME_COST) <= study.question.cost and least_sensors <= study.question.sensors:
            # Neither limit rules it out alone, so some other sensors may keep to both.
            devices = self._within_both_limits(sensors_only, clock)
            if devices is not None:
                return _fixing_sensors(study, devices), ""
        return None, (
            f"Detecting every event by --max-detection-time takes at least {least_sensors:,} new sensors and a cost of "
            f"{amount(cheapest.bound)}, which the budget does not allow. Raise the budget or the time."
        )

    def _detect_in_time(self, study: Study[Budget], clock: Clock) -> Outcome:
        """The cheapest sensors that meet the deadline, which is containment with nobody to protect."""
        nobody = np.zeros(study.network.nodes, bool)
        return contain(self.events.under(study), nobody, Clock(clock.left() / 2))

    def _within_both_limits(self, study: Study[Budget], clock: Clock) -> Devices | None:
        """Affordable sensors that meet the deadline, by the exact program. None if it proves that there are none."""
        if self.pairs <= MOST_PAIRS:
            program = BudgetProgram(self.events, study)
            program.solve(Clock(clock.left() / 2))
            if program.best:
                return program.best.devices
            if program.infeasible:
                return None
        raise InputError(
            "No sensors were found that meet --max-detection-time within the budget, nor was it proved that "
            "there are none. Raise --time-limit, the budget or the detection time."
        )


class DeviceRisks:
    """The risk of any devices under one study, for comparing many that differ a little."""

    def __init__(self, search: Search, study: Study[Budget]) -> None:
        self._search = search
        self._study = study
        self._annealer = search.annealer(study, Clock())

    def estimate(self, devices: Devices) -> float:
        """On the search's sample, which takes about a millisecond. It can only be too low for the sampled sources."""
        return self._annealer.overall(self._annealer.estimate(devices))

    def exact(self, devices: Devices) -> float:
        """On all events of every source."""
        sources = self._study.sources
        least = np.zeros(len(sources))
        sampled = np.searchsorted(sources, self._annealer.sample.table.source_node)
        least[sampled] = self._annealer.estimate(devices)
        risk, _ = rescore(self._search.events, self._study, devices, sources, least)
        return self._study.risk(risk)


def _priced_by_count(study: Study[Budget]) -> Study[Budget]:
    """The study in which a design's cost is its number of new sensors."""
    sensors = replace(study.sensors, cost=(~study.sensors.existing).astype(float))
    valves = replace(study.valves, cost=np.zeros(study.network.links))
    return replace(study, sensors=sensors, valves=valves)


def _fixing_sensors(study: Study[Budget], devices: Devices) -> Study:
    return replace(study, sensors=replace(study.sensors, fixed=devices.sensors))
