"""Playing events back on the record, a block of 64 at a time, and reading off the harm at each sighting. Compiled."""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.spread.compiled import inner, kernel, lowest_bit, whole
from hydrocordon.spread.incidence import Incidence
from hydrocordon.spread.steps import step_at
from hydrocordon.spread.transport.block import LENGTH, SUMS, Block, BlockMemory, HarmRules, PlaybackResults
from hydrocordon.spread.transport.lanes import LANES, splat, store
from hydrocordon.spread.transport.plumes import discard_cells, inject, play_step
from hydrocordon.spread.transport.record import TransportRecord


@inner
def _play_block(
    record: TransportRecord, incidence: Incidence, rules: HarmRules, memory: BlockMemory, block: Block
) -> int:
    """Take a block through the quality steps until all its events are over, or no contaminant is left.

    Returns the step before which all the block's harm is done.
    """
    tally = memory.tally[0]
    events = len(block.sources)
    width = record.node.shape[1]
    first_start = np.inf
    last_start = 0.0
    last_end = 0.0
    for lane in range(events):
        first_start = min(first_start, block.starts[lane])
        last_start = max(last_start, block.starts[lane])
        last_end = max(last_end, block.ends[lane])
        memory.ends[lane] = block.ends[lane]
        memory.waits[lane] = rules.alarms
    step = whole(step_at(record.times, first_start))
    steps_end = step_at(record.times, np.nextafter(last_end, 0.0)) + 1
    for measure in range(SUMS):
        store(memory.curve, SUMS * step + measure, splat(0.0))

    while step < steps_end:
        if record.times[step] < last_start + rules.injection:
            inject(record, rules, memory, block.sources, block.starts, step)
        elif tally.free == len(memory.free):  # no cell has contaminant
            break
        live = whole(0)
        for lane in range(events):
            live |= whole(memory.ends[lane] > record.times[step]) << lane
        if not live:
            discard_cells(memory, step * width, steps_end * width)
            break
        earlier_sightings = tally.sightings
        play_step(record, incidence, rules, memory, step, live, steps_end * width)
        step += 1
        if rules.alarms > 0:  # an event that has had its alarms ends with the notice
            for at in range(earlier_sightings, tally.sightings):
                lanes = memory.sightings[at].lanes
                for lane in range(events):
                    memory.waits[lane] -= (lanes >> lane) & 1
                    if not memory.waits[lane]:
                        memory.ends[lane] = min(memory.ends[lane], record.times[step] + rules.notice_delay)
    return step


@inner
def _harm_at(times: Floats, curve: Floats, lane: int, time: float, step: int, done: int, harm: Floats) -> None:
    """Fill `harm` with what one lane has done by `time`, which is in `step`. From the step `done` on it does no more.

    Water is drawn evenly through a step. A pipe that is entered in it counts whole.
    """
    step = min(step, done)
    share = 0.0
    if step < done:
        share = (time - times[step]) / (times[step + 1] - times[step])
    for measure in range(SUMS):
        before = curve[SUMS * step + measure, lane]
        harm[measure] = before
        if share > 0:
            after = curve[SUMS * (step + 1) + measure, lane]
            if measure == LENGTH:
                harm[measure] = after
            else:
                harm[measure] = min(before + share * (after - before), after)


@inner
def _report(
    times: Floats,
    notice_delay: float,
    memory: BlockMemory,
    block: Block,
    done: int,
    results: PlaybackResults,
    used: int,
) -> int:
    """Write the block's sightings from the row `used` on, event by event. Returns how many rows are then used.

    They were noted in order of time, so this is a counting sort by lane.
    """
    sightings = memory.sightings[: memory.tally[0].sightings]
    ends = block.ends
    next_row = results.row_ends  # first each lane's count, then its next row, and so at last where its rows end
    for lane in range(len(ends)):
        next_row[lane] = 0
        last_step = whole(step_at(times, ends[lane]))
        _harm_at(times, memory.curve, lane, ends[lane], last_step, done, results.unwarned_harm[lane])

    for sighting in sightings:
        alarm = times[sighting.step + 1]
        lanes = sighting.lanes
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            if alarm <= ends[lane]:
                next_row[lane] += 1
    for lane in range(len(ends)):
        count = next_row[lane]
        next_row[lane] = used
        used += count

    for sighting in sightings:
        alarm = times[sighting.step + 1]
        warned = alarm + notice_delay
        warned_step = whole(step_at(times, warned))
        lanes = sighting.lanes
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            if alarm > ends[lane]:
                continue
            row = next_row[lane]
            next_row[lane] += 1
            results.nodes[row] = sighting.node
            results.alarm[row] = alarm - block.starts[lane]
            if warned < ends[lane]:
                _harm_at(times, memory.curve, lane, warned, warned_step, done, results.harm[row])
            else:
                for measure in range(SUMS):
                    results.harm[row, measure] = results.unwarned_harm[lane, measure]
            if sighting.node == block.sources[lane] and not notice_delay:  # or a step's rounding would cost whole pipes
                results.harm[row, LENGTH] = 0.0
    return used


@kernel
def play_events(
    record: TransportRecord,
    incidence: Incidence,
    rules: HarmRules,
    memory: BlockMemory,
    sources: Ints,
    starts: Floats,
    ends: Floats,
    results: PlaybackResults,
    room: int,
) -> int:
    """Play block after block into `results`, until over `room` sightings are written. Returns how many events."""
    tally = memory.tally[0]
    used = whole(0)
    for first in range(0, len(sources), LANES):
        if used > room:
            return first
        last = min(first + LANES, len(sources))
        block = Block(sources[first:last], starts[first:last], ends[first:last])
        block_results = PlaybackResults(
            row_ends=results.row_ends[first:last],
            unwarned_harm=results.unwarned_harm[first:last],
            nodes=results.nodes,
            alarm=results.alarm,
            harm=results.harm,
        )
        done = _play_block(record, incidence, rules, memory, block)
        used = _report(record.times, rules.notice_delay, memory, block, done, block_results, used)

        # Only the nodes that were met are cleared, so that a small plume is cheap in a large network.
        for node in memory.met[: tally.met]:
            memory.is_met[node] = False
            memory.seen[node] = 0
            for at in range(incidence.first[node], incidence.first[node + 1]):
                memory.entered[incidence.link[at]] = 0
        tally.met = 0
        tally.sightings = 0
    return len(sources)
