"""One event in real water: when it reaches each node, and when a sensor there would alarm."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.contaminant import Dose
from hydrocordon.model.network import Network
from hydrocordon.spread.compiled import inner, kernel, truth, whole
from hydrocordon.spread.water.follow import HOLD, SENSOR, Injection, Stop, follow
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Plume, make_plume

_CUSHION = 1.02  # on the limit, since EPANET's smeared edge comes to its full strength only slowly
_FAINTEST = 1e-4  # no lower limit is relied on


def injection_of(dose: Dose | None) -> Injection:
    if dose is None:
        return Injection(seconds=np.inf, limit=0.0, dosing=0.0)
    limit = max(dose.limit, _FAINTEST)
    cushioned = limit * _CUSHION if dose.flow else min(limit * _CUSHION, (1 + limit) / 2)
    return Injection(seconds=float(dose.seconds), limit=float(cushioned), dosing=float(dose.flow))


class Plumes(NamedTuple):
    """Working memory for one thread. Without a limit, the two are one."""

    traced: Plume  # where there is any contaminant
    sensed: Plume  # where there is enough for a sensor


def make_plumes(network: Network, steps: int, injection: Injection) -> Plumes:
    traced = make_plume(network, steps)
    return Plumes(traced, make_plume(network, steps) if injection.limit else traced)


@inner
def sense(pipework: Pipework, plumes: Plumes, injection: Injection, source: int, start: float, stop: Stop) -> float:
    """Follow what sensors see. Returns the time from the start to the last alarm that is wanted, or infinity."""
    plume = plumes.sensed
    limit = stop.limit + HOLD  # a sensor that rises to its limit at the last moment needs time to be sure
    found = follow(pipework, plume, injection, source, start, Stop(stop.marks, stop.alarms, 0.0, limit), truth(True))
    if plume.progress[0].alarms > 0 or not stop.alarms:
        return np.inf
    # Alarms are not always confirmed in order, so look for the one that has enough others no later than itself.
    alarm = np.inf
    for node in plume.found[:found]:
        if stop.marks[node] & SENSOR and plume.node[node].seen < alarm:
            no_later = 0
            for other in plume.found[:found]:
                if stop.marks[other] & SENSOR and plume.node[other].seen <= plume.node[node].seen:
                    no_later += 1
            if no_later >= stop.alarms:
                alarm = plume.node[node].seen
    return alarm - start


@inner
def spread(pipework: Pipework, plumes: Plumes, seconds: float, source: int, start: float, stop: Stop) -> None:
    """Follow where any contaminant goes, up to the stop's limit or barrier. Its alarms are not used."""
    unarmed = Stop(stop.marks, whole(0), 0.0, stop.limit)
    follow(pipework, plumes.traced, Injection(seconds, 0.0, 0.0), source, start, unarmed, truth(False))


@inner
def follow_event(
    pipework: Pipework, plumes: Plumes, injection: Injection, source: int, start: float, stop: Stop
) -> int:
    """Follow an event to its stop. Returns how many nodes `plumes.traced.found` holds."""
    if injection.limit:
        alarm = sense(pipework, plumes, injection, source, start, stop)
        limit = min(stop.limit, alarm + stop.response)
        spread(pipework, plumes, injection.seconds, source, start, Stop(stop.marks, whole(0), 0.0, limit))
    else:
        follow(pipework, plumes.traced, injection, source, start, stop, truth(True))
    return plumes.traced.progress[0].found


@kernel
def follow_events(
    pipework: Pipework,
    plumes: Plumes,
    injection: Injection,
    source: int,
    starts: Floats,
    stop: Stop,
    nodes: Ints,
    arrival: Floats,
    seen: Floats,
    counts: Ints,
) -> int:
    """Follow events one after another while the output has room for a whole network. Returns how many."""
    used = 0
    for event in range(len(starts)):
        if used + len(stop.marks) > len(nodes):
            return event
        counts[event] = follow_event(pipework, plumes, injection, source, starts[event], stop)
        for node in plumes.traced.found[: counts[event]]:
            nodes[used] = node
            arrival[used] = plumes.traced.node[node].arrival - starts[event]
            seen[used] = max(plumes.sensed.node[node].seen - starts[event], arrival[used])
            used += 1
    return len(starts)
