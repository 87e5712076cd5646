"""What the user asks for, in ids and seconds, before it meets a network."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Literal

from hydrocordon.basics.errors import raise_faults
from hydrocordon.basics.limits import DAY, MAX_DURATION, MAX_PRICE
from hydrocordon.model.contaminant import BWSN, MEASURES, Contaminant, Measure, dose_faults, lasting, named

Ids = str | Sequence[str]

BOTH_VALVE_PRICES = "--valve-cost-by-diameter prices every valve, so drop --valve-cost."
_ID_LISTS = ("vulnerable", "protect", "critical", "buffer", "sensors", "sensor_sites", "valve_sites")
_TIMED_DEFAULTS = {"delay": 600.0, "margin": 60.0, "horizon": 86_400.0}
DOSE = ("injection", "detection_limit", "contaminant")
SUPPLY_OPTIONS = ("max_unserved", "critical")
_UNSTEADY = ("start_step", "start_window", "demand_scale", "demand_noise", *SUPPLY_OPTIONS, *DOSE, "measure", "until")
_BUDGETS = ("budget", "max_sensors", "max_valves")
_PAPER_ONLY = ("cut", "buffer", "buffer_hops", "identify", "formulation")
_TIMED_ONLY = ("horizon", *_UNSTEADY, "max_detection_time", *_BUDGETS, "notice")
_NOT_FOR_MEASURES = ("detection_limit", "max_detection_time", *SUPPLY_OPTIONS, "sequential")
_CHOICES: dict[str, tuple[object, ...]] = {
    "paper_case": (1, 2, 3),
    "cut": ("one-way", "both-ways"),
    "formulation": ("compact", "big-m"),
    "objective": ("mean", "worst", "cvar"),
    "measure": MEASURES,
}
# name: (least, most, kind of number)
_RANGES: dict[str, tuple[float, float, type]] = {
    **dict.fromkeys(("delay", "margin", "max_detection_time", "notice"), (0, MAX_DURATION, Real)),
    **dict.fromkeys(("horizon", "start_step", "start_window", "until"), (1, MAX_DURATION, Real)),
    **dict.fromkeys(("budget", "sensor_cost", "valve_cost"), (0, MAX_PRICE, Real)),
    **dict.fromkeys(("max_sensors", "max_valves", "buffer_hops", "seed"), (0, 2**31 - 1, Integral)),
    "redundancy": (1, 100, Integral),
    "time_limit": (0.001, MAX_DURATION, Real),
}


class Populations(dict[str, float]):
    """Weights that were read from a column of people."""


@dataclass(frozen=True)
class Site:
    """The price or status of one sensor site (a node) or valve site (a link).

    An `existing` device is in every design, for free. A `required` one is in every design, at its price.
    """

    kind: Literal["sensor", "valve"]
    id: str
    cost: float | None = None
    status: Literal["existing", "required", "forbidden"] | None = None
    origin: str = field(default="", compare=False)  # file and line, for messages


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A design question. Each field is the command's option of the same name; durations are seconds.

    None means the default of the chosen mode, so that an option which does not apply can be refused.
    """

    vulnerable: Ids | None = None
    protect: Ids | None = None
    delay: float | None = None
    margin: float | None = None
    horizon: float | None = None
    start_step: float | None = None
    start_window: float | None = None
    demand_scale: Sequence[float] | None = None
    strict: bool = False

    paper_case: Literal[1, 2, 3] | None = None
    cut: Literal["one-way", "both-ways"] | None = None
    buffer: Ids | None = None
    buffer_hops: int | None = None
    identify: bool = False
    formulation: Literal["compact", "big-m"] | None = None

    budget: float | None = None
    max_sensors: int | None = None
    max_valves: int | None = None
    objective: Literal["mean", "worst", "cvar"] | None = None
    seed: int | None = None

    sites: Sequence[Site] = ()
    sensors: Ids | None = None
    sensor_sites: Ids | None = None
    valve_sites: Ids | None = None
    sensor_cost: float = 1.0
    valve_cost: float = 1.0
    valve_cost_by_diameter: Sequence[tuple[float, float]] = ()  # (largest diameter in metres, price)
    weights: Mapping[str, float] | None = None
    likelihoods: Mapping[str, float] | None = None

    redundancy: int = 1
    max_detection_time: float | None = None
    sequential: bool = False
    time_limit: float | None = None

    demand_noise: float | None = None
    max_unserved: float | None = None
    gap: float | None = None

    injection: float | None = None
    detection_limit: float | None = None
    contaminant: Contaminant | Literal["bwsn"] | None = None
    notice: float | None = None
    measure: Measure | None = None
    until: float | None = None

    critical: Ids | None = None
    weights_are_people: bool = False  # then the consumers that they leave out get their people from their demand

    def __post_init__(self) -> None:
        frozen: dict[str, Any] = {"sites": tuple(self.sites), "contaminant": named(self.contaminant)}
        frozen["valve_cost_by_diameter"] = tuple(sorted(map(tuple, self.valve_cost_by_diameter)))
        if isinstance(self.weights, Populations):
            frozen["weights_are_people"] = True
        for name in _ID_LISTS:
            if self._given(name):
                frozen[name] = split_ids(getattr(self, name))
        for name in ("weights", "likelihoods"):
            if self._given(name):
                frozen[name] = {str(key): float(value) for key, value in getattr(self, name).items()}
        if self.demand_scale is not None:
            frozen["demand_scale"] = tuple(dict.fromkeys(map(float, self.demand_scale)))
        for name, value in frozen.items():
            object.__setattr__(self, name, value)
        raise_faults([*self._bad_values(), *self._misplaced_options()])

    def _given(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and value is not False

    def _bad_values(self) -> Iterator[str]:
        for name, choices in _CHOICES.items():
            if self._given(name) and getattr(self, name) not in choices:
                allowed = " or ".join(map(str, choices))
                yield f"{option(name)} must be {allowed}, not {getattr(self, name)!r}."
        for name, (least, most, kind) in _RANGES.items():
            value = getattr(self, name)
            if self._given(name) and not (isinstance(value, kind) and least <= float(value) <= most):  # type: ignore[arg-type]
                what = "a whole number" if kind is Integral else "a number"
                unit = " of seconds" if most == MAX_DURATION else ""
                yield f"{option(name)} must be {what}{unit} from {least:g} to {most:,.0f}, not {value!r}."
        yield from dose_faults(self.injection, self.detection_limit, self.contaminant)
        if self.demand_scale is not None:
            yield from scale_faults(self.demand_scale)
        for name in ("demand_noise", "max_unserved", "gap"):
            yield from share_faults(name, getattr(self, name))
        if not all(size > 0 and 0 <= price <= MAX_PRICE for size, price in self.valve_cost_by_diameter):
            yield "--valve-cost-by-diameter needs diameters above 0 and prices of 0 or more."
        if len(dict(self.valve_cost_by_diameter)) < len(self.valve_cost_by_diameter):
            yield "--valve-cost-by-diameter gives a diameter twice. Keep one price for each."
        for name in ("weights", "likelihoods"):
            for key, value in (getattr(self, name) or {}).items():
                if not 0 <= value < math.inf:
                    yield f"{option(name)}: {key!r} has {value}. Give a number of 0 or more."

    def _misplaced_options(self) -> Iterator[str]:
        def refuse(names: Sequence[str], reason: str) -> Iterator[str]:
            return (f"{option(name)} {reason}" for name in names if self._given(name))

        if self.paper_case:
            timed = [*_TIMED_ONLY, *(name for name in ("delay", "margin") if getattr(self, name))]
            yield from refuse(
                timed, "does not apply to --paper-case, which counts hops and contains everything. Drop one."
            )
        else:
            yield from refuse(_PAPER_ONLY, "applies only to the paper's cases. Add --paper-case or drop it.")
        if has_budget(self):
            yield from refuse(["strict"], "does not apply under a budget, which protects what it can.")
        if self.sensors is not None:
            yield from refuse(["sensor_sites", "sequential"], "does not apply when --sensors are given. Drop one.")
        if self.valve_cost_by_diameter and self.valve_cost != 1:
            yield BOTH_VALVE_PRICES
        if self.objective == "worst":
            yield from refuse(["likelihoods"], "does not apply to --objective worst. Drop one.")
        for name in filter(self._given, SUPPLY_OPTIONS):
            yield from refuse(["sequential"], f"does not apply with {option(name)}. Drop one.")
        if self.formulation == "big-m":
            yield from refuse(["sequential"], "does not apply to --formulation big-m. Drop one.")
        if self.measure is None:
            yield from refuse(["until"], "applies only to a --measure. Add one, or use --horizon.")
            yield from ["--objective cvar needs a --measure, and --max-valves 0."] * (self.objective == "cvar")
        else:
            yield from refuse(_NOT_FOR_MEASURES, "does not apply to a --measure. Drop one.")
            yield from self._measure_faults()

    def _measure_faults(self) -> Iterator[str]:
        if self.max_valves != 0:
            yield "--measure is for sensors alone, since shut valves change the flows. Add --max-valves 0."
        if self.measure == "people" and "people" not in (named(self.contaminant) or BWSN).measures:
            yield "--measure people needs ld50_mg_kg and probit_slope in the contaminant's file."
        if self.until is not None and self.horizon is not None:
            yield "--until and --horizon each say when events end. Drop one."
        if isinstance(self.until, Real) and isinstance(self.start_window, Real) and self.start_window > self.until:
            yield "--start-window goes past --until, so some events would end before they start. Shorten it."


def option(name: str) -> str:
    return "--" + name.replace("_", "-")


def split_ids(ids: Ids) -> tuple[str, ...]:
    if isinstance(ids, str):
        return tuple(item.strip() for item in ids.split(",") if item.strip())
    return tuple(map(str, ids))


def scale_faults(scales: Sequence[float]) -> Iterator[str]:
    if not (0 < len(scales) <= 20 and all(0 < scale <= 100 for scale in scales)):
        yield "--demand-scale needs 1 to 20 factors above 0 and up to 100, such as 0.7,1,1.3."


def share_faults(name: str, share: float | None) -> Iterator[str]:
    if share is not None and not (isinstance(share, Real) and 0 <= float(share) <= 1):
        yield f"{option(name)} is a share from 0 to 1, such as 10% or 0.1, not {share!r}."


def has_budget(problem: Problem) -> bool:
    return any(getattr(problem, name) is not None for name in _BUDGETS)


def idle_options(problem: Problem) -> Iterator[str]:
    if (problem.weights or problem.likelihoods) and not has_budget(problem):
        yield (
            "Without a budget every consumer is protected from every source alike, so weights and likelihoods "
            "change only who is a consumer and the risk that is reported."
        )


def is_dosed(problem: Problem) -> bool:
    """Whether its alarms are timed by concentrations."""
    return any((problem.injection, problem.detection_limit, problem.contaminant))


def with_defaults(problem: Problem, steady: bool) -> Problem:
    """The same problem with its mode's defaults written out, so that a saved design keeps its meaning.

    The default window follows later, from the hydraulics. No `start_step` stands for every second.
    """
    defaults: dict[str, Any]
    noisy = bool(problem.demand_noise)
    # Not on construction, because a frontier takes these and supplies the budgets itself.
    raise_faults(
        f"{option(name)} needs --budget, --max-sensors or --max-valves."
        for name in ("objective", "seed", "gap", "notice")
        if getattr(problem, name) is not None and not has_budget(problem) and not (name == "seed" and noisy)
    )
    if problem.paper_case:
        cut = "both-ways" if problem.paper_case == 2 else "one-way"
        defaults = {"delay": 0.0, "margin": 0.0, "cut": cut, "formulation": "compact"}
    elif steady:
        raise_faults(
            f"{option(name)} needs an EPANET model: a list of links has steady flow."
            for name in _UNSTEADY
            if getattr(problem, name) is not None
        )
        defaults = dict(_TIMED_DEFAULTS)
    else:
        defaults = {**_TIMED_DEFAULTS, "demand_scale": (1.0,)}
    if has_budget(problem):
        defaults |= {"objective": "mean", "seed": 0, "time_limit": 60.0}
    if problem.measure:
        defaults |= {"start_step": 300.0, "contaminant": BWSN}
    if problem.until is not None:
        defaults |= {"horizon": None, "start_window": float(min(problem.until, DAY))}
    unset = {name: value for name, value in defaults.items() if getattr(problem, name) is None}
    problem = replace(problem, **unset)
    contaminant = named(problem.contaminant)
    return replace(problem, contaminant=lasting(contaminant, problem.injection)) if contaminant else problem
