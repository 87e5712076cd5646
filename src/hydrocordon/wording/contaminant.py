"""A contaminant and its measures of harm, in plain words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hydrocordon.basics.phrases import amount, clock, count, duration, listing, share
from hydrocordon.model.contaminant import USUAL_LIMIT, as_contaminant
from hydrocordon.model.impact import Impact, ValveSample
from hydrocordon.model.problem import Problem
from hydrocordon.model.question import Timing, timing_of
from hydrocordon.wording.points import Point

BY_LIKELIHOOD = "Entry points count by the likelihoods that were given, and one with 0 does not count at all."
MEASURE_NAMES = {
    "time": "time to the alarm",
    "missed": "events missed",
    "length": "length of pipe contaminated",
    "mass": "mass consumed",
    "volume": "contaminated water consumed",
    "people": "people made ill",
}


class HarmUnit(NamedTuple):
    """The unit in which people read a measure of harm."""

    column: str  # its name in a column's heading
    sign: str  # what follows a figure
    per_si: float  # how many of it make one of the measure's own


UNITS = {
    "time": HarmUnit("min", " min", 1 / 60),
    "missed": HarmUnit("percent", "%", 100),
    "length": HarmUnit("m", " m", 1),
    "mass": HarmUnit("kg", " kg", 1),
    "volume": HarmUnit("m3", " m3", 1),
    "people": HarmUnit("people", "", 1),
}


def in_units(measure: str, value: float) -> float:
    """To four digits, which is more than the hydraulics are good for."""
    return float(f"{value * UNITS[measure].per_si:.4g}")


def harm_text(measure: str, value: float) -> str:
    """A harm with its unit."""
    shown = in_units(measure, value)
    figure = amount(shown) if abs(shown) >= 0.01 else f"{shown:.3g}"
    return figure + UNITS[measure].sign


def capitalised(text: str) -> str:
    """With a capital first letter, and its units as they were."""
    return text[:1].upper() + text[1:]


def contaminant_terms(settings: Problem) -> str:
    """The sensor and the injection that were assumed."""
    contaminant = as_contaminant(settings.contaminant)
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
    """How long events are followed."""
    return f"until {clock(timing.until)} model time" if timing.until < math.inf else f"for {duration(timing.horizon)}"


def impact_terms(impact: Impact) -> Iterator[Point]:
    """What an impact rests on."""
    settings = impact.settings
    timing = timing_of(settings)
    yield Point(
        "Events",
        f"{count(impact.events, 'event')} at {count(len(impact.sources), 'entry point')}: a start every "
        f"{duration(timing.start_step)} of the first {duration(timing.start_window)}, each followed {ending(timing)}.",
    )
    if settings.likelihoods:
        yield Point("Events", BY_LIKELIHOOD)
    yield Point("Contaminant", f"{capitalised(contaminant_terms(settings))}.")
    sensors = settings.confirm + settings.redundancy - 1
    alarm = "the alarm" if sensors == 1 else f"the alarm of {sensors} sensors"
    notice = duration(settings.notice or 0)
    yield Point("Response", f"Harm counts until {notice} after {alarm}, or to the end if there is none.")


def main_measure(impact: Impact) -> str:
    """The measure that a reader is told of first: people, if the contaminant's toxicity is known."""
    return "people" if "people" in impact.measures else "mass"


def impact_headline(impact: Impact) -> str:
    """The harm of an average event, with the sensors and without."""
    name = main_measure(impact)
    what = f"{MEASURE_NAMES[name].capitalize()} in an average event"
    without = harm_text(name, impact.without_devices[name].mean)
    if not impact.sensors:
        return f"{what}, with no sensors: {without}."
    sensors = count(len(impact.sensors), "sensor")
    return f"{what}: {harm_text(name, impact.measures[name].mean)} with {sensors}, against {without} with none."


def impact_worst(impact: Impact) -> Iterator[Point]:
    """The worst event, and the events that no sensor sees."""
    name = main_measure(impact)
    likelihoods = impact.settings.likelihoods or {}
    possible = [source for source in impact.sources if likelihoods.get(source.id, 1) > 0]
    source = max(possible, key=lambda source: source.measures[name])
    text = f"{MEASURE_NAMES[name].capitalize()}: {harm_text(name, impact.measures[name].worst)}."
    if source.measures[name]:
        text += f" On average, events at {source.id} do most harm."
    yield Point("Worst event", text)
    if impact.sensors:
        text = f"The sensors detect {share(impact.detected)} of events."
        unseen = [source.id for source in possible if not source.detected]
        if unseen:
            text += f" They see none at {count(len(unseen), 'entry point')}: {listing(unseen, 4)}."
        yield Point("Blind spots", text)


def valve_terms(sample: ValveSample) -> str:
    """What the figures for the valves rest on."""
    return (
        f"Means of {count(sample.events - sample.failed, 'sampled event')} in EPANET. In brackets are 95% intervals, "
        "which allow for rare events up to the worst that the sensors alone leave."
    )
