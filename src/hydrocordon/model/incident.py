"""An incident: what was read, and what follows from it. All times are seconds from the model's time 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time
from typing import NamedTuple

from hydrocordon.basics.limits import DAY, HOUR, WEEK
from hydrocordon.model.option import Kind, Option
from hydrocordon.model.problem import Problem

SUSPECTS_SHARE = 0.95  # of the probability
WARNING_CHANCE = 0.01
LIKELY = 0.5
PLUME_CHANCES = (WARNING_CHANCE, LIKELY, 0.9)
WRONG_READINGS = 0.01  # the share that is allowed for
USUAL_HORIZON = 2.0 * DAY

INCIDENT_OPTIONS = {
    "log": Option(Kind.FILE, "For an incident: a table of time, id and result, positive or negative.", common=True),
    "model_start": Option(
        Kind.TEXT,
        "For a log with dates or clock times: when the model's time 0 was, such as 2026-03-14 00:00.",
        placeholder="DATE",
        common=True,
    ),
    "now": Option(
        Kind.TEXT,
        "The present time, written as in the log.",
        default_text="the last reading",
        placeholder="TIME",
        common=True,
    ),
    "crew_time": Option(
        Kind.TIME, "Until a crew has taken a sample or shut a valve.", default=float(HOUR), most=WEEK, common=True
    ),
}


class Reading(NamedTuple):
    """What a sensor or a sample showed at one node."""

    time: float
    id: str
    positive: bool


class Log(NamedTuple):
    """The readings up to now, in order of time."""

    name: str
    readings: tuple[Reading, ...]
    now: float
    model_start: datetime | time | None
    notices: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """Readings in a row at one node that the likeliest event does not explain."""

    id: str
    positive: bool
    first: float
    last: float
    readings: int


@dataclass(frozen=True, kw_only=True)
class Isolation:
    """What to shut, so that all that the suspects can reach within the crew time is sealed in."""

    valves: tuple[str, ...]  # without `valves_known`, the same as `pipes`
    valves_known: bool
    remote: tuple[str, ...]  # those of the valves that need no crew
    inside: tuple[str, ...]  # consumers
    cut_off: tuple[str, ...]  # the consumers outside who lose every path to clean water
    stores: tuple[str, ...]  # the tanks and reservoirs inside
    pipes: tuple[str, ...]  # the links round the smallest area, whether or not they have a valve
    inside_pipes: int  # how many consumers those hold


@dataclass(frozen=True, kw_only=True)
class CordonCheck:
    """Whether the readings agree that a design's cordon held."""

    held: bool | None  # None if they cannot say
    alarms: tuple[str, ...] = ()  # the sensors whose rows were due; empty if the design's alarm was not raised
    shut: float | None = None  # when their valves were due to be shut
    valves: tuple[str, ...] = ()
    stuck: tuple[str, ...] = ()  # those of them that stayed open
    positive_outside: tuple[str, ...] = ()
    negative_outside: tuple[str, ...] = ()  # read since the valves were due, and never positive
    chance_to_show: float | None = None  # by the model, that those would have been reached with nothing shut
    chance_in_time: float | None = None  # by the model, that all the contaminant was inside at that time


@dataclass(frozen=True, kw_only=True, repr=False)
class Incident:
    """Where a contamination came from, and what to do about it. All of it is an estimate.

    Each attribute is a key of the JSON. Times are seconds from the model's time 0.

    Attributes:
        explained: Whether one event explains the log. If not, doubt the rest.
        events: How many events the warning and the isolation allow for. The suspects are those of the latest.
        suspects: The fewest nodes that together have 95% of the probability of being the source, likeliest first.
        probabilities: That of each suspect.
        starts: The likeliest start of the injection at each suspect.
        samples: Up to three nodes whose samples, taken after the crew time, would tell the suspects apart best.
        warn: The consumers with over 1% chance of having been reached by now + notice, soonest first.
        isolate: The `valves` to shut, the consumers `inside`, and those `cut_off`.
        cordon: With a design, whether the readings agree that its cordon `held`.
        disagree: The readings that the likeliest event does not explain.
        plume: By node, the times at which its chance of having been reached passes 1%, 50% and 90%, or None.
        positive: The nodes that have a positive reading.
        negative: The other nodes that were read.
        notices: What was assumed or left out on the way.
    """

    explained: bool
    events: int
    suspects: tuple[str, ...]
    probabilities: tuple[float, ...]
    starts: tuple[float, ...]
    samples: tuple[str, ...]
    warn: tuple[str, ...]
    isolate: Isolation
    cordon: CordonCheck | None
    disagree: tuple[Misfit, ...]
    positive: tuple[str, ...]
    negative: tuple[str, ...]
    readings: int
    now: float
    crew_time: float
    notice: float
    earliest_start: float  # that was tried
    plume_until: float
    model_start: datetime | time | None
    stuck: tuple[str, ...]
    notices: tuple[str, ...]
    network_name: str
    network_hash: str
    settings: Problem
    plume: Mapping[str, tuple[float | None, ...]]

    def __repr__(self) -> str:
        return f"<Incident in {self.network_name!r}: {len(self.suspects):,} suspects, {len(self.warn):,} to warn>"
