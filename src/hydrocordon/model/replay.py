"""A replay in EPANET: what to run, and what it showed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

from hydrocordon.basics.errors import raise_faults
from hydrocordon.basics.limits import MAX_DURATION, MAX_REPLAYS
from hydrocordon.model.contaminant import USUAL_LIMIT, Contaminant, dose_faults, named
from hydrocordon.model.problem import Ids, scale_faults, share_faults
from hydrocordon.model.supply import Supply


class _Unset(float):
    """A default that can be told from the same number when that is given."""


_AS_DESIGNED = _Unset(USUAL_LIMIT)


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    """How to replay a design. Each field is the option of `verify` of the same name; times are seconds."""

    sources: Ids | None = None
    starts: int | None = None
    at: Sequence[float] | None = None
    delay: float | None = None
    horizon: float | None = None
    demand_scale: Sequence[float] | None = None
    detection_limit: float = _AS_DESIGNED
    quality_step: float = 10.0
    allow_other_network: bool = False
    demand_noise: float | None = None
    injection: float | None = None
    contaminant: Contaminant | Literal["bwsn"] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "contaminant", named(self.contaminant))
        raise_faults(self._faults())

    def _faults(self) -> Iterator[str]:
        if self.starts is not None and not (isinstance(self.starts, Integral) and 0 <= self.starts <= MAX_REPLAYS):
            yield f"--starts must be a whole number from 0 to {MAX_REPLAYS:,}."
        if self.at is not None and not (len(self.at) and all(0 <= time <= MAX_DURATION for time in self.at)):
            yield "--at needs times from 0 to 366 days."
        if not 0 <= (self.delay or 0) <= MAX_DURATION:
            yield "--delay must be from 0 to 366 days."
        if self.horizon is not None and not 1 <= self.horizon <= MAX_DURATION:
            yield "--horizon must be from 1 s to 366 days."
        yield from dose_faults(self.injection, own_limit(self), self.contaminant)
        if not (1 <= self.quality_step <= 3600 and self.quality_step % 1 == 0):
            yield "--quality-step must be whole seconds from 1s to 1h."
        if self.demand_scale is not None:
            yield from scale_faults(self.demand_scale)
        yield from share_faults("demand_noise", self.demand_noise)


def own_limit(options: ReplayOptions) -> float | None:
    return None if isinstance(options.detection_limit, _Unset) else options.detection_limit


@dataclass(frozen=True, kw_only=True, slots=True)
class Leak:
    """The way to the first protected consumer that an event reached."""

    consumer: str
    consumers: int  # how many protected consumers it reached in all
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    times: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, slots=True)
class EventResult:
    """One replayed event. `start` counts from the model's time 0, and every other time from `start`."""

    source: str
    start: float
    demand_scale: float
    outcome: Literal["contained", "leaked", "inconclusive", "open"]
    sensor: str | None = None
    alarm: float | None = None
    shut: float | None = None
    exposed: Mapping[str, float] = field(default_factory=dict)  # consumer: arrival
    drunk_m3: float = 0.0
    unserved_m3: float = 0.0
    leak: Leak | None = None
    note: str = ""
    quality_step: float | None = None  # the step that the outcome rests on
    demand_draw: int = 0  # of --demand-noise
    later_sensors: tuple[str, ...] = ()  # those that alarmed after `sensor`
    late: bool = False  # it missed the design's --max-detection-time


@dataclass(frozen=True, kw_only=True)
class Underestimate:
    """The replayed event of an open source that most exceeded the design's estimate of its risk."""

    source: str
    start: float
    estimate: float
    measured: float


@dataclass(frozen=True, kw_only=True)
class Stress:
    """How the design fares in the model at a higher demand. It is no part of the outcome."""

    demand_scale: float
    events: int = 0
    escaped: int = 0
    consumers: tuple[str, ...] = ()  # protected ones that the escaped events can reach
    failure: str = ""  # why it is unknown


@dataclass(frozen=True, kw_only=True, repr=False)
class Replay:
    """The result of `verify`."""

    events: int
    contained: int
    leaked: int
    inconclusive: int
    open: int  # events for which the design promises nothing: of open sources, or undetectable
    network_hash: str
    problem_hash: str
    sensors: tuple[str, ...]
    valves: tuple[str, ...]
    delay: float
    detection_limit: float
    quality_step: float
    injection: float | None = None  # None if it never stopped
    contaminant: Contaminant | None = None
    notices: tuple[str, ...] = ()
    results: tuple[EventResult, ...] = ()
    underestimates: tuple[Underestimate, ...] = ()
    stress: Stress | None = None
    supply: tuple[Supply, ...] = ()
    floors: Mapping[str, float] = field(default_factory=dict, hash=False)  # of the sources that lose most
    late: int = 0  # events that missed the design's --max-detection-time, whatever their outcome
    broken: tuple[str, ...] = ()  # promises of the saved design that the model does not bear out
    rows_together: tuple[str, ...] = ()  # as in a design
    unserved_together: float | None = None

    def __repr__(self) -> str:
        counts = f"{self.contained} contained, {self.leaked} leaked, {self.inconclusive} inconclusive"
        return f"<Replay of {self.events} events: {counts}, {self.open} open>"

    @property
    def holds(self) -> bool:
        return not (self.leaked or self.inconclusive or self.late or self.broken)
