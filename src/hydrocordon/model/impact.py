"""The harm that events do. These classes are the schema of impact.json. Mappings are by measure."""

from collections.abc import Mapping
from dataclasses import dataclass

from hydrocordon.model.problem import Problem

TAIL = 0.05  # the share of events, by likelihood, that `cvar` is about
EXCEEDED = tuple(at / 200 for at in range(201))  # the shares of events for which a distribution is given


@dataclass(frozen=True, kw_only=True)
class Statistics:
    mean: float
    mean_detected: float | None  # None if no event is detected
    worst: float
    cvar: float


@dataclass(frozen=True, kw_only=True)
class SourceImpact:
    """Means over one source's events."""

    id: str
    detected: float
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
    """The result of `impact`. Only `valves` knows of shut valves."""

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
    distribution: Mapping[str, tuple[float, ...]]  # the harm that 0%, 0.5%, ... 100% of events exceed
    distribution_without_devices: Mapping[str, tuple[float, ...]]
    sources: tuple[SourceImpact, ...]

    def __repr__(self) -> str:
        return f"<Impact of {self.events:,} events on {self.network_name!r}: {self.detected:.1%} detected>"
