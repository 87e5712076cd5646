"""The exact program's linear relaxation, solved by multiplicative steps and without a solver.

Each pass over the sources gives a plane that lies under the risk of every design. So does any average of such planes,
and its lowest point within the budget is a bound. The fractional design shows the search where to look.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import TIE, Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget import tangents
from hydrocordon.optimize.budget.estimate import make_graph
from hydrocordon.optimize.formulation import RISK_PROVED
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.knapsack import Knapsack, Plane
from hydrocordon.spread.events import Events

_SLOTS = 8  # events of each source
_MOST_ENTRIES = 30_000_000  # nodes in all slots together; an event that is cut short still gives a bound
_REFILL = 3  # the fewest passes between one source's new events
_EDGES_PER_NODE, _LEAST_EDGES = 0.1, 20_000  # followed for new events in a pass, which then take under half of its time
_SMALLEST = 1e-3  # of a site's fraction, in units of the mean, so that it can grow again
_BATCH, _MOST_BATCHES = 60, 16  # sources between two steps, and steps in a pass
_FIRST_STEP = 0.5
_LEAST_PASSES = 300
_GAIN = 0.003  # of the bound, in the last third of the passes


class Relaxation:
    """Serves any number of budgets on the same events, one at a time."""

    def __init__(self, events: Events, seed: int) -> None:
        study, network = events.study, events.study.network
        self._events, self._rng = events, np.random.default_rng(seed)
        sizes = np.array([events.reach_size(source) for source in study.sources.tolist()])
        most = min(int(sizes.max()), 65_535)
        while most > 1 and np.minimum(sizes, most).sum() * _SLOTS > _MOST_ENTRIES:
            most = most * 9 // 10
        room, sources = np.minimum(sizes, most), len(sizes)
        nodes = np.empty(room.sum() * _SLOTS, np.uint32)
        self._races = tangents.Races(
            source=study.sources.astype(np.int64),
            reach=np.array([events.reach_weight(source) for source in study.sources.tolist()]),
            first=(np.cumsum(room) - room) * _SLOTS,
            room=room,
            length=np.zeros((sources, _SLOTS), np.int64),
            merit=np.zeros((sources, _SLOTS)),
            edges=room.astype(float),
            radius=np.ones(sources),
            nodes=nodes,
            sites=np.empty_like(nodes) if study.dose else nodes,
            guards=np.empty(room.sum() * _SLOTS, np.uint16),
            warners=np.empty(room.sum() * _SLOTS * (study.question.notice < np.inf), np.uint16),
        )
        graph = make_graph(network, study.weight, np.inf)
        self._memory = self._races, graph, tangents.make_tree(network.nodes, len(graph.link), _SLOTS, most)
        self._filled = 0
        self._suggested: list[deque[int]] = [deque() for _ in range(sources)]

    def suggest(self, source: int, events: Ints) -> None:
        """Events that a design failed on, and that evenly spread starts would seldom meet. Any thread may call this."""
        at = int(np.searchsorted(self._events.study.sources, source))
        self._suggested[at].extend(events[events < self._events.modelled][: _SLOTS // 2].tolist())

    def _refill(self, which: Ints) -> None:
        events, timing = self._events, self._events.study.timing
        # Steps of the golden ratio cover the window evenly, however many are taken.
        starts = ((self._filled * 0.6180339887 + which * 0.7548776662) % 1 * timing.starts).astype(int)
        fresh = self._filled % len(events.pipework) * timing.starts + starts
        fresh = np.where((self._filled + which) % 2, events.slivers(fresh), fresh)
        for place, at in enumerate(which.tolist()):
            if self._suggested[at]:
                fresh[place] = self._suggested[at].popleft()
        loadings, starts = np.divmod(fresh, timing.starts)
        stop, workspace = events.stop()._replace(limit=float(timing.horizon)), events.workspace()
        notice = events.study.question.notice + TIE
        for loading, pipework in enumerate(events.pipework):
            water, mine = (pipework, workspace.scan.plumes, events.injection), loadings == loading
            times = starts[mine] * float(timing.start_step)
            tangents.refill(self._races, *water, stop, notice, which[mine], times, workspace.seen)
        self._filled += 1

    def _refill_rates(self, saved: Floats) -> Floats:
        """New events in a pass, by source. They can raise the bound only as far as the fractions save a source."""
        edges = self._races.edges + 10
        rates = (saved.clip(0) + 0.02 * saved.clip(0).mean() + 1e-300) / np.sqrt(edges)
        allowed = max(_EDGES_PER_NODE * self._races.room.sum(), _LEAST_EDGES)
        return np.minimum(rates * (allowed / (rates @ edges)), 1 / _REFILL)

    def floor(self, study: Study[Budget], devices: Devices) -> float:
        """The least risk that these devices can have, from a few events of every source."""
        point = np.append(devices.sensors / study.redundancy, devices.valves).astype(float)
        risk = np.zeros(len(study.sources))
        tangents.add_tangents(*self._memory, np.arange(len(risk)), study.likelihood.copy(), point, 0 * point, risk)
        return study.risk(risk)

    def descend(self, study: Study[Budget]) -> Iterator["Relaxed"]:
        """The state after each pass over the sources, until the bound has stopped rising."""
        knapsack, sources = Knapsack(study), len(study.sources)
        optional, uses, limits = knapsack.optional, knapsack.uses, knapsack.limits
        while self._filled < 3:
            self._refill(np.arange(sources))
        # A node is safe once K sensors guard it, so each counts for 1 / K.
        counts = np.where(np.arange(len(optional)) < study.network.nodes, 1 / study.redundancy, 1.0)
        point, free = knapsack.fixed.astype(float), ~uses.any(axis=0)
        chosen = np.where(free, 1.0, (limits / uses.sum(axis=1)).min(initial=1.0))
        smallest, share, risk = _SMALLEST * chosen, study.likelihood.copy(), np.zeros(sources)
        prices = np.full(len(limits), share @ self._races.reach + 1e-12) / limits / len(limits)
        batches = int(np.clip(sources // _BATCH, 1, _MOST_BATCHES))
        planes = [Plane(0.0, np.zeros(len(point))) for _ in range(2)]
        mean, bound = chosen.copy(), 0.0
        extra: Floats = np.zeros(len(chosen))
        bounds: list[float] = []
        owed = self._rng.random(sources)  # by source: how near it is to its next new event
        for done in count():
            step = _FIRST_STEP / np.sqrt((1 + done / 20) * batches)
            order, height, slope = self._rng.permutation(sources), 0.0, np.zeros(len(point))
            owed += self._refill_rates(share * (self._races.reach - risk))
            owed[[at for at, waiting in enumerate(self._suggested) if waiting]] += 1 / _REFILL
            self._refill(np.flatnonzero(owed >= 1))
            owed %= 1
            for batch in range(batches):
                point[optional], part, mine = chosen, np.zeros(len(point)), np.sort(order[batch::batches])
                height += tangents.add_tangents(*self._memory, mine, share, point * counts, part, risk)
                slope += (part := part * counts)
                paid = prices @ uses + 1e-300
                chosen *= np.exp(np.minimum(step * (batches * part[optional] / paid - 1), 1.0))
                chosen = np.where(free, 1.0, chosen.clip(smallest, 1))
                excess = np.log(uses @ chosen / limits)
                chosen = (chosen * np.exp(-(prices * excess) @ uses / paid)).clip(0, 1)
                prices = prices * np.exp((0.2 * excess / step).clip(-0.3, 0.3))
                prices = np.maximum(prices, 1e-6 * (prices @ limits) / limits)
            # Early planes are poor, so the averages forget them, one sooner than the other.
            for at, memory in enumerate((3, 6)):
                new, old = min(memory / (done + 1), 1.0), planes[at]
                planes[at] = Plane(old.height + new * (height - old.height), old.slope + new * (slope - old.slope))
                if done % 4 == 0 and (lowest := knapsack.lowest(planes[at]))[0] > bound:
                    bound, extra = lowest
            mean += (chosen - mean) * min(8 / (done + 1), 1.0)
            if study.question.worst:  # the worst source is at least as bad as any weighted mean of them
                share = share * np.exp(4 * step * (risk / max(risk.max(), 1e-300) - 1)) + 1e-9 / sources
                share /= share.sum()
            fractions, ruled_out = knapsack.fixed.astype(float), np.zeros(len(optional))
            fractions[optional], ruled_out[optional] = mean, extra
            yield Relaxed(bound, fractions, ruled_out)
            bounds.append(bound)
            if done > _LEAST_PASSES and bound <= (1 + _GAIN) * bounds[done * 2 // 3]:
                return


def until(clock: Clock, descent: Iterator["Relaxed"]) -> Iterator["Relaxed"]:
    """At least one pass, and more while there is time."""
    for relaxed in descent:
        yield relaxed
        if not clock.left():
            return


class Relaxed(NamedTuple):
    """The relaxation so far. Arrays hold the sensor sites and then the valve sites."""

    bound: float
    fractions: Floats
    extra: Floats  # a design that buys the site has at least this much more risk than the bound

    def rounded(self, study: Study[Budget]) -> Devices:
        """As many of the largest fractions as they add up to. It may be over the budget."""
        devices = []
        for fractions, sites in zip(
            np.split(self.fractions, [study.network.nodes]), (study.sensors, study.valves), strict=True
        ):
            largest = np.argsort(-fractions, kind="stable")[: min(round(fractions.sum()), (fractions > 0.1).sum())]
            devices.append((mask_of(largest, len(fractions)) & sites.permitted) | sites.fixed)
        return Devices(*devices)

    def narrowed(self, study: Study[Budget], risk: float) -> Study[Budget]:
        """Without the sites that no design of this risk or less can have."""
        sensors, valves = np.split(self.bound + self.extra <= risk + 2 * RISK_PROVED, [study.network.nodes])
        return replace(
            study,
            sensors=replace(study.sensors, permitted=(study.sensors.permitted & sensors) | study.sensors.fixed),
            valves=replace(study.valves, permitted=(study.valves.permitted & valves) | study.valves.fixed),
        )
