"""The tasks that workers run: replay one event and judge it, or watch one with nothing shut."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.engine.tracer import Record, Rig, run_event
from hydrocordon.model.design import Observation
from hydrocordon.model.network import Ints, Mask, mask_of
from hydrocordon.model.replay import EventResult, Leak


@dataclass(frozen=True, eq=False)
class Scene:
    rig: Rig
    node_ids: tuple[str, ...]
    link_ids: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    source: int
    start: int
    scale: float
    excused: Ints | None  # the consumers whose exposure is no leak; None for an open source

    @property
    def key(self) -> tuple[int, int, float]:
        return self.source, self.start, self.scale


def judge(scene: Scene, trial: Trial) -> EventResult:
    rig, names = scene.rig, scene.node_ids
    guarded = rig.consumers & ~mask_of([] if trial.excused is None else trial.excused, len(names))
    record = run_event(rig, trial.source, trial.start, trial.scale, guarded)
    reached = np.isfinite(record.arrival)
    exposed = np.flatnonzero(reached & rig.consumers)
    exposed = exposed[np.argsort(record.arrival[exposed], kind="stable")]
    sensor, alarm = record.alarms[0] if record.alarms else (None, None)
    result = replace(
        failed(scene, trial, record.doubt),
        sensor=None if sensor is None else names[sensor],
        alarm=alarm,
        shut=record.shut,
        exposed={names[node]: float(record.arrival[node]) for node in exposed.tolist()},
        drunk_m3=record.drunk,
        unserved_m3=record.unserved,
    )
    if trial.excused is not None and (reached & guarded).any():
        return replace(result, outcome="leaked", leak=_leak(scene, record, trial.source, reached & guarded))
    if record.doubt:
        return result
    if trial.excused is None:
        return replace(result, outcome="open")
    if alarm is not None and not record.sealed:
        loose = "the shut valves do not enclose the tracer, though it reached no protected consumer within the horizon"
        return replace(result, note=loose)
    note = ""
    if record.remark:
        note = f"Proved by the shut valves alone, and the volumes are incomplete: {record.remark}."
    elif alarm is None:
        note = "No alarm was raised, but no protected consumer was reached within the horizon."
    return replace(result, outcome="contained", note=note)


def failed(scene: Scene, trial: Trial, why: str) -> EventResult:
    source = scene.node_ids[trial.source]
    return EventResult(
        source=source, start=float(trial.start), demand_scale=trial.scale, outcome="inconclusive", note=why
    )


def _leak(scene: Scene, record: Record, source: int, lost: Mask) -> Leak:
    """Back from the first consumer, along the links whose travel times best fit the arrivals."""
    consumer = int(np.where(lost, record.arrival, np.inf).argmin())
    into = defaultdict(list)
    for (link, tail, head), misfit in record.carried.items():
        into[head].append((misfit, tail, link))
    onward: dict[int, tuple[int, int]] = {}
    heap = [(0.0, consumer, consumer, -1)]
    while heap and source not in onward:
        misfit, node, after, link = heapq.heappop(heap)
        if node not in onward:
            onward[node] = after, link
            for more, tail, way in into[node]:
                heapq.heappush(heap, (misfit + more, tail, node, way))
    nodes, links = [source], []
    while nodes[-1] != consumer:
        after, link = onward.get(nodes[-1], (consumer, -1))
        nodes.append(after)
        links.append(scene.link_ids[link] if link >= 0 else "")
    return Leak(
        consumer=scene.node_ids[consumer],
        consumers=int(lost.sum()),
        nodes=tuple(scene.node_ids[node] for node in nodes),
        links=tuple(links),
        times=tuple(record.arrival[nodes].tolist()),
    )


def observe(scene: Scene, overtime: float, trial: Trial) -> Observation | None:
    """None if EPANET could not carry the event to its horizon and `overtime` beyond."""
    rig = replace(scene.rig, playbook={}, horizon=scene.rig.horizon + overtime, delay=0.0)
    record = run_event(rig, trial.source, trial.start, trial.scale, rig.consumers)
    if record.doubt:
        return None
    nodes = np.argsort(record.arrival, kind="stable")[: np.isfinite(record.arrival).sum()]
    return Observation(
        source=scene.node_ids[trial.source],
        start=float(trial.start),
        demand_scale=trial.scale,
        nodes=tuple(scene.node_ids[node] for node in nodes.tolist()),
        arrival=tuple(record.arrival[nodes].tolist()),
        seen=tuple(time if time < np.inf else None for time in record.seen[nodes].tolist()),
    )
