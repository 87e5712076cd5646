"""Finding the rows of a saved playbook that were edited by hand, and so have nothing of the model behind them."""

import numpy as np

from hydrocordon.checks.segments import find_segments
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.saved import devices_of


def edited_rows(network: Network, design: Design) -> list[str]:
    """The sensors whose rows do not shut the barriers of their sources' cordons."""
    if design.dirty_side:  # the paper has one response
        return [row.sensor for row in design.playbook if row.valves != design.valves]
    barriers = _barriers_by_source(network, design)
    edited = []
    for row in design.playbook:
        own = [barriers.get(source, set()) for source in row.sources]
        if None in own or set(row.valves) != set().union(*filter(None, own)):
            edited.append(row.sensor)
    return edited


def _barriers_by_source(network: Network, design: Design) -> dict[str, set[str] | None]:
    """The valves that seal each source in. None if the design's valves do not make the cordon that was saved."""
    segments = find_segments(network, devices_of(network, design).valves)
    sizes = np.bincount(segments.of)
    numbers: list[int | None] = []  # of each saved segment among those that the valves make
    for names in design.segments:
        found = np.unique(segments.of[[network.node_index[name] for name in names]])
        numbers.append(int(found[0]) if len(found) == 1 and sizes[found[0]] == len(names) else None)

    by_cordon: dict[tuple[int, ...], set[str] | None] = {}
    for cordon in {source.segments for source in design.sources}:  # many sources share one
        own = [numbers[at] for at in cordon]
        by_cordon[cordon] = None
        if None not in own:
            valves = segments.barriers(np.array(own, int), design.settings.valve_redundancy)
            by_cordon[cordon] = set(network.link_names(valves))
    return {source.id: by_cordon[source.segments] for source in design.sources}
