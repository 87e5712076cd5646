"""Laying given devices or a saved design on a network. A design may have been edited, or made for another."""

import hashlib
import math
from collections.abc import Iterator

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_DEMAND_SCALE, MAX_DURATION
from hydrocordon.basics.phrases import listing
from hydrocordon.model.design import Design, known, repeated_consumers
from hydrocordon.model.network import Network
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import Ids, has_budget
from hydrocordon.model.replay import Replay
from hydrocordon.model.select import literal_ids, select_links, select_nodes
from hydrocordon.model.study import Study, make_study


def find_devices(network: Network, sensors: Ids, valves: Ids) -> Devices:
    """Turn the user's lists of sensors and valves into masks. Unknown ids raise InputError."""
    faults: list[str] = []
    sensor_nodes = select_nodes(network, sensors, "--sensors", faults)
    valve_links = select_links(network, valves, "--valves", faults)
    raise_faults(faults)
    return Devices(sensor_nodes, valve_links)


def devices_of(network: Network, design: Design) -> Devices:
    """A design's sensors and valves as masks over this network."""
    return find_devices(network, literal_ids(design.sensors), literal_ids(design.valves))


def study_for(network: Network, design: Design, allow_other_network: bool = False) -> Study:
    """The study of a saved design's problem. Raises InputError if the design is damaged or does not fit the network."""
    if design.network_hash != network.digest and not allow_other_network:
        raise InputError(
            f"The design was made for another network than {network.name}, or for an earlier state of it "
            f"({design.network_name}). Design again, or if this is meant, replay it with verify --allow-other-network."
        )
    raise_faults(_design_faults(network, design))
    study = make_study(network, design.settings)
    if design.sources:
        absent = set(network.node_names(study.sources)) - {source.id for source in design.sources}
        if absent:
            raise InputError(
                f"The design knows nothing of the entry points {listing(sorted(absent))}. Design again, or verify its "
                "devices with --sensors and --valves."
            )
    return study


def _design_faults(network: Network, design: Design) -> Iterator[str]:
    missing_nodes = _nodes_named_in(design) - network.node_index.keys()
    missing_links = _links_named_in(design) - network.link_index.keys()
    for kind, missing in (("nodes", missing_nodes), ("links", missing_links)):
        if missing:
            names = listing(sorted(missing))
            yield f"The design names {kind} that {network.name} does not have: {names}. Design again."
    if not _parts_fit(design):
        yield "The design is damaged: its parts do not fit together. Restore it, or design again."


def _nodes_named_in(design: Design) -> set[str]:
    nodes = {*design.sensors, *design.unavoidable, *design.exposed, *design.dirty_side, *design.single_barrier}
    nodes.update(*design.segments)
    for source in design.sources:
        nodes.update([source.id], source.sensors)
    repeats = repeated_consumers(design.playbook)
    for row in design.playbook:
        nodes.update([row.sensor], row.sources, row.warn, row.expected, row.confirmed_by)
        if row.sensor not in repeats:
            nodes.update(row.inside, row.cut_off)
    for observation in design.observations:
        nodes.update([observation.source], observation.nodes)
    for exposure in design.exposures:
        nodes.update([exposure.consumer, exposure.source])
    return nodes


def _links_named_in(design: Design) -> set[str]:
    links = {*design.valves, *design.if_stuck}
    for row in design.playbook:
        links.update(row.valves, row.fallback)
        for fallback in filter(None, row.fallback.values()):
            links.update(fallback.valves)
    return links


def _parts_fit(design: Design) -> bool:
    """Whether the design's positions, times and parallel lists are safe to use."""
    for source in design.sources:
        if not (0 <= source.tightest_start <= MAX_DURATION and 0 < source.tightest_scale <= MAX_DEMAND_SCALE):
            return False
        if not all(0 <= segment < len(design.segments) for segment in source.segments):
            return False
    cordons = {source.id: set(source.segments) for source in design.sources}
    for row in design.playbook:
        if not all(source in cordons and cordons[source].issuperset(part) for source, part in row.touched.items()):
            return False
    for observation in design.observations:
        if not 0 < len(observation.nodes) == len(observation.arrival) == len(observation.seen):
            return False
    if not design.replay:
        return True
    leaks = [result.leak for result in design.replay.results if result.leak]
    return all(len(leak.nodes) == len(leak.times) for leak in leaks)


def problem_hash(design: Design) -> str:
    """A hash of the settings that decide which events a replay runs and what it calls a leak."""
    problem = design.settings
    content: list[object] = [
        problem.vulnerable,
        problem.protect,
        problem.weights,
        problem.redundancy,
        has_budget(problem),
    ]
    if problem.critical is not None:  # only then, so that replays of earlier releases still match
        content.append(problem.critical)
    if problem.confirm > 1 or problem.valve_redundancy > 1:  # likewise
        content += [problem.confirm, problem.valve_redundancy]
    return hashlib.sha256(ascii(tuple(content)).encode()).hexdigest()


def is_replay_of(replay: Replay, design: Design, network_hash: str) -> bool:
    """Whether a replay was run for this design's problem and devices, on the network with this hash."""
    return (
        replay.network_hash == network_hash
        and replay.problem_hash == problem_hash(design)
        and replay.sensors == design.sensors
        and replay.valves == design.valves
    )


def is_unedited(study: Study, design: Design) -> bool:
    """Whether the devices still agree with the cost and the playbook that were saved with them."""
    return (
        math.isclose(known(design.cost), study.cost(devices_of(study.network, design)))
        and bool(design.sources)
        and set(design.sensors) == {alarm.sensor for alarm in design.playbook}
        and set(design.valves).issuperset(valve for alarm in design.playbook for valve in alarm.valves)
    )
