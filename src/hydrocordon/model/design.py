"""The answer, in the user's ids. These classes are the schema of design.json."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from hydrocordon.model.problem import Problem
from hydrocordon.model.replay import Replay
from hydrocordon.model.supply import Supply

RULES = 2  # the version of the rules by which designs are judged. Under 1, alarms were timed by the front
_LONG_FALLBACK = 200  # consumers. Every valve of every row has such a list
_LONG_LIST = 20_000  # consumers in a row, above which files refer to an equal row instead of repeating them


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
    tightest_start: float = 0.0  # the start of the event that has least time to spare
    tightest_scale: float = 1.0  # its demand scale
    tightest_draw: int = 0  # its draw of --demand-noise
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
class Fallback:
    """What closes the gap if one valve of a row stays open."""

    valves: tuple[str, ...]  # the nearest hand or remote valves. Empty if the row's others close it
    adds: tuple[str, ...]  # the consumers who are then sealed in as well


@dataclass(frozen=True, kw_only=True)
class Alarm(Supply):
    """One row of the playbook: what to shut on one sensor's alarm, and who is affected."""

    sources: tuple[str, ...]  # those that the sensor can be first to see
    inside: tuple[str, ...]  # the consumers in their cordons
    cut_off: tuple[str, ...]  # the consumers outside who lose every path to clean water
    warn: tuple[str, ...] = ()  # with a notice: the consumers who are told not to drink
    expected: tuple[str, ...] = ()  # the other sensors inside its cordons, whose later alarms shut nothing more
    confirmed_by: tuple[str, ...] = ()  # with --confirm: the sensors whose alarms to wait for
    confirm_within: float | None = None  # about the longest that the wait takes; None if no event was seen to wait here
    # Under a budget, by source: the part of its cordon that this row's own events touch, where that is not all of it.
    touched: Mapping[str, tuple[int, ...]] = field(default_factory=dict, hash=False)
    # By valve. None where no other valves would keep a protected consumer out.
    fallback: Mapping[str, Fallback | None] = field(default_factory=dict, hash=False)


def without_water(row: Alarm) -> set[str]:
    """The consumers who lose their water when a row's valves are shut: sealed in, cut off or running short."""
    return {*row.inside, *row.cut_off, *row.runs_short}


@dataclass(frozen=True, kw_only=True)
class CriticalConsumer:
    """What a design means for a consumer that must keep its water."""

    id: str
    reached_from: tuple[str, ...] = ()  # the open sources whose contaminant can reach it
    short_in: tuple[str, ...] = ()  # the sensors whose rows take its water
    unknown_in: tuple[str, ...] = ()  # those whose rows may, as their supply is not known


def repeated_consumers(playbook: Sequence[Alarm]) -> dict[str, str]:
    """Map each sensor whose long lists of consumers equal an earlier sensor's to that one, to keep files small."""
    first_by_size: dict[tuple[int, int], Alarm] = {}
    repeats = {}
    for row in playbook:
        sizes = (len(row.inside), len(row.cut_off))
        first = first_by_size.setdefault(sizes, row)
        if first is row or sum(sizes) <= _LONG_LIST:
            continue
        if first.inside == row.inside and first.cut_off == row.cut_off:
            repeats[row.sensor] = first.sensor
    return repeats


@dataclass(frozen=True, kw_only=True)
class Observation:
    """An event as EPANET carried it with nothing shut. The design holds for it as for its own events."""

    source: str
    start: float
    demand_scale: float
    nodes: tuple[str, ...]
    arrival: tuple[float, ...]  # at each of the nodes, in seconds after the start
    seen: tuple[float | None, ...]  # when a sensor there would alarm; None if the plume stays too weak
    demand_draw: int = 0


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """The sample on which sensors were chosen, where the events were too many. Its figures hold for it alone."""

    events: int  # in the sample
    of: int  # in all
    risk: float
    bound: float | None = None


@dataclass(frozen=True, kw_only=True)
class OtherSite:
    """A site that would do nearly as well as a device's own, within the same budget."""

    id: str
    risk: float  # of the design, with the device there instead


