"""Replaying the record for 64 events at once, compiled.

Only cells that have contaminant are visited. Each hands its water on to later cells and marks them in a bitmap, so
running through the bitmap takes them in order. Concentrations are those of a mass rate of 1, in s/m3.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.compiled import inlined, inner, kernel, lowest_bit, whole
from hydrocordon.spread.front import step_at
from hydrocordon.spread.transport.lanes import LANES, above, load, log2, normal_cdf, only, plus, prefetch, splat, store
from hydrocordon.spread.transport.parcels import NONE, Junctions
from hydrocordon.spread.transport.record import Record

LENGTH, MASS, VOLUME, PEOPLE = range(4)


class Harm(NamedTuple):
    """What is injected and what is measured. Arrays are by node, but for `length`."""

    injection: float
    notice: float
    alarms: int  # an event is followed only to so many sightings and the notice; with 0, to its end
    floor: float  # less counts as none, lane by lane, so that no event's result depends on those beside it
    sensor_limit: float
    harm_limit: float
    watched: Mask
    consumer: Mask
    length: Floats  # by link; empty if that measure is not wanted
    population: Floats  # 0 if that measure is not wanted
    per_drawn: Floats  # the seconds of drinking that one m3 stands for; 0 where people drink without a demand
    probit: tuple[float, float]  # its argument at a dose of 1, and for each doubling


class Plumes(NamedTuple):
    """Working memory for one thread. Between blocks `pool` and `marked` are 0, and so is `seen`."""

    pool: Floats  # [slot, lane]
    free: Ints  # a stack of slots
    slot: Ints  # by cell, where marked
    marked: Ints  # a bit for each cell
    row: Ints  # by node: its place in `doses`, so that a step runs through those in order
    is_met: Mask
    met: Ints
    seen: Ints  # by node: the lanes that a sensor there has seen
    waits: Ints  # by lane: for how many more sightings
    ends: Floats  # by lane
    doses: Floats  # [2 x row, lane]: the dose, and after it the share of people who fall ill
    entered: Ints  # by link: lanes
    curve: Floats  # [4 x step + measure, lane]: the harm before that step
    sightings: Ints  # rows of node, step and lanes, in order of time
    counts: Ints  # of free slots, of nodes met and of sightings


class Block(NamedTuple):
    """Events, by lane."""

    sources: Ints
    starts: Floats
    ends: Floats


class Found(NamedTuple):
    """Each event's sightings lie end to end, in order of time."""

    counts: Ints  # by event
    whole: Floats  # [event, measure]: its harm at its end
    nodes: Ints
    alarm: Floats  # seconds after the start
    harm: Floats  # [sighting, measure]: at that alarm and the notice


