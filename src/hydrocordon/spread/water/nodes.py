"""What a node does with the water that enters it, and when it must next be looked at.

`limit` and `dosing` are those of the Injection. With a limit of 0, water is only dirty or clean.
"""

import math

from hydrocordon.spread.compiled import fused
from hydrocordon.spread.parcels import NONE
from hydrocordon.spread.stores import PASSES, SWALLOWS
from hydrocordon.spread.water.pipes import strength_at
from hydrocordon.spread.water.pipework import Pipework, next_turn
from hydrocordon.spread.water.plume import Plume
from hydrocordon.spread.water.tanks import WEAKEST, is_plug_flow, mixed_outflow, plug_flow_outflow

EXACT_EDGES = 200  # with a limit, past so many edges in one event close ones are joined and weak ones dropped
_DROPPING = 5e-4  # of the limit: what counts as too weak rises by this for each further edge,
_MOST_DROPPED = 0.5  # up to this
# The levels to which a strength's leading digits are rounded down. A low limit has many more edges, and room to round.
_FINE_LEVELS = 128.0
_COARSE_LEVELS = 16.0
_LOW_LIMIT = 0.01
_FLOW_ROUNDING = 1e-5  # is added to a strength, or the flows' rounding would cost a level at each node


@fused
def wake_in(plume: Plume, node: int, step: int) -> None:
    """Have the node looked at as this step begins."""
    state = plume.node[node]
    progress = plume.progress[0]
    if not state.listed:
        state.listed = True
        plume.nodes[progress.nodes] = node
        progress.nodes += 1
    state.wakes = step
    state.next_waking = plume.waking[step]
    plume.waking[step] = node


@fused
def keep_awake(pipework: Pipework, plume: Plume, limit: float, node: int) -> None:
    """See that the node is looked at in the next step in which its flows can change what leaves it.

    Dirty or clean changes only where a flow turns. A strength, or a tank in plug flow, changes with every step.
    """
    if plume.node[node].wakes == NONE:
        step = plume.progress[0].step
        every_step = limit > 0 or is_plug_flow(pipework.stores.kind[node])
        wakes = step + 1 if every_step else next_turn(pipework, node, step)
        wake_in(plume, node, wakes)


@fused
def mix(pipework: Pipework, plume: Plume, limit: float, dosing: float, node: int) -> float:
    """The strength of what leaves the node now: its inflows mixed, passed through any tank, and dosed at the source."""
    incidence = pipework.incidence
    state = plume.node[node]
    progress = plume.progress[0]
    inflow = 0.0
    outflow = 0.0
    mass = 0.0
    for at in range(incidence.first[node], incidence.first[node + 1]):
        link = incidence.link[at]
        side = incidence.side[at]
        inward = pipework.flow[link, progress.step] * (2.0 * side - 1)
        if inward > 0:
            inflow += inward
            mass += inward * strength_at(plume, link, side)
        else:
            outflow -= inward
    state.entered = mass > 0
    entering = 0.0
    if mass:
        # Without a limit a trace stays a trace, however much clean water joins it.
        entering = mass / inflow if limit else 1.0

    kind = pipework.stores.kind[node]
    if kind == PASSES:
        if pipework.plain[node] and node != progress.source:
            return entering if inflow else state.strength
        outflow = max(inflow, outflow)  # what leaves beyond the inflow is clean water that enters here
        strength = mass / outflow if mass else 0.0
    elif kind == SWALLOWS:
        strength = 0.0
    elif is_plug_flow(kind) and not progress.stays_dirty:
        strength = plug_flow_outflow(pipework, plume, node, inflow, outflow, entering)
    elif limit:
        strength = mixed_outflow(pipework, plume, node, inflow, entering)
    else:  # a tank that mixes never loses a trace
        strength = entering + plume.tank[pipework.stores.tank[node]].dirty

    if node == progress.source and progress.now < progress.injected_until and outflow:
        if not limit:
            return 1.0
        if not dosing:
            return 1 / limit
        return strength + dosing / outflow / limit
    return strength


@fused
def rounded_down(plume: Plume, limit: float, strength: float) -> float:
    """A strength rounded down to one of a few levels, or to 0 if it is weak, so that small changes make no edge."""
    further_edges = max(plume.progress[0].edges - EXACT_EDGES, 0)
    if strength < min(WEAKEST + further_edges * _DROPPING, _MOST_DROPPED):
        return 0.0
    levels = _FINE_LEVELS if limit >= _LOW_LIMIT else _COARSE_LEVELS
    digits, exponent = math.frexp(strength * (1 + _FLOW_ROUNDING))
    return math.ldexp(math.floor(digits * levels) / levels, exponent)
