"""When the sensors alarm in each sampled event, and which sources then touch a node, compiled.

Both depend on the sensors alone. A move changes a sensor or two, so only the sources that reach those are timed again.

A set of sources is a row of words, with a bit for each source. `left & -left` is the lowest bit of a word, and
`left &= left - 1` clears it. A node has one entry for each bit of its `reaching`, so the entry of a source is found
by counting the bits below its own.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.budget.sample import LATEST, WORD, ArrivalTable
from hydrocordon.optimize.budget.simd import LANES, any_at_most, any_below, copy_times, count_bits, keep_least
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.compiled import fused, inner, lowest_bit, whole

# Which sets of sensors have a node.
_IN_PRESENT = 1
_IN_TRIAL = 2
_IN_BOTH = _IN_PRESENT + _IN_TRIAL


@by_reference
class SensorSet(NamedTuple):
    """A set of sensors, and when they have the valves shut in each sampled event."""

    nodes: Ints
    size: Ints  # one number: how many of `nodes` are in use
    alarms: Ints  # [rank, source x slot]: the K earliest shut times, in order. The last is the one that counts
    open_risk: Floats  # by source: its risk if it is left open


@by_reference
class TouchCache(NamedTuple):
    """Working memory: which sources touch each valve end, under the present sensors and under a trial's."""

    present: Ints  # [node, word]
    trial: Ints  # [node, word]
    dated: Ints  # by node: the `epoch` in which its present bits were worked out
    epoch: Ints  # one number, which rises whenever the present sensors change
    retimed: Ints  # by word: the sources whose alarms in the trial may differ from the present ones
    earlier: Ints  # those of which some alarm is earlier
    later: Ints  # those of which some alarm is later
    doubtful: Ints  # those whose touch of one node this may change
    union: Ints  # those that touch any valve end of one segment
    membership: Ints  # by node: which sets have a sensor there. It is 0 between moves
    no_alarm: Ints  # a lane of times, for events without an alarm
    warned: Ints  # by slot, for one source: when nobody drinks any more


def list_sites(chosen: Mask) -> tuple[Ints, Ints]:
    """A list with room for every site, the chosen ones first, and how many those are."""
    return np.argsort(~chosen, kind="stable").astype(np.uint32), np.array([chosen.sum()])


def make_sensor_set(table: ArrivalTable, sensors: Mask) -> SensorSet:
    """These sensors, with room for their alarms. `time_alarms` fills that."""
    nodes, size = list_sites(sensors)
    events = len(table.source_node) * table.arrival.shape[1]
    return SensorSet(nodes, size, np.zeros((table.redundancy, events), np.uint16), table.reach.copy())


def make_touch_cache(table: ArrivalTable) -> TouchCache:
    """A cache in which every node is out of date."""
    nodes, words = table.reaching.shape
    return TouchCache(
        present=np.empty((nodes, words), np.int64),
        trial=np.empty((nodes, words), np.int64),
        dated=np.zeros(nodes, np.int64),
        epoch=np.ones(1, np.int64),
        retimed=np.zeros(words, np.int64),
        earlier=np.zeros(words, np.int64),
        later=np.zeros(words, np.int64),
        doubtful=np.zeros(words, np.int64),
        union=np.zeros(words, np.int64),
        membership=np.zeros(nodes, np.uint8),
        no_alarm=np.full(LANES, LATEST, np.uint16),
        warned=np.zeros(table.arrival.shape[1], np.uint16),
    )


@fused
def _mark_retimed(reaching: Ints, present: SensorSet, trial: SensorSet, membership: Ints, retimed: Ints) -> None:
    """Add to `retimed` the sources that reach a sensor which only one of the two sets has."""
    in_present = present.size[0]
    for at in range(in_present):
        membership[present.nodes[at]] += _IN_PRESENT
    for at in range(trial.size[0]):
        membership[trial.nodes[at]] += _IN_TRIAL
    for at in range(in_present + trial.size[0]):
        node = present.nodes[at] if at < in_present else trial.nodes[at - in_present]
        if 0 < membership[node] < _IN_BOTH:
            for word in range(len(retimed)):
                retimed[word] |= reaching[node, word]
        membership[node] = 0


@inner
def _set_alarms(alarms: Ints, slots: int, sources: Ints, times: Ints, stride: int) -> None:
    """Give these sources the alarms in `times`, or with a stride of 0 its first lane in every slot."""
    for word in range(len(sources)):
        left = sources[word]
        while left:
            source = WORD * word + lowest_bit(left)
            for rank in range(len(alarms)):
                begin = rank * alarms.shape[1] + source * slots
                for cell in range(begin, begin + slots, LANES):
                    copy_times(alarms, cell, times, cell * stride)
            left &= left - 1


@fused
def _add_alarms(shut_time: Ints, reaching: Ints, first_entry: int, sources: Ints, alarms: Ints) -> None:
    """Insert the times of one sensor's entries among the sorted alarms of these sources, from the last rank down."""
    slots = shut_time.shape[1]
    for word in range(len(sources)):
        entries = reaching[word]
        left = entries & sources[word]
        while left:
            entry = first_entry + count_bits(entries & (left - 1) & ~left)
            begin = (WORD * word + lowest_bit(left)) * slots
            for rank in range(len(alarms) - 1, 0, -1):
                for slot in range(slots):
                    displaced = max(shut_time[entry, slot], alarms[rank - 1, begin + slot])
                    alarms[rank, begin + slot] = min(alarms[rank, begin + slot], displaced)
            for lane in range(0, slots, LANES):
                keep_least(alarms, begin + lane, shut_time, entry * slots + lane)
            left &= left - 1
        first_entry += count_bits(entries)


