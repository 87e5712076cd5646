"""A replay in EPANET: what to run, and what it showed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from hydrocordon.basics.errors import raise_faults
from hydrocordon.basics.limits import HOUR, MAX_DURATION, MAX_REPLAYS
from hydrocordon.model.contaminant import USUAL_LIMIT, Contaminant, as_contaminant
from hydrocordon.model.option import Kind, declare, options_of, value_faults
from hydrocordon.model.problem import LIMIT_AND_CONTAMINANT, PROBLEM_OPTIONS, Ids
from hydrocordon.model.supply import Supply


class _Unset(float):
    """A default that can be told from the same number when that is given."""


_AS_DESIGNED = _Unset(USUAL_LIMIT)


def _check_starts(times: Sequence[float]) -> str:
    if len(times) and all(0 <= time <= MAX_DURATION for time in times):
        return ""
    return "needs times from 0 to 366 days."


def _check_whole_seconds(seconds: float) -> str:
    return "must be whole seconds." if seconds % 1 else ""


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    """How to replay a design. Each field is the option of `verify` of the same name; times are seconds.

    A field that `Problem` has too is declared there, and by default is as the design was made.
    """

    sources: Ids | None = declare(
        Kind.NODES,
        "Replay only these entry points.",
        default_text="all, but only a sample of those that are not sealed in",
    )
    starts: int | None = declare(
        Kind.COUNT,
        "Start times for each entry point and loading, besides its closest race.",
        default_text="4; fewer past 400 events",
        most=MAX_REPLAYS,
    )
    at: Sequence[float] | None = declare(
        Kind.TIMES,
        "These start times instead, such as 6:30,14:07, or as well if --starts is given.",
        check=_check_starts,
    )
    delay: float | None = None
    horizon: float | None = None
    demand_scale: Sequence[float] | None = None
    detection_limit: float = _AS_DESIGNED
    quality_step: float = declare(
        Kind.TIME,
        "EPANET's quality step, until the valves are shut.",
        unset=10.0,
        default=10.0,
        least=1,
        most=HOUR,
        check=_check_whole_seconds,
    )
    allow_other_network: bool = declare(Kind.FLAG, "Accept a design that was made for another model.")
    demand_noise: float | None = None
    injection: float | None = None
    contaminant: Contaminant | Literal["bwsn"] | None = None
    confirm: int | None = None
    stuck: Ids | None = declare(Kind.LINKS, "For verify and incident: these valves stay open.", common=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "contaminant", as_contaminant(self.contaminant))
        faults = list(value_faults(vars(self), PROBLEM_OPTIONS | REPLAY_OPTIONS))
        if own_limit(self) is not None and self.contaminant is not None:
            faults.append(LIMIT_AND_CONTAMINANT)
        raise_faults(faults)


REPLAY_OPTIONS = options_of(ReplayOptions)


def own_limit(options: ReplayOptions) -> float | None:
    """The detection limit that was given for the replay, if any."""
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
    later_sensors: tuple[str, ...] = ()  # those that alarmed after `sensor`, and any whose alarms it confirmed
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
    confirm: int = 1  # the sensors for whose alarms the operators waited
    stuck: tuple[str, ...] = ()  # the valves that stayed open in every event
    held_when_stuck: int = 0  # with two barriers: further events, each with one valve left open, that were contained

    def __repr__(self) -> str:
        counts = f"{self.contained} contained, {self.leaked} leaked, {self.inconclusive} inconclusive"
        return f"<Replay of {self.events} events: {counts}, {self.open} open>"

    @property
    def holds(self) -> bool:
        """Whether EPANET bore out all that the design promised, in the events that were replayed."""
        return not (self.leaked or self.inconclusive or self.late or self.broken)
