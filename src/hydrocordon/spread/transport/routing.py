"""EPANET's routing of water quality, run once with labels in place of concentrations.

A cell is one node in one quality step. An inert tracer is linear, so the run yields terms of
    c(cell) = sum of weight x c(earlier cell)
that hold for every injection. Parcels are never merged, which is EPANET at a quality tolerance of 0.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.network import FIFO, JUNCTION, LIFO, TANK
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inner, kernel, whole
from hydrocordon.spread.incidence import Incidence
from hydrocordon.spread.parcels import NONE, Parcels, add, drop

# A reservoir or tank has further cells: for its inflow, its mixed zone and its stagnant zone.
# They come so far before its own cell, which is its outflow.
FURTHER_CELLS = 3
_INLET_CELL = 3
_MIXED_CELL = 2
_STAGNANT_CELL = 1
MIXED_ZONE, STAGNANT_ZONE = range(2)  # columns of RoutedStores.volume and .last
_ON_STACK = -2  # as a node's place, while those upstream of it are being placed
_SLIVER = 1e-9  # of a step's volume: rounding, which must not pass for a first trace
_EMPTY = 1e-30  # m3 in a tank with no water, so that it can be divided by


@by_reference
class CellLayout(NamedTuple):
    """The order of a quality step's cells: each comes after all from which water gets to it within the step.

    That order, and the flows, hold for a hydraulic step. Kernels are given one hydraulic step's row of each array.
    """

    node: Ints  # [hydraulic step, place], or NONE for a further cell
    place: Ints  # [hydraulic step, node]
    inflow: Floats  # [hydraulic step, node], through links
    outflow: Floats


@by_reference
class RoutedStores(NamedTuple):
    """The reservoirs and tanks as far as the routing has come. Arrays are by node."""

    kind: Ints  # as Network.node_kind
    mixing: Ints
    most: Floats
    zone: Floats  # the most that the mixed zone holds
    volume: Floats  # [node, zone]. The parcels of a tank in plug flow count as its mixed zone
    last: Ints  # [node, zone]: its latest cell


@by_reference
class CellTerms(NamedTuple):
    """The terms c(target) += weight x c(origin) that have been found, in rising order of target."""

    target: Ints
    origin: Ints
    weight: Floats
    size: Ints  # a single number: how many there are


@inner
def _inward(incidence: Incidence, flow: Floats, at: int) -> float:
    """The flow into a node through one of its links. It is negative where water leaves."""
    return flow[incidence.link[at]] * (2 * incidence.side[at] - 1)


@kernel
def lay_out(
    incidence: Incidence,
    kind: Ints,
    volume: Floats,
    flow: Floats,
    seconds: float,
    nearby: Ints,
    layout: CellLayout,
    stack: Ints,
) -> None:
    """Fill the layout of one hydraulic step, whose quality steps last `seconds`, by searching upstream depth first.

    Only a link that is flushed within a quality step binds the order; otherwise it is that of `nearby`. Where such
    links run in a circle, one of them holds its water back for a step.
    """
    placed = 0
    for root in nearby:
        if layout.place[root] != NONE:
            continue
        stack[0] = root
        size = 1
        while size:
            node = stack[size - 1]
            layout.place[node] = _ON_STACK
            upstream = NONE
            for at in range(incidence.first[node], incidence.first[node + 1]):
                flushed = _inward(incidence, flow, at) * seconds > volume[incidence.link[at]]
                if flushed and layout.place[incidence.other[at]] == NONE:
                    upstream = incidence.other[at]
            if upstream != NONE:
                stack[size] = upstream
                size += 1
                continue
            size -= 1
            if kind[node] != JUNCTION:
                placed += FURTHER_CELLS
            layout.node[placed] = node
            layout.place[node] = placed
            placed += 1
            for at in range(incidence.first[node], incidence.first[node + 1]):
                inward = _inward(incidence, flow, at)
                layout.inflow[node] += max(inward, 0.0)
                layout.outflow[node] += max(-inward, 0.0)


@inner
def _add_term(terms: CellTerms, target: int, origin: int, weight: float) -> None:
    """Note that this share of a cell's water comes from an earlier cell. Water that comes from none is clean."""
    if origin != NONE and weight > 0:
        at = terms.size[0]
        terms.target[at] = target
        terms.origin[at] = origin
        terms.weight[at] = weight
        terms.size[0] += 1


@inner
def _take(parcels: Parcels, terms: CellTerms, row: int, side: int, volume: float, target: int, among: float) -> None:
    """Let water out of a row into a cell through which `among` passes in all. What the row lacks counts as clean."""
    sliver = _SLIVER * volume
    while volume > sliver and parcels.ends[row, side] != NONE:
        parcel = parcels.ends[row, side]
        taken = min(parcels.volume[parcel], volume)
        _add_term(terms, target, whole(parcels.label[parcel]), taken / among)
        parcels.volume[parcel] -= taken
        volume -= taken
        if parcels.volume[parcel] <= sliver:
            drop(parcels, row, side)


