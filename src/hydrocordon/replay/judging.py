"""The tasks that workers run: replay one event and judge it, or observe one with nothing shut."""

import heapq
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.epanet.event import TracerRecord, TracerSetup
from hydrocordon.epanet.tracer import COARSE_STEP, QualitySteps, run_event
from hydrocordon.model.design import Observation
from hydrocordon.model.replay import EventResult, Leak
from hydrocordon.replay.trial import ReplayTrial, Scene

FAILING_OUTCOMES = ("leaked", "inconclusive")  # the others are "contained" and "open"
_FINEST_STEP = 1  # EPANET's clock counts whole seconds
_SHARP = 30  # seconds between the plug and a plume strong enough to alarm, within which they are one edge
_NO_LINK = -1


def judge(scene: Scene, trial: ReplayTrial) -> EventResult:
    """Replay an event, and say whether the design held.

    With redundancy, an event that stays silent is also run with every sensor working: valves change flows.
    """
    result = _judge(scene, trial)
    passed_in_silence = result.outcome not in FAILING_OUTCOMES and not result.sensor
    if scene.setup.failures and not trial.is_open and passed_in_silence:
        working = _judge(scene.changed(failures=0), trial)
        if working.outcome == "leaked":
            return replace(working, note="Every sensor worked. With one silent, no valve shuts and it does not leak.")
    return result


def judge_order(scene: Scene, task: tuple[ReplayTrial, int]) -> str:
    """The outcome of an event if this valve is shut at the alarm, and the rest of its row after the delay."""
    trial, valve = task
    return _judge(scene.changed(shut_first=valve), replace(trial, deadline=math.inf)).outcome


def judge_stuck(scene: Scene, task: tuple[ReplayTrial, int]) -> EventResult:
    """The result of an event if this valve stays open."""
    trial, valve = task
    playbook = {sensor: valves[valves != valve] for sensor, valves in scene.setup.playbook.items()}
    return _judge(scene.changed(playbook=playbook), replace(trial, deadline=math.inf))


def inconclusive(scene: Scene, trial: ReplayTrial, why: str) -> EventResult:
    """The result of an event of which nothing is known."""
    return EventResult(
        source=scene.node_ids[trial.source],
        start=float(trial.start),
        demand_scale=trial.loading.scale,
        demand_draw=trial.loading.draw,
        outcome="inconclusive",
        note=why,
    )


def observe(scene: Scene, overtime: float, trial: ReplayTrial) -> Observation | None:
    """Where an event goes with nothing shut, to its horizon and `overtime` beyond. None if EPANET cannot tell.

    A design gives consumers up for what is seen here, so no time is ahead of the plug, and the step is the finest
    until a protected consumer is reached.
    """
    nothing_shut = scene.changed(playbook={}, horizon=scene.setup.horizon + overtime, delay=0.0)
    record = _trace(nothing_shut, trial, QualitySteps(_FINEST_STEP, scene.setup.quality_step))
    if record.doubt:
        return None
    arrival = record.arrival
    nodes = np.argsort(arrival, kind="stable")[: np.isfinite(arrival).sum()]
    return Observation(
        source=scene.node_ids[trial.source],
        start=float(trial.start),
        demand_scale=trial.loading.scale,
        demand_draw=trial.loading.draw,
        nodes=tuple(scene.node_ids[node] for node in nodes.tolist()),
        arrival=tuple(arrival[nodes].tolist()),
        seen=tuple(time if time < np.inf else None for time in record.seen[nodes].tolist()),
    )


def _trace(scene: Scene, trial: ReplayTrial, pace: QualitySteps) -> TracerRecord:
    guarded = trial.guarded(scene.setup.consumers)
    return run_event(scene.setup, trial.source, trial.start, trial.loading, guarded, pace)


def _judge(scene: Scene, trial: ReplayTrial) -> EventResult:
    """An event that fails, or whose alarm the smear may have moved, is judged again at the finest step."""
    if trial.is_open:
        return _measure_open(scene, trial)
    step = scene.setup.quality_step
    if step > _FINEST_STEP:
        record = _trace(scene, trial, QualitySteps(step, after_leak=None))
        result = _verdict(scene, trial, record, step)
        if result.outcome not in FAILING_OUTCOMES and not result.late and _alarms_are_sharp(scene.setup, record):
            return result
    record = _trace(scene, trial, QualitySteps(_FINEST_STEP, after_leak=step))
    return _verdict(scene, trial, record, _FINEST_STEP)


def _measure_open(scene: Scene, trial: ReplayTrial) -> EventResult:
    """An open source is only measured, so coarse steps will do unless its alarm seems late."""
    step = scene.setup.quality_step
    coarse = max(step, COARSE_STEP)
    record = _trace(scene, trial, QualitySteps(coarse, coarse))
    if coarse > step and _is_late(scene.setup, trial, record, step):
        return _verdict(scene, trial, _trace(scene, trial, QualitySteps(step, step)), step)
    return _verdict(scene, trial, record, coarse)


