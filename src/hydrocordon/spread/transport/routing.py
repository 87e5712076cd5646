"""EPANET's routing of water quality, run once with labels in place of concentrations.

A cell is one node in one quality step. An inert tracer is linear, so the run yields terms of
    c(cell) = sum of weight x c(earlier cell)
that hold for every injection. Parcels are never merged, which is EPANET at a quality tolerance of 0.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.network import FIFO, JUNCTION, LIFO, TANK
from hydrocordon.spread.compiled import inner, kernel, whole
from hydrocordon.spread.transport.parcels import NONE, Junctions, Parcels, add, drop

# The further cells of a reservoir or tank, by how far they come before its own.
INLET, MIXED, STAGNANT = 3, 2, 1
_SLIVER = 1e-9  # of a step's volume: rounding, which must not pass for a first trace


class Layout(NamedTuple):
    """The cells of a step, by hydraulic step. Each comes after all from which water gets to it within the step."""

    node: Ints  # [hydraulic step, place], or NONE for a further cell
    place: Ints  # [hydraulic step, node]
    inflow: Floats  # [hydraulic step, node], through links
    outflow: Floats


class Stores(NamedTuple):
    """By node."""

    kind: Ints
    mixing: Ints
    most: Floats
    zone: Floats  # the most that the mixed zone holds
    volume: Floats  # [node, 0] in the mixed zone or in parcels, and [node, 1] in the stagnant zone
    last: Ints  # [node, zone]: its latest cell


class Terms(NamedTuple):
    """In rising order of target."""

    target: Ints
    origin: Ints
    weight: Floats
    size: Ints


@inner
def _inward(junctions: Junctions, flow: Floats, at: int) -> float:
    return flow[junctions.link[at]] * (2 * junctions.side[at] - 1)


@kernel
def lay_out(
    junctions: Junctions, kind: Ints, volume: Floats, flow: Floats, step: float, nearby: Ints, row: Layout, stack: Ints
) -> None:
    """One hydraulic step, depth first. Only a link that is flushed within a step binds the order.

    Where such links run in a circle, one of them holds its water back for a step.
    """
    placed = 0
    for root in nearby:
        size = whole(row.place[root] == NONE)
        stack[0] = root
        while size:
            node, deeper = stack[size - 1], NONE
            row.place[node] = -2
            for at in range(junctions.first[node], junctions.first[node + 1]):
                flushed = _inward(junctions, flow, at) * step > volume[junctions.link[at]]
                if flushed and row.place[junctions.other[at]] == NONE:
                    deeper = junctions.other[at]
            if deeper != NONE:
                stack[size] = deeper
                size += 1
                continue
            placed += INLET * (kind[node] != JUNCTION)
            row.node[placed], row.place[node] = node, placed
            size, placed = size - 1, placed + 1
            for at in range(junctions.first[node], junctions.first[node + 1]):
                row.inflow[node] += max(_inward(junctions, flow, at), 0.0)
                row.outflow[node] += max(-_inward(junctions, flow, at), 0.0)


@inner
def _term(terms: Terms, target: int, origin: int, weight: float) -> None:
    if origin != NONE and weight > 0:
        at = terms.size[0]
        terms.target[at], terms.origin[at], terms.weight[at] = target, origin, weight
        terms.size[0] += 1


@inner
def _take(parcels: Parcels, terms: Terms, link: int, side: int, volume: float, target: int, among: float) -> None:
    """Let water out into a cell through which `among` passes in all. What the link lacks counts as clean."""
    sliver = _SLIVER * volume
    while volume > sliver and parcels.ends[link, side] != NONE:
        parcel = parcels.ends[link, side]
        taken = min(parcels.volume[parcel], volume)
        _term(terms, target, whole(parcels.label[parcel]), taken / among)
        parcels.volume[parcel] -= taken
        volume -= taken
        if parcels.volume[parcel] <= sliver:
            drop(parcels, link, side)


@inner
def _mix_zones(stores: Stores, terms: Terms, node: int, cell: int, inflow: float, outflow: float) -> None:
    """A mixed zone, and a stagnant one that takes its overflow. A fully mixed tank has no room for the second."""
    mixed, still = stores.volume[node, 0], stores.volume[node, 1]
    spilt, drawn = max(mixed + inflow - outflow - stores.zone[node], 0.0), min(still, max(outflow - inflow, 0.0))
    total = max(mixed + inflow + drawn, 1e-30)
    _term(terms, cell - MIXED, stores.last[node, 0], mixed / total)
    _term(terms, cell - MIXED, cell - INLET, inflow / total)
    _term(terms, cell - MIXED, stores.last[node, 1], drawn / total)
    stores.last[node, 0] = cell - MIXED
    if spilt > 0:
        _term(terms, cell - STAGNANT, stores.last[node, 1], still / (still + spilt))
        _term(terms, cell - STAGNANT, cell - MIXED, spilt / (still + spilt))
        stores.last[node, 1] = cell - STAGNANT
    _term(terms, cell, cell - MIXED, 1.0)
    stores.volume[node, 0] = max(mixed + inflow - outflow + drawn - spilt, 0.0)
    stores.volume[node, 1] = min(still + spilt - drawn, stores.most[node] - stores.zone[node])


@inner
def _stack(stores: Stores, parcels: Parcels, terms: Terms, node: int, cell: int, inflow: float, outflow: float) -> None:
    """A tank in plug flow. Water enters its row of parcels at side 0, and leaves there too if it is LIFO."""
    row, outlet = len(parcels.ends) - 1 - node, whole(stores.mixing[node] == FIFO)
    passing = 0.0 if outlet else min(inflow, outflow)
    if inflow > passing:
        add(parcels, row, whole(0), inflow - passing, float(cell - INLET))
    if outflow > 0:
        _term(terms, cell, cell - INLET, passing / outflow)
        _take(parcels, terms, row, outlet, outflow - passing, cell, outflow)
    elif parcels.ends[row, outlet] != NONE:  # what a sensor there reads
        _term(terms, cell, whole(parcels.label[parcels.ends[row, outlet]]), 1.0)
    held = max(stores.volume[node, 0] + inflow - outflow, 0.0)
    _take(parcels, terms, row, whole(1), max(held - stores.most[node], 0.0), cell, np.inf)  # overflow
    stores.volume[node, 0] = min(held, stores.most[node])


@kernel
def fill(parcels: Parcels, volume: Floats) -> None:
    for row in range(len(volume)):
        if volume[row] > 0:
            add(parcels, row, whole(0), volume[row], float(NONE))


@kernel
def route(
    junctions: Junctions,
    stores: Stores,
    flow: Floats,
    row: Layout,
    first: int,
    lengths: Floats,
    parcels: Parcels,
    terms: Terms,
) -> None:
    """The quality steps of one hydraulic step, of which the first begins at the cell `first`."""
    for step in range(len(lengths)):
        for place in range(len(row.node)):
            node, cell = whole(row.node[place]), first + step * len(row.node) + place
            if node == NONE:
                continue
            inflow, outflow = row.inflow[node] * lengths[step], row.outflow[node] * lengths[step]
            # At a junction, what leaves beyond the inflow is clean water that enters there.
            target, among = (cell, max(inflow, outflow)) if stores.kind[node] == JUNCTION else (cell - INLET, inflow)
            for at in range(junctions.first[node], junctions.first[node + 1]):
                moved = _inward(junctions, flow, at) * lengths[step]
                if moved > 0:
                    _take(parcels, terms, junctions.link[at], junctions.side[at], moved, target, among)
            if stores.kind[node] == TANK and (stores.mixing[node] == FIFO or stores.mixing[node] == LIFO):
                _stack(stores, parcels, terms, node, cell, inflow, outflow)
            elif stores.kind[node] == TANK:
                _mix_zones(stores, terms, node, cell, inflow, outflow)
            for at in range(junctions.first[node], junctions.first[node + 1]):
                moved = -_inward(junctions, flow, at) * lengths[step]
                if moved > 0:
                    add(parcels, junctions.link[at], junctions.side[at], moved, float(cell))


@kernel
def sort_by_origin(terms: Terms, width: int, first: Ints, target: Ints, weight: Floats, waiting: Ints) -> None:
    """`target` and `weight` share their memory, so that a term is one fetch.

    Also notes by step how the number of cells that wait for their turn with some water can change.
    """
    earliest = 0
    for at in range(terms.size[0]):
        first[terms.origin[at] + 2] += 1
        begins = at == 0 or terms.target[at - 1] != terms.target[at]
        earliest = whole(terms.origin[at]) if begins else min(earliest, whole(terms.origin[at]))
        if at + 1 == terms.size[0] or terms.target[at + 1] != terms.target[at]:
            waiting[earliest // width] += 1
            waiting[terms.target[at] // width + 1] -= 1
    for cell in range(2, len(first)):
        first[cell] += first[cell - 1]
    for at in range(terms.size[0]):
        place = whole(first[terms.origin[at] + 1])
        target[2 * place], weight[2 * place + 1] = terms.target[at], terms.weight[at]
        first[terms.origin[at] + 1] += 1
