"""The strength of what leaves a tank, by EPANET's four models of mixing."""

import math

import numpy as np

from hydrocordon.model.network import FIFO, LIFO
from hydrocordon.spread.compiled import fused, whole
from hydrocordon.spread.parcels import add, drop
from hydrocordon.spread.stores import held_at
from hydrocordon.spread.water.pipes import has_edge, strength_at
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Plume, expect, use_row

WEAKEST = 1 / 64  # of the sensor's limit: weaker water counts as clean
_LEVELS = 16.0  # to which a mixed tank's leading digits are rounded down. Each level that it crosses is an edge
_PAST = 1e-9  # of a level, so that rounding cannot leave the tank just short of crossing it
_JUST_AFTER = 1e-3  # seconds past a crossing at which the tank is looked at, for the same reason


@fused
def is_plug_flow(kind: int) -> bool:
    """Whether a node of this kind is a tank that keeps its water in order and does not mix it."""
    return kind in (FIFO, LIFO)


@fused
def _look_again(pipework: Pipework, plume: Plume, node: int, after: float) -> None:
    """Have the tank looked at after so many seconds.

    It is looked at in every step anyway, so only a time within this one is put on the heap.
    """
    tank = plume.tank[pipework.stores.tank[node]]
    progress = plume.progress[0]
    tank.look_at = np.inf
    if progress.now + after < pipework.times[progress.step + 1]:
        tank.look_at = progress.now + after
        expect(plume, tank.look_at, len(plume.link) + node)


@fused
def _begin(plume: Plume, number: int) -> None:
    """Contaminant first enters this tank, which until now held clean water."""
    tank = plume.tank[number]
    tank.dirty = 1
    tank.at = plume.progress[0].now
    tank.entering = 0.0
    tank.inflow = 0.0
    tank.outflow = 0.0
    tank.mixed = 0.0
    tank.stagnant = 0.0
    tank.stagnant_volume = 0.0
    tank.look_at = np.inf


@fused
def plug_flow_outflow(
    pipework: Pipework, plume: Plume, node: int, inflow: float, outflow: float, entering: float
) -> float:
    """Bring a FIFO or LIFO tank up to now, and return the strength of what leaves it.

    The tank is a row of parcels. Water enters at side 0, and leaves there too if it is LIFO.
    """
    stores = pipework.stores
    progress = plume.progress[0]
    parcels = plume.parcels
    number = whole(stores.tank[node])
    tank = plume.tank[number]
    row = len(plume.link) + number
    is_fifo = stores.kind[node] == FIFO
    outlet = whole(is_fifo)
    if not tank.dirty:
        if not entering:
            return 0.0
        _begin(plume, number)
        use_row(plume, row)
        add(parcels, row, whole(0), held_at(stores, pipework.times, number, progress.step, progress.now), 0.0)

    # What has happened since the last look.
    elapsed = progress.now - tank.at
    newest = parcels.ends[row, 0]
    next_out = parcels.ends[row, outlet]
    parcels.volume[newest] += tank.inflow * elapsed
    parcels.volume[next_out] = max(parcels.volume[next_out] - tank.outflow * elapsed, 0.0)
    if has_edge(plume, row) and progress.now >= tank.look_at:
        drop(parcels, row, outlet)
    if has_edge(plume, row) and not parcels.volume[parcels.ends[row, 0]]:
        drop(parcels, row, whole(0))

    # What holds from now on.
    passing = 0.0 if is_fifo else min(inflow, outflow)  # through a LIFO tank, without being stored
    tank.at = progress.now
    tank.inflow = inflow - passing
    tank.outflow = stores.leaving[number, progress.step] if is_fifo else outflow - passing
    if tank.inflow > 0 and strength_at(plume, row, whole(0)) != entering:
        add(parcels, row, whole(0), 0.0, entering)
    emptied = np.inf
    if has_edge(plume, row) and tank.outflow > 0:
        emptied = parcels.volume[parcels.ends[row, outlet]] / tank.outflow
    _look_again(pipework, plume, node, emptied)
    stored = strength_at(plume, row, outlet)
    if passing:
        return (passing * entering + (outflow - passing) * stored) / outflow
    return stored


@fused
def mixed_outflow(pipework: Pipework, plume: Plume, node: int, inflow: float, entering: float) -> float:
    """Bring a tank that mixes up to now, and return the strength of what leaves it, rounded down to a level.

    The tank has a mixed zone and perhaps a stagnant one. Between two looks, the mixed zone's strength approaches that
    of its inflow exponentially. Strengths are in units of the sensor's limit.
    """
    stores = pipework.stores
    progress = plume.progress[0]
    step = progress.step
    number = whole(stores.tank[node])
    tank = plume.tank[number]
    zone = stores.zone[number]
    if not tank.dirty:
        if not entering:
            return 0.0
        _begin(plume, number)

    # The stagnant zone takes the mixed zone's overflow, and gives it back while the tank drains.
    stagnant_volume = max(held_at(stores, pipework.times, number, step, progress.now) - zone, 0.0)
    if stagnant_volume > tank.stagnant_volume:
        kept = tank.stagnant_volume / stagnant_volume
        overflowing, _ = _level(tank.mixed)
        tank.stagnant = kept * tank.stagnant + (1 - kept) * overflowing
    tank.stagnant_volume = stagnant_volume
    tank.mixed = tank.entering + (tank.mixed - tank.entering) * math.exp(-tank.inflow * (progress.now - tank.at))
    tank.at = progress.now

    before = stores.held[number, step]
    after = stores.held[number, step + 1]
    if before > max(after, zone):
        returning = (before - after) / (pipework.times[step + 1] - pipework.times[step])
        lasting = tank.stagnant if after >= zone else 0.0  # if it runs out within the step, it counts as clean
        entering = (inflow * entering + returning * lasting) / (inflow + returning)
        inflow += returning
    rising = entering > tank.mixed
    # The volume that makes a rise slowest, or a fall quickest.
    volume = max(before, after) if rising else min(before, after)
    tank.entering = entering
    tank.inflow = inflow / min(volume, zone)

    # The next look is when the strength crosses a level.
    level, next_level = _level(tank.mixed)
    target = next_level * (1 + _PAST) if rising else level * (1 - _PAST)
    crossed = np.inf
    if inflow and (entering > target > tank.mixed or entering < target < tank.mixed):
        crossed = math.log((tank.mixed - entering) / (target - entering)) / tank.inflow + _JUST_AFTER
    _look_again(pipework, plume, node, crossed)
    return level


@fused
def _level(strength: float) -> tuple[float, float]:
    """The level at or below a strength, and the next one up."""
    if strength < WEAKEST:
        return 0.0, WEAKEST
    digits, exponent = math.frexp(strength)
    steps = math.floor(digits * _LEVELS)
    return math.ldexp(steps / _LEVELS, exponent), math.ldexp((steps + 1) / _LEVELS, exponent)
