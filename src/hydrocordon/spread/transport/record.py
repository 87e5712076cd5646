"""From a network's flows to the linear record of its transport."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.graph import adjacency, components
from hydrocordon.basics.limits import MAX_CELLS
from hydrocordon.basics.progress import tell
from hydrocordon.model.network import FIFO, JUNCTION, LIFO, TWO_ZONES, Flows, Network
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.incidence import Incidence, make_incidence
from hydrocordon.spread.parcels import NONE, Parcels, make_parcels
from hydrocordon.spread.transport import routing
from hydrocordon.spread.transport.routing import (
    FURTHER_CELLS,
    MIXED_ZONE,
    STAGNANT_ZONE,
    CellLayout,
    CellTerms,
    RoutedStores,
)

QUALITY_STEP = 300  # seconds: the field's usual one
_STEPS = 1, 2, 5, 10, 30, 60, 150, QUALITY_STEP, 600, 900, 1800, 3600  # those to choose from; each divides an hour
_STEPS_PER_PULSE = 6  # fewer would smear it
_TERMS_PER_STORE = 6  # the most that a tank's own mixing adds in one quality step


@by_reference
class TransportRecord(NamedTuple):
    """Where the water of each cell goes, for any injection under one loading. `routing.py` explains cells and terms."""

    times: Floats  # quality step s lasts from times[s] to times[s + 1]
    hydraulic: Ints  # by quality step: its hydraulic step
    node: Ints  # [hydraulic step, place]
    place: Ints  # [hydraulic step, node]
    through: Floats  # [hydraulic step, node]: the m3/s into which an injection there goes
    drawn: Floats  # [hydraulic step, node]: the m3/s that consumers draw
    leaves: Mask  # [hydraulic step, entry of Incidence]: whether water enters that link from the node
    first: Ints  # by cell: the first of the terms whose origin it is
    target: Ints  # at 2 x term
    weight: Floats  # at 2 x term + 1
    waiting: int  # the most cells that can have water before their turn


class Routed(NamedTuple):
    """A finished routing, with the water that is left in pipes and tanks."""

    times: Floats
    hydraulic: Ints
    layout: CellLayout
    terms: CellTerms
    parcels: Parcels
    stores: RoutedStores


def quality_times(flows: Flows, until: float, step: float) -> tuple[Floats, Ints]:
    """The times that bound the quality steps, and each one's hydraulic step.

    As in EPANET, the steps begin afresh with each hydraulic step.
    """
    begins = flows.times[:-1][flows.times[:-1] < until]
    ends = np.minimum(flows.times[1 : len(begins) + 1], until)
    counts = np.ceil((ends - begins) / step).astype(np.int64)
    hydraulic = np.repeat(np.arange(len(begins), dtype=np.int64), counts)
    firsts = np.cumsum(counts) - counts
    within = np.arange(len(hydraulic)) - firsts[hydraulic]
    return np.append(begins[hydraulic] + within * step, ends[-1]), hydraulic


def step_for(seconds: float) -> int:
    """The usual quality step, or a shorter one where that would smear a pulse of this length."""
    longest = min(QUALITY_STEP, seconds / _STEPS_PER_PULSE)
    return max((step for step in _STEPS if step <= longest), default=_STEPS[0])


def affordable_step(network: Network, flows: Flows, until: float, wanted: int) -> int:
    """The wanted quality step, or a longer one where the record would not fit in memory."""
    width = max(network.nodes, network.links)
    for step in _STEPS:
        if step < wanted or until / step * width > MAX_CELLS:  # even listing the steps could take too much
            continue
        _, hydraulic = quality_times(flows, until, step)
        if len(hydraulic) * width <= MAX_CELLS:
            return step
    raise InputError(
        f"{network.name}: concentrations for this long would pass the limit of {MAX_CELLS:,} links x steps. "
        "Shorten --start-window, --horizon or --until."
    )


def nearby_order(network: Network) -> Ints:
    """The nodes depth first, so that neighbours in this order are mostly neighbours in the network."""
    # One search covers all the pieces, from an added node that is joined to each.
    added = network.nodes
    _, roots = np.unique(components(network.nodes, network.start, network.end), return_index=True)
    tail = np.append(network.start, np.full(len(roots), added))
    head = np.append(network.end, roots)
    order, _ = csgraph.depth_first_order(adjacency(added + 1, tail, head), added, directed=False)
    return order[1:].astype(np.int64)


def _initial_stores(network: Network) -> RoutedStores:
    """The reservoirs and tanks at time 0, with clean water."""
    stores = RoutedStores(
        kind=network.node_kind.astype(np.int64),
        mixing=np.zeros(network.nodes, np.int64),
        most=np.zeros(network.nodes),
        zone=np.zeros(network.nodes),
        volume=np.zeros((network.nodes, 2)),
        last=np.full((network.nodes, 2), NONE, np.int64),
    )
    for node, tank in network.tanks.items():
        zone = tank.most * tank.zone if tank.mixing == TWO_ZONES else tank.most
        stores.mixing[node] = tank.mixing
        stores.most[node] = tank.most
        stores.zone[node] = zone
        stores.volume[node, MIXED_ZONE] = min(tank.volume, zone)
        stores.volume[node, STAGNANT_ZONE] = max(tank.volume - zone, 0)
    return stores


def route_water(network: Network, flows: Flows, until: float, step: float) -> Routed:
    """Route labelled water from time 0 to `until`, in quality steps of this length, and collect its terms."""
    times, hydraulic = quality_times(flows, until, step)
    quality_steps = len(hydraulic)
    hydraulic_steps = int(hydraulic[-1]) + 1
    store_count = int((network.node_kind != JUNCTION).sum())
    width = network.nodes + FURTHER_CELLS * store_count
    layout = CellLayout(
        node=np.full((hydraulic_steps, width), NONE, np.int32),
        place=np.full((hydraulic_steps, network.nodes), NONE, np.int32),
        inflow=np.zeros((hydraulic_steps, network.nodes)),
        outflow=np.zeros((hydraulic_steps, network.nodes)),
    )

    # Each parcel gives one term when it is used up, and each link's step at most one more.
    most_parcels = (network.links + store_count) * (quality_steps + 1)
    most_terms = 2 * most_parcels + _TERMS_PER_STORE * store_count * quality_steps
    terms = CellTerms(
        target=np.empty(most_terms, np.int32),
        origin=np.empty(most_terms, np.int32),
        weight=np.empty(most_terms, np.float32),
        size=np.zeros(1, np.int64),
    )

    stores = _initial_stores(network)
    volume = network.volume.astype(float)
    plug_flow_volume = np.where(np.isin(stores.mixing, (FIFO, LIFO)), stores.volume[:, MIXED_ZONE], 0.0)
    parcels = make_parcels(network.links + network.nodes, most_parcels)
    routing.fill(parcels, np.append(volume, plug_flow_volume[::-1]))

    incidence = make_incidence(network)
    nearby = nearby_order(network)
    stack = np.empty(network.nodes, np.int64)
    first_steps = np.searchsorted(hydraulic, np.arange(hydraulic_steps + 1)).tolist()
    for at in range(hydraulic_steps):
        tell("Recording how the water moves", at, hydraulic_steps)
        flow = flows.flow[:, at].astype(float)
        row = CellLayout(layout.node[at], layout.place[at], layout.inflow[at], layout.outflow[at])
        durations = np.diff(times[first_steps[at] : first_steps[at + 1] + 1])
        routing.lay_out(incidence, stores.kind, volume, flow, float(durations[0]), nearby, row, stack)
        routing.route(incidence, stores, flow, row, first_steps[at] * width, durations, parcels, terms)
    return Routed(times=times, hydraulic=hydraulic, layout=layout, terms=terms, parcels=parcels, stores=stores)


def make_record(network: Network, flows: Flows, until: float, step: float) -> TransportRecord:
    """Route the water once, and sort its terms for playing events back. The flows must have their draws."""
    routed = route_water(network, flows, until, step)
    times = routed.times
    hydraulic = routed.hydraulic
    layout = routed.layout
    terms = routed.terms
    del routed  # frees its parcels before the sorted terms take their memory

    width = layout.node.shape[1]
    first = np.zeros(width * len(hydraulic) + 2, np.uint32)
    target = np.empty(2 * terms.size[0], np.uint32)
    weight = target.view(np.float32)
    waiting_changes = np.zeros(len(times), np.int64)
    routing.sort_by_origin(terms, width, first, target, weight, waiting_changes)

    assert flows.drawn is not None
    hydraulic_steps = len(layout.inflow)
    drawn = np.minimum(flows.drawn[:hydraulic_steps], layout.inflow + layout.outflow)
    through = layout.outflow + drawn
    if flows.lost is not None:
        through += np.minimum(flows.lost[:hydraulic_steps], layout.inflow + layout.outflow - drawn)
    through = through.astype(np.float32)
    return TransportRecord(
        times=times,
        hydraulic=hydraulic,
        node=layout.node,
        place=layout.place,
        through=through,
        drawn=drawn.astype(np.float32),
        leaves=_leaves(make_incidence(network), flows, hydraulic_steps),
        first=first,
        target=target,
        weight=weight,
        waiting=int(np.cumsum(waiting_changes).max()),
    )


def _leaves(incidence: Incidence, flows: Flows, steps: int) -> Mask:
    """For each step and each end of a link, whether water enters the link there.

    As in the field's tools, even a stagnant flow enters a pipe. In a stub that never flows, it is only rounding.
    """
    assert flows.heading is not None
    ever_flows = flows.flow[:, :steps].any(axis=1)
    heading = np.where(ever_flows, flows.heading[:steps], 0)[:, incidence.link]
    return np.ascontiguousarray(np.where(incidence.side, heading < 0, heading > 0))
