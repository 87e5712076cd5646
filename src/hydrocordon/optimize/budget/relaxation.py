"""The exact program's linear relaxation, solved by multiplicative steps and without a solver.

Each pass over the sources gives a plane that lies under the risk of every design. So does any average of such planes,
and its lowest point within the budget is a bound. The fractional design shows the search where to look.
Arrays by site hold the sensor sites and then the valve sites.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.model.prices import Devices, Prices
from hydrocordon.model.question import TIE, Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.estimate import make_graph
from hydrocordon.optimize.budget.races import SLOTS, make_race_slots, refill
from hydrocordon.optimize.budget.tangents import add_tangents, make_path_tree
from hydrocordon.optimize.formulation import RISK_PROVED
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.knapsack import Knapsack, Plane
from hydrocordon.spread.events import Events

# New events.
_FIRST_EVENTS = 3  # of each source, before the first pass
_REFILL_PASSES = 3  # the fewest between one source's new events
_EDGES_PER_NODE = 0.1  # followed for new events in a pass, which then take under half of its time
_LEAST_EDGES = 20_000
_OVERHEAD_EDGES = 10  # what following any event costs, counted in edges
_LEAST_CLAIM = 0.02  # of the mean saving, so that a source that is not saved yet gets new events too
_GOLDEN_STEP = 0.6180339887  # steps of the golden ratio cover the window evenly, however many are taken
_SOURCE_STEP = 0.7548776662  # another such ratio, so that sources start at different times

# Steps.
_BATCH = 60  # sources between two steps
_MOST_BATCHES = 16  # steps in a pass
_FIRST_STEP = 0.5
_STEP_PASSES = 20  # after many times this, steps shrink as the square root of the passes
_SMALLEST = 1e-3  # of a site's first fraction, so that it can grow again
_PRICE_RESPONSE = 0.2  # of a limit's price to overspending
_MOST_PRICE_CHANGE = 0.3  # of its logarithm, in one step
_LEAST_PRICE = 1e-6  # of all that is paid, so that a limit's price can grow again
_WORST_RESPONSE = 4  # of a source's share to its risk, in steps

# Averages. In one with a recency of r, pass n enters with a weight of r / n.
_PLANE_RECENCIES = (3, 6)  # early planes are poor, so the averages forget them, one sooner than the other
_FRACTION_RECENCY = 8
_BOUND_PASSES = 4  # between two solves for the planes' lowest points

_LEAST_PASSES = 300
_GAIN = 0.003  # of the bound, in the last third of the passes; less does not count as rising
_LEAST_ROUNDED = 0.1  # a smaller fraction is never rounded up to a device


class Relaxed(NamedTuple):
    """The relaxation so far."""

    bound: float
    fractions: Floats  # by site
    reduced_cost: Floats  # by site: a design that buys it has at least this much more risk than the bound

    def rounded(self, study: Study[Budget]) -> Devices:
        """A design near the fractional one, for the search to start from. It may be over the budget."""
        sensors, valves = np.split(self.fractions, [study.network.nodes])
        return Devices(_largest(sensors, study.sensors), _largest(valves, study.valves))

    def narrowed(self, study: Study[Budget], risk: float) -> Study[Budget]:
        """The study without the sites that no design of this risk or less can have."""
        possible = self.bound + self.reduced_cost <= risk + 2 * RISK_PROVED
        sensors, valves = np.split(possible, [study.network.nodes])
        return replace(study, sensors=_within(study.sensors, sensors), valves=_within(study.valves, valves))


def _largest(fractions: Floats, sites: Prices) -> Mask:
    """As many of the largest fractions as they add up to."""
    number = min(round(fractions.sum()), (fractions > _LEAST_ROUNDED).sum())
    largest = np.argsort(-fractions, kind="stable")[:number]
    return (mask_of(largest, len(fractions)) & sites.permitted) | sites.fixed


def _within(sites: Prices, possible: Mask) -> Prices:
    return replace(sites, permitted=(sites.permitted & possible) | sites.fixed)


class _FractionalDesign:
    """Fractions of the optional sites, and a price for each of the budget's limits."""

    def __init__(self, knapsack: Knapsack, open_risk: float) -> None:
        """It starts with the budget spread evenly, and with prices at which the budget is worth the `open_risk`."""
        self._knapsack = knapsack
        limits = knapsack.limits
        self._free = ~knapsack.uses.any(axis=0)
        even = (limits / knapsack.uses.sum(axis=1)).min(initial=1.0)
        self.fractions = np.where(self._free, 1.0, even)
        self._smallest = _SMALLEST * self.fractions
        self._prices = np.full(len(limits), open_risk + 1e-12) / limits / len(limits)

    def improve(self, gain: Floats, step: float) -> None:
        """Buy more of the optional sites whose gain is above their price, and less of the others."""
        uses = self._knapsack.uses
        limits = self._knapsack.limits
        paid = self._prices @ uses + 1e-300
        growth = np.exp(np.minimum(step * (gain / paid - 1), 1.0))
        fractions = np.where(self._free, 1.0, (self.fractions * growth).clip(self._smallest, 1))

        # Scale back to about the limits, and raise the prices of those that were exceeded.
        excess = np.log(uses @ fractions / limits)
        scale = np.exp(-(self._prices * excess) @ uses / paid)
        self.fractions = (fractions * scale).clip(0, 1)
        change = (_PRICE_RESPONSE * excess / step).clip(-_MOST_PRICE_CHANGE, _MOST_PRICE_CHANGE)
        prices = self._prices * np.exp(change)
        self._prices = np.maximum(prices, _LEAST_PRICE * (prices @ limits) / limits)


