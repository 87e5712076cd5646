"""One event in EPANET: inject a tracer, raise alarms, shut valves, and record who is reached."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import components
from hydrocordon.basics.phrases import clock
from hydrocordon.epanet.carrier import Carrier, open_carrier
from hydrocordon.epanet.closure import Closure, open_closure
from hydrocordon.epanet.history import Step, history_of
from hydrocordon.epanet.inlet import Inlet
from hydrocordon.epanet.plug import Plug, plug_at
from hydrocordon.epanet.project import EpanetError
from hydrocordon.model.contaminant import FAINTEST
from hydrocordon.model.loading import Loading

EXPOSURE_LIMIT = FAINTEST  # a node above it is reached
COARSE_STEP = 300  # seconds; enough to measure who is exposed, where no verdict is at stake
_ROUNDING = 0.01  # seconds by which flows in single precision may make the plug late
_SHORTEST_WAIT = 60  # seconds; hydraulic steps are not cut below this for an alarm that may never come
_MOST_STEPS_SHUT = 5_000  # hydraulic steps after the closure, beyond one a minute


@dataclass(frozen=True, eq=False, kw_only=True)
class Rig:
    """What every event of a replay shares. It travels to workers, so it holds no path."""

    model: str
    start: Ints
    end: Ints
    volume: Floats
    closed: Mask
    consumers: Mask
    reservoirs: Mask
    tanks: Mask
    playbook: Mapping[int, Ints]  # sensor: the valves that its alarm shuts
    expected: Mapping[int, list[int]] = field(default_factory=dict)  # sensor: those that shut nothing after it
    failures: int  # so many of the first sensors to see the tracer stay silent
    delay: float
    horizon: float
    quality_step: int
    detection_limit: float
    injection: float = math.inf
    dosing: float = 0.0  # as Dose.flow
    notice: float | None = None  # if given, an event ends so long after its alarm, and never after the horizon
    shut_first: int | None = None  # if given, this valve shuts at the first alarm, and an event ends once sealed in


@dataclass(frozen=True)
class Pace:
    """The quality steps of an event, in seconds."""

    race: int  # until the tracer is sealed in, or reaches a guarded node
    lost: int | None  # after it has reached one; None ends the event there, even if that is only smear


@dataclass(eq=False)
class Record:
    """What happened. Times are seconds after the injection began."""

    traced: Floats  # when EPANET first had tracer at each node, which its smear can make too early
    strong: Floats  # when it first had enough for a sensor, likewise
    plug: Floats  # when water from the source can first have been there
    seen: Floats  # when a sensor there alarms: with enough tracer, and not before the plug
    carried: dict[tuple[int, int, int], float] = field(default_factory=dict)  # (link, from, to): its misfit
    alarms: list[tuple[int, float]] = field(default_factory=list)
    shut: float | None = None
    sealed: bool = False  # no guarded node is joined to a traced one
    sealed_at: float = math.inf
    drunk: float = 0.0
    unserved: float = 0.0
    doubt: str = ""  # why the run cannot be believed
    injected: bool = False  # some water left the source during the injection
    ended: bool = False  # EPANET got to the end of it
    remark: str = ""  # what went wrong after the tracer was sealed in

    @property
    def arrival(self) -> Floats:
        """When each node was reached, without the smear."""
        return np.maximum(self.traced, np.ceil(self.plug - _ROUNDING)) + 0.0  # no negative zero


Tally = Callable[[Floats, Step, int], None]  # is given each quality step's strengths, flows and length


def run_event(
    rig: Rig, source: int, start: int, loading: Loading, guarded: Mask, pace: Pace, tally: Tally | None = None
) -> Record:
    """`guarded` holds the nodes that the tracer must not reach."""
    with contextlib.ExitStack() as projects:
        return _Event(projects, rig, source, start, loading, guarded, pace).run(tally)


class _Event:
    carrier: Carrier
    step: Step  # the hydraulic step that the tracer is in, or has just left

    def __init__(
        self,
        projects: contextlib.ExitStack,
        rig: Rig,
        source: int,
        start: int,
        loading: Loading,
        guarded: Mask,
        pace: Pace,
    ) -> None:
        self.projects, self.rig, self.source, self.start = projects, rig, source, start
        self.guarded, self.pace = guarded, pace
        self.history = history_of(rig.model, loading)
        self.closure: Closure | None = None
        self.time, self.finish = start, start + math.ceil(rig.horizon)
        self.plug = plug_at(source, len(guarded), rig.start, rig.end, rig.volume)
        # The source counts as reached at once. A tank's own quality would read 0 while it doses its outflow.
        begun = self.plug.arrival
        self.record = Record(traced=begun.copy(), strong=begun.copy(), plug=begun, seen=begun.copy())
        self.faintest = min(EXPOSURE_LIMIT, rig.detection_limit)
        self.threshold = np.full(len(guarded), self.faintest)  # the strength above which a node has news
        if rig.dosing:  # how strong a mass rate is depends on the flow, so even its source may not alarm
            self.record.strong[source] = self.record.seen[source] = np.inf
        else:
            self.threshold[source] = np.inf
        self.stops_at = start + (math.ceil(rig.injection) if rig.injection < math.inf else math.inf)
        self.last = math.inf if rig.notice is None else self.finish
        self.lost_at = math.inf  # when the first guarded node was reached
        self.carrying = True
        self.waiting = np.array(sorted(rig.playbook), int)  # sensors that have not seen the tracer
        self.failures = rig.failures
        self.expected: set[int] = set()  # sensors whose alarms shut nothing more
        self.due: list[tuple[int, Ints]] = []  # closures, in order of time
        self.shut = rig.closed.copy()
        self.own_links = np.flatnonzero((rig.start == source) | (rig.end == source))
        self.inlets = [
            Inlet(link, int(inlet[link]), int(reservoir[link]), sign, float(rig.volume[link]))
            for inlet, reservoir, sign in ((rig.start, rig.end, 1), (rig.end, rig.start, -1))
            for link in np.flatnonzero(rig.reservoirs[reservoir]).tolist()
        ]

    def run(self, tally: Tally | None) -> Record:
        self.tally = tally
        self._listen(self.plug)
        try:
            self._inject()
            allowance = _MOST_STEPS_SHUT + self.rig.horizon / 60
            while self.time < self.finish:
                self._shut_what_is_due()
                if self.record.sealed and self.rig.shut_first is not None:
                    break
                if self.closure is None:
                    self._own_step()
                    continue
                self._step_after(self.closure)
                allowance -= 1
                if allowance < 0:
                    self._trouble(f"the hydraulic steps became too short to go on at {clock(self.time)}")
                    break
            self.record.ended = self.time >= self.finish
        except EpanetError as error:
            self._trouble(f"{error}, at {clock(self.time)}")
        self.record.plug = self.plug.arrival
        self.record.sealed = not (self._within_reach() & self.guarded).any()
        return self.record

    def _trouble(self, what: str) -> None:
        if self.record.sealed:
            self.record.remark = self.record.remark or what
        else:
            self.record.doubt = self.record.doubt or what

    def _inject(self) -> None:
        self.step, end = self.history.step_at(self.start)
        levels = self.history.state_at(self.start).levels
        if self.start > self.step.time:
            with contextlib.suppress(EpanetError):  # the event meets that failure in its turn
                share = (self.start - self.step.time) / (end - self.step.time)
                levels = levels + share * (self.history.state_at(end).levels - levels)
        self.carrier = self.projects.enter_context(open_carrier(self.rig.model, self.source, levels, self.rig.dosing))

    def _own_step(self) -> None:
        """Extra hydraulic steps would move the times at which pumps switch, so only a closure cuts one short."""
        self.step, end = self.history.step_at(self.time)
        self._carry(end)

    def _step_after(self, closure: Closure) -> None:
        self.step, begin = closure.solve(), self.time
        deficit = float(closure.deficit() @ self.rig.consumers)
        self._carry(closure.advance(self._next_closure(closure)))
        self.record.unserved += deficit * (self.time - begin)

    def _next_closure(self, closure: Closure) -> int:
        """The earliest that more valves can be due. A step cannot be cut short once EPANET has taken it."""
        times = [self.finish, *(due for due, _ in self.due[:1])]
        armed = [sensor for sensor in self.waiting.tolist() if not self.shut[self.rig.playbook[sensor]].all()]
        if armed and self.carrying:
            alarm = self.start + self._plug_at(self.time + closure.usual_step).arrival[armed].min()
            alarm = min(max(alarm, self.time), self.finish)
            times.append(max(int(alarm + self.rig.delay), self.time + _SHORTEST_WAIT))
        return min(times)

    def _plug_at(self, time: int) -> Plug:
        return self.plug.moved(self.step.flow, self.time - self.start, time - self.start)

    def _carry(self, end: int) -> None:
        """Move the tracer through one hydraulic step, in quality steps."""
        if self.step.unbalanced:
            self._trouble(f"the hydraulics were unbalanced at {clock(self.step.time)}")
        if not self.carrying:
            self.time = end
            return
        self.carrier.follow(self.step)
        time, plug = self.time, self._plug_at(end)
        drawn = np.where(self.rig.consumers, self.step.delivered.astype(float), 0.0)
        self._note_loss(plug)
        while time < (stop := min(end, self.finish, self.due[0][0] if self.due and not self.closure else end)):
            lasted = min(stop - time, self._quality_step(time - self.start, plug))
            lasted = int(min(lasted, self.stops_at - time)) if time < self.stops_at else lasted
            time += lasted
            strength = self.carrier.carry(lasted)
            if time <= self.stops_at:
                self._dose(strength)
            if time == self.stops_at:
                self.carrier.stop_injection(self.source)
            if self.tally:
                self.tally(strength, self.step, lasted)
            for inlet in self.inlets:
                inlet.carry(strength, self.step.flow, lasted)
            self._observe(strength, time - self.start, plug)
            tainted = (strength > self.faintest) & (plug.arrival <= time - self.start + _ROUNDING)
            self.record.drunk += float(drawn.dot(tainted)) * lasted
        self._note_ways(self.time - self.start)
        self.plug, self.time = plug if time == end else self._plug_at(time), time

    def _dose(self, strength: Floats) -> None:
        """The strength of what leaves the source. EPANET gives a tank's own."""
        rig, flow, source = self.rig, self.step.flow, self.source
        outward = flow[self.own_links] * np.where(rig.start[self.own_links] == source, 1, -1)
        outflow = outward.clip(0).sum()
        self.record.injected |= bool(outflow if rig.tanks[source] or rig.reservoirs[source] else outward.any())
        if not rig.dosing:
            strength[source] = 1.0
        elif rig.tanks[source]:
            strength[source] += rig.dosing / outflow if outflow else 0.0

    def _quality_step(self, time: int, plug: Plug) -> int:
        step = self.pace.race
        if self.record.sealed:
            step = max(step, COARSE_STEP)
        elif time > self.lost_at:
            step = self.pace.lost or step
        # However coarse the step, an alarm is timed at the replay's own.
        if step > self.rig.quality_step and (np.abs(plug.arrival[self.waiting] - time) < step).any():
            return self.rig.quality_step
        return step

    def _observe(self, strength: Floats, time: int, plug: Plug) -> None:
        record, limit = self.record, self.rig.detection_limit
        news = (strength > self.threshold).nonzero()[0]
        if not len(news):
            return
        record.traced[news] = np.minimum(record.traced[news], time)
        # A reservoir swallows what enters it, so a sensor there sees only what is injected there.
        strong = news[(strength[news] >= limit) & (~self.rig.reservoirs[news] | (news == self.source))]
        record.strong[strong] = np.minimum(record.strong[strong], time)
        seen = strong[plug.arrival[strong] <= time + _ROUNDING]
        record.seen[seen] = time
        self.threshold[news], self.threshold[seen] = np.nextafter(limit, 0), np.inf
        self._listen(plug)
        if self.guarded[news].any():
            self._note_loss(plug)
            if self.pace.lost is None:
                self.finish = self.start + time

    def _note_loss(self, plug: Plug) -> None:
        self.lost_at = plug.arrival[self.guarded & np.isfinite(self.record.traced)].min(initial=np.inf)

    def _listen(self, plug: Plug) -> None:
        """Each alarm brings its own row of the playbook, unless an earlier row expects it."""
        alarmed = np.isfinite(self.record.seen[self.waiting])
        # Within one quality step, the plug tells which sensor was first.
        for sensor in sorted(self.waiting[alarmed].tolist(), key=lambda sensor: plug.arrival[sensor]):
            self.failures -= 1
            if self.failures >= 0:
                continue
            self.record.alarms.append((sensor, float(self.record.seen[sensor])))
            if sensor not in self.expected:
                self._carry_out(sensor)
        self.waiting = self.waiting[~alarmed]
        if self.record.alarms and self.rig.notice is not None:
            self.last = min(self.last, self.start + math.ceil(self.record.alarms[0][1] + self.rig.notice))
        self.finish = int(min(self.finish, self.last))

    def _carry_out(self, sensor: int) -> None:
        """Have the valves of a sensor's row shut after the delay."""
        rig, alarm = self.rig, self.record.seen[sensor]
        self.expected.update(rig.expected.get(sensor, ()))
        if rig.shut_first is not None and len(self.record.alarms) == 1:
            self.due.append((self.start + math.ceil(alarm), np.array([rig.shut_first])))
        if len(rig.playbook[sensor]):
            due = self.start + math.ceil(alarm + rig.delay)
            self.due.append((due, rig.playbook[sensor]))
            if alarm <= rig.horizon:  # a race that has begun is run to its end
                self.finish = max(self.finish, due + 1)

    def _shut_what_is_due(self) -> None:
        while self.due and self.due[0][0] <= self.time:
            valves = self.due.pop(0)[1]
            self.shut[valves] = True
            inside = self._within_reach()
            self.record.sealed = not (inside & self.guarded).any()
            if self.record.sealed:
                self.record.sealed_at = min(self.record.sealed_at, self.time - self.start)
            # Sealed in with no consumer and no sensor, the tracer has nothing more to show.
            self.carrying = bool((inside & (self.guarded | self.rig.consumers)).any() or inside[self.waiting].any())
            if self.closure is None:
                self.record.shut = float(self.time - self.start)
                self.closure = self.projects.enter_context(open_closure(self.history, self.step, self.time))
            self.closure.shut(valves)

    def _within_reach(self) -> Mask:
        """The nodes that open links join to a traced one."""
        piece = components(len(self.guarded), self.rig.start[~self.shut], self.rig.end[~self.shut])
        return np.isin(piece, piece[np.isfinite(self.record.traced)])

    def _note_ways(self, since: int) -> None:
        """The links that may have brought the tracer to the nodes that it reached in this step."""
        rig, traced, flow = self.rig, self.record.traced, self.step.flow
        tail, head = np.where(flow > 0, rig.start, rig.end), np.where(flow > 0, rig.end, rig.start)
        fresh = np.isfinite(traced[head]) & (traced[head] > since)
        for link in np.flatnonzero(fresh & np.isfinite(traced[tail]) & (flow != 0)).tolist():
            expected = traced[tail[link]] + rig.volume[link] / abs(flow[link])
            self.record.carried[link, int(tail[link]), int(head[link])] = abs(traced[head[link]] - expected)
