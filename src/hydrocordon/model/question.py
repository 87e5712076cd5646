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
        """How many start times each source has in a loading."""
        return 1 if self.steady else math.ceil(self.start_window / self.start_step)

    @property
    def loadings(self) -> tuple[Loading, ...]:
        """The states of the demands in all of which a design must hold."""
        return make_loadings(tuple(self.demand_scale), self.demand_noise, self.seed, DESIGN_DRAWS)


@dataclass(frozen=True, kw_only=True)
class Question:
    """What a design is to achieve. Each kind of question is a subclass, with a solver and a verdict of its own."""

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
        """Everyone inside the source's cordon. Nothing is promised for an open source."""
        if not source.cordoned:
            return None
        return tuple(node for at in source.segments for node in design.segments[at])


@dataclass(frozen=True, kw_only=True)
class SensorsAlone(Budget):
    """The least harm by a measure, with no valves."""

    statistic: str


@dataclass(frozen=True, kw_only=True)
class PaperCase(Question):
    """One of the paper's three cases, which count hops in place of travel times."""

    timed = False
    case: int
    both_ways: bool
    identify: bool
    big_m: bool
    buffer_hops: int = 0


def _given(problem: Problem, *names: str, **renamed: str) -> dict[str, Any]:
    """The problem's options that are set, as keywords. Those in `renamed` get another name than the option's."""
    option_names = {name: name for name in names} | renamed
    values = {keyword: getattr(problem, name) for keyword, name in option_names.items()}
    return {keyword: value for keyword, value in values.items() if value is not None}


def timing_of(settings: Problem) -> Timing:
    """Of a problem with its defaults written out, in which only steady flow has no demand scale."""
    steady = settings.demand_scale is None and not settings.paper_case
    times = _given(settings, "delay", "margin", "horizon", "until", "max_detection_time", "start_window", "start_step")
    demand = _given(settings, "demand_scale", "demand_noise", "seed")
    return Timing(**times, **demand, every_second=settings.start_step is None and not steady, steady=steady)


def question_of(settings: Problem) -> Question:
    """The question that a problem's options ask."""
    if settings.paper_case:
        return PaperCase(
            case=settings.paper_case,
            both_ways=settings.cut == "both-ways",
            big_m=settings.formulation == "big-m",
            **_given(settings, "identify", "buffer_hops"),
        )
    if not has_budget(settings):
        return Containment(**_given(settings, "strict", "max_unserved"))
    terms = _given(settings, "max_unserved", "gap", "notice", "measure")
    terms |= _given(settings, cost="budget", sensors="max_sensors", valves="max_valves")
    terms["worst"] = settings.objective == "worst"
    if settings.measure:
        return SensorsAlone(**terms, statistic=str(settings.objective))
    return Budget(**terms)
