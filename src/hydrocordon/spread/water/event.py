"""One event in real water: when it reaches each node, and when a sensor there would alarm."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.contaminant import Dose
from hydrocordon.model.network import Network
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inner, kernel, truth, whole
from hydrocordon.spread.water.follow import HOLD, SENSOR, Injection, StopRule, follow
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Plume, make_plume

_CUSHION = 1.02  # on the limit, since EPANET's smeared edge comes to its full strength only slowly
_FAINTEST = 1e-4  # no lower limit is relied on


def injection_of(dose: Dose | None) -> Injection:
    """The injection to follow for a study's dose, with the sensor's limit raised a little for caution."""
    if dose is None:
        return Injection(seconds=np.inf, limit=0.0, dosing=0.0)
    limit = max(dose.limit, _FAINTEST)
    cushioned = limit * _CUSHION
    if not dose.flow:  # no water is then stronger than 1, so the cushion must leave the limit below that
        cushioned = min(cushioned, (1 + limit) / 2)
    return Injection(seconds=float(dose.seconds), limit=float(cushioned), dosing=float(dose.flow))


@by_reference
class PlumePair(NamedTuple):
    """One thread's working memory for the two views of an event. Without a sensor's limit, the two are one."""

    traced: Plume  # where there is any contaminant
    sensed: Plume  # where there is enough for a sensor


def make_plumes(network: Network, steps: int, injection: Injection) -> PlumePair:
    """Allocate enough for any event of this injection. `steps` is the most hydraulic steps of any loading."""
    traced = make_plume(network, steps)
    sensed = make_plume(network, steps) if injection.limit else traced
    return PlumePair(traced, sensed)


@inner
def deciding_alarm(plume: Plume, marks: Ints, alarms: int) -> float:
    """The model time by which so many of the marked sensors have seen the plume, or infinity.

    The order of `plume.found` will not do: a tank in plug flow alarms later than it is reached, and with a limit
    alarms are not always confirmed in order. So each pass looks for the next time at which any sensors alarm.
    """
    alarm = -np.inf
    waiting = alarms
    while waiting > 0 and alarm < np.inf:
        next_alarm = np.inf
        ties = 0
        for node in plume.found[: plume.progress[0].found]:
            if marks[node] & SENSOR:
                seen = plume.node[node].seen
                if alarm < seen < next_alarm:
                    next_alarm = seen
                    ties = 1
                elif seen == next_alarm:
                    ties += 1
        alarm = next_alarm
        waiting -= ties
    return alarm


@inner
def follow_sensed(
    pipework: Pipework, plumes: PlumePair, injection: Injection, source: int, start: float, stop: StopRule
) -> float:
    """Follow what sensors see. Returns the time from the start to the last alarm that is wanted, or infinity."""
    plume = plumes.sensed
    limit = stop.limit + HOLD  # a sensor that rises to its limit at the last moment needs time to be sure
    at_alarm = StopRule(marks=stop.marks, alarms=stop.alarms, response=0.0, limit=limit)
    follow(pipework, plume, injection, source, start, at_alarm, truth(True))
    if plume.progress[0].alarms > 0 or not stop.alarms:
        return np.inf
    return deciding_alarm(plume, stop.marks, stop.alarms) - start


@inner
def follow_traced(
    pipework: Pipework, plumes: PlumePair, seconds: float, source: int, start: float, stop: StopRule
) -> None:
    """Follow where any contaminant goes, up to the stop's limit or barrier. Its alarms are not used."""
    any_trace = Injection(seconds=seconds, limit=0.0, dosing=0.0)
    unarmed = StopRule(marks=stop.marks, alarms=whole(0), response=0.0, limit=stop.limit)
    follow(pipework, plumes.traced, any_trace, source, start, unarmed, truth(False))


@inner
def follow_event(
    pipework: Pipework, plumes: PlumePair, injection: Injection, source: int, start: float, stop: StopRule
) -> int:
    """Follow an event to its stop. Returns how many nodes `plumes.traced.found` holds."""
    if injection.limit:
        alarm = follow_sensed(pipework, plumes, injection, source, start, stop)
        limit = min(stop.limit, alarm + stop.response)
        after_response = StopRule(marks=stop.marks, alarms=whole(0), response=0.0, limit=limit)
        follow_traced(pipework, plumes, injection.seconds, source, start, after_response)
    else:
        follow(pipework, plumes.traced, injection, source, start, stop, truth(True))
    return plumes.traced.progress[0].found


@kernel
def follow_events(
    pipework: Pipework,
    plumes: PlumePair,
    injection: Injection,
    source: int,
    starts: Floats,
    stop: StopRule,
    nodes: Ints,
    arrival: Floats,
    seen: Floats,
    counts: Ints,
) -> int:
    """Follow events one after another while the output has room for a whole network. Returns how many.

    The last four arguments are the output, laid out as in `Traces`.
    """
    network_nodes = len(stop.marks)
    used = 0
    for event in range(len(starts)):
        if used + network_nodes > len(nodes):
            return event
        start = starts[event]
        counts[event] = follow_event(pipework, plumes, injection, source, start, stop)
        for node in plumes.traced.found[: counts[event]]:
            nodes[used] = node
            arrival[used] = plumes.traced.node[node].arrival - start
            seen[used] = max(plumes.sensed.node[node].seen - start, arrival[used])
            used += 1
    return len(starts)
