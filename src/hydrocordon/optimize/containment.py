"""The cheapest devices that contain every event.

The program holds only some events, so its optimum is a lower bound. Events that its design fails are added,
and it is solved again. A design that fails none is optimal for all of them.
"""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.graph import reachable
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.optimize.blocks import BlockSolver
from hydrocordon.optimize.formulation import (
    Change,
    Dirty,
    Formulation,
    Outcome,
    Race,
    fixed_cost,
    fixed_devices,
    make_race,
)
from hydrocordon.optimize.highs import Clock
from hydrocordon.spread.events import Events
from hydrocordon.spread.hops import both_ways
from hydrocordon.spread.starts import Focus, make_focus
from hydrocordon.spread.water.follow import Stop

_SHARED = -1
_SUPPLY_PENALTY = 10.0  # for taking a branch of the busiest main into a cordon; the latest sensor has 1
_PER_SOURCE = 12  # failed events of one source that are added in one round
_WAYS_OUT = 200  # unsafe nodes that one source's events touch; more add nothing to one round
_DEPTH = 64  # nodes of an event that race at first; more do when it escapes further out
_PER_ROUND = 60_000  # nodes in all the events that are added in one round


def contain(events: Events, protected: Mask, clock: Clock, penalty: Floats | None = None) -> Outcome:
    """Every consumer in `protected` must be one that can be protected.

    Among equally cheap designs, it prefers cordons that take in few branches, since a closure there loses more
    supply, and then sensors with less `penalty`: by default, the earlier ones.
    """
    return ContainmentProgram(events, protected, clock, penalty).solve()


