"""The time in the window at which shutting some valves loses most water, found from a few simulated days."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import components
from hydrocordon.basics.limits import HOUR
from hydrocordon.basics.phrases import clock, count, duration
from hydrocordon.engine.delivery import SHORT_STEP, DayFailed, Delivery, deliver
from hydrocordon.engine.history import history_of
from hydrocordon.engine.outlook import outlook_of
from hydrocordon.engine.project import EpanetError
from hydrocordon.engine.ranking import Feeds, Ranking
from hydrocordon.model.loading import AS_MODELLED

# Trials x links for one set of valves: about two seconds. Time itself would give other results on other machines.
_EFFORT = 12_000_000
_FOR_CRITICAL = 4  # times as much, since one consumer can run short when the loss is not at its worst
_LEAST_CLOSURES = 5
_OVERHEAD = 300  # links; what a step costs beside its trials
_STEP_ERROR = 0.02  # by which a loss in steps of an hour may be off


@dataclass(frozen=True, eq=False, kw_only=True)
class Waterworks:
    """What all sets of valves share. It travels to workers."""

    model: str
    nodes: int
    start: Ints
    end: Ints
    closed: Mask
    consumers: Ints
    critical: Mask  # by consumer
    window: float


class ClosureTask(NamedTuple):
    valves: Ints
    enough: float  # the search may end once it has found a loss above this


@dataclass(frozen=True, eq=False, kw_only=True)
class WorstClosure:
    """The day after the closure that loses most."""

    loss: float  # as a share of the day's water; infinity if it is unknown
    time: int = 0
    delivery: tuple[float, ...] = ()
    runs_short: Floats = field(default_factory=lambda: np.zeros(0))  # by consumer: how soon, or infinity
    tried: int = 0
    untried: int = 0  # closures that were unlike all those tried
    is_final: bool = True  # otherwise it was given up at `enough`
    note: str = ""  # why it is unknown, or doubtful


def find_worst_closure(works: Waterworks, task: ClosureTask) -> WorstClosure:
    try:
        search = _Search(works, task.valves)
    except EpanetError as error:
        return WorstClosure(loss=np.inf, note=f"With nothing shut: {error}.")
    try:
        return search.run(task.enough)
    except DayFailed as failure:
        return WorstClosure(loss=np.inf, time=search.time, note=f"Shut at {clock(search.time)}: {failure}.")


class _Tried(NamedTuple):
    loss: float
    time: int
    day: Delivery
    usual: Delivery


class _Search:
    def __init__(self, works: Waterworks, valves: Ints) -> None:
        self._works, self._valves = works, valves
        self._history = history_of(works.model, AS_MODELLED)
        self._outlook = outlook_of(self._history, works.consumers, works.window)
        self._ranking = Ranking(self._outlook, _feeds(works, valves, self._outlook.stored.shape[1]))
        self._tried: list[_Tried] = []
        self._unusable: list[str] = []  # why the day after a closure fails even with nothing shut
        self._critical_short = np.full(len(works.consumers), np.inf)
        self.time = 0  # of the closure that is being simulated

    def run(self, enough: float) -> WorstClosure:
        losses: dict[int, float] = {}
        distinct = len(np.unique(self._outlook.twin))
        allowed = _EFFORT * (_FOR_CRITICAL if self._works.critical.any() else 1)
        while len(losses) < distinct and (len(losses) < _LEAST_CLOSURES or self._effort() < allowed):
            closure = self._ranking.choose(losses)
            losses[closure] = self._try(closure)
            if losses[closure] > enough + _STEP_ERROR:
                return WorstClosure(loss=losses[closure], time=self.time, is_final=False)
        if not self._tried:
            raise DayFailed(f"with nothing shut, {self._unusable[-1]}")
        return self._result(self._refined(max(self._tried, key=_rank)), distinct - len(losses))

    def _effort(self) -> int:
        return sum(tried.day.effort for tried in self._tried) * (len(self._works.start) + _OVERHEAD)

    def _try(self, closure: int) -> float:
        self.time = int(self._outlook.times[closure])
        tried = self._simulate(HOUR)
        if isinstance(tried, str):
            self._unusable.append(tried)
            return 0.0
        self._tried.append(tried)
        self._ranking.learn(closure, tried.day, tried.usual)
        return tried.loss

    def _simulate(self, step: int) -> _Tried | str:
        """The closure at `self.time`, or why there is no usual day to compare it with."""
        works = self._works
        usual = _usual_day(works.model, works.consumers.astype(np.int64).tobytes(), self.time, step)
        if isinstance(usual, str):
            return usual
        day = _deliver(works.model, works.consumers, self._valves, self.time, step)
        if works.critical.any():
            short = day.runs_short(usual, len(works.consumers))
            self._critical_short = np.minimum(self._critical_short, np.where(works.critical, short, np.inf))
        loss = float(1 - day.hourly.sum() / usual.hourly.sum()) if usual.hourly.any() else 0.0
        return _Tried(loss=max(loss, 0.0), time=self.time, day=day, usual=usual)

    def _refined(self, worst: _Tried) -> _Tried:
        """Short steps hardly change a loss, but they tell better when a falling pressure leaves someone short."""
        effort = worst.day.effort * (HOUR // SHORT_STEP) * (len(self._works.start) + _OVERHEAD)
        if effort > _EFFORT or not worst.day.dips:
            return worst
        self.time = worst.time
        refined = self._simulate(SHORT_STEP)
        return worst if isinstance(refined, str) else refined

    def _result(self, worst: _Tried, untried: int) -> WorstClosure:
        day, usual = worst.day, worst.usual
        delivery = np.divide(day.hourly, usual.hourly, out=np.ones(len(day.hourly)), where=usual.hourly > 0)
        notes = []
        if unbalanced := max(tried.day.unbalanced for tried in (worst, *self._tried)):
            notes.append(f"The hydraulics did not balance for {duration(unbalanced)} of a day.")
        if self._unusable:
            notes.append(
                f"Of {count(len(self._unusable), 'closure')} nothing is known: even unshut, {self._unusable[0]}."
            )
        if self._outlook.ends_early:
            notes.append(
                f"The model cannot be run for a day after a closure later than {clock(self._outlook.times[-1])}."
            )
        return WorstClosure(
            loss=worst.loss,
            time=worst.time,
            delivery=tuple(delivery.round(3).tolist()),
            runs_short=np.minimum(day.runs_short(usual, len(self._works.consumers)), self._critical_short),
            tried=len(self._tried),
            untried=untried,
            note=" ".join(notes),
        )


def _rank(tried: _Tried) -> tuple[float, int]:
    """Of equal losses, the earliest."""
    return round(tried.loss, 6), -tried.time


def _feeds(works: Waterworks, valves: Ints, stores: int) -> Feeds:
    joined = ~works.closed
    joined[valves] = False
    piece = components(works.nodes, works.start[joined], works.end[joined])
    inhabited = np.unique(piece[works.consumers])
    into = (piece[works.end[valves], None] == inhabited).astype(float) - (piece[works.start[valves], None] == inhabited)
    return Feeds(valves=valves, into=into, stores=np.isin(piece[works.nodes - stores :], inhabited))


def _deliver(model: str, consumers: Ints, valves: Ints, time: int, step: int) -> Delivery:
    """A day that fails in long steps is tried again in short ones."""
    history = history_of(model, AS_MODELLED)
    try:
        return deliver(history, consumers, valves, time, step)
    except DayFailed:
        if step <= SHORT_STEP:
            raise
    return deliver(history, consumers, valves, time, SHORT_STEP)


@lru_cache(maxsize=128)
def _usual_day(model: str, consumers: bytes, time: int, step: int) -> Delivery | str:
    """The day with nothing shut, or why it fails. All the rows of one process share it."""
    try:
        return _deliver(model, np.frombuffer(consumers, np.int64), np.zeros(0, int), time, step)
    except DayFailed as failure:
        return str(failure)
