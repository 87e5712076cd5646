"""What EPANET showed when it carried a tracer through a design."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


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


@dataclass(frozen=True, kw_only=True, repr=False)
class Replay:
    """The result of `verify`."""

    events: int
    contained: int
    leaked: int
    inconclusive: int
    open: int  # events of sources that a budget design leaves open: measured, but promised nothing
    delay: float
    detection_limit: float
    quality_step: float
    notices: tuple[str, ...] = ()
    results: tuple[EventResult, ...] = ()

    def __repr__(self) -> str:
        counts = f"{self.contained} contained, {self.leaked} leaked, {self.inconclusive} inconclusive"
        return f"<Replay of {self.events} events: {counts}, {self.open} open>"

    @property
    def holds(self) -> bool:
        return not self.leaked and not self.inconclusive
