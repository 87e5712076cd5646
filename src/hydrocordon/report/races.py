"""Each source's tightest event, for the page's time slider."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, mask_of
from hydrocordon.model.design import Design, SourceResult
from hydrocordon.model.study import Study
from hydrocordon.wording import verdict_of

Trace = Callable[[int, float, float, int], tuple[Ints, Floats, Floats]]  # as Solver.trace
_MOST_NODES = 1_200_000  # in all races together; about ten bytes of the page each


@dataclass
class Races:
    spreads: list[list[list[int]]] = field(default_factory=list)  # nodes, and the steps between their arrivals
    # by design and source: its spread, alarm, sensor, last time shown, and whether the spread is cut short
    runs: list[list[list[float | None]]] = field(default_factory=list)


def make_races(study: Study, designs: Sequence[Design], trace: Trace) -> Races:
    """Spreads are with nothing shut, so the designs of a frontier share them."""
    index, races = study.network.node_index, Races(runs=[[[] for _ in design.sources] for design in designs])
    sensors = [mask_of([index[name] for name in design.sensors], study.network.nodes) for design in designs]
    users: dict[tuple[str, float, float, int], list[tuple[int, int]]] = {}
    for which, design in enumerate(designs):
        for at, source in enumerate(design.sources):
            key = source.id, source.tightest_start, source.tightest_scale, source.tightest_draw
            users.setdefault(key, []).append((which, at))
    hops = verdict_of(designs[0]).counts_hops
    # Cordoned sources go first and may take more, since theirs are the races that the design promises to win.
    promised = {key for key, uses in users.items() if any(designs[which].sources[at].cordoned for which, at in uses)}
    room, shares = _MOST_NODES, len(users) + 4 * len(promised)
    for key in sorted(users, key=lambda key: key not in promised):
        nodes, arrival, seen = trace(index[key[0]], *key[1:])
        timings = [
            _timing(study, designs[which].sources[at], nodes, seen, sensors[which], float(arrival[-1]), hops)
            for which, at in users[key]
        ]
        needed = int(np.searchsorted(arrival, max(end for _, _, end in timings), "right")) + 20
        share = 5 if key in promised else 1
        kept = min(needed, len(nodes), max(10, room * share // shares))
        room, shares = room - kept, shares - share
        for (which, at), (alarm, sensor, end) in zip(users[key], timings, strict=True):
            short = kept < len(nodes) and arrival[kept] < end
            races.runs[which][at] = [len(races.spreads), alarm, sensor, round(end), int(short)]
        races.spreads.append([nodes[:kept].tolist(), np.diff(arrival[:kept].round(), prepend=0).astype(int).tolist()])
    return races


def _timing(
    study: Study, source: SourceResult, nodes: Ints, seen: Floats, sensors: np.ndarray, last: float, hops: bool
) -> tuple[float | None, int | None, float]:
    watched = np.flatnonzero(sensors[nodes] & np.isfinite(seen))
    if len(watched) < study.redundancy:
        return None, None, max(last, 1.0)
    deciding = watched[np.argsort(seen[watched], kind="stable")[study.redundancy - 1]]
    alarm = float(seen[deciding])
    shut = alarm + study.timing.delay
    if hops:
        end = shut + 4
    elif source.cordoned:
        end = max(1.5 * (shut + min(source.spare_time or 0, 2 * shut + 1800)), 60)
    else:
        end = max(last, shut, 1.0)
    return round(alarm), int(nodes[deciding]), min(end, max(study.timing.horizon, shut))