@inner
def _route_mixed_tank(
    stores: RoutedStores, terms: CellTerms, node: int, cell: int, inflow: float, outflow: float
) -> None:
    """One quality step of a tank with a mixed zone, and a stagnant one that takes its overflow.

    A fully mixed tank has no room for the second. `inflow` and `outflow` are the step's volumes.
    """
    mixed_cell = cell - _MIXED_CELL
    stagnant_cell = cell - _STAGNANT_CELL
    mixed = stores.volume[node, MIXED_ZONE]
    stagnant = stores.volume[node, STAGNANT_ZONE]
    spilt = max(mixed + inflow - outflow - stores.zone[node], 0.0)
    returned = min(stagnant, max(outflow - inflow, 0.0))
    total = max(mixed + inflow + returned, _EMPTY)
    _add_term(terms, mixed_cell, stores.last[node, MIXED_ZONE], mixed / total)
    _add_term(terms, mixed_cell, cell - _INLET_CELL, inflow / total)
    _add_term(terms, mixed_cell, stores.last[node, STAGNANT_ZONE], returned / total)
    stores.last[node, MIXED_ZONE] = mixed_cell
    if spilt > 0:
        _add_term(terms, stagnant_cell, stores.last[node, STAGNANT_ZONE], stagnant / (stagnant + spilt))
        _add_term(terms, stagnant_cell, mixed_cell, spilt / (stagnant + spilt))
        stores.last[node, STAGNANT_ZONE] = stagnant_cell
    _add_term(terms, cell, mixed_cell, 1.0)
    stores.volume[node, MIXED_ZONE] = max(mixed + inflow - outflow + returned - spilt, 0.0)
    stores.volume[node, STAGNANT_ZONE] = min(stagnant + spilt - returned, stores.most[node] - stores.zone[node])


@inner
def _route_plug_flow_tank(
    stores: RoutedStores, parcels: Parcels, terms: CellTerms, node: int, cell: int, inflow: float, outflow: float
) -> None:
    """One quality step of a FIFO or LIFO tank. Water enters its row at side 0, and leaves there too if it is LIFO."""
    row = len(parcels.ends) - 1 - node  # the nodes' rows follow the links', in reverse
    inlet_cell = cell - _INLET_CELL
    is_fifo = stores.mixing[node] == FIFO
    outlet = whole(is_fifo)
    passing = 0.0 if is_fifo else min(inflow, outflow)  # through a LIFO tank, without being stored
    if inflow > passing:
        add(parcels, row, whole(0), inflow - passing, float(inlet_cell))
    if outflow > 0:
        _add_term(terms, cell, inlet_cell, passing / outflow)
        _take(parcels, terms, row, outlet, outflow - passing, cell, outflow)
    elif parcels.ends[row, outlet] != NONE:  # what a sensor there reads
        _add_term(terms, cell, whole(parcels.label[parcels.ends[row, outlet]]), 1.0)
    held = max(stores.volume[node, MIXED_ZONE] + inflow - outflow, 0.0)
    overflow = max(held - stores.most[node], 0.0)
    _take(parcels, terms, row, whole(1), overflow, cell, np.inf)  # it is lost, so its weight is 0
    stores.volume[node, MIXED_ZONE] = min(held, stores.most[node])


@kernel
def fill(parcels: Parcels, volume: Floats) -> None:
    """Give each row its volume of clean water, as one parcel."""
    for row in range(len(volume)):
        if volume[row] > 0:
            add(parcels, row, whole(0), volume[row], float(NONE))


@kernel
def route(
    incidence: Incidence,
    stores: RoutedStores,
    flow: Floats,
    layout: CellLayout,
    first_cell: int,
    durations: Floats,
    parcels: Parcels,
    terms: CellTerms,
) -> None:
    """Add the terms of one hydraulic step, whose quality steps have these durations and begin at `first_cell`.

    In each quality step, each node takes parcels from its inflowing links, and puts one with its own cell as the
    label into each outflowing link.
    """
    width = len(layout.node)
    for step in range(len(durations)):
        seconds = durations[step]
        for place in range(width):
            node = whole(layout.node[place])
            if node == NONE:
                continue
            cell = first_cell + step * width + place
            inflow = layout.inflow[node] * seconds
            outflow = layout.outflow[node] * seconds
            if stores.kind[node] == JUNCTION:
                target = cell
                among = max(inflow, outflow)  # what leaves beyond the inflow is clean water that enters there
            else:
                target = cell - _INLET_CELL
                among = inflow
            for at in range(incidence.first[node], incidence.first[node + 1]):
                moved = _inward(incidence, flow, at) * seconds
                if moved > 0:
                    _take(parcels, terms, incidence.link[at], incidence.side[at], moved, target, among)
            if stores.kind[node] == TANK:
                if stores.mixing[node] == FIFO or stores.mixing[node] == LIFO:
                    _route_plug_flow_tank(stores, parcels, terms, node, cell, inflow, outflow)
                else:
                    _route_mixed_tank(stores, terms, node, cell, inflow, outflow)
            for at in range(incidence.first[node], incidence.first[node + 1]):
                moved = -_inward(incidence, flow, at) * seconds
                if moved > 0:
                    add(parcels, incidence.link[at], incidence.side[at], moved, float(cell))


@kernel
def sort_by_origin(terms: CellTerms, width: int, first: Ints, target: Ints, weight: Floats, waiting: Ints) -> None:
    """Fill `first`, `target` and `weight` as a TransportRecord has them, by a counting sort.

    `target` and `weight` share their memory, so that a term is one fetch. `waiting` gets, by step, how the number of
    cells that wait for their turn with some water can change: a cell waits from the step of its earliest origin.
    """
    size = terms.size[0]
    earliest = 0
    for at in range(size):
        origin = whole(terms.origin[at])
        first[origin + 2] += 1  # one place too far, since the last loop moves each start on to the next
        is_first_of_target = at == 0 or terms.target[at - 1] != terms.target[at]
        is_last_of_target = at + 1 == size or terms.target[at + 1] != terms.target[at]
        earliest = origin if is_first_of_target else min(earliest, origin)
        if is_last_of_target:
            waiting[earliest // width] += 1
            waiting[terms.target[at] // width + 1] -= 1
    for cell in range(2, len(first)):
        first[cell] += first[cell - 1]
    for at in range(size):
        origin = whole(terms.origin[at])
        place = whole(first[origin + 1])
        target[2 * place] = terms.target[at]
        weight[2 * place + 1] = terms.weight[at]
        first[origin + 1] += 1
