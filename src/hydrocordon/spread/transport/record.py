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
from hydrocordon.spread.transport import routing
from hydrocordon.spread.transport.parcels import NONE, Junctions, Parcels, make_junctions, make_parcels
from hydrocordon.spread.transport.routing import INLET, Layout, Stores, Terms

QUALITY_STEP = 300  # seconds: the field's usual one
_STEPS = 1, 2, 5, 10, 30, 60, 150, QUALITY_STEP, 600, 900, 1800, 3600


class Record(NamedTuple):
    times: Floats  # quality step s lasts from times[s] to times[s + 1]
    hydraulic: Ints  # by quality step
    node: Ints  # [hydraulic step, place]
    place: Ints  # [hydraulic step, node]
    through: Floats  # [hydraulic step, node]: the m3/s into which an injection there goes
    drawn: Floats  # [hydraulic step, node]: the m3/s that consumers draw
    leaves: Mask  # [hydraulic step, entry of Junctions]: whether water enters that link from the node
    first: Ints  # by cell: its first term
    target: Ints  # at 2 x term
    weight: Floats  # at 2 x term + 1
    waiting: int  # the most cells that can have water before their turn


class Routed(NamedTuple):
    """A finished routing, with the water that is left in pipes and tanks."""

    times: Floats
    hydraulic: Ints
    layout: Layout
    terms: Terms
    parcels: Parcels
    stores: Stores


def quality_times(flows: Flows, until: float, step: float) -> tuple[Floats, Ints]:
    """As in EPANET, the steps begin afresh with each hydraulic step. Also gives each one's hydraulic step."""
    begins = flows.times[:-1][flows.times[:-1] < until]
    ends = np.minimum(flows.times[1 : len(begins) + 1], until)
    counts = np.ceil((ends - begins) / step).astype(np.int64)
    hydraulic = np.repeat(np.arange(len(begins), dtype=np.int64), counts)
    within = np.arange(len(hydraulic)) - (np.cumsum(counts) - counts)[hydraulic]
    return np.append(begins[hydraulic] + within * step, ends[-1]), hydraulic


def step_for(seconds: float) -> int:
    """The usual step, or a shorter one where that would smear a pulse of this length."""
    return max((step for step in _STEPS if step <= min(QUALITY_STEP, seconds / 6)), default=_STEPS[0])


def affordable_step(network: Network, flows: Flows, until: float, wanted: int) -> int:
    """The wanted step, or a longer one where the record would not fit in memory."""
    width = max(network.nodes, network.links)
    for step in (step for step in _STEPS if step >= wanted and until / step * width <= MAX_CELLS):
        if len(quality_times(flows, until, step)[1]) * width <= MAX_CELLS:
            return step
    raise InputError(
        f"{network.name}: concentrations for this long would pass the limit of {MAX_CELLS:,} links x steps. "
        "Shorten --start-window, --horizon or --until."
    )


def nearby_order(network: Network) -> Ints:
    """The nodes depth first, so that neighbours in this order are mostly neighbours in the network."""
    roots = np.unique(components(network.nodes, network.start, network.end), return_index=True)[1]
    tail, head = np.append(network.start, np.full(len(roots), network.nodes)), np.append(network.end, roots)
    graph = adjacency(network.nodes + 1, tail, head)
    return csgraph.depth_first_order(graph, network.nodes, directed=False)[0][1:].astype(np.int64)


def _stores(network: Network) -> Stores:
    mixing, (most, zone), volume = (
        np.zeros(network.nodes, np.int64),
        np.zeros((2, network.nodes)),
        np.zeros((network.nodes, 2)),
    )
    for node, tank in network.tanks.items():
        mixing[node], most[node] = tank.mixing, tank.most
        zone[node] = tank.most * (tank.zone if tank.mixing == TWO_ZONES else 1)
        volume[node] = min(tank.volume, zone[node]), max(tank.volume - zone[node], 0)
    last = np.full((network.nodes, 2), NONE, np.int64)
    return Stores(network.node_kind.astype(np.int64), mixing, most, zone, volume, last)


def route_water(network: Network, flows: Flows, until: float, step: float) -> Routed:
    times, hydraulic = quality_times(flows, until, step)
    junctions, stores, nearby = make_junctions(network), _stores(network), nearby_order(network)
    rows, count = int(hydraulic[-1]) + 1, int((network.node_kind != JUNCTION).sum())
    width, volume = network.nodes + INLET * count, network.volume.astype(float)
    indices = (np.full((rows, size), NONE, np.int32) for size in (width, network.nodes))
    layout = Layout._make([*indices, *np.zeros((2, rows, network.nodes))])

    # Each parcel gives one term when it is used up, and each link's step at most one more.
    room = (network.links + count) * (len(hydraulic) + 1)
    most = 2 * room + 6 * count * len(hydraulic)
    terms = Terms(np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.float32), np.zeros(1, np.int64))
    parcels = make_parcels(network.links + network.nodes, room)
    routing.fill(parcels, np.append(volume, (stores.volume[:, 0] * np.isin(stores.mixing, (FIFO, LIFO)))[::-1]))

    firsts, stack = np.searchsorted(hydraulic, np.arange(rows + 1)).tolist(), np.empty(network.nodes, np.int64)
    for at in range(rows):
        tell("Recording how the water moves", at, rows)
        flow, row = flows.flow[:, at].astype(float), Layout._make(array[at] for array in layout)
        lengths = np.diff(times[firsts[at] : firsts[at + 1] + 1])
        routing.lay_out(junctions, stores.kind, volume, flow, float(lengths[0]), nearby, row, stack)
        routing.route(junctions, stores, flow, row, firsts[at] * width, lengths, parcels, terms)
    return Routed(times, hydraulic, layout, terms, parcels, stores)


def make_record(network: Network, flows: Flows, until: float, step: float) -> Record:
    times, hydraulic, layout, terms = route_water(network, flows, until, step)[:4]
    width = layout.node.shape[1]
    first, waiting = np.zeros(width * len(hydraulic) + 2, np.uint32), np.zeros(len(times), np.int64)
    target = np.empty(2 * terms.size[0], np.uint32)
    routing.sort_by_origin(terms, width, first, target, target.view(np.float32), waiting)
    assert flows.drawn is not None
    drawn = np.minimum(flows.drawn[: len(layout.inflow)], layout.inflow + layout.outflow)
    lost = 0.0 if flows.lost is None else np.minimum(flows.lost[: len(drawn)], layout.inflow + layout.outflow - drawn)
    return Record(
        times=times,
        hydraulic=hydraulic,
        node=layout.node,
        place=layout.place,
        through=(layout.outflow + drawn + lost).astype(np.float32),
        drawn=drawn.astype(np.float32),
        leaves=_leaves(make_junctions(network), flows, len(drawn)),
        first=first,
        target=target,
        weight=target.view(np.float32),
        waiting=int(np.cumsum(waiting).max()),
    )


def _leaves(junctions: Junctions, flows: Flows, steps: int) -> Mask:
    """As in the field's tools, even a stagnant flow enters a pipe. In a stub that never flows, it is only rounding."""
    assert flows.heading is not None
    heading = (flows.heading[:steps] * flows.flow[:, :steps].any(axis=1))[:, junctions.link]
    return np.ascontiguousarray(np.where(junctions.side, heading < 0, heading > 0))