@fused
def _compare_alarms(was: Ints, now: Ints, slots: int, retimed: Ints, earlier: Ints, later: Ints) -> None:
    """Find which of the retimed sources have an alarm that is now earlier, and which have one that is later."""
    for word in range(len(retimed)):
        earlier_bits = 0
        later_bits = 0
        left = retimed[word]
        while left:
            begin = (WORD * word + lowest_bit(left)) * slots
            for cell in range(begin, begin + slots, LANES):
                if any_below(now, cell, was, cell):
                    earlier_bits |= left & -left
                if any_below(was, cell, now, cell):
                    later_bits |= left & -left
            left &= left - 1
        earlier[word] = earlier_bits
        later[word] = later_bits


@inner
def time_alarms(table: ArrivalTable, present: SensorSet, trial: SensorSet, touches: TouchCache, every: bool) -> None:
    """Bring the trial's alarms up to date: those of `every` source, or those that its own sensors can change."""
    slots = table.shut_time.shape[1]
    retimed = touches.retimed
    # The two sets differ only where the last trial was retimed, so copying those sources makes them equal.
    _set_alarms(trial.alarms, slots, retimed, present.alarms[0], whole(1))

    for word in range(len(retimed)):
        retimed[word] = 0
    if every:
        for source in range(len(table.source_node)):
            retimed[source // WORD] |= 1 << (source % WORD)
    _mark_retimed(table.reaching, present, trial, touches.membership, retimed)

    _set_alarms(trial.alarms, slots, retimed, touches.no_alarm, whole(0))
    for at in range(trial.size[0]):
        node = trial.nodes[at]
        _add_alarms(table.shut_time, table.reaching[node], whole(table.first_entry[node]), retimed, trial.alarms)
    _compare_alarms(present.alarms[-1], trial.alarms[-1], slots, retimed, touches.earlier, touches.later)


@inner
def is_touched(arrival: Ints, shut_time: Ints, entry: int, source: int) -> bool:
    """Whether any of a source's events arrives at the entry's node by its shut time."""
    slots = arrival.shape[1]
    touched = False
    lane = 0
    while lane < slots:
        touched |= any_at_most(arrival, entry * slots + lane, shut_time, source * slots + lane)
        lane += LANES
    return touched


@inner
def weigh_open(table: ArrivalTable, present: SensorSet, trial: SensorSet, touches: TouchCache, every: bool) -> None:
    """After `time_alarms`, set the trial's open risks: the weight that a source reaches before consumers are warned.

    Without a notice nobody is warned, and the open risk stays the whole reach.
    """
    if len(table.weight) == 0:
        return
    shut_time = trial.alarms[-1]
    warned = touches.warned
    slots = len(warned)
    for source in range(len(table.source_node)):
        changed_bits = touches.earlier[source // WORD] | touches.later[source // WORD]
        changed = (changed_bits >> (source % WORD)) & 1
        if not every and not changed:
            trial.open_risk[source] = present.open_risk[source]
            continue
        for slot in range(slots):
            time = whole(shut_time[source * slots + slot])
            warned[slot] = LATEST if time >= LATEST else min(max(time + table.warning_lag, 0), LATEST)
        risk = 0.0
        for at in range(table.own_first[source], table.own_first[source + 1]):
            weight = table.weight[table.own_node[at]]
            if weight:
                # A product, since a branch here would often be mispredicted.
                risk += weight * is_touched(table.arrival, warned, whole(table.own_entry[at]), whole(0))
        trial.open_risk[source] = risk


@inner
def _revise(reaching: Ints, first_entry: int, arrival: Ints, shut_time: Ints, doubtful: Ints, bits: Ints) -> None:
    """Set the bit of each doubtful source to whether it touches the node that has these entries."""
    for word in range(len(bits)):
        revised = bits[word] & ~doubtful[word]
        left = reaching[word] & doubtful[word]
        while left:
            entry = first_entry + count_bits(reaching[word] & (left - 1) & ~left)
            touched = is_touched(arrival, shut_time, entry, WORD * word + lowest_bit(left))
            revised |= (left & -left) * touched  # a branch here would often be mispredicted
            left &= left - 1
        bits[word] = revised
        first_entry += count_bits(reaching[word])


@fused
def find_touches(
    table: ArrivalTable, present: SensorSet, trial: SensorSet, moved: bool, touches: TouchCache, node: int
) -> None:
    """Bring up to date which sources touch the node: under the present sensors, and the trial's if they `moved`."""
    reaching = table.reaching[node]
    first_entry = whole(table.first_entry[node])
    bits = touches.present[node]
    if touches.dated[node] != touches.epoch[0]:
        touches.dated[node] = touches.epoch[0]
        for word in range(len(bits)):
            bits[word] = 0
        _revise(reaching, first_entry, table.arrival, present.alarms[-1], reaching, bits)
    if not moved:
        return
    trial_bits = touches.trial[node]
    for word in range(len(bits)):
        trial_bits[word] = bits[word]
        # Only an earlier alarm can undo a touch, and only a later one can make one.
        touches.doubtful[word] = (bits[word] & touches.earlier[word]) | (~bits[word] & touches.later[word])
    _revise(reaching, first_entry, table.arrival, trial.alarms[-1], touches.doubtful, trial_bits)


@inner
def accept_sensors(touches: TouchCache, ends: Ints, size: int) -> None:
    """The trial's sensors become the present ones. Only the first `size` of the valve `ends` stay up to date."""
    touches.epoch[0] += 1
    for at in range(size):
        node = ends[at]
        touches.dated[node] = touches.epoch[0]
        for word in range(touches.present.shape[1]):
            touches.present[node, word] = touches.trial[node, word]