@dataclass(frozen=True, kw_only=True)
class Purchase:
    """What one new device is worth under a budget, and where else it could go."""

    kind: Literal["sensor", "valve"]
    id: str
    adds: float  # the rise in risk without it
    other_sites: tuple[OtherSite, ...] = ()  # up to three, the best first
    estimated: bool = False  # whether these figures come from a sample of the events


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """Where the sensors and valves go and what they achieve, as `design` and `evaluate` return it.

    Every outcome is a Design, an infeasible one too, so look at `status` first. The fields are the keys of
    design.json. Nodes and links go by their ids, and times are in seconds. docs/model.md defines the terms.

    Attributes:
        status: "optimal" if it meets its bound, "feasible" if it meets the problem without that proof, and
            otherwise "infeasible".
        cost: The price of the devices. None if no design was found.
        sensors: The nodes that get a sensor.
        valves: The links that get a valve.
        unavoidable: The consumers that no design can protect.
        risk: The share of the consumers' weight at risk, or with a measure the harm in that measure's unit.
        bound: What no design can go below: a risk under a budget, and otherwise a cost.
        gap: (value - bound) / value, for that risk or cost.
        reasons: Why it is infeasible, and what would help.
        notices: Warnings, and what was assumed.
        network_name, network_hash: The network that it was made for.
        consumers: How many consumers there are.
        window_cut_short: Why the default window of start times is not longer, if it was cut short.
        baseline_risk: Under a budget, the risk with nothing shut.
        exposed: The consumers that are in a cordon although they are not unavoidable.
        exposures: Why consumers cannot be protected.
        undetectable: The events that reach too few permitted sensor sites.
        sources: What the design does for each source.
        playbook: A row for each sensor: the valves to shut on its alarm, and who is affected.
        floors: For some sources, the share of supply that even their tightest cordon loses.
        segments: The nodes of each segment that lies in a cordon. See `cordon`.
        dirty_side, clean_side: In the paper's cases, the nodes on either side of the valves.
        observations: Events as EPANET carried them, for which the design also holds.
        sample: The sample on which sensors were chosen, if the events were too many.
        replay: The last replay in EPANET, if there was one.
        critical: What the design means for each consumer that must keep its water.
        rows_together: Of the rows that one event can set off together, those that lose most supply.
        unserved_together: The share of supply that they lose, unless that is unknown.
        rules: The version of the rules by which it was judged.
        settings: The problem, with its defaults written out.
    """

    status: Literal["optimal", "feasible", "infeasible"]
    cost: float | None = None
    sensors: tuple[str, ...] = ()
    valves: tuple[str, ...] = ()
    unavoidable: tuple[str, ...] = ()
    risk: float | None = None
    bound: float | None = None
    gap: float | None = None
    reasons: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    network_name: str
    network_hash: str
    consumers: int
    window_cut_short: str = ""
    baseline_risk: float | None = None
    exposed: tuple[str, ...] = ()
    exposures: tuple[Exposure, ...] = ()
    undetectable: tuple[Undetectable, ...] = ()
    sources: tuple[SourceResult, ...] = ()
    playbook: tuple[Alarm, ...] = ()
    floors: Mapping[str, float] = field(default_factory=dict, hash=False)
    segments: tuple[tuple[str, ...], ...] = ()
    dirty_side: tuple[str, ...] = ()
    clean_side: tuple[str, ...] = ()
    observations: tuple[Observation, ...] = ()
    sample: Sampled | None = None
    replay: Replay | None = None
    critical: tuple[CriticalConsumer, ...] = ()
    rows_together: tuple[str, ...] = ()
    unserved_together: float | None = None
    single_barrier: tuple[str, ...] = ()  # with two barriers: the protected consumers for whom only one fits
    # By valve: the share of the weight that its worst source exposes if it alone stays open.
    if_stuck: Mapping[str, float] = field(default_factory=dict, hash=False)
    risk_today: float | None = None  # under a budget: with the existing devices alone
    purchases: tuple[Purchase, ...] = ()  # under a budget; of a frontier, only its answer and its phases have them
    # Of a phase, by valve: the ends of its link at which any phase of the plan needs it.
    plan_fits_at: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    rules: int = 1
    settings: Problem

    def __repr__(self) -> str:
        devices = f"{len(self.sensors)} sensors, {len(self.valves)} valves"
        return f"<Design for {self.network_name!r}: {self.status}, {devices}, cost {self.cost}>"

    def cordon(self, source: str) -> tuple[str, ...]:
        """The ids of the nodes that are sealed in with a source. Empty if no alarm seals it in.

        Raises KeyError if `source` is not the id of one of the design's sources.
        """
        segments = {result.id: result.segments for result in self.sources}[source]
        return tuple(node for segment in segments for node in self.segments[segment])


