"""What shutting valves costs in supply, from EPANET. Each set of valves is simulated once."""

import functools
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hydrocordon.basics.progress import tell
from hydrocordon.epanet.worst_closure import ClosureTask, SupplySetup, WorstClosure, find_worst_closure
from hydrocordon.model.design import Alarm
from hydrocordon.model.loading import Loading
from hydrocordon.model.study import Study
from hydrocordon.model.supply import Supply
from hydrocordon.workers.ensemble import Crash, Ensemble

Valves = tuple[str, ...]  # the ids of valves that shut together
_FEW_LINKS = 150  # on a network this small, starting workers takes longer than the simulations
_LEAST_TIME = 10.0  # seconds that simulations get under any time limit, which is enough on a small network


class OutOfTime(Exception):
    """The simulations have used up the time limit that the user gave."""


class SupplyCheck:
    """Simulates the rows of any number of designs for one study, and remembers the results."""

    def __init__(self, study: Study, ensemble: Ensemble) -> None:
        self.study = study
        self.ensemble = ensemble
        self.best_so_far = ""  # shown with the progress
        self._window = study.timing.start_window
        self._simulators = ensemble
        workers_were_chosen = ensemble.executor is not None or ensemble.workers is not None
        if study.network.links < _FEW_LINKS and not workers_were_chosen:
            self._simulators = Ensemble(workers=1)
        self._time_left = np.inf
        self._found: dict[Valves, WorstClosure] = {(): WorstClosure(loss=0.0)}

    def use_window(self, seconds: float) -> None:
        """Try closures throughout this window. A study's default one is known only once its hydraulics have run."""
        self._window = seconds

    @contextmanager
    def within_time_limit(self) -> Iterator[None]:
        """In this block, simulations that have used up the user's time limit raise OutOfTime."""
        self._time_left = max(self.study.supply_time, _LEAST_TIME)
        try:
            yield
        finally:
            self._time_left = np.inf
            self.best_so_far = ""

    def losses(self, closures: Sequence[Valves], enough: float = np.inf) -> list[float]:
        """The share of a day's water that each set of valves loses, or infinity if that is unknown.

        Above `enough` it may be too low, to save time.
        """
        unsettled = [valves for valves in dict.fromkeys(closures) if not self._is_settled(valves, enough)]
        if unsettled:
            self._simulate(unsettled, enough)
        return [self._found[valves].loss for valves in closures]

    def fails(self, valves: Valves) -> bool:
        """Whether a simulation so far had no result, lost more than the cap, or left a critical consumer short."""
        if valves not in self._found:
            return False
        loss = self._found[valves].loss
        return loss == np.inf or loss > self.study.question.max_unserved or bool(self.critical_short(valves))

    def critical_short(self, valves: Valves) -> set[str]:
        """The critical consumers who run short, as far as these valves have been simulated."""
        critical = self.study.network.node_names(self.study.critical)
        if not critical or valves not in self._found:
            return set()
        return set(self._runs_short(valves)).intersection(critical)

    def of(self, playbook: Sequence[Alarm]) -> tuple[Supply, ...]:
        """Simulate these rows in full, and say what each costs in supply."""
        self.losses([row.valves for row in playbook])
        return self.simulated(playbook)

    def simulated(self, playbook: Sequence[Alarm]) -> tuple[Supply, ...]:
        """What the rows cost in supply, for those whose simulation is finished."""
        return tuple(self._supply_of(row) for row in playbook if self._is_settled(row.valves, np.inf))

    def _is_settled(self, valves: Valves, enough: float) -> bool:
        if valves not in self._found:
            return False
        worst = self._found[valves]
        return worst.is_final or worst.loss > enough

    def _simulate(self, closures: Sequence[Valves], enough: float) -> None:
        tasks = []
        for valves in closures:
            links = np.array([self.study.network.link_index[valve] for valve in valves], int)
            tasks.append(ClosureTask(links, enough))
        results = self._simulators.run(functools.partial(find_worst_closure, self._waterworks()), tasks)
        for done in range(len(tasks)):
            if self._time_left <= 0:
                raise OutOfTime
            tell(f"{self.best_so_far}Simulating what the alarms cost in supply", done, len(tasks))
            began = time.monotonic()
            position, worst = next(results)
            self._time_left -= time.monotonic() - began
            if isinstance(worst, Crash):
                worst = WorstClosure(loss=np.inf, note=f"The simulation did not finish: {worst.why}.")
            self._found[closures[position]] = worst

    def _waterworks(self) -> SupplySetup:
        study = self.study
        network = study.network
        assert network.model is not None
        scales = study.timing.demand_scale if study.critical.any() else ()
        return SupplySetup(
            model=network.model,
            nodes=network.nodes,
            start=network.start,
            end=network.end,
            closed=network.closed,
            consumers=np.flatnonzero(study.consumers),
            critical=study.critical[study.consumers],
            window=self._window,
            other_loadings=tuple(Loading(scale) for scale in scales if scale != 1),
        )

    def _runs_short(self, valves: Valves) -> dict[str, float]:
        """The consumers who run short, soonest first, and how soon."""
        how_soon = self._found[valves].runs_short  # by consumer; infinity if never
        order = np.argsort(how_soon, kind="stable")[: np.isfinite(how_soon).sum()]
        names = self.study.network.node_names(np.flatnonzero(self.study.consumers)[order])
        return dict(zip(names, how_soon[order].tolist(), strict=True))

    def _supply_of(self, row: Alarm) -> Supply:
        unknown = Supply(sensor=row.sensor, valves=row.valves)
        if not row.valves:
            return replace(unknown, unserved=0.0)
        worst = self._found[row.valves]
        if worst.loss == np.inf:
            return replace(unknown, supply_note=worst.note)
        inside = set(row.inside)
        short = {name: seconds for name, seconds in self._runs_short(row.valves).items() if name not in inside}
        return replace(
            unknown,
            unserved=worst.loss,
            worst_closure=float(worst.time),
            delivery=worst.delivery,
            holds_out=min(short.values(), default=None),
            runs_short=short,
            supply_note=worst.note,
            closures_tried=worst.tried,
            closures_untried=worst.untried,
        )
