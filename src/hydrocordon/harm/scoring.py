"""Every event's impact under given sensors, and its statistics."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.harm.survey import Survey, Watch
from hydrocordon.model.contaminant import MEASURES
from hydrocordon.model.impact import EXCEEDED, TAIL, Statistics
from hydrocordon.spread.transport.sightings import Sightings


@dataclass(frozen=True, eq=False)
class Scores:
    """Arrays are by event."""

    detected: Mask
    harm: dict[str, Floats]
    without: dict[str, Floats]  # empty if events were followed only to their alarms
    first: set[
        tuple[int, int]
    ]  # the position of a source, and a sensor that sees one of its events in the alarm's step


def score(survey: Survey, sensors: Mask, measures: Sequence[str], whole: bool = True) -> Scores:
    """Unless the `whole` of each event is wanted, it ends at its alarm and the notice, which is much quicker."""
    alarms, columns = survey.study.redundancy, [MEASURES.index(name) for name in measures]
    detected, first, nodes = np.empty(survey.count, bool), set[int](), survey.study.network.nodes
    harm, without = (np.empty((len(columns) * wanted, survey.count), np.float32) for wanted in (True, whole))
    watch = Watch(sensors, measures, alarms * (not whole))
    impacts = functools.partial(_impacts, sensors, alarms)
    for events, (seeing, seen_at, with_alarm, with_none) in survey.scan(watch, impacts):
        detected[events], harm[:, events] = with_alarm[:, MEASURES.index("missed")] == 0, with_alarm[:, columns].T
        without[:, events] = with_none[:, columns[: len(without)]].T
        first.update(np.unique(np.unravel_index(events[seeing], survey.shape)[1] * nodes + seen_at).tolist())
    named = dict(zip(measures, harm, strict=True)), dict(zip(measures, without, strict=False))
    return Scores(detected, *named, {divmod(pair, nodes) for pair in first})


def _impacts(sensors: Mask, needed: int, sightings: Sightings) -> tuple[Ints, Ints, Floats, Floats]:
    impacts, time = sightings.impacts(sightings.alarms(sensors, needed)), MEASURES.index("time")
    in_time = sensors[sightings.nodes] & (sightings.harm[:, time] <= impacts[sightings.event, time])
    return sightings.event[in_time], sightings.nodes[in_time], impacts, sightings.whole


def describe(harm: Floats, likelihood: Floats, detected: Mask) -> tuple[Statistics, tuple[float, ...]]:
    """The statistics, and the harm that each share in EXCEEDED of events exceeds. Impossible events do not count."""
    order = np.flatnonzero(likelihood > 0)
    order = order[np.argsort(harm[order])]
    rising, below = harm[order], np.cumsum(likelihood[order])
    # A share that falls exactly between two events belongs to the lower, whatever the rounding.
    points = rising[np.searchsorted(below, (1 - np.array([TAIL, *EXCEEDED]) - 1e-10) * below[-1])].astype(float)
    seen = float(likelihood @ detected)
    statistics = Statistics(
        mean=float(likelihood @ harm),
        mean_detected=float(likelihood[detected] @ harm[detected]) / seen if seen else None,
        worst=float(rising[-1]),
        cvar=float(points[0] + likelihood @ (harm - points[0]).clip(0) / TAIL),
    )
    return statistics, tuple(float(f"{point:.6g}") for point in points[1:])


def by_source(survey: Survey, values: Floats | Mask, worst: bool = False) -> Floats:
    table = values.reshape(survey.shape)
    return table.max(axis=(0, 2)).astype(float) if worst else table.mean(axis=(0, 2), dtype=float)
