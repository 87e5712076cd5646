"""The answer, in the user's ids. These classes are the schema of design.json."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from hydrocordon.model.problem import Problem
from hydrocordon.model.replay import Replay
from hydrocordon.model.supply import Supply

RULES = 2  # by which designs are judged. Under 1, alarms were timed by the front
_LONG_LIST = 20_000


@dataclass(frozen=True, kw_only=True)
class SourceResult:
    """What a design does for one source. Times are seconds, or hops in the paper's cases."""

    id: str
    cordoned: bool  # every event is sealed in. Otherwise it is open, and its risk is an estimate
    open_for_supply: bool = False  # its cordon would take a row past --max-unserved, or take critical water
    risk: float | None = None
    baseline_risk: float | None = None  # with nothing shut; given under a budget
    sensors: tuple[str, ...] = ()  # those that can be first to see it; in the paper's cases, all it reaches
    detection_time: float | None = None  # the latest alarm among its detected events
    undetected: int = 0  # events that raise no alarm within the horizon, counted as Undetectable.starts are
    spare_time: float | None = None  # the least time from valves shut to contaminant leaving the cordon
    alarm_in_doubt: bool = False  # true only in designs that were judged by the first rules
    tightest_start: float = 0.0
    tightest_scale: float = 1.0
    tightest_draw: int = 0  # of --demand-noise
    segments: tuple[int, ...] = ()  # its cordon, as positions in Design.segments; it seals in detected events


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """Why a consumer cannot be protected."""

    consumer: str
    source: str
    arrival: float | None  # seconds after the start; None if only a missing valve site puts it in the cordon


@dataclass(frozen=True, kw_only=True)
class Undetectable:
    """The events of one source that reach too few permitted sensor sites."""

    source: str
    demand_scale: float
    starts: tuple[float, ...]  # without a grid: one for every five minutes of each span, and at least one
    spans: tuple[tuple[float, float], ...] = ()  # without a grid: the first and last second of each run of starts
    demand_draw: int = 0


@dataclass(frozen=True, kw_only=True)
class Alarm(Supply):
    """One row of the playbook."""

    sources: tuple[str, ...]
    inside: tuple[str, ...]
    cut_off: tuple[str, ...]
    warn: tuple[str, ...] = ()  # with a notice: the consumers who are told not to drink
    expected: tuple[str, ...] = ()  # the other sensors inside its cordons, whose later alarms shut nothing more


def without_water(row: Alarm) -> set[str]:
    """The consumers whose water the row takes."""
    return {*row.inside, *row.cut_off, *row.runs_short}


@dataclass(frozen=True, kw_only=True)
class CriticalConsumer:
    """What a design means for a consumer that must keep its water."""

    id: str
    reached_from: tuple[str, ...] = ()  # the open sources whose contaminant can reach it
    short_in: tuple[str, ...] = ()  # the sensors whose rows take its water
    unknown_in: tuple[str, ...] = ()  # those whose rows may, as their supply is not known


def repeated_consumers(playbook: Sequence[Alarm]) -> dict[str, str]:
    """Sensors whose long lists of consumers are those of an earlier sensor, which files need not repeat."""
    firsts: dict[tuple[int, int], Alarm] = {}
    repeats = {}
    for alarm in playbook:
        first = firsts.setdefault((len(alarm.inside), len(alarm.cut_off)), alarm)
        long = len(alarm.inside) + len(alarm.cut_off) > _LONG_LIST
        if long and first is not alarm and (first.inside, first.cut_off) == (alarm.inside, alarm.cut_off):
            repeats[alarm.sensor] = first.sensor
    return repeats


