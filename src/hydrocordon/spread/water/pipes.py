"""The edges in one link: feeding water in, and working out when the next edge comes out.

A link is looked at whenever it starts, stops or reverses. So between two looks its water moves one way.
"""

import numpy as np

from hydrocordon.spread.compiled import fused, whole
from hydrocordon.spread.parcels import NONE, add, drop
from hydrocordon.spread.water.pipework import Pipework
from hydrocordon.spread.water.plume import Plume, expect, use_row


@fused
def has_edge(plume: Plume, link: int) -> bool:
    """Whether the link holds waters of different strengths, which is more than one parcel."""
    return plume.parcels.ends[link, 0] != plume.parcels.ends[link, 1]


@fused
def strength_at(plume: Plume, row: int, side: int) -> float:
    """The strength of the water at one end of a row of parcels."""
    parcel = plume.parcels.ends[row, side]
    return 0.0 if parcel == NONE else plume.parcels.label[parcel]


@fused
def _move(pipework: Pipework, plume: Plume, link: int) -> None:
    """Bring the parcels of a link that has an edge up to now."""
    state = plume.link[link]
    progress = plume.progress[0]
    parcels = plume.parcels
    moved = 0.0
    time = state.moved_at
    for step in range(state.moved_step, progress.step):
        moved += pipework.flow[link, step] * (pipework.times[step + 1] - time)
        time = pipework.times[step + 1]
    moved += pipework.flow[link, progress.step] * (progress.now - time)
    at_start = parcels.ends[link, 0]
    at_end = parcels.ends[link, 1]
    parcels.volume[at_start] = max(parcels.volume[at_start] + moved, 0.0)
    parcels.volume[at_end] = max(parcels.volume[at_end] - moved, 0.0)
    state.moved_at = progress.now
    state.moved_step = progress.step


@fused
def _plan(pipework: Pipework, plume: Plume, link: int, outlet: int) -> None:
    """Find when the next edge comes out, unless the flow stops or reverses first."""
    state = plume.link[link]
    progress = plume.progress[0]
    ahead = plume.parcels.volume[plume.parcels.ends[link, outlet]]
    sign = 2.0 * outlet - 1
    time = progress.now
    state.planned = np.inf
    for step in range(progress.step, len(pipework.times) - 1):
        rate = sign * pipework.flow[link, step]
        if rate <= 0:
            state.planned = time
            return
        step_ends = pipework.times[step + 1]
        moved = rate * (step_ends - time)
        if moved > ahead:
            state.due = min(time + ahead / rate, step_ends)
            expect(plume, state.due, link)
            return
        if step_ends - progress.start > progress.until:
            return
        ahead -= moved
        time = step_ends


@fused
def _forget_plan(plume: Plume, link: int) -> None:
    """Void what the heap holds for this link: an entry counts only if its time is the link's `due`."""
    plume.link[link].due = np.inf
    plume.link[link].planned = -np.inf


@fused
def _drop_parcel(pipework: Pipework, plume: Plume, link: int, side: int) -> None:
    """Remove the parcel at one end. If a single one is left, it fills the link."""
    drop(plume.parcels, link, side)
    if not has_edge(plume, link):
        plume.parcels.volume[plume.parcels.ends[link, 0]] = pipework.volume[link]
        _forget_plan(plume, link)


@fused
def _join(plume: Plume, link: int, rate: float, strength: float, blur: float) -> bool:
    """Make a new edge one with the last, if that is within `blur` seconds. Says whether it did.

    A fall then comes early, or a rise late, so the water is never taken for stronger than it is.
    """
    parcels = plume.parcels
    inlet = whole(rate < 0)
    newest = parcels.ends[link, inlet]
    older = parcels.beside[newest, 1 - inlet]
    if older == NONE or parcels.volume[newest] >= abs(rate) * blur:
        return False
    if strength > parcels.label[newest]:
        is_dip = parcels.label[older] > parcels.label[newest]
        if is_dip or plume.progress[0].now - plume.link[link].edge_at >= blur:
            return False
        parcels.volume[older] += parcels.volume[newest]
        parcels.volume[newest] = 0.0
        if older == parcels.ends[link, 1 - inlet]:
            _forget_plan(plume, link)
    parcels.label[newest] = strength
    return True


@fused
def feed(pipework: Pipework, plume: Plume, link: int, rate: float, strength: float, blur: float) -> None:
    """From now on, water of this strength enters the link. `rate` is its flow."""
    state = plume.link[link]
    progress = plume.progress[0]
    parcels = plume.parcels
    inlet = whole(rate < 0)
    changes = strength_at(plume, link, inlet) != strength
    if not changes and (not has_edge(plume, link) or state.planned > progress.now):
        return
    if parcels.ends[link, 0] == NONE:  # the first contaminant in this link
        use_row(plume, link)
        add(parcels, link, inlet, pipework.volume[link], 0.0)
        _forget_plan(plume, link)
    if has_edge(plume, link):
        _move(pipework, plume, link)
        if changes and not parcels.volume[parcels.ends[link, inlet]]:
            _drop_parcel(pipework, plume, link, inlet)
    state.moved_at = progress.now
    state.moved_step = progress.step
    if strength_at(plume, link, inlet) != strength:
        joined = _join(plume, link, rate, strength, blur)
        if not joined:
            add(parcels, link, inlet, 0.0, strength)
            state.edge_at = progress.now
    if has_edge(plume, link) and state.planned <= progress.now:
        _plan(pipework, plume, link, 1 - inlet)


@fused
def let_out(pipework: Pipework, plume: Plume, link: int) -> int:
    """An edge leaves the link. Returns the node that it enters."""
    outlet = whole(pipework.flow[link, plume.progress[0].step] > 0)
    _move(pipework, plume, link)
    _forget_plan(plume, link)
    _drop_parcel(pipework, plume, link, outlet)
    if has_edge(plume, link):
        _plan(pipework, plume, link, outlet)
    return pipework.ends[link, outlet]
