"""What reservoirs and tanks do with contaminant, and how much water each tank holds in every hydraulic step."""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.network import JUNCTION, TWO_ZONES, Flows, Network, Tank
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused

# The kinds of node that are no tank. A tank's kind is its mixing model, which is 0 or more.
PASSES = -1  # a junction
SWALLOWS = -2  # a reservoir
_EMPTY = 1e-9  # m3; a tank holds at least this, so that a rate of mixing can be divided by it


@by_reference
class Stores(NamedTuple):
    """The reservoirs and tanks under one loading."""

    kind: Ints  # by node
    tank: Ints  # by node: its row in the arrays below
    held: Floats  # [tank, step]: the volume as that step begins
    leaving: Floats  # [tank, step]: the outflow, with any overflow
    zone: Floats  # by tank: the most that is mixed


def make_stores(network: Network, flows: Flows) -> Stores:
    """Work out each tank's volume and outflow from the flows in its links."""
    kind = np.where(network.node_kind == JUNCTION, PASSES, SWALLOWS).astype(np.int8)
    rows = np.zeros(network.nodes, np.int32)
    held = np.zeros((len(network.tanks), len(flows.times)))
    leaving = np.zeros((len(network.tanks), len(flows.times) - 1))
    zone = np.full(len(network.tanks), np.inf)
    lasted = np.diff(flows.times)
    for row, (node, tank) in enumerate(network.tanks.items()):
        kind[node] = tank.mixing
        rows[node] = row
        inward = np.concatenate([flows.flow[network.end == node], -flows.flow[network.start == node]], dtype=float)
        gains = inward.sum(axis=0) * lasted
        held[row] = np.maximum(_volumes(tank, gains), _EMPTY)
        spilt = (held[row, :-1] + gains - max(tank.most, _EMPTY)).clip(0)
        leaving[row] = (-inward).clip(0).sum(axis=0) + spilt / lasted
        if tank.mixing == TWO_ZONES:
            zone[row] = max(tank.zone * tank.most, _EMPTY)
    return Stores(kind=kind, tank=rows, held=held, leaving=leaving, zone=zone)


def _volumes(tank: Tank, gains: Floats) -> list[float]:
    """A tank's volumes as EPANET keeps them: within its limits, even where its flows overdraw or overfill it."""
    volumes = [tank.volume]
    for gain in gains.tolist():
        volumes.append(min(max(volumes[-1] + gain, tank.least), tank.most))
    return volumes


@fused
def held_at(stores: Stores, times: Floats, tank: int, step: int, time: float) -> float:
    """A tank's volume at a time within this step."""
    share = (time - times[step]) / (times[step + 1] - times[step])
    return stores.held[tank, step] + share * (stores.held[tank, step + 1] - stores.held[tank, step])
