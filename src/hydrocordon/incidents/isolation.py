"""Which valves seal in an area, and who loses their water by it."""

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.checks.paths import SupplyPaths
from hydrocordon.checks.segments import find_segments, rim_of
from hydrocordon.model.incident import Isolation
from hydrocordon.model.network import JUNCTION
from hydrocordon.model.study import Study


def isolate(study: Study, reached: Mask, remote: Mask, stuck: Mask) -> Isolation:
    """The nearest valves that work, round the nodes that were reached. Where none is known, any link stands for one."""
    network = study.network
    known = remote | study.hand_valves
    smallest = _enclosed(study, reached, ~stuck)
    inside = _enclosed(study, reached, known & ~stuck) if known.any() else smallest
    valves = rim_of(network, inside)
    consumers, cut_off = SupplyPaths(study, valves).inside_and_cut_off(inside, np.flatnonzero(valves))
    return Isolation(
        valves=network.link_names(valves),
        valves_known=bool(known.any()),
        remote=network.link_names(valves & remote),
        inside=network.node_names(consumers),
        cut_off=network.node_names(cut_off),
        stores=network.node_names(inside & (network.node_kind != JUNCTION)),
        pipes=network.link_names(rim_of(network, smallest)),
        inside_pipes=int((smallest & study.consumers).sum()),
    )


def _enclosed(study: Study, nodes: Mask, valves: Mask) -> Mask:
    segments = find_segments(study.network, valves)
    return segments.joined_to(nodes)
