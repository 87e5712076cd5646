"""One event in EPANET: inject a tracer, raise alarms, shut valves, and record who is reached."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hydrocordon.engine.hydraulics import hydraulic_steps, start_hydraulics
from hydrocordon.engine.project import (
    STAGNANT,
    UNBALANCED,
    Count,
    EpanetError,
    Link,
    Node,
    Option,
    Project,
    Time,
    open_project,
)
from hydrocordon.engine.rigging import hold_shut, let_pressure_drive, split_check_valves
from hydrocordon.model.graph import components
from hydrocordon.model.limits import MAX_STEPS
from hydrocordon.model.network import Floats, Ints, Mask
from hydrocordon.model.words import clock

EXPOSURE_LIMIT = 1e-6  # of the injected strength; a node above it is reached
_STRENGTH = 1000.0
# EPANET merges parcels that differ by less than its tolerance, which lets a weak front jump a whole pipe.
_TOLERANCE = 1e-6
_CHEMICAL, _SETPOINT = 1, 2
_CLEAN_STEP = 60  # seconds, before the injection; in a loop EPANET swells a pipe to one step's flow
_SEALED_STEP = 300  # seconds, once the graph proves that the tracer cannot get out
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
    playbook: Mapping[int, Ints]  # sensor: the valves that its alarm shuts
    failures: int  # so many of the first sensors to see the tracer stay silent
    delay: float
    horizon: float
    last_start: float
    quality_step: int
    detection_limit: float


@dataclass(eq=False)
class Record:
    """What happened. Times are seconds after the injection began."""

    arrival: Floats
    seen: Floats
    carried: dict[tuple[int, int, int], float] = field(default_factory=dict)  # (link, from, to): its misfit
    alarms: list[tuple[int, float]] = field(default_factory=list)
    shut: float | None = None
    sealed: bool = False  # no guarded node is joined to a reached one
    drunk: float = 0.0
    unserved: float = 0.0
    doubt: str = ""  # why the run cannot be believed
    remark: str = ""  # what went wrong after the tracer was sealed in


def run_event(rig: Rig, source: int, start: int, scale: float, guarded: Mask) -> Record:
    """`guarded` holds the nodes that the tracer must not reach."""
    schedule = _schedule(rig.model, scale, rig.last_start + rig.horizon + rig.delay + 2)
    with open_project(rig.model) as project:
        return _Event(project, rig, source, start, scale, guarded, schedule).run()


@functools.lru_cache(maxsize=32)
def _schedule(model: str, scale: float, until: float) -> dict[int, int]:
    """When each of the model's own hydraulic steps ends, by when it begins.

    Knowing that beforehand lets the tracer move before `nextH`. That call fires the rules, and EPANET would
    route the whole step just past with the statuses that they set. It also lets a step stop at a closure.
    """
    times: list[int] = []
    with open_project(model) as project:
        project.scale_demand(scale)
        split_check_valves(project)
        try:
            for time, _ in hydraulic_steps(project, until):
                times.append(time)
                if len(times) > MAX_STEPS:
                    break
        except EpanetError:  # each event that gets this far meets the failure itself
            times.append(project("gettimeparam", Time.HTIME))
    return {begin: end for begin, end in pairwise(times) if end > begin}


class _Event:
    def __init__(
        self, project: Project, rig: Rig, source: int, start: int, scale: float, guarded: Mask, schedule: dict[int, int]
    ) -> None:
        self.project, self.rig, self.source, self.start = project, rig, source, start
        self.guarded, self.schedule = guarded, schedule
        self.finish = start + math.ceil(rig.horizon)
        self.record = Record(np.full(len(guarded), np.inf), np.full(len(guarded), np.inf))
        self.unit = project.flow_units()[1]
        self.has_rules = project("getcount", Count.RULES) > 0
        self.usual_step = project("gettimeparam", Time.HYDSTEP)
        self.waiting = np.array(sorted(rig.playbook), int)  # sensors that have not seen the tracer
        self.failures = rig.failures
        self.closures: list[tuple[int, Ints]] = []  # due, in order of time
        self.shut = rig.closed.copy()
        self.injecting = False
        self.flow: Floats = np.zeros(0)  # of the present hydraulic step, from the injection on
        self.inlets = [
            (link, int(inlet[link]), int(reservoir[link]), sign)
            for inlet, reservoir, sign in ((rig.start, rig.end, 1), (rig.end, rig.start, -1))
            for link in np.flatnonzero(rig.reservoirs[reservoir]).tolist()
        ]
        self.filled = [0.0] * len(self.inlets)
        project.scale_demand(scale)
        self.place = split_check_valves(project)

    def run(self) -> Record:
        project, record, time = self.project, self.record, 0
        project("setqualtype", _CHEMICAL, "tracer", "mg/L", "")
        project("setoption", Option.TOLERANCE, _TOLERANCE)
        # The source counts as reached at once. A tank's own quality would read 0 while it doses its outflow.
        record.arrival[self.source] = record.seen[self.source] = 0.0
        self._listen()
        try:
            start_hydraulics(project, self.finish)
            project.open_solver("Q")
            project("initQ", 0)
            allowance = _MOST_STEPS_SHUT + self.rig.horizon / 60
            while time < self.finish:
                self._shut_what_is_due(time)
                time = self._step(time)
                allowance -= record.shut is not None
                if allowance < 0:
                    self._trouble(f"the hydraulic steps became too short to go on at {clock(time)}")
                    break
        except EpanetError as error:
            self._trouble(f"{error}, at {clock(time)}")
        record.sealed = self._is_sealed()
        return record

    def _trouble(self, what: str) -> None:
        if self.record.sealed:
            self.record.remark = self.record.remark or what
        else:
            self.record.doubt = self.record.doubt or what

    def _step(self, time: int) -> int:
        """One hydraulic step. Returns when it ends."""
        project, record = self.project, self.record
        project("runH")
        unbalanced = project.warning == UNBALANCED
        project("runQ")
        own_steps = record.shut is None
        if own_steps and time not in self.schedule:
            raise EpanetError(110)
        drawn: Floats = np.zeros(0)
        if not own_steps or self.schedule[time] > self.start:
            self.flow = project.links(Link.FLOW)[: len(self.shut)] * self.unit
            drawn = np.maximum(project.nodes(Node.DELIVERED)[self.place], 0) * self.rig.consumers * self.unit
            if unbalanced:
                self._trouble(f"the hydraulics were unbalanced at {clock(time)}")
        if own_steps:
            # Extra hydraulic steps would move the times at which pumps switch, so only a closure cuts one short.
            end = self._carry(time, self.schedule[time], drawn, stop_at_closure=True)
            project("settimeparam", Time.HTIME, time)
            if self._advance(end - time if end < self.schedule[time] else self.usual_step) != end - time:
                self._trouble(f"the hydraulic steps did not repeat at {clock(time)}")
                end = self.finish
        else:
            deficit = project.nodes(Node.DEFICIT)[self.place] @ self.rig.consumers * self.unit
            end = time + self._advance(self._longest_step(time))
            self._carry(time, end, drawn, stop_at_closure=False)
            record.unserved += float(deficit) * (min(end, self.finish) - time)
        if len(self.flow):
            self._note_ways(time, end)
        return end

    def _advance(self, longest: int) -> int:
        self.project("settimeparam", Time.HYDSTEP, longest)
        step = self.project("nextH")
        self.project("settimeparam", Time.HYDSTEP, self.usual_step)
        if step <= 0:
            raise EpanetError(110)
        return int(step)

    def _longest_step(self, time: int) -> int:
        """After a closure the steps are not known beforehand, so they stay short while anything is at stake."""
        limits = [self.usual_step, *(due - time for due, _ in self.closures[:1])]
        if not self.record.sealed:
            if self.has_rules:
                limits.append(60)
            if any(not self.shut[self.rig.playbook[sensor]].all() for sensor in self.waiting.tolist()):
                limits.append(max(int(self.rig.delay), 60))
        return min(limits)

    def _carry(self, time: int, end: int, drawn: Floats, stop_at_closure: bool) -> int:
        """Move the tracer through one hydraulic step, in quality steps. Returns where it stopped."""
        project, rig = self.project, self.rig
        while time < (stop := min(end, self.finish, self.closures[0][0] if stop_at_closure and self.closures else end)):
            if time < self.start:
                step, until = max(_CLEAN_STEP, rig.quality_step), min(stop, self.start)
            else:
                step = max(_SEALED_STEP, rig.quality_step) if self.record.sealed else rig.quality_step
                until = min(stop, time + step)
                self._inject()
            # nextQ routes up to the hydraulic clock, so that clock is set to the end of each stretch.
            project("settimeparam", Time.QUALSTEP, step)
            project("settimeparam", Time.HTIME, until)
            project("nextQ")
            if self.injecting:
                self._observe(until, until - time, drawn)
            time = until
        return time

    def _inject(self) -> None:
        if not self.injecting:
            self.injecting, node = True, int(self.place[self.source]) + 1
            self.project("setnodevalue", node, Node.SOURCETYPE, _SETPOINT)
            self.project("setnodevalue", node, Node.SOURCEQUAL, _STRENGTH)

    def _observe(self, time: int, lasted: int, drawn: Floats) -> None:
        record, limit = self.record, self.rig.detection_limit
        strength = self.project.nodes(Node.QUALITY)[self.place] / _STRENGTH
        strength[self.source] = 1.0
        self._fill_reservoirs(strength, lasted)
        tainted = np.flatnonzero(strength > min(EXPOSURE_LIMIT, limit))
        record.drunk += float(drawn[tainted].sum()) * lasted
        fresh = tainted[np.isinf(record.arrival[tainted])]
        record.arrival[fresh] = time - self.start
        noticed = tainted[(strength[tainted] >= limit) & np.isinf(record.seen[tainted])]
        if len(noticed):
            record.seen[noticed] = time - self.start
            self._listen()

    def _fill_reservoirs(self, strength: Floats, lasted: int) -> None:
        """EPANET never changes a reservoir's quality, so the last link into one is crossed here, as a plug."""
        for at, (link, inlet, reservoir, sign) in enumerate(self.inlets):
            inflow = sign * self.flow[link]
            if strength[inlet] > EXPOSURE_LIMIT or inflow < 0:
                self.filled[at] = max(0.0, self.filled[at] + inflow * lasted)
            if inflow > 0 and self.filled[at] >= self.rig.volume[link]:
                strength[reservoir] = max(strength[reservoir], strength[inlet])

    def _listen(self) -> None:
        """Each alarm brings its own row of the playbook, after the delay."""
        alarmed = np.isfinite(self.record.seen[self.waiting])
        for sensor in self.waiting[alarmed].tolist():
            self.failures -= 1
            if self.failures < 0:
                self.record.alarms.append((sensor, float(self.record.seen[sensor])))
                if len(self.rig.playbook[sensor]):
                    due = self.start + math.ceil(self.record.seen[sensor] + self.rig.delay)
                    self.closures.append((due, self.rig.playbook[sensor]))
                    if self.record.seen[sensor] <= self.rig.horizon:  # a race that has begun is run to its end
                        self.finish = max(self.finish, due + 1)
        self.waiting = self.waiting[~alarmed]

    def _shut_what_is_due(self, time: int) -> None:
        record = self.record
        while self.closures and self.closures[0][0] <= time:
            valves = self.closures.pop(0)[1]
            hold_shut(self.project, valves)
            self.shut[valves] = True
            if record.shut is None:
                record.shut = float(time - self.start)
                let_pressure_drive(self.project)
            record.sealed = self._is_sealed()

    def _is_sealed(self) -> bool:
        piece = components(len(self.guarded), self.rig.start[~self.shut], self.rig.end[~self.shut])
        return not np.isin(piece[self.guarded], piece[np.isfinite(self.record.arrival)]).any()

    def _note_ways(self, time: int, end: int) -> None:
        """The links that may have brought the tracer to the nodes that it reached in this step."""
        rig, arrival, flow = self.rig, self.record.arrival, self.flow
        tail, head = np.where(flow > 0, rig.start, rig.end), np.where(flow > 0, rig.end, rig.start)
        fresh = (arrival[head] > time - self.start) & (arrival[head] <= end - self.start)
        for link in np.flatnonzero(fresh & np.isfinite(arrival[tail]) & (flow != 0)).tolist():
            expected = arrival[tail[link]] + rig.volume[link] / max(abs(flow[link]), STAGNANT)
            self.record.carried[link, int(tail[link]), int(head[link])] = abs(arrival[head[link]] - expected)
