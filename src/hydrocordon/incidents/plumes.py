"""Where the contaminant may be: a sample of the events that fit the log, each followed forwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.progress import tell
from hydrocordon.incidents.likelihood import timing_errors, usual_error
from hydrocordon.incidents.suspects import START_STEP, Posterior
from hydrocordon.spread.timeline import Timeline

_MOST_EVENTS = 2_000
_FEWEST_EVENTS = 300
_MOST_ARRIVALS = 15_000_000  # events x nodes
_EARLY_START = 0.05  # the quantile of a suspect's start from which its reach is found
_CAUTION = 1.5  # usual errors by which its front may be early


@dataclass(frozen=True, eq=False)
class Plumes:
    """Events that are equally likely. Each has its own error of timing, so shares of them are probabilities."""

    source: Ints
    kind: Ints
    arrival: Floats  # [event, node]; infinity where it does not come in the time that was followed

    @cached_property
    def _in_order(self) -> Floats:
        return np.sort(self.arrival, axis=0)

    def time_of_chance(self, chance: float) -> Floats:
        """By node: when the chance that it has been reached passes this."""
        return self._in_order[int(chance * len(self.source))].astype(float)


def sample_plumes(posterior: Posterior, timelines: Sequence[Timeline]) -> Plumes:
    """Draw events by their probability, at even steps so that the sample is steady, and follow each."""
    nodes = timelines[0].nodes
    count = int(np.clip(_MOST_ARRIVALS // nodes, _FEWEST_EVENTS, _MOST_EVENTS))
    steps = (np.arange(count) + 0.5) / count
    drawn = np.searchsorted(np.cumsum(posterior.probability), steps).clip(max=len(posterior.source) - 1)
    errors = timing_errors(np.random.default_rng(0), count)
    arrival = np.full((count, nodes), np.inf, np.float32)
    previous = None
    for row, event in enumerate(drawn.tolist()):
        tell("Following the plume", row, count)
        timeline = timelines[posterior.loading[event]]
        source = int(posterior.source[event])
        start = float(posterior.start[event])
        if previous != (timeline, source, start):
            reached, travel = timeline.downstream(source, start, timeline.end)
            previous = (timeline, source, start)
        # However early the front is, it still moves on with the water.
        arrival[row, reached] = start + np.maximum(travel + errors[row] * usual_error(travel), travel / 4 - START_STEP)
    return Plumes(source=posterior.source[drawn], kind=posterior.kind[drawn], arrival=arrival)


def earliest_arrivals(timelines: Sequence[Timeline], sources: Ints, starts: Floats, by: float) -> Floats:
    """By node: the soonest that any of these injections is there, under any loading, with a front that is early.

    Arrivals after `by` may be left at infinity.
    """
    earliest = np.full(timelines[0].nodes, np.inf)
    for timeline in timelines:
        modelled = np.full(timeline.nodes, np.inf)
        for at in np.argsort(starts, kind="stable").tolist():
            source = int(sources[at])
            start = float(starts[at])
            passes_on = timeline.is_junction[source]
            if passes_on and modelled[source] <= start:  # an earlier front does all that this one would
                continue
            reached, travel = timeline.downstream(source, start, start + _longest_travel(by - start))
            modelled[reached] = np.minimum(modelled[reached], start + travel)
            earliest[reached] = np.minimum(earliest[reached], start + travel - _CAUTION * usual_error(travel))
    return earliest


def _longest_travel(seconds: float) -> float:
    """The longest modelled travel that an early front can make in this time."""
    fixed, after_a_second = _CAUTION * usual_error(np.array([0.0, 1.0]))
    return float((seconds + fixed) / (1 - (after_a_second - fixed)))


def suspects_reach(posterior: Posterior, timelines: Sequence[Timeline], by: float) -> Mask:
    """The nodes that any suspect can have reached by this time, if it began early."""
    suspects, _ = posterior.suspects()
    starts = np.maximum(posterior.start_quantiles(suspects, _EARLY_START), timelines[0].since)
    return earliest_arrivals(timelines, suspects, starts, by) <= by
