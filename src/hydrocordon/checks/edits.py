"""Finding the rows of a saved playbook that were edited by hand, and so have nothing of the model behind them."""

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.checks.own_areas import Need, fewest_valves, needs_of
from hydrocordon.checks.segments import DesignSegments
from hydrocordon.model.design import Alarm, Design
from hydrocordon.model.network import Network


def edited_rows(network: Network, design: Design, consumers: Mask) -> list[str]:
    """The sensors whose rows do not shut what their sources' cordons ask for."""
    if design.dirty_side:  # the paper has one response
        return [row.sensor for row in design.playbook if row.valves != design.valves]
    saved = DesignSegments(network, design)
    barriers = design.settings.valve_redundancy
    wrong_segments = {number for number, is_whole in enumerate(saved.is_whole) if not is_whole}
    wrong_sources = {source.id for source in design.sources if wrong_segments.intersection(source.segments)}

    if barriers > 1 and design.status != "infeasible":  # which promises nothing, and has its own reasons
        wrong_sources |= _with_one_barrier(network, design, saved, consumers)

    def is_as_made(row: Alarm) -> bool:
        if not saved.cordons.keys() >= set(row.sources) or wrong_sources.intersection(row.sources):
            return False
        needs = needs_of(saved, row)
        whole = {valve for need in needs for valve in saved.segments.barriers(np.array(need.cordon, int), barriers)}
        if {network.link_index[valve] for valve in row.valves} == whole and _are_whole(needs):
            return True
        return barriers == 1 and set(row.valves) == set(network.link_names(fewest_valves(saved.segments, needs)))

    return [row.sensor for row in design.playbook if not is_as_made(row)]


def _with_one_barrier(network: Network, design: Design, saved: DesignSegments, consumers: Mask) -> set[str]:
    """The sources that only one valve parts from a consumer to whom the design promises two."""
    excused = [network.node_index[node] for node in (*design.unavoidable, *design.single_barrier, *design.exposed)]
    is_promised = saved.segments.total(consumers & ~mask_of(excused, network.nodes)) > 0
    cordons = {source: np.array(cordon, int) for source, cordon in saved.cordons.items()}
    return {source for source, cordon in cordons.items() if is_promised[saved.segments.widened(cordon)].any()}


def _are_whole(needs: set[Need]) -> bool:
    return all(need.touched == need.cordon for need in needs)
