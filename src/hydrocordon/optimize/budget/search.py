"""The anytime search: annealing chains on a sample, corrected by all events, with the exact program beside them."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from hydrocordon.basics.errors import InputError
from hydrocordon.basics.machine import cores
from hydrocordon.basics.money import SAME_COST
from hydrocordon.basics.phrases import amount
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.bound import SensorBound
from hydrocordon.optimize.budget.cooling import Annealer
from hydrocordon.optimize.budget.program import MOST_PAIRS, BudgetProgram
from hydrocordon.optimize.budget.sample import Sample
from hydrocordon.optimize.budget.score import Scored, rescore
from hydrocordon.optimize.containment import contain
from hydrocordon.optimize.formulation import INTERRUPTED, RISK_PROVED, Outcome, fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.events import Events

TINY_PAIRS = 300  # sources x links at which the program usually closes before the search is even loaded
_CELLS_PER_SECOND = 800_000  # of the time limit, so that sampling takes a small share of it
_STEPS_PER_DEVICE = 1_000  # a cooling this long seldom gains from being longer
_MOST_CHAINS = 4


class Search:
    """Serves any number of budgets on the same events, which share the sample and the bound's data."""

    def __init__(self, events: Events) -> None:
        self.events, self.time_limit = events, events.study.time_limit
        self.seed = events.study.timing.seed
        self.pairs = len(events.study.sources) * events.study.network.links
        self.interrupted = self._loaded = False
        list(events.map(events.reach_weight, events.study.sources, "Following each source with nothing shut"))

    @cached_property
    def sample(self) -> Sample:
        cells = float(np.clip(_CELLS_PER_SECOND * self.time_limit, 4e6, 1.5e8))
        return Sample(self.events, cells, np.random.default_rng(self.seed))

    @cached_property
    def _sensor_bound(self) -> SensorBound:
        return SensorBound(self.events, Clock(0.1 * self.time_limit))

    def annealer(self, study: Study[Budget], clock: Clock) -> Annealer:
        annealer = Annealer(self.sample, study)
        if not self._loaded:
            tell("Loading the search (the first run compiles it)")
            with clock.paused():
                annealer.estimate(fixed_devices(study))
            self._loaded = True
        return annealer

    def bound(self, study: Study[Budget], clock: Clock) -> float:
        # The bound must cover all that rounding lets a design spend.
        study = replace(study, question=replace(study.question, cost=study.question.cost * (1 + SAME_COST)))
        return self._sensor_bound.at(study, Clock(0.05 * clock.left()))

    def solve(self, study: Study[Budget], clock: Clock, starts: Sequence[Devices] = ()) -> Outcome:
        """`study` may narrow the sites or change the budget. `starts` are designs worth trying."""
        timely, reason = self.with_deadline(study, clock)
        if timely is None:
            return Outcome(None, np.inf, proved=True, notices=(reason,))
        run = _Run(self, study, timely, Clock(parent=clock))
        with ThreadPoolExecutor(_MOST_CHAINS + 1) as pool:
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


