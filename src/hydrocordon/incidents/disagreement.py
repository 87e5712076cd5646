"""The readings that the likeliest event does not explain, and whether chance can account for them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hydrocordon.incidents.likelihood import KINDS, usual_error
from hydrocordon.incidents.series import Series, Streak
from hydrocordon.incidents.suspects import Posterior
from hydrocordon.model.incident import WRONG_READINGS
from hydrocordon.spread.timeline import Timeline

_EARLY = 4.0  # usual errors before its arrival, from which a positive reading is taken for the event's
_LATE = 3.0  # and after it, by which a node should have shown it
_RARE = 0.002  # the chance under which wrong readings are no explanation


class Clash(NamedTuple):
    """Readings in a row that the event does not explain. They are all positive, or all negative."""

    series: Series
    span: Streak

    @property
    def positive(self) -> bool:
        """Which of the two they are."""
        return bool(self.series.positive[self.span.first])


class Comparison(NamedTuple):
    """What is left over when the likeliest event is laid beside the log."""

    clashes: list[Clash]
    explained: bool


def compare(
    log: Sequence[Series], posterior: Posterior, timelines: Sequence[Timeline], closure: float | None
) -> Comparison:
    """A positive reading fits if the event can bring it under any loading. A negative one must clash under all.

    After a `closure`, a design's valves may have kept the contaminant away.
    """
    best = int(posterior.probability.argmax())
    source = int(posterior.source[best])
    start = float(posterior.start[best])
    travel = np.full((len(timelines), timelines[0].nodes), np.inf)
    for row, timeline in zip(travel, timelines, strict=True):
        reached, took = timeline.downstream(source, start, timeline.end)
        row[reached] = took
    kind = KINDS[posterior.kind[best]]

    clashes = []
    due = 0  # nodes that were read when they should have been wet
    for series in log:
        quickest = travel[:, series.node].min(keepdims=True)
        slowest = travel[:, series.node].max(keepdims=True)
        soonest = np.inf if np.isinf(quickest[0]) else start + (quickest - _EARLY * usual_error(quickest))[0]
        for streak in series.streaks:
            stop = min(streak.stop, int(np.searchsorted(series.times, soonest)))
            if stop > streak.first:
                clashes.append(Clash(series, Streak(streak.first, stop)))
        surely = start + (slowest + _LATE * usual_error(slowest))[0]
        first, stop = np.searchsorted(
            series.times, [surely, start + slowest[0] + kind.surely_wet + kind.then_wet / 2]
        ).tolist()
        if stop > first and (closure is None or surely < closure):
            due += 1
            if not series.positive[series.times >= soonest].any():
                clashes.append(Clash(series, Streak(first, stop)))

    readings = sum(len(series.times) for series in log)
    stray = [clash.span.length for clash in clashes if clash.positive]
    chances = (
        readings * WRONG_READINGS ** max(stray, default=0),
        _at_least(sum(stray), readings, WRONG_READINGS),
        _at_least(len(clashes) - len(stray), due, kind.never),
    )
    return Comparison(clashes, explained=min(chances) >= _RARE)


def _at_least(seen: int, trials: int, chance: float) -> float:
    """The binomial chance of so many or more."""
    if not seen:
        return 1.0
    from scipy.special import bdtrc

    tail = float(bdtrc(seen - 1, trials, chance))
    return 0.0 if math.isnan(tail) else tail