def _alarms_are_sharp(setup: TracerSetup, record: TracerRecord) -> bool:
    """No alarm comes before the plug. But one that waits for a stronger plume may have met only its smear."""
    alarmed = [sensor for sensor in setup.playbook if np.isfinite(record.seen[sensor])]
    racing = [sensor for sensor in alarmed if record.seen[sensor] <= record.sealed_at]
    return all(abs(record.strong[sensor] - record.plug[sensor]) <= _SHARP for sensor in racing)


def _verdict(scene: Scene, trial: ReplayTrial, record: TracerRecord, step: int) -> EventResult:
    """An event stays inconclusive unless the record shows another outcome."""
    guarded = trial.guarded(scene.setup.consumers)
    reached = np.isfinite(record.arrival)
    has_alarm = bool(record.alarms)
    result = _measurements(scene, trial, record, step)
    if not trial.is_open and (reached & guarded).any():
        return replace(result, outcome="leaked", leak=_leak(scene, record, trial.source, reached & guarded))
    if record.doubt:
        return result
    if trial.is_open:
        return replace(result, outcome="open")
    if np.isfinite(record.traced[guarded]).any():
        return replace(result, note="only the smeared edge of EPANET's plume reached a protected consumer")
    if has_alarm and not record.sealed:
        loose = "the shut valves do not enclose the tracer, though it reached no protected consumer within the horizon"
        return replace(result, note=loose)
    exposed = np.flatnonzero(reached & scene.setup.consumers)
    if not has_alarm and trial.must_alarm and (exposed != trial.source).any():
        return replace(result, outcome="open", note="No alarm was raised. It reached consumers who are not protected.")
    note = ""
    if record.remark:
        note = f"Proved by the shut valves alone, and the volumes are incomplete: {record.remark}."
    elif not has_alarm:
        note = "No alarm was raised, but no protected consumer was reached within the horizon."
    return replace(result, outcome="contained", note=note)


def _measurements(scene: Scene, trial: ReplayTrial, record: TracerRecord, step: int) -> EventResult:
    """An inconclusive result with all that the record measured."""
    arrival = record.arrival
    exposed = np.flatnonzero(np.isfinite(arrival) & scene.setup.consumers)
    exposed = exposed[np.argsort(arrival[exposed], kind="stable")]
    sensors = [scene.node_ids[sensor] for sensor, _ in record.alarms]
    return replace(
        inconclusive(scene, trial, record.doubt),
        sensor=sensors[0] if sensors else None,
        alarm=record.first_alarm,
        shut=record.shut,
        exposed={scene.node_ids[node]: float(arrival[node]) for node in exposed.tolist()},
        drunk_m3=record.drunk,
        unserved_m3=record.unserved,
        quality_step=float(step),
        later_sensors=tuple(sensors[1:]),
        late=_is_late(scene.setup, trial, record, step),
    )


def _is_late(setup: TracerSetup, trial: ReplayTrial, record: TracerRecord, step: int) -> bool:
    """An alarm is known only to the quality step. A pulse that puts nothing into the water needs none."""
    if record.first_alarm is not None:
        return record.first_alarm > trial.deadline + step
    is_void = setup.injection < math.inf and not record.injected
    return record.ended and not is_void and setup.horizon > trial.deadline + step


def _leak(scene: Scene, record: TracerRecord, source: int, leaked_to: Mask) -> Leak:
    """The way from the source to the first of the consumers that the tracer should not have reached."""
    consumer = int(np.where(leaked_to, record.arrival, np.inf).argmin())
    onward = _best_fitting_steps(record, source, consumer)
    nodes = [source]
    links = []
    while nodes[-1] != consumer:
        next_node, link = onward.get(nodes[-1], (consumer, _NO_LINK))
        nodes.append(next_node)
        links.append("" if link == _NO_LINK else scene.link_ids[link])
    return Leak(
        consumer=scene.node_ids[consumer],
        consumers=int(leaked_to.sum()),
        nodes=tuple(scene.node_ids[node] for node in nodes),
        links=tuple(links),
        times=tuple(record.arrival[nodes].tolist()),
    )


def _best_fitting_steps(record: TracerRecord, source: int, consumer: int) -> dict[int, tuple[int, int]]:
    """By node: the next node and link towards the consumer, on the way whose travel times best fit the arrivals.

    It is Dijkstra's method back from the consumer, with each link's misfit as its length.
    """
    into = defaultdict(list)
    for (link, tail, head), misfit in record.misfits.items():
        into[head].append((misfit, tail, link))
    onward: dict[int, tuple[int, int]] = {}
    heap = [(0.0, consumer, consumer, _NO_LINK)]
    while heap and source not in onward:
        total, node, next_node, link = heapq.heappop(heap)
        if node not in onward:
            onward[node] = next_node, link
            for misfit, tail, inlet in into[node]:
                heapq.heappush(heap, (total + misfit, tail, node, inlet))
    return onward
