"""What shutting valves costs in supply, from EPANET. Each set of valves is simulated once."""

import functools
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hydrocordon.basics.progress import tell
from hydrocordon.epanet.worst_closure import ClosureTask, Waterworks, WorstClosure, find_worst_closure
from hydrocordon.model.design import Alarm
from hydrocordon.model.loading import Loading
from hydrocordon.model.study import Study
from hydrocordon.model.supply import Supply
from hydrocordon.workers.ensemble import Crash, Ensemble

Valves = tuple[str, ...]
_FEW_LINKS = 150  # on a network this small, starting workers takes longer than the simulations
_LEAST_TIME = 10.0  # seconds that simulations get under any time limit, which is enough on a small network


class OutOfTime(Exception):
    """The simulations have used up the time limit that the user gave."""


class SupplyCheck:
    """Simulates the rows of any number of designs for one study."""

    def __init__(self, study: Study, ensemble: Ensemble) -> None:
        self.study = study  # its window may be known only later, so a solver sets this again
        small = study.network.links < _FEW_LINKS and ensemble.executor is None and ensemble.workers is None
        self.ensemble, self._ensemble = ensemble, Ensemble(workers=1) if small else ensemble
        self.best_so_far = ""  # shown with the progress
        self._time_left = np.inf
        self._found: dict[Valves, WorstClosure] = {(): WorstClosure(loss=0.0)}

    @contextmanager
    def within_time_limit(self) -> Iterator[None]:
        """In this block, simulations that have used up the user's time limit raise OutOfTime."""
        self._time_left = max(self.study.supply_time, _LEAST_TIME)
        try:
            yield
        finally:
            self._time_left = np.inf
            self.best_so_far = ""

    def losses(self, rows: Sequence[Valves], enough: float = np.inf) -> list[float]:
        """Each row's `unserved`, or infinity if that is unknown. Above `enough` it may be too low, to save time."""
        self._simulate([row for row in dict.fromkeys(rows) if not self._is_settled(row, enough)], enough)
        return [self._found[row].loss for row in rows]

    def fails(self, row: Valves) -> bool:
        """Whether what has been simulated of it is unknown, is above the cap, or leaves a critical consumer short."""
        loss = self._found[row].loss if row in self._found else 0.0
        return loss == np.inf or loss > self.study.question.max_unserved or bool(self.critical_short(row))

    def critical_short(self, row: Valves) -> set[str]:
        """The critical consumers who run short, as far as the row has been simulated."""
        critical = self.study.network.node_names(self.study.critical)
        return set(self._short(row)).intersection(critical) if critical else set()

    def of(self, playbook: Sequence[Alarm]) -> tuple[Supply, ...]:
        self.losses([row.valves for row in playbook])
        return self.simulated(playbook)

    def simulated(self, playbook: Sequence[Alarm]) -> tuple[Supply, ...]:
        """Those of the rows whose simulation is finished."""
        return tuple(self._supply(row) for row in playbook if self._is_settled(row.valves, np.inf))

    def _is_settled(self, row: Valves, enough: float) -> bool:
        return row in self._found and (self._found[row].is_final or self._found[row].loss > enough)

    def _simulate(self, rows: Sequence[Valves], enough: float) -> None:
        if not rows:
            return
        index = self.study.network.link_index
        tasks = [ClosureTask(np.array([index[valve] for valve in row], int), enough) for row in rows]
        results = self._ensemble.run(functools.partial(find_worst_closure, self._waterworks()), tasks)
        for done in range(len(tasks)):
            if self._time_left <= 0:
                raise OutOfTime
            tell(f"{self.best_so_far}Simulating what the alarms cost in supply", done, len(tasks))
            began = time.monotonic()
            at, found = next(results)
            self._time_left -= time.monotonic() - began
            if isinstance(found, Crash):
                found = WorstClosure(loss=np.inf, note=f"The simulation did not finish: {found.why}.")
            self._found[rows[at]] = found

    def _waterworks(self) -> Waterworks:
        study, network = self.study, self.study.network
        assert network.model is not None
        scales = study.timing.demand_scale if study.critical.any() else ()
        return Waterworks(
            model=network.model,
            nodes=network.nodes,
            start=network.start,
            end=network.end,
            closed=network.closed,
            consumers=np.flatnonzero(study.consumers),
            critical=study.critical[study.consumers],
            window=study.timing.start_window,
            other_loadings=tuple(Loading(scale) for scale in scales if scale != 1),
        )

    def _short(self, row: Valves) -> dict[str, float]:
        """The consumers who run short, soonest first, and how soon."""
        soonest = self._found[row].runs_short if row in self._found else np.zeros(0)
        order = np.argsort(soonest, kind="stable")[: np.isfinite(soonest).sum()]
        names = self.study.network.node_names(np.flatnonzero(self.study.consumers)[order])
        return dict(zip(names, soonest[order].tolist(), strict=True))

    def _supply(self, row: Alarm) -> Supply:
        blank, worst = Supply(sensor=row.sensor, valves=row.valves), self._found[row.valves]
        if not row.valves:
            return replace(blank, unserved=0.0)
        if worst.loss == np.inf:
            return replace(blank, supply_note=worst.note)
        inside = set(row.inside)
        short = {consumer: time for consumer, time in self._short(row.valves).items() if consumer not in inside}
        return replace(
            blank,
            unserved=worst.loss,
            worst_closure=float(worst.time),
            delivery=worst.delivery,
            holds_out=min(short.values(), default=None),
            runs_short=short,
            supply_note=worst.note,
            closures_tried=worst.tried,
            closures_untried=worst.untried,
        )