class _Averages:
    """Running averages of the passes' planes and fractions, and the best bound that those planes have given."""

    def __init__(self, knapsack: Knapsack, fractions: Floats) -> None:
        self._knapsack = knapsack
        self._planes = [Plane(0.0, np.zeros(len(knapsack.optional))) for _ in _PLANE_RECENCIES]
        self._fractions = fractions.copy()
        self._bound = 0.0
        self._reduced_cost: Floats = np.zeros(len(fractions))

    def add(self, plane: Plane, fractions: Floats, done: int) -> None:
        """Take in a pass, which came after `done` others."""
        for at, recency in enumerate(_PLANE_RECENCIES):
            weight = min(recency / (done + 1), 1.0)
            old = self._planes[at]
            height = old.height + weight * (plane.height - old.height)
            slope = old.slope + weight * (plane.slope - old.slope)
            self._planes[at] = Plane(height, slope)
            if done % _BOUND_PASSES == 0:
                bound, reduced_cost = self._knapsack.lowest(self._planes[at])
                if bound > self._bound:
                    self._bound = bound
                    self._reduced_cost = reduced_cost
        self._fractions += (fractions - self._fractions) * min(_FRACTION_RECENCY / (done + 1), 1.0)

    def relaxed(self) -> Relaxed:
        """The present state, for all sites."""
        knapsack = self._knapsack
        reduced_cost = np.zeros(len(knapsack.optional))
        reduced_cost[knapsack.optional] = self._reduced_cost
        return Relaxed(self._bound, _on_all_sites(knapsack, self._fractions), reduced_cost)


def _on_all_sites(knapsack: Knapsack, fractions: Floats) -> Floats:
    """The fractions of the optional sites, with 1 at the fixed sites and 0 at the rest."""
    point = knapsack.fixed.astype(float)
    point[knapsack.optional] = fractions
    return point


