"""What a design means for each critical consumer."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.graph import adjacency, reachable
from hydrocordon.model.design import CriticalConsumer, Design
from hydrocordon.model.network import JUNCTION
from hydrocordon.model.study import Study


def critical_consumers(study: Study, design: Design, reach: Callable[[int], Mask]) -> tuple[CriticalConsumer, ...]:
    """With the open sources that reach each. The rows that take its water follow from their simulation."""
    network = study.network
    names = network.node_names(study.critical)
    if not names:
        return ()
    reached_from: dict[str, list[str]] = {name: [] for name in names}
    # Containment seals in every event before it reaches a protected consumer, even from a source that is not cordoned.
    unprotected = {*design.unavoidable, *design.exposed} if study.question.detects_all else set(names)
    for source in design.sources:
        if not source.cordoned:
            for name in unprotected.intersection(
                network.node_names(reach(network.node_index[source.id]) & study.critical)
            ):
                reached_from[name].append(source.id)
    return tuple(CriticalConsumer(id=name, reached_from=tuple(reached_from[name])) for name in names)


def lifelines(study: Study) -> Mask:
    """The critical consumers, and the nodes through which every path to one from a reservoir or tank runs."""
    network, vital = study.network, study.critical.copy()
    if not vital.any():
        return vital
    forward = np.flatnonzero(~network.closed)
    backward = forward[~network.one_way[forward]]
    stores, root = np.flatnonzero(network.node_kind != JUNCTION), network.nodes
    tails = np.concatenate([network.start[forward], network.end[backward], np.full(len(stores), root)])
    heads = np.concatenate([network.end[forward], network.start[backward], stores])
    before = csgraph.breadth_first_order(adjacency(root + 1, tails, heads), root)[1]
    tested = set[int]()
    # Such a node is on any one path, so only those of the shortest are tried.
    for consumer in np.flatnonzero(study.critical).tolist():
        node = before[consumer]
        while 0 <= node < root and node not in tested:
            tested.add(node)
            fed = reachable(mask_of([root], root + 1), tails[tails != node], heads[tails != node])[:root]
            vital[node] |= (study.critical & ~fed & (before[:root] >= 0)).any()
            node = before[node]
    return vital
