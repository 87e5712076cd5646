"""The network and one loading's flows, laid out for following a plume."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import JUNCTION, Flows, Network
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, lowest_bit
from hydrocordon.spread.incidence import Incidence, make_incidence
from hydrocordon.spread.stores import Stores

_VALUES_AT_ONCE = 1 << 20  # of the flows, so that no copy of them all is made
# Less than these two together is no inflow from outside.
_TRICKLE = 1e-6  # m3/s
_ROUNDING = 1e-5  # as a share of a node's flow


@by_reference
class Pipework(NamedTuple):
    """All that a plume needs to know of the network under one loading. Threads share it."""

    incidence: Incidence  # without the links in which water never moves
    ends: Ints  # [link, side]
    volume: Floats
    flow: Floats  # [link, step]
    times: Floats
    stores: Stores
    turns: Ints  # [node, word]: a bit for each step in which one of its links starts, stops or reverses
    plain: Mask  # junctions at which no clean water ever enters from outside
    followed: Mask  # the nodes into which contaminant is followed


def make_pipework(network: Network, flows: Flows, stores: Stores) -> Pipework:
    """Prepare one loading for following plumes through the whole network."""
    moving = flows.forward | flows.backward
    return Pipework(
        incidence=make_incidence(network, starts=moving, ends=moving),
        ends=np.column_stack([network.start, network.end]).astype(np.int64),
        volume=network.volume.astype(float),
        flow=flows.flow,
        times=flows.times,
        stores=stores,
        turns=_turns(network, flows, moving),
        plain=(network.node_kind == JUNCTION) & ~_fed_from_outside(network, flows),
        followed=np.ones(network.nodes, bool),
    )


def _turns(network: Network, flows: Flows, moving: Mask) -> Ints:
    """For each node, the steps in which one of its links starts, stops or reverses, packed 64 to a word."""
    steps = flows.flow.shape[1]
    turns = np.zeros((network.nodes, steps // 64 + 1), np.int64)
    stops_or_reverses = (flows.flow.min(axis=1) <= 0) & (flows.flow.max(axis=1) >= 0)
    turning = np.flatnonzero(moving & stops_or_reverses)
    batches = len(turning) * steps // _VALUES_AT_ONCE + 1
    for links in np.array_split(turning, batches):
        heading = np.sign(flows.flow[links])
        turned = np.zeros((len(links), 64 * turns.shape[1]), bool)
        turned[:, 1:steps] = heading[:, 1:] != heading[:, :-1]
        words = np.packbits(turned, axis=1, bitorder="little").view("<i8")
        np.bitwise_or.at(turns, network.start[links], words)
        np.bitwise_or.at(turns, network.end[links], words)
    return turns


def _fed_from_outside(network: Network, flows: Flows) -> Mask:
    """The nodes whose links, in some step, take away more water than they bring."""
    signs = np.repeat(np.array([1, -1], np.float32), network.links)
    nodes = np.append(network.start, network.end)
    links = np.tile(np.arange(network.links), 2)
    outward = csr_array((signs, (nodes, links)), shape=(network.nodes, network.links))
    at_once = _VALUES_AT_ONCE // flows.flow.shape[1] + 1
    most_taken = []
    for first in range(0, network.nodes, at_once):
        net_outflow = outward[first : first + at_once] @ flows.flow
        most_taken.append(net_outflow.max(axis=1))
    return np.concatenate(most_taken) > _TRICKLE + _ROUNDING * flows.traffic(network)


@fused
def next_turn(pipework: Pipework, node: int, step: int) -> int:
    """The first later step in which one of the node's links starts, stops or reverses; or else the end of the flows."""
    word = (step + 1) >> 6
    later_steps = -1 << ((step + 1) & 63)
    bits = pipework.turns[node, word] & later_steps
    while not bits:
        word += 1
        if word == pipework.turns.shape[1]:
            return len(pipework.times) - 1
        bits = pipework.turns[node, word]
    return 64 * word + lowest_bit(bits)
