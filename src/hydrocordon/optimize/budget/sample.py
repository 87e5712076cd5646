"""A bounded sample of sources and events, laid out so that a design is scored in microseconds.

An entry is a source and a node that it can reach, with one arrival time for each of the source's slots.
Entries are grouped by node, because a design is scored from the nodes of its devices alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.question import TIE
from hydrocordon.spread.events import Events
from hydrocordon.spread.traces import Traces

NEVER = 65_535  # times are 16-bit fractions of the horizon
LATEST = NEVER - 1  # stands for the horizon
_TICKS = 60_000
_MOST_SOURCES = 4_000
_FEW_CELLS = 4_000_000
_MOST_ADDED = 3  # events that one source may gain at a time


class ArrivalTable(NamedTuple):
    node: Ints  # by sampled source
    share: Floats  # by sampled source: how much of all likelihood it stands for
    reach: Floats
    first: Ints  # by node: its first entry
    source: Ints  # by entry, rising within a node
    reaching: Ints  # [node, word]: a bit for each source that has an entry there
    arrival: Ints  # [entry, slot]
    seen: Ints  # [entry, slot]: when an alarm from this node would have the valves shut
    own_first: Ints  # by sampled source: its first place in `own` and `own_node`
    own: Ints
    own_node: Ints
    alarms: int
    weight: Floats  # by node; empty without a notice
    notice: int  # ticks from valves shut until nobody drinks, which may be below 0


class Sample:
    def __init__(self, events: Events, cells: float, rng: np.random.Generator) -> None:
        """`cells` bounds entries x slots, and with it the memory and the time to fill them."""
        self.events, study = events, events.study
        reach = np.array([events.reach_weight(source) for source in study.sources.tolist()])
        size = np.array([events.reach_size(source) for source in study.sources.tolist()])
        slots = 16 * int(np.clip(512 // len(reach), 2, 18))
        slots = max(16, min(slots, int(cells / size.sum()) // 16 * 16, -(-events.modelled // 16) * 16 + 16))
        stake = reach**4 if study.question.worst else reach * study.likelihood
        chosen, chance = _draw(stake, size, cells / slots, rng)
        sources = study.sources[chosen]
        self._spaced = np.arange(slots) * events.modelled // slots
        self._spaced[1::2] = events.slivers(self._spaced[1::2])
        self._tick = _TICKS / study.timing.horizon
        self._added = np.zeros(len(sources), int)

        own_first = np.append(0, np.cumsum(size[chosen]))
        reached = list(events.map(lambda source: np.flatnonzero(events.reach(source)), sources, "Sampling events"))
        own_node = np.concatenate(reached).astype(np.int32)
        order = np.argsort(own_node, kind="stable")
        own = np.empty(len(order), np.int32)
        own[order] = np.arange(len(order))
        arrival = np.empty((len(order), slots), np.uint16)
        reaching = np.zeros((study.network.nodes, -(-len(sources) // 64)), np.uint64)
        for at, nodes in enumerate(reached):
            reaching[nodes, at // 64] |= np.uint64(1 << at % 64)
        notice = study.question.notice
        self.table = ArrivalTable(
            node=sources.astype(np.uint32),
            share=study.likelihood[chosen] / chance,
            reach=reach[chosen],
            first=np.searchsorted(own_node[order], np.arange(study.network.nodes + 1)),
            source=np.repeat(np.arange(len(sources), dtype=np.uint32), size[chosen])[order],
            reaching=reaching.view(np.int64),
            arrival=arrival,
            seen=np.empty_like(arrival),
            own_first=own_first,
            own=own,
            own_node=own_node,
            alarms=study.redundancy,
            weight=study.weight[: None if notice < np.inf else 0].copy(),
            notice=round(np.clip((notice + TIE - study.timing.response) * self._tick, -NEVER, NEVER)),
        )
        position = {source: at for at, source in enumerate(sources.tolist())}
        every = np.arange(slots)
        # On a large network the front fills the sample, and real water corrects it with the overlooked events.
        follow = events.fronts if study.dose is None and arrival.size > _FEW_CELLS else events.trace

        def fill(source: int) -> None:
            self._fill(position[source], every, self._spaced, follow)

        list(events.map(fill, sources, "Sampling events"))

    def add_events(self, overlooked: dict[int, Ints]) -> None:
        """Put overlooked events into the odd slots, in turn. The even slots keep covering the window."""
        odd = len(self._spaced) // 2
        for at, which in overlooked.items():
            which = which[:_MOST_ADDED]
            self._fill(at, 1 + 2 * ((self._added[at] + np.arange(len(which))) % odd), which, self.events.trace)
            self._added[at] += len(which)

    def exposures(self) -> tuple[Ints, Ints]:
        """For the evenly spaced slots, in ticks of the largest reach: the weight reached before each entry's
        node, and by each whole event."""
        table, weight = self.table, self.events.study.weight * _TICKS / max(self.table.reach.max(), 1e-300)
        before = np.empty((len(table.source), len(self._spaced[::2])), np.uint16)
        whole = np.empty((len(table.node), before.shape[1]), np.uint16)
        for at in range(len(table.node)):
            part = slice(table.own_first[at], table.own_first[at + 1])
            times = table.arrival[table.own[part], ::2]
            order = np.argsort(times, axis=0, kind="stable")
            reached = np.cumsum(weight[table.own_node[part]][order] * (np.take_along_axis(times, order, 0) < NEVER), 0)
            unsorted = np.empty_like(reached)
            np.put_along_axis(unsorted, order, reached, 0)
            before[table.own[part]] = np.maximum(unsorted - weight[table.own_node[part], None], 0)
            whole[at] = reached[-1]
        return before, whole

    def _fill(self, at: int, slots: Ints, which: Ints, follow: Callable[[int, Ints], Traces]) -> None:
        table = self.table
        part = slice(table.own_first[at], table.own_first[at + 1])
        distinct, column = np.unique(which, return_inverse=True)
        traces = follow(int(table.node[at]), distinct)
        # Rounding may let real water reach a node at the horizon that the front just missed. That gets a spare row.
        place = np.full(len(table.first), part.stop - part.start, np.intp)
        place[table.own_node[part]] = np.arange(part.stop - part.start)
        cell = place[traces.nodes], traces.each(np.arange(len(distinct)))
        shut = traces.seen + self.events.study.timing.response
        for target, times in ((table.arrival, traces.arrival), (table.seen, shut)):
            block = np.full((part.stop - part.start + 1, len(distinct)), NEVER, np.uint16)
            block[cell] = np.minimum(times * self._tick, NEVER)
            rows = target[table.own[part]]
            rows[:, slots] = block[:-1, column]
            target[table.own[part]] = rows


def _draw(stake: Floats, size: Ints, entries: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Sources, each with a chance in proportion to what is at stake there, and those chances."""
    stake = np.maximum(stake / max(stake.max(), 1e-300), 1e-9)
    factor = 1e9
    while ((chance := np.minimum(1, factor * stake)) @ size > entries or chance.sum() > _MOST_SOURCES) and factor > 1:
        factor *= 0.95
    # Evenly along the sources in order of stake, which varies much less than independent draws.
    order = np.argsort(-stake, kind="stable")
    steps = np.floor(np.append(0, np.cumsum(chance[order])) + rng.random() * 0.999)
    chosen = np.sort(order[np.diff(steps) > 0])
    return chosen, chance[chosen]
