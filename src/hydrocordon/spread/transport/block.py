"""A block is up to 64 events that are played back together, one in each lane. This is what goes in and comes out."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.spread.bundles import by_reference
from hydrocordon.spread.transport.lanes import CACHE_LINE, LANES
from hydrocordon.spread.transport.record import TransportRecord

SUMS = 4  # the measures that add up as an event goes on, in the order of MEASURES:
LENGTH, MASS, VOLUME, PEOPLE = range(SUMS)
DOSES_AHEAD = 4  # rows of BlockMemory.doses: so far ahead they are fetched, and so many are spare at the end

_SIGHTING = [
    ("node", "i8"),
    ("step", "i8"),
    ("lanes", "i8"),  # the events that a sensor there first sees in this step
]
_TALLY = [("free", "i8"), ("met", "i8"), ("sightings", "i8")]


@by_reference
class HarmRules(NamedTuple):
    """What is injected and what is measured. Arrays are by node, but for `length`."""

    injection: float  # seconds
    notice_delay: float  # seconds from an alarm until nobody drinks
    alarms: int  # an event is followed only to so many sightings and the notice; with 0, to its end
    negligible: float  # less counts as none, lane by lane, so that no event's result depends on those beside it
    sensor_limit: float
    harm_limit: float
    watched: Mask  # where sightings are noted
    consumer: Mask
    length: Floats  # by link; empty if that measure is not wanted
    population: Floats  # 0 if that measure is not wanted
    per_drawn: Floats  # the seconds of drinking that one m3 stands for; 0 where people drink without a demand
    probit_at_unit_dose: float
    probit_per_doubling: float


class Block(NamedTuple):
    """The source of each lane's event, and the model times at which it starts and ends."""

    sources: Ints
    starts: Floats
    ends: Floats


class PlaybackResults(NamedTuple):
    """Where the playback writes. Each event's sightings lie end to end, in order of time."""

    row_ends: Ints  # by event: where its sightings end
    unwarned_harm: Floats  # [event, sum]: its harm at its end
    nodes: Ints
    alarm: Floats  # seconds after the start
    harm: Floats  # [sighting, sum]: at that alarm and the notice


@by_reference
class BlockMemory(NamedTuple):
    """One thread's working memory. Between blocks `pool`, `marked`, `is_met`, `seen` and `entered` are 0."""

    pool: Floats  # [slot, lane]: the concentrations of the marked cells
    free: Ints  # a stack of slots
    slot: Ints  # by cell, where marked
    marked: Ints  # a bit for each cell that has contaminant and waits for its turn
    dose_row: Ints  # by node: its place in `doses`, so that a step runs through those in order
    is_met: Mask  # by node: contaminant has been there
    met: Ints  # those nodes
    seen: Ints  # by node: the lanes that a sensor there has seen
    waits: Ints  # by lane: for how many more sightings
    ends: Floats  # by lane: when following ends
    doses: Floats  # [2 x dose row, lane]: the dose, and after it the share of people who fall ill
    entered: Ints  # by link: the lanes whose contaminant has entered it
    curve: Floats  # [SUMS x step + sum, lane]: the harm before that step
    sightings: NDArray[Any]  # records, in order of time
    tally: NDArray[Any]  # a single record: how much of `free`, `met` and `sightings` is in use


def make_block_memory(record: TransportRecord, links: int) -> BlockMemory:
    """Allocate enough for any block that is played back on this record."""
    nodes = record.place.shape[1]
    cells = len(record.first)
    slots = record.waiting + LANES + 1  # each lane's injection may take one more
    return BlockMemory(
        pool=_aligned_rows(slots),
        free=np.arange(slots, dtype=np.uint32),
        slot=np.zeros(cells, np.uint32),
        marked=np.zeros(cells // 64 + 2, np.int64),
        dose_row=np.argsort(np.argsort(record.place[0])).astype(np.uint32),
        is_met=np.zeros(nodes, bool),
        met=np.empty(nodes, np.int64),
        seen=np.zeros(nodes, np.int64),
        waits=np.zeros(LANES, np.int64),
        ends=np.zeros(LANES),
        doses=_aligned_rows(2 * nodes + DOSES_AHEAD),
        entered=np.zeros(links, np.int64),
        curve=_aligned_rows(SUMS * len(record.times)),
        sightings=np.empty(nodes * LANES, np.dtype(_SIGHTING, align=True)),
        tally=np.array([(slots, 0, 0)], np.dtype(_TALLY, align=True)),
    )


def _aligned_rows(count: int) -> Floats:
    """Zeros by [row, lane], with each row beginning on a cache line."""
    memory = np.zeros((count + 1) * LANES, np.float32)
    skipped = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[skipped : skipped + count * LANES].reshape(count, LANES)
