"""What shutting valves costs in supply, from EPANET. Each set of valves is simulated once."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrocordon.basics.phrases import clock, duration
from hydrocordon.basics.progress import tell
from hydrocordon.engine.delivery import Delivery, deliver
from hydrocordon.model.design import Alarm
from hydrocordon.model.study import Study
from hydrocordon.model.supply import CLOSURES, Supply
from hydrocordon.workers.ensemble import Crash, Ensemble

Valves = tuple[str, ...]
_FEW_LINKS = 150  # on a network this small, starting workers takes longer than the simulations


class SupplyCheck:
    def __init__(self, study: Study, ensemble: Ensemble) -> None:
        self._network, self._consumers = study.network, np.flatnonzero(study.consumers)
        small = self._network.links < _FEW_LINKS and ensemble.executor is None and ensemble.workers is None
        self.ensemble, self._ensemble = ensemble, Ensemble(workers=1) if small else ensemble
        self._days: dict[tuple[Valves, int], Delivery | str] = {}

    def losses(self, rows: Sequence[Valves], enough: float = np.inf) -> list[float]:
        """Each row's `unserved`, or infinity if that is unknown. Above `enough` it may be too low, to save time."""
        # A day that fails is the slowest, and leaves its row unknown whatever the other days give.
        for starts in [CLOSURES[:1], CLOSURES[1:]] if enough == np.inf else [[start] for start in CLOSURES]:
            self._simulate([row for row in rows if row and self._worst(row)[0] <= min(enough, 1.0)], starts)
        return [self._worst(row)[0] for row in rows]

    def known_loss(self, row: Valves) -> float:
        """As far as it has been simulated."""
        return self._worst(row)[0]

    def of(self, playbook: Sequence[Alarm]) -> tuple[Supply, ...]:
        self.losses([row.valves for row in playbook])
        return tuple(map(self._supply, playbook))

    def _simulate(self, rows: Sequence[Valves], starts: Sequence[int]) -> None:
        assert self._network.model is not None
        work, index = functools.partial(deliver, self._network.model, self._consumers), self._network.link_index
        for wave in ([()], list(dict.fromkeys(rows))) if rows else ():  # the day with nothing shut comes first
            days, tasks = [], []
            for row, start in ((row, start) for row in wave for start in starts if (row, start) not in self._days):
                if isinstance(usual := self._days.get(((), start)), str):
                    self._days[row, start] = f"with nothing shut, {usual}"
                else:
                    days.append((row, start))
                    least = None if usual is None else usual.least
                    tasks.append((np.array([index[valve] for valve in row], int), start, least))
            for done, (at, day) in enumerate(self._ensemble.run(work, tasks)):
                tell("Simulating what the alarms cost in supply", done, len(tasks))
                self._days[days[at]] = day.why if isinstance(day, Crash) else day

    def _worst(self, row: Valves) -> tuple[float, int]:
        """The loss and the time of the worst closure that has been simulated."""
        losses = [(0.0, 0)]
        for start in CLOSURES if row else ():
            day, usual = self._days.get((row, start)), self._days.get(((), start))
            if isinstance(day, str):
                return np.inf, start
            if isinstance(usual, Delivery) and day and usual.hourly.any():
                losses.append((float(1 - day.hourly.sum() / usual.hourly.sum()), start))
        return max(losses, key=lambda loss: loss[0])

    def _supply(self, row: Alarm) -> Supply:
        blank, (loss, worst) = Supply(sensor=row.sensor, valves=row.valves), self._worst(row.valves)
        if not row.valves:
            return replace(blank, unserved=0.0)
        day, usual = self._days[row.valves, worst], self._days[(), worst]
        if isinstance(day, str) or isinstance(usual, str):
            return replace(blank, supply_note=f"Shut at {clock(worst)}: {day}.")
        days = [found for start in CLOSURES if isinstance(found := self._days[row.valves, start], Delivery)]
        soonest, inside = np.min([found.short for found in days], axis=0), set(row.inside)
        order = np.argsort(soonest, kind="stable")[: np.isfinite(soonest).sum()]
        times = zip(self._network.node_names(self._consumers[order]), soonest[order].tolist(), strict=True)
        short = {consumer: time for consumer, time in times if consumer not in inside}
        delivery = np.divide(day.hourly, usual.hourly, out=np.ones(len(day.hourly)), where=usual.hourly > 0)
        unbalanced = max(found.unbalanced for found in days)
        return replace(
            blank,
            unserved=loss,
            worst_closure=float(worst),
            delivery=tuple(delivery.round(3).tolist()),
            holds_out=min(short.values(), default=None),
            runs_short=short,
            supply_note=f"The hydraulics did not balance for {duration(unbalanced)} of a day." * bool(unbalanced),
        )
