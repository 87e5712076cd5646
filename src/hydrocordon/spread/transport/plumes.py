"""One quality step of the plumes of 64 events, and the harm that they do in it, compiled.

Only cells that have contaminant are visited. Each hands its water on to later cells and marks them in a bitmap, so
running through the bitmap takes them in order. Concentrations are those of a mass rate of 1, in s/m3.

This is the hottest loop of measuring harm. Its indices are made unsigned, which spares numba's test for a negative
index, and it does arithmetic on truth values where a branch could not be foreseen.
"""

from typing import Any

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.compiled import inlined, inner, lowest_bit, whole
from hydrocordon.spread.incidence import Incidence
from hydrocordon.spread.parcels import NONE
from hydrocordon.spread.transport.block import DOSES_AHEAD, LENGTH, MASS, PEOPLE, SUMS, VOLUME, BlockMemory, HarmRules
from hydrocordon.spread.transport.lanes import above, load, log2, normal_cdf, only, plus, prefetch, splat, store
from hydrocordon.spread.transport.record import TransportRecord


@inlined
def _claim(marked: Ints, slots: Ints, free: Ints, spare: int, cell: int) -> tuple[int, int]:
    """Mark a cell, and give it a slot if it has none. Returns its slot, and how many are then free.

    There is no branch, since it could not be foreseen.
    """
    word = np.uint64(cell) >> np.uint64(6)
    bit = whole(1) << (cell & 63)
    is_new = marked[word] & bit == 0
    slot = free[np.uint64(spare - 1)] if is_new else slots[np.uint64(cell)]
    marked[word] |= bit
    slots[np.uint64(cell)] = slot
    return whole(slot), spare - is_new


@inner
def inject(
    record: TransportRecord, rules: HarmRules, memory: BlockMemory, sources: Ints, starts: Floats, step: int
) -> None:
    """Add to the cell of each lane's source what is injected there during this step."""
    tally = memory.tally[0]
    begin = record.times[step]
    end = record.times[step + 1]
    hydraulic = record.hydraulic[step]
    for lane in range(len(sources)):
        seconds = min(end, starts[lane] + rules.injection) - max(begin, starts[lane])
        if seconds <= 0:
            continue
        through = record.through[hydraulic, sources[lane]]
        if through > 0:
            cell = step * record.node.shape[1] + record.place[hydraulic, sources[lane]]
            slot, spare = _claim(memory.marked, memory.slot, memory.free, tally.free, cell)
            tally.free = spare
            memory.pool[slot, lane] += seconds / (end - begin) / through


@inlined
def _meet(memory: BlockMemory, node: Any) -> int:
    """The row of `doses` that has the node's dose. It is cleared when contaminant first comes there."""
    row = 2 * whole(memory.dose_row[node])
    if not memory.is_met[node]:
        tally = memory.tally[0]
        memory.is_met[node] = True
        memory.met[tally.met] = node
        tally.met += 1
        store(memory.doses, row, splat(0.0))
        store(memory.doses, row + 1, splat(0.0))
    return row


@inlined
def _fetch_ahead(
    record: TransportRecord, pool: Floats, marked: Ints, slots: Ints, word: int, unfetched: int
) -> tuple[int, int]:
    """Fetch the water of the first cell that is `unfetched` in this word of the bitmap, and that of its targets.

    Water that has waited in a pipe has left the cache, and fetching it late would take half of the time.
    Returns the word and the bits to go on with.
    """
    if not unfetched:
        return word + 1, marked[np.uint64(word + 1)]
    cell = np.uint64(64 * word + lowest_bit(unfetched))
    prefetch(pool, slots[cell])
    for term in range(record.first[cell], record.first[cell + np.uint64(1)]):
        target = record.target[np.uint64(2 * term)]
        has_slot = marked[target >> np.uint32(6)] >> (target & 63) & 1
        prefetch(pool, slots[target] * has_slot)
    return word, unfetched & (unfetched - 1)


@inlined
def _enter_pipes(
    incidence: Incidence, leaves: Mask, length: Floats, entered: Ints, node: Any, lanes: int, total: Any
) -> Any:
    """Add to each lane's total the length of the pipes that its contaminant first enters from this node."""
    for at in range(np.uint64(incidence.first[node]), np.uint64(incidence.first[node + 1])):
        link = np.uint64(incidence.link[at])
        all_or_none = -whole(leaves[at])
        entering = lanes & ~entered[link] & all_or_none
        entered[link] |= entering
        total = plus(total, length[link], only(splat(1.0), entering))
    return total


