"""One budget's search: annealing chains on a sample, corrected by all events and steered by the relaxation, with the
exact program beside them where it can close."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import count, islice
from typing import Protocol

import numpy as np

from hydrocordon.basics.machine import cores
from hydrocordon.basics.phrases import share
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.cooling import Annealer
from hydrocordon.optimize.budget.program import MOST_PAIRS, BudgetProgram
from hydrocordon.optimize.budget.relaxation import Relaxation, Relaxed, until
from hydrocordon.optimize.budget.score import Scored, rescore
from hydrocordon.optimize.formulation import INTERRUPTED, RISK_PROVED, Outcome, fixed_devices
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.events import Events

Plan = tuple[Devices, float, list[int]]  # a chain's start, heat and seed
TINY_PAIRS = 300  # sources x links at which the program usually closes before the search is even loaded
MOST_CHAINS = 4
_STEPS_PER_DEVICE = 1_000  # a cooling this long seldom gains from being longer
_FIRST_PASSES = 600  # of a small problem's relaxation, before its program starts
_RELAXATION_SHARE = 0.7  # of the time, on one core
_GAIN = 0.002  # of the risk; less does not count as gaining
_PATIENCE = 6  # coolings without a gain, or half of all so far if that is more


class Shared(Protocol):
    """What a run needs of its search."""

    events: Events
    seed: int
    pairs: int
    interrupted: bool

    @property
    def relaxation(self) -> Relaxation: ...

    def annealer(self, study: Study[Budget], clock: Clock) -> Annealer: ...

    def baseline(self, study: Study[Budget], clock: Clock) -> Devices: ...

    def descend(self, study: Study[Budget], clock: Clock) -> Iterator[Relaxed]: ...


class Run:
    """`annealed` is the study that the chains use, in which more sensors may be fixed."""

    def __init__(self, search: Shared, study: Study[Budget], annealed: Study[Budget], clock: Clock) -> None:
        self.parent, self.study, self.annealed, self.clock = search, study, annealed, clock
        self.best = Scored(np.inf, fixed_devices(annealed), study.cost(fixed_devices(annealed)))
        self.relaxed: Relaxed | None = None
        self.program: BudgetProgram | None = None
        self.exact: Future[None] | None = None
        self.relaxing: Future[None] | None = None
        self.annealer: Annealer | None = None
        self.chains: list[Future[Devices]] = []
        self.scoring = 0.0  # seconds that the last scoring on all events took
        self.bounded = study.question.heaviest == np.inf  # neither program nor relaxation knows that limit

    @property
    def bound(self) -> float:
        # The program may have been left only the sites of designs that are as good as the best.
        exact = min(self.program.bound, self.best.risk) if self.program else 0.0
        return max(exact, self.relaxed.bound if self.relaxed else 0.0)

    def search(self, pool: ThreadPoolExecutor, starts: list[Devices]) -> None:
        search, study, clock = self.parent, self.study, self.clock
        if self.bounded and search.pairs <= TINY_PAIRS:
            self._start_program(pool, study, None)
            if self._closed(patience=min(2.0, clock.left() / 2)):
                return
        annealer = self.annealer = search.annealer(self.annealed, clock)
        descent = search.descend(study, clock) if self.bounded else None
        if descent and search.pairs > MOST_PAIRS:  # the chains gain little until it has had some time
            self._start_relaxing(pool, descent)
        if search.pairs > TINY_PAIRS and not study.keeps_supply:
            search.baseline(self.annealed, clock)
        self._consider(fixed_devices(self.annealed))
        for devices in starts:
            self._consider(Devices(devices.sensors | self.annealed.sensors.fixed, devices.valves))
        if descent and not self.relaxing:
            if self.exact is None:
                self._prepare_program(pool, annealer, descent)
            self._start_relaxing(pool, descent)
        span = clock.left()
        for seconds, plans in self._cycles(annealer):
            timer = Clock(seconds, clock)
            self.chains = [pool.submit(annealer.cool, start, heat, seed, timer) for start, heat, seed in plans]
            while wait([*self.chains], timeout=0.2).not_done:
                tell(self._progress(), span - clock.left(), span)
                if self._closed():
                    return
            self.collect()
        # The chains have stopped gaining, but a proof may still come.
        while clock.left() and any(map(_running, (self.exact, self.relaxing))) and not self._closed(patience=0.2):
            tell(self._progress(), span - clock.left(), span)
            wait([self.relaxing] if self.relaxing and not _running(self.exact) else [], timeout=0.2)

    def _progress(self) -> str:
        risk, bound = self.best.risk, min(self.bound, self.best.risk)
        return f"Searching: risk {share(risk)}, bound {share(bound)}, gap {share(1 - bound / risk if risk else 0)}"

    def _start_relaxing(self, pool: ThreadPoolExecutor, descent: Iterator[Relaxed]) -> None:
        self.relaxing = pool.submit(self._relax, descent, Clock(_RELAXATION_SHARE * self.clock.left(), self.clock))

    def _relax(self, descent: Iterator[Relaxed], clock: Clock) -> None:
        for relaxed in until(clock, descent):
            self.relaxed = relaxed

    def _prepare_program(self, pool: ThreadPoolExecutor, annealer: Annealer, descent: Iterator[Relaxed]) -> None:
        """Fixed numbers of passes and steps, so that a proved design never depends on the machine's speed."""
        study, clock = self.study, self.clock
        self._relax(islice(descent, _FIRST_PASSES), Clock(clock.left() / 5, clock))
        assert self.relaxed is not None
        annealer.steer(self.relaxed.fractions)
        steps = int(_STEPS_PER_DEVICE * annealer.devices / 2)
        for start in (self.relaxed.rounded(self.annealed), fixed_devices(self.annealed)):
            self._consider(annealer.cool(start, 0.5, [self.parent.seed], Clock(clock.left() / 8, clock), steps))
        # Sites can be ruled out only by a risk that was scored on every source. And which events are detectable,
        # and so must meet a deadline, depends on the permitted sites.
        whole = len(annealer.sample.table.node) == len(study.sources) and study.timing.deadline == np.inf
        self._start_program(pool, self.relaxed.narrowed(study, self.best.risk) if whole else study, self.best)

    def _cycles(self, annealer: Annealer) -> Iterator[tuple[float, list[Plan]]]:
        """Long warm coolings to explore, each followed by a short cold one to mend what the sample overlooked."""
        gained, risk = 0, np.inf
        for cycle in count():
            left, (turn, mending) = self.clock.left() - 1.2 * self.scoring, divmod(cycle, 2)
            if self.best.risk < (1 - _GAIN) * risk:
                gained, risk = turn, self.best.risk
            if left <= 0.01 or self._closed() or turn - gained > max(_PATIENCE, turn / 2):
                return
            natural = _STEPS_PER_DEVICE * annealer.devices * annealer.pace * 2 ** (turn % 3) / 2
            # The first cooling is brief, so that there is soon a design worth keeping.
            seconds = min(natural / 12, left / 2) if mending else min(natural, left * (0.4 if turn else 0.08))
            exploring = not mending and (not turn or seconds > natural / 8)
            fresh = fixed_devices(self.annealed)
            if relaxed := self.relaxed:
                annealer.steer(relaxed.fractions)
                fresh = relaxed.rounded(self.annealed)
            busy, plans = _running(self.exact) + _running(self.relaxing), []
            for chain in range(int(np.clip(cores() - busy, 1, MOST_CHAINS))):
                start = fresh if exploring and (turn + chain) % 2 else self.best.devices
                plans.append((start, 0.15 if exploring else 0.08, [self.parent.seed, cycle, chain]))
            last = left < 2 * self.scoring + 0.1
            yield left if last else max(seconds, 0.02), plans

    def _start_program(self, pool: ThreadPoolExecutor, study: Study[Budget], start: Scored | None) -> None:
        self.program = BudgetProgram(self.parent.events, study)
        self.exact = pool.submit(self.program.solve, self.clock, start)

    def _closed(self, patience: float = 0.0) -> bool:
        """Whether the design is proved, or as near to its bound as was asked for."""
        if self.exact:
            wait([self.exact], timeout=patience)
        gap = self.study.question.gap
        return (gap > 0 and self.best.risk * (1 - gap) <= self.bound) or bool(self.program and self.program.cheapest)

    def collect(self) -> None:
        """Score what the chains found."""
        began, found = time.monotonic(), [chain.result() for chain in self.chains]
        self.chains = []
        if found and (annealer := self.annealer) and not self._closed():
            # The most promising first, since the other then seldom needs all events.
            for devices in sorted(found, key=lambda devices: annealer.overall(annealer.estimate(devices))):
                self._consider(devices)
            self.scoring = time.monotonic() - began

    def _consider(self, devices: Devices) -> None:
        assert self.annealer is not None
        sample, estimate = self.annealer.sample, self.annealer.estimate(devices)
        candidate = Scored(self.annealer.overall(estimate), devices, self.study.cost(devices))
        # All events can only raise the risk, so a design that is no better on the sample needs no more work.
        if candidate.beats(self.best) and self.study.affordable(devices):
            sources, exact = sample.table.node.astype(int), self.parent.pairs <= MOST_PAIRS  # as a proof needs
            risk, overlooked = rescore(self.parent.events, self.study, devices, sources, estimate, exact)
            sample.add_events(overlooked)
            if self.relaxing:
                for at, events in overlooked.items():
                    self.parent.relaxation.suggest(int(sources[at]), events)
            if (scored := replace(candidate, risk=self.annealer.overall(risk))).beats(self.best):
                self.best = scored

    def outcome(self) -> Outcome:
        for work in (self.exact, self.relaxing):
            if work:
                work.result()
        if (program := self.program) and program.best:
            if program.cheapest:
                return Outcome(program.best.devices, min(program.bound, program.best.risk), proved=True)
            if self.annealer:
                self._consider(program.best.devices)
            else:
                self.best = program.best
        notices = [INTERRUPTED] if self.parent.interrupted else []
        if self.best.risk <= self.bound + RISK_PROVED:
            notices.append("The search ended before a cheaper design of the same risk could be ruled out.")
        # The assessment decides whether the bound is met.
        return Outcome(self.best.devices, self.bound, proved=True, notices=tuple(notices))


def _running(work: Future[None] | None) -> bool:
    return work is not None and not work.done()
