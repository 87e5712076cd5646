"""The risk of a design on the sample, compiled.

What an event touches is connected, so it enters a segment only at the end of a valve. Arrival times at the
design's own sensors and valve ends therefore decide every cordon.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.model.network import Network
from hydrocordon.optimize.budget.lanes import LANES, any_at_most, keep_least
from hydrocordon.optimize.budget.sample import LATEST, Table
from hydrocordon.spread.compiled import inner, whole


class Pipes(NamedTuple):
    """The links that can be open, as lists by node."""

    first: Ints
    link: Ints
    other: Ints
    start: Ints
    end: Ints
    weight: Floats


class Cut(NamedTuple):
    """A set of valves, and the segments that it makes."""

    shut: Mask
    valves: Ints
    size: Ints  # one number: how many of `valves` are in use
    segment: Ints
    weight: Floats


class Watch(NamedTuple):
    """A set of sensors, and when they alarm in each sampled event."""

    sensors: Ints
    size: Ints
    alarms: Ints  # [which alarm, source x slot]; the last one decides


def make_pipes(network: Network, weight: Floats) -> Pipes:
    usable = np.flatnonzero(~network.closed)
    node = np.append(network.start[usable], network.end[usable])
    order = np.argsort(node, kind="stable")
    return Pipes(
        np.searchsorted(node[order], np.arange(network.nodes + 1)).astype(np.uint32),
        np.append(usable, usable)[order].astype(np.uint32),
        np.append(network.end[usable], network.start[usable])[order].astype(np.uint32),
        network.start.astype(np.uint32),
        network.end.astype(np.uint32),
        np.array(weight),
    )


def make_cut(network: Network, valves: Mask) -> Cut:
    listed, chosen = np.zeros(network.links, np.uint32), np.flatnonzero(valves)
    listed[: len(chosen)] = chosen
    return Cut(
        valves.copy(), listed, np.array([len(chosen)]), np.zeros(network.nodes, np.uint32), np.zeros(network.nodes)
    )


def make_watch(table: Table, sensors: Mask) -> Watch:
    listed, chosen = np.zeros(len(sensors), np.uint32), np.flatnonzero(sensors)
    listed[: len(chosen)] = chosen
    alarms = np.zeros((table.alarms, len(table.node) * table.arrival.shape[1]), np.uint16)
    return Watch(listed, np.array([len(chosen)]), alarms)


@inner
def label_segments(pipes: Pipes, cut: Cut, stack: Ints) -> None:
    first, link, other, shut, segment = pipes.first, pipes.link, pipes.other, cut.shut, cut.segment
    unlabelled, segments = len(segment), 0
    for node in range(len(segment)):
        segment[node] = unlabelled
    for root in range(len(segment)):
        if segment[root] != unlabelled:
            continue
        segment[root], stack[0], size, weight = segments, root, 1, 0.0
        while size:
            size -= 1
            at = stack[size]
            weight += pipes.weight[at]
            for arc in range(first[at], first[at + 1]):
                if segment[other[arc]] == unlabelled and not shut[link[arc]]:
                    segment[other[arc]], stack[size] = segments, other[arc]
                    size += 1
        cut.weight[segments] = weight
        segments += 1


@inner
def time_alarms(table: Table, watch: Watch) -> None:
    """The table's `seen` has the response added already, so these are the times at which valves shut."""
    seen, alarms, sources, slots = table.seen, watch.alarms, table.source, table.seen.shape[1]
    for alarm in range(table.alarms):
        row = alarms[alarm]
        for cell in range(len(row)):
            row[cell] = LATEST
    for at in range(watch.size[0]):
        sensor = watch.sensors[at]
        for entry in range(table.first[sensor], table.first[sensor + 1]):
            cell = whole(sources[entry]) * slots
            # Insert into the sorted first alarms, from the last one down.
            for alarm in range(table.alarms - 1, 0, -1):
                for slot in range(slots):
                    earlier = max(seen[entry, slot], alarms[alarm - 1, cell + slot])
                    alarms[alarm, cell + slot] = min(alarms[alarm, cell + slot], earlier)
            for lane in range(0, slots, LANES):
                keep_least(alarms, cell + lane, seen, entry * slots + lane)


@inner
def is_touched(arrival: Ints, shut: Ints, entry: int, source: int) -> bool:
    touched, slots, lane = False, arrival.shape[1], 0
    while lane < slots:
        touched |= any_at_most(arrival, entry * slots + lane, shut, source * slots + lane)
        lane += LANES
    return touched


@inner
def source_risks(table: Table, pipes: Pipes, cut: Cut, watch: Watch, risk: Floats, counted: Ints, ends: Ints) -> None:
    """Fill `risk` for each sampled source. `counted` and `ends` are working memory."""
    segment, reach, sources, arrival = cut.segment, table.reach, table.source, table.arrival
    shut, home, last = watch.alarms[table.alarms - 1], counted[0], counted[1]
    for source in range(len(risk)):
        home[source] = last[source] = segment[table.node[source]]
        risk[source] = cut.weight[home[source]]
    # The valve ends in order of segment, so that each segment is added to a source's cordon once.
    size = 0
    for at in range(2 * cut.size[0]):
        valve = cut.valves[at >> 1]
        node = pipes.end[valve] if at & 1 else pipes.start[valve]
        if cut.weight[segment[node]] > 0:
            place = size
            while place and segment[ends[place - 1]] > segment[node]:
                ends[place] = ends[place - 1]
                place -= 1
            ends[place] = node
            size += 1
    for at in range(size):
        node = ends[at]
        its, weight = segment[node], cut.weight[segment[node]]
        # No branches here: they would be mispredicted half of the time.
        for entry in range(table.first[node], table.first[node + 1]):
            which = sources[entry]
            fresh = is_touched(arrival, shut, entry, whole(which)) & (last[which] != its) & (home[which] != its)
            last[which] += fresh * (its - last[which])
            risk[which] += fresh * weight
    for source in range(len(risk)):
        risk[source] = min(risk[source], reach[source])