@inner
def play_step(
    record: TransportRecord,
    incidence: Incidence,
    rules: HarmRules,
    memory: BlockMemory,
    step: int,
    live: int,
    cells_end: int,
) -> None:
    """Visit the step's marked cells: hand their water on, note sightings, and add the step's harm to the curve.

    `live` has the lanes that are still followed. `cells_end` is the first cell that is past the end of every event.
    """
    pool = memory.pool
    marked = memory.marked
    slots = memory.slot
    free = memory.free
    tally = memory.tally[0]
    spare = tally.free
    hydraulic = record.hydraulic[step]
    seconds = record.times[step + 1] - record.times[step]
    node_at = record.node[hydraulic]
    drawn_at = record.drawn[hydraulic]
    leaves = record.leaves[hydraulic]
    begin = step * len(node_at)
    end = (step + 1) * len(node_at)
    length = splat(0.0)
    mass = splat(0.0)
    volume = splat(0.0)
    people = splat(0.0)
    fetch_word = begin >> 6
    unfetched = whole(0)
    for word in range(np.uint64(begin >> 6), np.uint64((end + 63) >> 6)):
        while marked[word]:
            cell = 64 * whole(word) + lowest_bit(marked[word])
            if cell >= end:
                break
            marked[word] &= marked[word] - 1
            slot = slots[np.uint64(cell)]
            free[np.uint64(spare)] = slot
            spare += 1

            # Fetching stays about one word of the bitmap ahead.
            if fetch_word < whole(word):
                fetch_word = whole(word)
                unfetched = whole(0)
            if fetch_word <= whole(word) + 1 and (unfetched or fetch_word == whole(word)):
                fetch_word, unfetched = _fetch_ahead(record, pool, marked, slots, fetch_word, unfetched)

            # Hand the cell's water on.
            strength = load(pool, slot)
            store(pool, slot, splat(0.0))
            dirty = above(strength, rules.negligible) & live
            if not dirty:
                continue
            strength = only(strength, dirty)
            for term in range(record.first[np.uint64(cell)], record.first[np.uint64(cell + 1)]):
                target = whole(record.target[np.uint64(2 * term)])
                if target < cells_end:
                    onward, spare = _claim(marked, slots, free, spare, target)
                    weight = record.weight[np.uint64(2 * term + 1)]
                    store(pool, onward, plus(load(pool, onward), weight, strength))
            if node_at[np.uint64(cell - begin)] == NONE:  # a further cell of a tank, which nobody sees or drinks
                continue
            node = np.uint32(node_at[np.uint64(cell - begin)])
            dose_row = _meet(memory, node)

            # What a sensor there sees.
            if rules.watched[node]:
                first_seen = above(strength, rules.sensor_limit) & ~memory.seen[node]
                if first_seen:
                    sighting = memory.sightings[tally.sightings]
                    sighting.node = node
                    sighting.step = step
                    sighting.lanes = first_seen
                    memory.seen[node] |= first_seen
                    tally.sightings += 1

            # The harm that is done there.
            harmful = above(strength, rules.harm_limit)
            if harmful and len(rules.length):
                length = _enter_pipes(incidence, leaves, rules.length, memory.entered, node, harmful, length)
            drawn = drawn_at[node] * seconds * rules.consumer[node]
            mass = plus(mass, drawn, strength)
            volume = plus(volume, drawn, only(splat(1.0), harmful))
            drinking = drawn * rules.per_drawn[node] if rules.per_drawn[node] else seconds
            if rules.population[node] and drinking:
                prefetch(memory.doses, dose_row + DOSES_AHEAD)
                prefetch(memory.doses, dose_row + DOSES_AHEAD + 1)
                dose = plus(load(memory.doses, dose_row), drinking, strength)
                were_ill = load(memory.doses, dose_row + 1)
                probit = plus(splat(rules.probit_at_unit_dose), rules.probit_per_doubling, log2(dose))
                fall_ill = plus(normal_cdf(probit), -1.0, were_ill)
                fall_ill = only(fall_ill, dirty & above(fall_ill, 0.0))
                store(memory.doses, dose_row, dose)
                store(memory.doses, dose_row + 1, plus(were_ill, 1.0, fall_ill))
                people = plus(people, rules.population[node], fall_ill)

    curve = memory.curve
    before = SUMS * step
    after = before + SUMS
    store(curve, after + LENGTH, plus(load(curve, before + LENGTH), 1.0, length))
    store(curve, after + MASS, plus(load(curve, before + MASS), 1.0, mass))
    store(curve, after + VOLUME, plus(load(curve, before + VOLUME), 1.0, volume))
    store(curve, after + PEOPLE, plus(load(curve, before + PEOPLE), 1.0, people))
    tally.free = spare


@inlined
def discard_cells(memory: BlockMemory, begin: int, end: int) -> None:
    """Unmark the cells in this range without visiting them, and free their slots."""
    tally = memory.tally[0]
    for word in range(begin >> 6, (end + 63) >> 6):
        while memory.marked[word]:
            slot = memory.slot[64 * word + lowest_bit(memory.marked[word])]
            store(memory.pool, slot, splat(0.0))
            memory.marked[word] &= memory.marked[word] - 1
            memory.free[tally.free] = slot
            tally.free += 1
