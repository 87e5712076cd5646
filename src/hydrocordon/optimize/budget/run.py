"""One budget's search.

Annealing chains work on a sample, which all events correct and the relaxation steers. The exact program runs beside
them where it can close. Each has a thread of its own, and the calling thread scores what the chains find.
"""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple, Protocol

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.machine import cores
from hydrocordon.basics.phrases import share
from hydrocordon.basics.progress import tell, tell_best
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

TINY_PAIRS = 300  # sources x links at which the program usually closes before the search is even loaded
_HEAD_START = 2.0  # seconds that the program gets for that
_MOST_CHAINS = 4
MOST_THREADS = _MOST_CHAINS + 2  # with the program and the relaxation
_POLL = 0.2  # seconds between reports of progress

_FIRST_PASSES = 600  # of a small problem's relaxation, before its program starts
_RELAXATION_SHARE = 0.7  # of the time, on one core

# Starting temperatures, in devices.
_FIRST_HEAT = 0.5  # before the program starts
_EXPLORING_HEAT = 0.15
_MENDING_HEAT = 0.08

# How long a cooling is.
_STEPS_PER_DEVICE = 1_000  # a cooling this long seldom gains from being longer
_FIRST_SHARE = 0.08  # of the time left. The first cooling is brief, so that there is soon a design worth keeping
_LATER_SHARE = 0.4
_MENDING_PARTS = 12  # a mending takes one such part of a full cooling
_EXPLORING_PARTS = 8  # and a cooling must take more than one of these to explore
_SHORTEST = 0.02  # seconds
_SCORING_RESERVE = 1.2  # times the last scoring, kept back for the next

_GAIN = 0.002  # of the risk; less does not count as gaining
_PATIENCE = 6  # turns without a gain, or half of all so far if that is more


class SearchResources(Protocol):
    """What a run needs of the `Search` that starts it."""

    events: Events
    seed: int
    pairs: int
    interrupted: bool
    budgets: int
    scored: dict[bytes, float]
    scoring_seconds: float

    @property
    def relaxation(self) -> Relaxation:
        """What bounds the risk."""

    def annealer(self, study: Study[Budget], clock: Clock) -> Annealer:
        """An annealer whose code is loaded."""

    def baseline(self, study: Study[Budget], clock: Clock) -> Devices:
        """The sequential design."""

    def descend(self, study: Study[Budget], clock: Clock) -> Iterator[Relaxed]:
        """The relaxation, pass by pass."""


class _ChainPlan(NamedTuple):
    start: Devices
    heat: float
    seed: list[int]


