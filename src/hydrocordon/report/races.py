"""Each source's tightest event, for the page's time slider."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask, mask_of
from hydrocordon.model.design import Design, SourceResult
from hydrocordon.model.study import Study
from hydrocordon.wording import verdict_of

Trace = Callable[[int, float, float, int], tuple[Ints, Floats, Floats]]  # as Solver.trace
_MAX_NODES = 1_200_000  # in all spreads together; about ten bytes of the page each
_MIN_NODES = 10  # of each spread, however little room is left
_NODES_PAST_END = 20  # kept beyond the last time shown
_CORDONED_SHARES = 5  # of the room, where an open source's spread has one


@dataclass
class RaceAnimations:
    """The race between contaminant and valves for every source, in the compact lists that the page's script reads."""

    spreads: list[list[list[int]]]  # for each event: its nodes, and the steps between their arrivals
    # by design and source: its spread, alarm, sensor, last time shown, and whether the spread is cut short
    runs: list[list[list[float | None]]]


class _Event(NamedTuple):
    source: str
    start: float
    scale: float
    draw: int


class _Timeline(NamedTuple):
    """What one design makes of an event. Without an alarm, only `end` is given."""

    alarm: float | None
    sensor: int | None  # the node that raises it
    end: float  # the last time on the slider


def make_races(study: Study, designs: Sequence[Design], trace: Trace) -> RaceAnimations:
    """Trace each source's tightest event. Spreads are with nothing shut, so the designs of a frontier share them."""
    network = study.network
    sensors = [mask_of([network.node_index[name] for name in design.sensors], network.nodes) for design in designs]
    counts_hops = verdict_of(designs[0]).counts_hops
    uses = _tightest_events(designs)

    # Cordoned sources go first and may take more, since theirs are the races that the design promises to win.
    shares = {}
    for event, places in uses.items():
        cordoned = any(designs[design].sources[source].cordoned for design, source in places)
        shares[event] = _CORDONED_SHARES if cordoned else 1
    shares_left = sum(shares.values())
    room_left = _MAX_NODES

    races = RaceAnimations(spreads=[], runs=[[[] for _ in design.sources] for design in designs])
    for event in sorted(uses, key=lambda event: -shares[event]):
        nodes, arrival, seen = trace(network.node_index[event.source], event.start, event.scale, event.draw)
        timelines = [
            _timeline(study, designs[design].sources[source], sensors[design], nodes, arrival, seen, counts_hops)
            for design, source in uses[event]
        ]
        last_shown = max(timeline.end for timeline in timelines)
        needed = int(np.searchsorted(arrival, last_shown, "right")) + _NODES_PAST_END
        allowed = max(_MIN_NODES, room_left * shares[event] // shares_left)
        kept = min(needed, len(nodes), allowed)
        room_left -= kept
        shares_left -= shares[event]

        spread = len(races.spreads)
        steps = np.diff(arrival[:kept].round(), prepend=0).astype(int)
        races.spreads.append([nodes[:kept].tolist(), steps.tolist()])
        for (design, source), timeline in zip(uses[event], timelines, strict=True):
            cut_short = kept < len(nodes) and arrival[kept] < timeline.end
            races.runs[design][source] = [spread, timeline.alarm, timeline.sensor, round(timeline.end), int(cut_short)]
    return races


def _tightest_events(designs: Sequence[Design]) -> dict[_Event, list[tuple[int, int]]]:
    """Each event to show, with the positions of the designs and sources whose tightest it is."""
    uses: dict[_Event, list[tuple[int, int]]] = {}
    for design_position, design in enumerate(designs):
        for source_position, source in enumerate(design.sources):
            event = _Event(source.id, source.tightest_start, source.tightest_scale, source.tightest_draw)
            uses.setdefault(event, []).append((design_position, source_position))
    return uses


def _timeline(
    study: Study, source: SourceResult, sensors: Mask, nodes: Ints, arrival: Floats, seen: Floats, counts_hops: bool
) -> _Timeline:
    last_arrival = float(arrival[-1])
    seeing = np.flatnonzero(sensors[nodes] & np.isfinite(seen))
    if len(seeing) < study.sensors_needed:
        return _Timeline(alarm=None, sensor=None, end=max(last_arrival, 1.0))
    in_order = seeing[np.argsort(seen[seeing], kind="stable")]
    deciding = in_order[study.sensors_needed - 1]
    alarm = float(seen[deciding])
    shut = alarm + study.timing.delay
    if counts_hops:
        end = shut + 4
    elif source.cordoned:
        # Go on until the front would have left the cordon, but not so long that the closure is lost at the start.
        spare = min(source.spare_time or 0, 2 * shut + 1800)
        end = max(1.5 * (shut + spare), 60)
    else:
        end = max(last_arrival, shut, 1.0)
    latest = max(study.timing.horizon, shut)
    return _Timeline(alarm=round(alarm), sensor=int(nodes[deciding]), end=min(end, latest))
