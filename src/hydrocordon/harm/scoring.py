"""Every event's impact under given sensors, and its statistics."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.harm.survey import Monitoring, Survey
from hydrocordon.model.contaminant import MEASURES
from hydrocordon.model.impact import EXCEEDED, TAIL, Statistics
from hydrocordon.spread.transport.sightings import Sightings

_TIME = MEASURES.index("time")
_MISSED = MEASURES.index("missed")
_ROUNDING = 1e-10  # of a sum of likelihoods


@dataclass(frozen=True, eq=False)
class Scores:
    """How some sensors do on every event of a survey. Arrays are by event, and dictionaries by measure."""

    detected: Mask
    harm: dict[str, Floats]
    without: dict[str, Floats]  # the harm with no alarm; empty if events were followed only to their alarms
    # Pairs of the position of a source, and a sensor that sees one of its events no later than the alarm.
    # That includes the sensors of an event that too few see for an alarm.
    first: set[tuple[int, int]]
    longest_wait: Floats  # by node: seconds from a sensor's own alarm to the one that decides


class _BatchScores(NamedTuple):
    """What is kept of one batch of events."""

    harm: Floats  # [event, measure]
    harm_without_alarm: Floats
    # By sighting, for those of a sensor that are no later than the alarm:
    alarming_event: Ints
    alarming_sensor: Ints
    wait: Floats  # until the alarm that decides; 0 if none does


def score(survey: Survey, sensors: Mask, measures: Sequence[str], whole: bool = True) -> Scores:
    """Follow every event, and take its harm by each measure when these sensors give the alarm.

    Unless the `whole` of each event is wanted, it ends at its alarm and the notice, which is much quicker.
    """
    needed = survey.study.sensors_needed
    nodes = survey.study.network.nodes
    detected = np.empty(survey.count, bool)
    harm = {name: np.empty(survey.count, np.float32) for name in measures}
    without = {}
    if whole:
        without = {name: np.empty(survey.count, np.float32) for name in measures}
    pairs: set[int] = set()  # a source and a sensor as one number, so that NumPy can drop the repeats
    longest_wait = np.zeros(nodes)

    watch = Monitoring(sensors, measures, alarms=0 if whole else needed)
    for events, batch in survey.scan(watch, functools.partial(_score_batch, sensors, needed)):
        detected[events] = batch.harm[:, _MISSED] == 0
        for name in harm:
            harm[name][events] = batch.harm[:, MEASURES.index(name)]
        for name in without:
            without[name][events] = batch.harm_without_alarm[:, MEASURES.index(name)]
        _, source, _ = np.unravel_index(events[batch.alarming_event], survey.shape)
        pairs.update(np.unique(source * nodes + batch.alarming_sensor).tolist())
        np.maximum.at(longest_wait, batch.alarming_sensor, batch.wait)
    first = {divmod(pair, nodes) for pair in pairs}
    return Scores(detected=detected, harm=harm, without=without, first=first, longest_wait=longest_wait)


def _score_batch(sensors: Mask, needed: int, sightings: Sightings) -> _BatchScores:
    harm = sightings.impacts(sightings.alarms(sensors, needed))
    by_the_alarm = sightings.harm[:, _TIME] <= harm[sightings.event, _TIME]
    alarming = sensors[sightings.nodes] & by_the_alarm
    events = sightings.event[alarming]
    wait = harm[events, _TIME].astype(float) - sightings.harm[alarming, _TIME]
    return _BatchScores(
        harm=harm,
        harm_without_alarm=sightings.whole,
        alarming_event=events,
        alarming_sensor=sightings.nodes[alarming],
        wait=np.where(harm[events, _MISSED] == 0, wait, 0.0),
    )


def describe(harm: Floats, likelihood: Floats, detected: Mask) -> tuple[Statistics, tuple[float, ...]]:
    """The statistics, and the harm that each share in EXCEEDED of events exceeds. Impossible events do not count."""
    possible = np.flatnonzero(likelihood > 0)
    order = possible[np.argsort(harm[possible])]
    rising = harm[order]
    cumulative = np.cumsum(likelihood[order])
    # A share that falls exactly between two events belongs to the lower, whatever the rounding.
    shares_below = 1 - np.array([TAIL, *EXCEEDED]) - _ROUNDING
    tail_begins, *exceeded = rising[np.searchsorted(cumulative, shares_below * cumulative[-1])].astype(float)

    detected_share = float(likelihood @ detected)
    mean_detected = None
    if detected_share:
        mean_detected = float(likelihood[detected] @ harm[detected]) / detected_share
    statistics = Statistics(
        mean=float(likelihood @ harm),
        mean_detected=mean_detected,
        worst=float(rising[-1]),
        cvar=float(tail_begins + likelihood @ (harm - tail_begins).clip(0) / TAIL),
    )
    # Single precision holds no more than six digits.
    return statistics, tuple(float(f"{point:.6g}") for point in exceeded)


def by_source(survey: Survey, values: Floats | Mask, worst: bool = False) -> Floats:
    """Reduce values by event to each source's mean, or to its largest."""
    grid = values.reshape(survey.shape)
    loadings_and_starts = (0, 2)
    if worst:
        return grid.max(axis=loadings_and_starts).astype(float)
    return grid.mean(axis=loadings_and_starts, dtype=float)