def make_plumes(record: Record, links: int) -> Plumes:
    def rows(count: int) -> Floats:
        memory = np.zeros((count + 1) * LANES, np.float32)
        return memory[-memory.ctypes.data % 64 // 4 :][: count * LANES].reshape(count, LANES)  # on cache lines

    nodes, cells, slots = record.place.shape[1], len(record.first), record.waiting + LANES + 1
    return Plumes(
        pool=rows(slots),
        free=np.arange(slots, dtype=np.uint32),
        slot=np.zeros(cells, np.uint32),
        marked=np.zeros(cells // 64 + 2, np.int64),
        row=np.argsort(np.argsort(record.place[0])).astype(np.uint32),
        is_met=np.zeros(nodes, bool),
        met=np.empty(nodes, np.int64),
        seen=np.zeros(nodes, np.int64),
        waits=np.zeros(LANES, np.int64),
        ends=np.zeros(LANES),
        doses=rows(2 * nodes + 4),
        entered=np.zeros(links, np.int64),
        curve=rows(4 * len(record.times)),
        sightings=np.empty((nodes * LANES, 3), np.int64),
        counts=np.array([slots, 0, 0], np.int64),
    )


@inlined
def _claim(marked: Ints, slots: Ints, free: Ints, spare: int, cell: int) -> tuple[int, int]:
    """The cell's slot, and how many are then free. There is no branch, since it could not be foreseen."""
    word, bit = np.uint64(cell) >> np.uint64(6), whole(1) << (cell & 63)
    fresh = marked[word] & bit == 0
    slot = free[np.uint64(spare - 1)] if fresh else slots[np.uint64(cell)]
    marked[word] |= bit
    slots[np.uint64(cell)] = slot
    return whole(slot), spare - fresh


@inner
def _inject(record: Record, harm: Harm, plumes: Plumes, sources: Ints, starts: Floats, step: int) -> None:
    begin, end, hydraulic = record.times[step], record.times[step + 1], record.hydraulic[step]
    for lane in range(len(sources)):
        dosing = min(end, starts[lane] + harm.injection) - max(begin, starts[lane])
        through = record.through[hydraulic, sources[lane]] if dosing > 0 else 0.0
        if through > 0:
            cell = step * record.node.shape[1] + record.place[hydraulic, sources[lane]]
            slot, plumes.counts[0] = _claim(plumes.marked, plumes.slot, plumes.free, plumes.counts[0], cell)
            plumes.pool[slot, lane] += dosing / (end - begin) / through


@inlined
def _meet(plumes: Plumes, node: Any) -> int:
    row = whole(plumes.row[node])
    if not plumes.is_met[node]:
        plumes.met[plumes.counts[1]], plumes.is_met[node] = node, True
        plumes.counts[1] += 1
        store(plumes.doses, 2 * row, splat(0.0))
        store(plumes.doses, 2 * row + 1, splat(0.0))
    return row


@inlined
def _fetch_ahead(record: Record, pool: Floats, marked: Ints, slots: Ints, word: int, left: int) -> tuple[int, int]:
    """Water that has waited in a pipe has left the cache, and fetching it late would take half of the time.

    This fetches that of the next marked cell after those that are `left` in `word`, and of its targets.
    """
    if not left:
        return word + 1, marked[np.uint64(word + 1)]
    cell = np.uint64(64 * word + lowest_bit(left))
    prefetch(pool, slots[cell])
    for term in range(record.first[cell], record.first[cell + np.uint64(1)]):
        target = record.target[np.uint64(2 * term)]
        prefetch(pool, slots[target] * (marked[target >> np.uint32(6)] >> (target & 63) & 1))
    return word, left & (left - 1)


@inlined
def _enter_pipes(
    junctions: Junctions, leaves: Mask, length: Floats, entered: Ints, node: Any, lanes: int, total: Any
) -> Any:
    for at in range(np.uint64(junctions.first[node]), np.uint64(junctions.first[node + 1])):
        link = np.uint64(junctions.link[at])
        fresh = lanes & ~entered[link] & -whole(leaves[at])
        entered[link] |= fresh
        total = plus(total, length[link], only(splat(1.0), fresh))
    return total


@inner
def _step(record: Record, junctions: Junctions, harm: Harm, plumes: Plumes, step: int, live: int, last: int) -> None:
    """Visit the step's marked cells. `last` is the first cell that is past the end of every event."""
    pool, marked, slots, free, spare = plumes.pool, plumes.marked, plumes.slot, plumes.free, plumes.counts[0]
    hydraulic, lasts = record.hydraulic[step], record.times[step + 1] - record.times[step]
    node_at, drawn_at, leaves = record.node[hydraulic], record.drawn[hydraulic], record.leaves[hydraulic]
    begin, end, curve = step * len(node_at), (step + 1) * len(node_at), plumes.curve
    length = mass = volume = people = splat(0.0)
    ahead, left = begin >> 6, whole(0)
    for word in range(np.uint64(begin >> 6), np.uint64(end + 63 >> 6)):
        while marked[word]:
            cell = 64 * whole(word) + lowest_bit(marked[word])
            if cell >= end:
                break
            marked[word] &= marked[word] - 1
            slot = free[np.uint64(spare)] = slots[np.uint64(cell)]
            if ahead < whole(word):
                ahead, left = whole(word), whole(0)
            if ahead <= whole(word) + 1 and (left or ahead == whole(word)):
                ahead, left = _fetch_ahead(record, pool, marked, slots, ahead, left)
            strength, spare = load(pool, slot), spare + 1
            store(pool, slot, splat(0.0))
            dirty = above(strength, harm.floor) & live
            if not dirty:
                continue
            strength = only(strength, dirty)
            for term in range(record.first[np.uint64(cell)], record.first[np.uint64(cell + 1)]):
                target = whole(record.target[np.uint64(2 * term)])
                if target < last:
                    onward, spare = _claim(marked, slots, free, spare, target)
                    store(pool, onward, plus(load(pool, onward), record.weight[np.uint64(2 * term + 1)], strength))
            if node_at[np.uint64(cell - begin)] == NONE:
                continue
            node = np.uint32(node_at[np.uint64(cell - begin)])
            row, harmful = _meet(plumes, node), above(strength, harm.harm_limit)
            fresh = above(strength, harm.sensor_limit) & ~plumes.seen[node] if harm.watched[node] else 0
            if fresh:
                sighting = plumes.sightings[plumes.counts[2]]
                sighting[0], sighting[1], sighting[2] = node, step, fresh
                plumes.seen[node] |= fresh
                plumes.counts[2] += 1
            if harmful and len(harm.length):
                length = _enter_pipes(junctions, leaves, harm.length, plumes.entered, node, harmful, length)
            drawn = drawn_at[node] * lasts * harm.consumer[node]
            mass, volume = plus(mass, drawn, strength), plus(volume, drawn, only(splat(1.0), harmful))
            drinking = drawn * harm.per_drawn[node] if harm.per_drawn[node] else lasts
            if harm.population[node] and drinking:
                prefetch(plumes.doses, 2 * row + 4)
                prefetch(plumes.doses, 2 * row + 5)
                dose, were_ill = plus(load(plumes.doses, 2 * row), drinking, strength), load(plumes.doses, 2 * row + 1)
                ill = plus(normal_cdf(plus(splat(harm.probit[0]), harm.probit[1], log2(dose))), -1.0, were_ill)
                ill = only(ill, dirty & above(ill, 0.0))
                store(plumes.doses, 2 * row, dose)
                store(plumes.doses, 2 * row + 1, plus(were_ill, 1.0, ill))
                people = plus(people, harm.population[node], ill)
    store(curve, 4 * step + 4 + LENGTH, plus(load(curve, 4 * step + LENGTH), 1.0, length))
    store(curve, 4 * step + 4 + MASS, plus(load(curve, 4 * step + MASS), 1.0, mass))
    store(curve, 4 * step + 4 + VOLUME, plus(load(curve, 4 * step + VOLUME), 1.0, volume))
    store(curve, 4 * step + 4 + PEOPLE, plus(load(curve, 4 * step + PEOPLE), 1.0, people))
    plumes.counts[0] = spare


@inlined
def _clear(plumes: Plumes, begin: int, end: int) -> None:
    for word in range(begin >> 6, end + 63 >> 6):
        while plumes.marked[word]:
            slot = plumes.free[plumes.counts[0]] = plumes.slot[64 * word + lowest_bit(plumes.marked[word])]
            store(plumes.pool, slot, splat(0.0))
            plumes.marked[word] &= plumes.marked[word] - 1
            plumes.counts[0] += 1


@inner
def _follow(record: Record, junctions: Junctions, harm: Harm, plumes: Plumes, block: Block) -> int:
    """Returns the step before which all the block's harm is done."""
    sources, starts, ends = block
    earliest, latest, finish = np.inf, 0.0, 0.0
    for lane in range(len(sources)):
        earliest, latest, finish = min(earliest, starts[lane]), max(latest, starts[lane]), max(finish, ends[lane])
        plumes.ends[lane], plumes.waits[lane] = ends[lane], harm.alarms
    step, steps = whole(step_at(record.times, earliest)), step_at(record.times, np.nextafter(finish, 0.0)) + 1
    for measure in range(4):
        store(plumes.curve, 4 * step + measure, splat(0.0))
    while step < steps:
        if record.times[step] < latest + harm.injection:
            _inject(record, harm, plumes, sources, starts, step)
        elif plumes.counts[0] == len(plumes.free):
            break
        live, sighted = whole(0), plumes.counts[2]
        for lane in range(len(sources)):
            live |= whole(plumes.ends[lane] > record.times[step]) << lane
        if not live:
            _clear(plumes, step * record.node.shape[1], steps * record.node.shape[1])
            break
        _step(record, junctions, harm, plumes, step, live, steps * record.node.shape[1])
        step += 1
        for at in range(sighted, plumes.counts[2] * (harm.alarms > 0)):
            for lane in range(len(sources)):
                plumes.waits[lane] -= plumes.sightings[at, 2] >> lane & 1
                if not plumes.waits[lane]:
                    plumes.ends[lane] = min(plumes.ends[lane], record.times[step] + harm.notice)
    return step


@inner
def _harm_at(times: Floats, curve: Floats, lane: int, time: float, step: int, done: int, harm: Floats) -> None:
    """Water is drawn evenly through `step`, which holds `time`. A pipe that is entered in it counts whole."""
    step = min(step, done)
    share = (time - times[step]) / (times[step + 1] - times[step]) if step < done else 0.0
    for measure in range(4):
        harm[measure] = before = curve[4 * step + measure, lane]
        if share > 0:
            after = curve[4 * step + 4 + measure, lane]
            harm[measure] = after if measure == LENGTH else min(before + share * (after - before), after)


@inner
def _report(times: Floats, notice: float, plumes: Plumes, block: Block, done: int, found: Found, used: int) -> int:
    """Write the block's sightings from `used` on, event by event. Returns how many are then used."""
    sources, starts, ends = block
    for lane in range(len(starts)):
        found.counts[lane] = 0
        _harm_at(times, plumes.curve, lane, ends[lane], whole(step_at(times, ends[lane])), done, found.whole[lane])
    for writing in range(2):
        for at in range(plumes.counts[2]):
            node, alarm, lanes = plumes.sightings[at, 0], times[plumes.sightings[at, 1] + 1], plumes.sightings[at, 2]
            step = whole(step_at(times, alarm + notice) if writing else 0)
            while lanes:
                lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
                if writing and alarm <= ends[lane]:
                    row = found.counts[lane]
                    found.nodes[row], found.alarm[row] = node, alarm - starts[lane]
                    if alarm + notice < ends[lane]:
                        _harm_at(times, plumes.curve, lane, alarm + notice, step, done, found.harm[row])
                    for measure in range(4 * (alarm + notice >= ends[lane])):
                        found.harm[row, measure] = found.whole[lane, measure]
                    if node == sources[lane] and not notice:  # or a step's rounding would cost whole pipes
                        found.harm[row, LENGTH] = 0.0
                found.counts[lane] += alarm <= ends[lane]
        for lane in range(len(starts) * (not writing)):  # from counts to where each begins, and so at last ends
            used, found.counts[lane] = used + found.counts[lane], used
    return used


@kernel
def follow_events(
    record: Record,
    junctions: Junctions,
    harm: Harm,
    plumes: Plumes,
    sources: Ints,
    starts: Floats,
    ends: Floats,
    found: Found,
    room: int,
) -> int:
    """Block after block, until over `room` sightings are used. `counts` gets where each event's sightings end.

    Returns how many events that took.
    """
    used = whole(0)
    for first in range(0, len(sources), LANES):
        if used > room:
            return first
        last = min(first + LANES, len(sources))
        block = Block(sources[first:last], starts[first:last], ends[first:last])
        its = Found(found.counts[first:last], found.whole[first:last], found.nodes, found.alarm, found.harm)
        done = _follow(record, junctions, harm, plumes, block)
        used = _report(record.times, harm.notice, plumes, block, done, its, used)
        for node in plumes.met[: plumes.counts[1]]:
            plumes.is_met[node], plumes.seen[node] = False, 0
            for at in range(junctions.first[node], junctions.first[node + 1]):
                plumes.entered[junctions.link[at]] = 0
        plumes.counts[1] = plumes.counts[2] = 0
    return len(sources)
