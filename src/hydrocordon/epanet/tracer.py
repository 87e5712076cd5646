"""One event in EPANET: inject a tracer, raise alarms, shut valves, and record who is reached."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.basics.graph import components
from hydrocordon.basics.phrases import clock
from hydrocordon.epanet.carrier import Carrier, open_carrier
from hydrocordon.epanet.closure import Closure, open_closure
from hydrocordon.epanet.event import PLUG_ROUNDING, TracerRecord, TracerSetup
from hydrocordon.epanet.history import History, Step, history_of
from hydrocordon.epanet.inlet import Inlet
from hydrocordon.epanet.plug import Plug, plug_at
from hydrocordon.epanet.project import EpanetError
from hydrocordon.epanet.response import OperatorResponse
from hydrocordon.model.contaminant import FAINTEST
from hydrocordon.model.loading import Loading

COARSE_STEP = 300  # seconds; enough to measure who is exposed, where no verdict is at stake
_SHORTEST_WAIT = 60  # seconds; hydraulic steps are not cut below this for an alarm that may never come
_MOST_STEPS_SHUT = 5_000  # hydraulic steps after the closure, beyond one a minute

StepObserver = Callable[[Floats, Step, int], None]  # is given each quality step's strengths, flows and length


@dataclass(frozen=True)
class QualitySteps:
    """The lengths of an event's quality steps, in seconds."""

    racing: int  # until the tracer is sealed in, or reaches a guarded node
    after_leak: int | None  # once it has reached one; None ends the event there, even if that is only smear


def run_event(
    setup: TracerSetup,
    source: int,
    start: int,
    loading: Loading,
    guarded: Mask,
    pace: QualitySteps,
    observer: StepObserver | None = None,
) -> TracerRecord:
    """Follow one event to its end. `guarded` holds the nodes that the tracer must not reach."""
    history = history_of(setup.model, loading)
    event = _Event(setup, history, source=source, start=start, guarded=guarded, pace=pace, observer=observer)
    with event.projects:
        return event.run()