class BudgetRun:
    """Keeps the best design and the best bound for one budget, while its threads improve them."""

    def __init__(self, search: SearchResources, study: Study[Budget], annealed: Study[Budget], clock: Clock) -> None:
        """`annealed` is the study that the chains use, in which more sensors may be fixed."""
        self.clock = clock
        self._shared = search
        self._study = study
        self._annealed = annealed
        self._fixed = fixed_devices(annealed)
        self._best = Scored(np.inf, self._fixed, study.cost(self._fixed))
        self._annealer: Annealer | None = None
        self._too_dear: list[Devices] = []
        self._chains: list[Future[Devices]] = []
        self._scoring_seconds = 0.0  # that the last scoring on all events took
        self.relaxed: Relaxed | None = None
        self._relaxing: Future[None] | None = None
        self._program: BudgetProgram | None = None
        self._proving: Future[None] | None = None

    def search(self, pool: ThreadPoolExecutor, starts: Sequence[Devices], bound: bool, known: Relaxed | None) -> None:
        """Work until the design is proved, has stopped gaining, or is out of time.

        Without `bound` no time goes into one, and the chains are steered by the `known` relaxation of this budget.
        """
        shared = self._shared
        clock = self.clock
        can_bound = bound and self._study.question.heaviest == np.inf  # neither program nor relaxation knows that limit
        if not bound:
            self.relaxed = known
        if can_bound and shared.pairs <= TINY_PAIRS:
            self._start_program(pool, self._study, start=None)
            if self._closed(patience=min(_HEAD_START, clock.left() / 2)):
                return

        annealer = shared.annealer(self._annealed, clock)
        self._annealer = annealer
        descent = shared.descend(self._study, clock) if can_bound else None
        if descent and shared.pairs > MOST_PAIRS:  # the chains gain little until it has had some time
            self._start_relaxing(pool, descent)
        if bound and shared.budgets == 1 and shared.pairs > TINY_PAIRS and not self._study.keeps_supply:
            shared.baseline(self._annealed, clock)  # which the search keeps, as a rival to the result
        affordable = [self._fixed]
        for start in starts:
            sensors = (start.sensors & self._annealed.sensors.permitted) | self._fixed.sensors
            devices = Devices(sensors, (start.valves & self._annealed.valves.permitted) | self._fixed.valves)
            if self._study.affordable(devices):
                affordable.append(devices)
            else:  # the chains price the budget, so they can cut it down
                self._too_dear.append(devices)
        self._consider_all(annealer, affordable)
        if descent and self._relaxing is None:
            if self._proving is None:
                self._prepare_program(pool, annealer, descent)
            self._start_relaxing(pool, descent)
        self._improve(pool, annealer)

    def collect(self) -> None:
        """Wait for the chains, and score what they found."""
        began = time.monotonic()
        found = [chain.result() for chain in self._chains]
        self._chains = []
        annealer = self._annealer
        if not found or annealer is None or self._closed():
            return
        self._consider_all(annealer, found)
        self._scoring_seconds = time.monotonic() - began

    def outcome(self) -> Outcome:
        """The best design and bound, once the clock is stopped. An error in any thread is raised here."""
        for work in (self._proving, self._relaxing):
            if work:
                work.result()
        program = self._program
        if program and program.best:
            if program.cheapest:
                return Outcome(
                    program.best.devices, min(program.bound, program.best.risk), proved=True, risk=program.best.risk
                )
            if self._annealer:
                self._consider(self._annealer, program.best.devices)
            else:
                self._best = program.best
        messages = []
        if self._shared.interrupted:
            messages.append(INTERRUPTED)
        if self._best.risk <= self._bound() + RISK_PROVED:
            messages.append("The search ended before a cheaper design of the same risk could be ruled out.")
        # The assessment decides whether the bound is met.
        return Outcome(self._best.devices, self._bound(), proved=True, notices=tuple(messages), risk=self._best.risk)

    def _improve(self, pool: ThreadPoolExecutor, annealer: Annealer) -> None:
        """Run one cycle of chains after another, and then wait for a proof."""
        span = self.clock.left()
        for seconds, plans in self._cycles(annealer):
            timer = Clock(seconds, self.clock)
            self._chains = [pool.submit(annealer.cool, plan.start, plan.heat, plan.seed, timer) for plan in plans]
            while wait(self._chains, timeout=_POLL).not_done:
                self._report(span)
                if self._closed():
                    return
            self.collect()
        # The chains have stopped gaining, but a proof may still come.
        while self.clock.left() and self._busy_threads() and not self._closed(patience=_POLL):
            self._report(span)
            if self._relaxing and not _running(self._proving):
                wait([self._relaxing], timeout=_POLL)

    def _cycles(self, annealer: Annealer) -> Iterator[tuple[float, list[_ChainPlan]]]:
        """The seconds and the chains of each cycle.

        A turn is two cycles: a long warm cooling to explore, and a short cold one to mend what the sample overlooked.
        """
        last_gain = 0  # the turn
        risk_then = np.inf
        for cycle in count():
            turn, mending = divmod(cycle, 2)
            left = self.clock.left() - _SCORING_RESERVE * self._scoring_seconds
            if self._best.risk < (1 - _GAIN) * risk_then:
                last_gain = turn
                risk_then = self._best.risk
            stalled = turn - last_gain > max(_PATIENCE, turn / 2)
            if left <= _SHORTEST / 2 or self._closed() or stalled:
                return

            # Turns take half, once and twice the usual length, in rotation.
            usual = _STEPS_PER_DEVICE * annealer.design_size * annealer.seconds_per_step
            full = usual * 2 ** (turn % 3) / 2
            if mending:
                seconds = min(full / _MENDING_PARTS, left / 2)
                exploring = False
            elif turn == 0:
                seconds = min(full, left * _FIRST_SHARE)
                exploring = True
            else:
                seconds = min(full, left * _LATER_SHARE)
                exploring = seconds > full / _EXPLORING_PARTS
            is_last = left < 2 * self._scoring_seconds + 0.1  # there is no time to score another
            seconds = left if is_last else max(seconds, _SHORTEST)
            yield seconds, self._plan_chains(annealer, cycle, exploring)

    def _plan_chains(self, annealer: Annealer, cycle: int, exploring: bool) -> list[_ChainPlan]:
        """A chain for each free core. They start from the best design, but every other explorer starts afresh."""
        fresh = self._fixed
        relaxed = self.relaxed  # read once, since another thread replaces it
        if relaxed is not None:
            annealer.steer(relaxed.fractions)
            fresh = relaxed.rounded(self._annealed)
        heat = _EXPLORING_HEAT if exploring else _MENDING_HEAT
        chains = int(np.clip(cores() - self._busy_threads(), 1, _MOST_CHAINS))
        plans = []
        for chain in range(chains):
            afresh = exploring and (cycle // 2 + chain) % 2 == 1
            start = self._best.devices
            if afresh:
                start = self._pop_nearest_too_dear() or fresh
            plans.append(_ChainPlan(start, heat, seed=[self._shared.seed, cycle, chain]))
        return plans

    def _pop_nearest_too_dear(self) -> Devices | None:
        """The start that is least over the budget, which is then not given again."""
        self._too_dear.sort(key=self._study.cost, reverse=True)
        return self._too_dear.pop() if self._too_dear else None

    def _consider_all(self, annealer: Annealer, found: Sequence[Devices]) -> None:
        """The most promising first, since the others then seldom need all events."""
        for devices in sorted(found, key=lambda devices: annealer.overall(annealer.estimate(devices))):
            self._consider(annealer, devices)

    def _consider(self, annealer: Annealer, devices: Devices) -> None:
        """Keep a design if it is the best on all events, and learn from the events that the sample overlooked."""
        estimate = annealer.estimate(devices)
        candidate = Scored(annealer.overall(estimate), devices, self._study.cost(devices))
        # All events can only raise the risk, so a design that is no better on the sample needs no more work.
        if not candidate.beats(self._best) or not self._study.affordable(devices):
            return
        scored = replace(candidate, risk=self._risk_on_all_events(annealer, devices, estimate))
        if scored.beats(self._best):
            self._best = scored
            network = self._study.network
            tell_best(network.node_names(devices.sensors), network.link_names(devices.valves))

    def _risk_on_all_events(self, annealer: Annealer, devices: Devices, estimate: Floats) -> float:
        shared = self._shared
        # A steered search has weights of its own, so its risks are not those of other runs.
        key = np.packbits(np.append(devices.sensors, devices.valves)).tobytes()
        is_shared = self._study.question.heaviest == np.inf
        if is_shared and key in shared.scored:
            return shared.scored[key]
        began = time.monotonic()
        sources = annealer.sample.table.source_node.astype(int)
        exact = shared.pairs <= MOST_PAIRS  # as a proof needs
        risk, overlooked = rescore(shared.events, self._study, devices, sources, estimate, exact)
        annealer.sample.add_events(overlooked)
        if self._relaxing:
            for at, witnesses in overlooked.items():
                shared.relaxation.suggest(int(sources[at]), witnesses)
        shared.scoring_seconds = time.monotonic() - began
        if is_shared:
            shared.scored[key] = annealer.overall(risk)
        return annealer.overall(risk)

    def _start_relaxing(self, pool: ThreadPoolExecutor, descent: Iterator[Relaxed]) -> None:
        its_time = Clock(_RELAXATION_SHARE * self.clock.left(), self.clock)
        self._relaxing = pool.submit(self._relax, descent, its_time)

    def _relax(self, descent: Iterator[Relaxed], clock: Clock) -> None:
        for relaxed in until(clock, descent):
            self.relaxed = relaxed

    def _prepare_program(self, pool: ThreadPoolExecutor, annealer: Annealer, descent: Iterator[Relaxed]) -> None:
        """Find a good design and bound, and start the program without the sites that those rule out.

        The numbers of passes and steps are fixed, so that a proved design never depends on the machine's speed.
        """
        study = self._study
        clock = self.clock
        self._relax(islice(descent, _FIRST_PASSES), Clock(clock.left() / 5, clock))
        relaxed = self.relaxed
        assert relaxed is not None
        annealer.steer(relaxed.fractions)
        steps = int(_STEPS_PER_DEVICE * annealer.design_size / 2)
        for start in (relaxed.rounded(self._annealed), self._fixed):
            found = annealer.cool(start, _FIRST_HEAT, [self._shared.seed], Clock(clock.left() / 8, clock), steps)
            self._consider(annealer, found)
        # Sites can be ruled out only by a risk that was scored on every source. And which events are detectable,
        # and so must meet a deadline, depends on the permitted sites.
        every_source = len(annealer.sample.table.source_node) == len(study.sources)
        if every_source and study.timing.deadline == np.inf:
            study = relaxed.narrowed(study, self._best.risk)
        self._start_program(pool, study, self._best)

    def _start_program(self, pool: ThreadPoolExecutor, study: Study[Budget], start: Scored | None) -> None:
        self._program = BudgetProgram(self._shared.events, study)
        self._proving = pool.submit(self._program.solve, self.clock, start)

    def _bound(self) -> float:
        """The better of the program's bound and the relaxation's."""
        # The program may have been left only the sites of designs that are as good as the best.
        by_program = min(self._program.bound, self._best.risk) if self._program else 0.0
        by_relaxation = self.relaxed.bound if self.relaxed else 0.0
        return max(by_program, by_relaxation)

    def _closed(self, patience: float = 0.0) -> bool:
        """Whether the design is proved, or as near to its bound as was asked for. It waits so long for the program."""
        if self._proving:
            wait([self._proving], timeout=patience)
        gap = self._study.question.gap
        if gap > 0 and self._best.risk * (1 - gap) <= self._bound():
            return True
        return self._program is not None and self._program.cheapest

    def _busy_threads(self) -> int:
        """How many of the program and the relaxation are still at work."""
        return sum(_running(work) for work in (self._proving, self._relaxing))

    def _report(self, span: float) -> None:
        risk = self._best.risk
        bound = min(self._bound(), risk)
        gap = 1 - bound / risk if risk else 0
        tell(f"Searching: risk {share(risk)}, bound {share(bound)}, gap {share(gap)}", span - self.clock.left(), span)


def _running(work: Future[None] | None) -> bool:
    return work is not None and not work.done()
