"""Laying given devices or a saved design on a network. A design may have been edited, or made for another."""

import hashlib
import math

from hydrocordon.basics.errors import InputError, raise_faults
from hydrocordon.basics.limits import MAX_DURATION
from hydrocordon.basics.phrases import listing
from hydrocordon.model.design import Design, known, repeated_consumers
from hydrocordon.model.network import Network
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import Ids, has_budget
from hydrocordon.model.replay import Replay
from hydrocordon.model.select import literal, select_links, select_nodes
from hydrocordon.model.study import Study, make_study


def find_devices(network: Network, sensors: Ids, valves: Ids) -> Devices:
    faults: list[str] = []
    devices = Devices(
        select_nodes(network, sensors, "--sensors", faults), select_links(network, valves, "--valves", faults)
    )
    raise_faults(faults)
    return devices


def devices_of(network: Network, design: Design) -> Devices:
    return find_devices(network, literal(design.sensors), literal(design.valves))


def study_for(network: Network, design: Design, allow_other_network: bool = False) -> Study:
    if design.network_hash != network.digest and not allow_other_network:
        raise InputError(
            f"The design was made for another network than {network.name}, or for an earlier state of it "
            f"({design.network_name}). Design again, or pass --allow-other-network to verify if this is meant."
        )
    nodes = {*design.sensors, *design.unavoidable, *design.exposed, *design.dirty_side}
    nodes.update(*design.segments, *((source.id, *source.sensors) for source in design.sources))
    repeats = repeated_consumers(design.playbook)
    nodes.update(*((alarm.sensor, *alarm.sources, *alarm.warn, *alarm.expected) for alarm in design.playbook))
    nodes.update(*(alarm.inside + alarm.cut_off for alarm in design.playbook if alarm.sensor not in repeats))
    nodes.update(*((seen.source, *seen.nodes) for seen in design.observations))
    nodes.update(*((lost.consumer, lost.source) for lost in design.exposures))
    links = set(design.valves).union(*(alarm.valves for alarm in design.playbook))
    faults = [
        f"The design names {kind} that {network.name} does not have: {listing(sorted(missing))}. Design again."
        for kind, missing in (
            ("nodes", nodes - network.node_index.keys()),
            ("links", links - network.link_index.keys()),
        )
        if missing
    ]
    if not _is_whole(design):
        faults.append("The design is damaged: its parts do not fit together. Restore it, or design again.")
    raise_faults(faults)
    study = make_study(network, design.settings)
    if design.sources and (absent := set(network.node_names(study.sources)) - {source.id for source in design.sources}):
        raise InputError(
            f"The design knows nothing of the sources {listing(sorted(absent))}. Design again, or verify its "
            "devices with --sensors and --valves."
        )
    return study


def problem_hash(design: Design) -> str:
    """Of what decides which events a replay runs and what it calls a leak."""
    problem = design.settings
    content = (problem.vulnerable, problem.protect, problem.weights, problem.redundancy, has_budget(problem))
    if problem.critical is not None:  # only then, so that replays of earlier releases still match
        return hashlib.sha256(ascii((*content, problem.critical)).encode()).hexdigest()
    return hashlib.sha256(ascii(content).encode()).hexdigest()


def is_replay_of(replay: Replay, design: Design, network_hash: str) -> bool:
    theirs = (replay.network_hash, replay.problem_hash, replay.sensors, replay.valves)
    return theirs == (network_hash, problem_hash(design), design.sensors, design.valves)


def is_unedited(study: Study, design: Design) -> bool:
    """Whether the devices still agree with the cost and the playbook that were saved with them."""
    return (
        math.isclose(known(design.cost), study.cost(devices_of(study.network, design)))
        and bool(design.sources)
        and set(design.sensors) == {alarm.sensor for alarm in design.playbook}
        and set(design.valves).issuperset(valve for alarm in design.playbook for valve in alarm.valves)
    )


def edited_rows(network: Network, design: Design) -> list[str]:
    """The sensors whose rows do not shut the rims of their sources' cordons."""
    if design.dirty_side:  # the paper has one response
        return [row.sensor for row in design.playbook if row.valves != design.valves]
    segment = {node: at for at, nodes in enumerate(design.segments) for node in nodes}
    links = {valve: network.link_index[valve] for valve in design.valves}
    sides = {
        valve: [segment.get(network.node_ids[ends[link]]) for ends in (network.start, network.end)]
        for valve, link in links.items()
        if not network.closed[link]
    }
    cordons = {source.id: source.segments for source in design.sources}
    rims = {
        cordon: {valve for valve, (a, b) in sides.items() if (a in cordon) != (b in cordon)}
        for cordon in set(cordons.values())
    }
    return [
        row.sensor
        for row in design.playbook
        if set(row.valves) != set().union(*(rims[cordons[source]] for source in row.sources if source in cordons))
    ]


def _is_whole(design: Design) -> bool:
    sources = all(
        0 <= source.tightest_start <= MAX_DURATION
        and 0 < source.tightest_scale <= 100
        and all(0 <= segment < len(design.segments) for segment in source.segments)
        for source in design.sources
    )
    seen = all(0 < len(event.nodes) == len(event.arrival) == len(event.seen) for event in design.observations)
    leaks = [result.leak for result in design.replay.results if result.leak] if design.replay else []
    return sources and seen and all(len(leak.nodes) == len(leak.times) for leak in leaks)
