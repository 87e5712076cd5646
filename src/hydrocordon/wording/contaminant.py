"""A contaminant and its measures of harm, in plain words."""

import math
from collections.abc import Iterator

from hydrocordon.basics.phrases import amount, clock, count, duration, share
from hydrocordon.model.contaminant import USUAL_LIMIT, named
from hydrocordon.model.impact import Impact, ValveSample
from hydrocordon.model.problem import Problem
from hydrocordon.model.question import Timing, timing_of

MEASURE_NAMES = {
    "time": "time to the alarm",
    "missed": "events missed",
    "length": "length of pipe contaminated",
    "mass": "mass consumed",
    "volume": "contaminated water consumed",
    "people": "people made ill",
}
# For people: the unit's name in a column, its sign, and how many of it make one of the measure's own.
UNITS = {
    "time": ("min", " min", 1 / 60),
    "missed": ("percent", "%", 100),
    "length": ("m", " m", 1),
    "mass": ("kg", " kg", 1),
    "volume": ("m3", " m3", 1),
    "people": ("people", "", 1),
}


def in_units(measure: str, value: float) -> float:
    """To four digits, which is more than the hydraulics are good for."""
    return float(f"{value * UNITS[measure][2]:.4g}")


def harm_text(measure: str, value: float) -> str:
    shown = in_units(measure, value)
    return (amount(shown) if abs(shown) >= 0.01 else f"{shown:.3g}") + UNITS[measure][1]


def contaminant_terms(settings: Problem) -> str:
    contaminant = named(settings.contaminant)
    injection = contaminant.injection if contaminant else settings.injection
    lasts = f"lasts {duration(injection)}" if injection else "never stops"
    if contaminant:
        limit = contaminant.sensor_limit_mg_l
        sensor = f"alarms above {limit:g} mg/L" if limit else "sees the first trace"
        return f"a sensor {sensor}; the injection of {amount(contaminant.mass_rate_mg_min)} mg/min {lasts}"
    if injection or settings.detection_limit:
        limit = settings.detection_limit or USUAL_LIMIT
        return f"a sensor alarms above {share(limit)} of the injected strength; the injection {lasts}"
    return f"a sensor sees the first trace; the injection {lasts}"


def ending(timing: Timing) -> str:
    return f"until {clock(timing.until)} model time" if timing.until < math.inf else f"for {duration(timing.horizon)}"


def impact_terms(impact: Impact) -> Iterator[str]:
    timing, terms = timing_of(impact.settings), contaminant_terms(impact.settings)
    yield (
        f"{count(impact.events, 'event')} from {count(len(impact.sources), 'source')}: a start every "
        f"{duration(timing.start_step)} of the first {duration(timing.start_window)}, each followed {ending(timing)}."
    )
    yield f"{terms[0].upper()}{terms[1:]}."
    alarm = "the alarm" if impact.settings.redundancy == 1 else f"the alarm of {impact.settings.redundancy} sensors"
    yield f"Harm counts until {duration(impact.settings.notice or 0)} after {alarm}, or to the end if there is none."


def impact_headline(impact: Impact) -> str:
    if not impact.sensors:
        return "With no sensors, every event runs its course."
    detect = "detects" if len(impact.sensors) == 1 else "detect"
    return f"{count(len(impact.sensors), 'sensor')} {detect} {share(impact.detected)} of events."


def valve_terms(sample: ValveSample) -> str:
    return (
        f"Means of {count(sample.events - sample.failed, 'sampled event')} in EPANET, each run with the playbook "
        "and with no valve shut. The 95% intervals allow for rare events that the sample missed, as long as none does "
        "more harm than the worst event with the sensors alone."
    )