class Relaxation:
    """Bounds the risk for any number of budgets on the same events, one at a time."""

    def __init__(self, events: Events, seed: int) -> None:
        study = events.study
        self._events = events
        self._rng = np.random.default_rng(seed)
        self._races = make_race_slots(events)
        self._graph = make_graph(study.network, study.weight, heaviest=np.inf)
        self._tree = make_path_tree(self._graph, self._races)
        self._refills = 0
        self._suggested: list[deque[int]] = [deque() for _ in study.sources]

    def suggest(self, source: int, events: Ints) -> None:
        """Queue events that a design failed on, which evenly spread starts would seldom meet. Any thread may call."""
        at = int(np.searchsorted(self._events.study.sources, source))
        modelled = events[events < self._events.modelled]
        self._suggested[at].extend(modelled[: SLOTS // 2].tolist())

    def bound_of(self, study: Study[Budget], devices: Devices) -> float:
        """The least risk that these devices can have, from a few events of every source."""
        point = np.append(devices.sensors / study.sensors_needed, devices.valves).astype(float)
        risk = np.zeros(len(study.sources))
        self._tangent(np.arange(len(risk)), study.likelihood.copy(), point, risk)
        return study.risk(risk)

    def descend(self, study: Study[Budget]) -> Iterator[Relaxed]:
        """The state after each pass over the sources, until the bound has stopped rising."""
        knapsack = Knapsack(study)
        sources = len(study.sources)
        while self._refills < _FIRST_EVENTS:
            self._refill(np.arange(sources))
        # A node is safe once K sensors guard it, so each counts for 1 / K.
        strength = np.ones(len(knapsack.optional))
        strength[: study.network.nodes] = 1 / study.sensors_needed
        share = study.likelihood.copy()
        risk = np.zeros(sources)
        design = _FractionalDesign(knapsack, float(share @ self._races.reach))
        averages = _Averages(knapsack, design.fractions)
        batches = int(np.clip(sources // _BATCH, 1, _MOST_BATCHES))
        credit = self._rng.random(sources)
        bounds: list[float] = []
        for done in count():
            self._renew_events(credit, saved=share * (self._races.reach - risk))
            step = _FIRST_STEP / np.sqrt((1 + done / _STEP_PASSES) * batches)
            order = self._rng.permutation(sources)
            height = 0.0
            slope = np.zeros(len(strength))
            for batch in range(batches):
                point = _on_all_sites(knapsack, design.fractions) * strength
                tangent = self._tangent(np.sort(order[batch::batches]), share, point, risk)
                gain = tangent.slope * strength
                height += tangent.height
                slope += gain
                design.improve(batches * gain[knapsack.optional], step)
            averages.add(Plane(height, slope), design.fractions, done)
            if study.question.worst:
                share = _towards_worst(share, risk, step)

            relaxed = averages.relaxed()
            yield relaxed
            bounds.append(relaxed.bound)
            if done > _LEAST_PASSES and relaxed.bound <= (1 + _GAIN) * bounds[done * 2 // 3]:
                return

    def _tangent(self, sources: Ints, share: Floats, point: Floats, risk: Floats) -> Plane:
        """These sources' part of the plane at this point. Their risks there are written into `risk`."""
        slope = np.zeros(len(point))
        height = add_tangents(self._races, self._graph, self._tree, sources, share, point, slope, risk)
        return Plane(height, slope)

    def _renew_events(self, credit: Floats, saved: Floats) -> None:
        """Add a pass's worth to each source's credit, and give a new event to those that reach 1.

        New events can raise the bound only as far as the fractions save a source, so that is where they go.
        """
        edges = self._races.edges + _OVERHEAD_EDGES
        saved = saved.clip(0)
        rates = (saved + _LEAST_CLAIM * saved.mean() + 1e-300) / np.sqrt(edges)
        allowed = max(_EDGES_PER_NODE * self._races.room.sum(), _LEAST_EDGES)
        credit += np.minimum(rates * (allowed / (rates @ edges)), 1 / _REFILL_PASSES)
        with_suggestions = [at for at, waiting in enumerate(self._suggested) if waiting]
        credit[with_suggestions] += 1 / _REFILL_PASSES
        self._refill(np.flatnonzero(credit >= 1))
        credit %= 1

    def _next_events(self, sources: Ints) -> Ints:
        """A new event for each of these sources: a suggested one, or the next of an even spread."""
        events = self._events
        starts = events.study.timing.starts
        in_window = (self._refills * _GOLDEN_STEP + sources * _SOURCE_STEP) % 1
        loading = self._refills % len(events.pipework)
        fresh = loading * starts + (in_window * starts).astype(int)
        every_other = (self._refills + sources) % 2 == 1
        fresh = np.where(every_other, events.slivers(fresh), fresh)
        for place, at in enumerate(sources.tolist()):
            if self._suggested[at]:
                fresh[place] = self._suggested[at].popleft()
        return fresh

    def _refill(self, sources: Ints) -> None:
        """Follow a new event of each of these sources into one of its slots."""
        events = self._events
        timing = events.study.timing
        loadings, starts = np.divmod(self._next_events(sources), timing.starts)
        stop = events.stop()._replace(limit=float(timing.horizon))
        workspace = events.workspace()
        for loading, pipework in enumerate(events.pipework):
            in_loading = loadings == loading
            refill(
                races=self._races,
                pipework=pipework,
                plumes=workspace.scan.plumes,
                injection=events.injection,
                stop=stop,
                notice=events.study.question.notice + TIE,
                sources=sources[in_loading],
                starts=starts[in_loading] * float(timing.start_step),
                seen=workspace.seen,
            )
        self._refills += 1


def _towards_worst(share: Floats, risk: Floats, step: float) -> Floats:
    """Shares that lean further to the riskiest sources. The worst source is at least as bad as any weighted mean."""
    relative = risk / max(risk.max(), 1e-300)
    share = share * np.exp(_WORST_RESPONSE * step * (relative - 1)) + 1e-9 / len(share)
    return share / share.sum()


def until(clock: Clock, descent: Iterator[Relaxed]) -> Iterator[Relaxed]:
    """At least one pass, and more while there is time."""
    for relaxed in descent:
        yield relaxed
        if not clock.left():
            return
