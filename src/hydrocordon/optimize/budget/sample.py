"""A bounded sample of sources and events, laid out so that a design is scored in microseconds.

Each sampled source has the same number of slots, and a slot holds one of its events. An entry is a source and a node
that it can reach, with one arrival time for each slot. Entries are grouped by node, because a design is scored from
the nodes of its devices alone. Times are 16-bit whole numbers of ticks, and a tick is a fixed part of the horizon.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.model.question import TIE
from hydrocordon.optimize.budget.simd import LANES
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.events import Events
from hydrocordon.spread.traces import Traces

NEVER = 65_535  # the largest 16-bit time
LATEST = NEVER - 1  # stands for the horizon
WORD = 64  # sources in one word of a set of sources, with a bit for each
_TICKS = 60_000  # in a horizon, which leaves some room for the response to a late alarm
_MOST_SOURCES = 4_000
_ALL_SLOTS = 512 * LANES  # shared among the sources, so that few sources get many events each
_USUAL_SLOTS = (2 * LANES, 18 * LANES)  # the range for one source, where memory allows
_FEW_CELLS = 4_000_000  # a sample this small is quickly filled with real water
_MOST_ADDED = 3  # events that one source may gain at a time
_STAGE = "Sampling events"


@by_reference
class ArrivalTable(NamedTuple):
    """The sample as compiled code reads it. Here a source is its number among the sampled ones."""

    source_node: Ints  # by source
    share: Floats  # by source: how much of all likelihood it stands for
    reach: Floats  # by source: the weight that it reaches with nothing shut
    first_entry: Ints  # by node
    entry_source: Ints  # by entry, rising within a node
    reaching: Ints  # [node, word]: a bit for each source that has an entry there
    arrival: Ints  # [entry, slot]
    shut_time: Ints  # [entry, slot]: when an alarm from this node would have the valves shut
    own_first: Ints  # by source: its first place in `own_entry` and `own_node`
    own_entry: Ints  # the entries again, grouped by source
    own_node: Ints  # and their nodes
    redundancy: int
    weight: Floats  # by node; empty without a notice
    warning_lag: int  # ticks from valves shut until nobody drinks, which may be below 0


class Sample:
    """Draws and fills the table, and keeps it up to date with the events that it is found to overlook."""

    def __init__(self, events: Events, cells: float, rng: np.random.Generator) -> None:
        """`cells` bounds entries x slots, and with it the memory and the time to fill them."""
        self.events = events
        study = events.study
        reach = np.array([events.reach_weight(source) for source in study.sources.tolist()])
        sizes = np.array([events.reach_size(source) for source in study.sources.tolist()])
        slots = _count_slots(events, sizes, cells)
        # The high power all but ensures that the candidates for the worst source are drawn.
        stake = reach**4 if study.question.worst else reach * study.likelihood
        chosen, chance = _draw_sources(stake, sizes, cells / slots, rng)

        self._slots = slots
        self._ticks_per_second = _TICKS / study.timing.horizon
        self._added = np.zeros(len(chosen), int)  # by source: how many overlooked events it has been given
        self.table = self._empty_table(study.sources[chosen], study.likelihood[chosen] / chance, reach[chosen])
        self._fill_evenly(study.sources[chosen])

    def _empty_table(self, sources: Ints, share: Floats, reach: Floats) -> ArrivalTable:
        """The entries of these sources, with their times still to be filled in."""
        events = self.events
        study = events.study
        reached = list(events.map(lambda source: np.flatnonzero(events.reach(source)), sources, _STAGE))
        sizes = np.array([len(nodes) for nodes in reached])
        own_node = np.concatenate(reached).astype(np.int32)
        by_node = np.argsort(own_node, kind="stable")
        own_entry = np.empty(len(by_node), np.int32)
        own_entry[by_node] = np.arange(len(by_node))

        reaching = np.zeros((study.network.nodes, math.ceil(len(sources) / WORD)), np.uint64)
        for at, nodes in enumerate(reached):
            word, bit = divmod(at, WORD)
            reaching[nodes, word] |= np.uint64(1 << bit)

        notice = study.question.notice
        warning_lag = (notice + TIE - study.timing.response) * self._ticks_per_second
        return ArrivalTable(
            source_node=sources.astype(np.uint32),
            share=share,
            reach=reach,
            first_entry=np.searchsorted(own_node[by_node], np.arange(study.network.nodes + 1)),
            entry_source=np.repeat(np.arange(len(sources), dtype=np.uint32), sizes)[by_node],
            reaching=reaching.view(np.int64),
            arrival=np.empty((len(own_node), self._slots), np.uint16),
            shut_time=np.empty((len(own_node), self._slots), np.uint16),
            own_first=np.append(0, np.cumsum(sizes)),
            own_entry=own_entry,
            own_node=own_node,
            redundancy=study.sensors_needed,
            weight=study.weight.copy() if notice < np.inf else np.zeros(0),
            warning_lag=round(np.clip(warning_lag, -NEVER, NEVER)),
        )

    def _fill_evenly(self, sources: Ints) -> None:
        """Fill all slots with events that are spread over the window. The odd ones move to hard starts nearby."""
        events = self.events
        slots = np.arange(self._slots)
        spaced = slots * events.modelled // self._slots
        spaced[1::2] = events.slivers(spaced[1::2])
        # On a large network the front fills the sample, and real water corrects it with the overlooked events.
        by_front = events.study.dose is None and self.table.arrival.size > _FEW_CELLS
        follow = events.fronts if by_front else events.trace
        position = {source: at for at, source in enumerate(sources.tolist())}
        list(events.map(lambda source: self._fill(position[source], slots, spaced, follow), sources, _STAGE))

    def add_events(self, overlooked: dict[int, Ints]) -> None:
        """Put each source's overlooked events into its odd slots, in turn. The even slots keep covering the window."""
        for at, witnesses in overlooked.items():
            which = witnesses[:_MOST_ADDED]
            turns = (self._added[at] + np.arange(len(which))) % (self._slots // 2)
            self._fill(at, 2 * turns + 1, which, self.events.trace)
            self._added[at] += len(which)

    def exposures(self) -> tuple[Ints, Ints]:
        """The weight that each event of the even slots reaches: before each entry's node, and in all.

        Weights are scaled to 16 bits, as parts of the largest reach.
        """
        table = self.table
        weight = self.events.study.weight * _TICKS / max(table.reach.max(), 1e-300)
        before = np.empty((len(table.entry_source), self._slots // 2), np.uint16)
        in_all = np.empty((len(table.source_node), self._slots // 2), np.uint16)
        for at in range(len(table.source_node)):
            entries, nodes = self._entries_of(at)
            times = table.arrival[entries, ::2]
            order = np.argsort(times, axis=0, kind="stable")
            arrives = np.take_along_axis(times, order, axis=0) < NEVER
            running = np.cumsum(np.where(arrives, weight[nodes][order], 0.0), axis=0)
            up_to_node = np.empty_like(running)
            np.put_along_axis(up_to_node, order, running, axis=0)
            before[entries] = np.maximum(up_to_node - weight[nodes, None], 0)
            in_all[at] = running[-1]
        return before, in_all

    def _entries_of(self, at: int) -> tuple[Ints, Ints]:
        """A source's entries, and their nodes."""
        own = slice(self.table.own_first[at], self.table.own_first[at + 1])
        return self.table.own_entry[own], self.table.own_node[own]

    def _fill(self, at: int, slots: Ints, which: Ints, follow: Callable[[int, Ints], Traces]) -> None:
        """Follow these events of a source, and write their times into these slots."""
        table = self.table
        entries, nodes = self._entries_of(at)
        distinct, column = np.unique(which, return_inverse=True)
        traces = follow(int(table.source_node[at]), distinct)
        # Rounding may let real water reach a node at the horizon that the front just missed. That gets a spare row.
        spare_row = len(nodes)
        row_of = np.full(self.events.study.network.nodes, spare_row, np.intp)
        row_of[nodes] = np.arange(len(nodes))
        cells = row_of[traces.nodes], traces.each(np.arange(len(distinct)))
        shut_time = traces.seen + self.events.study.timing.response
        for target, seconds in ((table.arrival, traces.arrival), (table.shut_time, shut_time)):
            block = np.full((spare_row + 1, len(distinct)), NEVER, np.uint16)
            block[cells] = np.minimum(seconds * self._ticks_per_second, NEVER)
            rows = target[entries]
            rows[:, slots] = block[:spare_row, column]
            target[entries] = rows


def _count_slots(events: Events, sizes: Ints, cells: float) -> int:
    """How many events each source gets. It is a multiple of LANES, since times are compared that many at once."""
    wanted = int(np.clip(_ALL_SLOTS // len(sizes), *_USUAL_SLOTS)) // LANES
    fitting = int(cells / sizes.sum()) // LANES
    useful = math.ceil(events.modelled / LANES) + 1
    return LANES * max(1, min(wanted, fitting, useful))


def _draw_sources(stake: Floats, sizes: Ints, entries: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Sources with about `entries` entries in all, each drawn in proportion to its stake, and their chances."""
    stake = np.maximum(stake / max(stake.max(), 1e-300), 1e-9)
    factor = 1e9  # at which every source is certain
    while True:
        chance = np.minimum(1, factor * stake)
        fits = chance @ sizes <= entries and chance.sum() <= _MOST_SOURCES
        if fits or factor <= 1:
            break
        factor *= 0.95
    # Evenly along the sources in order of stake, which varies much less than independent draws.
    order = np.argsort(-stake, kind="stable")
    steps = np.floor(np.append(0, np.cumsum(chance[order])) + rng.random() * 0.999)
    chosen = np.sort(order[np.diff(steps) > 0])
    return chosen, chance[chosen]