@dataclass(frozen=True, kw_only=True)
class Frontier:
    """Risk against cost, as `frontier` returns it: what each further sum of money buys.

    Attributes:
        points: Designs in order of rising cost and falling risk.
        knee: The position in `points` after which more money buys much less.
        sensors_alone: If the problem has a notice, the same curve without valves.
        phases: If it was planned in phases, their totals.
        answer: The position of the point for the budget that was named, if one was.
        complete: False if it was stopped.
    """

    points: tuple[Design, ...]
    knee: int
    sensors_alone: tuple[Design, ...] = ()
    phases: tuple[
        float, ...
    ] = ()  # the total of each phase. Then there is a point for each, which holds the one before
    answer: int | None = None  # position of the point for the budget that the user named, or of the last phase
    complete: bool = True  # false if it was stopped, or is still being worked out

    @property
    def shown(self) -> int:
        """The position of the point with which a summary or a page opens."""
        return self.knee if self.answer is None else self.answer


def row_area(design: Design, row: Alarm) -> set[int]:
    """The segments that a row seals in, as positions in the design's."""
    cordons = {source.id: source.segments for source in design.sources}
    return {segment for source in row.sources for segment in row.touched.get(source, cordons[source])}


def known(figure: float | None) -> float:
    """Tell the type checker that a figure is not None, as is so in every design with devices."""
    assert figure is not None
    return figure


def repeated_fallbacks(playbook: Sequence[Alarm]) -> dict[tuple[str, str], tuple[str, str]]:
    """By sensor and valve: the earlier fallback that adds the same long list, which files need not repeat."""
    firsts: dict[tuple[str, ...], tuple[str, str]] = {}
    repeats = {}
    for row in playbook:
        for valve, fallback in row.fallback.items():
            if fallback and len(fallback.adds) > _LONG_FALLBACK:
                # The areas that fallbacks add do not overlap, so one consumer tells them apart.
                first = firsts.setdefault(fallback.adds[:1], (row.sensor, valve))
                if first != (row.sensor, valve):
                    repeats[row.sensor, valve] = first
    return repeats


def with_supply(design: Design, rows: Iterable[Supply], floors: Mapping[str, float]) -> Design:
    """The design with these simulations in those rows of its playbook that shut the same valves."""
    simulated = {(row.sensor, row.valves): vars(row) for row in rows}
    playbook = tuple(replace(row, **simulated.get((row.sensor, row.valves), {})) for row in design.playbook)
    return replace(
        design,
        playbook=playbook,
        floors={**design.floors, **floors},
        critical=_critical_under(playbook, design.critical),
    )


def _critical_under(playbook: Sequence[Alarm], critical: Sequence[CriticalConsumer]) -> tuple[CriticalConsumer, ...]:
    """The critical consumers, each with the rows of this playbook that take its water or may do so."""
    if not critical:
        return ()
    deprived = {row.sensor: without_water(row) for row in playbook}
    unsimulated = [row.sensor for row in playbook if row.valves and row.unserved is None]
    updated = []
    for consumer in critical:
        short_in = tuple(sensor for sensor in deprived if consumer.id in deprived[sensor])
        unknown_in = tuple(sensor for sensor in unsimulated if consumer.id not in deprived[sensor])
        updated.append(replace(consumer, short_in=short_in, unknown_in=unknown_in))
    return tuple(updated)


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
    playbook = tuple(replace(row, warn=tuple(warned[row.sensor])) for row in design.playbook)
    return replace(design, playbook=playbook)


def source_losses(design: Design) -> dict[str, float]:
    """By source: the largest loss of the rows that it can set off first. An unknown one counts as infinity."""
    loss = {row.sensor: math.inf if row.unserved is None else row.unserved for row in design.playbook}
    return {
        source.id: max((loss.get(sensor, math.inf) for sensor in source.sensors), default=0.0)
        for source in design.sources
    }
