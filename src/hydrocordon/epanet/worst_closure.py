"""The time in the window at which shutting some valves loses most water, found from a few simulated days."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import components
from hydrocordon.basics.limits import HOUR
from hydrocordon.basics.phrases import clock, count, duration
from hydrocordon.epanet.delivery import SHORT_STEP, DayFailed, Delivery, deliver
from hydrocordon.epanet.history import History, history_of
from hydrocordon.epanet.outlook import outlook_of
from hydrocordon.epanet.project import EpanetError
from hydrocordon.epanet.ranking import ClosureRanking, ValveFeeds
from hydrocordon.model.loading import AS_MODELLED, Loading, describe_loading

# Trials x links for one set of valves: about two seconds. Time itself would give other results on other machines.
_EFFORT = 7_000_000
_FOR_CRITICAL = 4  # times as much, since one consumer can run short when the loss is not at its worst
_NEGLIGIBLE = 0.002  # of a day's water
_OVERHEAD = 300  # links; what a step costs beside its trials
_STEP_ERROR = 0.02  # by which a loss in steps of an hour may be off
_LOSS_DIGITS = 6  # losses that agree to so many decimals tie, and the earlier closure wins


@dataclass(frozen=True, eq=False, kw_only=True)
class SupplySetup:
    """The network and consumers that the searches for all sets of valves share. It travels to workers."""

    model: str
    nodes: int
    start: Ints
    end: Ints
    closed: Mask
    consumers: Ints
    critical: Mask  # by consumer
    window: float
    other_loadings: tuple[Loading, ...] = ()  # under which the critical consumers must keep their water too


class ClosureTask(NamedTuple):
    """One set of valves whose worst closure is wanted."""

    valves: Ints
    enough: float  # the search may end once it has found a loss above this


@dataclass(frozen=True, eq=False, kw_only=True)
class WorstClosure:
    """The day after the closure that loses most."""

    loss: float  # as a share of the day's water; infinity if it is unknown
    time: int = 0
    delivery: tuple[float, ...] = ()  # by hour, as a share of the usual
    runs_short: Floats = field(default_factory=lambda: np.zeros(0))  # by consumer: how soon, or infinity
    tried: int = 0
    untried: int = 0  # closures that were unlike all those tried
    is_final: bool = True  # otherwise it was given up at `enough`
    note: str = ""  # why it is unknown, or doubtful


def find_worst_closure(setup: SupplySetup, task: ClosureTask) -> WorstClosure:
    """Find when shutting the valves loses most, with demand as modelled.

    Critical consumers who run short under another loading are added.
    """
    worst = _search(setup, AS_MODELLED, task)
    if not worst.is_final or worst.loss == np.inf:
        return worst
    for loading in setup.other_loadings:
        other = _search(setup, loading, task._replace(enough=np.inf))
        if other.loss == np.inf:
            return replace(other, note=f"With {describe_loading(loading.scale, loading.draw)}: {other.note}")
        short = np.where(setup.critical, other.runs_short, np.inf)
        worst = replace(worst, runs_short=np.minimum(worst.runs_short, short))
    return worst


def _search(setup: SupplySetup, loading: Loading, task: ClosureTask) -> WorstClosure:
    try:
        search = _Search(setup, history_of(setup.model, loading), task.valves)
    except EpanetError as error:
        return WorstClosure(loss=np.inf, note=f"With nothing shut: {error}.")
    try:
        return search.run(task.enough)
    except DayFailed as failure:
        return WorstClosure(loss=np.inf, time=search.time, note=f"Shut at {clock(search.time)}: {failure}.")


class _Tried(NamedTuple):
    """A closure, with the day that follows it."""

    time: int
    day: Delivery
    loss: float  # against the whole demand until it is compared with the usual day, which can only lower it
    usual: Delivery | None = None


class _Search:
    """Simulates closures of one set of valves, in the order of their ranking. A closure is an index of the outlook."""

    def __init__(self, setup: SupplySetup, history: History, valves: Ints) -> None:
        self._setup = setup
        self._history = history
        self._valves = valves
        self._outlook = outlook_of(history, setup.consumers, setup.window)
        feeds = _feeds(setup, valves, stores=self._outlook.stored.shape[1])
        self._ranking = ClosureRanking(self._outlook, feeds, setup.critical)
        self._tried: dict[int, _Tried] = {}  # by closure
        self._unusable: dict[int, str] = {}  # by closure: why the day fails even with nothing shut
        self._critical_short = np.full(len(setup.consumers), np.inf)
        self.time = 0  # of the closure that is being simulated

    def run(self, enough: float) -> WorstClosure:
        for closure in self._closures():
            loss = self._try(closure)
            day = self._tried[closure].day if closure in self._tried else None
            self._ranking.report(closure, loss, day)
            if loss > enough + _STEP_ERROR:
                loss = self._compare(closure)
                if loss > enough + _STEP_ERROR:
                    return WorstClosure(loss=loss, time=self.time, is_final=False)
        return self._result(self._refined(self._worst()), untried=len(self._ranking.untried))

    def _closures(self) -> Iterator[int]:
        """The essential closures, and then others while the effort allows."""
        yield from self._ranking.essential()
        allowed = _EFFORT * _FOR_CRITICAL if self._setup.critical.any() else _EFFORT
        for closure in self._ranking.further():
            if sum(self._effort(tried.day) for tried in self._tried.values()) >= allowed:
                return
            yield closure

    def _effort(self, day: Delivery) -> int:
        return day.effort * (len(self._setup.start) + _OVERHEAD)

    def _try(self, closure: int) -> float:
        """Simulate a closure, and return its loss as far as that is known."""
        setup = self._setup
        demand = self._outlook.demand[closure]
        self.time = int(self._outlook.times[closure])
        try:
            day = _deliver(self._history, setup.consumers, self._valves, self.time, HOUR)
        except DayFailed:
            usual = self._usual(self.time, HOUR)
            if isinstance(usual, Delivery):  # so the valves are the cause
                raise
            self._unusable[closure] = usual
            return 0.0
        self._tried[closure] = _Tried(self.time, day, loss=_share_lost(day.hourly.sum(), demand))
        if any(setup.critical[dip.consumers].any() for dip in day.dips):
            return self._compare(closure)
        return self._tried[closure].loss

    def _usual(self, time: int, step: int) -> Delivery | str:
        return _usual_day(self._history, self._setup.consumers.astype(np.int64).tobytes(), time, step)

    def _compare(self, closure: int) -> float:
        """Work out a closure's loss against the same day with nothing shut, which takes a simulation of its own."""
        usual = self._usual(self._tried[closure].time, HOUR)
        if isinstance(usual, str):
            del self._tried[closure]
            self._unusable[closure] = usual
            return 0.0
        self._tried[closure] = self._against(self._tried[closure], usual)
        return self._tried[closure].loss

    def _against(self, tried: _Tried, usual: Delivery) -> _Tried:
        short = tried.day.runs_short(usual, len(self._setup.consumers))
        self._critical_short = np.minimum(self._critical_short, np.where(self._setup.critical, short, np.inf))
        return tried._replace(loss=_share_lost(tried.day.hourly.sum(), usual.hourly.sum()), usual=usual)

    def _worst(self) -> _Tried:
        """Closures are compared, the worst-looking first, until none of the rest can lose notably more."""
        while True:
            by_loss = sorted(self._tried, key=lambda at: (-round(self._tried[at].loss, _LOSS_DIGITS), at))
            compared = [self._tried[at] for at in by_loss if self._tried[at].usual]
            waiting = [at for at in by_loss if not self._tried[at].usual]
            if compared and (not waiting or self._tried[waiting[0]].loss <= compared[0].loss + _NEGLIGIBLE):
                return compared[0]
            if not waiting:
                raise DayFailed(f"with nothing shut, {self._why_unusable()}")
            self._compare(waiting[0])

    def _why_unusable(self) -> str:
        earliest = min(self._unusable)
        return self._unusable[earliest]

    def _refined(self, worst: _Tried) -> _Tried:
        """Short steps hardly change a loss, but they tell better when a falling pressure leaves someone short."""
        is_cheap = self._effort(worst.day) * (HOUR // SHORT_STEP) <= _EFFORT
        if not worst.day.dips or not (is_cheap or worst.day.own_step <= SHORT_STEP):
            return worst
        self.time = worst.time
        usual = self._usual(worst.time, SHORT_STEP)
        if isinstance(usual, str):
            return worst
        day = _deliver(self._history, self._setup.consumers, self._valves, worst.time, SHORT_STEP)
        return self._against(worst._replace(day=day), usual)

    def _result(self, worst: _Tried, untried: int) -> WorstClosure:
        day = worst.day
        usual = worst.usual
        assert usual is not None
        delivery = np.divide(day.hourly, usual.hourly, out=np.ones(len(day.hourly)), where=usual.hourly > 0)
        return WorstClosure(
            loss=worst.loss,
            time=worst.time,
            delivery=tuple(delivery.round(3).tolist()),
            runs_short=np.minimum(day.runs_short(usual, len(self._setup.consumers)), self._critical_short),
            tried=len(self._tried),
            untried=untried,
            note=" ".join(self._notes(worst)),
        )

    def _notes(self, worst: _Tried) -> Iterator[str]:
        unbalanced = max(tried.day.unbalanced for tried in (worst, *self._tried.values()))
        if unbalanced:
            yield f"The hydraulics did not balance for {duration(unbalanced)} of a day."
        if self._unusable:
            why = self._why_unusable()
            yield f"Nothing is known of {count(len(self._unusable), 'closure')}: even with nothing shut, {why}."
        if self._outlook.ends_early:
            yield f"The model cannot be run for a day after a closure later than {clock(self._outlook.times[-1])}."


def _share_lost(delivered: float, due: float) -> float:
    return max(float(1 - delivered / due), 0.0) if due else 0.0


def _feeds(setup: SupplySetup, valves: Ints, stores: int) -> ValveFeeds:
    joined = ~setup.closed
    joined[valves] = False
    segment = components(setup.nodes, setup.start[joined], setup.end[joined])
    inhabited = np.unique(segment[setup.consumers])
    ends_in = segment[setup.end[valves], None] == inhabited
    starts_in = segment[setup.start[valves], None] == inhabited
    store_segments = segment[setup.nodes - stores :]
    return ValveFeeds(valves=valves, into=ends_in.astype(float) - starts_in, stores=np.isin(store_segments, inhabited))


def _deliver(history: History, consumers: Ints, valves: Ints, time: int, step: int) -> Delivery:
    """A day that fails in long steps is tried again in short ones."""
    try:
        return deliver(history, consumers, valves, time, step)
    except DayFailed:
        if step <= SHORT_STEP:
            raise
    return deliver(history, consumers, valves, time, SHORT_STEP)


@lru_cache(maxsize=128)
def _usual_day(history: History, consumers: bytes, time: int, step: int) -> Delivery | str:
    """The day with nothing shut, or why it fails. All the rows of one process share it."""
    try:
        return _deliver(history, np.frombuffer(consumers, np.int64), np.zeros(0, int), time, step)
    except DayFailed as failure:
        return str(failure)
