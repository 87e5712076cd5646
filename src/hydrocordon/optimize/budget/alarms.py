"""When the sensors alarm in each sampled event, and which sources then touch a node, compiled.

Both depend on the sensors alone. Sets of sources are words of bits, so that a move works out only what it changes.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.optimize.budget.sample import LATEST, ArrivalTable
from hydrocordon.optimize.budget.simd import (
    LANES,
    any_at_most,
    any_below,
    copy_times,
    count_bits,
    keep_least,
)
from hydrocordon.spread.compiled import inlined, inner, lowest_bit, whole


class SensorSet(NamedTuple):
    """A set of sensors, and when they alarm in each sampled event."""

    nodes: Ints
    size: Ints
    alarms: Ints  # [which alarm, source x slot]; the last one decides
    open_risk: Floats  # by source


class Touches(NamedTuple):
    """Working memory: which sources touch each valve end, under the present sensors and under a trial's."""

    present: Ints  # [node, word]
    trial: Ints
    dated: Ints  # by node: the `epoch` in which its present bits were worked out
    epoch: Ints  # one number, which rises whenever the present sensors change
    retimed: Ints  # by word: the sources whose alarms in the trial may differ from the present ones
    earlier: Ints  # those of which some alarm is earlier
    later: Ints
    doubtful: Ints  # those whose touch of one node this may change
    union: Ints
    sides: Ints  # by node, 0 between moves: 1 for a present sensor, plus 2 for one of the trial
    never: Ints  # a lane of times, for events without an alarm
    warned: Ints  # by slot, for one source: when nobody drinks any more


def listed(chosen: Mask) -> tuple[Ints, Ints]:
    """A list with room for every site, the chosen ones first, and how many those are."""
    return np.argsort(~chosen, kind="stable").astype(np.uint32), np.array([chosen.sum()])


def make_sensor_set(table: ArrivalTable, sensors: Mask) -> SensorSet:
    alarms = np.zeros((table.alarms, len(table.node) * table.arrival.shape[1]), np.uint16)
    return SensorSet(*listed(sensors), alarms, table.reach.copy())


def make_touches(table: ArrivalTable) -> Touches:
    nodes, words = table.reaching.shape
    return Touches._make(
        [
            *np.empty((2, nodes, words), np.int64),
            *(np.zeros(nodes, np.int64), np.ones(1, np.int64)),
            *np.zeros((5, words), np.int64),
            *(np.zeros(nodes, np.uint8), np.full(LANES, LATEST, np.uint16)),
            np.zeros(table.arrival.shape[1], np.uint16),
        ]
    )


@inlined
def _mark_moved(table: ArrivalTable, present: SensorSet, trial: SensorSet, touches: Touches) -> None:
    """Mark the sources that reach a sensor which only one of the two sets has."""
    for at in range(present.size[0]):
        touches.sides[present.nodes[at]] += 1
    for at in range(trial.size[0]):
        touches.sides[trial.nodes[at]] += 2
    for at in range(present.size[0] + trial.size[0]):
        node = present.nodes[at] if at < present.size[0] else trial.nodes[at - present.size[0]]
        for word in range(len(touches.retimed) * (0 < touches.sides[node] < 3)):
            touches.retimed[word] |= table.reaching[node, word]
        touches.sides[node] = 0


@inner
def _set_alarms(alarms: Ints, slots: int, sources: Ints, times: Ints, stride: int) -> None:
    """Give these sources the alarms in `times`, or with a stride of 0 its first lane in every slot."""
    for word in range(len(sources)):
        left = sources[word]
        while left:
            for alarm in range(len(alarms)):
                begin = alarm * alarms.shape[1] + (64 * word + lowest_bit(left)) * slots
                for cell in range(begin, begin + slots, LANES):
                    copy_times(alarms, cell, times, cell * stride)
            left &= left - 1


@inlined
def _add_alarms(table: ArrivalTable, alarms: Ints, node: int, sources: Ints) -> None:
    """Insert a sensor's times into the sorted first alarms of these sources, from the last one down."""
    seen, slots, first = table.seen, table.seen.shape[1], table.first[node]
    for word in range(len(sources)):
        reaching = table.reaching[node, word]
        left = reaching & sources[word]
        while left:
            entry, cell = first + count_bits(reaching & (left - 1) & ~left), (64 * word + lowest_bit(left)) * slots
            for alarm in range(table.alarms - 1, 0, -1):
                for slot in range(slots):
                    earlier = max(seen[entry, slot], alarms[alarm - 1, cell + slot])
                    alarms[alarm, cell + slot] = min(alarms[alarm, cell + slot], earlier)
            for lane in range(0, slots, LANES):
                keep_least(alarms, cell + lane, seen, entry * slots + lane)
            left &= left - 1
        first += count_bits(reaching)


