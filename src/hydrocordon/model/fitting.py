"""At which end of its link each valve belongs: away from the sealed area, since contaminant may be inside the link."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from hydrocordon.model.design import Design
from hydrocordon.model.network import Network


def fitting_ends(network: Network, design: Design) -> dict[str, tuple[str, ...]]:
    """By valve: the ends that the design needs, and that the other phases of its plan do. Any will do for the rest."""
    needed = _needed_ends(network, design)
    ends = {}
    for valve in design.valves:
        both = _ends(network, valve)
        wanted = needed[valve].union(design.plan_fits_at.get(valve, ()))
        ends[valve] = tuple(node for node in dict.fromkeys(both) if node in wanted) or both[1:]
    return ends


def with_ends_of_the_plan(network: Network, phases: Sequence[Design]) -> tuple[Design, ...]:
    """A valve is fitted once, so each phase learns the ends that any of them needs."""
    needed = [_needed_ends(network, phase) for phase in phases]
    designs = []
    for phase in phases:
        ends = {valve: tuple(sorted(set().union(*(each[valve] for each in needed)))) for valve in phase.valves}
        designs.append(replace(phase, plan_fits_at=ends))
    return tuple(designs)


def _needed_ends(network: Network, design: Design) -> defaultdict[str, set[str]]:
    """For each row's valves, the ends that lie outside what one of its sources touches."""
    segment_of = {node: number for number, nodes in enumerate(design.segments) for node in nodes}
    cordons = {source.id: source.segments for source in design.sources}
    needed = defaultdict(set)
    for row in design.playbook:
        areas = {frozenset(row.touched.get(source, cordons[source])) for source in row.sources}
        for valve in row.valves:
            start, end = _ends(network, valve)
            for near, far in ((end, start), (start, end)):
                if any(segment_of.get(near) in area and segment_of.get(far) not in area for area in areas):
                    needed[valve].add(far)
    return needed


def _ends(network: Network, valve: str) -> tuple[str, str]:
    link = network.link_index[valve]
    return network.node_ids[network.start[link]], network.node_ids[network.end[link]]
