"""The usual practice under a budget: the best sensors alone, then the best valves for them."""

from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE, Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.baseline import splits_of, with_sensors
from hydrocordon.optimize.budget.program import RISK_SCALE
from hydrocordon.optimize.budget.run import TINY_PAIRS
from hydrocordon.optimize.budget.score import Scored, rescore
from hydrocordon.optimize.budget.search import Search
from hydrocordon.optimize.budget.spending import limit_spending
from hydrocordon.optimize.formulation import INTERRUPTED, Formulation, Outcome, fixed_devices, make_race
from hydrocordon.optimize.highs import Clock, solve
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways

_SPLITS = 64
_MEAN_OF = 288  # events of a source, where there is no grid
_RISK_DIGITS = 11  # risks that agree this far are equal, and the cheaper design wins


def solve_sequentially(search: Search, study: Study[Budget], clock: Clock) -> Outcome:
    """The design of --sequential. Its bound is that of any design, so the gap shows what a joint search might gain."""
    timely, reason = search.with_deadline(study, clock)
    if timely is None:
        return Outcome(None, np.inf, proved=True, notices=(reason,))
    bound = search.bound(study, clock)
    results = [Scored(np.inf, fixed_devices(timely), 0.0)]
    try:
        if search.pairs > TINY_PAIRS:
            return Outcome(search.baseline(timely, clock), bound, proved=False)
        for result in _exact_designs(search, study, timely, clock):
            results.append(result)
            if search.interrupted:
                break
    except KeyboardInterrupt:
        search.interrupted = True
    best = min(results, key=lambda result: (round(result.risk, _RISK_DIGITS), result.cost))
    return Outcome(best.devices, bound, proved=False, notices=(INTERRUPTED,) if search.interrupted else ())


def sequential_rival(search: Search, study: Study[Budget], risk: float) -> Devices | None:
    """After a joint search: the design of --sequential, unless that is shown to have at least this risk."""
    if search.interrupted or study.question.max_unserved < np.inf:
        return None
    if search.pairs <= TINY_PAIRS:
        return solve_sequentially(search, study, Clock(search.time_limit)).devices
    rival = search.last_baseline
    if rival is not None and search.bound_of(study, rival) < risk:
        return rival
    return None


def _exact_designs(search: Search, study: Study[Budget], timely: Study[Budget], clock: Clock) -> Iterator[Scored]:
    """For a tiny problem: the best sensors of each split, with the best valves for them.

    `timely` is the study in which the sensors that meet the deadline are fixed.
    """
    distinct = {}
    for split in splits_of(timely, _SPLITS):
        sensors = _exact_sensors(search.events, split, Clock(clock.left() / 4))
        distinct[sensors.tobytes()] = sensors
    for done, sensors in enumerate(distinct.values()):
        its_time = Clock(clock.left() / (len(distinct) - done), clock)
        devices = search.solve(with_sensors(study, sensors), its_time).found
        risk, _ = rescore(search.events, study, devices, study.sources, np.zeros(len(study.sources)))
        yield Scored(study.risk(risk), devices, study.cost(devices))


def _exact_sensors(events: Events, study: Study[Budget], clock: Clock) -> Mask:
    """The sensors with the least weight reached before the alarm, as a mean over all events."""
    model = Formulation(study, both_ways(study.network), priced=False)
    for source, likelihood in zip(study.sources.tolist(), study.likelihood, strict=True):
        which = events.sample(source, _MEAN_OF)
        for nodes, arrival, seen in events.trace(source, which):
            # With a response just below 0, a sensor saves its own node too.
            race, _ = make_race(nodes, arrival, seen, study.sensors.permitted, -TIE)
            undetected = model.undetected(race.sites)
            for node, guards in zip(race.nodes, race.guards, strict=True):
                column = undetected[guards]
                if column is not None:
                    model.builder.cost[column] += RISK_SCALE * likelihood * study.weight[node] / len(which)
    limit_spending(model)
    values = solve(model.builder.program(), clock).values
    return study.sensors.fixed if values is None else model.x.chosen(values)