@inlined
def _compare_alarms(was: Ints, now: Ints, slots: int, touches: Touches) -> None:
    for word in range(len(touches.retimed)):
        left, earlier, later = touches.retimed[word], 0, 0
        while left:
            begin = (64 * word + lowest_bit(left)) * slots
            for cell in range(begin, begin + slots, LANES):
                earlier |= left & -left * any_below(now, cell, was, cell)
                later |= left & -left * any_below(was, cell, now, cell)
            left &= left - 1
        touches.earlier[word], touches.later[word] = earlier, later


@inner
def time_alarms(table: ArrivalTable, present: SensorSet, trial: SensorSet, touches: Touches, every: bool) -> None:
    """Bring the trial's alarms up to date: those of `every` source, or those that its own sensors can change.

    The table's `seen` has the response added already, so these are the times at which valves shut.
    """
    slots, retimed = table.seen.shape[1], touches.retimed
    _set_alarms(trial.alarms, slots, retimed, present.alarms[0], whole(1))
    for word in range(len(retimed)):
        retimed[word] = 0
    for source in range(len(table.node) * every):
        retimed[source >> 6] |= 1 << (source & 63)
    _mark_moved(table, present, trial, touches)
    _set_alarms(trial.alarms, slots, retimed, touches.never, whole(0))
    for at in range(trial.size[0]):
        _add_alarms(table, trial.alarms, whole(trial.nodes[at]), retimed)
    _compare_alarms(present.alarms[table.alarms - 1], trial.alarms[table.alarms - 1], slots, touches)


@inner
def is_touched(arrival: Ints, shut: Ints, entry: int, source: int) -> bool:
    touched, slots, lane = False, arrival.shape[1], 0
    while lane < slots:
        touched |= any_at_most(arrival, entry * slots + lane, shut, source * slots + lane)
        lane += LANES
    return touched


@inner
def weigh_open(table: ArrivalTable, present: SensorSet, trial: SensorSet, touches: Touches, every: bool) -> None:
    """With a notice, after `time_alarms`: the weight that each source reaches before its consumers are warned."""
    shut, warned = trial.alarms[table.alarms - 1], touches.warned
    for source in range(len(table.node) * (len(table.weight) > 0)):
        if not every and not (touches.earlier[source >> 6] | touches.later[source >> 6]) >> (source & 63) & 1:
            trial.open_risk[source] = present.open_risk[source]
            continue
        for slot in range(len(warned)):
            time = whole(shut[source * len(warned) + slot])
            warned[slot] = LATEST if time >= LATEST else min(max(time + table.notice, 0), LATEST)
        risk = 0.0
        for at in range(table.own_first[source], table.own_first[source + 1]):
            weight = table.weight[table.own_node[at]]
            if weight:
                risk += weight * is_touched(table.arrival, warned, whole(table.own[at]), whole(0))
        trial.open_risk[source] = risk


@inner
def _revise(reaching: Ints, first: int, arrival: Ints, shut: Ints, doubtful: Ints, bits: Ints) -> None:
    """Set the bit of each doubtful source to whether it touches the node whose entries begin at `first`."""
    for word in range(len(bits)):
        left = reaching[word] & doubtful[word]
        kept = bits[word] & ~doubtful[word]
        while left:
            entry = first + count_bits(reaching[word] & (left - 1) & ~left)
            kept |= left & -left * is_touched(arrival, shut, entry, 64 * word + lowest_bit(left))
            left &= left - 1
        bits[word], first = kept, first + count_bits(reaching[word])


@inlined
def touching(
    table: ArrivalTable, present: SensorSet, trial: SensorSet, moved: bool, touches: Touches, node: int
) -> Ints:
    """The sources that touch the node: under the trial's sensors if those have `moved`."""
    bits, reaching, first = touches.present[node], table.reaching[node], whole(table.first[node])
    if touches.dated[node] != touches.epoch[0]:
        touches.dated[node] = touches.epoch[0]
        for word in range(len(bits)):
            bits[word] = 0
        _revise(reaching, first, table.arrival, present.alarms[table.alarms - 1], reaching, bits)
    if moved:
        doubtful = touches.doubtful
        for word in range(len(bits)):
            touches.trial[node, word] = bits[word]
            doubtful[word] = bits[word] & touches.earlier[word] | ~bits[word] & touches.later[word]
        bits = touches.trial[node]
        _revise(reaching, first, table.arrival, trial.alarms[table.alarms - 1], doubtful, bits)
    return bits


@inner
def accept_sensors(touches: Touches, ends: Ints, size: int) -> None:
    """The trial's sensors become the present ones."""
    touches.epoch[0] += 1
    for at in range(size):
        touches.dated[ends[at]] = touches.epoch[0]
        for word in range(len(touches.union)):
            touches.present[ends[at], word] = touches.trial[ends[at], word]
