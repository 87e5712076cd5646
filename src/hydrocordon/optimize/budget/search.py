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
from hydrocordon.optimize.budget.baseline import load_kernel, sensors_first
from hydrocordon.optimize.budget.cooling import Annealer
from hydrocordon.optimize.budget.program import MOST_PAIRS, BudgetProgram
from hydrocordon.optimize.budget.relaxation import Relaxation, Relaxed, until
from hydrocordon.optimize.budget.run import MOST_CHAINS, TINY_PAIRS, Run
from hydrocordon.optimize.budget.sample import Sample
from hydrocordon.optimize.containment import contain
from hydrocordon.optimize.formulation import Outcome, fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.events import Events

_CELLS_PER_SECOND = 800_000  # of the time limit, so that sampling takes a small share of it
_DILUTED_COST = 4  # times as long to fill a cell, with a sensor's limit


class Search:
    """Serves any number of budgets on the same events, which share the sample and the bound's data."""

    def __init__(self, events: Events, budgets: int = 1) -> None:
        self.events, self.time_limit, self._budgets = events, events.study.time_limit, budgets
        self.usual: Devices | None = None  # the last budget's sequential design
        self.seed = events.study.timing.seed
        self.pairs = len(events.study.sources) * events.study.network.links
        self.interrupted = self._loaded = False
        list(events.map(events.reach_weight, events.study.sources, "Following each source with nothing shut"))

    @cached_property
    def sample(self) -> Sample:
        pace = _CELLS_PER_SECOND / _DILUTED_COST if self.events.study.dose else _CELLS_PER_SECOND
        cells = float(np.clip(pace * self.time_limit, 4e6, 1.5e8))
        return Sample(self.events, cells, np.random.default_rng(self.seed))

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.events, self.seed)

    def annealer(self, study: Study[Budget], clock: Clock) -> Annealer:
        annealer = Annealer(self.sample, study)
        if not self._loaded:
            tell("Loading the search")
            with clock.paused():
                annealer.estimate(fixed_devices(study))
                load_kernel(self.sample)
            self._loaded = True
        return annealer

    def baseline(self, study: Study[Budget], clock: Clock) -> Devices:
        """It must come before any event is added to the sample."""
        self.annealer(study, clock)
        self.usual = sensors_first(self.sample, study, self.time_limit / self._budgets)
        return self.usual

    def descend(self, study: Study[Budget], clock: Clock) -> Iterator[Relaxed]:
        """The relaxation, pass by pass, until it is about solved."""
        tell("Bounding the risk")
        descent = self.relaxation.descend(study)
        with clock.paused():
            first = next(descent)
        return chain([first], descent)

    def floor(self, study: Study[Budget], devices: Devices) -> float:
        """The least risk that these devices can have, as far as that is cheap to tell."""
        return self.relaxation.floor(study, devices) if self.pairs > TINY_PAIRS else 0.0

    def bound(self, study: Study[Budget], clock: Clock) -> float:
        return max(relaxed.bound for relaxed in until(Clock(clock.left() / 4, clock), self.descend(study, clock)))

    def solve(self, study: Study[Budget], clock: Clock, starts: Sequence[Devices] = ()) -> Outcome:
        """`study` may narrow the sites or change the budget. `starts` are designs worth trying."""
        timely, reason = self.with_deadline(study, clock)
        if timely is None:
            return Outcome(None, np.inf, proved=True, notices=(reason,))
        run = Run(self, study, timely, Clock(parent=clock))
        with ThreadPoolExecutor(MOST_CHAINS + 2) as pool:
            try:
                run.search(pool, [*starts])
            except KeyboardInterrupt:
                self.interrupted = True
            finally:
                run.clock.stop()
            run.collect()
        return run.outcome()

    def with_deadline(self, study: Study[Budget], clock: Clock) -> tuple[Study | None, str]:
        """The study with sensors fixed that meet --max-detection-time, or why the budget cannot."""
        if study.timing.deadline == np.inf:
            return study, ""
        sites, nobody = study.sensors, np.zeros(study.network.nodes, bool)
        no_valves = study.valves.only(study.valves.fixed)
        floors = []
        for sensors, valves in (  # the cheapest, then the fewest
            (sites, no_valves),
            (replace(sites, cost=(~sites.existing).astype(float)), replace(no_valves, cost=0 * no_valves.cost)),
        ):
            priced = replace(study, sensors=sensors, valves=valves)
            outcome = contain(self.events.under(priced), nobody, Clock(clock.left() / 2))
            if study.affordable(outcome.found):
                return _fixing(study, outcome.found), ""
            floors.append(outcome.bound)
        cheapest, fewest = floors[0], round(floors[1])
        if cheapest * (1 - SAME_COST) <= study.question.cost and fewest <= study.question.sensors:
            program = None
            if self.pairs <= MOST_PAIRS:
                program = BudgetProgram(self.events, replace(study, valves=no_valves))
                program.solve(Clock(clock.left() / 2))
            if program and program.best:
                return _fixing(study, program.best.devices), ""
            if not (program and program.infeasible):
                raise InputError(
                    "No sensors were found that meet --max-detection-time within the budget, nor was it proved that "
                    "there are none. Raise --time-limit, the budget or the detection time."
                )
        return None, (
            f"Detecting every event by --max-detection-time takes at least {fewest:,} new sensors and a cost of "
            f"{amount(cheapest)}, which the budget does not allow. Raise the budget or the time."
        )


def _fixing(study: Study[Budget], devices: Devices) -> Study:
    return replace(study, sensors=replace(study.sensors, fixed=devices.sensors))
