"""What looks wrong in a model, or would surprise someone who trusts a design made from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.phrases import clock, count, listing
from hydrocordon.model.network import JUNCTION, PIPE, Flows, Network

_WIDEST, _NARROWEST = 2.5, 0.01  # metres; 99 inches, a common stand-in, is just over the first


@dataclass(frozen=True)
class Finding:
    kind: str
    message: str
    ids: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """The result of `inspect`."""

    network_name: str
    network_hash: str
    title: str
    nodes: int
    links: int
    junctions: int
    reservoirs: int
    tanks: int
    pipes: int
    pumps: int
    valves: int
    consumers: int
    sources: tuple[str, ...]
    tags: tuple[str, ...]
    flow_units: str | None
    consumed_m3: float | None  # in the first 24 h, emitters and leakage included
    hydraulic_steps: int
    notices: tuple[str, ...]
    findings: tuple[Finding, ...]


def check_up(network: Network, flows: Flows, sources: Mask, consumers: Mask) -> Iterator[Finding]:
    def of_nodes(kind: str, which: Mask, what: str, advice: str) -> Iterator[Finding]:
        if names := network.node_names(which):
            yield Finding(kind, f"{what} ({len(names):,}): {listing(names)}. {advice}", names)

    def of_links(kind: str, which: Mask, what: str, advice: str) -> Iterator[Finding]:
        if names := network.link_names(which):
            yield Finding(kind, f"{what} ({len(names):,}): {listing(names)}. {advice}", names)

    drains = mask_of(np.append(network.start[flows.forward], network.end[flows.backward]), network.nodes)
    yield from of_nodes(
        "idle_sources",
        sources & ~drains,
        "Sources that never flow",
        "In this model nothing leaves them, so their cordons may be too small for a day when they do.",
    )
    if network.model is None:
        return
    inflows = mask_of(list(flows.inflows), network.nodes) | (network.demand < 0)
    yield from of_nodes(
        "no_supply",
        (network.demand > 0) & ~_supplied(network, inflows),
        "Consumers with no supply, behind closed or one-way links",
        "EPANET forces their demand through, so flows near them are wrong. Check those links.",
    )
    yield from of_nodes(
        "negative_pressure",
        mask_of(list(flows.low_pressure), network.nodes),
        "Junctions that draw water at negative pressure",
        "The network cannot deliver those flows, so travel times are doubtful. Check the model.",
    )
    for kind, times, what in (
        ("unbalanced", flows.unbalanced, "stayed unbalanced after extra trials"),
        ("unstable", flows.unstable, "balanced only with link statuses frozen"),
    ):
        if times:
            steps = f"{count(len(times), 'hydraulic step')} {what}, at {listing(map(clock, times), 4)}"
            yield Finding(kind, f"{steps}. Flows then are doubtful. Check the controls, or raise Trials.", ())
    yield from of_nodes(
        "inflows",
        inflows & ~sources,
        "Inflow junctions that are not among the sources",
        "Water enters there. To guard them too, add the word inflows, or their ids, to --vulnerable.",
    )
    yield from of_nodes(
        "unprotected",
        mask_of(list(network.hidden_draws), network.nodes) & ~consumers,
        "Junctions that draw water but are not protected",
        "Their base demand is not above 0, and they draw through an emitter, leakage, a negative pattern or one of "
        "several demands. If people drink there, give them a weight in --weights, or list every consumer in --protect.",
    )
    yield from of_nodes(
        "volume_curves",
        mask_of(list(network.falling_tanks), network.nodes),
        "Tanks whose volume curve falls or stays flat with depth",
        "Their levels, and so the flows, are wrong. Give each curve as depth, then the whole volume below it.",
    )
    yield from of_links(
        "placeholders",
        _placeholders(network),
        "Pipes whose size looks like a placeholder",
        "Travel time comes from length and diameter, so check that they are real.",
    )
    yield from of_links(
        "reversing",
        flows.forward & flows.backward,
        "Links whose flow reverses",
        "The timed design follows them; the paper's cases do not.",
    )


def _supplied(network: Network, inflows: Mask) -> Mask:
    forward = ~network.closed
    backward = forward & ~network.one_way
    tail = np.append(network.start[forward], network.end[backward])
    head = np.append(network.end[forward], network.start[backward])
    return reachable((network.node_kind != JUNCTION) | inflows, tail, head)


def _placeholders(network: Network) -> Mask:
    pipes = network.link_kind == PIPE
    odd = (network.diameter > _WIDEST) | (network.diameter < _NARROWEST) | (network.length > 100_000)
    if pipes.sum() >= 5:
        # An editor's default length, left on most pipes.
        lengths, counts = np.unique(network.length[pipes], return_counts=True)
        if counts.max() > 0.6 * pipes.sum():
            odd |= network.length == lengths[counts.argmax()]
    return pipes & odd
