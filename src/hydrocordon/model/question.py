"""A Problem, resolved once: the question that it asks, and the timing of its events. Nothing here is left unset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from hydrocordon.basics.limits import DAY
from hydrocordon.model.design import Design, SourceResult
from hydrocordon.model.loading import DESIGN_DRAWS, Loading, make_loadings
from hydrocordon.model.problem import Problem, has_budget

# Times this close are equal. Rounding must not let a valve win a race that is really a tie.
TIE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Timing:
    """When events start and how long they are followed, in seconds. The paper's cases use it only in a replay."""

    delay: float = 0.0
    margin: float = 0.0
    horizon: float = DAY
    until: float = math.inf  # the model time at which every event ends, in place of the horizon
    max_detection_time: float = math.inf
    start_window: float = DAY
    start_step: float = 1.0
    demand_scale: Sequence[float] = (1.0,)
    demand_noise: float = 0.0
    seed: int = 0
    every_second: bool = True  # otherwise events start on a grid
    steady: bool = False  # one start stands for all

    @property
    def response(self) -> float:
        """How long after the alarm a node still counts as touched."""
        return self.delay + self.margin + TIE

    @property
    def followed(self) -> float:
        """The longest that any event matters: an alarm at the horizon, and the response to it."""
        return self.horizon + self.response

    @property
    def deadline(self) -> float:
        """The latest acceptable alarm."""
        return self.max_detection_time + TIE

    @property
    def starts(self) -> int:
        return 1 if self.steady else math.ceil(self.start_window / self.start_step)

    @property
    def loadings(self) -> tuple[Loading, ...]:
        return make_loadings(tuple(self.demand_scale), self.demand_noise, self.seed, DESIGN_DRAWS)


@dataclass(frozen=True, kw_only=True)
class Question:
    detects_all: ClassVar[bool] = True  # whether it promises an alarm for every detectable event
    timed: ClassVar[bool] = True  # whether it rests on travel times
    strict: bool = False  # whether an unavoidable consumer makes it infeasible
    max_unserved: float = math.inf  # the share of a day's water that an alarm may lose
    notice: float = math.inf  # from an alarm until nobody drinks
    measure: str = ""  # what the risk counts, unless that is a share of the consumers' weight

    def excused(self, design: Design, source: SourceResult) -> tuple[str, ...] | None:
        """The consumers whose exposure to a source is no leak. None if nothing is promised for it."""
        return design.unavoidable


@dataclass(frozen=True, kw_only=True)
class Containment(Question):
    """The cheapest devices that seal in every event."""


@dataclass(frozen=True, kw_only=True)
class Budget(Question):
    """The least risk within these limits."""

    detects_all = False
    cost: float = math.inf
    sensors: float = math.inf  # new ones
    valves: float = math.inf
    worst: bool = False  # the risk is that of the worst source, and otherwise the mean
    gap: float = 0.0  # the search may stop this near to its bound
    heaviest: float = math.inf  # steers the search, which takes a source with a heavier cordon to be open

    def excused(self, design: Design, source: SourceResult) -> tuple[str, ...] | None:
        return tuple(node for at in source.segments for node in design.segments[at]) if source.cordoned else None


@dataclass(frozen=True, kw_only=True)
class SensorsAlone(Budget):
    """The least harm by a measure, with no valves."""

    statistic: str


@dataclass(frozen=True, kw_only=True)
class PaperCase(Question):
    timed = False
    case: int
    both_ways: bool
    identify: bool
    big_m: bool
    buffer_hops: int = 0


def _given(problem: Problem, *names: str, **renamed: str) -> dict[str, Any]:
    fields = {name: name for name in names} | renamed
    return {ours: value for ours, name in fields.items() if (value := getattr(problem, name)) is not None}


def timing_of(settings: Problem) -> Timing:
    """Of a problem with its defaults written out, in which only steady flow has no demand scale."""
    steady = settings.demand_scale is None and not settings.paper_case
    times = _given(settings, "delay", "margin", "horizon", "until", "max_detection_time", "start_window", "start_step")
    demand = _given(settings, "demand_scale", "demand_noise", "seed")
    return Timing(**times, **demand, every_second=settings.start_step is None and not steady, steady=steady)


def question_of(settings: Problem) -> Question:
    if settings.paper_case:
        cut: dict[str, Any] = {"both_ways": settings.cut == "both-ways", "big_m": settings.formulation == "big-m"}
        return PaperCase(**cut, **_given(settings, "identify", "buffer_hops", case="paper_case"))
    if has_budget(settings):
        limits = _given(settings, "max_unserved", "gap", cost="budget", sensors="max_sensors", valves="max_valves")
        limits |= _given(settings, "notice", "measure") | {"worst": settings.objective == "worst"}
        return SensorsAlone(**limits, statistic=str(settings.objective)) if settings.measure else Budget(**limits)
    return Containment(**_given(settings, "strict", "max_unserved"))
