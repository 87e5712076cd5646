"""What looks wrong in a model, or would surprise someone who trusts a design made from it."""

from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.phrases import clock, count, listing
from hydrocordon.checks.paths import supply_arcs
from hydrocordon.model.inspection import Finding
from hydrocordon.model.network import JUNCTION, PIPE, Flows, Network

# A pipe beyond these sizes, in metres, is taken for a placeholder.
_WIDEST = 2.5  # 99 inches, a common stand-in, is just over this
_NARROWEST = 0.01
_LONGEST = 100_000
# A length that more than this share of the pipes have is taken for an editor's default, unless the pipes are too few.
_MOST_OF_ONE_LENGTH = 0.6
_FEWEST_PIPES = 5
_TIMES_LISTED = 4  # of the hydraulic steps that had trouble


def check_up(network: Network, flows: Flows, sources: Mask, consumers: Mask) -> Iterator[Finding]:
    """Look over a model and its flows for anything that would make a design less sure than it seems."""
    drains = mask_of(np.append(network.start[flows.forward], network.end[flows.backward]), network.nodes)
    yield from _finding(
        "idle_sources",
        network.node_names(sources & ~drains),
        "Entry points that never flow",
        "In this model nothing leaves them, so their sealed areas may be too small for a day when they do.",
    )
    if network.model is None:
        return
    inflows = mask_of(list(flows.inflows), network.nodes) | (network.demand < 0)
    yield from _finding(
        "no_supply",
        network.node_names((network.demand > 0) & ~_supplied(network, inflows)),
        "Consumers with no supply, behind closed or one-way links",
        "EPANET forces their demand through, so flows near them are wrong. Check those links.",
    )
    yield from _finding(
        "negative_pressure",
        network.node_names(mask_of(list(flows.low_pressure), network.nodes)),
        "Junctions that draw water at negative pressure",
        "The network cannot deliver those flows, so travel times are doubtful. Check the model.",
    )
    yield from _troubled_steps("unbalanced", flows.unbalanced, "stayed unbalanced after extra trials")
    yield from _troubled_steps("unstable", flows.unstable, "balanced only with link statuses frozen")
    yield from _finding(
        "inflows",
        network.node_names(inflows & ~sources),
        "Inflow junctions that are not among the entry points",
        "Water enters there. To guard them too, add the word inflows, or their ids, to --vulnerable.",
    )
    yield from _finding(
        "unprotected",
        network.node_names(mask_of(list(network.hidden_draws), network.nodes) & ~consumers),
        "Junctions that draw water but are not protected",
        "Their base demand is not above 0, and they draw through an emitter, leakage, a negative pattern or one of "
        "several demands. If people drink there, give them a weight in --weights, or list every consumer in --protect.",
    )
    yield from _finding(
        "volume_curves",
        network.node_names(mask_of(list(network.falling_tanks), network.nodes)),
        "Tanks whose volume curve falls or stays flat with depth",
        "Their levels, and so the flows, are wrong. Give each curve as depth, then the whole volume below it.",
    )
    yield from _finding(
        "placeholders",
        network.link_names(_placeholders(network)),
        "Pipes whose size looks like a placeholder",
        "Travel time comes from length and diameter, so check that they are real.",
    )
    yield from _finding(
        "reversing",
        network.link_names(flows.forward & flows.backward),
        "Links whose flow reverses",
        "The timed design follows them; the paper's cases do not.",
    )


def _finding(kind: str, ids: tuple[str, ...], what: str, advice: str) -> Iterator[Finding]:
    """The finding about these nodes or links, if there are any."""
    if ids:
        yield Finding(kind, f"{what} ({len(ids):,}): {listing(ids)}. {advice}", ids)


def _troubled_steps(kind: str, times: tuple[float, ...], what: str) -> Iterator[Finding]:
    """The finding about the hydraulic steps at these times, if there are any."""
    if times:
        steps = f"{count(len(times), 'hydraulic step')} {what}, at {listing(map(clock, times), _TIMES_LISTED)}"
        yield Finding(kind, f"{steps}. Flows then are doubtful. Check the controls, or raise Trials.", ())


def _supplied(network: Network, inflows: Mask) -> Mask:
    """The nodes that have a path from a reservoir, a tank or an inflow."""
    arcs = supply_arcs(network)
    return reachable((network.node_kind != JUNCTION) | inflows, arcs.tail, arcs.head)


def _placeholders(network: Network) -> Mask:
    pipes = network.link_kind == PIPE
    odd = (network.diameter > _WIDEST) | (network.diameter < _NARROWEST) | (network.length > _LONGEST)
    if pipes.sum() >= _FEWEST_PIPES:
        lengths, counts = np.unique(network.length[pipes], return_counts=True)
        if counts.max() > _MOST_OF_ONE_LENGTH * pipes.sum():
            odd |= network.length == lengths[counts.argmax()]
    return pipes & odd
