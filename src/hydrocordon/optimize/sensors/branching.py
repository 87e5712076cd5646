"""Branch and bound on the bound of lagrangian.py, compiled.

With few sensors the relaxation can be a third too low, and a small table then needs thousands of cheap nodes. HiGHS
took a hundred times as long for those.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.sensors.table import HarmTable, add_gains, write_harms, write_shortfall
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inner, kernel, whole

_STEPS = 8  # of the levels, at each node. Few will do, as a node begins with the levels of its parent
_STEP_LENGTH = 1.5  # as a share of the step that would reach the aim if the bound were linear
_DEEPEST = 40  # sensors; a search that would place more gives up
_LEAST_PRICE = 1e-15  # so that sites which cost nothing can be ranked by gain for money too
_ROUNDING = 1e-12  # of a limit, so that no affordable design is lost
_FLAT = 1e-300  # a subgradient whose squared norm is no more than this gives no direction
_NO_SITE = -1


@by_reference
class _SearchState(NamedTuple):
    """All the memory of a search. The depth of a node is the number of sensors that it has placed."""

    # The problem.
    sites: Ints
    uses: Floats  # [limit, site], as shares of each limit
    price: Floats  # their mean, of which no affordable design has more than 1
    # The path from the root to the present node.
    free: Mask  # [depth, site]: neither placed nor ruled out
    level: Floats  # [depth, event]
    room: Floats  # [depth, limit]: the share that is not spent
    placed: Ints  # [depth]: the site that leads to the next depth
    # The present node.
    sensors: Mask
    harms: Floats  # by event
    shortfall: Floats  # by event
    gains: Floats  # by site
    bought: Floats  # by site
    # The answer.
    best: Mask


def branch_and_bound(
    table: HarmTable, sites: Mask, uses: Floats, aim: float, tolerance: float, most_nodes: int
) -> tuple[Mask, bool]:
    """The best design with a mean harm below `aim`, or no sensor at all; and whether the search was complete.

    `uses[limit, site]` is a share of each limit. A branch is dropped unless it may gain a share of `tolerance`.
    """
    events = len(table.whole)
    state = _SearchState(
        sites=np.flatnonzero(sites),
        uses=np.ascontiguousarray(uses),
        price=uses.mean(axis=0) + _LEAST_PRICE,
        free=np.tile(sites, (_DEEPEST, 1)),
        level=np.tile(table.whole, (_DEEPEST, 1)),
        room=np.ones((_DEEPEST, len(uses))),
        placed=np.zeros(_DEEPEST, np.int64),
        sensors=np.zeros(len(sites), bool),
        harms=np.zeros(events),
        shortfall=np.zeros(events),
        gains=np.zeros(len(sites)),
        bought=np.zeros(len(sites)),
        best=np.zeros(len(sites), bool),
    )
    is_complete = _explore(table, state, float(aim), 1 - tolerance, most_nodes)
    return state.best, is_complete


@inner
def _buy_fractions(state: _SearchState, free: Mask, money: float) -> tuple[float, float, int]:
    """The fractional knapsack: buy the free sites with most gain for their price, until the money is spent.

    Returns its gain, the worth of money at its margin, and the worthiest site.
    """
    gain = 0.0
    worthiest = _NO_SITE
    for site in state.sites:
        state.bought[site] = 0.0
    while True:
        worth = 0.0
        chosen = _NO_SITE
        for site in state.sites:
            if free[site] and not state.bought[site] and state.gains[site] > worth * state.price[site]:
                worth = state.gains[site] / state.price[site]
                chosen = site
        if chosen == _NO_SITE:
            return gain, 0.0, worthiest
        if worthiest == _NO_SITE:
            worthiest = chosen
        state.bought[chosen] = min(money / state.price[chosen], 1.0)
        gain += state.bought[chosen] * state.gains[chosen]
        money -= state.price[chosen]
        if money <= 0:
            return gain, worth, worthiest


@inner
def _site_to_branch_on(table: HarmTable, state: _SearchState, depth: int, aim: float) -> int:
    """Bound the present node by a few subgradient steps, and rule out the sites that cannot help below it.

    Returns the site to try next, or _NO_SITE if nothing below this node can be better than `aim`.
    """
    free = state.free[depth]
    level = state.level[depth]
    money = _ROUNDING
    for limit in range(len(state.uses)):
        money += state.room[depth, limit] / len(state.uses)
        for site in state.sites:
            fits = state.uses[limit, site] <= state.room[depth, limit] + _ROUNDING
            free[site] &= fits

    worthiest = _NO_SITE
    for _ in range(_STEPS):
        # The bound at these levels.
        bound = 0.0
        for event in range(len(level)):
            level[event] = min(level[event], state.harms[event])
            bound += table.weight[event] * level[event]
        for site in state.sites:
            state.gains[site] = 0.0
        add_gains(table, level, state.gains)
        gain, marginal_worth, worthiest = _buy_fractions(state, free, money)
        bound -= gain
        if bound >= aim:
            return _NO_SITE

        for site in state.sites:
            bound_with_site = bound + marginal_worth * state.price[site] - state.gains[site]
            may_help = bound_with_site < aim or site == worthiest
            free[site] &= may_help

        # A step along the subgradient.
        write_shortfall(table, level, state.bought, state.shortfall)
        squared_norm = _FLAT
        for event in range(len(level)):
            slope = state.shortfall[event]
            if slope >= 0 and level[event] >= state.harms[event]:  # a level cannot rise above the event's harm
                slope = 0.0
            state.shortfall[event] = slope
            squared_norm += table.weight[event] * slope * slope
        if squared_norm > _FLAT:
            length = _STEP_LENGTH * (aim - bound) / squared_norm
            for event in range(len(level)):
                level[event] = max(level[event] + length * state.shortfall[event], 0.0)

    if worthiest == _NO_SITE:  # at these levels no site gains anything, which proves nothing
        for site in state.sites:
            if free[site]:
                return site
    return worthiest


@kernel
def _explore(table: HarmTable, state: _SearchState, aim: float, aim_share: float, most_nodes: int) -> bool:
    """Search depth first: with a site, and then without it. Returns whether the search was complete.

    A branch is followed only if it may go below `aim_share` of the best mean harm so far.
    """
    depth = whole(0)
    for _ in range(most_nodes):
        write_harms(table, state.sensors, state.harms)
        value = 0.0
        for event in range(len(state.harms)):
            value += table.weight[event] * state.harms[event]
        if value < aim:
            aim = value
            for site in state.sites:
                state.best[site] = state.sensors[site]

        chosen = _site_to_branch_on(table, state, depth, aim * aim_share)
        if chosen == _NO_SITE:
            if depth == 0:
                return True
            # Back to the parent, where the site that led here is no longer free.
            depth -= 1
            state.sensors[state.placed[depth]] = False
            continue
        if depth + 1 == _DEEPEST:
            return False

        state.placed[depth] = chosen
        state.sensors[chosen] = True
        state.free[depth, chosen] = False
        for site in state.sites:
            state.free[depth + 1, site] = state.free[depth, site]
        for event in range(len(state.harms)):
            state.level[depth + 1, event] = state.level[depth, event]
        for limit in range(len(state.uses)):
            state.room[depth + 1, limit] = state.room[depth, limit] - state.uses[limit, chosen]
        depth += 1
    return False
