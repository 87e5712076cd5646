"""What the tracer is given for an event, and what it reports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask

PLUG_ROUNDING = 0.01  # seconds by which flows in single precision may make the plug late


@dataclass(frozen=True, eq=False, kw_only=True)
class TracerSetup:
    """The network, playbook and injection that every event of a replay shares.

    It travels to workers, so it holds no path. The names and order of its fields go into the journal's hashes.
    """

    model: str
    # By link:
    start: Ints
    end: Ints
    volume: Floats
    closed: Mask
    # By node:
    consumers: Mask
    reservoirs: Mask
    tanks: Mask

    playbook: Mapping[int, Ints]  # sensor: the valves that its alarm shuts
    expected: Mapping[int, list[int]] = field(default_factory=dict)  # sensor: those that shut nothing after it
    failures: int  # so many of the first sensors to see the tracer stay silent
    delay: float
    horizon: float
    quality_step: int
    detection_limit: float
    injection: float = math.inf  # seconds
    dosing: float = 0.0  # as Dose.flow
    notice: float | None = None  # if given, an event ends so long after its alarm, and never after the horizon
    shut_first: int | None = None  # if given, this valve shuts at the first alarm, and an event ends once sealed in
    confirm: int = 1  # nothing is done until so many sensors have alarmed


@dataclass(eq=False, kw_only=True)
class TracerRecord:
    """What happened in one event. Times are seconds after the injection began, and arrays go by node."""

    traced: Floats  # when EPANET first had tracer there, which its smear can make too early
    strong: Floats  # when it first had enough for a sensor, likewise
    plug: Floats  # when water from the source can first have been there
    seen: Floats  # when a sensor there alarms: with enough tracer, and not before the plug
    # By (link, from, to) that may have brought the tracer: the seconds by which its travel time misses the arrivals.
    misfits: dict[tuple[int, int, int], float] = field(default_factory=dict)
    alarms: list[tuple[int, float]] = field(default_factory=list)  # sensor and time; the one that decides is first
    shut: float | None = None  # when the first valves shut
    sealed: bool = False  # no guarded node is joined to a traced one
    sealed_at: float = math.inf
    drunk: float = 0.0  # m3 with tracer in them
    unserved: float = 0.0  # m3
    doubt: str = ""  # why the run cannot be believed
    injected: bool = False  # some water left the source during the injection
    ended: bool = False  # EPANET got to the end of it
    remark: str = ""  # what went wrong after the tracer was sealed in

    @property
    def arrival(self) -> Floats:
        """When each node was reached, without the smear."""
        return np.maximum(self.traced, np.ceil(self.plug - PLUG_ROUNDING)) + 0.0  # no negative zero

    @property
    def first_alarm(self) -> float | None:
        """When the first alarm was raised, if there was any."""
        return self.alarms[0][1] if self.alarms else None
