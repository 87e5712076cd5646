"""The few events of each source on which the relaxation rests, and how they are replaced, compiled.

An event is kept as a race between its sites and its nodes. The sites that guard a node are those that alarm in time
to save it. They are always the first so many in order of alarm, so a count is enough to name them.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import inner, kernel
from hydrocordon.spread.events import Events
from hydrocordon.spread.water.event import PlumePair, follow_event
from hydrocordon.spread.water.follow import Injection, StopRule
from hydrocordon.spread.water.pipework import Pipework

SLOTS = 8  # events of each source
_MOST_ENTRIES = 30_000_000  # nodes in all slots together; an event that is cut short still gives a bound
_LARGEST_SLOT = 65_535  # guards are counted in 16 bits
_EDGES_MEMORY = 3  # events over which `edges` is a running mean


@by_reference
class RaceSlots(NamedTuple):
    """A few events of each source, each in a slot: its first nodes, and how many sites guard each."""

    source_node: Ints  # by source
    reach: Floats  # by source
    first: Ints  # by source: where its slots begin in the last four arrays
    room: Ints  # by source: the size of one slot
    length: Ints  # [source, slot]: how much of the slot is in use
    merit: Floats  # [source, slot]: what the event has added to the bound since a slot was last refilled
    edges: Floats  # by source: about how many edges of contaminant it takes to follow one of its events
    radius: Floats  # by source: the distance at which its loads were last used up
    nodes: Ints  # in order of arrival
    sites: Ints  # in the order in which they would alarm. Without a limit, the nodes themselves
    guards: Ints  # for each of `nodes`
    warners: Ints  # as `guards`, for the notice; empty without one


def make_race_slots(events: Events) -> RaceSlots:
    """Empty slots for every source, each as large as its reach where memory allows."""
    study = events.study
    sources = study.sources.tolist()
    sizes = np.array([events.reach_size(source) for source in sources])
    largest = min(int(sizes.max()), _LARGEST_SLOT)
    while largest > 1 and np.minimum(sizes, largest).sum() * SLOTS > _MOST_ENTRIES:
        largest = largest * 9 // 10
    room = np.minimum(sizes, largest)
    entries = room.sum() * SLOTS
    nodes = np.empty(entries, np.uint32)
    return RaceSlots(
        source_node=study.sources.astype(np.int64),
        reach=np.array([events.reach_weight(source) for source in sources]),
        first=(np.cumsum(room) - room) * SLOTS,
        room=room,
        length=np.zeros((len(sources), SLOTS), np.int64),
        merit=np.zeros((len(sources), SLOTS)),
        edges=room.astype(float),
        radius=np.ones(len(sources)),
        nodes=nodes,
        sites=np.empty_like(nodes) if study.dose else nodes,
        guards=np.empty(entries, np.uint16),
        warners=np.empty(entries if study.question.notice < np.inf else 0, np.uint16),
    )


@inner
def _order_sites(
    races: RaceSlots, plumes: PlumePair, injection: Injection, begin: int, length: int, seen: Floats
) -> None:
    """Fill the slot's `sites` by insertion, and `seen` with the model times of their alarms, ending with infinity."""
    sites = 0
    for place in range(length):
        node = races.nodes[begin + place]
        # Without a limit, only a store alarms later than it is reached. Taking it not to keeps the bound true.
        time = plumes.sensed.node[node].seen if injection.limit else plumes.traced.node[node].arrival
        if time < np.inf:
            into = sites
            while into and seen[into - 1] > time:
                seen[into] = seen[into - 1]
                races.sites[begin + into] = races.sites[begin + into - 1]
                into -= 1
            seen[into] = time
            races.sites[begin + into] = node
            sites += 1
    seen[sites] = np.inf


@inner
def _count_in_time(
    nodes: Ints, plumes: PlumePair, begin: int, length: int, seen: Floats, wait: float, counts: Ints
) -> None:
    """For each node of a slot, count the sites that alarm more than `wait` before it is reached."""
    sites = 0
    for place in range(begin, begin + length):
        arrival = plumes.traced.node[nodes[place]].arrival
        while seen[sites] + wait < arrival:
            sites += 1
        counts[place] = sites


@kernel
def refill(
    races: RaceSlots,
    pipework: Pipework,
    plumes: PlumePair,
    injection: Injection,
    stop: StopRule,
    notice: float,
    sources: Ints,
    starts: Floats,
    seen: Floats,
) -> None:
    """Give each of these sources the event of a new start: in an empty slot, or else in the one of least merit."""
    for turn in range(len(sources)):
        source = sources[turn]
        merit = races.merit[source]
        slot = 0
        for other in range(len(merit)):
            if races.length[source, slot] == 0:
                break
            if races.length[source, other] == 0 or merit[other] <= merit[slot]:
                slot = other
        for other in range(len(merit)):
            merit[other] = 0.0

        found = follow_event(pipework, plumes, injection, races.source_node[source], starts[turn], stop)
        edges = plumes.traced.progress[0].edges + (plumes.sensed.progress[0].edges if injection.limit else 0)
        races.edges[source] += (edges - races.edges[source]) / _EDGES_MEMORY

        begin = races.first[source] + slot * races.room[source]
        length = min(found, races.room[source])
        for place in range(length):
            races.nodes[begin + place] = plumes.traced.found[place]
        _order_sites(races, plumes, injection, begin, length, seen)
        _count_in_time(races.nodes, plumes, begin, length, seen, stop.response, races.guards)
        if len(races.warners):
            _count_in_time(races.nodes, plumes, begin, length, seen, notice, races.warners)
        races.length[source, slot] = length
