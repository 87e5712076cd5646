"""The tasks that workers run: replay one event and judge it, or watch one with nothing shut."""

import functools
import heapq
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hydrocordon.basics.arrays import Ints, Mask, mask_of
from hydrocordon.epanet.tracer import COARSE_STEP, Pace, Record, Rig, run_event
from hydrocordon.model.design import Observation
from hydrocordon.model.loading import Loading
from hydrocordon.model.replay import EventResult, Leak

_FINEST_STEP = 1  # EPANET's clock counts whole seconds
_SHARP = 30  # seconds between the plug and a plume strong enough to alarm, within which they are one edge


@dataclass(frozen=True, eq=False)
class Scene:
    rig: Rig
    node_ids: tuple[str, ...]
    link_ids: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    source: int
    start: int
    loading: Loading
    excused: Ints | None  # the consumers whose exposure is no leak; None for an open source
    deadline: float = math.inf  # for its alarm
    must_alarm: bool = False  # whether an event that reaches consumers counts as contained only with an alarm

    @property
    def key(self) -> tuple[int, int, Loading]:
        return self.source, self.start, self.loading


def judge(scene: Scene, trial: Trial) -> EventResult:
    """With redundancy, an event that stays silent is also run with every sensor working: valves change flows."""
    result = _judge(scene, trial)
    if (
        scene.rig.failures
        and trial.excused is not None
        and result.outcome in ("contained", "open")
        and not result.sensor
    ):
        working = _judge(replace(scene, rig=replace(scene.rig, failures=0)), trial)
        if working.outcome == "leaked":
            return replace(working, note="Every sensor worked. With one silent, no valve shuts and it does not leak.")
    return result


def judge_order(scene: Scene, task: tuple[Trial, int]) -> str:
    """The outcome of an event if this valve is shut at the alarm, and the rest of its row after the delay."""
    trial, valve = task
    return _judge(replace(scene, rig=replace(scene.rig, shut_first=valve)), replace(trial, deadline=math.inf)).outcome


def _judge(scene: Scene, trial: Trial) -> EventResult:
    """An event that fails, or whose alarm the smear may have moved, is judged again at the finest step."""
    rig, guarded = scene.rig, _guarded(scene.rig, trial)
    run = functools.partial(run_event, rig, trial.source, trial.start, trial.loading, guarded)
    step = rig.quality_step
    if trial.excused is None:
        coarse = max(step, COARSE_STEP)
        record = run(Pace(coarse, coarse))
        if coarse > step and _is_late(rig, trial, record, step):
            return _verdict(scene, trial, run(Pace(step, step)), step)
        return _verdict(scene, trial, record, coarse)
    if step > _FINEST_STEP:
        record = run(Pace(step, None))
        result = _verdict(scene, trial, record, step)
        if result.outcome in ("contained", "open") and not result.late and _alarms_are_sharp(rig, record):
            return result
    return _verdict(scene, trial, run(Pace(_FINEST_STEP, step)), _FINEST_STEP)


def _guarded(rig: Rig, trial: Trial) -> Mask:
    return rig.consumers & ~mask_of([] if trial.excused is None else trial.excused, len(rig.consumers))


def _alarms_are_sharp(rig: Rig, record: Record) -> bool:
    """No alarm comes before the plug. But one that waits for a stronger plume may have met only its smear."""
    sensors = [sensor for sensor in rig.playbook if np.isfinite(record.seen[sensor])]
    racing = [sensor for sensor in sensors if record.seen[sensor] <= record.sealed_at]
    return all(abs(record.strong[sensor] - record.plug[sensor]) <= _SHARP for sensor in racing)


def _verdict(scene: Scene, trial: Trial, record: Record, step: int) -> EventResult:
    rig, names, arrival = scene.rig, scene.node_ids, record.arrival
    guarded, reached = _guarded(rig, trial), np.isfinite(arrival)
    exposed = np.flatnonzero(reached & rig.consumers)
    exposed = exposed[np.argsort(arrival[exposed], kind="stable")]
    sensor, alarm = record.alarms[0] if record.alarms else (None, None)
    result = replace(
        failed(scene, trial, record.doubt),
        sensor=None if sensor is None else names[sensor],
        alarm=alarm,
        shut=record.shut,
        exposed={names[node]: float(arrival[node]) for node in exposed.tolist()},
        drunk_m3=record.drunk,
        unserved_m3=record.unserved,
        quality_step=float(step),
        later_sensors=tuple(names[later] for later, _ in record.alarms[1:]),
        late=_is_late(rig, trial, record, step),
    )
    if trial.excused is not None and (reached & guarded).any():
        return replace(result, outcome="leaked", leak=_leak(scene, record, trial.source, reached & guarded))
    if record.doubt:
        return result
    if trial.excused is None:
        return replace(result, outcome="open")
    if np.isfinite(record.traced[guarded]).any():
        return replace(result, note="only the smeared edge of EPANET's plume reached a protected consumer")
    if alarm is not None and not record.sealed:
        loose = "the shut valves do not enclose the tracer, though it reached no protected consumer within the horizon"
        return replace(result, note=loose)
    if alarm is None and trial.must_alarm and (exposed != trial.source).any():
        return replace(result, outcome="open", note="No alarm was raised. It reached consumers who are not protected.")
    note = ""
    if record.remark:
        note = f"Proved by the shut valves alone, and the volumes are incomplete: {record.remark}."
    elif alarm is None:
        note = "No alarm was raised, but no protected consumer was reached within the horizon."
    return replace(result, outcome="contained", note=note)


def _is_late(rig: Rig, trial: Trial, record: Record, step: int) -> bool:
    """An alarm is known only to the quality step. A pulse that puts nothing into the water needs none."""
    if record.alarms:
        return record.alarms[0][1] > trial.deadline + step
    is_void = rig.injection < math.inf and not record.injected
    return record.ended and not is_void and rig.horizon > trial.deadline + step


def failed(scene: Scene, trial: Trial, why: str) -> EventResult:
    source = scene.node_ids[trial.source]
    return EventResult(
        source=source,
        start=float(trial.start),
        demand_scale=trial.loading.scale,
        demand_draw=trial.loading.draw,
        outcome="inconclusive",
        note=why,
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
    """None if EPANET could not carry the event to its horizon and `overtime` beyond.

    A design gives consumers up for what is seen here, so no time is ahead of the plug, and the step is the finest
    until a protected consumer is reached.
    """
    rig = replace(scene.rig, playbook={}, horizon=scene.rig.horizon + overtime, delay=0.0)
    pace = Pace(_FINEST_STEP, rig.quality_step)
    record = run_event(rig, trial.source, trial.start, trial.loading, _guarded(rig, trial), pace)
    if record.doubt:
        return None
    nodes = np.argsort(record.arrival, kind="stable")[: np.isfinite(record.arrival).sum()]
    return Observation(
        source=scene.node_ids[trial.source],
        start=float(trial.start),
        demand_scale=trial.loading.scale,
        demand_draw=trial.loading.draw,
        nodes=tuple(scene.node_ids[node] for node in nodes.tolist()),
        arrival=tuple(record.arrival[nodes].tolist()),
        seen=tuple(time if time < np.inf else None for time in record.seen[nodes].tolist()),
    )