def exposure_before(events: Events) -> Floats:
    """For each node, the mean weight that the events which reach it have reached before."""
    study = events.study
    total, times = np.zeros(study.network.nodes), np.zeros(study.network.nodes)
    sample = events.spaced(int(np.clip(2000 // len(study.sources), 1, 24)))
    for traces in events.map(lambda source: events.trace(source, sample), study.sources, "Ranking sensor sites"):
        for nodes, _, _ in traces:
            total[nodes] += np.cumsum(study.weight[nodes]) - study.weight[nodes]
            times[nodes] += 1
    return np.where(times > 0, total / np.maximum(times, 1), 1.0)


class ContainmentProgram:
    """`kept_out` has, for some sources, further nodes that their cordons must not hold. It can be solved again."""

    def __init__(
        self,
        events: Events,
        protected: Mask,
        clock: Clock,
        penalty: Floats | None = None,
        kept_out: Mapping[int, Mask] = {},
    ) -> None:
        # Those sources each have a dirty side of their own. All others share that of _SHARED.
        self.clean = {_SHARED: protected} | {source: protected | nodes for source, nodes in kept_out.items()}
        self.changes: list[Change] = []
        self.kept_out = kept_out
        self.events, self.study, self.protected, self.clock = events, events.study, protected, clock
        self.cut, self.penalty = both_ways(events.study.network), penalty
        self.races: dict[tuple[int, int], Race] = {}  # by source and event
        self.depths: dict[tuple[int, int], int] = {}  # how many of its nodes race

    def solve(self) -> Outcome:
        study, events = self.study, self.events
        solver, devices, bound = BlockSolver(self.clock), fixed_devices(study), fixed_cost(study)
        # A few events first: with no sensors yet, every event runs its full length.
        many = len(study.sources) * study.network.nodes > 10_000_000 and not self.protected.any()
        again = bool(self.races or self.changes)
        for sample in (*([events.spaced(1)] if many else []), events.spaced(_PER_SOURCE), None):
            while again or self._add_failures(devices, sample):
                tell("Choosing sensors and valves")
                (model, sides), again = self._formulate(), False
                solution = solver.solve(model.builder.program(), self._penalty(model, sides))
                bound = max(bound, solution.bound + fixed_cost(study))
                if solution.bound == np.inf:
                    return Outcome(None, np.inf, proved=True)
                if solution.values is not None:
                    devices = model.devices(solution.values)
                if not solution.proved:
                    return self._fall_back(devices, bound)
        return Outcome(devices, bound, proved=True)

    def _side(self, source: int) -> int:
        return source if source in self.clean else _SHARED

    def _failures(self, devices: Devices, sample: Ints | None) -> Iterator[tuple[int, Ints, Ints, Ints]]:
        """Each source, the events of it that the devices fail, their lengths, and how deep each escapes."""
        study, events, alarms = self.study, self.events, self.study.redundancy
        # Where sites are forbidden, only the whole of an event can show that it is undetectable.
        whole = not study.alarms_at_once(bool(study.sensors.permitted.all()))
        everywhere, unshut = make_focus(study.sensors.permitted), ~devices.valves[self.cut.link]

        @functools.cache
        def surroundings(side: int) -> tuple[Mask, Stop, Focus]:
            unsafe = reachable(self.clean[side], self.cut.tail[unshut], self.cut.head[unshut])
            ways_out = make_focus(devices.sensors, np.where(unsafe, np.arange(len(unsafe)), -1), weight=unsafe * 1.0)
            return unsafe, events.stop(devices.sensors, self.clean[side] if whole else unsafe), ways_out

        def check(source: int) -> tuple[int, Ints, Ints, Ints]:
            unsafe, stop, ways_out = surroundings(self._side(source))
            if sample is None:
                which = events.deciding(source, ways_out, enough=_WAYS_OUT)
            else:
                which = events.injecting(source, sample)
            if whole and sample is None:  # an event is missed only if some permitted sites would see it
                which = np.union1d(which, events.deciding(source, everywhere))
            traces = events.trace(source, which, stop)
            alarm = traces.alarm(devices.sensors, alarms)
            escape = traces.first_arrival(unsafe)
            escapes = np.isfinite(escape) & (escape <= alarm + study.timing.response)
            depth = np.add.reduceat(traces.arrival <= traces.each(escape), traces.offsets, dtype=int) * escapes
            failed = escapes | np.isinf(alarm) | (alarm > study.timing.deadline)
            if failed.any() and whole:
                failed &= np.isfinite(traces.alarm(study.sensors.permitted, alarms))
            return source, traces.events[failed], traces.counts[failed], depth[failed]

        return events.map(check, study.sources, "Looking for events that escape")

    def _add_failures(self, devices: Devices, sample: Ints | None) -> bool:
        found = []
        for source, failed, lengths, depths in self._failures(devices, sample):
            if len(failed):
                picks = np.union1d(np.arange(_PER_SOURCE) * len(failed) // _PER_SOURCE, lengths.argmin())
                found.append((int(lengths.min()), source, failed[picks], depths[picks]))
        # Short events go first. They are cheap, and their sensors often settle the long ones.
        room = _PER_ROUND + 200 * len(found)
        for _, source, failed, depths in sorted(found, key=lambda item: item[:2]):
            races = self._races(source, failed)
            self.events.keep(source, failed)
            for event, depth, race in zip(failed.tolist(), depths.tolist(), races, strict=True):
                if depth <= self.depths.get((source, event), -1):
                    raise RuntimeError("The solver returned a design that breaks its own constraints.")
                kept = self.depths[source, event] = max(_DEPTH, 2 * depth) if depth else 0
                self.races[source, event] = race.part(slice(kept))
                room -= len(race.sites)
            if room < 0:
                break
        return bool(found)

    def _races(self, source: int, which: Ints) -> Iterator[Race]:
        study, clean = self.study, self.clean[self._side(source)]
        for nodes, arrival, seen in self.events.trace(source, which, self.events.stop(study.sensors.fixed, clean)):
            race, alarms = make_race(nodes, arrival, seen, study.sensors.permitted, study.timing.response)
            in_time = [race.guards[at] for at in np.flatnonzero(clean[nodes])[:1]]
            sites = min([int(np.searchsorted(alarms, study.timing.deadline, "right")), *in_time])
            # An alarm is sure to come from these first sites, so the nodes that they all guard are safe.
            racing = [at for at, guards in enumerate(race.guards) if guards < sites]
            yield Race(race.sites[:sites], [race.nodes[at] for at in racing], [race.guards[at] for at in racing])

    def _formulate(self) -> tuple[Formulation, list[Dirty]]:
        model = Formulation(self.study, self.cut)
        sides = {side: Dirty(model) for side in self.clean}
        for (source, _), race in self.races.items():
            model.detection(race.sites)
            sides[self._side(source)].race(race)
        for side, dirty in sides.items():
            model.isolation(dirty, self.clean[side])
        for change in self.changes:
            model.differ(change)
        return model, list(sides.values())

    @cached_property
    def _branching(self) -> Floats:
        """By node, from 0 to 1: the flow in all but its two busiest links. A branch at rest counts a little."""
        flow, tail, nodes = self.events.flows[0].mean_size[self.cut.link], self.cut.tail, self.cut.nodes
        order = np.lexsort((-flow, tail))
        lesser = order[np.arange(len(order)) - np.searchsorted(tail[order], tail[order]) >= 2]
        return np.bincount(tail[lesser], flow[lesser] / max(flow.max(initial=0), 1e-30) + 0.2, nodes).clip(0, 1)

    def _penalty(self, model: Formulation, sides: list[Dirty]) -> Floats:
        """An early sensor sees the plume before it is diluted. A free device should still have a use."""
        penalty = np.zeros(len(model.builder.cost))
        for dirty in sides:
            penalty[list(dirty.values())] = _SUPPLY_PENALTY * self._branching[list(dirty)]
        for race in self.races.values() if self.penalty is None else ():
            columns = [model.x[site] for site in race.sites]
            penalty[columns] = np.maximum(penalty[columns], np.arange(len(columns)) / max(len(columns), 1))
        if self.penalty is not None:
            penalty[list(model.x.values())] = self.penalty[list(model.x)]
        free = [column for sites in (model.x, model.z) for column in sites.values() if not model.builder.cost[column]]
        penalty[free] += 0.1
        return penalty

    def _fall_back(self, devices: Devices, bound: float) -> Outcome:
        """Out of time: give each failed event its earliest sites, and cut as cheaply as those sensors allow."""
        study, events = self.study, self.events
        sensors, stop = devices.sensors.copy(), events.stop(study.sensors.permitted)
        while failures := [(source, failed) for source, failed, _, _ in self._failures(devices, None) if len(failed)]:
            for source, failed in failures:
                for nodes, arrival, seen in events.trace(source, failed, stop):
                    race, _ = make_race(nodes, arrival, seen, study.sensors.permitted, study.timing.response)
                    sensors[race.sites[: study.redundancy]] = True
            devices = Devices(sensors.copy(), study.valves.permitted)
        events = events.under(replace(study, sensors=study.sensors.only(sensors)))
        settled = ContainmentProgram(events, self.protected, Clock(), kept_out=self.kept_out).solve()
        notice = "The time limit ended the search. The design contains every event, but a cheaper one may exist."
        return Outcome(settled.devices, bound, proved=False, notices=(notice,))
