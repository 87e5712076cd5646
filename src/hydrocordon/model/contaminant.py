"""What is injected, what a sensor can see of it, and the harm that it does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_DURATION

if TYPE_CHECKING:  # it brings NumPy, for which --help must not wait
    from hydrocordon.model.network import Network

Measure = Literal["time", "missed", "length", "mass", "volume", "people"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
USUAL_LIMIT = 0.001  # of the injected strength, unless a detection limit is given
FAINTEST = 1e-6  # of the injected strength. Less than this is no contaminant, to a replay

# Beyond these, single precision cannot carry the results.
_SMALLEST_VALUE = 1e-12
_LARGEST_VALUE = 1e12
_HUGE = 1e30  # an integer far above this would overflow a float, and is too long to quote
_LEAST_FLOW = 1e-3  # m3/s in which a mass rate is diluted, where the network has next to no demand
_FLOW_ERROR = 1.03  # EPANET's flows can be 2% out beside a valve
_MG_PER_MIN_IN_KG_PER_S = 6e7
_L_PER_MIN_IN_M3_PER_S = 60_000
_MAY_BE_ZERO = ("sensor_limit_mg_l", "harm_limit_mg_l")
_MAY_BE_ABSENT = ("injection", "ld50_mg_kg", "probit_slope")


@dataclass(frozen=True, kw_only=True)
class Contaminant:
    """What is injected and how it harms, for `Problem(contaminant=...)` and `impact`.

    The fields are the keys of a contaminant file, which `read_contaminant` reads. A value out of range raises
    `InputError`.

    Attributes:
        mass_rate_mg_min: What is injected at the source, in mg a minute.
        injection: How long the injection lasts, in seconds. None if it never stops.
        sensor_limit_mg_l: A sensor alarms above this concentration.
        harm_limit_mg_l: The measures `length` and `volume` count water above this concentration.
        litres_per_head_day: A consumer's population is its mean demand over this, unless weights give it.
        drunk_litres_day: What one person drinks.
        body_kg: What one person weighs.
        ld50_mg_kg: The dose that makes half of people ill. Without it there is no measure `people`.
        probit_slope: The slope of the response to a dose. Give it with `ld50_mg_kg`, or give neither.
    """

    mass_rate_mg_min: float
    injection: float | None = None
    sensor_limit_mg_l: float = 0.0
    harm_limit_mg_l: float = 0.0
    litres_per_head_day: float = 300.0
    drunk_litres_day: float = 2.0
    body_kg: float = 70.0
    ld50_mg_kg: float | None = None
    probit_slope: float | None = None

    def __post_init__(self) -> None:
        raise_faults(message for _, message in contaminant_faults(vars(self)))

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The measures of harm that can be worked out. `people` needs the response to a dose."""
        if self.ld50_mg_kg is None:
            return tuple(name for name in MEASURES if name != "people")
        return MEASURES


KEYS = tuple(field.name for field in fields(Contaminant))


def contaminant_faults(values: dict[str, object]) -> Iterator[tuple[str, str]]:
    """Check the values of a contaminant. Yields each key that is wrong with its message."""
    for key, value in values.items():
        fault = _value_fault(key, value)
        if fault:
            yield key, fault
    given = [key for key in ("ld50_mg_kg", "probit_slope") if values.get(key) is not None]
    if len(given) == 1:
        yield given[0], "ld50_mg_kg and probit_slope go together. Give both, or neither."


def _value_fault(key: str, value: object) -> str | None:
    if value is None and key in _MAY_BE_ABSENT:
        return None
    number = _as_number(value)
    if number == 0 and key in _MAY_BE_ZERO:
        return None

    if key == "injection":
        in_range = number is not None and 1 <= number <= MAX_DURATION
        wanted = "a number from 1 s to 366 days"
    else:
        in_range = number is not None and _SMALLEST_VALUE <= number <= _LARGEST_VALUE
        wanted = f"a number from {_SMALLEST_VALUE:g} to {_LARGEST_VALUE:g}"
    if in_range:
        return None

    if key in _MAY_BE_ZERO:
        wanted = f"0 or {wanted}"
    if number is not None or isinstance(value, str | float):
        return f"{key} must be {wanted}, not {value!r:.40}."
    return f"{key} must be {wanted}."


def _as_number(value: object) -> float | None:
    if isinstance(value, Real) and not isinstance(value, bool) and abs(value) < _HUGE:  # type: ignore[operator]
        return float(value)
    return None


# Case A of the Battle of the Water Sensor Networks.
BWSN = Contaminant(
    mass_rate_mg_min=479_167.0, injection=7200.0, harm_limit_mg_l=0.3, ld50_mg_kg=41.0, probit_slope=0.34
)


def as_contaminant(contaminant: Contaminant | str | None) -> Contaminant | None:
    """The contaminant that an argument stands for: itself, or the built-in one for "bwsn"."""
    if contaminant is None or isinstance(contaminant, Contaminant):
        return contaminant
    if contaminant != "bwsn":
        raise InputError(f"contaminant must be 'bwsn' or a Contaminant, not {contaminant!r}. See read_contaminant.")
    return BWSN


def with_injection(contaminant: Contaminant, injection: float | None) -> Contaminant:
    """The contaminant with `injection` seconds in place of its own, if that is given."""
    return contaminant if injection is None else replace(contaminant, injection=injection)


class Dose(NamedTuple):
    """An injection as alarms see it, in shares of its strength."""

    seconds: float  # how long it lasts; infinity if it never stops
    limit: float  # a sensor alarms above this
    flow: float = 0.0  # a mass rate has strength 1 in this many m3/s. With 0, all that leaves the source has it


def dose_of(network: "Network", injection: float | None, limit: float | None, contaminant: Contaminant | None) -> Dose:
    """Resolve the options on injection and detection. A contaminant's strength is taken in the whole base demand."""
    if contaminant is None:
        return Dose(float(injection or math.inf), float(limit or USUAL_LIMIT))
    flow = max(float(network.demand.clip(0).sum()), _LEAST_FLOW)
    sensor_limit = contaminant.sensor_limit_mg_l / strength_mg_l(contaminant, flow)
    seconds = float(injection or contaminant.injection or math.inf)
    return Dose(seconds, max(sensor_limit, FAINTEST), flow)


def strength_mg_l(contaminant: Contaminant, flow: float) -> float:
    """The concentration that the contaminant's mass rate makes in a flow of this many m3/s."""
    return contaminant.mass_rate_mg_min / (_L_PER_MIN_IN_M3_PER_S * flow)


def max_mass_drawn(contaminant: Contaminant, seconds: float) -> float:
    """A ceiling on the kg that consumers can draw in this time: what is injected, and a little for EPANET's error."""
    injecting = min(contaminant.injection or seconds, seconds)
    return _FLOW_ERROR * contaminant.mass_rate_mg_min * injecting / _MG_PER_MIN_IN_KG_PER_S