class _Run:
    """One budget's search. `annealed` is the study that the chains use, in which more sensors may be fixed."""

    def __init__(self, search: Search, study: Study[Budget], annealed: Study[Budget], clock: Clock) -> None:
        self.parent, self.study, self.annealed, self.clock = search, study, annealed, clock
        self.best = Scored(np.inf, fixed_devices(annealed), study.cost(fixed_devices(annealed)))
        self.bound = 0.0
        self.program: BudgetProgram | None = None
        self.exact: Future[None] | None = None
        self.annealer: Annealer | None = None
        self.chains: list[Future[Devices]] = []
        self.scoring = 0.0  # seconds that the last scoring on all events took

    def search(self, pool: ThreadPoolExecutor, starts: list[Devices]) -> None:
        search, study, clock = self.parent, self.study, self.clock
        # The program knows nothing of a limit on cordons.
        pairs = search.pairs if study.question.heaviest == np.inf else np.inf
        if pairs <= TINY_PAIRS:
            self._start_program(pool, None)
            if self._closed(patience=min(2.0, clock.left() / 2)):
                return
        annealer = self.annealer = search.annealer(self.annealed, clock)
        self._consider(fixed_devices(self.annealed))
        if self.exact is None and pairs <= MOST_PAIRS:
            # A fixed number of steps, so that a proved design never depends on the machine's speed.
            steps = int(_STEPS_PER_DEVICE * annealer.devices / 2)
            self._consider(annealer.cool(self.best.devices, 0.5, [search.seed], Clock(clock.left() / 4, clock), steps))
            self._start_program(pool, self.best)
        for devices in starts:
            joined = Devices(devices.sensors | self.annealed.sensors.fixed, devices.valves)
            if study.affordable(joined):
                self._consider(joined)
        self.bound = search.bound(study, clock)
        span = clock.left()
        for seconds, plans in self._cycles(annealer):
            timer = Clock(seconds, clock)
            self.chains = [pool.submit(annealer.cool, start, heat, seed, timer) for start, heat, seed in plans]
            while wait(self.chains, timeout=0.2).not_done:
                tell(f"Searching: risk {100 * self.best.risk:.3g}% so far", span - clock.left(), span)
                if self._closed():
                    return
            self.collect()

    def _cycles(self, annealer: Annealer) -> Iterator[tuple[float, list[tuple[Devices, float, list[int]]]]]:
        """Long warm coolings to explore, each followed by a short cold one to mend what the sample overlooked."""
        for cycle in count():
            left = self.clock.left() - 1.2 * self.scoring
            if left <= 0.01 or self._closed():
                return
            turn, mending = divmod(cycle, 2)
            natural = _STEPS_PER_DEVICE * annealer.devices * annealer.pace * 2 ** (turn % 3)
            # The first cooling is brief, so that there is soon a design worth keeping.
            seconds = min(natural / 12, left / 2) if mending else min(natural, left * (0.7 if turn else 0.03))
            exploring = not mending and (not turn or seconds > natural / 8)
            busy = self.exact is not None and not self.exact.done()
            plans = []
            for chain in range(int(np.clip(cores() - busy, 1, _MOST_CHAINS))):
                if exploring and (turn + chain) % 2:
                    start, heat = fixed_devices(self.annealed), 0.8
                else:
                    start, heat = self.best.devices, 0.5 if exploring else 0.12
                plans.append((start, heat, [self.parent.seed, cycle, chain]))
            last = left < 2 * self.scoring + 0.1
            yield left if last else max(seconds, 0.02), plans

    def _start_program(self, pool: ThreadPoolExecutor, start: Scored | None) -> None:
        self.program = BudgetProgram(self.parent.events, self.study)
        self.exact = pool.submit(self.program.solve, self.clock, start)

    def _closed(self, patience: float = 0.0) -> bool:
        if self.exact is None or self.program is None:
            return False
        wait([self.exact], timeout=patience)
        return self.program.cheapest

    def collect(self) -> None:
        """Score what the chains found."""
        began, found = time.monotonic(), [chain.result() for chain in self.chains]
        self.chains = []
        if found and not self._closed():
            for devices in found:
                self._consider(devices)
            self.scoring = time.monotonic() - began

    def _consider(self, devices: Devices) -> None:
        assert self.annealer is not None
        sample, estimate = self.annealer.sample, self.annealer.estimate(devices)
        candidate = Scored(self.annealer.overall(estimate), devices, self.study.cost(devices))
        # All events can only raise the risk, so a design that is no better on the sample needs no more work.
        if candidate.beats(self.best) and self.study.affordable(devices):
            risk, overlooked = rescore(self.parent.events, self.study, devices, sample.table.node.astype(int), estimate)
            sample.add_events(overlooked)
            if (scored := replace(candidate, risk=self.annealer.overall(risk))).beats(self.best):
                self.best = scored

    def outcome(self) -> Outcome:
        best, bound, program = self.best, self.bound, self.program
        if self.exact and program:
            self.exact.result()
            if program.best and program.cheapest:
                return Outcome(program.best.devices, program.bound, proved=True)
            bound = max(bound, program.bound)
            if program.best and self.annealer:
                self._consider(program.best.devices)
            best = program.best if program.best and not self.annealer else self.best
        notices = [INTERRUPTED] if self.parent.interrupted else []
        if best.risk <= bound + RISK_PROVED:
            notices.append("Time ran out before a cheaper design of the same risk could be ruled out.")
        # The assessment decides whether the bound is met.
        return Outcome(best.devices, bound, proved=True, notices=tuple(notices))
