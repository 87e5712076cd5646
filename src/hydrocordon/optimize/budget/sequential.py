"""The usual practice under a budget: the best sensors alone, then the best valves for them."""

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE, Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.baseline import splits_of, with_sensors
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


def solve_sequentially(search: Search, study: Study[Budget], clock: Clock) -> Outcome:
    timely, reason = search.with_deadline(study, clock)
    if timely is None:
        return Outcome(None, np.inf, proved=True, notices=(reason,))
    bound, results = search.bound(study, clock), [Scored(np.inf, fixed_devices(timely), 0.0)]
    try:
        if search.pairs > TINY_PAIRS:
            return Outcome(search.baseline(timely, clock), bound, proved=False)
        found = [_exact_sensors(search.events, split, Clock(clock.left() / 4)) for split in splits_of(timely, _SPLITS)]
        finalists = list({sensors.tobytes(): sensors for sensors in found}.values())
        for at, sensors in enumerate(finalists):
            share = Clock(clock.left() / (len(finalists) - at), clock)
            devices = search.solve(with_sensors(study, sensors), share).found
            risk, _ = rescore(search.events, study, devices, study.sources, np.zeros(len(study.sources)))
            results.append(Scored(study.risk(risk), devices, study.cost(devices)))
            if search.interrupted:
                break
    except KeyboardInterrupt:
        search.interrupted = True
    best = min(results, key=lambda result: (round(result.risk, 11), result.cost))
    return Outcome(best.devices, bound, proved=False, notices=(INTERRUPTED,) * search.interrupted)


def sequential_rival(search: Search, study: Study[Budget], risk: float) -> Devices | None:
    """After a joint search: the design of --sequential, unless that is shown to have at least this risk."""
    if search.interrupted or study.question.max_unserved < np.inf:
        return None
    if search.pairs <= TINY_PAIRS:
        return solve_sequentially(search, study, Clock(search.time_limit)).devices
    return search.usual if search.usual and search.floor(study, search.usual) < risk else None


def _exact_sensors(events: Events, study: Study[Budget], clock: Clock) -> Mask:
    """The least weight reached before the alarm, as a mean over all events."""
    model = Formulation(study, both_ways(study.network), priced=False)
    for source, likelihood in zip(study.sources.tolist(), study.likelihood, strict=True):
        which = events.sample(source, _MEAN_OF)
        for nodes, arrival, seen in events.trace(source, which):
            race, _ = make_race(nodes, arrival, seen, study.sensors.permitted, -TIE)
            u = model.undetected(race.sites)
            for node, guards in zip(race.nodes, race.guards, strict=True):
                if (column := u[guards]) is not None:
                    model.builder.cost[column] += 1e4 * likelihood * study.weight[node] / len(which)
    limit_spending(model)
    values = solve(model.builder.program(), clock).values
    return study.sensors.fixed if values is None else model.x.chosen(values)
