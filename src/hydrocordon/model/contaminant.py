"""What is injected, what a sensor can see of it, and the harm that it does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Literal, NamedTuple, get_args

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_DURATION
from hydrocordon.model.network import Network

Measure = Literal["time", "missed", "length", "mass", "volume", "people"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
USUAL_LIMIT = 0.001  # of the injected strength, unless a detection limit is given
FAINTEST = 1e-6  # of the injected strength. Less than this is no contaminant, to a replay

_LEAST, _MOST = 1e-12, 1e12  # beyond these, single precision cannot carry the results
_MAY_BE_ZERO = ("sensor_limit_mg_l", "harm_limit_mg_l")
_MAY_BE_ABSENT = ("injection", "ld50_mg_kg", "probit_slope")


@dataclass(frozen=True, kw_only=True)
class Contaminant:
    """The keys of a contaminant file. `injection` is in seconds, and None if it never stops."""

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
        return tuple(name for name in MEASURES if name != "people" or self.ld50_mg_kg is not None)


KEYS = tuple(field.name for field in fields(Contaminant))


def contaminant_faults(values: dict[str, object]) -> Iterator[tuple[str, str]]:
    """Each key that is wrong, and why."""
    for key, value in values.items():
        least, most = (1, MAX_DURATION) if key == "injection" else (_LEAST, _MOST)
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) and abs(value) < 1e30 else None  # type: ignore[operator]
        if (value is None and key in _MAY_BE_ABSENT) or (number == 0 and key in _MAY_BE_ZERO):
            continue
        if number is None or not least <= number <= most:
            span = "1 s to 366 days" if key == "injection" else f"{least:g} to {most:g}"
            shown = f", not {value!r:.40}" if number is not None or isinstance(value, str | float) else ""
            yield key, f"{key} must be {'0 or ' * (key in _MAY_BE_ZERO)}a number from {span}{shown}."
    given = [key for key in ("ld50_mg_kg", "probit_slope") if values.get(key) is not None]
    if len(given) == 1:
        yield given[0], "ld50_mg_kg and probit_slope go together. Give both, or neither."


# Case A of the Battle of the Water Sensor Networks.
BWSN = Contaminant(
    mass_rate_mg_min=479_167.0, injection=7200.0, harm_limit_mg_l=0.3, ld50_mg_kg=41.0, probit_slope=0.34
)


def named(contaminant: Contaminant | str | None) -> Contaminant | None:
    if contaminant is None or isinstance(contaminant, Contaminant):
        return contaminant
    if contaminant != "bwsn":
        raise InputError(f"contaminant must be 'bwsn' or a Contaminant, not {contaminant!r}. See read_contaminant.")
    return BWSN


def lasting(contaminant: Contaminant, injection: float | None) -> Contaminant:
    return contaminant if injection is None else replace(contaminant, injection=injection)


def dose_faults(injection: float | None, limit: float | None, contaminant: object) -> Iterator[str]:
    if injection is not None and not (isinstance(injection, Real) and 1 <= float(injection) <= MAX_DURATION):
        yield "--injection must be from 1 s to 366 days."
    if limit is not None and not (isinstance(limit, Real) and 1e-8 <= float(limit) < 1):
        yield "--detection-limit is a share of the injected strength: from 1e-8 to under 1, such as 0.001."
    if limit is not None and contaminant is not None:
        yield "--detection-limit does not apply to a --contaminant. Set sensor_limit_mg_l in its file."


class Dose(NamedTuple):
    """An injection as alarms see it, in shares of its strength."""

    seconds: float
    limit: float
    flow: float = 0.0  # a mass rate has strength 1 in this many m3/s. With 0, all that leaves the source has it


def dose_of(network: Network, injection: float | None, limit: float | None, contaminant: Contaminant | None) -> Dose:
    if contaminant is None:
        return Dose(float(injection or math.inf), float(limit or USUAL_LIMIT))
    flow = max(float(network.demand.clip(0).sum()), 1e-3)
    limit = max(contaminant.sensor_limit_mg_l / strength_mg_l(contaminant, flow), FAINTEST)
    return Dose(float(injection or contaminant.injection or math.inf), limit, flow)


def strength_mg_l(contaminant: Contaminant, flow: float) -> float:
    """Of the mass rate in this many m3/s."""
    return contaminant.mass_rate_mg_min / (60_000 * flow)


def most_drunk(contaminant: Contaminant, seconds: float) -> float:
    """The kg that are injected in this time, and a little for EPANET's flows, which can be 2% out beside a valve."""
    return 1.03 * contaminant.mass_rate_mg_min * min(contaminant.injection or seconds, seconds) / 6e7
