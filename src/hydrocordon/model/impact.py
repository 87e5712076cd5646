"""The harm that events do. These classes are the schema of impact.json. Mappings are by measure."""

from collections.abc import Mapping
from dataclasses import dataclass

from hydrocordon.model.problem import Problem

TAIL = 0.05  # the share of events, by likelihood, that `cvar` is about
EXCEEDED = tuple(step / 200 for step in range(201))  # the shares of events for which a distribution is given


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """One measure of harm summarised over all events, each weighted by its likelihood."""

    mean: float
    mean_detected: float | None  # None if no event is detected
    worst: float
    cvar: float  # the mean of the worst TAIL of events


@dataclass(frozen=True, kw_only=True)
class SourceImpact:
    """Means over one source's events."""

    id: str
    detected: float  # the share that raise an alarm
    measures: Mapping[str, float]
    without_devices: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A mean from a sample, with its 95% confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class ValveSample:
    """Sampled events in EPANET, each run with the playbook and again with no valve shut."""

    events: int
    failed: int  # of those, and left out of the means
    with_valves: Mapping[str, Estimate]
    sensors_alone: Mapping[str, Estimate]
    saved: Mapping[str, Estimate]


@dataclass(frozen=True, kw_only=True, repr=False)
class Impact:
    """The harm that events do with given devices and without any, as `impact` returns it.

    Mappings are by measure: `time` to the alarm (s), `missed` (1 if there is no alarm), `length` of pipe (m),
    `mass` drawn (kg), `volume` drawn (m3) and `people` made ill. Only `valves` takes account of shut valves.

    Attributes:
        events: How many events were followed.
        detected: The share of them, by likelihood, that raise an alarm.
        measures: The `mean`, `mean_detected`, `worst` and `cvar` of each measure, with the sensors.
        without_devices: The same with no sensors.
        valves: What the valves save, in a sample of events run in EPANET. None if no alarm shuts a valve.
        sensors: The ids of the nodes that have a sensor.
        quality_step: The step in which concentrations were followed, in seconds.
        notices: Warnings, and what was assumed.
        network_name, network_hash: The network that it was worked out for.
        settings: The problem, with its defaults written out.
        distribution: The harm that 0%, 0.5%, ... 100% of events exceed.
        distribution_without_devices: The same with no sensors.
        sources: The means for each source.
    """

    events: int
    detected: float
    measures: Mapping[str, Statistics]
    without_devices: Mapping[str, Statistics]
    valves: ValveSample | None = None
    sensors: tuple[str, ...]
    quality_step: float
    notices: tuple[str, ...] = ()
    network_name: str
    network_hash: str
    settings: Problem
    distribution: Mapping[str, tuple[float, ...]]
    distribution_without_devices: Mapping[str, tuple[float, ...]]
    sources: tuple[SourceImpact, ...]

    def __repr__(self) -> str:
        return f"<Impact of {self.events:,} events on {self.network_name!r}: {self.detected:.1%} detected>"