@dataclass(frozen=True, kw_only=True)
class Observation:
    """An event as EPANET carried it with nothing shut. The design holds for it as for its own events."""

    source: str
    start: float
    demand_scale: float
    nodes: tuple[str, ...]
    arrival: tuple[float, ...]
    seen: tuple[float | None, ...]  # when a sensor there would alarm; None if the plume stays too weak
    demand_draw: int = 0


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """The sample on which sensors were chosen, where the events were too many. Its figures hold for it alone."""

    events: int
    of: int
    risk: float
    bound: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """Where the devices go and what they achieve. Every outcome, infeasible too, is a Design."""

    status: Literal["optimal", "feasible", "infeasible"]
    cost: float | None = None
    sensors: tuple[str, ...] = ()
    valves: tuple[str, ...] = ()
    unavoidable: tuple[str, ...] = ()
    risk: float | None = None
    bound: float | None = None  # proved floor: on risk under a budget, otherwise on cost
    gap: float | None = None  # (value - bound) / value
    reasons: tuple[str, ...] = ()  # why it is infeasible, and what would help
    notices: tuple[str, ...] = ()
    network_name: str
    network_hash: str
    consumers: int
    window_cut_short: str = ""  # why the default window is not longer
    baseline_risk: float | None = None  # with nothing shut; given under a budget
    exposed: tuple[str, ...] = ()  # consumers in a cordon although they are not unavoidable
    exposures: tuple[Exposure, ...] = ()
    undetectable: tuple[Undetectable, ...] = ()
    sources: tuple[SourceResult, ...] = ()
    playbook: tuple[Alarm, ...] = ()
    floors: Mapping[str, float] = field(default_factory=dict, hash=False)  # some sources' tightest cordons' losses
    segments: tuple[tuple[str, ...], ...] = ()
    dirty_side: tuple[str, ...] = ()  # the paper's cases only
    clean_side: tuple[str, ...] = ()
    observations: tuple[Observation, ...] = ()
    sample: Sampled | None = None
    replay: Replay | None = None
    critical: tuple[CriticalConsumer, ...] = ()
    rows_together: tuple[str, ...] = ()  # of the rows that one event can set off together, those that lose most
    unserved_together: float | None = None  # their loss, unless that is unknown
    rules: int = 1  # as RULES was when it was judged
    settings: Problem

    def __repr__(self) -> str:
        devices = f"{len(self.sensors)} sensors, {len(self.valves)} valves"
        return f"<Design for {self.network_name!r}: {self.status}, {devices}, cost {self.cost}>"

    def cordon(self, source: str) -> tuple[str, ...]:
        """The nodes that are sealed in with a source; none if no alarm seals it in."""
        segments = {result.id: result.segments for result in self.sources}[source]
        return tuple(node for segment in segments for node in self.segments[segment])


@dataclass(frozen=True, kw_only=True)
class Frontier:
    """Risk against cost: designs in order of rising cost and falling risk."""

    points: tuple[Design, ...]
    knee: int  # position of the point after which more money buys much less
    sensors_alone: tuple[Design, ...] = ()  # with a notice: the same curve without valves


def known(figure: float | None) -> float:
    """A figure that every design with devices has."""
    assert figure is not None
    return figure


def with_supply(design: Design, rows: Iterable[Supply], floors: Mapping[str, float]) -> Design:
    """The design with these simulations in those rows of its playbook that shut the same valves."""
    found = {(row.sensor, row.valves): vars(row) for row in rows}
    playbook = tuple(replace(row, **found.get((row.sensor, row.valves), {})) for row in design.playbook)
    dry = {row.sensor: without_water(row) for row in playbook} if design.critical else {}
    unknown = [row.sensor for row in playbook if row.valves and row.unserved is None]
    critical = tuple(
        replace(
            consumer,
            short_in=tuple(sensor for sensor in dry if consumer.id in dry[sensor]),
            unknown_in=tuple(sensor for sensor in unknown if consumer.id not in dry[sensor]),
        )
        for consumer in design.critical
    )
    return replace(design, playbook=playbook, floors={**design.floors, **floors}, critical=critical)


def without_supply(design: Design, sensors: Container[str]) -> Design:
    """The design with these sensors' rows as they are before any simulation."""
    blank = (Supply(sensor=row.sensor, valves=row.valves) for row in design.playbook if row.sensor in sensors)
    return with_supply(design, blank, {})


def with_replay(design: Design, replay: Replay) -> Design:
    """The design with what the replay found out about its rows."""
    design = replace(with_supply(design, replay.supply, replay.floors), replay=replay)
    if replay.rows_together:
        design = replace(design, rows_together=replay.rows_together, unserved_together=replay.unserved_together)
    if design.settings.notice is None:
        return design
    # Shut valves can send contaminant to consumers whom it never reaches in the usual flows.
    warned = {row.sensor: dict.fromkeys(row.warn) for row in design.playbook}
    for result in replay.results:
        for sensor in warned.keys() & {result.sensor, *result.later_sensors}:
            warned[sensor] |= dict.fromkeys(result.exposed)
    return replace(design, playbook=tuple(replace(row, warn=tuple(warned[row.sensor])) for row in design.playbook))


def source_losses(design: Design) -> dict[str, float]:
    """By source: the largest loss of the rows that it can set off first. An unknown one counts as infinity."""
    loss = {row.sensor: math.inf if row.unserved is None else row.unserved for row in design.playbook}
    return {
        source.id: max((loss.get(sensor, math.inf) for sensor in source.sensors), default=0.0)
        for source in design.sources
    }
