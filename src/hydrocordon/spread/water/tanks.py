"""The strength of what leaves a tank, by EPANET's four models of mixing."""

import math

import numpy as np

from hydrocordon.model.network import FIFO, LIFO
from hydrocordon.spread.compiled import fused, whole
from hydrocordon.spread.stores import held_at
from hydrocordon.spread.transport.parcels import add, drop
from hydrocordon.spread.water.pipes import has_edge, strength_at
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Plume, expect, use_row

WEAKEST = 1 / 64  # of the sensor's limit: weaker water counts as clean
_LEVELS = 16.0  # to which a mixed tank's leading digits are rounded down. Each level that it crosses is an edge
_PAST = 1e-9  # of a level, so that rounding cannot leave the tank just short of crossing it


@fused
def is_plug_flow(kind: int) -> bool:
    return kind in (FIFO, LIFO)


@fused
def _look_again(pipework: Pipework, plume: Plume, node: int, after: float) -> None:
    """The tank is looked at in every step anyway, so only a time within this one is put on the heap."""
    tank, progress = plume.tank[pipework.stores.tank[node]], plume.progress[0]
    tank.look_at = np.inf
    if progress.now + after < pipework.times[progress.step + 1]:
        tank.look_at = progress.now + after
        expect(plume, tank.look_at, len(plume.link) + node)


@fused
def _begin(plume: Plume, row: int) -> None:
    tank = plume.tank[row]
    tank.dirty = 1
    tank.at = plume.progress[0].now
    tank.entering = tank.inflow = tank.outflow = tank.mixed = tank.stagnant = tank.stagnant_volume = 0.0
    tank.look_at = np.inf


@fused
def plug_flow(pipework: Pipework, plume: Plume, node: int, inflow: float, outflow: float, entering: float) -> float:
    """A FIFO or LIFO tank is a row of parcels. Water enters at side 0, and leaves there too if it is LIFO."""
    stores, progress, parcels = pipework.stores, plume.progress[0], plume.parcels
    number = whole(stores.tank[node])
    tank, row, outlet = plume.tank[number], len(plume.link) + number, whole(stores.kind[node] == FIFO)
    if not tank.dirty:
        if not entering:
            return 0.0
        _begin(plume, number)
        use_row(plume, row)
        add(parcels, row, whole(0), held_at(stores, pipework.times, number, progress.step, progress.now), 0.0)
    newest, next_out = parcels.ends[row, 0], parcels.ends[row, outlet]
    parcels.volume[newest] += tank.inflow * (progress.now - tank.at)
    parcels.volume[next_out] = max(parcels.volume[next_out] - tank.outflow * (progress.now - tank.at), 0.0)
    if has_edge(plume, row) and progress.now >= tank.look_at:
        drop(parcels, row, outlet)
    if has_edge(plume, row) and not parcels.volume[parcels.ends[row, 0]]:
        drop(parcels, row, whole(0))

    passing = 0.0 if outlet else min(inflow, outflow)  # through a LIFO tank, without being stored
    tank.at = progress.now
    tank.inflow = inflow - passing
    tank.outflow = stores.leaving[number, progress.step] if outlet else outflow - passing
    if tank.inflow > 0 and strength_at(plume, row, whole(0)) != entering:
        add(parcels, row, whole(0), 0.0, entering)
    emptied = np.inf
    if has_edge(plume, row) and tank.outflow > 0:
        emptied = parcels.volume[parcels.ends[row, outlet]] / tank.outflow
    _look_again(pipework, plume, node, emptied)
    stored = strength_at(plume, row, outlet)
    return (passing * entering + (outflow - passing) * stored) / outflow if passing else stored


@fused
def mixed(pipework: Pipework, plume: Plume, node: int, inflow: float, entering: float) -> float:
    """A tank with a mixed zone and perhaps a stagnant one, in units of the sensor's limit. It is rounded down."""
    stores, progress = pipework.stores, plume.progress[0]
    number, step = whole(stores.tank[node]), progress.step
    tank, zone = plume.tank[number], stores.zone[number]
    if not tank.dirty:
        if not entering:
            return 0.0
        _begin(plume, number)
    # The stagnant zone takes the mixed zone's overflow, and gives it back while the tank drains.
    stagnant_volume = max(held_at(stores, pipework.times, number, step, progress.now) - zone, 0.0)
    if stagnant_volume > tank.stagnant_volume:
        kept = tank.stagnant_volume / stagnant_volume
        tank.stagnant = kept * tank.stagnant + (1 - kept) * _level(tank.mixed)[0]
    tank.stagnant_volume = stagnant_volume
    tank.mixed = tank.entering + (tank.mixed - tank.entering) * math.exp(-tank.inflow * (progress.now - tank.at))
    tank.at = progress.now

    before, after = stores.held[number, step], stores.held[number, step + 1]
    if before > max(after, zone):
        returning = (before - after) / (pipework.times[step + 1] - pipework.times[step])
        lasting = tank.stagnant if after >= zone else 0.0  # if it runs out within the step, it counts as clean
        entering = (inflow * entering + returning * lasting) / (inflow + returning)
        inflow += returning
    # The volume that makes a rise slowest, or a fall quickest.
    volume = max(before, after) if entering > tank.mixed else min(before, after)
    tank.entering = entering
    tank.inflow = inflow / min(volume, zone)

    level, next_level = _level(tank.mixed)
    target = next_level * (1 + _PAST) if entering > tank.mixed else level * (1 - _PAST)
    crossed = np.inf
    if inflow and (entering > target > tank.mixed or entering < target < tank.mixed):
        crossed = math.log((tank.mixed - entering) / (target - entering)) / tank.inflow + 1e-3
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