class _Event:
    """An event under way. A `time` is the model's, and `elapsed` counts from the event's start.

    The flows come from the shared history until the first valves shut, and then from the event's own closure.
    """

    carrier: Carrier
    step: Step  # the hydraulic step that the tracer is in, or has just left

    def __init__(
        self,
        setup: TracerSetup,
        history: History,
        *,
        source: int,
        start: int,
        guarded: Mask,
        pace: QualitySteps,
        observer: StepObserver | None,
    ) -> None:
        self.setup = setup
        self.history = history
        self.source = source
        self.start = start
        self.guarded = guarded
        self.pace = pace
        self.observer = observer
        self.source_links = np.flatnonzero((setup.start == source) | (setup.end == source))
        self.faintest = min(FAINTEST, setup.detection_limit)  # a node above this strength is reached
        self.injection_end = start + math.ceil(setup.injection) if setup.injection < math.inf else math.inf

        self.projects = contextlib.ExitStack()
        self.closure: Closure | None = None
        self.time = start
        self.shut = setup.closed.copy()
        self.carrying = True  # the tracer can still show something
        self.leaked_after = math.inf  # the elapsed time at which the first guarded node was reached
        self.inlets = _reservoir_inlets(setup)
        self.plug = plug_at(source, len(guarded), setup.start, setup.end, setup.volume)

        # The source counts as reached at once. A tank's own quality would read 0 while it doses its outflow.
        at_once = self.plug.arrival
        self.record = TracerRecord(traced=at_once.copy(), strong=at_once.copy(), plug=at_once, seen=at_once.copy())
        self.threshold = np.full(len(guarded), self.faintest)  # the strength above which a node has news
        if setup.dosing:  # how strong a mass rate is depends on the flow, so even its source may not alarm
            self.record.strong[source] = np.inf
            self.record.seen[source] = np.inf
        else:
            self.threshold[source] = np.inf
        self.response = OperatorResponse(setup, self.record, start)

    def run(self) -> TracerRecord:
        self.response.raise_alarms(self.plug.arrival)
        try:
            self._inject()
            self._run_steps()
            self.record.ended = self.time >= self.response.finish
        except EpanetError as error:
            self._note_trouble(f"{error}, at {clock(self.time)}")
        self.record.plug = self.plug.arrival
        self.record.sealed = not (self._within_reach() & self.guarded).any()
        return self.record

    def _inject(self) -> None:
        self.step, end = self.history.step_at(self.start)
        levels = self.history.state_at(self.start).levels
        if self.start > self.step.time:
            with contextlib.suppress(EpanetError):  # the event meets that failure in its turn
                share = (self.start - self.step.time) / (end - self.step.time)
                levels = levels + share * (self.history.state_at(end).levels - levels)
        carrier = open_carrier(self.setup.model, self.source, levels, self.setup.dosing)
        self.carrier = self.projects.enter_context(carrier)

    def _run_steps(self) -> None:
        steps_left = _MOST_STEPS_SHUT + self.setup.horizon / 60
        while self.time < self.response.finish:
            self._shut_what_is_due()
            if self.record.sealed and self.setup.shut_first is not None:
                return
            if self.closure is None:
                # Extra hydraulic steps would move the times at which pumps switch, so only a closure cuts one short.
                self.step, end = self.history.step_at(self.time)
                self._carry(end)
                continue
            self._step_with_valves_shut(self.closure)
            steps_left -= 1
            if steps_left < 0:
                self._note_trouble(f"the hydraulic steps became too short to go on at {clock(self.time)}")
                return

    def _shut_what_is_due(self) -> None:
        record = self.record
        while self.response.next_due <= self.time:
            valves = self.response.take_next_valves()
            self.shut[valves] = True
            inside = self._within_reach()
            record.sealed = not (inside & self.guarded).any()
            if record.sealed:
                record.sealed_at = min(record.sealed_at, self.time - self.start)
            # Sealed in with no consumer and no sensor, the tracer has nothing more to show.
            can_be_drawn = (inside & (self.guarded | self.setup.consumers)).any()
            self.carrying = bool(can_be_drawn or inside[self.response.waiting].any())
            if self.closure is None:
                record.shut = float(self.time - self.start)
                self.closure = self.projects.enter_context(open_closure(self.history, self.step, self.time))
            self.closure.shut(valves)

    def _step_with_valves_shut(self, closure: Closure) -> None:
        begin = self.time
        self.step = closure.solve()
        deficit = float(closure.deficit() @ self.setup.consumers)
        self._carry(closure.advance(self._earliest_closure(closure)))
        self.record.unserved += deficit * (self.time - begin)

    def _earliest_closure(self, closure: Closure) -> int:
        """The earliest that more valves can be due. A step cannot be cut short once EPANET has taken it."""
        response = self.response
        earliest = int(min(response.finish, response.next_due))
        armed = [sensor for sensor in response.waiting.tolist() if not self.shut[self.setup.playbook[sensor]].all()]
        if not armed or not self.carrying:
            return earliest
        alarm = self.start + self._plug_at(self.time + closure.usual_step).arrival[armed].min()
        alarm = min(max(alarm, self.time), response.finish)
        return min(earliest, max(int(alarm + self.setup.delay), self.time + _SHORTEST_WAIT))

    def _carry(self, end: int) -> None:
        """Move the tracer through one hydraulic step, in quality steps."""
        if self.step.unbalanced:
            self._note_trouble(f"the hydraulics were unbalanced at {clock(self.step.time)}")
        if not self.carrying:
            self.time = end
            return
        self.carrier.follow(self.step)
        plug = self._plug_at(end)
        drawn = np.where(self.setup.consumers, self.step.delivered.astype(float), 0.0)
        self._note_leak(plug)
        time = self.time
        outflow = self._source_outflow() if time < min(end, self.injection_end) else 0.0
        while True:
            # Any quality step may raise an alarm, which moves these times.
            stop: float = min(end, self.response.finish)
            if self.closure is None:
                stop = min(stop, self.response.next_due)
            if time < self.injection_end:
                stop = min(stop, self.injection_end)
            if time >= stop:
                break
            seconds = int(min(stop - time, self._quality_step(time - self.start, plug)))
            time += seconds
            self._take_quality_step(time, seconds, plug, drawn, outflow)
        self._note_misfits(self.time - self.start)
        self.plug = plug if time == end else self._plug_at(time)
        self.time = time

    def _quality_step(self, elapsed: int, plug: Plug) -> int:
        """How long the next quality step may be."""
        step = self.pace.racing
        if self.record.sealed:
            step = max(step, COARSE_STEP)
        elif elapsed > self.leaked_after and self.pace.after_leak is not None:
            step = self.pace.after_leak
        # However coarse the step, an alarm is timed at the replay's own.
        own_step = self.setup.quality_step
        if step > own_step and (np.abs(plug.arrival[self.response.waiting] - elapsed) < step).any():
            return own_step
        return step

    def _take_quality_step(self, until: int, seconds: int, plug: Plug, drawn: Floats, outflow: float) -> None:
        strength = self.carrier.carry(seconds)
        if until <= self.injection_end:
            self._set_source_strength(strength, outflow)
        if until == self.injection_end:
            self.carrier.stop_injection(self.source)
        if self.observer:
            self.observer(strength, self.step, seconds)
        for inlet in self.inlets:
            inlet.carry(strength, self.step.flow, seconds)
        elapsed = until - self.start
        self._note_arrivals(strength, elapsed, plug)
        tainted = (strength > self.faintest) & (plug.arrival <= elapsed + PLUG_ROUNDING)
        self.record.drunk += float(drawn.dot(tainted)) * seconds

    def _source_outflow(self) -> float:
        """What leaves the source by its links in this hydraulic step, with a note of whether it injects at all."""
        setup = self.setup
        source = self.source
        outward = self.step.flow[self.source_links] * np.where(setup.start[self.source_links] == source, 1, -1)
        outflow = float(outward.clip(0).sum())
        is_store = setup.tanks[source] or setup.reservoirs[source]
        self.record.injected |= bool(outflow if is_store else outward.any())
        return outflow

    def _set_source_strength(self, strength: Floats, outflow: float) -> None:
        """Make it that of what leaves the source. EPANET gives a tank's own."""
        if not self.setup.dosing:
            strength[self.source] = 1.0
        elif self.setup.tanks[self.source] and outflow:
            strength[self.source] += self.setup.dosing / outflow

    def _note_arrivals(self, strength: Floats, elapsed: int, plug: Plug) -> None:
        """Record the nodes that are newly reached, or newly strong enough for a sensor, and act on any alarm."""
        news = (strength > self.threshold).nonzero()[0]
        if not len(news):
            return
        record = self.record
        limit = self.setup.detection_limit
        record.traced[news] = np.minimum(record.traced[news], elapsed)
        # A reservoir swallows what enters it, so a sensor there sees only what is injected there.
        visible = ~self.setup.reservoirs[news] | (news == self.source)
        strong = news[(strength[news] >= limit) & visible]
        record.strong[strong] = np.minimum(record.strong[strong], elapsed)
        seen = strong[plug.arrival[strong] <= elapsed + PLUG_ROUNDING]
        record.seen[seen] = elapsed
        self.threshold[news] = np.nextafter(limit, 0)
        self.threshold[seen] = np.inf
        self.response.raise_alarms(plug.arrival)
        if self.guarded[news].any():
            self._note_leak(plug)
            if self.pace.after_leak is None:
                self.response.finish = self.start + elapsed

    def _note_leak(self, plug: Plug) -> None:
        self.leaked_after = plug.arrival[self.guarded & np.isfinite(self.record.traced)].min(initial=np.inf)

    def _note_misfits(self, since: int) -> None:
        """Record the links that may have brought the tracer to the nodes that it reached in this step."""
        setup = self.setup
        traced = self.record.traced
        flow = self.step.flow
        tail = np.where(flow > 0, setup.start, setup.end)
        head = np.where(flow > 0, setup.end, setup.start)
        fresh = np.isfinite(traced[head]) & (traced[head] > since)
        for link in np.flatnonzero(fresh & np.isfinite(traced[tail]) & (flow != 0)).tolist():
            expected = traced[tail[link]] + setup.volume[link] / abs(flow[link])
            self.record.misfits[link, int(tail[link]), int(head[link])] = abs(traced[head[link]] - expected)

    def _note_trouble(self, what: str) -> None:
        """Keep the first trouble. Once the tracer is sealed in, none casts doubt on the outcome."""
        if self.record.sealed:
            if not self.record.remark:
                self.record.remark = what
        elif not self.record.doubt:
            self.record.doubt = what

    def _plug_at(self, time: int) -> Plug:
        return self.plug.moved(self.step.flow, self.time - self.start, time - self.start)

    def _within_reach(self) -> Mask:
        """The nodes that open links join to a traced one."""
        segment = components(len(self.guarded), self.setup.start[~self.shut], self.setup.end[~self.shut])
        return np.isin(segment, segment[np.isfinite(self.record.traced)])


def _reservoir_inlets(setup: TracerSetup) -> list[Inlet]:
    inlets = []
    for near, far, sign in ((setup.start, setup.end, 1), (setup.end, setup.start, -1)):
        for link in np.flatnonzero(setup.reservoirs[far]).tolist():
            volume = float(setup.volume[link])
            inlets.append(Inlet(link=link, node=int(near[link]), reservoir=int(far[link]), sign=sign, volume=volume))
    return inlets
